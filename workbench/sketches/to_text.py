"""A sketch as a Python module."""

from __future__ import annotations

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from .imports import STANDARD, statements, unused
from .sketch import End, Node, Sketch, Wire
from .wrapping import names_in, quoted, wrapped

BYPASSED = "# bypassed: "
LAYOUT = "# corrflow edit, layout 1: where the blocks lie on the canvas."
_INDENT = "    "
_LONG, _SHARED = 100, 30  # A value of more letters gets a name at the top; the second is for one that is repeated.


def module_text(sketch: Sketch, folder: Path | None = None) -> str:
    """The module whose `build()` makes the graph. With the `folder` that it is for, it is the editor's file."""
    sketch, constants = _hoisted(sketch)
    automatic = _named_automatically(sketch)
    needed = sketch.needed(node.variable for node in sketch.nodes if not node.bypassed)
    body: list[tuple[str, bool]] = []
    for node in sketch.in_order():
        naming = "" if node.variable in automatic else f".named({quoted(node.name)})"
        body += [(line, node.variable not in needed) for line in sketch.making(node, naming)]
    title = [quoted(sketch.name)] if sketch.name != Sketch.name else []
    controls = [f"controls={sketch.controls}"] if sketch.controls else []
    body += [("", False)] * bool(body) + [(f"graph = Flowgraph({', '.join(title + controls)})", False)]
    flow = [Wire(source, target) for target, source in sketch.flow.items()]
    body += [(f"graph.connect({chain})", False) for chain in chains(flow)]
    left_out = sorted(set(sketch.wires) - set(flow), key=lambda wire: (wire.target.variable, str(wire.target.key)))
    body += [(f"graph.connect({chains([wire])[0]})", True) for wire in left_out]
    body += [(line, False) for line in sketch.closing]

    lines = ["def build() -> Flowgraph:"]
    for statement, bypassed in body:
        lines += [_INDENT + BYPASSED * bypassed + line for line in _lines(statement, bypassed)] if statement else [""]
    used = {"Flowgraph"}.union(*(names_in(statement) for statement in (*constants, *(line for line, _ in body))))
    head = _head(sketch, used, folder)
    head += ["\n".join(line for constant in constants for line in wrapped(constant))] * bool(constants)
    parts = ["\n\n".join(head), "\n".join([*lines, f"{_INDENT}return graph"])]
    if folder is not None:
        parts.append("\n".join([LAYOUT, *(_placement(node) for node in sketch.in_order() if node.position)]))
    return "\n\n\n".join(parts) + "\n"


def chains(wires: Iterable[Wire]) -> list[str]:
    """The arguments of the calls of `connect` that make these wires, in this order."""
    wires = list(wires)
    numbered = {(end.variable, side) for wire in wires for side, end in enumerate(wire) if end.key != 0}

    def text(end: End, side: int) -> str:
        if end.key == 0 and (end.variable, side) not in numbered:
            return end.variable
        return f"{end.variable}[{quoted(end.key) if isinstance(end.key, str) else end.key}]"

    found: list[list[str]] = []
    for index, (source, target) in enumerate(wires):
        # In mid-chain a picked port is the input, and the first output carries on.
        if not index or source != End(wires[index - 1].target.variable):
            found.append([text(source, 0)])
        found[-1].append(text(target, 1))
    return [", ".join(chain) for chain in found]


def usual_names(sketch: Sketch, variables: Iterable[str]) -> dict[str, str]:
    """The names that the runtime gives these blocks: their classes', with _2, _3, ... in the order of the wiring."""
    wired = dict.fromkeys(end.variable for target, source in sketch.flow.items() for end in (source, target))
    names = {variable: sketch.by_variable[variable].kind.rpartition(".")[2] for variable in variables}
    counts = Counter[str]()
    for variable in (variable for variable in wired if variable in names):
        counts[kind := names[variable]] += 1
        names[variable] = kind if counts[kind] == 1 else f"{kind}_{counts[kind]}"
    return names


def _named_automatically(sketch: Sketch) -> set[str]:
    """The blocks that get their names with no call of `named`."""
    wired = {end.variable for pair in sketch.flow.items() for end in pair}
    families = defaultdict(list)
    for node in sketch.nodes:
        families[re.sub(r"_\d+$", "", node.name).lower()].append(node)
    automatic: set[str] = set()
    for family in families.values():
        usual = usual_names(sketch, (node.variable for node in family)) if len(family) > 1 else {}
        # A block that another takes as a setting must have its name from the start.
        whole = all(
            usual.get(node.variable) == node.name and node.variable in wired and node.variable not in sketch.holders
            for node in family
        )
        automatic.update(node.variable for node in family if whole or node.name == node.kind.rpartition(".")[2])
    return automatic


def _hoisted(sketch: Sketch) -> tuple[Sketch, list[str]]:
    """The sketch with names in place of its long and its shared values, and the statements that define them."""
    counts = Counter(text for node in sketch.nodes for _, text in node.arguments)
    names: dict[str, str] = {}

    def short(node: Node, name: str, text: str) -> str:
        shared = counts[text] > 1 and text.startswith("dsp.") and len(text) > _SHARED
        setting = sketch.settings(node).get(name)
        if not (shared or len(text) > _LONG) or text[0] in "\"'" or node.bypassed or not setting:
            return text
        if setting.how == "rest" or not names_in(text).isdisjoint(sketch.by_variable):
            return text
        if text not in names:
            wanted = (name if counts[text] > 1 else f"{node.variable}_{name}").upper()
            names[text] = unused(wanted, {*sketch.namespace, *sketch.by_variable, *names.values()})
        return names[text]

    nodes = [
        replace(node, arguments=tuple((name, short(node, name, text)) for name, text in node.arguments))
        for node in sketch.in_order()
    ]
    return replace(sketch, nodes=tuple(nodes)), [f"{name} = {text}" for text, name in names.items()]


def _lines(statement: str, bypassed: bool) -> list[str]:
    margin = " " * (len(_INDENT) + len(BYPASSED) * bypassed)
    return [line[len(margin) :] for line in wrapped(statement, margin)]


def _head(sketch: Sketch, used: set[str], folder: Path | None) -> list[str]:
    """The paragraphs of imports. A user's file in another folder is found from this file's own place."""
    own = [entry for entry in sketch.imports if entry.name in used]
    elsewhere = sorted({entry.file.parent for entry in own if entry.file} - {folder}) if folder else []
    used = used | {"sys", "Path"} if elsewhere else used
    groups = statements([*(entry for entry in STANDARD.values() if entry.name in used), *own])
    ways = [quoted(Path(os.path.relpath(other, folder)).as_posix()) for other in elsewhere]
    groups.insert(-1, [f"sys.path.append(str(Path(__file__).parent / {way}))" for way in ways])
    return ["\n".join(group) for group in groups if group]


def _placement(node: Node) -> str:
    assert node.position
    return f"# {node.variable} at {node.position[0]}, {node.position[1]}" + ", bypassed" * node.bypassed
