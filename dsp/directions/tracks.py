"""Joins the directions of successive stretches into tracks."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..checks import Array
from .field import turn
from .findings import Direction

_GATE = 8.0  # Degrees between where a track is expected and a direction that may continue it.
_RECENT = 8  # Points from which a track's speed is taken.
_MOST_TRAILS = 64
_CONFIRMED = 3  # Points, for a track to be more than chance.


class Track(NamedTuple):
    """One source's angles in degrees at the sample indices `samples`, and its mean level in dB."""

    samples: Array
    angles: Array
    level: float


class Trail:
    """A track that is being made. Its angles are unwrapped."""

    def __init__(self) -> None:
        self.samples: list[float] = []
        self.angles: list[float] = []
        self.count, self.power, self.newest = 0, 0.0, Direction(0.0, 0.0)

    @property
    def confirmed(self) -> bool:
        return self.count >= _CONFIRMED

    def expected(self, sample: float) -> float:
        """Straight on, but through a long pause for no longer than the speed was watched."""
        times, angles = np.array(self.samples[-_RECENT:]), np.array(self.angles[-_RECENT:])
        if len(times) < _CONFIRMED:
            return self.angles[-1]
        return _on_line(times, angles, min(sample, 2 * times[-1] - times[0]))

    def add(self, sample: float, found: Direction) -> None:
        self.angles.append(self.angles[-1] + turn(found.angle - self.angles[-1]) if self.angles else found.angle)
        self.samples.append(sample)
        self.count, self.power, self.newest = self.count + 1, self.power + 10 ** (found.level / 10), found


class Linker:
    """Takes the directions of one stretch after another.

    Args:
        resolution: in degrees. Closer directions are one source, which a stretch has smeared.
        points: the most that a trail keeps; None keeps all.
    """

    def __init__(self, resolution: float, points: int | None = None) -> None:
        self.trails: list[Trail] = []
        self._resolution, self._points, self._times = resolution, points, [-np.inf] * 2 * _CONFIRMED

    def __copy__(self) -> Linker:
        twin = Linker(self._resolution, self._points)
        twin.trails, twin._times = [copy.copy(trail) for trail in self.trails], self._times
        for trail in twin.trails:
            trail.samples, trail.angles = list(trail.samples), list(trail.angles)
        return twin

    def add(self, sample: float, directions: Sequence[Direction]) -> None:
        from scipy.optimize import linear_sum_assignment

        self._times = [*self._times[1:], sample]
        self.trails = [trail for trail in self.trails if trail.confirmed or trail.samples[-1] >= self._times[0]]
        if len(self.trails) > _MOST_TRAILS:
            self.trails.remove(min(self.trails, key=lambda trail: trail.count))
        expected = np.array([trail.expected(sample) for trail in self.trails])
        active = np.array([trail.confirmed and trail.samples[-1] >= self._times[0] for trail in self.trails], bool)
        found = self._merged(directions)
        gaps = np.abs(turn(np.subtract.outer([direction.angle for direction in found], expected)))
        costs = np.where(gaps < _GATE, gaps + _GATE / 2 * ~active, 100 * _GATE)
        pairs = dict(zip(*linear_sum_assignment(costs), strict=True))
        for index, direction in enumerate(found):
            trail = self.trails[pairs[index]] if index in pairs and gaps[index, pairs[index]] < _GATE else Trail()
            # Two sources that cross are seen as one, which would bend either's track; both coast through.
            crossing = len(found) < active.sum() and (active & (gaps[index] < self._resolution)).sum() > 1
            if crossing and trail.samples and trail.samples[-1] >= self._times[1]:
                continue
            if not trail.samples:
                self.trails.append(trail)
            trail.add(sample, direction)
            if self._points:
                del trail.samples[: -self._points], trail.angles[: -self._points]

    def main_trails(self) -> list[Trail]:
        """Those that are not chance, strongest first."""
        longest = max((trail.count for trail in self.trails), default=0)
        least = min(max(_CONFIRMED, min(longest / 8, 16)), longest)
        return sorted((trail for trail in self.trails if trail.count >= least), key=lambda trail: -trail.power)

    def tracks(self) -> list[Track]:
        """The main trails, each point smoothed by a line through it and its neighbours."""
        trails, tracks = self.main_trails(), []
        for trail in trails:
            times, angles = np.array(trail.samples), np.array(trail.angles)
            near = (slice(max(i - 2, 0), i + 3) for i in range(len(times)))
            smooth = np.array([_on_line(times[part], angles[part], at) for part, at in zip(near, times, strict=True)])
            level = float(10 * np.log10(trail.power / trails[0].power))
            tracks.append(Track(np.rint(times).astype(int), turn(smooth).round(2), level))
        return tracks

    def _merged(self, directions: Sequence[Direction]) -> list[Direction]:
        kept: list[Direction] = []
        for found in directions:
            for index, other in enumerate(kept):
                if abs(gap := turn(found.angle - other.angle)) < self._resolution:
                    share = 1 / (1 + 10 ** ((other.level - found.level) / 10))
                    kept[index] = other.but(angle=other.angle + share * gap)
                    break
            else:
                kept.append(found)
        return kept


def _on_line(times: Array, angles: Array, at: float) -> float:
    """The value of the straight line that fits best."""
    offsets = times - times.mean()
    return float(angles.mean() + (at - times.mean()) * (offsets @ angles) / max(offsets @ offsets, 1e-300))
