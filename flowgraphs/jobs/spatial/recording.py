"""An array's recording with its geometry, checked against each other before any job runs."""

from __future__ import annotations

import copy
import os
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....blocks import Cast, FileSource, Head, Select, Stack, VectorSink, VectorSource
from ....dsp import SensorArray
from ....dsp.checks import positive
from ....dsp.directions import SPEED_OF_SOUND, DirectionFinder
from ....dsp.tolerance import spacings
from ....formats.sigmf_reader import CAPTURE
from ....runtime import Block, Flowgraph, Frame, Source, Stream
from .positions import MOST_SENSORS, Positions, array_of, file_of

Files = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | Frame

SPEED_OF_LIGHT = 299_792_458.0
_LONGEST_CROSSING = 4096  # Samples. The STFT must be many times longer.
_DEAD = 0.1  # Of the typical sensor's amplitude.
_CHUNK = 2**15
_POLARITY_SEARCH = 2**21  # Samples.


class _Centre(Block):
    """Removes converters' offsets, whose step at the start of a stream would pass for a loud source."""

    def __init__(self, offsets: Frame) -> None:
        self._offsets = offsets

    def work(self, x: Frame) -> Frame:
        return x - self._offsets


class _Invert(Block):
    """Turns round the channels that were wired the wrong way."""

    def __init__(self, which: Frame) -> None:
        self._which = which

    def work(self, x: Frame) -> Frame:
        return np.where(self._which, -x, x)


class ArrayRecording:
    """What an array of sensors recorded, and where they stood.

    Dead sensors are left out, with a warning. Real samples lose large offsets, and a channel of reversed polarity is
    inverted, with a warning.

    Args:
        files: one file with a channel for each sensor, a file for each sensor, or an array of shape (n, sensors).
        positions: in metres: a `dsp.SensorArray`, numbers, a table's path, or text as `--positions` takes it.
        speed: of the waves, in metres a second; by default that of sound for real samples, and of light for IQ.
        wavelength, carrier: in metres or in Hz. IQ needs one of them, unless a SigMF file gives the carrier.
        rate: samples a second, in place of the files'.
        reading: more options of `blocks.FileSource`, such as `columns`.

    Attributes:
        array: the live sensors.
        live, dead: the indices of those, and of the others.
        inverted: the indices of the sensors whose polarity was reversed.
        paths: every file that is read.
        rate, length, dtype: of the samples.
        speed, wavelength, carrier: of the waves; the last two are None for real samples.
    """

    def __init__(
        self,
        files: Files,
        positions: Positions,
        *,
        speed: float | None = None,
        wavelength: float | None = None,
        carrier: float | None = None,
        rate: float | None = None,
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
        if self.wavelength is None:
            start = np.nan_to_num(self.head(_CHUNK), posinf=0, neginf=0)
            middle = np.median(start, axis=0)
            if (np.abs(middle) > 0.5 * np.median(np.abs(start - middle), axis=0)).any():
                self._offsets = middle
            self.inverted = self._find_inverted()

    @property
    def crossing(self) -> float:
        """The most samples that a wave takes from one sensor to another; 0 if there is no rate."""
        return spacings(self.array)[1] / self.speed * (self.rate or 0)

    def feed(self, graph: Flowgraph) -> Block:
        """Put sources of its own into a graph, and return the block that gives the live sensors' samples."""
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
            graph.connect(last, last := _Invert(np.isin(self.live, self.inverted)).named("polarity"))
        return last

    def head(self, samples: int) -> Frame:
        """The first samples of the live sensors."""
        graph, sink = Flowgraph(), VectorSink()
        graph.connect(self.feed(graph), Head(samples), sink).run()
        return sink.data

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
        carriers = {carrier for source in self._fresh_sources() for carrier in _carriers(source)}
        if len(carriers) != 1:
            fault = f"gives {len(carriers)} different carriers" if carriers else "gives no carrier"
            raise ValueError(
                f"{self.name}: it is IQ and {fault}; pass --carrier HZ, or --wavelength METRES "
                "(--wavelength 1 if the positions are in wavelengths)"
            )
        return carriers.pop()

    def _check_size(self) -> None:
        closest, span = spacings(self.array)
        advice = "positions are in metres, so if these are centimetres or millimetres, divide them by 100 or 1000"
        if self.wavelength:
            if closest > 5 * self.wavelength:
                _warn(f"the closest sensors are {closest / self.wavelength:.3g} wavelengths apart; {advice}")
            elif span < 0.02 * self.wavelength:
                _warn(
                    f"the array spans only {span / self.wavelength:.2g} of a wavelength of {self.wavelength:.4g} m, "
                    "too little to tell directions apart; check that the carrier is in Hz"
                )
        elif self.crossing > _LONGEST_CROSSING:
            raise ValueError(
                f"the array spans {span:.4g} m, which a wave takes {self.crossing:.0f} samples to cross, above the "
                f"limit of {_LONGEST_CROSSING}; {advice}"
            )
        elif closest >= 1 and closest / self.speed * (self.rate or 0) > 16:
            _warn(f"the array spans {span:.4g} m, and its closest sensors are {closest:.4g} m apart; {advice}")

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


def _carriers(source: Source) -> list[float]:
    """The frequency of a SigMF recording's first capture, which comes as a tag."""
    Flowgraph().connect(source, Head(1), sink := VectorSink()).run()
    captures = [tag.value for tag in sink.received_tags if tag.key == CAPTURE]
    return [capture["core:frequency"] for capture in captures if capture.get("core:frequency")]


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
