"""A stream's level: holding it steady, and finding the samples that stand far above it."""

from __future__ import annotations

import numpy as np

from ..checks import Array, frozen
from ..jit import kernel
from ..lanes import floats
from .following import Backlog, Follower

NEIGHBOURS = 32  # The samples on each side that a median is taken of.


class Leveller(Follower):
    """Divides a stream by its RMS value under a triangular window. Zeros do not count: they are gaps, not a level."""

    def __init__(self, window: int) -> None:
        super().__init__(hop=max(window // 8, 1), reach=3)

    def measure(self, line: Array) -> Array:
        return _energies(frozen(floats(line)), self.hop)

    def estimate(self, rows: Array) -> Array:
        sums = sum(weight * rows[k : len(rows) - 6 + k] for k, weight in enumerate((1, 2, 3, 4, 3, 2, 1)))
        energy, count = sums.T
        return np.sqrt(np.divide(count, energy, out=np.zeros(len(sums)), where=energy > 1e-300))

    def correct(self, first: int, estimates: Array) -> Array:
        out = self.between(first, estimates).copy()
        _amplify(floats(out), estimates, self.hop)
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
            struck = _find_impulses(frozen(floats(line)), self._stride, self.threshold**2)
            out = line[reach - 1 : 1 - reach].copy()
            out[struck] = 0
            struck = struck[(struck > 0) & (struck < len(out) - 1)]
            if self._bridge:
                out[struck] = out[struck - 1] / 2 + out[struck + 1] / 2
            out, self._made = out[1:-1], due
            self.blanked += len(struck)
        self._samples.forget(self._made - reach)
        return out


@kernel
def _energies(parts: Array, hop: int) -> Array:
    """The energy in each hop, and how many of its values are not zero, as a share of a sample each."""
    values, size = parts.reshape(-1), hop * parts.shape[1]
    rows = np.empty((len(parts) // hop, 2))
    for k in range(len(rows)):
        group, energy, count = values[k * size :], 0.0, 0
        for i in range(size):
            energy += np.float64(group[i]) ** 2
        for i in range(hop):
            count += (parts[k * hop + i, 0] != 0) | (parts[k * hop + i, -1] != 0)
        rows[k, 0], rows[k, 1] = energy, count
    return rows


@kernel
def _amplify(parts: Array, gains: Array, hop: int) -> None:
    width = parts.shape[1]
    ramp = (np.arange(hop * width) // width) / hop
    for k in range(len(gains) - 1):
        values, gain, rise = (
            parts.reshape(-1)[k * hop * width : (k + 1) * hop * width],
            gains[k],
            gains[k + 1] - gains[k],
        )
        for i in range(len(values)):
            values[i] *= gain + rise * ramp[i]


@kernel
def _find_impulses(parts: Array, stride: int, ratio: float) -> Array:
    """The places of the impulses among all samples but the first and the last NEIGHBOURS·stride, counted from there.

    A power is over `ratio` times a median if it is over that many times most of the powers, which needs no sorting.
    Few samples need even that: pair the neighbours up, and the least of the pairs' larger powers is at most the median.
    """
    values, width, reach = parts.reshape(-1), parts.shape[1], NEIGHBOURS * stride
    power = np.empty(len(parts))
    for i in range(len(power) if width == 1 else 0):
        power[i] = np.float64(values[i]) ** 2
    for i in range(len(power) if width == 2 else 0):
        power[i] = np.float64(values[2 * i]) ** 2 + np.float64(values[2 * i + 1]) ** 2
    bound, spare, ahead = np.empty(len(power)), np.empty(len(power)), power[stride:]
    for i in range(len(ahead)):
        bound[i] = max(power[i], ahead[i])
    shift = 2 * stride
    while shift < reach:
        ahead = bound[shift : len(bound) - shift + stride]
        for i in range(len(ahead)):
            spare[i] = min(bound[i], ahead[i])
        bound, spare, shift = spare, bound, 2 * shift
    middle, after = power[reach:-reach], bound[reach + stride :]
    places, found = np.empty(len(middle), np.int64), 0
    for i in range(len(middle)):
        if middle[i] > ratio * max(bound[i], after[i]):
            earlier = later = 0
            for k in range(NEIGHBOURS):
                earlier += ratio * power[i + k * stride] >= middle[i]
                later += ratio * power[i + reach + (k + 1) * stride] >= middle[i]
            if 2 * max(earlier, later) < NEIGHBOURS:
                places[found] = i
                found += 1
    return places[:found]
