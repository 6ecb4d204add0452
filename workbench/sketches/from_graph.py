"""A graph as a sketch: each block's recorded arguments, with whatever has been set since."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...blocks import Scope
from ...runtime import Block, Flowgraph, Port, State, Subgraph, Tunable
from ...runtime.arguments import Unkept
from ...runtime.wiring import Wiring
from .imports import variable_for
from .likeness import alike, always_set_when_made, set_when_made, set_while_working
from .signatures import by_name, call, is_library, settings_of
from .sketch import End, Node, Sketch, Wire, port_key
from .spelling import Speller
from .to_text import chains, module_text
from .wrapping import quoted

_RUNTIMES = frozenset({"name", "input_streams", "output_streams"})


class Unwritable(ValueError):
    """A graph holds something that Python text cannot give again."""


def to_python(graph: Flowgraph) -> str:
    """The text of a module whose `build()` makes this graph again, as `reset()` would leave it.

    Settings at their defaults are left out. Your own classes and functions are imported from their modules.

    Raises:
        ValueError: the graph holds something that cannot be written, such as a lambda. The message names it.
    """
    return module_text(sketch_of(graph))


def sketch_of(graph: Flowgraph, source: bytes = b"") -> Sketch:
    """The sketch of a graph, with no positions. Its lambdas are looked for in the `source` of the file that made it."""
    if not isinstance(graph, Flowgraph):
        raise TypeError(f"a Flowgraph is needed, not a {type(graph).__name__}")
    graph.settings()  # Settles the names.
    capture, controls = _Capture(source), ""
    wires = capture.wires(graph._wiring)
    if any(kind.__module__.startswith("corrflow.flowgraphs") for kind in type(graph.controls).__mro__):
        message = f"the controls of {graph.name} are left out; its blocks are written with their present settings"
        warnings.warn(message, stacklevel=3)
    elif graph.controls is not None:
        controls = capture.variable(graph.controls)
    closing = [*capture.closing, *([f"graph.pace = {capture.spell(graph.pace)}"] if graph.pace else [])]
    nodes, imports = tuple(capture.nodes.values()), tuple(capture.spell.imports)
    return Sketch(nodes, tuple(wires), imports, graph.name, controls, tuple(closing))


class _Capture:
    """Makes a node of each block that it is asked for.

    To see what has been set on a block from outside, it makes a twin from the recorded arguments and compares the
    two. A user's own constructor might open a file, so it is not run again, unless it is a subgraph's.
    """

    def __init__(self, source: bytes) -> None:
        self.nodes: dict[int, Node] = {}
        self.closing: list[str] = []
        self._variables: set[str] = set()
        self._open: set[int] = set()
        self.spell = Speller((), self.variable, self._variables, source)

    def wires(self, wiring: Wiring) -> list[Wire]:
        return [Wire(self._end(a, "outputs"), self._end(b, "inputs")) for b, a in wiring.feeds.items()]

    def variable(self, block: Tunable) -> str:
        if id(block) in self._open:
            raise ValueError(f"it refers back to {block.name}")
        if id(block) not in self.nodes:
            self._open.add(id(block))
            try:
                node = self._node(block)
            except ValueError as error:
                cause = str(error).replace("cannot write ", "", 1).replace(" as Python", "", 1)  # Of a block inside it.
                raise Unwritable(f"cannot write {block.name} as Python: {cause}") from None
            variable = variable_for(block.name, {*self._variables, *(entry.name for entry in self.spell.imports)})
            self._variables.add(variable)
            self._open.remove(id(block))
            self.nodes[id(block)] = replace(node, variable=variable)
        return self.nodes[id(block)].variable

    def _end(self, port: Port, side: str) -> End:
        return End(self.variable(port.block), port_key(port.block, side, getattr(port.block, side).index(port.key)))

    def _node(self, block: Tunable) -> Node:
        if getattr(block, "_resumed", False) or getattr(block, "_loaded", None) is not None:
            raise ValueError("its state was loaded from a file; reset() it first, and load the state after build()")
        maker, given = _recipe(block)
        kind, calls = self.spell.name_of(maker), list[str]()
        if by_hand := isinstance(block, Subgraph) and type(block).__init__ is Subgraph.__init__:
            given = {}
        twin = _twin(block, given)
        changes = _changes(block, twin, given)
        if foldable := _foldable(block, given, changes):
            given, changes = given | foldable, {name: v for name, v in changes.items() if name not in foldable}
        arguments, exact = self.spell.arguments(maker, given), not is_library(type(block))
        if by_hand:
            assert isinstance(block, Subgraph)
            arguments, calls = self._subgraph(block._wiring)
        elif isinstance(block, Block) and isinstance(twin, Block):
            self._inner_settings(block, twin, changes)
        assignments = []
        for name, value in changes.items():
            try:
                assignments.append((name, self.spell(value, exact)))
            except ValueError as error:
                if not isinstance(block, Scope) or name in block.parameters():  # A scope's markers only decorate it.
                    raise ValueError(f"{name}: {error}") from None
        calls += self._planned(block, twin)
        return Node("", kind, block.name, tuple(arguments.items()), tuple(assignments), tuple(calls))

    def _subgraph(self, wiring: Wiring) -> tuple[dict[str, str], list[str]]:
        """A plain subgraph's arguments if it is a chain, and otherwise the calls that wire it."""
        members = list(wiring.blocks)
        with contextlib.suppress(ValueError):
            if members and _shape(Subgraph(*members)._wiring) == _shape(wiring):
                return {"chain": self.spell(tuple(members))}, []
        calls = [f"connect({chain})" for chain in chains(self.wires(wiring))]
        exposed = [("input", name, ports) for name, ports in wiring.exposed_inputs.items()]
        for side, name, ports in exposed + [("output", name, [port]) for name, port in wiring.exposed_outputs.items()]:
            ends = [self._end(port, f"{side}s") for port in ports]
            listed = ", ".join(end.variable + (f"[{self.spell(end.key)}]" if end.key else "") for end in ends)
            calls.append(f"expose_{side}({quoted(name)}, {listed})")
        return {}, calls

    def _inner_settings(self, block: Block, twin: Block, changes: dict[str, Any]) -> None:
        """Note what has been set on the blocks that a constructor made: a subgraph's members, and held filters."""
        if block._wiring and twin._wiring and _shape(block._wiring) != _shape(twin._wiring):
            raise ValueError("it was rewired after it was made; do all of its wiring in its constructor")
        if not (parts := _parts(block)):
            return
        for name, value in changes.items():
            setattr(twin, name, value)
        for (start, inner), (_, fresh) in zip(parts, _parts(twin), strict=False):
            if id(inner) not in self.nodes:
                exact = not is_library(type(inner))
                settings = [f"{name} = {self.spell(v, exact)}" for name, v in _changes(inner, fresh, {}).items()]
                self.closing += [f"{start}.{rest}" for rest in (*settings, *self._planned(inner, fresh))]

    def _planned(self, block: Tunable, twin: Tunable | None) -> list[str]:
        """The calls of `set_at` that its constructor does not make."""
        exact = not is_library(type(block))
        return [
            f"set_at({sample}, {', '.join(f'{name}={self.spell(value, exact)}' for name, value in values.items())})"
            for sample, values in _plans(block)[len(_plans(twin)) :]
        ]


def _parts(block: Block) -> list[tuple[str, Block]]:
    """The blocks inside one, each with the expression that finds it in the graph."""
    members = [(f"graph[{quoted(b.name)}]", b) for b in (block, *(block._wiring.members() if block._wiring else ()))]
    held = [(f"{start}.held_blocks()[{n}]", b) for start, holder in members for n, b in enumerate(holder.held_blocks())]
    return members[1:] + held


def _recipe(block: Tunable) -> tuple[Callable[..., Any], dict[str, Any]]:
    """What made the block, and its arguments by name. One that was not kept is looked for among its attributes."""
    owner, method, args, kwargs = block._recipe
    maker = getattr(owner, method) if method else owner
    given = by_name(maker, args, dict(kwargs))
    if any(setting.required and name not in given for name, setting in settings_of(maker).items()):
        raise ValueError("its arguments were not recorded; let its __new__ pass them on to super().__new__")
    for name, value in given.items():
        if isinstance(value, Unkept):
            own = next((v for key in (name, f"_{name}") if (v := getattr(block, key, None)) is not None), None)
            # The library's blocks keep a copy, which the caller cannot have changed.
            trusted = isinstance(own, np.ndarray) and is_library(type(block))
            if own is not None and (trusted or (value.value is None and type(own).__name__ in _stand_ins(value))):
                given[name] = own
    return maker, given


def _stand_ins(value: Unkept) -> tuple[str, ...]:
    return ("ndarray",) if value.kind == "large array" else (value.kind, "ndarray", "list", "tuple")


def _twin(block: Tunable, given: dict[str, Any]) -> Tunable | None:
    """A new block of the same kind from these arguments, if one can be made safely."""
    if not is_library(type(block).__init__) and not isinstance(block, Subgraph):
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            return call(_recipe(block)[0], {name: _fresh(value) for name, value in given.items()})
    except Exception:  # Its file may be gone, say. The written module will then report that.
        return None


def _fresh(value: Any) -> Any:
    """An argument for a twin, with twins in place of the blocks in it."""
    if isinstance(value, Tunable):
        return (_twin(value, _recipe(value)[1]) or value).named(value.name)
    if type(value) in (list, tuple):
        return type(value)(map(_fresh, value))
    return value.value if isinstance(value, Unkept) else value


def _changes(block: Tunable, twin: Tunable | None, given: dict[str, Any]) -> dict[str, Any]:
    """The parameters and the public attributes that have been set from outside since the block was made."""
    kind: Any = type(block)
    settings, found, has_run = settings_of(kind), {}, isinstance(block, Block) and block.position > 0
    replaced = block._driver._overridden if isinstance(block, Block) else {}
    for name in block.parameters():
        value = getattr(block, name)
        if name in replaced and value is replaced[name][1]:  # By a tag or a plan, which will do so again.
            value = replaced[name][0]
        if twin is not None:
            differs = not alike(value, getattr(twin, name))
        else:
            start = given.get(name, settings[name].default)
            as_given = alike(value, start) or ({type(value), type(start)} <= {int, float} and value == start)
            differs = name in block._retuned or not (as_given or name in always_set_when_made(kind))
        if differs:
            found[name] = value
    for name, value in vars(block).items():
        if name[0] == "_" or name in _RUNTIMES or name in set_while_working(kind):
            continue
        if isinstance(getattr(kind, name, None), State) or isinstance(value, Tunable):
            continue
        if isinstance(value, list | dict | set | np.ndarray) and name not in settings and has_run:
            continue  # Its own work may have changed it in place.
        if twin is not None:
            differs = not alike(value, getattr(twin, name, Unkept))
        elif name in settings and isinstance(value, int | float | complex | str):
            differs = value != given.get(name, settings[name].default)
        else:
            differs = name not in set_when_made(kind) and name not in settings
        if differs:
            found[name] = value
    first = getattr(block, "_first_weights", None)
    return found | ({} if alike(first, getattr(twin, "_first_weights", None)) else {"weights": first})


def _foldable(block: Tunable, given: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """The changes that can be arguments, if giving them so makes the same block as setting them afterwards does."""
    settings = settings_of(_recipe(block)[0])
    wanted = {name: value for name, value in changes.items() if name in settings and settings[name].how != "attribute"}
    if not wanted or not (early := _twin(block, given | wanted)):
        return {}
    if late := _twin(block, given):
        try:
            for name, value in wanted.items():
                setattr(late, name, value)
        except (ValueError, AttributeError):
            return wanted
    return wanted if not late or alike(early, late) else {}


def _plans(block: Tunable | None) -> list[tuple[int, dict[str, Any]]]:
    entries = [*block._driver._past, *block._driver.schedule] if isinstance(block, Block) else []
    return [(sample, values) for sample, values in entries if values]  # An empty one only cuts a frame.


def _shape(wiring: Wiring) -> tuple[Any, ...]:
    """A wiring, with each block's place in the order for the block."""
    places = {block: index for index, block in enumerate(wiring.blocks)}

    def at(*ports: Port) -> list[tuple[int, str | int]]:
        return [(places[port.block], port.key) for port in ports]

    inputs = [(name, at(*ports)) for name, ports in wiring.exposed_inputs.items()]
    outputs = [(name, at(port)) for name, port in wiring.exposed_outputs.items()]
    return [type(block) for block in places], [at(*pair) for pair in wiring.feeds.items()], inputs, outputs
