"""Counting errors against what was sent."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...dsp.checks import count
from ...dsp.constellations import by_label, nearest, symmetry
from ...dsp.radio.following import Backlog
from ...runtime import Block, Frame, Stream
from ...runtime.stream import as_frame
from .bits import checked_bits
from .staged import one_channel

_STRETCH = 256
_DOUBTFUL = 0.1  # With this share of a stretch's symbols wrong, it looks for a better alignment.
# The squared correlation, times the length, that shows a true alignment. Chance reaches it once in 10⁹ tries.
_CONVINCING = 37


class ErrorRate(Block):
    """Count the wrong bits and symbols, finding for itself how far the received stream lags and how it is turned.

    out[k] = the share of wrong bits in received symbol k, or NaN where nothing is compared

    It aligns on stretches of 256 symbols, and counts from the first that it can align. From there on every error
    counts, so a receiver that loses the signal shows it. After a slip of the timing or the phase it aligns again.

    Args:
        modulation: as in `BitsToSymbols`; or "bits", for streams of zeros and ones, which may be inverted.
        reach: the largest lag or lead, in symbols. It holds back as many until the stream ends.

    Attributes:
        ber, ser: the error rates of bits and of symbols so far; NaN until it has aligned.
        errors, bits: the wrong bits, and all that were compared.
        lag, turn: the present alignment, in symbols and in degrees; `lag` is None until there is one.
        slips: how often the alignment has changed.

    Ports:
        sent, received: any type, one channel, at the scale of `SymbolSource` -> out: real

    Example:
        >>> sent = SymbolSource("qpsk", seed=1)(1000)
        >>> received = 1j * np.roll(sent, 30); received[500] *= -1
        >>> meter = ErrorRate("qpsk"); _ = meter(sent, received, last=True)
        >>> meter.lag, meter.turn, meter.errors, meter.bits
        (30, 90.0, 2, 1940)
    """

    def __init__(self, modulation: str | ArrayLike, reach: int = 1024) -> None:
        self._of_bits = isinstance(modulation, str) and modulation == "bits"
        self._points = by_label("bpsk" if self._of_bits else modulation)
        self._width, self._turns = len(self._points).bit_length() - 1, symmetry(self._points)
        self._reach = count("reach", reach, 0, 10**7)
        self.setup(Stream(), Stream())

    @property
    def ber(self) -> float:
        return self.errors / self.bits if self.bits else math.nan

    @property
    def ser(self) -> float:
        return self._wrong_symbols * self._width / self.bits if self.bits else math.nan

    def setup(self, sent: Stream, received: Stream) -> Stream:
        self.errors = self.bits = self.slips = self._wrong_symbols = self._unaligned = 0
        self.lag: int | None = None
        self.turn = 0.0
        self._sent, self._received, self._made = Backlog(), Backlog(), 0
        one_channel(sent)
        return one_channel(received).replace(dtype=received.real_dtype)

    def work(self, sent: Frame, received: Frame) -> Frame:
        known = np.isfinite(sent).ravel()
        sent, received = (np.where(np.isfinite(x), x, 0).ravel() for x in (sent, received))
        if self._of_bits:
            sent, received = (1 - 2 * checked_bits(x) for x in (sent, received))
        self._sent.add((nearest(sent, self._points) + 1) * known)  # 0 stands for no symbol, as outside the stream.
        self._received.add(received.astype(complex))
        return self._compare(self._made + (self._sent.end - self._reach - self._made) // _STRETCH * _STRETCH)

    def __call__(self, *arrays: ArrayLike | None, rate: float | None = None, last: bool = False) -> Any:
        """With `last`, the arrays may differ in length, as a receiver's output does from what was sent."""
        if last and len(arrays) == 2:
            sent, received = (as_frame(np.asarray(array)) for array in arrays)
            padded = np.full((len(received), *sent.shape[1:]), np.nan, sent.dtype)
            padded[: len(sent)] = sent[: len(received)]
            arrays = padded, received
        return super().__call__(*arrays, rate=rate, last=last)

    def flush(self) -> Frame:
        return self._compare(self._sent.end)

    def report(self) -> dict[str, Any]:
        counts = {"slips": self.slips, "unaligned": self._unaligned}
        return {name: value for name, value in counts.items() if value}

    def _compare(self, end: int) -> Frame:
        parts = [self._stretch(first, min(first + _STRETCH, end)) for first in range(self._made, end, _STRETCH)]
        self._made = max(self._made, end)
        self._sent.forget(self._made - self._reach)
        self._received.forget(self._made)
        return np.concatenate([np.zeros(0), *parts]) / self._width

    def _stretch(self, first: int, end: int) -> Frame:
        """Count the errors in these received symbols, and return the wrong bits of each."""
        received = self._received.read(first, end)
        wrong = (
            np.full(len(received), np.nan) if self.lag is None else self._wrong(first, received, self.lag, self.turn)
        )
        if np.mean(wrong != 0) > _DOUBTFUL and (found := self._align(first, received)):
            better = self._wrong(first, received, *found)
            if self.lag is None or np.sum(better > 0) < np.sum(wrong > 0):
                self.slips += self.lag is not None
                (self.lag, self.turn), wrong = found, better
        self._unaligned += len(received) if self.lag is None else 0
        self.errors += int(np.nansum(wrong))
        self._wrong_symbols += int(np.sum(wrong > 0))
        self.bits += self._width * int(np.sum(wrong >= 0))
        return wrong

    def _wrong(self, first: int, received: Frame, lag: int, turn: float) -> Frame:
        labels, there = self._labels(first - lag, first - lag + len(received))
        decided = nearest(received * np.exp(-1j * math.radians(turn)), self._points)
        return np.where(there, np.bitwise_count(labels ^ decided).astype(float), np.nan)

    def _labels(self, first: int, end: int) -> tuple[Frame, Frame]:
        """The labels of these sent symbols, and which of them exist."""
        stored = self._sent.read(first, end)
        return stored - 1, stored > 0

    def _align(self, first: int, received: Frame) -> tuple[int, float] | None:
        """The lag and the turn at which the decisions match best, if that is beyond chance."""
        from scipy.signal import correlate

        labels, there = self._labels(first - self._reach, first + len(received) + self._reach)
        # Angles alone are compared, so that neither an impulse nor a wrong scale can mislead it.
        sent, heard = np.sign(self._points[labels] * there), np.sign(received)
        sums = correlate(sent, heard, "valid").conj()[::-1]
        lags = np.arange(-self._reach, self._reach + 1)
        best = int(np.argmax(np.abs(sums) - 1e-9 * np.abs(lags)))
        if abs(sums[best]) ** 2 <= _CONVINCING * np.count_nonzero(heard):
            return None
        return int(lags[best]), 360 * (
            round(np.angle(sums[best]) / (2 * np.pi) * self._turns) % self._turns
        ) / self._turns
