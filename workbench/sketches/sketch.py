"""A sketch: a graph's blocks and wires as plain values. Every edit gives a new one, so undoing is going back."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ...runtime import Block, Subgraph
from .imports import Import, standard_values, unused, variable_for
from .signatures import Setting, settings_of
from .spelling import call_text, in_settings_order
from .wrapping import names_in, parsed, quoted, renamed, unparsed

Position = tuple[int, int]
Pairs = tuple[tuple[str, str], ...]


class End(NamedTuple):
    """A port. `key` is as `port_key` gives it."""

    variable: str
    key: str | int = 0


class Wire(NamedTuple):
    source: End
    target: End


@dataclass(frozen=True)
class Node:
    """One block. Values are Python expressions, which may use other blocks' variables.

    Attributes:
        variable: what the code calls it.
        kind: the class, such as "blocks.FIR".
        name: what messages and `--set` call it.
        arguments: the constructor's, by name.
        assignments: attributes that are set afterwards.
        calls: methods that are called afterwards, such as "set_at(100, step=0.1)".
        bypassed: its first input goes straight to the readers of its first output, and the block is left out.
    """

    variable: str
    kind: str
    name: str
    arguments: Pairs = ()
    assignments: Pairs = ()
    calls: tuple[str, ...] = ()
    position: Position | None = None
    bypassed: bool = False

    @functools.cached_property
    def code(self) -> tuple[Any, ...]:
        """All that its making depends on."""
        return self.variable, self.kind, self.name, self.arguments, self.assignments, self.calls

    @functools.cached_property
    def uses(self) -> frozenset[str]:
        texts = [self.kind, *self.values.values(), *dict(self.arguments).values(), *(f"_.{c}" for c in self.calls)]
        return frozenset().union(*map(names_in, texts)) - {self.variable, "_"}

    @property
    def values(self) -> dict[str, str]:
        """The text of each setting that is given."""
        return dict(self.arguments + self.assignments)

    def with_variables(self, names: dict[str, str]) -> Node:
        return replace(
            self,
            variable=names.get(self.variable, self.variable),
            kind=renamed(self.kind, names),
            arguments=tuple((name, renamed(text, names)) for name, text in self.arguments),
            assignments=tuple((name, renamed(text, names)) for name, text in self.assignments),
            calls=tuple(renamed(f"_.{call}", names)[2:] for call in self.calls),
        )


@dataclass(frozen=True)
class Sketch:
    """A graph, finished or not.

    Attributes:
        imports: the user's own classes and functions.
        controls: the variable of the graph's controls, if it has any.
        closing: statements that follow the wiring, such as "graph.pace = 500".
    """

    nodes: tuple[Node, ...] = ()
    wires: tuple[Wire, ...] = ()
    imports: tuple[Import, ...] = ()
    name: str = "flowgraph"
    controls: str = ""
    closing: tuple[str, ...] = ()

    @functools.cached_property
    def by_variable(self) -> dict[str, Node]:
        return {node.variable: node for node in self.nodes}

    @functools.cached_property
    def namespace(self) -> dict[str, Any]:
        return standard_values() | {entry.name: entry.value for entry in self.imports}

    @functools.cached_property
    def holders(self) -> dict[str, list[str]]:
        """For each block that others use in their settings, those others."""
        found = defaultdict(list)
        for node in self.nodes:
            for variable in node.uses & self.by_variable.keys():
                found[variable].append(node.variable)
        return dict(found)

    @functools.cached_property
    def held(self) -> set[str]:
        """The blocks that have no wires because another one drives them, as a `FilteredX` does its filter."""
        wired = {end.variable for wire in self.wires for end in wire}
        return {
            variable
            for variable, holders in self.holders.items()
            if variable not in wired and any(self._drives(self.by_variable[holder], variable) for holder in holders)
        }

    @functools.cached_property
    def flow(self) -> dict[End, End]:
        """From each input to the output that feeds it, once the bypassed blocks are left out."""
        pairs = [(target, self.origin(source)) for source, target in self.wires]
        return dict(pair for pair in pairs if not any(self.by_variable[end.variable].bypassed for end in pair))

    def origin(self, output: End) -> End:
        """Where an output's samples come from: itself, or what enters the bypassed blocks before it."""
        passed = set()
        while self.by_variable[output.variable].bypassed and output not in passed and self._is_first(output, "outputs"):
            passed.add(output)
            entering = (a for a, b in self.wires if b.variable == output.variable and self._is_first(b, "inputs"))
            output = next(entering, output)
        return output

    def maker(self, node: Node) -> Callable[..., Any]:
        first, *rest = node.kind.split(".")
        return functools.reduce(getattr, rest, self.namespace[first])

    def settings(self, node: Node) -> dict[str, Setting]:
        return settings_of(self.maker(node))

    def making(self, node: Node, naming: str = "") -> list[str]:
        """The statements that make a block. `naming` follows the constructor."""
        lines = [f"{node.variable} = {call_text(node.kind, self.settings(node), dict(node.arguments))}{naming}"]
        lines += [f"{node.variable}.{name} = {text}" for name, text in node.assignments]
        return lines + [f"{node.variable}.{call}" for call in node.calls]

    def in_order(self, variables: Collection[str] | None = None) -> list[Node]:
        """The nodes, or only these, each after those that it uses."""
        placed: dict[str, Node] = {}

        def place(node: Node, waiting: tuple[str, ...]) -> None:
            if node.variable in waiting:
                raise ValueError(f"the settings of {' and '.join(waiting)} would use each other")
            if node.variable not in placed:
                for variable in sorted(name for name in node.uses if name in self.by_variable):
                    place(self.by_variable[variable], (*waiting, node.variable))
                placed[node.variable] = node

        for node in self.nodes if variables is None else map(self.by_variable.__getitem__, sorted(variables)):
            place(node, ())
        return list(placed.values())

    def needed(self, variables: Iterable[str]) -> set[str]:
        """These blocks, and those that their settings use."""
        found, frontier = set(), list(variables)
        while frontier:
            if (variable := frontier.pop()) not in found and variable in self.by_variable:
                found.add(variable)
                frontier += self.by_variable[variable].uses
        return found

    def with_nodes(self, *nodes: Node) -> Sketch:
        """These nodes in place of those with the same variables."""
        new = {node.variable: node for node in nodes}
        return replace(self, nodes=tuple(new.get(node.variable, node) for node in self.nodes))

    def moved(self, positions: Mapping[str, Position]) -> Sketch:
        return self.with_nodes(*(replace(self.by_variable[key], position=place) for key, place in positions.items()))

    def bypassing(self, variables: Collection[str]) -> Sketch:
        """Bypass these blocks; or if all of them are bypassed, bring them back."""
        nodes = [self.by_variable[variable] for variable in variables]
        wanted = not all(node.bypassed for node in nodes)
        return self.with_nodes(*(replace(node, bypassed=wanted) for node in nodes))

    def connected(self, source: End, target: End) -> Sketch:
        """With this wire, in place of any other that feeds the same input."""
        if Wire(source, target) in self.wires:
            return self
        return replace(self, wires=(*(wire for wire in self.wires if wire.target != target), Wire(source, target)))

    def without(self, variables: Collection[str] = (), wires: Collection[Wire] = ()) -> Sketch:
        """Without these blocks and wires. A setting that used one of the blocks goes back to its default."""

        def spared(pairs: Pairs) -> Pairs:
            return tuple(pair for pair in pairs if names_in(pair[1]).isdisjoint(variables))

        nodes = [
            node
            if node.uses.isdisjoint(variables)
            else replace(
                node,
                arguments=spared(node.arguments),
                assignments=spared(node.assignments),
                calls=tuple(call for call in node.calls if names_in(f"_.{call}").isdisjoint(variables)),
            )
            for node in self.nodes
            if node.variable not in variables
        ]
        makers = [self.maker(self.by_variable[variable]) for variable in variables]
        opened = any(isinstance(maker, type) and issubclass(maker, Subgraph) for maker in makers)
        gone = ("graph[",) if opened else tuple(_lookup(self.by_variable[variable].name) for variable in variables)
        return replace(
            self,
            nodes=tuple(nodes),
            wires=tuple(w for w in self.wires if w not in wires and not any(end.variable in variables for end in w)),
            controls="" if self.controls in variables else self.controls,
            closing=tuple(line for line in self.closing if not line.startswith(gone)),
        )

    def with_setting(self, variable: str, name: str, text: str | None) -> Sketch:
        """Give a setting this expression, or with None its default. Raises a ValueError if it is no expression."""
        node = self.by_variable[variable]
        settings, arguments, assignments = self.settings(node), dict(node.arguments), dict(node.assignments)
        is_argument = settings[name].how != "attribute" if name in settings else name in arguments
        if is_argument or text is None:
            assignments.pop(name, None)
            arguments.pop(name, None)
        if text is not None:
            (arguments if is_argument else assignments)[name] = unparsed(parsed(text))
        arguments = in_settings_order(settings, arguments)
        new = self.with_nodes(replace(node, arguments=tuple(arguments.items()), assignments=tuple(assignments.items())))
        new.in_order()
        return new

    def named(self, variable: str, name: str) -> tuple[Sketch, str]:
        """Rename a block. Its variable follows, and is returned."""
        others = [node for node in self.nodes if node.variable != variable]
        if not name.strip():
            raise ValueError("a block needs a name")
        if name.lower() in (node.name.lower() for node in others):
            raise ValueError(f"another block is named {name}")
        new = variable_for(name, {*self.namespace, *(node.variable for node in others)})
        node = self.by_variable[variable]
        closing = tuple(line.replace(_lookup(node.name), _lookup(name), 1) for line in self.closing)
        return replace(self, closing=closing).with_nodes(replace(node, name=name))._renaming({variable: new}), new

    def part(self, variables: Collection[str]) -> Sketch:
        """These blocks, those that their settings use, and the wires among them."""
        inside = self.needed(variables)
        nodes = tuple(node for node in self.nodes if node.variable in inside)
        wires = tuple(wire for wire in self.wires if all(end.variable in variables for end in wire))
        return Sketch(nodes, wires, tuple(e for e in self.imports if any(e.name in node.uses for node in nodes)))

    def joined(self, other: Sketch, shift: Position = (0, 0)) -> tuple[Sketch, list[str]]:
        """With a copy of another sketch's blocks and wires. The new blocks' variables are returned too."""
        imports, taken = list(self.imports), {*self.namespace, *self.by_variable}
        variables, names, nodes = dict[str, str](), {node.name.lower() for node in self.nodes}, []
        for entry in other.imports:
            known = next((mine for mine in imports if replace(mine, name=entry.name) == entry), None)
            if known is None:
                imports.append(known := replace(entry, name=unused(entry.name, taken)))
            taken.add(variables.setdefault(entry.name, known.name))
        for node in other.nodes:
            stem, _, count = node.name.rpartition("_")
            stem = stem if stem and count.isdigit() and node.name.lower() in names else node.name
            name = stem + unused(stem.lower(), names)[len(stem.lower()) :]
            names.add(name.lower())
            taken.add(variables.setdefault(node.variable, variable_for(name, taken)))
            place = node.position and (node.position[0] + shift[0], node.position[1] + shift[1])
            nodes.append(replace(node, name=name, position=place))
        new = replace(other, nodes=tuple(nodes))._renaming(variables)
        whole = replace(self, nodes=self.nodes + new.nodes, wires=self.wires + new.wires, imports=tuple(imports))
        return whole, list(new.by_variable)

    def _renaming(self, names: dict[str, str]) -> Sketch:
        def follow(end: End) -> End:
            return End(names.get(end.variable, end.variable), end.key)

        return replace(
            self,
            nodes=tuple(node.with_variables(names) for node in self.nodes),
            wires=tuple(Wire(*map(follow, wire)) for wire in self.wires),
            controls=names.get(self.controls, self.controls),
        )

    def _drives(self, holder: Node, variable: str) -> bool:
        """A scope that names a filter, or an expression that reads its taps, leaves it a block like any other."""
        maker = self.maker(holder)
        return variable in holder.values.values() or (isinstance(maker, type) and issubclass(maker, Subgraph))

    def _is_first(self, end: End, side: str) -> bool:
        if isinstance(end.key, int):
            return not end.key
        return getattr(self.maker(self.by_variable[end.variable]), side, ())[:1] == (end.key,)


def _lookup(name: str) -> str:
    return f"graph[{quoted(name)}]"


def port_key(block: Block | type[Block], side: str, index: int) -> str | int:
    """How a wire names one of a block's "inputs" or "outputs".

    It is the port's name only where the class declares several. So a wire stays put when a setting renames or adds
    ports, as the `inputs` of a scope does.
    """
    declared = getattr(block if isinstance(block, type) else type(block), side)
    names = getattr(block, side)
    fixed = isinstance(declared, tuple) and len(declared) > 1 and declared[: index + 1] == names[: index + 1]
    return names[index] if fixed else index
