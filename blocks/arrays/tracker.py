"""The block that follows sources as they move, and tells other blocks where they are."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...dsp.arrays import SensorArray
from ...dsp.checks import count
from ...dsp.constraints import Constraint
from ...dsp.directions import SPEED_OF_SOUND
from ...dsp.directions.follower import Follower
from ...runtime import Block, Frame, Stream

__all__ = ["Tracker"]


class Tracker(Block):
    """Follow the directions of an array's sources, and aim the blocks downstream at the first.

    angles[k, i] = where source i is expected at sample k, from the samples before; NaN until it has been found

    `out` is x with a tag at each new estimate. The tag "look" sets that parameter of a `SubbandBeamformer`, also
    through an `STFT`. The tag "constraint" gives an adaptive filter a `Constraint.direction`. A source keeps its
    channel through a pause of up to 16 windows; after that a new source may take it.

    Args:
        array: the `dsp.SensorArray`.
        sources: how many to follow, from the strongest on.
        tag: "look" or "constraint", perhaps after a block's name as in "beam.look"; or None.
        window: samples that each estimate looks at; one comes every half window. By default half a second of a real
            stream; of a complex one 50 ms, or at least 128 samples.
        speed, wavelength, band, sector, elevation, range: as in `dsp.DirectionFinder`.

    Ports:
        x: one channel a sensor; real with a rate, or complex -> out: the same; angles: real, a channel for each source

    Example:
        >>> array = dsp.SensorArray.linear(6)
        >>> x = Steer(array, 0)(np.exp(1j * np.arange(2000)), np.linspace(-10, 10, 2000))
        >>> out, angles = Tracker(array, wavelength=1)(x)
        >>> round(float(angles[1500]))
        5
    """

    outputs = ("out", "angles")

    def __init__(
        self,
        array: SensorArray,
        sources: int = 1,
        *,
        tag: str | None = "look",
        window: int | None = None,
        speed: float = SPEED_OF_SOUND,
        wavelength: float | None = None,
        band: tuple[float, float] | None = None,
        sector: tuple[float, float] | None = None,
        elevation: float = 0.0,
        range: float | None = None,
    ) -> None:
        if tag is not None and tag.endswith("constraint") and wavelength is None:
            raise ValueError("a constraint is for a complex stream, and needs its wavelength")
        self.array, self.sources = array, count(f"sources, on {len(array)} sensors,", sources, 1, len(array) - 1)
        self.tag, self.window, self.speed, self.wavelength, self.band = tag, window, speed, wavelength, band
        self.sector, self.elevation, self.range = sector, elevation, range

    def setup(self, x: Stream) -> tuple[Stream, Stream]:
        options = {
            name: getattr(self, name) for name in ("speed", "wavelength", "band", "sector", "elevation", "range")
        }
        self._follower = Follower(self.array, x.rate, self.window, points=16, **options)
        self._follower.add(x.zeros(0))
        self._angles, self._fresh = np.full(self.sources, np.nan), False
        return x, Stream(x.real_dtype, self.sources if self.sources > 1 else None)

    def work(self, x: Frame) -> tuple[Frame, Frame]:
        angles, start, step = np.empty((len(x), self.sources), x.real.dtype), 0, self._follower.interval
        while start < len(x):
            if self._fresh and self.tag is not None and np.isfinite(self._angles[0]):
                self.add_tag(start, self.tag, self._setting(float(self._angles[0])))
            end = start + step - (self.position + start) % step
            angles[start:end], self._fresh = self._angles, end <= len(x)
            self._follower.add(x[start:end])
            if self._fresh:
                self._angles = self._follower.ahead(self.sources)
            start = end
        return x, angles if self.sources > 1 else angles[:, 0]

    def _setting(self, angle: float) -> Any:
        if not (self.wavelength and str(self.tag).endswith("constraint")):
            return angle
        return Constraint.direction(self.array, angle, 1, self.wavelength, elevation=self.elevation, range=self.range)
