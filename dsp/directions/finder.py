"""The interface to direction finding."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import SensorArray
from ..checks import Array, count, positive
from . import responses
from .field import Field
from .findings import Direction, Findings
from .narrowband import Narrowband
from .search import Search, resolution
from .tracks import Linker
from .wideband import Wideband, limits

METHODS = ("auto", "capon", "music", "srp-phat")
SPEED_OF_SOUND = 343.0


class DirectionFinder:
    """Gathers the spatial statistics of a stream in bounded memory, and tells where its sources are.

    Pauses have little say, and impulses on single sensors none. Missing samples and dead sensors are left out.

    Args:
        array: the sensors.
        rate: samples a second of a real, wideband stream.
        speed: of its waves, in metres a second.
        wavelength: in metres, for a complex, narrowband stream; then the rate is not needed.
        tunings: for a receiver that is retuned, pairs of a sample's index and the wavelength from there on.
        band: the lowest and the highest frequency to use, in Hz.
        memory: about how many of the newest samples count; None keeps them all.
        sector: the first and the last angle at which sources can lie. It decides between grating lobes.
        elevation, range: of the sources, in degrees and metres, or "auto" to find each one's. None is far away.

    Attributes:
        angles: the directions that are searched, in degrees. A line of sensors sees only half the circle.
        memory: as above; it may be changed.
    """

    def __init__(
        self,
        array: SensorArray,
        rate: float | None = None,
        *,
        speed: float = SPEED_OF_SOUND,
        wavelength: float | None = None,
        band: tuple[float, float] | None = None,
        memory: float | None = None,
        tunings: Sequence[tuple[int, float]] = (),
        sector: tuple[float, float] | None = None,
        elevation: float | str = 0.0,
        range: float | str | None = None,
    ) -> None:
        if len(array) < 2:
            raise ValueError("direction finding needs at least two sensors")
        self.array, self.narrowband = array, wavelength is not None
        self.memory = None if memory is None else positive("memory", memory)
        self.field = field = Field(array, sector, elevation, range)
        self._stream: Narrowband | Wideband
        self._tunings = sorted((count("a tuning's sample", at, 0), positive("wavelength", to)) for at, to in tunings)
        self._position = 0
        limits(band)
        if wavelength is not None:
            self._stream = Narrowband(len(array), positive("wavelength", wavelength))
        elif rate is None:
            raise ValueError("direction finding needs the rate of a real stream, or the wavelength of a complex one")
        else:
            self._stream = Wideband(field, positive("rate", rate), positive("speed", speed), band)
        self.angles = np.linspace(
            field.first, field.last, round((field.last - field.first) * (10 if self.narrowband else 2)) + 1
        )

    @property
    def shortest(self) -> int:
        """The fewest samples from which it tells directions well."""
        return self._stream.shortest

    def add(self, x: ArrayLike) -> None:
        """Take more samples, of shape (n, sensors). A shallow copy made before is not changed."""
        samples, width = np.asarray(x), len(self.array)
        if samples.shape[1:] != (width,):
            raise ValueError(f"the array has {width} sensors, but the samples have the shape {samples.shape}")
        if np.iscomplexobj(samples) != self.narrowband:
            raise ValueError("complex samples need a wavelength, and real ones a rate and no wavelength")
        stream, start = copy.copy(self._stream), self._position
        self._position += len(samples)
        while isinstance(stream, Narrowband) and self._tunings and self._tunings[0][0] < self._position:
            (at, wavelength), *self._tunings = self._tunings
            stream.add(samples[: at - start], self.memory)
            samples, start, stream = samples[at - start :], at, stream.retuned(wavelength, self.memory)
        stream.add(samples, self.memory)
        self._stream = stream

    def emptied(self) -> DirectionFinder:
        """A finder at the same point of the stream that has heard nothing."""
        twin = copy.copy(self)
        twin._stream = self._stream.finished(self.memory)
        twin._stream.forget()
        return twin

    def findings(self, method: str = "auto", sources: int | None = None) -> Findings:
        """The directions and their spectrum, with what is doubtful about them. See `directions`."""
        sources = None if sources is None else count("sources", sources)
        self.resolve(method)
        if method != "auto" and len(self.field.free) > 1:
            raise ValueError(f"{method} searches only angles; give the elevation and the range, or use the auto finder")
        return self._search().run(method, sources)

    def directions(self, method: str = "auto", sources: int | None = None) -> list[Direction]:
        """The `sources` strongest directions, strongest first; by default, all that stand out from noise.

        Args:
            method: "auto" fits the signal subspace of a complex stream, and counts the votes of a real stream's
                onsets. "capon", "music" and "srp-phat" take the peaks of those spectra.
            sources: it is also the size of MUSIC's signal subspace; by default the eigenvalues decide that.
        """
        return self.findings(method, sources).directions

    def spectrum(self, method: str = "auto", sources: int | None = None) -> Array:
        """The power at each of `angles`, with a peak of 1; all zero if nothing has been heard."""
        return self.findings(method, sources).spectrum

    def peaks(self, spectrum: Array, method: str = "auto", sources: int | None = None) -> list[Direction]:
        """As `directions`, from a `spectrum` that was made with the same arguments."""
        self.resolve(method)
        return self._search().run(method, None if sources is None else count("sources", sources), spectrum).directions

    def glance(self) -> tuple[float, list[Direction]]:
        """For tracking: the middle of the samples that count, and their directions by a search with no checks."""
        search = self._search()
        parts = search.stream.history.stretches
        return (parts[0].start + parts[-1].end - 1) / 2 if parts else 0.0, search.glance()

    def linker(self, points: int | None = None) -> Linker:
        """A linker of tracks that suits the array's resolution."""
        return Linker(resolution(self._stream, self.field), points)

    def hears_a_source(self) -> bool:
        """Whether the sensors have more in common than independent noise would have by chance."""
        return self._search().heard

    def polarities(self) -> Array:
        """For each sensor of a real stream 1, or -1 if it is wired the other way round from most, or 0 if unknown."""
        wide = self._search().wide
        return responses.polarities(wide.steady.only(wide.clear), self.field) if wide else np.zeros(len(self.array))

    def responses(self, angle: float) -> tuple[Array, float]:
        """The sensors' complex gains, if all that was heard is one source at this angle; and how far that is so.

        A real stream has a row of gains for each bin of a real FFT; a complex one has one row.
        """
        search, place = self._search(), self.field.places(np.array([angle]))[0]
        if not search.heard or len(search.bins.sensors) < len(self.array):
            raise ValueError("no source can be heard in it" if not search.heard else "a sensor is dead in it")
        if not (search.wide and isinstance(stream := search.stream, Wideband)):
            gains, share = responses.narrowband_responses(search.bins, self.field, place)
            return gains[None], share
        waves = np.arange(stream.size // 2 + 1) * stream.step
        bins = search.wide.steady
        phases, share = responses.wideband_phases(bins, self.field, place, waves)
        gains = np.sqrt(search.wide.levels) / np.abs(self.field.steering(place[None], 1, bins.sensors)[:, 0])
        return gains / np.exp(np.log(gains).mean()) * np.exp(1j * phases), share

    def resolve(self, method: str) -> str:
        """The textbook method that this name stands for, or for "auto" is nearest to."""
        if method not in METHODS:
            raise ValueError(f"the direction finder must be one of {', '.join(METHODS)}, not {method!r}")
        return method if method != "auto" else "music" if self.narrowband else "srp-phat"

    def _search(self) -> Search:
        return Search(self._stream.finished(self.memory), self.field, self.angles, newest=self.memory is not None)


def find_directions(
    x: ArrayLike,
    array: SensorArray,
    rate: float | None = None,
    *,
    method: str = "auto",
    sources: int | None = None,
    **options: Any,
) -> list[Direction]:
    """The directions of the sources in `x`, of shape (n, sensors), strongest first. See `DirectionFinder`.

    It warns of whatever makes them doubtful.
    """
    finder = DirectionFinder(array, rate, **options)
    finder.add(x)
    findings = finder.findings(method, sources)
    for doubt in findings.doubts(sources):
        warnings.warn(doubt, stacklevel=2)
    return findings.directions
