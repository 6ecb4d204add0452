"""Axis ranges that hold still. A moving axis is hard to read, and laying it out costs more than drawing the curves."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from ...runtime import Frame

Span = tuple[float, float]

_PATIENCE = 45  # Pictures for which the data must use little of a range before it shrinks.


class Range:
    """The range of one axis, from each new picture.

    Attributes:
        span: what the axis shows.
        shift: subtract this from the data. An axis that scrolls is shown from its newest end, so that it stays put.
    """

    def __init__(self) -> None:
        self.span: Span = (-1.0, 1.0)
        self.shift = 0.0
        self._limits: Span | None = None
        self._fitted = False
        self._slack = 0

    def take(self, limits: Span, exact: bool) -> None:
        """Use the limits that the picture gives. Once they have moved, they are covered as data would be."""
        if self._fitted or self._limits not in (None, limits):
            self.fit(*limits, exact)
        else:
            self.span = self._limits = limits

    def take_time(self, limits: Span, exact: bool) -> None:
        """Use the limits of a time axis. Unless `exact`, one that grows or scrolls is made to hold still."""
        (low, high), before, self._limits = limits, self._limits, limits
        if limits == before and not exact:
            return
        if exact or before is None or high < before[1]:
            self.span, self.shift = limits, 0.0
        elif low == before[0]:
            if self.shift or high > self.span[1]:
                self.span, self.shift = (low, low + _round_up(high - low, (1, 1.5, 2, 3, 4, 6, 8, 10))), 0.0
        elif math.isclose(high - low, before[1] - before[0], rel_tol=1e-3):
            self.span, self.shift = (float(f"{low - high:.4g}"), 0.0), high
        else:
            self.span, self.shift = limits, 0.0

    def fit(self, low: float, high: float, exact: bool = False) -> None:
        """Cover data: grow at once, so that no spike is cut, and shrink only after a while."""
        if not low <= high:
            return
        if high - low <= 1e-9 * max(abs(low), abs(high)) or high - low < 1e-200:
            low, high = low - (abs(low) / 10 or 1), high + (abs(high) / 10 or 1)
        inside = self._fitted and self.span[0] <= low and high <= self.span[1]
        self._slack = self._slack + 1 if high - low < 0.5 * (self.span[1] - self.span[0]) else 0
        if not inside or self._slack > (0 if exact else _PATIENCE):
            step, margin = _round_up((high - low) / 10), (high - low) * 0.04
            top = math.ceil((high + margin) / step) * step
            bottom = math.floor((low - margin) / step) * step
            self.span = (max(bottom, 0.0) if low >= 0 else bottom, top)
            self._fitted, self._slack = True, 0


def extremes(arrays: Iterable[Frame], also: Iterable[float] = ()) -> Span:
    """The least and greatest value, NaN aside. With no values, the first is above the second."""
    ends = [float(end.reduce(a, axis=None)) for a in arrays if a.size for end in (np.fmin, np.fmax)]
    ends = [end for end in ends if not math.isnan(end)]
    return (min([*ends, *also]), max([*ends, *also])) if ends else (math.inf, -math.inf)


def ticks(span: Span, most: float, whole: bool = False, degrees: bool = False) -> list[tuple[float, str]]:
    """About `most` round values within a span at most, each with its label."""
    low, high = sorted(span)
    rough = (high - low) / max(most, 2.5)
    if not 0 < rough < math.inf:
        return []
    step = next(s for s in (15, 30, 45, 90, 180) if s >= rough) if degrees and 10 < rough < 180 else _round_up(rough)
    step = max(step, 1) if whole else step
    values = [k * step for k in range(math.ceil(low / step - 1e-6), math.floor(high / step + 1e-6) + 1)]
    largest = max(abs(low), abs(high))
    scale, suffix = next(((s, p) for s, p in ((1e9, "G"), (1e6, "M"), (1e3, "k")) if 10 * s <= largest < 1e12), (1, ""))
    return [(value, f"{value / scale:.10g}{suffix}".replace("-", "−") if value else "0") for value in values]


def _round_up(value: float, leads: tuple[float, ...] = (1, 2, 5, 10)) -> float:
    power = 10.0 ** math.floor(math.log10(value))
    return power * next((lead for lead in leads if lead * power >= value * (1 - 1e-9)), 10)
