"""Lets an object remember the call that built it, so that it can be written as Python again."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

Builder = TypeVar("Builder", bound=Callable[..., Any])


class Recipe(NamedTuple):
    """`getattr(owner, method)(*args, **kwargs)`; with no method, `owner(*args, **kwargs)`."""

    owner: Any
    method: str
    args: tuple[Any, ...]
    kwargs: dict[str, Any]


def remembered(builder: Builder) -> Builder:
    """Mark a class method, or a method, that returns a new object. The call is left in that object's `_recipe`."""

    @functools.wraps(builder)
    def build(owner: Any, *args: Any, **kwargs: Any) -> Any:
        made = builder(owner, *args, **kwargs)
        if made is not NotImplemented and made is not owner:
            vars(made)["_recipe"] = recipe(owner, builder.__name__, args, kwargs)
        return made

    return cast(Builder, build)


def recipe(owner: Any, method: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Recipe:
    """A call, safe from later changes to its arguments."""
    return Recipe(_noted(owner), method, _noted(args), {name: _noted(value) for name, value in kwargs.items()})


def _noted(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_noted, value))
    if isinstance(value, np.ndarray):
        return value.copy()
    # A part's own recipe stands for it, so that `a & b` does not keep the matrices of both alive.
    return own if isinstance(own := getattr(value, "_recipe", None), Recipe) else value
