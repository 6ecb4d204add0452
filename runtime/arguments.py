"""Remembers what a block was made from, so that it can be written as Python again."""

from __future__ import annotations

import enum
import numbers
import os
import weakref
from typing import Any

import numpy as np

_MOST_BYTES, _MOST_ITEMS = 1 << 19, 1 << 13
_ATOMS = frozenset({type(None), bool, int, float, complex, str})
_VALUES = (numbers.Number, str, np.generic, np.dtype, np.ufunc, os.PathLike, enum.Enum, range, slice)


class Unkept:
    """Stands for an argument that is too large to keep, or that may hold a resource. It keeps nothing alive."""

    def __init__(self, kind: str, value: Any = None) -> None:
        self.kind = kind
        try:
            self._reference: Any = weakref.ref(value)
        except TypeError:
            self._reference = None

    @property
    def value(self) -> Any:
        """The argument, if something else has kept it; otherwise None."""
        return self._reference() if self._reference else None

    def __deepcopy__(self, memo: dict[int, Any]) -> Unkept:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Unkept, (self.kind,)


def kept(value: Any) -> Any:
    """An argument as it is at this moment, safe from later changes by the caller."""
    kind = type(value)
    if kind in _ATOMS:
        return value
    if kind in (list, tuple) and len(value) <= _MOST_ITEMS:
        return kind(value) if _ATOMS.issuperset(map(type, value)) else kind(map(kept, value))
    if kind in (bytes, set, frozenset) and len(value) <= _MOST_ITEMS and _ATOMS.issuperset(map(type, value)):
        return kind(value)
    if kind is dict and len(value) <= _MOST_ITEMS:
        return {key: kept(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return np.array(value) if value.nbytes <= _MOST_BYTES else Unkept("large array", value)
    if (
        isinstance(value, (*_VALUES, np.random.SeedSequence))
        or _is_record(kind)
        or (kind is type and value.__module__ in ("numpy", "builtins"))
    ):
        return value
    return Unkept(kind.__name__, value)


def _is_record(kind: type) -> bool:
    """Whether it remembers its own making, as blocks and constraints do, or is a dataclass or a named tuple."""
    return hasattr(kind, "_recipe") or hasattr(kind, "__dataclass_fields__") or hasattr(kind, "_fields")
