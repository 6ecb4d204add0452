"""The kinds of block that can be placed: the library's by family, and the user's own."""

from __future__ import annotations

import ast
import contextlib
import doctest
import inspect
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ... import blocks, runtime
from .. import reference
from ..scripts import names_of
from .imports import Import, variable_for
from .making import make
from .signatures import by_name, is_library, settings_of
from .sketch import Node, Position, Sketch
from .spelling import Speller, in_settings_order
from .wrapping import parsed, unparsed

OWN = "Your blocks"
_BASES = (blocks.AdaptiveFilter, blocks.Scope, blocks.SampleBlock, runtime.Subgraph)  # Only for deriving from.
_MOST_FILES, _MOST_BYTES = 200, 1 << 19
_ABOVE = (0, -140)  # Where a block goes that another one holds.


@dataclass(frozen=True)
class Offer:
    """A kind of block. One that is in a user's file has no `source` until it is asked for, as that runs the file."""

    name: str
    family: str
    summary: str
    source: type | Import | Path

    def matches(self, words: str) -> bool:
        text = f"{self.name} {self.family} {self.summary}".lower()
        return all(word in text for word in words.lower().split())

    def load(self) -> type:
        if isinstance(self.source, Import):
            return self.source.value
        kind = names_of(self.source).get(self.name) if isinstance(self.source, Path) else self.source
        if not _is_block(kind):
            raise ValueError(f"{self.source}: {self.name} is not a kind of block")
        return kind  # type: ignore[return-value]

    def placed(self, position: Position) -> Sketch:
        """A sketch of one such block, with values for the settings that it cannot do without."""
        spell = Speller([self.source] if isinstance(self.source, Import) else [])
        kind = self.load()
        node = Node(variable_for(self.name, ()), spell.name_of(kind), self.name, position=position)
        sketch = Sketch((node,), imports=tuple(spell.imports))
        example = _example_arguments(kind)
        needed = [name for name, setting in settings_of(kind).items() if setting.required]
        for names in (needed, *([*needed, name] for name in example), example):
            filled = _filled(sketch, {name: example[name] for name in names if name in example})
            with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
                make(filled, [node.variable])
                return filled
        return sketch


def offers(sketch: Sketch, files: Iterable[Path]) -> list[Offer]:
    """The user's blocks that the sketch imports or these files define, and then the library's."""
    own = {
        (entry.module, entry.member): Offer(entry.member, OWN, _summary(inspect.getdoc(entry.value)), entry)
        for entry in sketch.imports
        if _is_block(entry.value) and entry.member
    }
    for file in files:
        for name, doc in _classes_in(file).items():
            own.setdefault((file.stem, name), Offer(name, OWN, _summary(doc), file))
    library = [
        Offer(entry.name, reference.title_of(family), entry.summary, kind)
        for family, entries in reference.families().items()
        for entry in entries
        if (kind := getattr(blocks, entry.name, runtime.Subgraph)) not in _BASES
    ]
    return [*sorted(own.values(), key=lambda offer: offer.name), *library]


def python_files(folder: Path) -> list[Path]:
    """The files of a folder that might define blocks."""
    return [file for file in sorted(folder.glob("*.py"))[:_MOST_FILES] if file.stem.isidentifier()]


def builders(kind: type) -> dict[str, Callable[..., Any]]:
    """The ways to make a law, a constraint or an array, by their names."""
    if kind.__subclasses__():
        module = inspect.getmodule(kind)
        members = {name: getattr(module, name) for name in getattr(module, "__all__", ())}
        return {name: m for name, m in members.items() if inspect.isclass(m) and issubclass(m, kind) and m is not kind}
    methods = [name for name, member in vars(kind).items() if isinstance(member, classmethod) and name[0] != "_"]
    return {name: getattr(kind, name) for name in methods} | {kind.__name__: kind}


def _is_block(kind: Any) -> bool:
    return inspect.isclass(kind) and issubclass(kind, runtime.Block)


def _summary(doc: str | None) -> str:
    return " ".join((doc or "").partition("\n\n")[0].split())


def _classes_in(file: Path) -> dict[str, str | None]:
    """The docstrings of a file's classes that derive from a block. The file is read and not run."""
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(file.read_bytes() if file.is_file() and file.stat().st_size <= _MOST_BYTES else b"")
    except (OSError, SyntaxError, ValueError):
        return {}
    known = {name for module in (blocks, runtime) for name in module.__all__ if _is_block(getattr(module, name))}
    found = {}
    for statement in tree.body:
        if isinstance(statement, ast.ClassDef) and known & {unparsed(b).rpartition(".")[2] for b in statement.bases}:
            known.add(statement.name)
            found[statement.name] = ast.get_docstring(statement)
    return {name: doc for name, doc in found.items() if name[0] != "_"}


class _Inliner(ast.NodeTransformer):
    """Makes an expression of a docstring's example stand by itself."""

    def __init__(self) -> None:
        self.values: dict[str, ast.expr] = {name: parsed(f"blocks.{name}") for name in blocks.__all__}

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self.values.get(node.id, node)


def _example_arguments(kind: type) -> dict[str, ast.expr]:
    """The arguments of the first call in the class's docstring, but for the names of files."""
    inliner = _Inliner()
    with contextlib.suppress(ValueError, SyntaxError):
        for example in doctest.DocTestParser().get_examples(kind.__doc__ or ""):
            for node in ast.walk(tree := ast.parse(example.source)):
                if isinstance(node, ast.Call) and unparsed(node.func).rpartition(".")[2] == kind.__name__:
                    given = by_name(kind, node.args, {str(k.arg): k.value for k in node.keywords}, ast.Tuple)
                    return {} if "path" in given else {name: inliner.visit(value) for name, value in given.items()}
            for statement in tree.body:
                if isinstance(statement, ast.Assign):
                    target, value = statement.targets[0], inliner.visit(statement.value)
                    several = isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple)
                    pairs = zip(target.elts, value.elts, strict=False) if several else [(target, value)]  # type: ignore[attr-defined]
                    inliner.values |= {unparsed(name): part for name, part in pairs}
    return {}


def _filled(sketch: Sketch, arguments: dict[str, ast.expr]) -> Sketch:
    """The sketch's one block with these arguments. One that is itself a block becomes a node beside it."""
    (node,), held, texts = sketch.nodes, list[Node](), {}
    for name, tree in arguments.items():
        text = unparsed(tree)
        kind = (
            getattr(blocks, unparsed(tree.func).removeprefix("blocks."), None) if isinstance(tree, ast.Call) else None
        )
        if kind and isinstance(tree, ast.Call) and _is_block(kind) and is_library(kind) and node.position:
            given = by_name(kind, tree.args, {str(k.arg): k.value for k in tree.keywords}, ast.Tuple)
            inner = in_settings_order(settings_of(kind), {key: unparsed(value) for key, value in given.items()})
            place = node.position[0] + _ABOVE[0], node.position[1] + _ABOVE[1] * (len(held) + 1)
            text = variable_for(kind.__name__, [other.variable for other in held])
            held.append(Node(text, f"blocks.{kind.__name__}", kind.__name__, tuple(inner.items()), position=place))
        texts[name] = text
    ordered = in_settings_order(sketch.settings(node), texts)
    return replace(sketch, nodes=(*held, replace(node, arguments=tuple(ordered.items()))))
