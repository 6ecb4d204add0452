"""A scope for direction finding."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....dsp.arrays import SensorArray
from ....dsp.checks import positive
from ....dsp.directions import METHODS, SPEED_OF_SOUND, Direction, DirectionFinder
from ....dsp.directions.findings import Findings
from ....runtime import Frame, Parameter, Stream, action
from .base import Scope
from .palette import BLUE, VERMILION
from .picture import Axis, Curve, Picture, Reading, decibels

__all__ = ["DirectionScope"]

_NAMES = {"capon": "Capon", "music": "MUSIC", "srp-phat": "SRP-PHAT"}


class DirectionScope(Scope):
    """Show how much power comes from each direction, and find the sources.

    SRP-PHAT: aᴴRa, with phases only; Capon: 1 / aᴴR⁻¹a; MUSIC: 1 / ‖Eᴴa‖², where E spans the noise of R

    By default it shows MUSIC for a complex stream, and the votes of a real stream's onsets. `directions()` gives the
    sources, and `findings()` also what is doubtful about them.

    Args:
        array: the `dsp.SensorArray`.
        speed, wavelength, tunings, band, sector, elevation, range: as in `dsp.DirectionFinder`. A complex stream needs
            the wavelength.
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
    method = Parameter(
        "auto", '"auto" suits rooms, impulses and multipath; the others are the textbook spectra.', choices=METHODS
    )
    sources: Parameter[int | str] = Parameter("auto", "How many to find.", minimum=1, kind=int, words=("auto",))
    memory: Parameter[Any] = Parameter(None, "About how many of the newest samples count; None keeps them all.")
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
        tunings: Sequence[tuple[int, float]] = (),
        sector: tuple[float, float] | None = None,
        elevation: float | str = 0.0,
        range: float | str | None = None,
        polar: bool = False,
        title: str = "",
    ) -> None:
        super().__init__(title=title)
        self.array, self.speed, self.wavelength, self.band, self.memory = array, speed, wavelength, band, memory
        self.tunings, self.sector, self.elevation, self.range = tunings, sector, elevation, range
        self.method, self.sources, self.polar = method, sources, polar
        self._finder = self._fresh(1.0, None)  # It checks the arguments, and gives the axes until the stream is known.
        self._found: tuple[Any, Findings] | None = None

    def check(self, name: str, value: Any) -> Any:
        if name == "sources" and isinstance(value, int) and value >= len(self.array):
            raise ValueError(f"{len(self.array)} sensors can find at most {len(self.array) - 1} sources, not {value}")
        return positive("memory", value) if name == "memory" and value is not None else value

    def clear(self, x: Stream) -> None:  # type: ignore[override]
        self._finder, self._found = self._fresh(x.rate, self.band), None
        self._finder.add(x.zeros(0))

    def keep(self, x: Frame) -> None:  # type: ignore[override]
        self._finder = copy.copy(self._finder)  # A viewer may be searching the one before.
        self._finder.memory = self.memory
        self._finder.add(x)

    @action
    def forget(self) -> None:
        """Drop all that has been heard."""
        with self.guard:
            self._finder = self._finder.emptied()

    def findings(self) -> Findings:
        """The directions, their spectrum, and the `doubts()` about them. It is safe from any thread."""
        with self.guard:
            asked = finder, method, sources = self._finder, self.method, self.sources
        if (known := self._found) is None or known[0] != asked:
            self._found = known = asked, finder.findings(method, sources if isinstance(sources, int) else None)
        return known[1]

    def directions(self) -> list[Direction]:
        """The sources' angles in degrees and levels in dB, strongest first. It is safe from any thread."""
        return list(self.findings().directions)

    def hears_a_source(self) -> bool:
        """Whether there is more than noise. If not, `directions` is empty unless `sources` is a number."""
        with self.guard:
            finder = self._finder
        return finder.hears_a_source()

    def draw(self) -> Picture:
        findings, angles = self.findings(), self._finder.angles
        found, levels = findings.directions, decibels(findings.spectrum) if findings.spectrum.any() else np.zeros(0)
        peaks = np.array([angles[0] + (peak.angle - angles[0]) % 360 for peak in found])
        heights = np.interp(peaks, angles, levels) if found else peaks
        name = _NAMES.get(self.method, "MUSIC" if self.wavelength else "votes")
        curves = Curve(name, angles[: len(levels)], levels, BLUE), Curve("sources", peaks, heights, VERMILION, "rings")
        depth = float(np.clip(-levels.min(initial=0), 1, 80))
        axes = Axis("Direction", "deg", (angles[0], angles[-1])), Axis("Power", "dB", (-1.05 * depth, 0.05 * depth))
        readings = tuple(Reading(f"source {i + 1}", round(peak.angle, 1), "deg") for i, peak in enumerate(found[:4]))
        return Picture(self.title, *axes, curves, tuple(self.markers), readings=readings, polar=self.polar)

    def _fresh(self, rate: float | None, band: tuple[float, float] | None) -> DirectionFinder:
        names = ("speed", "wavelength", "memory", "tunings", "sector", "elevation", "range")
        return DirectionFinder(self.array, rate, band=band, **{name: getattr(self, name) for name in names})
