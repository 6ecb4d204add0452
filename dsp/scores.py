"""The expectations that the steady-state theory needs, for any weighting g and any noise law.

The score is ψ(e) = g(|e|)·e. It may have corners and jumps, and most stable laws have no density in closed form. So the
noise is a large seeded sample, and derivatives are moved on to the Gaussian part of the error: for a standard Gaussian
z, E[h′(v + sz)] = E[z·h(v + sz)]/s.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from .noise import Law

_SAMPLES = 1 << 20
_RESOLUTION = 0.03  # The width of a bin of |v|, and the least s, as shares of |v|.
_Z = (np.arange(96) - 47.5) / 8
_BELL = np.exp(-(_Z**2) / 2) / np.exp(-(_Z**2) / 2).sum()


class Score:
    """One weighting in one noise.

    Args:
        weighting: a function of |e|; or a filter, whose `weighting` gets the filter's present parameters.
    """

    def __init__(self, weighting: Any, noise: Law) -> None:
        sizes = np.abs(noise.sample(_SAMPLES, np.random.default_rng(0)))
        scale = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
        bins = np.log(np.clip(sizes / scale, 1e-3, 1e12) / 1e-3) // _RESOLUTION
        counts = np.bincount(bins := bins.astype(int))
        self._shares = counts[counts > 0] / _SAMPLES
        self._sizes = np.sqrt(np.bincount(bins, sizes**2)[counts > 0] / counts[counts > 0])
        self._least = _RESOLUTION * np.maximum(self._sizes, max(float(np.quantile(sizes, 0.25)), 1e-6 * scale))
        function = _of_error_alone(weighting)
        self._errors = scale * np.geomspace(1e-9, 1e13, 8000)
        with np.errstate(all="ignore"):
            self._scores = self._errors * np.array([float(function(error)) for error in self._errors])
        seen = self._errors <= 100 * max(scale, self._sizes[-1])
        if not (np.isfinite(self._scores[seen]) & (self._scores[seen] >= 0)).all():
            raise ValueError("the weighting must give a finite number of at least 0 for every error above 0")
        rarest = np.interp(np.partition(sizes, -10)[-10:], self._errors, self._scores)
        if np.sum(rarest**2) > 0.1 * _SAMPLES * self.expectations(0.0)[1]:
            raise ValueError(f"this weighting lets the rarest values of {noise} decide, so there is no steady MSD")

    def expectations(self, spread: float) -> tuple[float, float, float]:
        """E[ψ′], E[ψ²] and E[(ψ²)″], where e is the noise plus a Gaussian of variance `spread`."""
        s = np.maximum(np.sqrt(spread), self._least)
        errors = self._sizes[:, None] + s[:, None] * _Z
        score = np.copysign(np.interp(np.abs(errors), self._errors, self._scores), errors)
        parts = score @ (_BELL * _Z) / s, score**2 @ _BELL, score**2 @ (_BELL * (_Z**2 - _BELL @ _Z**2)) / s**2
        slope, square, curvature = (float(self._shares @ part) for part in parts)
        return slope, square, curvature


def _of_error_alone(weighting: Any) -> Callable[[float], float]:
    if not hasattr(weighting, "parameters"):
        if not callable(weighting):
            raise ValueError(f"weighting must be a function of |e| or a filter, not {weighting!r}")
        return weighting
    block: Any = weighting() if inspect.isclass(weighting) else weighting
    if not hasattr(block, "normalized") or block.normalized:
        raise ValueError(
            f"the theory is for a plain step: CLMS and its subclasses, not normalised; {block.name} is not"
        )
    if block.weighting is None:
        return lambda error: 1.0
    function = getattr(block.weighting, "py_func", block.weighting)
    values = {name: getattr(block, name) for name in list(inspect.signature(function).parameters)[1:]}
    for name, value in values.items():
        if name not in block.parameters() or (isinstance(value, str) and value == "auto"):
            raise ValueError(f"the theory needs a weighting that stays the same, but {block.name}.{name} changes")
    return functools.partial(function, **values)
