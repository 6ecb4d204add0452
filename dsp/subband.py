"""A minimum-power beamformer in each frequency bin, with correntropy weighting and a bound on its norm."""

from __future__ import annotations

import math

import numpy as np

from .checks import Array
from .jit import kernel

FAULTY_DB = 12.0  # A sensor this far from the others' level is broken, not just uncalibrated.
_LEAST_LOADING = 1e-6  # Of the mean power; it only keeps the Cholesky factor sound.


class Subbands:
    """The statistics and the weights of every bin. Spectra have the shape (frames, bins, sensors)."""

    def __init__(self, frequencies: Array, sensors: int) -> None:
        bins, distances = len(frequencies), np.abs(frequencies)
        # A converter's offset is no measure of its sensor's gain, and the window spreads it over the next bin too.
        self._telling = distances > (np.unique(distances)[:2].max() if bins > 8 else -1)
        self.covariance = np.zeros((bins, sensors, sensors), complex)  # Only the lower triangle is kept.
        self.weights = np.zeros((bins, sensors), complex)
        self.gains = np.ones(sensors)
        self._output = np.zeros((bins, 2))  # The running sums of |y|² and of 1.
        self._loading = np.zeros(bins)

    def learn(self, spectra: Array, forgetting: float) -> int:
        """Add spectra to the covariance, and return how many had to be left out as not finite."""
        return int(_learn(spectra, self.weights, forgetting, self.covariance, self._output))

    def measure_gains(self, balance: bool) -> None:
        """Set `gains` from the sensors' levels, which distant sources make equal; a faulty sensor gets 0."""
        power = np.einsum("kmm->km", self.covariance).real[self._telling]
        typical = np.sort(power, axis=1)[:, power.shape[1] // 2]
        if heard := typical.sum():
            # Bins count by what the typical sensor hears, so that wind or hum on one sensor does not set its gain.
            ratios = np.clip(power / np.maximum(typical, 1e-300)[:, None], 1e-2, 1e2)
            levels = 10 * (typical / heard) @ np.log10(ratios)
            sound = np.abs(levels) < FAULTY_DB
            gains = sound * (10 ** (levels / 20) if balance else 1.0)
            self.gains = gains / gains[sound].mean() if sound.any() else np.ones(len(gains))

    def solve(self, steering: Array, freedom: Array, sizes: Array) -> None:
        """Minimise wᴴRw with wᴴa = 1 and ‖w − q‖ ≤ freedom·‖q‖, where a is `steering` times the sensors' `sizes`."""
        _solve(self.covariance, steering, self.gains * sizes, freedom, self._loading, self.weights)

    def combine(self, spectra: Array) -> Array:
        out = np.empty(spectra.shape[:2], spectra.dtype)
        _combine(spectra, self.weights, out)
        return out


@kernel
def _power(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@kernel
def _output(w: Array, spectra: Array, t: int, k: int) -> complex:
    y = 0j
    for m in range(w.shape[1]):
        y += w[k, m].conjugate() * spectra[t, k, m]
    return y


@kernel
def _combine(spectra: Array, w: Array, out: Array) -> None:
    for t in range(len(spectra)):
        for k in range(len(w)):
            out[t, k] = _output(w, spectra, t, k)


@kernel
def _learn(spectra: Array, w: Array, forgetting: float, R: Array, output: Array) -> int:
    """R ← λR + g(y)·xxᴴ, where the kernel's σ² is the running mean of |y|²."""
    skipped = 0
    for t in range(len(spectra)):
        spoilt = False
        for k in range(len(w)):
            power = _power(_output(w, spectra, t, k))
            if not math.isfinite(power):
                spoilt = True
            elif power > 0:  # Digital silence teaches nothing, and must not wipe out what is known.
                output[k, 0] = forgetting * output[k, 0] + power
                output[k, 1] = forgetting * output[k, 1] + 1
                weight = math.exp(-0.5 * power * output[k, 1] / output[k, 0])
                for i in range(w.shape[1]):
                    scaled = complex(weight * spectra[t, k, i].real, weight * spectra[t, k, i].imag)
                    for j in range(i + 1):
                        R[k, i, j] = forgetting * R[k, i, j] + scaled * spectra[t, k, j].conjugate()
        skipped += spoilt
    return skipped


@kernel
def _forward(L: Array, b: Array, out: Array) -> float:
    """Solve L·out = b and return ‖out‖². The diagonal of L holds reciprocals."""
    total = 0.0
    for i in range(len(b)):
        z = b[i]
        for j in range(i):
            z -= L[i, j] * out[j]
        out[i] = z * L[i, i].real
        total += _power(out[i])
    return total


@kernel
def _loaded_solve(G: Array, loading: float, b: Array, L: Array, v: Array) -> float:
    """Solve (G + loading·I)v = b by Cholesky, and return ‖v‖²."""
    M = len(b)
    for i in range(M):
        for j in range(i + 1):
            z = G[i, j]
            for n in range(j):
                z -= L[i, n] * L[j, n].conjugate()
            L[i, j] = 1 / math.sqrt(z.real + loading) if i == j else z * L[j, j].real
    _forward(L, b, v)
    total = 0.0
    for i in range(M - 1, -1, -1):
        z = v[i]
        for j in range(i + 1, M):
            z -= L[j, i].conjugate() * v[j]
        v[i] = z * L[i, i].real
        total += _power(v[i])
    return total


@kernel
def _solve(R: Array, steering: Array, gains: Array, freedom: Array, loadings: Array, w: Array) -> None:
    """w = q + v with (PRP + γI)v = −PRq. Newton's method on 1/‖v‖ finds the least loading γ that meets the bound."""
    bins, M = w.shape
    G, L = np.empty((M, M), np.complex128), np.empty((M, M), np.complex128)
    a, u = np.empty(M, np.complex128), np.empty(M, np.complex128)
    b, v = np.empty(M, np.complex128), np.empty(M, np.complex128)
    share = 0.0  # q = share·a
    for m in range(M):
        share += gains[m] ** 2
    share = 1 / share
    for k in range(bins):
        mean = 0.0
        for i in range(M):
            a[i] = steering[k, i] * gains[i]
            w[k, i] = share * a[i]
            mean += R[k, i, i].real / M if gains[i] else 0.0
        if not 1e-280 < mean < 1e280:
            continue
        scale, r = 1 / mean, 0.0
        for i in range(M):
            for j in range(i + 1):
                G[i, j] = R[k, i, j] * scale if gains[i] and gains[j] else 0
                G[j, i] = G[i, j].conjugate()
        for i in range(M):
            z = 0j
            for j in range(M):
                z += G[i, j] * w[k, j]
            u[i] = z
            r += (w[k, i].conjugate() * z).real
        for i in range(M):
            b[i] = r * a[i] - u[i]
            for j in range(i + 1):
                G[i, j] += b[i] * a[j].conjugate() - a[i] * u[j].conjugate()
        radius = freedom[k] * math.sqrt(share)
        loading, excess = max(loadings[k], _LEAST_LOADING), 0.0
        for _ in range(30):
            length = _loaded_solve(G, loading, b, L, v)
            excess = math.sqrt(length) / radius
            if excess <= 1 and (excess > 0.98 or loading == _LEAST_LOADING or length == 0):
                break
            loading = max(loading + length / _forward(L, v, u) * (excess / 0.99 - 1), _LEAST_LOADING)
        loadings[k] = loading
        shrink = 1 / max(excess, 1.0)
        for i in range(M):
            w[k, i] += shrink * v[i]
