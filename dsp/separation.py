"""Separating talkers in a room, where a plane wave is only a rough guess at each.

Independent vector analysis, started from beams at the talkers' directions, finds a filter for each whose output has
the most pauses. Those outputs then say which talker owns each point of the spectrogram, and a Wiener filter on all
sensors gives each talker with its own reverberation.
"""

from __future__ import annotations

import numpy as np

from .checks import Array
from .jit import kernel

_ROUNDS = 8
_BAND = 16  # Bins that share an envelope.
_NEIGHBOURS = 7  # Bands over which an envelope is averaged.
_WHOLE = 0.2  # The part of an envelope that comes from all bands, which keeps a talker in one output.
_QUIETEST = 1e-3  # Of an envelope's mean.
_START_LOADING = 0.03
_REVERBERANT = 0.1  # The share of a bin, unexplained, from which the last mask has its full effect.
_AIM = 0.02  # How hard a filter is kept from the other talkers' directions.


class Separation:
    """Separates one stretch of spectra after another, and remembers the earlier ones for talkers who fall silent.

    Args:
        steering: (bins, sensors, talkers). Each talker comes out as a delay-and-sum beam along it would hear it.

    Attributes:
        weights: the newest Wiener filters, shaped as `steering`.
    """

    def __init__(self, steering: Array) -> None:
        self._a = steering.astype(complex)
        self._beams = self._a / (np.abs(self._a) ** 2).sum(axis=1, keepdims=True)
        self.weights = self._beams
        self._filters: Array | None = None
        # Sums over the past of xxᴴ, of the same weighted for each talker, and of x times each talker's estimate.
        self._past: tuple[Array | float, Array | float, Array | float] = (0.0, 0.0, 0.0)
        self._frames, self._scale = 0.0, 0.0

    def separate(self, spectra: Array, fading: float) -> Array:
        """From (frames, bins, sensors) to (frames, bins, talkers). The past counts `fading` times as much."""
        frames, bins, _ = spectra.shape
        talkers, parts = self._a.shape[2], np.ascontiguousarray(spectra).view(spectra.real.dtype)
        if not np.isfinite(parts.sum()):
            parts = np.nan_to_num(parts, posinf=0, neginf=0)
        if not (peak := float(max(parts.max(), -parts.min()))):
            return np.zeros((frames, bins, talkers), spectra.dtype)
        # Single precision is twice as fast, and holds any unit once the spectra are scaled to their peak.
        before, self._scale = self._scale, max(peak, self._scale / 2)
        # The kernels take (bins, channels, 2, frames), with the real and imaginary parts apart so that they vectorise.
        x = np.empty((parts[0].size, frames), np.float32)
        for start in range(0, len(x), 256):  # In pieces that fit the cache.
            x[start : start + 256] = (parts.reshape(frames, -1)[:, start : start + 256] / self._scale).T
        x = x.reshape(bins, -1, 2, frames)
        R, weighted, wanted = (fading * (before / self._scale) ** 2 * part for part in self._past)
        R = R + _covariances(x, np.ones((-(-bins // _BAND), 1, frames), np.float32))[0]
        self._frames = fading * self._frames + frames
        loaded = _loaded(R, 1e-5)
        W = self._first_filters(R) if self._filters is None else self._filters
        for _ in range(_ROUNDS):
            V = weighted + _covariances(x, self._inverse_envelopes(x, W, loaded))
            W = self._improved(W, V, loaded)

        mixing = _mixing(W, loaded)
        # What the talkers' waves leave of a bin is reverberation. Where there is little, the filters need no help.
        left = 1 - _mean_diagonal(mixing @ _adjoint(loaded @ W)) / _mean_diagonal(loaded)
        echoes = np.clip(left / _REVERBERANT, 0, 1).astype(np.float32)
        heard = _adjoint(self._beams) @ mixing  # Each output in each talker's beam.
        own = _outputs(x, W * np.einsum("kii->ki", heard).conj()[:, None])
        rest = _outputs(x, self._beams - W @ _adjoint(heard))
        masks = _shares(_power(_outputs(x, W * np.linalg.norm(mixing, axis=1, keepdims=True))) ** 2)[:, :, None]
        owned = own + masks * rest
        wanted = wanted + _complex(x) @ _complex(owned).conj().transpose(0, 2, 1)
        self.weights, self._filters, self._past = np.linalg.solve(loaded, wanted), W, (R, V, wanted)
        y = _outputs(x, self.weights)
        y *= (1 + echoes * (np.sqrt(_shares(_power(y))) - 1))[:, :, None]
        return _complex(y).transpose(2, 0, 1).astype(spectra.dtype) * self._scale

    def _first_filters(self, R: Array) -> Array:
        """Minimum-power beams, each with nulls on the other talkers as far as the array resolves them."""
        solved = np.linalg.solve(_loaded(R, _START_LOADING), self._a)
        return solved @ np.linalg.inv(_loaded(_adjoint(self._a) @ solved, 0.02))

    def _inverse_envelopes(self, x: Array, W: Array, R: Array) -> Array:
        """1 / each talker's power against its mean, as (bands, talkers, frames)."""
        from scipy.ndimage import uniform_filter1d

        means = np.einsum("kmi,kmi->ki", W.conj(), R @ W).real / self._frames
        bands = _band_powers(x, (W / np.sqrt(means)[:, None]).astype(np.complex64))
        # Loud bands say more of the whole, but must not say all.
        say = np.add.reduceat(np.sqrt(R.trace(axis1=1, axis2=2).real), range(0, len(R), _BAND))
        whole = np.einsum("b,bit->it", say / say.sum(), bands)
        local = np.maximum(uniform_filter1d(bands, _NEIGHBOURS, axis=0), 0)
        return (1 / (_WHOLE * whole + (1 - _WHOLE) * local + _QUIETEST)).astype(np.float32)

    def _improved(self, W: Array, V: Array, R: Array) -> Array:
        """Each filter becomes the minimum-power beam, with its talker's pauses stressed, on the talker's true wave."""
        W = W.copy()
        for i, own in enumerate(V):
            others = np.delete(self._a, i, axis=2)
            penalty = _AIM * _mean_diagonal(own) * (others @ _adjoint(others))
            w = np.linalg.solve(_loaded(own, 1e-5) + penalty, _mixing(W, R)[:, :, i : i + 1])
            W[:, :, i : i + 1] = w / np.linalg.norm(w, axis=1, keepdims=True)
        return W


def _mixing(W: Array, R: Array) -> Array:
    """How each output appears on the sensors, by least squares."""
    heard = R @ W
    return heard @ np.linalg.inv(_loaded(_adjoint(W) @ heard, 1e-9))


def _mean_diagonal(R: Array) -> Array:
    return np.einsum("kmm->k", R).real[:, None, None] / R.shape[1]


def _loaded(R: Array, loading: float) -> Array:
    return R + (loading * _mean_diagonal(R) + 1e-30) * np.eye(R.shape[1])


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().transpose(0, 2, 1)


def _complex(planes: Array) -> Array:
    out = np.empty(planes[:, :, 0].shape, np.complex64)
    out.real, out.imag = planes[:, :, 0], planes[:, :, 1]
    return out


def _power(planes: Array) -> Array:
    return planes[:, :, 0] ** 2 + planes[:, :, 1] ** 2


def _shares(powers: Array) -> Array:
    return powers / (powers.sum(axis=1, keepdims=True) + np.float32(1e-37))


def _outputs(x: Array, W: Array) -> Array:
    out = np.empty((len(x), W.shape[2], *x.shape[2:]), np.float32)
    _filter(x, W.astype(np.complex64, order="C"), out)
    return out


def _band_powers(x: Array, W: Array) -> Array:
    starts = np.arange(0, len(x), _BAND)
    return np.array([_power(_outputs(x[k : k + _BAND], W[k : k + _BAND])).mean(axis=0) for k in starts])


def _covariances(x: Array, weights: Array) -> Array:
    """Σ weight·xxᴴ as (talkers, bins, sensors, sensors), for weights (bands, talkers, frames)."""
    out = np.empty((weights.shape[1], len(x), x.shape[1], x.shape[1]), complex)
    _correlate(x, weights, out)
    return out


@kernel
def _filter(x: Array, W: Array, out: Array) -> None:
    for k in range(len(x)):
        for i in range(W.shape[2]):
            re, im = out[k, i, 0], out[k, i, 1]
            for t in range(len(re)):
                re[t], im[t] = 0, 0
            for m in range(W.shape[1]):
                p, q, a, b = W[k, m, i].real, W[k, m, i].imag, x[k, m, 0], x[k, m, 1]
                for t in range(len(re)):
                    re[t] += p * a[t] + q * b[t]
                    im[t] += p * b[t] - q * a[t]


@kernel
def _correlate(x: Array, weights: Array, out: Array) -> None:
    for k in range(len(x)):
        for i in range(len(out)):
            w = weights[k // _BAND, i]
            for m in range(x.shape[1]):
                for n in range(m + 1):
                    a, b, c, d = x[k, m, 0], x[k, m, 1], x[k, n, 0], x[k, n, 1]
                    re = im = np.float32(0)
                    for t in range(len(w)):
                        re += w[t] * (a[t] * c[t] + b[t] * d[t])
                        im += w[t] * (b[t] * c[t] - a[t] * d[t])
                    out[i, k, m, n], out[i, k, n, m] = complex(re, im), complex(re, -im)
