"""Streams against frequency."""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ....runtime import Frame, Parameter, Stream, action
from ....runtime.stream import whole
from .base import LONGEST_WINDOW, MOST_CHANNELS, Inputs, Scope, channels
from .picture import Axis, Image, Picture, decibels

_RANGE_DB = 140  # Below this, under the strongest bin, there is only rounding error.


class _Spectral(Scope):
    """Cuts what is kept into segments that overlap by half, so that the taper hides no sample from all of them.

    Segments start at fixed sample numbers, so frames do not matter.
    """

    def __init__(self, inputs: Inputs, title: str, size: int, segments: int) -> None:
        self.size = whole("size", size, minimum=4, maximum=1 << 20)
        self._hop = self.size // 2
        super().__init__(inputs, title=title, samples=self._room(segments))

    def _room(self, segments: int) -> int:
        """So many samples hold exactly this many whole segments, wherever the stream has got to."""
        if (room := self.size + segments * self._hop - 1) > LONGEST_WINDOW:
            raise ValueError(f"{segments} segments of {self.size} samples pass the limit of {LONGEST_WINDOW} samples")
        return room

    def _aligned(self) -> tuple[dict[str, Frame], int]:
        """The kept samples from the start of the first whole segment, and that sample's number."""
        with self.guard:
            frames, end = self.newest(), self._windows[0].end if self._windows else 0
        first = end - len(frames[self.inputs[0]])
        spare = -first % self._hop
        return {port: frame[spare:] for port, frame in frames.items()}, first + spare

    def _density(self, values: Frame) -> Frame:
        """The periodogram of each segment, as (segments, bins). What is not finite counts as zero."""
        taper = _hann(self.size)
        segments = sliding_window_view(np.where(np.isfinite(values), values, 0), self.size)[:: self._hop] * taper
        scale = 1 / (0.375 * self.size * (self.rate or 1))  # Σ hann² is 3/8 of the size.
        if values.dtype.kind == "c":
            return np.abs(np.fft.fftshift(np.fft.fft(segments), axes=1)) ** 2 * scale
        power = np.abs(np.fft.rfft(segments)) ** 2 * scale
        power[:, 1 : (self.size + 1) // 2] *= 2
        return power

    def _frequencies(self, two_sided: bool) -> tuple[Axis, Frame]:
        rate = self.rate or 1
        unit, factor = next((u, f) for u, f in (("MHz", 1e6), ("kHz", 1e3), ("Hz", 1)) if rate >= 4 * f or f == 1)
        bins = np.fft.fftshift(np.fft.fftfreq(self.size)) if two_sided else np.fft.rfftfreq(self.size)
        top = rate / factor / 2
        axis = Axis("Frequency", unit if self.rate else "cycles/sample", (-top if two_sided else 0, top))
        return axis, bins * (rate / factor)

    def _level_axis(self) -> Axis:
        return Axis("Power density", "dB/Hz" if self.rate else "dB")


class SpectrumScope(_Spectral):
    """Show the power spectral density: one-sided for a real stream, two-sided for a complex one.

    S(f) = the mean of |FFT(hann·segment)|² / (rate·Σ hann²) over the newest segments, which overlap by half

    Args:
        inputs: a count, or the inputs' names.
        size: samples in a segment.
        title: the picture's title.

    Ports:
        x, or as `inputs` says: any type; the first 16 channels are shown ->

    Example:
        >>> scope = SpectrumScope(size=100)
        >>> scope(np.sin(2 * np.pi * 50 * np.arange(1000) / 1000), rate=1000)
        >>> curve = scope.picture().curves[0]
        >>> float(curve.x[curve.y.argmax()])
        50.0
    """

    heading = "Spectrum"
    averages = Parameter(8, "Segments in the average.", minimum=1, maximum=4096, log=True, span=(1, 256))
    peak_hold = Parameter(False, "Also show each bin's highest level. It costs an FFT of every segment.")

    def __init__(
        self, inputs: Inputs = 1, *, size: int = 1024, averages: int = 8, peak_hold: bool = False, title: str = ""
    ) -> None:
        super().__init__(inputs, title, size, 1)
        self.averages, self.peak_hold = averages, peak_hold
        self._peaks: dict[str, Frame] = {}

    def check(self, name: str, value: int) -> int:
        if name == "averages":
            self._room(value)
        return value

    def changed(self, name: str) -> None:
        if name == "averages":
            self._resize(self._room(self.averages))
        else:
            self.clear_peaks()

    @action
    def clear_peaks(self) -> None:
        """Forget the held peaks."""
        self._peaks = {}

    def clear(self, *streams: Stream) -> None:
        self._size, self._peaks = self._room(self.averages), {}
        super().clear(*streams)

    def keep(self, *frames: Frame) -> None:
        end = self._windows[0].end
        begun = end if end < self.size else self.size - self._hop + (end - self.size) % self._hop
        if self.peak_hold and begun + len(frames[0]) >= self.size:
            for port, window, frame in zip(self.inputs, self._windows, frames, strict=True):
                held = window.read()
                for name, values in channels(port, np.concatenate([held[len(held) - begun :], frame])):
                    with np.errstate(all="ignore"):
                        self._peaks[name] = np.fmax(self._density(values).max(axis=0), self._peaks.get(name, 0))
        super().keep(*frames)

    def draw(self) -> Picture:
        frames, _ = self._aligned()
        traces = []
        for port, frame in frames.items():
            for name, values in channels(port, frame):
                bins = self._frequencies(values.dtype.kind == "c")[1]
                levels = _levels(self._density(values).mean(axis=0)) if len(values) >= self.size else bins[:0]
                traces.append((port, name, bins[: len(levels)], levels))
        curves, peaks = self._curves(traces), dict(self._peaks)
        curves += tuple(
            replace(curve, name=f"{curve.name} peak", y=_levels(peaks[curve.name]), style="dashed")
            for curve in curves
            if curve.name in peaks and len(curve.x) == len(peaks[curve.name])
        )
        axis = self._frequencies(any(frame.dtype.kind == "c" for frame in frames.values()))[0]
        return Picture(self.title, axis, self._level_axis(), curves, tuple(self.markers))


class Waterfall(_Spectral):
    """Show the spectrum of each of the newest segments as a row of colours, with the newest on top.

    Args:
        size: samples in a segment.
        rows: how many segments; they overlap by half.
        title: the picture's title.

    Ports:
        x: any type; the power of the first 16 channels is averaged ->

    Example:
        >>> scope = Waterfall(size=64, rows=10)
        >>> scope(np.ones(1000)); scope.picture().image.values.shape
        (10, 33)
    """

    heading = "Waterfall"
    depth = Parameter(80.0, "How far below the strongest bin the colours reach.", above=0, unit="dB", span=(10, 140))

    def __init__(self, *, size: int = 256, rows: int = 200, depth: float = 80.0, title: str = "") -> None:
        self.rows = whole("rows", rows, minimum=1)
        super().__init__(1, title, size, self.rows)
        self.depth = depth

    def draw(self) -> Picture:
        frames, first = self._aligned()
        frame = frames["x"]
        x, bins = self._frequencies(frame.dtype.kind == "c")
        first += (self.size - self._hop) // 2  # A row stands at the middle of its segment.
        y, factor = self._time_axis(first, first + self.rows * self._hop)
        caption = f"Spans {float(f'{self.rows * self._hop * factor:.5g}'):,.12g} {y.unit}, the newest on top"
        if len(frame) < self.size:
            return Picture(self.title, x, y, caption=caption)
        shown = min(self._streams[0].width, MOST_CHANNELS)
        power = np.asarray(sum(self._density(values) for _, values in channels("", frame))) / shown
        levels, half = decibels(power), (bins[1] - bins[0]) / 2
        heard = levels[np.isfinite(levels) & (power > 0)]
        top = float(heard.max()) if heard.size else 0.0  # Silence must not take the brightest colour.
        extent = (bins[0] - half, bins[-1] + half, first * factor, (first + len(levels) * self._hop) * factor)
        image = Image(levels, extent, replace(self._level_axis(), limits=(top - self.depth, top)))
        return Picture(self.title, x, y, markers=tuple(self.markers), image=image, caption=caption)


def _levels(power: Frame) -> Frame:
    if not power.any():  # Silence has no level, and a floor would stretch the axis by hundreds of dB.
        return np.full(power.shape, -np.inf)
    levels = decibels(power)
    return np.maximum(levels, levels[np.isfinite(levels)].max(initial=-400) - _RANGE_DB)


@functools.lru_cache(maxsize=8)
def _hann(size: int) -> Frame:
    return np.hanning(size + 1)[:-1]
