"""Estimates that follow a stream, from the samples on both sides of each moment.

Everything here lies on a grid that starts at the stream's first sample, so no result depends on the frame size.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..checks import Array
from ..jit import kernel

_DOUBT = 0.02  # On the weight of an average that turns: there are many, and noise would often favour one.

# Takes the next samples and whether they are the last, and returns the outputs that they complete.
Stage = Callable[[Array, bool], Array]


class Backlog:
    """The part of a stream that is still needed, read by sample number. Outside the stream it reads zeros."""

    def __init__(self) -> None:
        self._rows, self.end = np.zeros(0), 0

    def add(self, rows: Array) -> None:
        self._rows = np.concatenate([self._rows, rows]) if len(self._rows) else rows
        self.end += len(rows)

    def read(self, first: int, end: int) -> Array:
        start = self.end - len(self._rows)
        rows = self._rows[max(first - start, 0) : max(end - start, 0)]
        if len(rows) == end - first:
            return rows
        padded = np.zeros((end - first, *rows.shape[1:]), rows.dtype)
        padded[max(start - first, 0) :][: len(rows)] = rows
        return padded

    def forget(self, before: int) -> None:
        """Drop the samples before this one, and let go of the caller's array."""
        self._rows = self._rows[max(before - self.end + len(self._rows), 0) :].copy()


class Follower:
    """A stage that measures the stream every `hop` samples, and corrects it by a curve through its estimates.

    Measurement k sees the `width` samples centred on sample k·hop. Estimate k sees `reach` measurements on each side.
    """

    def __init__(self, hop: int, reach: int, width: int | None = None) -> None:
        self.hop, self.reach, self.width = hop, reach, width or hop
        self.samples, self._measured, self._estimates = Backlog(), Backlog(), Backlog()
        self.ended = False

    def measure(self, line: Array) -> Array:
        """Hook: a row for each stretch of `width` samples that starts at a multiple of `hop` in this line."""
        raise NotImplementedError

    def estimate(self, rows: Array) -> Array:
        """Hook: an estimate for each of these measurements but the first and the last `reach`."""
        raise NotImplementedError

    def correct(self, first: int, estimates: Array) -> Array:
        """Hook: the output between these estimates, the first of which is at sample `first`."""
        raise NotImplementedError

    def __call__(self, x: Array, last: bool) -> Array:
        hop, reach, before = self.hop, self.reach, self.width // 2
        self.samples.add(x)
        done, self.ended = max(self._estimates.end - 1, 0), last
        due = -(-self.samples.end // hop) if last else (self.samples.end + before - self.width) // hop - reach
        out = x[:0]
        if due > done:
            line = self.samples.read(self._measured.end * hop - before, (due + reach) * hop - before + self.width)
            self._measured.add(self.measure(line))
            self._estimates.add(self.estimate(self._measured.read(self._estimates.end - reach, due + reach + 1)))
            out = self.correct(done * hop, self._estimates.read(done, due + 1))
            self._measured.forget(due - reach)
            self._estimates.forget(done := due)
        self.samples.forget(done * hop - max(before, hop))
        return out

    def between(self, first: int, estimates: Array) -> Array:
        """The samples from the first of these estimates to the last, or to the end of the stream."""
        return self.samples.read(first, min(first + (len(estimates) - 1) * self.hop, self.samples.end))


class PhaseTrack:
    """The phase of a spectral line in noise, in turns and unwrapped, from its complex amplitude at even steps.

    A long average rejects noise, but cancels a line that turns or wanders. So triangular averages of half-widths
    h = 2, 4, ..., reach + 1 are blended, each weighted by |average|⁴·h^favour: the longest over which the line stays
    coherent has the most say. Each is also tried at the rates of turn, up to `fastest` turns a step, that it resolves.
    """

    def __init__(self, reach: int, favour: float, fastest: float = 0.0) -> None:
        self._reach, self._favour, self._rates = reach, favour, round(fastest * 2 * (reach + 1))
        self._angle = self._wraps = 0.0

    def __call__(self, rows: Array) -> Array:
        """`rows` has the real and the imaginary part, with `reach` rows to spare at each end."""
        real, imag = _blend(np.array(rows.T, order="C"), self._reach, self._favour, self._rates)
        angles = np.arctan2(imag, real) / (2 * np.pi)
        angles[np.isnan(angles)] = 0
        wraps = self._wraps - np.cumsum(np.rint(np.diff(angles, prepend=self._angle)))
        self._angle, self._wraps = angles[-1], wraps[-1]
        return angles + wraps


@kernel
def _blend(line: Array, reach: int, favour: float, rates: int) -> Array:
    """A triangle of half-width 2h is three of half-width h, so each length costs one pass."""
    total, sums = np.zeros((2, line.shape[1] - 2 * reach)), np.empty((2, 2, line.shape[1]))
    for rate in range(-rates, rates + 1):
        narrow, h, side = line, 1, 0
        while h <= reach:
            wide, angle = sums[side], np.pi * rate * h / (reach + 1)
            cos, sin, n = np.cos(angle) / 4, np.sin(angle) / 4, line.shape[1] - 4 * h + 2
            for part in range(2):
                own, other, out = narrow[part], narrow[1 - part], wide[part]
                middle, late, other_late, cross = own[h:], own[2 * h :], other[2 * h :], sin * (1 - 2 * part)
                for i in range(n):
                    out[i] = 0.5 * middle[i] + cos * (own[i] + late[i]) + cross * (other_late[i] - other[i])
            narrow, h, side = wide, 2 * h, 1 - side
            if rate * h % (reach + 1) == 0:
                real, imag, scale = wide[0, reach + 1 - h :], wide[1, reach + 1 - h :], h**favour
                scale *= _DOUBT if rate else 1
                for i in range(total.shape[1]):
                    weight = scale * (real[i] * real[i] + imag[i] * imag[i]) ** 2
                    total[0, i] += weight * real[i]
                    total[1, i] += weight * imag[i]
    return total
