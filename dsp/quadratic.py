"""Squared distances, and the square roots of covariances."""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import ArrayLike

from .checks import Array, finite, frozen, hermitian
from .jit import bare_kernel
from .lanes import floats

_SMALL = 4096


def square_root(name: str, covariance: ArrayLike) -> Array:
    """L with LLᴴ = covariance, which may be singular. It is real unless the covariance has an imaginary part."""
    matrix = finite(name, covariance)
    factor = _remembered if matrix.size <= _SMALL else _factor
    return factor(name, matrix.tobytes(), matrix.dtype.str, matrix.shape)


def _factor(name: str, values: bytes, dtype: str, shape: tuple[int, ...]) -> Array:
    matrix = hermitian(name, np.frombuffer(values, dtype).reshape(shape))
    matrix = matrix if matrix.imag.any() else matrix.real
    try:
        return frozen(np.linalg.cholesky(matrix))
    except np.linalg.LinAlgError:
        powers, directions = np.linalg.eigh(matrix)
    if powers[0] < -1e-6 * powers[-1]:
        raise ValueError(f"{name} must be positive semi-definite, but it has the eigenvalue {powers[0]:.3g}")
    return frozen(directions * np.sqrt(np.where(powers > len(powers) * np.finfo(float).eps * powers[-1], powers, 0)))


_remembered = functools.lru_cache(maxsize=16)(_factor)  # A Monte Carlo study gives the same covariance for every run.


def squared_distance(rows: Array, point: Array, scale: float = 1.0) -> Array:
    """scale·‖row − point‖² for each row, summed in double precision. `point` is float64, or complex128 if rows are."""
    values = frozen(floats(rows))
    out = np.empty(len(rows), values.dtype)
    _squared_distance(values, frozen(point.view(float)), scale, out)
    return out


@bare_kernel
def _squared_distance(rows: Array, point: Array, scale: float, out: Array) -> None:
    for i in range(len(rows)):
        total = 0.0
        for k in range(len(point)):
            gap = rows[i, k] - point[k]
            total += gap * gap
        out[i] = scale * total
