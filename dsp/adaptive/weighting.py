"""The correntropy kernel: how much a sample counts, given its error."""

from __future__ import annotations

import math
from typing import Any

from ..jit import inline

# Both are values of |e/σ|^shape.
_OUTLIER = 2 * math.log(10)  # The exponential is below 0.1.
_NOTHING = 100.0  # It is below 1e-21.
_SMALLEST = 1e-12  # Of |e/σ|². A shape below 2 has a pole at e = 0.


@inline
def correntropy(error: float, sharpness: float, shape: float) -> Any:
    """g = |e/σ|^(shape − 2)·exp(−|e/σ|^shape / 2) from |e|² and 1/σ², and whether that makes e an outlier."""
    t, slope = error * sharpness, 1.0
    if shape != 2:
        slope = max(t, _SMALLEST) ** (0.5 * shape - 1)
        t *= slope
    if not t < _NOTHING:
        return 0.0, True
    return slope * math.exp(-0.5 * t), t > _OUTLIER


@inline
def weigh(how: Any, now: Any, error: float, sharpness: float, trust: float) -> float:
    """The weight of the newest sample, which is counted if it is an outlier. It is 1 in a filter with no kernel."""
    if not how.robust:
        return 1.0
    g, outlier = correntropy(error, sharpness, how.shape)
    now.outliers += outlier | (0 < trust < 0.1)
    return g * trust
