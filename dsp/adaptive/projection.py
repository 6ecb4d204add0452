"""P = I − BBᴴ, applied without being formed. B is an orthonormal basis of the constraint's columns.

Columns that touch only a few weights (linear phase, Frost) are kept sparse, so that all of them together cost O(M).
Each of the others costs O(M).
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..compiling.routines import long_routine, routine
from ..constraints import Constraint
from .instructions import LANES
from .vectors import Array, add, at, copy, dot, get, planes, pointer, put, split, vector

T = TypeVar("T")

# A dense column costs about M/LANES, and a sparse one a few times its number of entries.
_SPARSE_SHARE = 1 / LANES
_REPROJECT_EVERY = 64


class Projection(NamedTuple):
    """The columns of B. Sparse column k has the entries starts[k] to starts[k + 1] of `places` and `values`."""

    dense: Array
    values: Array
    places: Array
    starts: Array


def shared(make: Callable[[Constraint | None, np.dtype[Any]], T]) -> Callable[[Constraint | None, np.dtype[Any]], T]:
    """Cache by the constraint's identity. Equal constraints can differ in their bases, and so in their rounding."""
    cached = functools.lru_cache(maxsize=4)(lambda identity, constraint, dtype: make(constraint, dtype))
    return functools.wraps(make)(lambda constraint, dtype: cached(id(constraint), constraint, dtype))


@shared
def projection(constraint: Constraint | None, dtype: np.dtype[Any]) -> Projection:
    """The basis of this constraint as the kernels want it. Filters share the result, and never change it."""
    sparse, dense = ([], np.zeros((1, 0))) if constraint is None else _split_basis(constraint)
    starts = np.cumsum([0, *(len(places) for places, _ in sparse)], dtype=np.int64)
    made = Projection(
        planes(dtype, dense.shape[1], len(dense)),
        planes(dtype, 1, int(starts[-1])),
        np.concatenate([np.zeros(0, np.int64), *(places for places, _ in sparse)]),
        starts,
    )
    split(dense.T, made.dense)
    split(np.concatenate([np.zeros(0), *(values for _, values in sparse)]), made.values)
    return made


def _split_basis(constraint: Constraint) -> tuple[list[tuple[Array, Array]], Array]:
    """Orthonormal columns with the span of C: the sparse ones as (places, values), and a matrix of the rest."""
    C = constraint.C
    if len(C) <= LANES:
        return [], constraint.basis
    touched = np.ascontiguousarray(C.T != 0)
    counts = touched.sum(axis=1)
    groups: dict[bytes, list[int]] = {}
    for column in np.argsort(counts, kind="stable")[: np.count_nonzero(counts < _SPARSE_SHARE * len(C))]:
        groups.setdefault(touched[column].tobytes(), []).append(column)
    sparse, taken, left = [], np.zeros(len(C), bool), np.ones(len(counts), bool)
    for columns in groups.values():
        places = np.flatnonzero(touched[columns[0]])
        if not taken[places].any():  # Groups that share no weight are orthogonal already.
            taken[places], left[columns] = True, False
            sparse += [(places, values) for values in np.linalg.qr(C[places[:, None], columns])[0].T]
    if not sparse:
        return [], constraint.basis
    rest = C[:, left]
    for _ in range(2 if left.any() else 0):  # The second pass removes the rounding errors of the first.
        for places, values in sparse:
            rest[places] -= np.outer(values, values.conj() @ rest[places])
        rest = np.linalg.qr(rest)[0]
    return sparse, rest


@routine
def project(u: Any, x: Any, basis: Any, size: int, stride: int) -> None:
    """u ← Px, where `basis` is a `Projection`."""
    dense, values, places, starts = basis
    project_dense(u, x, vector(dense, u), dense.shape[1], size, stride)
    if len(starts) > 1:
        _project_sparse(u, vector(values, u), pointer(places), pointer(starts), len(starts) - 1)


@routine
def project_dense(u: Any, x: Any, dense: Any, count: int, size: int, stride: int) -> None:
    """u ← Px, where no column is sparse. None is, up to LANES weights."""
    copy(u, x, size)
    for k in range(count):
        b = at(dense, k * stride)
        add(u, -dot(b, x, size), b, size)


@long_routine
def _project_sparse(v: Any, values: Any, places: Any, starts: Any, count: int) -> None:
    for k in range(count):
        first, end = starts[k], starts[k + 1]
        along = get(values, first).conjugate() * get(v, places[first])
        for i in range(first + 1, end):
            along += get(values, i).conjugate() * get(v, places[i])
        for i in range(first, end):
            put(v, places[i], get(v, places[i]) - along * get(values, i))


@routine
def reprojects(settings: Any, sample: int) -> bool:
    """Whether w ← Pw + q is due. It is done at fixed sample counts, before the updates' rounding errors pile up."""
    return settings.constrained & (sample % _REPROJECT_EVERY == _REPROJECT_EVERY - 1)


@long_routine
def reproject(w: Any, q: Any, scratch: Any, basis: Any, size: int, stride: int) -> None:
    """w ← Pw + q."""
    project(scratch, w, basis, size, stride)
    copy(w, scratch, size)
    add(w, 1.0, q, size)
