"""A scope of bearing against time."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np

from ....dsp.arrays import SensorArray
from ....dsp.checks import count
from ....dsp.directions import SPEED_OF_SOUND
from ....dsp.directions.follower import Follower
from ....dsp.directions.tracks import Track
from ....runtime import Frame, Stream
from .base import Scope
from .picture import Axis, Picture

__all__ = ["BearingScope"]

_MOST_CURVES = 8


class BearingScope(Scope):
    """Show each source's direction against time. `tracks()` gives the numbers.

    The directions of each window are joined to the track that expects them.

    Args:
        array: the `dsp.SensorArray`.
        window: samples that each estimate looks at, as in `Tracker`.
        points: how many of the newest estimates are shown; None keeps all.
        speed, wavelength, tunings, band, sector, elevation, range: as in `dsp.DirectionFinder`.
        title: the picture's title.

    Ports:
        x: one channel a sensor; real with a rate, or complex ->

    Example:
        >>> array = dsp.SensorArray.linear(6)
        >>> scope = BearingScope(array, wavelength=1)
        >>> scope(Steer(array, 0)(np.exp(1j * np.arange(2000)), np.linspace(-10, 10, 2000)))
        >>> scope.tracks()[0].angles[[0, -1]].round()
        array([-10.,   9.])
    """

    heading = "Bearings"

    def __init__(
        self,
        array: SensorArray,
        *,
        window: int | None = None,
        points: int | None = 240,
        speed: float = SPEED_OF_SOUND,
        wavelength: float | None = None,
        tunings: Sequence[tuple[int, float]] = (),
        band: tuple[float, float] | None = None,
        sector: tuple[float, float] | None = None,
        elevation: float | str = 0.0,
        range: float | str | None = None,
        title: str = "",
    ) -> None:
        super().__init__(title=title)
        self.array, self.window, self.points = array, window, None if points is None else count("points", points, 8)
        self.speed, self.wavelength, self.tunings, self.band = speed, wavelength, tunings, band
        self.sector, self.elevation, self.range = sector, elevation, range
        self._follower = self._fresh(
            1.0, None
        )  # It checks the arguments, and gives the axes until the stream is known.

    def clear(self, x: Stream) -> None:  # type: ignore[override]
        self._follower = self._fresh(x.rate, self.band)
        self._follower.add(x.zeros(0))

    def keep(self, x: Frame) -> None:  # type: ignore[override]
        self._follower.add(x)

    def tracks(self) -> list[Track]:
        """Each source's `samples` and `angles`, strongest first. It is safe from any thread."""
        with self.guard:
            linker = copy.copy(self._follower.linker)
        return linker.tracks()

    def draw(self) -> Picture:
        follower, traces = self._follower, []
        first = max(follower.position - self.points * follower.interval, 0) if self.points else 0
        axis, factor = self._time_axis(first, follower.position)
        for index, (samples, angles, _) in enumerate(self.tracks()[:_MOST_CURVES]):
            # The line breaks at a pause, and where it goes round the back of a ring.
            gaps = 1 + np.flatnonzero((np.diff(samples) > 4 * follower.interval) | (np.abs(np.diff(angles)) > 180))
            x, y = np.insert(samples * float(factor), gaps, np.nan), np.insert(angles, gaps, np.nan)
            traces.append(("x", f"source {index + 1}", x, y))
        limits = follower.angles[0], follower.angles[-1]
        return Picture(self.title, axis, Axis("Direction", "deg", limits), self._curves(traces), tuple(self.markers))

    def _fresh(self, rate: float | None, band: tuple[float, float] | None) -> Follower:
        names = ("speed", "wavelength", "tunings", "sector", "elevation", "range")
        return Follower(self.array, rate, self.window, self.points, band=band, **{n: getattr(self, n) for n in names})
