"""Transforms and weights that serve real and complex signals alike. Time runs along the last axis."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
TINY = 1e-150  # Keeps 0/0 at 0, and can still be squared.
SIGMA = 3.0  # The usual width of the correntropy kernels, in units of the error's scale.


class Spectra:
    """The FFT pair for one kind of signal: one-sided for real, two-sided for complex."""

    def __init__(self, is_complex: bool) -> None:
        from scipy import fft

        self.is_complex = is_complex
        self.forward, self.inverse = (fft.fft, fft.ifft) if is_complex else (fft.rfft, fft.irfft)

    def frequencies(self, size: int) -> Array:
        """Radians a sample in each bin."""
        return 2 * np.pi * (np.fft.fftfreq(size) if self.is_complex else np.fft.rfftfreq(size))

    def analyse(self, x: Array, hop: int) -> Array:
        """Half-overlapping sine-windowed frames, shape (..., frames, bins). Frame t is centred on sample t·hop."""
        n = x.shape[-1]
        padded = np.zeros((*x.shape[:-1], (-(-n // hop) + 2) * hop), x.dtype)
        padded[..., hop : hop + n] = x
        frames = np.lib.stride_tricks.sliding_window_view(padded, 2 * hop, axis=-1)[..., ::hop, :]
        return self.forward(frames * sine_window(2 * hop).astype(x.real.dtype), norm="ortho", overwrite_x=True)

    def synthesise(self, cells: Array, hop: int, n: int) -> Array:
        """The inverse of `analyse`, and also its adjoint."""
        frames = self.inverse(cells, 2 * hop, norm="ortho")
        frames *= sine_window(2 * hop).astype(frames.real.dtype)
        return (frames[..., 1:, :hop] + frames[..., :-1, hop:]).reshape(*frames.shape[:-2], -1)[..., :n]

    def whiten(self, x: Array, hop: int) -> Array:
        """Give every moment and frequency an equal say, except those with next to nothing in them."""
        cells = self.analyse(x, hop)
        level = smooth(power(cells), 5)
        levels = np.sort(level.mean(axis=1))
        typical = levels[len(levels) * 9 // 10] or levels.mean()  # A few clicks do not move it.
        return self.synthesise(cells / np.sqrt(level + 1e-3 * typical + 1e-30), hop, len(x))

    def loudness(self, x: Array, hop: int) -> Array:
        """Each frame's level in dB, for x of about unit power.

        Half of it goes by the frame's power, which shows hum, and half cell by cell, which shows a faint tail.
        """
        cells = smooth(power(self.analyse(x, hop)), 3) + 1e-9
        return 5 * (np.log10(cells.mean(axis=-1)) + np.log10(cells).mean(axis=-1))


@functools.lru_cache(maxsize=16)
def sine_window(size: int) -> Array:
    return np.sin(np.pi * (np.arange(size) + 0.5) / size)


def power(x: Array) -> Array:
    return x.real**2 + x.imag**2 if x.dtype.kind == "c" else x**2


def click_kernel(error: Array, echo: Array, sigma: float) -> Array:
    """The correntropy weight of each sample in a block, from the powers of the error and of the estimated echo.

    The kernel is wider where the echo is loud, as a wrong path errs most there.
    """
    rank = error.shape[-1] * 3 // 4
    usual = np.partition(error, rank)[..., rank, None]
    return np.exp(error / (-4 * sigma**2 * (usual + echo + TINY)))


def smooth(values: Array, width: int, axis: int = -1) -> Array:
    """A moving mean, summed directly: a running sum would bury quiet cells in the rounding of loud ones."""
    from scipy.ndimage import correlate1d

    return correlate1d(values, np.full(width, 1 / width), axis=axis)
