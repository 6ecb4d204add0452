"""The correntropy kernel: how much a sample counts, given its error."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..jit import inline
from .vectors import (
    pointer,
    routine,
)

# Both are values of |e/σ|^shape.
_OUTLIER = 2 * math.log(10)  # The exponential is below 0.1.
_NOTHING = 100  # It is below 1e-21.
_SMALLEST = 1e-12  # Of |e/σ|². A shape below 2 has a pole at e = 0.

_CELLS = 32  # Entries of the table for each unit of its argument.
_TABLE = np.exp(-0.5 * np.arange(_NOTHING * _CELLS) / _CELLS)
_C1, _C2, _C3, _C4, _C5 = ((-0.5 / _CELLS) ** k / math.factorial(k) for k in range(1, 6))


@inline
def _bell(place: float) -> float:
    """exp(−t/2) to 14 digits, where t = place / _CELLS. The next sample waits for it, and `exp` takes twice as long."""
    r = place - np.floor(place)
    r2 = r * r
    return pointer(_TABLE)[int(place)] * ((1 + _C1 * r) + r2 * (_C2 + _C3 * r) + (r2 * r2) * (_C4 + _C5 * r))


@inline
def correntropy(error: float, sharpness: float, shape: float) -> Any:
    """g = |e/σ|^(shape − 2)·exp(−|e/σ|^shape / 2) from |e|² and 1/σ², and whether that makes e an outlier."""
    place = error * (sharpness * _CELLS)
    if shape == 2:
        return (_bell(place), place > _OUTLIER * _CELLS) if place < _NOTHING * _CELLS else (0.0, True)
    return _generalised(error * sharpness, shape)


@routine
def _generalised(ratio: float, shape: float) -> Any:
    slope = max(ratio, _SMALLEST) ** (0.5 * shape - 1)
    t = ratio * slope
    return (slope * math.exp(-0.5 * t), t > _OUTLIER) if t < _NOTHING else (0.0, True)


@inline
def weigh(how: Any, now: Any, error: float, sharpness: float, trust: float) -> float:
    """The weight of the newest sample, which is counted if it is an outlier. It is 1 in a filter with no kernel."""
    if not how.robust:
        return 1.0
    g, outlier = correntropy(error, sharpness, how.shape)
    now.outliers += outlier | (trust < 0.1)
    return g * trust
