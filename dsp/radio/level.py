"""A stream's level: holding it steady, and finding the samples that stand far above it."""

from __future__ import annotations

import functools

import numpy as np

from ..checks import Array, frozen
from ..jit import bare_kernel
from ..lanes import floats
from .following import Backlog, Follower

_PIECE = 8192  # Samples whose powers fit in the processor's cache.
NEIGHBOURS = 32  # The samples on each side that a median is taken of.


class Leveller(Follower):
    """Divides a stream by its RMS value under a triangular window. Zeros do not count: they are gaps, not a level."""

    def __init__(self, window: int) -> None:
        super().__init__(hop=max(window // 8, 1), reach=3)
        self.level = 1.0

    def measure(self, line: Array) -> Array:
        rows = np.empty((len(line) // self.hop, 2))
        _energies(frozen(floats(line).reshape(len(rows), -1)), floats(line).shape[1], rows)
        return rows

    def estimate(self, rows: Array) -> Array:
        terms = [weight * rows[k : len(rows) - 6 + k] for k, weight in enumerate((1, 2, 3, 4, 3, 2, 1))]
        energy, count = functools.reduce(np.add, terms).T
        return np.sqrt(np.divide(count, energy, out=np.zeros(len(energy)), where=energy > 1e-300))

    def correct(self, first: int, estimates: Array) -> Array:
        x = self.between(first, estimates)
        out, ramp = np.empty_like(x), np.arange(self.hop).repeat(floats(x).shape[1]) / self.hop
        _amplify(frozen(floats(x).ravel()), self.level * estimates, ramp, floats(out).ravel())
        return out


class Blanker:
    """A stage that replaces each sample whose size is over `threshold` times the median both before and after it.

    A burst's first and last samples match the level on one side, so they stay.
    """

    def __init__(self, stride: int, threshold: float, bridge: bool) -> None:
        self._stride, self.threshold, self._bridge = stride, threshold, bridge
        self._samples, self._made = Backlog(), 0
        self.blanked = 0

    def __call__(self, x: Array, last: bool) -> Array:
        self._samples.add(x)
        reach = NEIGHBOURS * self._stride + 1
        due, out = self._samples.end - (0 if last else reach), x[:0]
        if due > self._made:
            line = self._samples.read(self._made - reach, due + reach)
            struck = self._find(floats(line))
            out, self._made = line[reach:-reach].copy(), due
            inside = struck[(struck >= reach) & (struck < len(line) - reach)]
            sound = (np.where(np.isin(beside, struck), 0, line[beside]) for beside in (inside - 1, inside + 1))
            out[inside - reach] = sum(value / 2 for value in sound) if self._bridge else 0
            self.blanked += len(inside)
        self._samples.forget(self._made - reach)
        return out

    def _find(self, parts: Array) -> Array:
        """The places of the impulses, among the samples that have all their neighbours in this line."""
        struck, reach = np.zeros(len(parts), bool), NEIGHBOURS * self._stride
        step = max(_PIECE, 8 * reach)
        scratch = np.empty((3, min(step + 2 * reach, len(parts))))
        for first in range(0, len(parts) - 2 * reach, step):
            piece = frozen(parts[first : first + step + 2 * reach].ravel())
            _find_impulses(piece, parts.shape[1], self._stride, self.threshold**2, scratch, struck[first + reach :])
        return np.flatnonzero(struck)


@bare_kernel
def _energies(groups: Array, width: int, rows: Array) -> None:
    """The energy in each group of samples of `width` values, and how many of those samples are not zero."""
    for k in range(len(rows)):
        group, energy, zeros = groups[k], 0.0, 0
        for i in range(len(group)):
            energy += np.float64(group[i]) ** 2
            zeros += group[i] == 0
        count = len(group) // width
        for i in range(count if zeros else 0):
            count -= group[i * width] == 0 and group[i * width + width - 1] == 0
        rows[k, 0], rows[k, 1] = energy, count


@bare_kernel
def _amplify(values: Array, gains: Array, ramp: Array, out: Array) -> None:
    for k in range(len(gains) - 1):
        given, made, gain, rise = values[k * len(ramp) :], out[k * len(ramp) :], gains[k], gains[k + 1] - gains[k]
        for i in range(min(len(ramp), len(given))):
            made[i] = given[i] * (gain + rise * ramp[i])


@bare_kernel
def _find_impulses(values: Array, width: int, stride: int, ratio: float, scratch: Array, struck: Array) -> None:
    """Mark the impulses among all samples but the first and the last NEIGHBOURS·stride, counting from there.

    A power is over `ratio` times a median if it is over that many times most of the powers, which needs no sorting.
    Few samples need even that: pair the neighbours up, and the least of the pairs' larger powers is at most the median.
    """
    n, reach = len(values) // width, NEIGHBOURS * stride
    power, bound, spare = scratch[0, :n], scratch[1, :n], scratch[2, :n]
    for i in range(len(power) if width == 1 else 0):
        power[i] = np.float64(values[i]) ** 2
    for i in range(len(power) if width == 2 else 0):
        power[i] = np.float64(values[2 * i]) ** 2 + np.float64(values[2 * i + 1]) ** 2
    ahead = power[stride:]
    for i in range(len(ahead)):
        bound[i] = max(power[i], ahead[i])
    shift = 2 * stride
    while shift < reach:
        ahead = bound[shift : len(bound) - shift + stride]
        for i in range(len(ahead)):
            spare[i] = min(bound[i], ahead[i])
        bound, spare, shift = spare, bound, 2 * shift
    middle, after = power[reach:-reach], bound[reach + stride :]
    for i in range(len(middle)):
        if middle[i] > ratio * max(bound[i], after[i]):
            earlier = later = 0
            for k in range(NEIGHBOURS):
                earlier += ratio * power[i + k * stride] >= middle[i]
                later += ratio * power[i + reach + (k + 1) * stride] >= middle[i]
            struck[i] = 2 * max(earlier, later) < NEIGHBOURS
