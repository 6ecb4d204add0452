"""The covariance of snapshots that impulses strike, and the repair of the struck entries from it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .checks import Array
from .jit import kernel

_LOADING = 1e-9  # Of the mean power. Snapshots with no noise have a singular covariance.
_GAUSSIAN_RATE = 1e-3  # Of errors that look like mild strikes, which Gaussian noise stays below.
_SETTLED = 0.05  # The change of the distances, as a logarithm, at which an iteration stops.


class Mender:
    """Learns the covariance of a stream of snapshots, and repairs them. A shallow copy is independent.

    Attributes:
        precision: R⁻¹, scaled so that the median prediction error is that of Gaussian noise; None at first.
    """

    def __init__(self, sensors: int, is_complex: bool) -> None:
        self.dtype: np.dtype[Any] = np.dtype(complex if is_complex else float)
        self.precision: Array | None = None
        self._shape, self._worth, self._mild = np.eye(sensors, dtype=self.dtype) / sensors, 0.0, 0.0
        # The median of a squared Gaussian error, and how much longer its tail is for real samples than for complex.
        self._median, self._tail = (math.log(2), 1.0) if is_complex else (0.455, 1.5)

    def learn(self, x: Array, memory: float) -> None:
        """Take snapshots in rows, while the past fades over `memory` of them."""
        with np.errstate(all="ignore"):
            power = (np.abs(x) ** 2).sum(axis=1)
        if not len(sound := x[np.isfinite(power) & (power > 1e-280)]):
            return
        fading = math.exp(-len(sound) / memory)
        self._shape = tyler(sound, self._shape, fading * self._worth)
        precision = precision_of(self._shape)
        errors = np.abs(sound @ precision.T) ** 2 / precision.diagonal().real
        far = distances(sound, precision)
        scale = max(np.median(errors) / self._median, 1e-6 * np.median(far))
        worst = errors.max(axis=1) / (scale * self._tail)
        alone = far - errors.max(axis=1) < 1.5 * np.median(far)  # A faint wave raises the other errors too.
        self._mild = fading * self._mild + np.count_nonzero(alone & (worst > 9) & (worst < 30)) / x.shape[1]
        self._worth = fading * self._worth + len(sound)
        self.precision = precision / scale

    def mend(self, x: Array, threshold: float | None = None) -> Array:
        """Repair x in place, and return the numbers of struck and of missing entries."""
        counts, precision = np.zeros(2, np.int64), self.precision
        if precision is None:
            precision, threshold = self._shape, math.inf
        if threshold is None:  # Where mild strikes are common, many more hide just above the noise.
            rate = max((self._mild - 0.5) / self._worth - _GAUSSIAN_RATE, 1e-12)
            threshold = math.sqrt(np.clip(-math.log(rate) - 3, 1.7, 16))
        _mend(x, precision, self._tail * threshold**2, counts)
        return counts


def precision_of(R: Array) -> Array:
    """R⁻¹, also where R is singular."""
    inverse = np.linalg.inv(R + (_LOADING * R.trace().real / len(R) or 1.0) * np.eye(len(R)))
    return (inverse + inverse.conj().T) / 2


def distances(x: Array, precision: Array) -> Array:
    """xᴴR⁻¹x for each row of x."""
    return np.maximum(np.einsum("nm,nm->n", x @ precision.T, x.conj()).real, 0)


def tyler(x: Array, past: Array, worth: float) -> Array:
    """Tyler's scatter matrix: the shape of E[xxᴴ] with a trace of 1, which needs no finite variance.

    R ∝ Σ xxᴴ / xᴴR⁻¹x

    Args:
        x: finite snapshots in rows, none of them zero.
        past, worth: an earlier result, and the number of snapshots that it counts for.
    """
    R, before = past, None
    for _ in range(40):
        far = np.maximum(distances(x, precision_of(R)), 1e-300)
        if before is not None and np.log(far / before).std() < _SETTLED:
            break
        # With fewer snapshots than sensors the equation has no solution, so the newest R stands in for the lack.
        R = worth * past + max(2 * len(R) - len(x) - worth, 0) * R + len(R) * (x.T / far) @ x.conj()
        R, before = R / R.trace().real, far
    return R


@kernel
def _mend(x: Array, precision: Array, limit: float, counts: Array) -> None:
    """Replace struck and missing entries of x by their expected value given the rest, and count both in `counts`.

    Entries are set aside one at a time, the worst first, and the likeliest number of them is kept. A snapshot that
    is unusual as a whole, as at a wave's onset, is explained more cheaply by a larger scale, and stays as it is.
    """
    M = x.shape[1]
    Q, z, u = np.empty_like(precision), np.empty(M, x.dtype), np.empty(M, x.dtype)
    zero = np.zeros(1, x.dtype)[0]
    known, aside = np.empty(M, np.bool_), np.empty(M, np.bool_)
    for row in x:
        missing = 0
        for m in range(M):
            known[m], aside[m] = math.isfinite(row[m].real + row[m].imag), False
            z[m] = row[m] if known[m] else 0
            missing += not known[m]
            for n in range(M):
                Q[m, n] = precision[m, n]
        spent, least, struck = 0.0, math.inf, 0
        for taken in range(missing + (M - missing) // 2 + 1):
            worst, size, energy = -1, 0.0, 0.0
            for m in range(M):
                total = zero
                for n in range(M):
                    total += precision[m, n] * z[n]
                u[m] = total
                energy += z[m].real * total.real + z[m].imag * total.imag
                if not aside[m]:
                    residual = (total.real**2 + total.imag**2) / Q[m, m].real if known[m] else math.inf
                    if residual > size:
                        worst, size = m, residual
            if taken >= missing:
                left = M - taken
                scaled = left + left * math.log(max(energy / max(left, 1), 1.0)) + limit
                cost = spent + min(energy, scaled)
                if cost < least:
                    least, struck = cost, taken - missing
                    for m in range(M):
                        row[m] = z[m]
                if size <= limit:
                    break
                spent += limit + 1.5 * math.log(size / limit)  # The tail of alpha-stable noise near α = 1.
            _set_aside(worst, u[worst], Q, z, aside)
        counts[0] += struck
        counts[1] += missing


@kernel
def _set_aside(k: int, pull: complex, Q: Array, z: Array, aside: Array) -> None:
    """Let z[k], and the entries set aside before, follow from the others: one step of Gauss-Jordan elimination on Q.

    Q starts as R⁻¹, and `pull` is (R⁻¹z)[k].
    """
    pivot = 1 / Q[k, k].real
    for n in range(len(z)):
        Q[k, n] *= pivot
    for m in range(len(z)):
        if m != k:
            factor = Q[m, k]
            if aside[m]:
                z[m] += factor * pull * pivot
            for n in range(len(z)):
                Q[m, n] -= factor * Q[k, n]
    z[k] -= pull * pivot
    aside[k] = True
