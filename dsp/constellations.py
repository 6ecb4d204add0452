"""The points of PSK and QAM modulations."""

from __future__ import annotations

import math
import re

import numpy as np
from numpy.typing import ArrayLike

from .checks import Array, frozen, vector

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


def _grid(order: int) -> Array:
    """A square; or, where the order is not one, a larger square with its corners cut off."""
    side = math.isqrt(order)
    corner = 0 if side * side == order else math.isqrt(order // 32)
    side = 6 * corner or side
    levels = np.arange(1 - side, side, 2)
    points = (levels[:, None] + 1j * levels).ravel()
    return points[np.minimum(np.abs(points.real), np.abs(points.imag)) < side - 2 * corner]
