"""Uniform random numbers turned into other shapes.

Each value uses a fixed count of uniform numbers, so a stream is the same however it is cut into frames, and the same
in single and double precision.
"""

from __future__ import annotations

import functools
import math
from statistics import NormalDist

import numpy as np

from .checks import Array
from .jit import bare_kernel

# Generator.random gives multiples of 2⁻⁵³ in [0, 1). Less this, they are symmetric about 0 and never reach ±1/2.
_MIDDLE = 0.5 - 2.0**-54
_OCTAVES = 53
_PIECE_BITS = 6
_FRACTION_BITS = 52 - _PIECE_BITS
_FIRST_PIECE = (1023 - 54) << _PIECE_BITS


def centred(u: Array) -> Array:
    """Uniform on the open interval (−1/2, 1/2)."""
    return u - _MIDDLE


def exponential(u: Array) -> Array:
    """Exponential with mean 1, and never zero."""
    return -np.log(np.maximum(u, 2.0**-54))


def normal(u: Array, std: float = 1.0) -> Array:
    """Gaussian, by the inverse of its distribution function. A contiguous `u` is overwritten."""
    u = np.ascontiguousarray(u)
    _invert(u.reshape(-1), _quantile_table(), std)
    return u


def circular_normal(u: Array, std: float = 1.0) -> Array:
    """Circular complex Gaussian with E|v|² = std², from the two columns of `u`."""
    return normal(u, std * math.sqrt(0.5)).view(complex)[:, 0]


def ring(radius: Array | float, u: Array) -> Array:
    """Complex values of the given magnitudes and a uniform phase."""
    out, phase = np.empty(len(u), complex), 2 * np.pi * u
    out.real, out.imag = radius * np.cos(phase), radius * np.sin(phase)
    return out


@functools.cache
def _quantile_table() -> Array:
    """Cubic Hermite pieces of the quantile over tail probabilities 2⁻⁵⁴ to 1/2, 64 to an octave; good to 1e-9."""
    pieces = np.arange((_OCTAVES << _PIECE_BITS) + 1, dtype=np.int64) + _FIRST_PIECE
    tail = (pieces << _FRACTION_BITS).view(float)
    x = np.array(list(map(NormalDist().inv_cdf, tail.tolist())))
    slope = math.sqrt(2 * math.pi) * np.exp(x * x / 2)
    rise, first, last = np.diff(x), slope[:-1] * np.diff(tail), slope[1:] * np.diff(tail)
    return np.column_stack([x[:-1], first, 3 * rise - 2 * first - last, first + last - 2 * rise]).ravel()


@bare_kernel
def _invert(u: Array, table: Array, std: float) -> None:
    """Unlike a ziggurat it has no branch to mispredict: the leading bits of the tail probability are the index."""
    for i in range(len(u)):
        side = u[i] - _MIDDLE
        bits = np.float64(0.5 - abs(side)).view(np.int64)
        at = 4 * ((bits >> _FRACTION_BITS) - _FIRST_PIECE)
        t = (bits & ((1 << _FRACTION_BITS) - 1)) * 2.0**-_FRACTION_BITS
        # Unsigned indices spare the test for a negative one.
        x = table[np.uint64(at + 2)] + t * table[np.uint64(at + 3)]
        x = table[np.uint64(at)] + t * (table[np.uint64(at + 1)] + t * x)
        u[i] = std * math.copysign(x, side)
