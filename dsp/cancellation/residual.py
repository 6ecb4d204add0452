"""The stage after the partitioned filter, on short-time spectra: the tracker, and then the suppressor."""

from __future__ import annotations

import numpy as np

from ..jit import bare_kernel
from .frames import Array, power, sine_window
from .partitioned import PartitionedFilter
from .path_tracker import AHEAD, OVERLAP, PathTracker
from .suppressor import Suppressor

SUPPRESSION = 50.0  # dB: the usual limit.
_FADE = 0.02  # Of the powers, for each frame.
_BATCH = 64  # Frames that are transformed at once.


class Residual:
    """Finds more echo in what the partitioned filter left. It holds back less than one frame.

    Args:
        filter: gives the type of the samples.
        size: of a frame.
        lead: the filter's taps before the first arrival.
        references: how many of the filter's references, from the first, are tracked.

    Attributes:
        x, pair: the samples that a frame has yet to pass: of the references, and of the estimate and its error.
        overlap: the results that further frames will add to.
        powers: the recent power of the mixture and of what is left of it.
    """

    def __init__(self, filter: PartitionedFilter, size: int, lead: int, references: int) -> None:
        self.size, self.hop, self._spectra = size, size // OVERLAP, filter.transform
        frequencies, dtype = filter.transform.frequencies(self.size), filter.window.dtype
        self._window = sine_window(self.size)
        self.tracker, self.suppressor = PathTracker(references, len(frequencies)), Suppressor(frequencies)
        if filter.blend.any():
            self.tracker.expect_echo()
        before = self.size - self.hop
        self.x = np.zeros((references, before + max(lead - round(AHEAD * self.hop), 0)), dtype)
        self.pair = np.zeros((2, before), dtype)
        self.overlap = np.zeros((OVERLAP - 1, self.hop), dtype)
        self.powers = np.zeros(2)

    def push(self, x: Array, y: Array, e: Array, sigma: float, suppression: float) -> Array:
        """Add the aligned references, the estimate and its error. Returns more to take off e, as far as it is known."""
        self.x = np.concatenate([self.x, x[: len(self.x)]], axis=1)
        self.pair = np.concatenate([self.pair, [y, e]], axis=1)
        early, parts = max(OVERLAP - 1 - int(self.tracker.count[0]), 0) * self.hop, [e[:0]]
        while (count := min(self.pair.shape[1] // self.hop - OVERLAP + 1, _BATCH)) > 0:
            parts.append(self._synthesise(self._find(self._analyse(count), sigma, suppression)))
        return np.concatenate(parts)[early:]

    def _find(self, cells: Array, sigma: float, suppression: float) -> Array:
        y, e = cells[-2], cells[-1]
        dropped = np.zeros_like(y)
        _drop_harmful(y, e, dropped)
        before, after, shares = self.tracker.track(cells[:-2], y, e, sigma)
        trust, presence = shares[:, :1] * ~dropped.any(axis=1, keepdims=True), shares[:, 1:]
        left = e - presence * after
        gains = self.suppressor.gains(power(cells[:-2]).sum(axis=0), y + before, e - before, left, presence)
        floor = 10 ** (-suppression / 20)
        found = floor * trust * before + (1 - floor) * (e - gains * left)
        _meter(y, e, found, self.powers)
        return found - dropped

    def _analyse(self, count: int) -> Array:
        """The next frames' spectra, shape (references + 2, count, bins)."""
        n = (count + OVERLAP - 1) * self.hop
        rows = np.concatenate([self.x[:, :n], self.pair[:, :n]])
        self.x, self.pair = self.x[:, count * self.hop :], self.pair[:, count * self.hop :]
        strides = rows.strides[0], self.hop * rows.itemsize, rows.itemsize
        frames = np.ndarray((len(rows), count, self.size), rows.dtype, rows, strides=strides)
        return self._spectra.forward(frames * self._window)

    def _synthesise(self, cells: Array) -> Array:
        frames = (self._spectra.inverse(cells, self.size) * (self._window * (2 / OVERLAP))).reshape(
            -1, OVERLAP, self.hop
        )
        total = np.concatenate([self.overlap, np.zeros((len(frames), self.hop))])
        for part in reversed(range(OVERLAP)):  # The oldest frame first, so that any batch gives the same bits.
            total[part : part + len(frames)] += frames[:, part]
        self.overlap = total[len(frames) :]
        return total[: len(frames)].ravel()


@bare_kernel
def _drop_harmful(y: Array, e: Array, dropped: Array) -> None:
    """Take back the estimate of a frame that it makes much louder in most bins.

    That happens at a mute, or when the echo has gone, and the partitioned filter learns of it only a block later.
    """
    frames, bins = y.shape
    for t in range(frames):
        louder = 0
        for k in range(bins):
            d = y[t, k] + e[t, k]
            louder += e[t, k].real ** 2 + e[t, k].imag ** 2 > 4 * (d.real**2 + d.imag**2)
        if louder > 0.7 * bins:
            for k in range(bins):
                dropped[t, k], e[t, k], y[t, k] = y[t, k], e[t, k] + y[t, k], 0


@bare_kernel
def _meter(y: Array, e: Array, found: Array, powers: Array) -> None:
    for t in range(len(y)):
        before = after = 0.0
        for k in range(y.shape[1]):
            d, left = y[t, k] + e[t, k], e[t, k] - found[t, k]
            before, after = before + d.real**2 + d.imag**2, after + left.real**2 + left.imag**2
        powers[0], powers[1] = powers[0] + _FADE * (before - powers[0]), powers[1] + _FADE * (after - powers[1])
