"""The points of PSK and QAM modulations, and the bits that they carry."""

from __future__ import annotations

import math
import re

import numpy as np
from numpy.typing import ArrayLike

from .checks import Array, frozen, vector
from .jit import kernel

_NAMES = ("bpsk", "qpsk", "8psk", "16psk", "32psk", "16qam", "32qam", "64qam", "128qam", "256qam", "1024qam")


def constellation(modulation: str | ArrayLike) -> Array:
    """A named modulation's points with unit mean power, or the caller's own points as they are."""
    if not isinstance(modulation, str):
        return vector("modulation", modulation)
    name = re.sub(r"^(psk|qam)(\d+)$", r"\2\1", re.sub(r"[-_\s]", "", modulation).lower())
    name = {"2psk": "bpsk", "4psk": "qpsk", "4qam": "qpsk"}.get(name, name)
    if name not in _NAMES:
        raise ValueError(f"unknown modulation {modulation!r}; choose from {', '.join(_NAMES)}, or give the points")
    if name == "bpsk":
        return frozen(np.array([1.0, -1.0]))
    order = 4 if name == "qpsk" else int(name[:-3])
    points = _grid(order) if "q" in name else np.exp(2j * np.pi * np.arange(order) / order)
    return frozen(points / np.sqrt(np.mean(np.abs(points) ** 2)))


def psk_points(modulation: str) -> Array:
    """The points of a modulation whose carrier the M-th power recovers."""
    points = constellation(modulation) if isinstance(modulation, str) else np.zeros(0)
    if not 0 < len(points) <= 16 or np.ptp(np.abs(points)) > 1e-9:
        raise ValueError(f"the modulation must be bpsk, qpsk, 8psk or 16psk, not {modulation!r:.60}")
    return points


def symmetry(points: Array) -> int:
    """How many turns map these points on to themselves: a receiver cannot tell them apart."""
    for order in (32, 16, 8, 4, 2):
        turned = points * np.exp(2j * np.pi / order)
        if np.allclose(points[nearest(turned, points)], turned, rtol=0, atol=1e-6 * np.abs(points).max()):
            return order
    return 1


def by_label(modulation: str | ArrayLike, differential: bool = False) -> Array:
    """The points in the order of their bit labels. A caller's own points are in that order already.

    The leading bits are the Gray code of the sector, counted anticlockwise from the real axis: a point of PSK, or a
    quadrant of QAM. The rest are the Gray code of a path that snakes through the quadrant. Quadrants mirror each other,
    so that neighbours differ by one bit; for differential coding they are turned copies instead.
    """
    points = constellation(modulation).astype(complex)
    if not isinstance(modulation, str):
        if differential:
            raise ValueError("differential coding needs a named modulation, not points of your own")
        if len(points) < 2 or len(points).bit_count() > 1:
            raise ValueError(f"to carry bits, the number of points must be 2, 4, 8, ..., not {len(points)}")
        return points
    if symmetry(points) == len(points):
        sectors = points[np.argsort((np.angle(points) + 1e-9) % (2 * np.pi)), None]
    else:
        first = points[(points.real > 0) & (points.imag > 0)]
        columns = np.unique(first.real, return_inverse=True)[1]
        first = first[np.lexsort((first.imag * (-1) ** columns, columns))]
        second = 1j * first if differential else -first.conj()
        sectors = np.array([first, second, -first, -second])
    table = np.empty_like(sectors)
    table[np.ix_(*(gray(np.arange(size)) for size in sectors.shape))] = sectors
    return table.ravel()


def gray(numbers: Array) -> Array:
    """The reflected binary code, in which neighbours differ by one bit."""
    return numbers ^ (numbers >> 1)


def nearest(x: Array, points: Array) -> Array:
    """The index of the point nearest to each value."""
    halves = np.abs(points) ** 2 / 2
    if np.ptp(halves) < 1e-12 * halves.max():  # PSK is decided by angle alone, however weak the values are.
        halves[:] = 0
    return _nearest(np.array(x, complex), np.array(points, complex), halves)


@kernel
def _nearest(x: Array, points: Array, halves: Array) -> Array:
    found = np.zeros(len(x), np.int64)
    for k in range(len(x)):
        best = -np.inf
        for i in range(len(points)):
            closeness = x[k].real * points[i].real + x[k].imag * points[i].imag - halves[i]
            if closeness > best:
                best, found[k] = closeness, i
    return found


def _grid(order: int) -> Array:
    """A square; or, where the order is not one, a larger square with its corners cut off."""
    side = math.isqrt(order)
    corner = 0 if side * side == order else math.isqrt(order // 32)
    side = 6 * corner or side
    levels = np.arange(1 - side, side, 2)
    points = (levels[:, None] + 1j * levels).ravel()
    return points[np.minimum(np.abs(points.real), np.abs(points.imag)) < side - 2 * corner]
