"""What a filter's rule calls in place of three library functions.

The next sample waits for exp, and the C library's takes twice as long as a table. Numba's dot products refuse a real
vector beside a complex one.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from ..adaptive.vectors import pointer

_CELLS, _LOWEST = 64, -50  # Entries of the table for each unit of the argument, and where the table ends.
_TABLE = np.exp(-np.arange(-_LOWEST * _CELLS) / _CELLS)
_C1, _C2, _C3, _C4, _C5 = ((-1 / _CELLS) ** k / math.factorial(k) for k in range(1, 6))


def exp(x: Any) -> Any:
    """`numpy.exp`. When compiled, it takes a number from −50 to 0 from a table, to 14 digits."""
    return np.exp(x)


def _from_table(x: Any) -> Any:
    place = x * -_CELLS
    if 0 <= place < -_LOWEST * _CELLS:
        r = place - np.floor(place)
        r2 = r * r
        return pointer(_TABLE)[int(place)] * ((1 + _C1 * r) + r2 * (_C2 + _C3 * r) + (r2 * r2) * (_C4 + _C5 * r))
    return np.exp(x)


@overload(
    exp, strict=False, jit_options={"forceinline": True, "boundscheck": False, "fastmath": {"reassoc", "contract"}}
)
def _compiled(x: Any) -> Any:
    return _from_table if x == types.float64 else exp


def dot(a: Any, b: Any) -> Any:
    return np.dot(a, b)


def vdot(a: Any, b: Any) -> Any:
    return np.vdot(a, b)


def _product(a: Any, b: Any) -> Any:
    if len(a) != len(b):
        raise ValueError("the vectors differ in length")
    total = 0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


def _are_vectors(*kinds: Any) -> bool:
    return all(getattr(kind, "ndim", 0) == 1 for kind in kinds)


overload(dot, strict=False)(lambda a, b: _product if _are_vectors(a, b) else dot)
overload(vdot, strict=False)(lambda a, b: (lambda a, b: dot(b, np.conj(a))) if _are_vectors(a, b) else vdot)

SUBSTITUTES = {math.exp: exp, np.exp: exp, np.dot: dot, np.vdot: vdot}
