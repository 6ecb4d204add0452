"""Argument checks whose errors name the argument and the fault."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite float within inclusive limits."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    if not low <= float(value) <= high:
        limits = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise ValueError(f"{name} must be {limits}, not {value}")
    return float(value)


def positive(name: str, value: Any) -> float:
    """`value` as a finite float above zero."""
    if number(name, value) <= 0:
        raise ValueError(f"{name} must be above 0, not {value}")
    return float(value)


def count(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    """`value` as an int within inclusive limits."""
    if number(name, value, low, high) % 1:
        raise ValueError(f"{name} must be a whole number, not {value}")
    return int(value)


def finite(name: str, values: ArrayLike, real: bool = False) -> Array:
    """A C-ordered copy of `values` in float64, or in complex128 if their type is complex."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array of numbers, but its rows differ in length") from None
    if array.dtype.kind not in ("biuf" if real else "biufc"):
        raise ValueError(f"{name} must hold {'real ' * real}numbers, not {values!r:.60}")
    array = np.array(array, np.complex128 if array.dtype.kind == "c" else np.float64, order="C")
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0]
        labels = {1: ("entry",), 2: ("row", "column")}.get(array.ndim, ())
        place = ", ".join(f"{label} {i}" for label, i in zip(labels, index, strict=False))
        raise ValueError(f"{name} must be finite, but {place or 'it'} is {array[tuple(index)]}")
    return array


def vector(name: str, values: ArrayLike, real: bool = False) -> Array:
    """`values` as a finite, non-empty, read-only vector. A single number counts."""
    array = np.atleast_1d(finite(name, values, real))
    if array.ndim != 1 or not array.size:
        raise ValueError(f"{name} must be a list of at least one number, not an array of shape {array.shape}")
    return frozen(array)


def hermitian(name: str, values: ArrayLike) -> Array:
    """`values` as a finite Hermitian matrix, with the asymmetry that rounding leaves removed."""
    matrix = np.atleast_2d(finite(name, values))
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(f"{name} must be a square matrix, not an array of shape {matrix.shape}")
    adjoint = matrix.conj().T
    if np.abs(matrix - adjoint).max() > 1e-5 * np.abs(matrix).max():
        raise ValueError(f"{name} must be symmetric (Hermitian, if complex)")
    return (matrix + adjoint) / 2


def frozen(array: Array) -> Array:
    """The array itself, made read-only."""
    array.setflags(write=False)
    return array
