"""Getting adaptive filters ready: a class from its name, such as `mine.py:Huber`, and a graph's kernels."""

from __future__ import annotations

import contextlib
import functools
import importlib
import inspect
from pathlib import Path
from typing import Any

from ..blocks import FILTERS, AdaptiveFilter
from ..runtime import Flowgraph
from .scripts import Script


def filter_class(name: str | type[AdaptiveFilter]) -> type[AdaptiveFilter]:
    """The class for a key of `blocks.FILTERS` in any case, "FILE.py:Class" or "module:Class". A class is kept.

    Naming a file runs it, except for its `if __name__ == "__main__"`.
    """
    if _is_filter(name):
        return name  # type: ignore[return-value]
    text = str(name).strip()
    if text.lower() in FILTERS:
        return FILTERS[text.lower()]
    place, _, member = (text, "", "") if text.endswith(".py") else text.rpartition(":")
    if not place:
        raise ValueError(f"there is no filter {name!r}; choose from {', '.join(FILTERS)}, or give FILE.py:Class")
    names = _names_in(place)
    own = [key for key, value in names.items() if _is_filter(value) and not value.__module__.startswith("corrflow.")]
    if not member and len(own) == 1:
        member = own[0]
    if not _is_filter(names.get(member)):
        problem = f"has no adaptive filter named {member!r}" if member else "needs the name of a class"
        advice = f"pick one of {', '.join(own)}, as in {place}:{own[0]}" if own else "it defines none"
        raise ValueError(f"{place} {problem}; {advice}")
    return names[member]


def compile_ahead(graph: Flowgraph) -> None:
    """In a checked graph with several filters, start other processes on the kernels that have never been compiled."""
    filters = [block for block in graph.blocks if isinstance(block, AdaptiveFilter)]
    for block in filters[1:]:  # This process starts on the first.
        with contextlib.suppress(ValueError):  # The run reports a faulty rule, with its block.
            block._begin_frame().compile_beside()


def _is_filter(value: Any) -> bool:
    return inspect.isclass(value) and issubclass(value, AdaptiveFilter)


def _names_in(place: str) -> dict[str, Any]:
    if place.endswith(".py"):
        if not (path := Path(place).expanduser()).is_file():
            raise FileNotFoundError(f"{place}: there is no such file to take a filter from")
        return _run(path, path.resolve(), path.read_bytes())
    try:
        return vars(importlib.import_module(place))
    except (ImportError, TypeError) as error:
        raise ValueError(f"cannot import {place!r} to take a filter from: {error}") from error


@functools.lru_cache(maxsize=16)
def _run(path: Path, *identity: object) -> dict[str, Any]:
    """Run a file once for each version of it, so that every mention of a filter gives the same class."""
    script = Script(str(path))
    with script.running():
        return script.execute()
