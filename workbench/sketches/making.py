"""A sketch's blocks and its graph, made by the same statements that its module holds."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from types import CodeType
from typing import Any

from ...runtime import Flowgraph
from .sketch import Sketch
from .wrapping import names_in, quoted

Change = tuple[str, str, Any]  # A block's variable, a live parameter, and its new value.


def make(sketch: Sketch, variables: Iterable[str]) -> dict[str, Any]:
    """New blocks for these variables, and for those that their settings use."""
    needed, names = sketch.needed(variables), dict(sketch.namespace)
    for node in sketch.in_order(needed):
        for statement in sketch.making(node, f".named({quoted(node.name)})"):
            exec(_compiled(statement, "exec"), names)
    return {variable: names[variable] for variable in needed}


def evaluate(sketch: Sketch, text: str) -> Any:
    """The value of a setting's expression."""
    return eval(_compiled(text, "eval"), sketch.namespace | make(sketch, names_in(text)))


def build(sketch: Sketch) -> tuple[Flowgraph, dict[str, Any]]:
    """The graph, and its blocks by their variables."""
    made = make(sketch, _in_use(sketch))
    graph = Flowgraph(sketch.name, made.get(sketch.controls))
    for target, source in sketch.flow.items():
        graph.connect(made[source.variable][source.key], made[target.variable][target.key])
    for statement in sketch.closing:
        exec(_compiled(statement, "exec"), sketch.namespace | made | {"graph": graph})
    return graph, made


def live_changes(old: Sketch, new: Sketch) -> list[Change] | None:
    """What to set on the running graph of one sketch to make it that of the other. None if it must be built anew."""
    if old.flow != new.flow or old.closing != new.closing or _in_use(old) != (used := _in_use(new)):
        return None
    changes = []
    for variable in used:
        before, after = old.by_variable[variable], new.by_variable[variable]
        if before.code == after.code:
            continue
        if (before.name, before.kind, before.calls) != (after.name, after.kind, after.calls):
            return None
        settings, was, now = new.settings(after), before.values, after.values
        readers = [text for holder in new.holders.get(variable, ()) for text in new.by_variable[holder].values.values()]
        for name in (name for name in was | now if was.get(name) != now.get(name)):
            setting = settings.get(name)
            if not setting or not setting.parameter or any(f"{variable}.{name}" in text for text in readers):
                return None
            if name not in now and setting.required:
                return None
            changes.append((variable, name, evaluate(new, now[name]) if name in now else setting.default))
    return changes


def _in_use(sketch: Sketch) -> set[str]:
    return sketch.needed([sketch.controls, *(end.variable for pair in sketch.flow.items() for end in pair)])


@functools.lru_cache(maxsize=2048)
def _compiled(text: str, mode: str) -> CodeType:
    return compile(text, "<setting>", mode)
