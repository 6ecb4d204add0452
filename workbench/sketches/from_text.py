"""Reads the editor's own file back, statement by statement, so that unfinished graphs and typed expressions return."""

from __future__ import annotations

import ast
import importlib
import itertools
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..scripts import names_of
from .imports import STANDARD, Import
from .signatures import by_name, settings_of
from .sketch import End, Node, Sketch, Wire
from .spelling import in_settings_order
from .to_text import BYPASSED, usual_names
from .wrapping import names_in, unparsed

_PLACEMENT = re.compile(r"^# (\w+) at (-?\d{1,7}), (-?\d{1,7})(, bypassed)?$", re.MULTILINE)
_WAY = re.compile(r"""sys\.path\.append\(str\(Path\(__file__\)\.parent / (".*"|'.*')\)\)""")


class NotPlain(ValueError):
    """The text holds more than the editor writes, so only running it can tell what graph it makes."""


def read_module(text: str, folder: Path) -> Sketch:
    """Undo `module_text`. The user's modules that it imports are run.

    Args:
        folder: where the file lies.
    """
    lines = text.split("\n")
    bypassed = {number for number, line in enumerate(lines, 1) if line.lstrip().startswith(BYPASSED)}
    lines = [line.replace(BYPASSED, "", number in bypassed) for number, line in enumerate(lines, 1)]
    reader = _Reader(folder)
    *head, build = ast.parse("\n".join(lines)).body or [ast.Pass()]
    for statement in head:
        reader.top(statement)
    if not isinstance(build, ast.FunctionDef) or build.name != "build" or unparsed(build.args) or build.decorator_list:
        raise NotPlain("it does not end with build()")
    if unparsed(build.body[-1]) != "return graph":
        raise NotPlain("build() does not return its graph")
    for statement in build.body[:-1]:
        reader.inner(statement, statement.lineno in bypassed)
    sketch = with_layout(reader.finished(), text)
    names = usual_names(sketch, (node.variable for node in sketch.nodes if not node.name))
    return sketch.with_nodes(*(replace(sketch.by_variable[key], name=name) for key, name in names.items()))


def with_layout(sketch: Sketch, text: str) -> Sketch:
    """The sketch, with the positions that a file's closing comments give."""
    found = [place for place in _PLACEMENT.findall(text) if place[0] in sketch.by_variable]
    nodes = [replace(sketch.by_variable[v], position=(int(x), int(y)), bypassed=bool(off)) for v, x, y, off in found]
    return sketch.with_nodes(*nodes)


class _Reader:
    def __init__(self, folder: Path) -> None:
        self._folders, self._sketch = [folder], Sketch()
        self._known: set[str] = set()
        self._constants: dict[str, str] = {}
        self._nodes: dict[str, Node] = {}
        self._feeds: dict[End, End] = {}
        self._has_graph = False

    def finished(self) -> Sketch:
        wires = tuple(Wire(source, target) for target, source in self._feeds.items())
        return replace(self._sketch, nodes=tuple(self._nodes.values()), wires=wires)

    def top(self, statement: Any) -> None:
        match statement:
            case ast.Import(names):
                for alias in names:
                    self._import(Import(alias.asname or alias.name, alias.name))
            case ast.ImportFrom(str(module), names, 0):
                for alias in names:
                    self._import(Import(alias.asname or alias.name, module, alias.name))
            case ast.Assign([ast.Name(name)], value):
                self._constants[name] = self._text(value)
            case _ if way := _WAY.fullmatch(unparsed(statement)):
                self._folders.append((self._folders[0] / ast.literal_eval(way[1])).resolve())
            case _:
                raise NotPlain(f"line {statement.lineno} is no import")

    def inner(self, statement: ast.stmt, bypassed: bool) -> None:
        match statement:
            case ast.Assign([ast.Name("graph")], ast.Call(ast.Name("Flowgraph"), args, keywords)):
                given = dict(zip(("name", "controls"), args, strict=False)) | {str(k.arg): k.value for k in keywords}
                name = ast.literal_eval(given["name"]) if "name" in given else Sketch.name
                controls = self._end(given["controls"]).variable if "controls" in given else ""
                self._sketch, self._has_graph = replace(self._sketch, name=name, controls=controls), True
            case ast.Expr(ast.Call(ast.Attribute(ast.Name("graph"), "connect"), args, [])) if self._has_graph:
                self._connect([self._end(argument) for argument in args], bypassed)
            case ast.Assign([ast.Name(variable)], ast.Call() as call) if variable not in self._known:
                self._nodes[variable] = self._node(variable, call)
                self._known.add(variable)
            case ast.Assign([ast.Attribute(ast.Name(variable), name)], value) if variable in self._nodes:
                node = self._nodes[variable]
                self._nodes[variable] = replace(node, assignments=(*node.assignments, (name, self._text(value))))
            case ast.Expr(ast.Call(ast.Attribute(ast.Name(variable), name)) as call) if variable in self._nodes:
                if name == "named":
                    raise NotPlain("a block is renamed")
                node = self._nodes[variable]
                self._nodes[variable] = replace(node, calls=(*node.calls, self._text(call)[len(variable) + 1 :]))
            case ast.Assign() | ast.Expr() if re.match(r'graph(\.pace = |\[["\'])', line := unparsed(statement)):
                self._sketch = replace(self._sketch, closing=(*self._sketch.closing, line))
            case _:
                raise NotPlain(f"line {statement.lineno} neither makes a block nor connects any")

    def _import(self, entry: Import) -> None:
        self._known.add(entry.name)
        if entry == STANDARD.get(entry.name):
            return
        file = next((f for folder in self._folders if (f := folder / f"{entry.module}.py").is_file()), None)
        if not entry.name.isidentifier() or entry.name in STANDARD or (file and not entry.member):
            raise NotPlain(f"it imports {entry.module} in a way of its own")
        if file:
            entry = replace(entry, file=file, value=names_of(file)[entry.member])
        else:
            module = importlib.import_module(entry.module)
            entry = replace(entry, value=getattr(module, entry.member) if entry.member else module)
        self._sketch = replace(self._sketch, imports=(*self._sketch.imports, entry))

    def _node(self, variable: str, call: ast.Call) -> Node:
        name = ""
        match call:
            case ast.Call(ast.Attribute(ast.Call() as inner, "named"), [ast.Constant(str(name))]):
                call = inner
        node = Node(variable, self._text(call.func), name)
        maker = self._sketch.maker(node)
        if any(isinstance(a, ast.Starred) for a in call.args) or not all(keyword.arg for keyword in call.keywords):
            raise NotPlain("arguments are unpacked")
        trees = by_name(maker, call.args, {str(k.arg): k.value for k in call.keywords}, ast.Tuple)
        arguments = in_settings_order(settings_of(maker), {key: self._text(tree) for key, tree in trees.items()})
        return replace(node, arguments=tuple(arguments.items()))

    def _connect(self, ends: list[End], bypassed: bool) -> None:
        for index, (source, target) in enumerate(itertools.pairwise(ends)):
            if index + 2 < len(ends) and self._is_output(target):
                target = End(target.variable)
            if target in self._feeds and not bypassed:
                raise NotPlain("an input is fed twice")
            self._feeds[target] = source if not index or self._is_output(source) else End(source.variable)

    def _is_output(self, end: End) -> bool:
        outputs = getattr(self._sketch.maker(self._nodes[end.variable]), "outputs", ())
        return isinstance(outputs, tuple) and len(outputs) > 1 and end.key in outputs

    def _end(self, tree: ast.expr) -> End:
        match tree:
            case ast.Name(variable) if variable in self._nodes:
                return End(variable)
            case ast.Subscript(ast.Name(variable), ast.Constant(str(key) | int(key))) if variable in self._nodes:
                return End(variable, key)
        raise NotPlain(f"{unparsed(tree)} is no port of a block")

    def _text(self, tree: ast.expr) -> str:
        text = unparsed(tree)
        if text in self._constants:
            return self._constants[text]
        if not names_in(text).isdisjoint(self._constants):
            raise NotPlain("a constant is used inside an expression")
        return text
