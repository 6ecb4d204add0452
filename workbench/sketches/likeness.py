"""Whether two objects hold the same values, and which attributes a class sets by itself."""

from __future__ import annotations

import dis
import functools
import inspect
from collections.abc import Iterator
from types import CodeType
from typing import Any

import numpy as np

from .signatures import is_library

_BOOKKEEPING = frozenset({"_recipe", "_retuned", "_lock", "_driver", "name"})


def alike(one: Any, other: Any, seen: set[tuple[int, int]] | None = None) -> bool:
    """Whether the two are equal to the bit, at any depth. What cannot be looked into counts as different."""
    seen = set() if seen is None else seen
    if one is other or (id(one), id(other)) in seen:
        return True
    if type(one) is not type(other):
        return False
    if isinstance(one, np.ndarray):
        return one.dtype == other.dtype and one.shape == other.shape and one.tobytes() == other.tobytes()
    if isinstance(one, float | complex):
        return repr(one) == repr(other)
    if isinstance(one, list | tuple):
        return len(one) == len(other) and all(alike(a, b, seen) for a, b in zip(one, other, strict=True))
    if isinstance(one, dict):
        if not all(isinstance(key, str) for key in one):
            return alike(list(one.items()), list(other.items()), seen)
        keys = one.keys() - _BOOKKEEPING
        return keys == other.keys() - _BOOKKEEPING and all(alike(one[key], other[key], seen) for key in keys)
    if inspect.isroutine(one):
        return getattr(one, "__code__", one) == getattr(other, "__code__", other)
    if getattr(one, "__dict__", None) and not inspect.isclass(one):
        seen.add((id(one), id(other)))
        return alike(vars(one), vars(other), seen)
    return (one == other) is True


@functools.lru_cache(maxsize=512)
def set_while_working(kind: type) -> frozenset[str]:
    """The attributes that a class's methods assign, other than its constructors."""
    members = [member for base in kind.__mro__ for name, member in vars(base).items() if name != "__init__"]
    functions = [inspect.unwrap(getattr(member, "fset", None) or member) for member in members]
    return frozenset(name for function in functions for name in _stored(getattr(function, "__code__", None)))


@functools.lru_cache(maxsize=512)
def set_when_made(kind: type) -> frozenset[str]:
    """The attributes that a class's constructors assign."""
    functions = [inspect.unwrap(vars(base)["__init__"]) for base in kind.__mro__ if "__init__" in vars(base)]
    return frozenset(name for function in functions for name in _stored(getattr(function, "__code__", None)))


@functools.lru_cache(maxsize=512)
def always_set_when_made(kind: type) -> frozenset[str]:
    """The attributes that a class's constructors are sure to assign: in a user's, those before any branch."""
    found: set[str] = set()
    for function in (inspect.unwrap(vars(base)["__init__"]) for base in kind.__mro__ if "__init__" in vars(base)):
        for step in dis.get_instructions(function) if inspect.isfunction(function) else ():
            if step.opcode in dis.hasjrel and not is_library(function):
                break
            found.update([step.argval] * (step.opname == "STORE_ATTR"))
    return frozenset(found)


def _stored(code: Any) -> Iterator[str]:
    if isinstance(code, CodeType):
        yield from (step.argval for step in dis.get_instructions(code) if step.opname == "STORE_ATTR")
        for inner in code.co_consts:
            yield from _stored(inner)
