"""A scope for direction finding."""

from __future__ import annotations

import copy

import numpy as np

from ....dsp.arrays import SensorArray
from ....dsp.directions import METHODS, SPEED_OF_SOUND, Direction, DirectionFinder
from ....runtime import Frame, Parameter, Stream
from . import Scope
from .palette import BLUE, VERMILION
from .picture import Axis, Curve, Picture, Reading, decibels

__all__ = ["DirectionScope"]

_BATCH = 8192  # Samples are gathered in fixed batches, so that rounding ignores the frame size.


class DirectionScope(Scope):
    """Show how much power comes from each direction, and find the sources.

    SRP-PHAT: aᴴRa, with phases only; Capon: 1 / aᴴR⁻¹a; MUSIC: 1 / ‖Eᴴa‖², where E spans the noise of R

    A real stream is wideband, and the spectra of its frequency bins are summed. `directions()` gives the sources.

    Args:
        array: the `dsp.SensorArray`.
        speed, wavelength, band, memory: as in `dsp.DirectionFinder`. A complex stream needs the wavelength.
        title: the picture's title.

    Ports:
        x: one channel a sensor; real with a rate, or complex ->

    Example:
        >>> array = dsp.SensorArray.linear(6)
        >>> scope = DirectionScope(array, wavelength=1)
        >>> scope(np.exp(1j * np.arange(100))[:, None] * array.steering(25))
        >>> round(scope.directions()[0].angle)
        25
    """

    heading = "Directions"
    method = Parameter("auto", '"auto" is MUSIC for a complex stream, and SRP-PHAT for a real one.', choices=METHODS)
    sources: Parameter[int | str] = Parameter("auto", "How many to find.", minimum=1, kind=int, words=("auto",))
    polar = Parameter(False, "Draw the spectrum round the array, not on straight axes.")

    def __init__(
        self,
        array: SensorArray,
        *,
        method: str = "auto",
        sources: int | str = "auto",
        speed: float = SPEED_OF_SOUND,
        wavelength: float | None = None,
        band: tuple[float, float] | None = None,
        memory: float | None = None,
        polar: bool = False,
        title: str = "",
    ) -> None:
        super().__init__(title=title)
        self.array, self.speed, self.wavelength, self.band, self.memory = array, speed, wavelength, band, memory
        self.method, self.sources, self.polar = method, sources, polar
        # It checks the arguments now, and gives the axes until the stream's rate is known.
        self._finder = DirectionFinder(array, 1.0, speed=speed, wavelength=wavelength, memory=memory)
        self._unused = np.zeros((0, len(array)), float if wavelength is None else complex)

    def check(self, name: str, value: int | str) -> int | str:
        if name == "sources" and isinstance(value, int) and value >= len(self.array):
            raise ValueError(f"{len(self.array)} sensors can find at most {len(self.array) - 1} sources, not {value}")
        return value

    def clear(self, x: Stream) -> None:  # type: ignore[override]
        self._finder = DirectionFinder(
            self.array, x.rate, speed=self.speed, wavelength=self.wavelength, band=self.band, memory=self.memory
        )
        self._unused = x.zeros(0)
        self._finder.add(self._unused)

    def keep(self, x: Frame) -> None:  # type: ignore[override]
        samples = np.concatenate([self._unused, x])
        ready = len(samples) // _BATCH * _BATCH
        for start in range(0, ready, _BATCH):
            self._finder.add(samples[start : start + _BATCH])
        self._unused = samples[ready:].copy()

    def directions(self) -> list[Direction]:
        """The sources' angles in degrees and levels in dB, strongest first. It is safe from any thread."""
        return self._search()[2]

    def hears_a_source(self) -> bool:
        """Whether there is more than noise. If not, `directions` is empty unless `sources` is a number."""
        return self._caught_up().hears_a_source()

    def draw(self) -> Picture:
        method, spectrum, found = self._search()
        angles = self._finder.angles
        levels = decibels(spectrum) if spectrum.any() else np.zeros(0)
        peaks = np.array([angles[0] + (peak.angle - angles[0]) % 360 for peak in found])
        heights = np.interp(peaks, angles, levels) if found else peaks
        curves = (
            Curve({"capon": "Capon"}.get(method, method.upper()), angles[: len(levels)], levels, BLUE),
            Curve("sources", peaks, heights, VERMILION, "rings"),
        )
        depth = float(np.clip(-levels.min(initial=0), 1, 80))
        axes = Axis("Direction", "deg", (angles[0], angles[-1])), Axis("Power", "dB", (-1.05 * depth, 0.05 * depth))
        readings = tuple(Reading(f"source {i + 1}", round(peak.angle, 1), "deg") for i, peak in enumerate(found[:4]))
        return Picture(self.title, *axes, curves, tuple(self.markers), readings=readings, polar=self.polar)

    def _caught_up(self) -> DirectionFinder:
        with self.guard:
            finder, unused = copy.copy(self._finder), self._unused
        finder.add(unused)
        return finder

    def _search(self) -> tuple[str, Frame, list[Direction]]:
        finder = self._caught_up()
        method, sources = finder.resolve(self.method), count if isinstance(count := self.sources, int) else None
        spectrum = finder.spectrum(method, sources)
        return method, spectrum, finder.peaks(spectrum, method, sources)
