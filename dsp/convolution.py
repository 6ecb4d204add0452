"""Streaming convolution with no added delay."""

from __future__ import annotations

import math

import numpy as np

from .checks import Array
from .lanes import LANE_BYTES, floats, slide

_LONGEST_DIRECT = 4096


class Convolver:
    """out[k] = Σᵢ taps[i]·x[k − i], for frames like `empty`, whose dtype is complex if the taps are.

    A long filter applies its first B taps directly. What the others add to a stretch of B outputs depends only on
    samples before that stretch, so one FFT gives it in advance. Stretches start at multiples of B, whatever the frames.
    """

    def __init__(self, taps: Array, empty: Array) -> None:
        self.past = empty
        self._position = 0
        self.retune(taps)

    def retune(self, taps: Array) -> None:
        """Change the taps. Samples older than the previous taps needed count as zero."""
        past, length = self.past, len(taps)
        self._taps = taps
        self._head = length if length <= _LONGEST_DIRECT else 16 * math.isqrt(length)
        backwards = taps[: self._head][::-1]
        parts = (backwards.real, backwards.imag) if taps.dtype.kind == "c" else (backwards,)
        self._parts = [np.array(part, past.real.dtype) for part in parts]
        self.past = np.zeros((length - 1 + (self._head if self._head < length else 0), *past.shape[1:]), past.dtype)
        if kept := min(len(past), len(self.past)):
            self.past[-kept:] = past[-kept:]
        self._spare = np.zeros((LANE_BYTES // past.itemsize, *past.shape[1:]), past.dtype)
        self._spectrum: Array | None = None
        self._stretch = (-1, past[:0])

    def __call__(self, x: Array) -> Array:
        n, held = len(x), len(self.past)
        line = np.concatenate([self.past, x, self._spare])
        values = floats(line[held - self._head + 1 :])
        sums = [np.empty(x.shape, line.dtype) for _ in self._parts]
        for part, total in zip(self._parts, sums, strict=True):
            slide(values.reshape(-1), values.shape[1], part, floats(total).reshape(-1))
        out = sums[0]
        with np.errstate(invalid="ignore", over="ignore"):
            if len(sums) == 2:
                out.real -= sums[1].imag
                out.imag += sums[1].real
            if self._head < len(self._taps):
                self._add_tail(line, out)
        self.past = line[n : n + held].copy()
        self._position += n
        return out

    def skip(self, n: int, past: Array) -> None:
        """n samples have been filtered elsewhere, and these are now the newest."""
        self.past, self._position = past, self._position + n

    def _add_tail(self, line: Array, out: Array) -> None:
        B = self._head
        for start in range(-(self._position % B), len(out), B):
            if self._stretch[0] != self._position + start:
                end = len(self.past) + start
                self._stretch = (self._position + start, self._tail(line[end - len(self._taps) + 1 : end]))
            first = max(start, 0)
            out[first : start + B] += self._stretch[1][first - start : len(out) - start]

    def _tail(self, before: Array) -> Array:
        """What the taps after the first B add to the B outputs that follow these samples."""
        from scipy import fft

        real = before.dtype.kind == "f"
        forward, inverse = (fft.rfft, fft.irfft) if real else (fft.fft, fft.ifft)
        size = fft.next_fast_len(len(before), real)
        if self._spectrum is None:
            self._spectrum = forward(self._taps[self._head :].astype(before.dtype), size)
        return inverse(forward(before.T, size) * self._spectrum, size).T[len(before) - self._head : len(before)]
