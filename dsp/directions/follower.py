"""Follows sources through a stream, with a direction finder that looks at only the newest samples."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import SensorArray
from ..checks import Array, count
from .field import turn
from .finder import DirectionFinder
from .tracks import Trail

_PATIENCE = 16  # Windows for which a silent source keeps its place among those that are followed.


class Follower:
    """Makes an estimate from `window` samples every half window, and joins the estimates in `linker`.

    Args:
        window: by default half a second of a real stream; of a complex one 50 ms, or at least 128 samples.
        points: the most that a track keeps; None keeps all.
        options: those of `DirectionFinder`.
    """

    def __init__(
        self, array: SensorArray, rate: float | None, window: int | None, points: int | None = None, **options: Any
    ) -> None:
        self._finder = finder = DirectionFinder(array, rate, **options)
        usual = round((0.025 if finder.narrowband else 0.25) * (rate or 0))
        self.interval = max(usual if window is None else count("window", window) // 2, finder.shortest)
        finder.memory = 2 * self.interval
        self.linker, self.position, self.angles = finder.linker(points), 0, finder.angles
        self._followed: list[Trail] = []

    def add(self, x: Array) -> None:
        for piece in np.split(x, range(self.interval - self.position % self.interval, len(x), self.interval)):
            self._finder.add(piece)
            self.position += len(piece)
            if len(piece) and not self.position % self.interval:
                self.linker.add(*self._finder.glance())

    def ahead(self, sources: int) -> Array:
        """The angles expected in the next interval. A source keeps its index, and NaN stands for none yet."""
        stale = self.position - 2 * _PATIENCE * self.interval
        for trail in self.linker.main_trails():
            if trail.samples[-1] >= stale and trail not in self._followed:
                lost = [i for i, old in enumerate(self._followed) if old.samples[-1] < stale or not old.confirmed]
                if len(self._followed) < sources:
                    self._followed.append(trail)
                elif lost and trail.confirmed:
                    self._followed[lost[0]] = trail
        angles = [turn(trail.expected(self.position + self.interval / 2)) for trail in self._followed]
        return np.array(angles + [np.nan] * (sources - len(angles)))
