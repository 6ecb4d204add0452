"""The statistics of a complex stream: a covariance for each carrier, in which impulses have no say."""

from __future__ import annotations

import copy
import math
from typing import Self

import numpy as np

from ..checks import Array
from ..scatter import Mender, distances
from .bins import Bins, live_sensors
from .history import History

_LONGEST_BATCH = 4096
_MOST_STRETCHES = 48
_SAME_CARRIER = 1e-3  # Carriers this close share a covariance, which bounds their number.


class Sums(dict[int, tuple[float, Array, Array]]):
    """For each carrier: its waves a metre; Σxxᴴ and the same of the phases; and for both Σw and Σw² of the weights."""

    def __add__(self, other: Sums) -> Sums:
        both = Sums(other | self)
        for key in self.keys() & other.keys():
            both[key] = (self[key][0], self[key][1] + other[key][1], self[key][2] + other[key][2])
        return both

    def bins(self, phases: bool = False) -> Bins:
        waves, products, weights = (np.array([parts[n] for parts in self.values()]) for n in range(3))
        sensors = live_sensors(np.einsum("kmm->m", products[:, 0]).real) if len(self) else np.zeros(0, int)
        if not len(sensors):
            return Bins(sensors, *np.zeros((4, 0)))
        R, (total, squares) = products[:, int(phases)][:, sensors][:, :, sensors], weights[:, int(phases)].T
        # Unequal levels are left as they are, since they may be the standing waves of several paths.
        power = np.einsum("kmm->k", R).real / len(sensors)
        heard = power > 1e-280
        snapshots = total[heard] ** 2 / squares[heard]
        R = R[heard] / power[heard, None, None]
        if not phases:
            R = np.array([_with_even_noise(*pair) for pair in zip(R, snapshots, strict=True)])
        return Bins(sensors, R, waves[heard], power[heard], snapshots)


class Narrowband:
    """Gathers snapshots. `add` only rebinds attributes, so a shallow copy is independent."""

    def __init__(self, sensors: int, wavelength: float) -> None:
        self.wave, self.shortest = 1 / wavelength, max(64, 4 * sensors)
        self.forget()
        self._mender, self._held, self._done = Mender(sensors, True), np.zeros((0, sensors), complex), 0

    def retuned(self, wavelength: float, memory: float | None) -> Self:
        fresh = self.finished(memory)
        fresh.wave, fresh._mender = 1 / wavelength, Mender(self._held.shape[1], True)
        return fresh

    def forget(self) -> None:
        self.history: History[Sums] = History(self.shortest, _MOST_STRETCHES)

    def add(self, x: Array, memory: float | None) -> None:
        samples = np.concatenate([self._held, x])
        while len(samples) >= (n := self._batch(memory)):
            self._gather(samples[:n], memory)
            samples = samples[n:]
        self._held = samples.copy()

    def finished(self, memory: float | None) -> Self:
        """A copy that has taken in the samples that are still held."""
        done = copy.copy(self)
        if len(self._held):
            done._gather(self._held, memory)
            done._held = self._held[:0]
        return done

    def bins(self, phases: bool = False) -> Bins:
        return (self.history.total() or Sums()).bins(phases)

    def _batch(self, memory: float | None) -> int:
        length = self.history.length if memory is None else max(self.shortest, math.ceil(memory / 4))
        return math.ceil(length / math.ceil(length / _LONGEST_BATCH))

    def _gather(self, raw: Array, memory: float | None) -> None:
        x, self._mender = raw.astype(complex), copy.copy(self._mender)
        with np.errstate(all="ignore"):
            phases, loudness = np.nan_to_num(x / np.abs(x), posinf=0, neginf=0), np.median(np.abs(x), axis=1)
        self._mender.learn(x, min(memory or 1024, 1024))
        self._mender.mend(x)
        far = distances(x, np.eye(x.shape[1]) if self._mender.precision is None else self._mender.precision)
        kept = np.where(far > 0, _without_impulses(far) / np.maximum(far, 1e-300), 0)
        # Phases count by loudness, so that pauses have little say.
        weights = np.array([kept, np.nan_to_num(loudness, posinf=0) * np.sqrt(kept)])
        products = np.array([(part.T * w) @ part.conj() for part, w in zip((x, phases), weights, strict=True)])
        key = round(math.log(self.wave) / _SAME_CARRIER)
        sums = Sums({key: (self.wave, products, np.column_stack([weights.sum(axis=1), (weights**2).sum(axis=1)]))})
        self.history = self.history.plus(self._done, self._done + len(x), sums, memory)
        self._done += len(x)


def rank(values: Array, snapshots: float) -> int:
    """How many of these rising eigenvalues stand out from the noise, whose own spread out when snapshots are few."""
    scatter = min(math.sqrt(len(values) / snapshots), 0.7)
    floor = max(max(2, 1.2 * ((1 + scatter) / (1 - scatter)) ** 2) * values[0], 1e-9 * values[-1])
    return min(int((values > floor).sum()), len(values) - 1)


def powers(bins: Bins, steering: list[Array]) -> Array:
    """The powers of the sources with these steering vectors at each carrier, by least squares."""
    total = np.full(steering[0].shape[1], 1e-30 * bins.weights.sum())
    for R, weight, a in zip(bins.R, bins.weights, steering, strict=True):
        separate, signal = np.linalg.pinv(a, 1e-2), R - np.linalg.eigvalsh(R)[0] * np.eye(len(R))
        total += weight * np.maximum(np.einsum("im,mn,in->i", separate, signal, separate.conj()).real, 0)
    return total


def _with_even_noise(R: Array, snapshots: float) -> Array:
    """R with the same noise on each sensor, if that leaves fewer sources: real receivers differ in their noise.

    It is a factor analysis, by principal axes.
    """
    values = np.linalg.eigvalsh(R)
    for sources in range(1, min(rank(values, snapshots), math.ceil(len(R) - math.sqrt(len(R))), 8)):
        if values[-sources - 1] > 100 * values[0]:
            continue
        noise = np.full(len(R), values[:-sources].mean())
        for _ in range(12):
            rest, vectors = (part[..., :-sources] for part in np.linalg.eigh(R - np.diag(noise)))
            # A least-squares step on the diagonal, within the subspace that the sources leave.
            overlap = np.abs(vectors @ vectors.conj().T) ** 2
            step = np.linalg.solve(overlap + 1e-3 * np.eye(len(R)), np.abs(vectors) ** 2 @ rest)
            noise = np.maximum(noise + step, values[0] / 4)
            if np.abs(step).max() < 0.01 * noise.mean():
                break
        even = R + np.diag(noise.mean() - noise)
        if (evened := np.linalg.eigvalsh(even))[0] > 0 and rank(evened, snapshots) <= sources:
            return even
    return R


def _without_impulses(sizes: Array) -> Array:
    """The sizes of successive snapshots, with those cut down that tower over the 64 around them."""
    runs = np.pad(sizes, (0, -len(sizes) % 64), "symmetric").reshape(-1, 64)
    ceiling = 6 * np.partition(runs, 47, axis=1)[:, 47:48]
    return np.minimum(runs, np.where(ceiling > 0, ceiling, np.inf)).ravel()[: len(sizes)]
