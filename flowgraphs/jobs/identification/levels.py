"""Sinks that sum a recording up in bounded memory: its centre and power, its spectra, and an excerpt."""

from __future__ import annotations

from typing import Any

import numpy as np

from ....dsp.excitation import MOST_WEIGHTS, CrossSpectra
from ....dsp.regression import columns_of
from ....runtime import Frame, Sink, Stream

_STRETCH = 16384
_EXCERPT_VALUES, _EXCERPT_PIECES = 2**18, 4


class Levels(Sink):
    """Measures each channel over the samples at which all channels are finite.

    Attributes:
        count: the samples measured.
        mean: of each channel.
        power: each channel's variance.
        centre, tame_power: the same two without wild values, which lie further outside the 10% to 90% range than it is
            wide.
    """

    multiple = _STRETCH

    def setup(self, x: Stream) -> None:
        self.width = x.width
        self._all, self._tame = _Moments(x), _Moments(x)

    def work(self, x: Frame) -> None:
        for start in range(0, len(x), _STRETCH):
            stretch = x[start : start + _STRETCH].reshape(-1, self.width)
            stretch = stretch[np.isfinite(stretch).all(axis=1)]
            if len(stretch):
                with np.errstate(over="ignore", invalid="ignore"):
                    self._all.take(stretch, np.ones(stretch.shape, bool))
                    self._tame.take(stretch, _is_tame(stretch.real) & _is_tame(stretch.imag))

    count = property(lambda self: int(self._all.count[0]))
    mean = property(lambda self: self._all.mean)
    power = property(lambda self: self._all.variance)
    centre = property(lambda self: self._tame.mean)
    tame_power = property(lambda self: self._tame.variance)


class Spectra(Sink):
    """Measures the cross-spectra of its channels, finely enough for a filter of this many taps."""

    def __init__(self, taps: int, length: int, at_rest: bool) -> None:
        self.taps, self.length, self.at_rest = taps, length, at_rest

    def setup(self, x: Stream) -> None:
        taps = min(self.taps, MOST_WEIGHTS // x.width)
        size = min(12 * max(taps, 16), max(self.length // 2, min(4 * taps, self.length)))
        self.sums = CrossSpectra(size, x.width)
        if self.at_rest:  # The window would otherwise hide the only samples that move.
            self.sums.add(x.zeros(size))

    def work(self, x: Frame) -> None:
        self.sums.add(x)


class Excerpt(Sink):
    """Keeps a short recording whole, and of a long one the pieces in which the first input is strongest."""

    def __init__(self, inputs: int, taps: int) -> None:
        self.inputs, self.taps = tuple(f"in{index}" for index in range(inputs)), taps

    def setup(self, *streams: Stream) -> None:
        self._size = max(_EXCERPT_VALUES // (_EXCERPT_PIECES * streams[0].width), 4 * self.taps, 4096)
        self._held = [[columns_of(stream.zeros(0))] for stream in streams]
        self._pieces: list[tuple[float, int, list[Frame]]] = []
        self._count = self._number = 0

    def work(self, *frames: Frame) -> None:
        for held, frame in zip(self._held, frames, strict=True):
            held.append(columns_of(frame))
        self._count += len(frames[0])
        while self._count >= self._size:
            self._cut()

    def arrays(self) -> list[Frame]:
        """A column for each channel of each input. A missing sample stands between pieces that do not adjoin."""
        if self._count:
            self._cut()
        rows, last = [], None
        for _, number, piece in sorted(self._pieces, key=lambda entry: entry[1]):
            rows += [piece] if last in (None, number - 1) else [[part[:1] * np.nan for part in piece], piece]
            last = number
        return [np.concatenate(parts) for parts in zip(*rows, strict=True)]

    def _cut(self) -> None:
        lines = [np.concatenate(held) for held in self._held]
        piece, self._held = [line[: self._size].copy() for line in lines], [[line[self._size :]] for line in lines]
        known = piece[0][np.isfinite(piece[0]).all(axis=1)]
        with np.errstate(over="ignore", invalid="ignore"):
            strength = float(np.abs(known - known.mean(axis=0)).sum()) if len(known) else 0.0
        self._pieces = sorted([*self._pieces, (-strength, self._number, piece)])[:_EXCERPT_PIECES]
        self._count, self._number = len(self._held[0][0]), self._number + 1


class _Moments:
    def __init__(self, stream: Stream) -> None:
        self.count, self.variance = np.zeros((2, stream.width))
        self.mean = np.zeros(stream.width, stream.dtype)

    def take(self, x: Frame, chosen: Frame) -> None:
        """Chan's pairwise update, which a large mean cannot swamp."""
        n = chosen.sum(axis=0)
        mean = x.sum(axis=0, where=chosen) / np.maximum(n, 1)
        variance = (abs(x - mean) ** 2).sum(axis=0, where=chosen) / np.maximum(n, 1)
        self.count = self.count + n
        share = n / np.maximum(self.count, 1)
        self.variance = (1 - share) * (self.variance + share * abs(mean - self.mean) ** 2) + share * variance
        self.mean = self.mean + share * (mean - self.mean)


def _is_tame(x: Frame) -> Any:
    low, high = np.quantile(x, [0.1, 0.9], axis=0)
    return (x >= 2 * low - high) & (x <= 2 * high - low)
