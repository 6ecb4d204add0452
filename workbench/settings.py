"""Settings as text: the `name=value` of `corrflow run --set`, and of the window's text boxes."""

from __future__ import annotations

import ast
import difflib
import inspect
import re
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import numpy as np

from .. import dsp
from ..runtime import Flowgraph, Parameter
from ..runtime.stream import DTYPES

_TRUTH = {"true": True, "on": True, "yes": True, "false": False, "off": False, "no": False}


class SettingError(ValueError):
    """A `--set` that the graph refuses. It is the command line's fault, not that of the graph's file."""


def parse_value(parameter: Parameter[Any], text: str) -> Any:
    """The value that `text` spells for this parameter. Setting the parameter then checks it."""
    text = text.strip()
    for option in (*parameter.words, *parameter.choices):
        if text.lower() == str(option).lower():
            return option
    if parameter.kind is str:
        return text
    return dsp.noise.parse(text) if isinstance(parameter.default, dsp.noise.Law) else _literal(text)


def format_value(parameter: Parameter[Any], value: Any) -> str | None:
    """Text from which `parse_value` gives this value again, or None if there is none, as for a constraint."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    text = str(value)
    try:
        return text if np.array_equal(parse_value(parameter, text), value) else None
    except ValueError:
        return None


def split_settings(lines: Iterable[str]) -> dict[str, str]:
    """Each "name=value" as an item. A name that comes again takes its last value and place."""
    settings: dict[str, str] = {}
    for line in lines:
        name, equals, text = (part.strip() for part in line.partition("="))
        if not equals or not name:
            raise ValueError(f"--set needs NAME=VALUE, as in --set sigma=3, not {line!r}")
        settings.pop(name, None)
        settings[name] = text
    return settings


def arguments_of(build: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The arguments that can be given by name."""
    found = inspect.signature(build).parameters
    return {name: a for name, a in found.items() if a.kind in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY)}


def missing_arguments(build: Callable[..., Any], given: Collection[str]) -> list[str]:
    """The arguments that have no default and are not given."""
    return [name for name, a in arguments_of(build).items() if a.default is a.empty and name not in given]


def take_arguments(build: Callable[..., Any], settings: Mapping[str, str]) -> tuple[dict[str, Any], dict[str, str]]:
    """The values for a function's arguments, and the settings that are left for its graph."""
    arguments = arguments_of(build)
    any_case = {name.lower(): argument for name, argument in arguments.items()}
    values, rest = {}, {}
    for name, text in settings.items():
        if argument := arguments.get(name) or any_case.get(name.lower()):
            values[argument.name] = _argument_value(argument, text)
        else:
            rest[name] = text
    if missing := missing_arguments(build, values):
        title = getattr(build, "__name__", "the function")
        raise ValueError(f"{title} needs a value for {missing[0]}; add --set {missing[0]}=VALUE")
    return values, rest


def reseed(graph: Flowgraph, seed: int) -> None:
    """Give each source that has a `seed` its own, derived from this one, and start it afresh."""
    sources = [block for block in graph.blocks if not block.inputs and hasattr(block, "seed")]
    if not sources:
        warnings.warn(f"--seed has no effect: {graph.name} has no random source", stacklevel=2)
    for source, child in zip(sources, np.random.SeedSequence(seed).generate_state(len(sources)), strict=True):
        source.seed = int(child)  # type: ignore[attr-defined]
        source.reset()


def apply_settings(graph: Flowgraph, settings: Mapping[str, str], arguments: Iterable[str] = ()) -> None:
    """Set controls and block parameters, in order. `arguments` are only named in the message for a wrong name."""
    known = graph.settings()
    for name, text in settings.items():
        exact = [setting for key, setting in known.items() if key.lower() == name.lower()]
        found = exact or [setting for setting in known.values() if setting[1].lower() == name.lower()]
        if not found:
            raise SettingError(_unknown(name, graph, list(arguments)))
        try:
            for owner, attribute in found:
                setattr(owner, attribute, parse_value(owner.parameters()[attribute], text))
        except (ValueError, TypeError) as error:
            raise SettingError(f"--set {name}={text}: {error}") from error


def _unknown(name: str, graph: Flowgraph, arguments: list[str]) -> str:
    known = list(graph.settings())
    owner, _, attribute = name.rpartition(".")
    for block in graph.blocks:
        if block.name.lower() == owner.lower() and attribute.lower() in arguments_of(type(block).__init__):
            live = ", ".join(block.parameters()) or "none"
            return f"{block.name}.{attribute} is not live, so give it where the block is made; live are: {live}"
    groups = {
        "arguments": arguments,
        "controls": [key for key in known if "." not in key],
        "block parameters": [key for key in known if "." in key],
    }
    names = {key.lower(): key for key in (*arguments, *known)}
    close = difflib.get_close_matches(name.lower(), names, n=1)
    heading = f"{graph.name} has no setting {name!r}" + (f"; did you mean {names[close[0]]!r}?" if close else "")
    lines = [f"  {title}: {', '.join(keys)}" for title, keys in groups.items() if keys]
    return "\n".join([heading, *lines]) if lines else f"{heading}; it has no arguments and no live parameters"


def _argument_value(argument: inspect.Parameter, text: str) -> Any:
    """An argument has no declaration, so its default and its annotation say what is meant."""
    default, annotation = argument.default, argument.annotation
    if annotation in (str, "str"):
        return text
    takes_text = bool(re.search(r"\bstr\b", str(annotation)))
    if isinstance(default, dsp.noise.Law) and not takes_text:
        return dsp.noise.parse(text)
    if isinstance(default, str) and text.lower() in (*_TRUTH, "none"):
        return text
    if "DTypeLike" in str(annotation):
        if text not in map(str, DTYPES):
            raise ValueError(f"--set {argument.name}={text}: choose from {', '.join(map(str, DTYPES))}")
        return text
    value = _literal(text)
    if isinstance(default, list | tuple) and not isinstance(value, list | tuple):
        value = [_literal(item.strip()) for item in text.strip("[]()").split(",") if item.strip()]
    if isinstance(default, bool) and value not in (0, 1):
        raise ValueError(f"--set {argument.name}={text}: {argument.name} must be true or false")
    if type(default) is int and isinstance(value, float) and value.is_integer():
        return int(value)
    return value


def _literal(text: str) -> Any:
    """A number, truth value, None or container as Python spells it; anything else stays text."""
    if text.lower() in (*_TRUTH, "none"):
        return _TRUTH.get(text.lower())
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError, RecursionError):
        return text
