"""What an input shows of a system at each frequency, and how uncertain that leaves a least-squares response."""

from __future__ import annotations

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from .checks import Array

MOST_WEIGHTS = 512  # A longer response is taken to be as uncertain, for each tap, as one of this size.


class CrossSpectra:
    """Welch's average of Xₐ·X_b* over all pairs of channels, taken piece by piece. A missing sample counts as zero."""

    def __init__(self, size: int, channels: int) -> None:
        self.size, self._segments = size, 0
        self._window = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
        self._held = np.zeros((0, channels))
        self._sum = np.zeros((size, channels, channels), complex)

    def add(self, x: Array) -> None:
        line = np.concatenate([self._held, np.where(np.isfinite(x), x, 0).reshape(len(x), -1)])
        hop = max(self.size // 3, 1)  # At this spacing the windows weigh every sample alike.
        count = max((len(line) - self.size) // hop + 1, 0)
        if count:
            spectra = scipy.fft.fft(sliding_window_view(line, self.size, axis=0)[::hop] * self._window).transpose(
                2, 1, 0
            )
            self._sum += spectra @ spectra.conj().transpose(0, 2, 1)
        self._held, self._segments = line[count * hop :], self._segments + count

    @property
    def density(self) -> Array:
        """Shaped (frequency, channel, channel), in the FFT's order. Its mean over frequency is the covariance."""
        return self._sum / (max(self._segments, 1) * np.sum(self._window**2))


def seen_level(density: Array, taps: int, frequencies: Array) -> Array:
    """For each channel, its power at these frequencies over its mean, as a filter of this length resolves it.

    What the other channels predict of it does not count, since it cannot show which of them the output follows.
    """
    taps, channels = _manageable(density, taps), density.shape[1]
    inverse = _inverse(_covariance(density, taps))
    power = density.mean(axis=0).diagonal().real[:, None]
    level = taps / _along(inverse, np.eye(channels), frequencies)
    return np.divide(level, power, out=np.zeros_like(level), where=power > 0)


def response_variance(density: Array, noise: Array, taps: int, samples: int, sums: Array, frequencies: Array) -> Array:
    """The variance of a least-squares frequency response, for noise of this density that is independent of the input.

    Args:
        sums: each row adds the channels' responses up to one of the responses that are wanted.
        frequencies: in cycles a sample.
    """
    fewer = _manageable(density, taps)
    inverse = _inverse(_covariance(density, fewer))
    covariance = inverse @ _covariance(density * noise[:, None, None], fewer) @ inverse
    return _along(covariance, sums, frequencies) * taps / (fewer * samples)


def _manageable(density: Array, taps: int) -> int:
    return max(min(taps, MOST_WEIGHTS // density.shape[1], len(density) // 2), 1)


def _covariance(density: Array, taps: int) -> Array:
    """Of the regressor: the newest samples first, and the channels within a tap."""
    lags = np.arange(taps)
    return (
        scipy.fft.ifft(density, axis=0)[lags - lags[:, None]].transpose(0, 2, 1, 3).reshape(taps * density.shape[1], -1)
    )


def _inverse(matrix: Array) -> Array:
    return np.linalg.inv(matrix + np.diag(1e-11 * matrix.diagonal().real + 1e-150))


def _along(matrix: Array, sums: Array, frequencies: Array) -> Array:
    """sᴴ·matrix·s, where s holds a tone's phase at each tap times a row of `sums`."""
    taps = len(matrix) // sums.shape[1]
    blocks = matrix.reshape(taps, sums.shape[1], taps, sums.shape[1])
    tones = np.exp(-2j * np.pi * np.outer(np.arange(taps), frequencies))
    forms = [np.sum(tones.conj() * (np.einsum("a,iajb,b->ij", s.conj(), blocks, s) @ tones), axis=0) for s in sums]
    return np.maximum(np.real(forms), 1e-300)
