"""The settings of a block, a law or a builder: its arguments and its live parameters, as one list."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from ...runtime import Tunable

REQUIRED = inspect.Parameter.empty


@dataclass(frozen=True)
class Setting:
    """One thing that can be set.

    Attributes:
        how: "position" if it may be given in order or by name, "only position", "keyword", "rest" for `*args`, or
            "attribute" for a live parameter that the constructor does not take.
        annotation: its type, as text.
        parameter: its `Parameter`, if it is live.
    """

    name: str
    how: str
    default: Any = REQUIRED
    annotation: str = ""
    parameter: Any = None

    @property
    def required(self) -> bool:
        return self.default is REQUIRED and self.how != "rest"


_HOW = {
    inspect.Parameter.POSITIONAL_ONLY: "only position",
    inspect.Parameter.POSITIONAL_OR_KEYWORD: "position",
    inspect.Parameter.VAR_POSITIONAL: "rest",
    inspect.Parameter.KEYWORD_ONLY: "keyword",
}


@functools.lru_cache(maxsize=512)
def settings_of(maker: Callable[..., Any]) -> dict[str, Setting]:
    """The settings of a class or a function, in the order of its arguments."""
    if not inspect.isclass(maker):
        return {setting.name: setting for setting in _arguments(maker)[0]}
    found: dict[str, Setting] = {}
    live = maker.parameters() if issubclass(maker, Tunable) else {}
    how = "position"
    for index, constructor in enumerate(_constructors(maker)):
        if constructor is Tunable.__init__:
            break
        settings, passes_on = _arguments(constructor)
        for setting in settings[1:]:
            if not index:
                found[setting.name] = setting
            elif setting.how in ("position", "keyword") and not setting.required:
                found.setdefault(setting.name, replace(setting, how="keyword"))
        # What a user's constructor does with further keywords is not known.
        passes_on |= any(setting.annotation == "Options" for setting in settings)  # The keywords, as one dict.
        how = "keyword" if passes_on and is_library(constructor) else "attribute"
        if how == "attribute":
            break
    for name, parameter in live.items():
        found[name] = replace(found.get(name) or Setting(name, how, parameter.default), parameter=parameter)
    return found


def by_name(maker: Callable[..., Any], args: Any, kwargs: dict[str, Any], pack: Callable[..., Any] = tuple) -> Any:
    """A call's arguments as a dict. `pack` makes one value of those that go to `*args`."""
    named = {}
    places = [setting for setting in settings_of(maker).values() if setting.how in _HOW.values()]
    for index, value in enumerate(args):
        if index >= len(places) or places[index].how == "keyword":
            raise ValueError(f"{maker.__name__} does not take {len(args)} arguments")
        if places[index].how == "rest":
            named[places[index].name] = pack(args[index:])
            break
        named[places[index].name] = value
    return named | kwargs


def call(maker: Callable[..., Any], values: dict[str, Any]) -> Any:
    """Undo `by_name`, and make the call."""
    settings, rest, args = settings_of(maker), dict(values), list[Any]()
    for setting in list(settings.values())[: in_order(settings, values)]:
        value = rest.pop(setting.name, setting.default)
        args += value if setting.how == "rest" else [value]
    return maker(*args, **rest)


def in_order(settings: dict[str, Setting], given: Any) -> int:
    """How many of the first settings cannot be given by name."""
    forced = [n for n, s in enumerate(settings.values(), 1) if s.name in given and s.how in ("only position", "rest")]
    return max(forced, default=0)


def is_library(thing: Any) -> bool:
    return (getattr(thing, "__module__", None) or "").startswith("corrflow.")


def _constructors(kind: type) -> Iterator[Callable[..., Any]]:
    return (vars(base)["__init__"] for base in kind.__mro__[:-1] if "__init__" in vars(base))


def _arguments(function: Callable[..., Any]) -> tuple[list[Setting], bool]:
    """Its named arguments, and whether it takes `**kwargs` too."""
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # Some built-in functions have no signature.
        return [Setting("arguments", "rest")], True
    settings = [
        Setting(a.name, _HOW[a.kind], a.default, "" if a.annotation is a.empty else _text(a.annotation))  # type: ignore[index]
        for a in arguments
        if a.kind in _HOW
    ]
    return settings, len(settings) < len(arguments)


def _text(annotation: Any) -> str:
    return annotation.__name__ if inspect.isclass(annotation) else str(annotation)
