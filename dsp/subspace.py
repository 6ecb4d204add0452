"""Solves Cᴴw = f for an orthonormal basis of C and the shortest w, and finds the columns that add nothing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .checks import Array

# A unit column this close to the span of the others is taken to lie in it.
DEPENDENT = 1e-10


class Solution(NamedTuple):
    """`repeated` columns follow from the others and agree with them; `conflicting` ones contradict them."""

    basis: Array
    quiescent: Array
    repeated: list[int]
    conflicting: list[int]


def solve(C: Array, f: Array, start: tuple[Array, Array] | None = None, tolerance: float = DEPENDENT) -> Solution:
    """Solve the equations, on top of the basis and the shortest solution in `start` if that is given."""
    C, f = _unit_columns(C, f)
    # Linear phase and Frost: no two columns share a row, so they are a basis already, and a sparse one.
    if start is None and np.count_nonzero(C, axis=1).max() <= 1 and C.any(axis=0).all():
        return Solution(C, C @ f, [], [])
    basis, q = start or (C[:, :0], np.zeros(len(C)))
    fresh, kept = _independent(_outside(basis, _outside(basis, C)), tolerance)
    if basis.size:  # Cancellation among the new columns magnifies what rounding left of the old ones.
        fresh = np.linalg.qr(_outside(basis, fresh))[0]
    adjoint = C.conj().T
    q = q + fresh @ np.linalg.solve(adjoint[kept] @ fresh, (f - adjoint @ q)[kept])
    agrees = np.abs(adjoint @ q - f) <= 10 * tolerance * (np.linalg.norm(q) + np.abs(f))
    dropped = np.ones(len(f), bool)
    dropped[kept] = False
    repeated, conflicting = (np.flatnonzero(dropped & which).tolist() for which in (agrees, ~agrees))
    return Solution(np.hstack([basis, fresh]), q, repeated, conflicting)


def _unit_columns(C: Array, f: Array) -> tuple[Array, Array]:
    """Scaling an equation must not change its rank. The peak goes first, so that no square overflows."""
    peak = np.abs(C).max(axis=0)
    peak[peak == 0] = 1
    C = C / peak
    norm = np.maximum(np.linalg.norm(C, axis=0), 1)
    C /= norm
    return C, f / peak / norm


def _outside(basis: Array, columns: Array) -> Array:
    return columns - basis @ (basis.conj().T @ columns)


def _independent(columns: Array, tolerance: float) -> tuple[Array, Array]:
    """An orthonormal basis of the columns, and the indices of the earliest ones that span it."""
    kept = np.flatnonzero(np.linalg.norm(columns, axis=0) > tolerance)
    while True:
        basis, triangle = np.linalg.qr(columns[:, kept])
        weak = np.flatnonzero(np.abs(triangle.diagonal()) <= tolerance)
        if not len(weak):
            return basis, kept[: len(columns)]
        # Past a dependent column the factors hold an arbitrary direction, so only the first verdict is sound.
        kept = np.delete(kept, weak[0])
