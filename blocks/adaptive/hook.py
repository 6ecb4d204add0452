"""A filter's `weighting` or `update` as its class declares it, and the parameters and state that it is given."""

from __future__ import annotations

import functools
import inspect
import warnings
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np

from ...dsp.adaptive.hooks import Rule
from ...dsp.compiling.rules import place, rebinds
from ...runtime import Block, Frame, Parameter, State

_FIRST_ARGUMENTS = {"weighting": ("error",), "update": ("w", "x", "e")}


class Hook:
    """The hook of this name in a class. A faulty declaration is refused at once, with a TypeError.

    Attributes:
        names: its last arguments, each a `Parameter` or a `State` of the class.
        states: those that it changes in place.
    """

    def __init__(self, kind: type[Block], name: str) -> None:
        self.name, self.function = name, getattr(kind, name)
        # Not `kind._members()`, which would be cached while cloudpickle is still filling the class.
        members = {key: member for base in reversed(kind.__mro__) for key, member in vars(base).items()}
        given = list(inspect.signature(getattr(self.function, "py_func", self.function)).parameters)
        first, title = _FIRST_ARGUMENTS[name], f"{kind.__name__}.{name}"
        own = [key for key, member in members.items() if isinstance(member, Parameter | State) and key != "constraint"]
        if given[:1] == ["self"]:
            raise TypeError(f"{title} must be a @staticmethod; an argument named after a Parameter gets its value")
        if len(given) < len(first) or set(own) & set(given[: len(first)]):
            raise TypeError(f"{title} must take {', '.join(first)} first, and then its parameters and state")
        self.names = given[len(first) :]
        for key in self.names:
            if key not in own:
                raise TypeError(f"{title} takes {key!r}, which is no Parameter or State; there are: {', '.join(own)}")
        self.states = {key: members[key] for key in self.names if isinstance(members[key], State)}
        for key in [*given[: name == "update"], *self.states]:
            if (line := rebinds(self.function, key)) is not None:
                raise TypeError(
                    f"{title} gives {key} a new value at {place(self.function, line)}, which would be lost; "
                    f"change it in place, with `{key} += ...` or `{key}[:] = ...`"
                )
        self.is_ours = str(self.function.__module__).startswith(f"{__package__}.")
        sigma = members.get("sigma")
        self.has_width = name == "weighting" and isinstance(sigma, Parameter) and "auto" in sigma.words

    def rule(self, dtype: np.dtype[Any]) -> Rule:
        width = "sigma" if self.has_width else None
        return Rule(self.function, dtype if self.name == "update" else None, frozenset(self.states), width)

    def values(self, block: Block, dtype: np.dtype[Any], size: int) -> dict[str, Any]:
        """The last arguments for a filter of `size` weights. Each `State` is an array, which `keep` takes back."""
        values = {key: getattr(block, key) for key in self.names}
        for key, state in self.states.items():
            value = np.asarray(values[key])
            if value.dtype.kind not in "biufc" or (state.per_weight and value.shape not in ((), (size,))):
                wanted = f"one number, or one for each of its {size} weights" if state.per_weight else "numbers"
                raise ValueError(f"its state {key} must be {wanted}, not {values[key]!r}")
            if state.per_weight:
                values[key] = np.full(
                    size, value, state.dtype or np.result_type(dtype, 1j if np.iscomplexobj(value) else 1)
                )
            elif value.ndim:
                values[key] = value.astype(state.dtype or value.dtype, order="C")
            else:
                values[key] = np.full(1, value, state.dtype or np.result_type(value, float))
        return values

    def keep(self, block: Block, values: Mapping[str, Frame]) -> None:
        for key, state in self.states.items():
            vars(block)[key] = values[key] if state.per_weight or np.ndim(state.initial) else values[key].item()


def check_names(kind: type[Block], hook: str, fixed: tuple[str, ...]) -> None:
    """Refuse the hook of another family, and a declaration that hides one of the `fixed` settings or an attribute."""
    stray = {"update": "weighting", "weighting": "update"}[hook]
    if isinstance(vars(kind).get(stray), staticmethod):
        raise TypeError(
            f"{kind.__name__}.{stray} would never be called: a weighting belongs on a subclass of CLMS, CAP or CRLS, "
            "and an update on a subclass of AdaptiveFilter"
        )
    for name, member in vars(kind).items():
        if (
            isinstance(member, staticmethod)
            and not getattr(kind, hook, None)
            and get_close_matches(name, [hook], 1, 0.8)
        ):
            warnings.warn(f"{kind.__name__}.{name} is never called; did you mean {hook}?", stacklevel=3)
        free = name == "delta" or isinstance(getattr(super(kind, kind), name, member), Parameter | State)
        if isinstance(member, Parameter | State) and (name in fixed or not free):
            raise TypeError(f"{kind.__name__}.{name} would hide the filter's own {name}; give it another name")


def with_keywords(init: Callable[..., None], parameters: Mapping[str, Parameter[Any]]) -> Callable[..., None]:
    """A base's constructor, for a class that declares these parameters: each is a keyword, with its own default."""
    arguments = dict(inspect.signature(init).parameters)
    if (rest := list(arguments.values())[-1]).kind is not rest.VAR_KEYWORD:
        return init
    del arguments[rest.name]
    for name, parameter in parameters.items():
        argument = arguments.get(name, inspect.Parameter(name, rest.KEYWORD_ONLY))
        arguments[name] = argument.replace(default=parameter.default)
    in_order = [name for name, argument in arguments.items() if argument.kind is argument.POSITIONAL_OR_KEYWORD]
    defaults = {name: parameter.default for name, parameter in parameters.items()}

    @functools.wraps(init)
    def __init__(*given: Any, **keywords: Any) -> None:
        init(
            *given, **{name: value for name, value in defaults.items() if name not in in_order[: len(given)]} | keywords
        )

    __init__.__signature__ = inspect.Signature([*arguments.values(), rest])  # type: ignore[attr-defined]
    return __init__
