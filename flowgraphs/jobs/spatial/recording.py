"""An array's recording with its geometry, checked against each other before any job runs."""

from __future__ import annotations

import copy
import os
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....blocks import ISTFT, STFT, Cast, FileSource, Head, Select, Stack, VectorSink, VectorSource
from ....dsp import SensorArray
from ....dsp.checks import number, positive
from ....dsp.directions import SPEED_OF_SOUND, DirectionFinder
from ....dsp.tolerance import spacings
from ....runtime import Block, Flowgraph, Frame, Source, Stream
from .positions import MOST_SENSORS, Positions, array_of, file_of

Files = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | Frame

SPEED_OF_LIGHT = 299_792_458.0
_LONGEST_CROSSING = 4096  # Samples. The STFT must be many times longer.
_UNITS = "positions are in metres, so if these are centimetres or millimetres, divide them by 100 or 1000"
_DEAD = 0.1  # Of the typical sensor's amplitude.
_CHUNK = 2**15
_POLARITY_SEARCH = 2**21  # Samples.


class _Centre(Block):
    """Removes converters' offsets, whose step at the start of a stream would pass for a loud source."""

    def __init__(self, offsets: Frame) -> None:
        self._offsets = offsets

    def work(self, x: Frame) -> Frame:
        return x - self._offsets


class _Scale(Block):
    """Corrects each channel: its polarity, or its gain and phase."""

    def __init__(self, factors: Frame) -> None:
        self._factors = factors

    def work(self, x: Frame) -> Frame:
        with np.errstate(invalid="ignore"):
            return x * self._factors.astype(x.dtype)


class ArrayRecording:
    """What an array of sensors recorded, and where they stood.

    Dead sensors are left out, with a warning. Real samples lose large offsets, and a channel of reversed polarity is
    inverted, with a warning.

    Args:
        files: one file with a channel for each sensor, a file for each sensor, or an array of shape (n, sensors).
        positions: in metres: a `dsp.SensorArray`, numbers, a table's path, or text as `--positions` takes it.
        speed: of the waves, in metres a second; by default that of sound for real samples, and of light for IQ.
        wavelength, carrier: in metres or in Hz. IQ needs one of them, unless the file gives its centre frequency.
        rate: samples a second, in place of the files'.
        calibrate: a recording of one source by the same array, from which the sensors' gains and phases are corrected:
            a path or an array, or a pair of that and the source's angle, which is otherwise 0.
        reading: more options of `blocks.FileSource`, such as `columns`.

    Attributes:
        array: the live sensors.
        live, dead: the indices of those, and of the others.
        inverted: the indices of the sensors whose polarity was reversed.
        paths: every file that is read.
        rate, length, dtype: of the samples.
        speed, wavelength, carrier: of the waves; the last two are None for real samples.
        tunings: for each retune inside the recording, its first sample and the wavelength from there on.
    """

    _judges_wiring = True

    def __init__(
        self,
        files: Files,
        positions: Positions,
        *,
        speed: float | None = None,
        wavelength: float | None = None,
        carrier: float | None = None,
        rate: float | None = None,
        calibrate: Files | tuple[Files, float] | None = None,
        **reading: Any,
    ) -> None:
        self.array = array_of(positions)
        self._sources: list[Source]
        self.rate: float | None
        if isinstance(files, np.ndarray):
            self._sources, self._names, self.paths = [VectorSource(files, rate, **reading)], ["the recording"], []
        else:
            self.paths = [files] if isinstance(files, str | os.PathLike) else list(files)
            self._names = list(map(str, self.paths))
            _check_paths(self._names)
            self._sources = [FileSource(path, rate=rate, **reading) for path in self.paths]
        self.paths += filter(None, [file_of(positions)])
        self.name = self._names[0] if len(self._names) == 1 else f"{self._names[0]} to {self._names[-1]}"
        self._describe([source.setup().replace(rate=source.rate) for source in self._sources])
        self._settle_waves(speed, wavelength, carrier)
        self._check_size()
        self.dead = self._find_dead()
        self.live = [m for m in range(len(self.array)) if m not in self.dead]
        self.array = SensorArray(self.array.positions[self.live])
        self._offsets: Frame | None = None
        self.inverted: list[int] = []
        self._gains: Frame | None = None
        if self.wavelength is None:
            start = np.nan_to_num(self.head(_CHUNK), posinf=0, neginf=0)
            middle = np.median(start, axis=0)
            if (np.abs(middle) > 0.5 * np.median(np.abs(start - middle), axis=0)).any():
                self._offsets = middle
            if calibrate is None and self._judges_wiring:
                self.inverted = self._find_inverted()
        if self._judges_wiring:
            self._doubt_units()
        if calibrate is not None:
            self._calibrate(calibrate, positions, rate=rate, **reading)

    @property
    def crossing(self) -> float:
        """The most samples that a wave takes from one sensor to another; 0 if there is no rate."""
        return spacings(self.array)[1] / self.speed * (self.rate or 0)

    @property
    def waves(self) -> dict[str, Any]:
        """The keywords that describe its waves to a direction finder."""
        return {"speed": self.speed, "wavelength": self.wavelength, "tunings": self.tunings}

    def wavelength_at(self, sample: int) -> float:
        """Of IQ."""
        return next((to for at, to in reversed(self.tunings) if at <= sample), self.wavelength or 0.0)

    def feed(self, graph: Flowgraph, repair: Block | None = None) -> Block:
        """Put sources of its own into a graph, and return the block that gives the live sensors' samples.

        A block to `repair` them comes before the calibration, which would smear an impulse.
        """
        sources = self._fresh_sources()
        last: Block = sources[0]
        if len(sources) > 1:
            last = Stack(len(sources))
            for index, (source, stream) in enumerate(zip(sources, self._streams, strict=True)):
                graph.connect(source, *([] if stream.dtype == self.dtype else [Cast(self.dtype)]), last[index])
        if self.dead:
            graph.connect(last, last := Select(self.live))
        if self._offsets is not None:
            graph.connect(last, last := _Centre(self._offsets).named("offsets"))
        if self.inverted:
            graph.connect(last, last := _Scale(1 - 2 * np.isin(self.live, self.inverted)).named("polarity"))
        if repair is not None:
            graph.connect(last, last := repair)
        if self._gains is not None:
            size, correct = 2 * len(self._gains) - 2, _Scale(1 / self._gains.ravel()).named("calibration")
            graph.connect(last, *(chain := [STFT(size), correct, ISTFT(size)] if size else [correct]))
            last = chain[-1]
        return last

    def head(self, samples: int) -> Frame:
        """The first samples of the live sensors."""
        graph, sink = Flowgraph(), VectorSink()
        graph.connect(self.feed(graph), Head(samples), sink).run()
        return sink.data

    def _calibrate(self, pilot: Any, positions: Positions, **reading: Any) -> None:
        files, angle = pilot if isinstance(pilot, tuple) and isinstance(pilot[-1], int | float) else (pilot, 0.0)
        if isinstance(files, np.ndarray):
            reading = {"rate": self.rate}
        heard = _Pilot(files, positions, self, **reading)
        if not set(self.live) <= set(heard.live):
            raise ValueError(f"{heard.name}: sensor {min(set(self.live) - set(heard.live))} is dead in this pilot")
        if self.wavelength is None and heard.rate != self.rate:
            raise ValueError(
                f"{heard.name}: the pilot's rate is {heard.rate:g} Hz, but the recording's is {self.rate:g}"
            )
        finder = DirectionFinder(heard.array, heard.rate, **heard.waves)
        finder.add(heard.head(_POLARITY_SEARCH // len(heard.array)))
        try:
            gains, share = finder.responses(number("the pilot's angle", angle, -360, 360))
        except ValueError as error:
            raise ValueError(f"{heard.name}: it cannot calibrate the array: {error}") from None
        if share < 0.8:
            _warn(f"{heard.name}: one wave explains only {share:.0%} of this pilot, so the calibration may be wrong")
        self._gains, self.paths = gains[:, np.isin(heard.live, self.live)], self.paths + heard.paths

    def _fresh_sources(self) -> list[Source]:
        return [
            VectorSource(s.data, s.rate) if isinstance(s, VectorSource) else copy.deepcopy(s) for s in self._sources
        ]

    def _describe(self, streams: list[Stream]) -> None:
        self._streams, names = streams, self._names
        channels, sensors = sum(stream.width for stream in streams), len(self.array)
        self.dtype = np.result_type(*{stream.dtype for stream in streams})
        if channels > MOST_SENSORS:
            raise ValueError(
                f"{self.name}: there are {channels} channels, above the limit of {MOST_SENSORS} sensors; "
                "pick some with --columns"
            )
        if channels != sensors:
            advice = "give one position for each channel, or pick channels with --columns"
            if channels == 2 * sensors and self.dtype.kind != "c":
                advice += "; if the channels are I and Q in pairs, pass --iq"
            elif 2 * channels == sensors:
                advice += "; write positions in a plane as X:Y,X:Y,... and decimals with a point"
            raise ValueError(f"{self.name}: {_some(channels, 'channel')}, but {_some(sensors, 'position')}; {advice}")
        if sensors < 2:
            raise ValueError(f"{self.name}: an array needs at least two sensors, but there is one channel")
        rates = {name: stream.rate for name, stream in zip(names, streams, strict=True) if stream.rate}
        first, self.rate = next(iter(rates.items()), ("", None))
        for name, stream in zip(names, streams, strict=True):
            if stream.is_complex != streams[0].is_complex:
                raise ValueError(f"of {names[0]} and {name}, one is real and one is IQ; all must be of one kind")
            if stream.rate and self.rate and abs(stream.rate / self.rate - 1) > 1e-9:
                raise ValueError(
                    f"{name} has a rate of {stream.rate:.10g} Hz, but {first} has {self.rate:.10g} Hz; an array's "
                    "sensors must share one clock (if they do and a file is mislabelled, pass --rate)"
                )
        lengths = [source.length or 0 for source in self._sources]
        self.length = min(lengths)
        if not self.length:
            raise ValueError(f"{self.name}: it holds no samples")
        if self.length < max(lengths):
            _warn(
                f"{names[np.argmin(lengths)]} has {self.length} samples, but {names[np.argmax(lengths)]} has "
                f"{max(lengths)}; taking the files to start together, and stopping with the shortest"
            )

    def _settle_waves(self, speed: float | None, wavelength: float | None, carrier: float | None) -> None:
        is_iq = self.dtype.kind == "c"
        self.speed = (SPEED_OF_LIGHT if is_iq else SPEED_OF_SOUND) if speed is None else positive("speed", speed)
        self.wavelength: float | None = None
        self.carrier: float | None = None
        self.tunings: list[tuple[int, float]] = []
        if not is_iq:
            if wavelength is not None or carrier is not None:
                raise ValueError(
                    f"{self.name}: its samples are real, and a wavelength or a carrier is for IQ; drop that option "
                    "(--speed sets the medium), or pass --iq if the channels are I and Q in pairs"
                )
            if self.rate is None:
                raise ValueError(f"{self.name}: it does not give its sample rate; pass --rate HZ")
        elif wavelength is not None:
            if carrier is not None:
                raise ValueError("give a wavelength or a carrier, not both; one follows from the other and the speed")
            self.wavelength = positive("wavelength", wavelength)
            self.carrier = self.speed / self.wavelength
        else:
            self.carrier = positive("carrier", self._stored_carrier() if carrier is None else carrier)
            self.wavelength = self.speed / self.carrier

    def _stored_carrier(self) -> float:
        """The files' first centre frequency. The later ones go to `tunings`."""
        stored = {tuple(tunings) for source in self._sources if (tunings := getattr(source, "tunings", None))}
        if len(stored) != 1 or not all(frequency > 0 for _, frequency in min(stored)):
            fault = f"gives {len(stored)} different carriers" if len(stored) > 1 else "gives no carrier"
            raise ValueError(
                f"{self.name}: it is IQ and {fault}; pass --carrier HZ, or --wavelength METRES "
                "(--wavelength 1 if the positions are in wavelengths)"
            )
        (first, carrier), *later = stored.pop()
        if first:
            _warn(f"{self.name}: it gives no carrier before sample {first}; taking the one there, {carrier:.10g} Hz")
        self.tunings = [(at, self.speed / frequency) for at, frequency in later]
        return float(carrier)

    def _check_size(self) -> None:
        span = spacings(self.array)[1]
        if self.wavelength and span < 0.02 * self.wavelength:
            _warn(
                f"the array spans only {span / self.wavelength:.2g} of a wavelength of {self.wavelength:.4g} m, "
                "too little to tell directions apart; check that the carrier is in Hz"
            )
        if not self.wavelength and self.crossing > _LONGEST_CROSSING:
            raise ValueError(
                f"the array spans {span:.4g} m, which a wave takes {self.crossing:.0f} samples to cross, above the "
                f"limit of {_LONGEST_CROSSING}; {_UNITS}"
            )

    def _doubt_units(self) -> None:
        """Warn of positions that would make a usual array if they were centimetres, unless it is plainly large."""
        closest, span = spacings(self.array)
        if closest < 1:
            return
        if self.wavelength:
            if 5 < closest / self.wavelength < 2000:
                _warn(f"the closest sensors are {closest / self.wavelength:.3g} wavelengths apart; {_UNITS}")
        elif (
            (self.rate or 0) > 2000  # Infrasound and seismic arrays have low rates.
            and self.crossing * closest / span > 16
            and _longest_lag(self.head(4 * _CHUNK), round(self.crossing)) < 0.02 * self.crossing + 2
        ):
            _warn(f"the array spans {span:.4g} m, and its closest sensors are {closest:.4g} m apart; {_UNITS}")

    def _find_dead(self) -> list[int]:
        """Read on for as long as some sensor has not been heard."""
        sources, levels, heard = self._fresh_sources(), np.zeros(len(self.array)), 0
        dead: list[int] = []
        for start in range(0, self.length, _CHUNK):
            x = np.column_stack([source(min(_CHUNK, self.length - start)) for source in sources])
            with np.errstate(all="ignore"):
                # An offset is no sign of life in a real signal, but in IQ it may be the carrier itself.
                change = np.abs(x if self.wavelength else x - np.roll(x, len(x) // 3 + 1, axis=0))
            fresh = np.where(np.isfinite(change), change, 0).sum(axis=0, dtype=float)
            if fresh.any():
                levels, heard = levels + fresh, heard + 1
                sounding = np.sort(levels[levels > 0])
                dead = np.flatnonzero(levels < _DEAD * sounding[len(sounding) // 2]).tolist()
                if heard >= 4 and not dead:
                    break
        for source in sources:
            source.close()
        if not heard:
            _warn(f"{self.name}: every channel is silent")
        places = self._places()
        if len(dead) > len(levels) - 2:
            raise ValueError(f"{places[int(levels.argmax())]}: it is the only live sensor, and an array needs two")
        for m in dead:
            _warn(f"{places[m]}: this sensor is dead (silent, or 20 dB below the others), so it is left out")
        return dead

    def _find_inverted(self) -> list[int]:
        """Read on until every sensor's polarity is known."""
        finder = DirectionFinder(self.array, self.rate, speed=self.speed)
        sources, signs = self._fresh_sources(), np.zeros(len(self.live))
        for chunks, start in enumerate(starts := range(0, min(self.length, _POLARITY_SEARCH), _CHUNK), 1):
            x = np.column_stack([source(min(_CHUNK, self.length - start)) for source in sources])
            finder.add(x[:, self.live])
            if (chunks % 4 == 0 or start == starts[-1]) and (signs := finder.polarities()).all():
                break
        for source in sources:
            source.close()
        inverted = [self.live[m] for m in np.flatnonzero(signs < 0)]
        for m in inverted:
            _warn(
                f"{self._places()[m]}: this sensor's polarity is the reverse of the others', so it is inverted; "
                "if its wiring is right, check the positions and the speed"
            )
        return inverted

    def _places(self) -> list[str]:
        """Where each sensor's samples are, for messages."""
        return [
            name if stream.width == 1 else f"{name}, channel {index}"
            for name, stream in zip(self._names, self._streams, strict=True)
            for index in range(stream.width)
        ]


class _Pilot(ArrayRecording):
    """A recording whose sensors are taken as they are, and whose waves are those of another unless it has its own."""

    _judges_wiring = False

    def __init__(self, files: Files, positions: Positions, main: ArrayRecording, **reading: Any) -> None:
        self._main = main
        super().__init__(files, positions, speed=main.speed, **reading)

    def _settle_waves(self, speed: float | None, wavelength: float | None, carrier: float | None) -> None:
        if self.dtype.kind != self._main.dtype.kind:
            raise ValueError(f"of {self._main.name} and its pilot {self.name}, one is real and one is IQ")
        own = any(getattr(source, "tunings", None) for source in self._sources)
        self.rate = self.rate or self._main.rate
        super()._settle_waves(speed, None if own else self._main.wavelength, None)


def _longest_lag(x: Frame, reach: int) -> int:
    """The longest lag, within `reach`, at which a channel clearly repeats the first."""
    spectra = np.fft.rfft(np.nan_to_num(x.astype(float), posinf=0, neginf=0), 2 * max(len(x), reach + 1), axis=0)
    likeness = np.abs(np.fft.irfft(np.exp(1j * np.angle(spectra[:, 1:] * spectra[:, :1].conj())), axis=0))
    lags = np.arange(-reach, reach + 1)
    clear = likeness[lags].max(axis=0) > 7 * np.sqrt((likeness**2).mean(axis=0))
    return int(np.abs(lags[likeness[lags].argmax(axis=0)][clear]).max(initial=0))


def _check_paths(names: list[str]) -> None:
    if not 0 < len(names) <= MOST_SENSORS:
        raise ValueError(f"give from 1 to {MOST_SENSORS} files, not {len(names)}")
    places = [os.path.realpath(name) for name in names]
    for index, place in enumerate(places):
        if place in places[:index]:
            raise ValueError(f"{names[index]}: it is given twice; each sensor needs a recording of its own")


def _some(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)
