"""Checks a sketch, finished or not. The runtime does the checking, a stage at a time, so that every fault is found."""

from __future__ import annotations

import graphlib
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ...runtime import Block, Source, Stream
from ...runtime.plan import Plan
from ...runtime.wiring import Wiring, stream_at
from .making import make
from .sketch import End, Node, Sketch, Wire, port_key

SIDES = ("outputs", "inputs")  # In the order of a wire's ends.
_REMEMBERED = 4096


class Socket(NamedTuple):
    """A port as it is drawn. One that is `missing` has a wire, but the block has no such port."""

    key: str | int
    name: str
    optional: bool = False
    missing: bool = False


class Problem(NamedTuple):
    """What is wrong with a block.

    Attributes:
        blocking: the graph cannot run. A warning is not, nor is any fault of a block that has no wires.
        inputs: those whose streams it refuses.
    """

    variable: str
    message: str
    blocking: bool = True
    inputs: tuple[End, ...] = ()


@dataclass
class Findings:
    """Each block's ports by side, the stream at each output where it is known, and the problems, worst first."""

    sockets: dict[str, dict[str, tuple[Socket, ...]]] = field(default_factory=dict)
    streams: dict[End, Stream] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)

    @property
    def blocking(self) -> list[Problem]:
        return [problem for problem in self.problems if problem.blocking]


class _Outcome(NamedTuple):
    value: Any
    error: str
    warnings: tuple[str, ...]


class Checker:
    """Remembers the blocks that it has made and the stages it has checked, so an edit costs little."""

    def __init__(self) -> None:
        self._outcomes: dict[Any, _Outcome] = {}
        self._last_whole: dict[tuple[str, str], Block] = {}

    def check(self, sketch: Sketch) -> Findings:
        if len(self._outcomes) > _REMEMBERED + 4 * len(sketch.nodes):
            self._outcomes.clear()
        findings, blocks = Findings(), {}
        wired = sketch.needed(end.variable for pair in sketch.flow.items() for end in pair)
        for node in sketch.nodes:
            outcome = self._made(sketch, node)
            if isinstance(outcome.value, Block):
                blocks[node.variable] = self._last_whole[node.variable, node.kind] = outcome.value
            shape = self._last_whole.get((node.variable, node.kind)) or sketch.maker(node)
            findings.sockets[node.variable] = {side: _sockets(shape, side) for side in SIDES}
            used = [sketch.by_variable[variable] for variable in node.uses if variable in sketch.by_variable]
            if not node.bypassed and not any(self._made(sketch, o).error for o in used if not o.bypassed):
                findings.problems += _problems(node, outcome, node.variable in wired)
        for wire in sketch.wires:
            for side, end in zip(SIDES, wire, strict=True):
                sockets = findings.sockets[end.variable]
                if all(socket.key != end.key for socket in sockets[side]):
                    sockets[side] += (Socket(end.key, str(end.key), missing=end.variable in blocks),)
        self._follow(sketch, blocks, findings)
        for node in sketch.nodes:  # A bypassed block shows what passes through it.
            for socket in findings.sockets[node.variable]["outputs"][: node.bypassed]:
                if stream := findings.streams.get(sketch.origin(end := End(node.variable, socket.key))):
                    findings.streams[end] = stream
        findings.problems.sort(key=lambda problem: not problem.blocking)
        return findings

    def forget(self) -> None:
        """Check everything afresh next time, as a file may have come or gone."""
        self._outcomes.clear()

    def block(self, sketch: Sketch, node: Node) -> Any:
        """The node's block, to look at and not to run; None if it cannot be made."""
        return self._made(sketch, node).value

    def with_usual_keys(self, sketch: Sketch) -> Sketch:
        """The sketch, with each port named in the one way that the editor names it."""

        def usual(side: str, end: End) -> End:
            block = self.block(sketch, sketch.by_variable[end.variable])
            names = getattr(block, side, ())
            index = names.index(end.key) if end.key in names else end.key
            return End(end.variable, port_key(block, side, index)) if index in range(len(names)) else end  # type: ignore[arg-type]

        return replace(sketch, wires=tuple(Wire(*map(usual, SIDES, wire)) for wire in sketch.wires))

    def _made(self, sketch: Sketch, node: Node) -> _Outcome:
        parts = sketch.in_order(sketch.needed([node.variable]))
        key = tuple((part.code, sketch.maker(part)) for part in parts)
        return self._attempt(key, lambda: make(sketch, [node.variable])[node.variable])

    def _attempt(self, key: Any, job: Callable[[], Any]) -> _Outcome:
        if key not in self._outcomes:
            with warnings.catch_warnings(record=True, action="always") as heard:
                try:
                    value, error = job(), ""
                except Exception as failure:  # A user's block or expression may raise anything.
                    value, error = None, message_of(failure)
            self._outcomes[key] = _Outcome(value, error, tuple(dict.fromkeys(str(w.message) for w in heard)))
        return self._outcomes[key]

    def _follow(self, sketch: Sketch, blocks: dict[str, Block], findings: Findings) -> None:
        """Carry the streams down from the sources, as far as the blocks accept them."""
        into, sound = defaultdict(list), []
        wired = {end.variable for pair in sketch.flow.items() for end in pair}
        for target, source in sketch.flow.items():
            into[target.variable].append(Wire(source, target))
        for stage in _stages(sketch):
            node = sketch.by_variable[stage[0]]
            if node.bypassed or node.variable in sketch.held or any(variable not in blocks for variable in stage):
                continue
            wires = [wire for variable in stage for wire in into[variable]]
            entering = [wire for wire in wires if wire.source.variable not in stage]
            is_open = any(_has_open_input(findings.sockets[v]["inputs"], into[v]) for v in stage)
            if not is_open and any(wire.source not in findings.streams for wire in entering):
                continue
            feeds = {wire.source: _Feed.describe(sketch, findings, wire.source) for wire in entering}
            members = {variable: blocks[variable] for variable in stage}
            key = (*members.values(), *wires, *feeds.values())
            outcome = self._attempt(key, lambda: _set_up(members, wires, feeds))  # noqa: B023
            refused = () if is_open else tuple(wire.target for wire in wires)
            culprit = _culprit(sketch, stage, outcome.error)
            findings.problems += _problems(culprit, outcome, node.variable in wired, refused)
            if outcome.value is not None:
                findings.streams |= outcome.value
                sound += stage
        for target, source in sketch.flow.items():
            for socket in findings.sockets[source.variable]["outputs"]:
                if socket.missing and socket.key == source.key:
                    message = f"{sketch.by_variable[source.variable].name} has no output {source.key!r}"
                    findings.problems.append(Problem(source.variable, message, True, (target,)))
        # Rates that do not balance show only in the whole. It is planned again only when a ratio or a wire changes.
        members, wires = {variable: blocks[variable] for variable in sound}, [w for v in sound for w in into[v]]
        rates = [b if b._wiring else (b.name, *map(b.output_ratio, b.outputs)) for b in members.values()]
        if wires and (error := self._attempt((*rates, *wires), lambda: _set_up(members, wires, {})).error):
            variable = _culprit(sketch, sound, error).variable
            findings.problems.append(Problem(variable, error, True, tuple(wire.target for wire in into[variable])))


class _Feed(Source):
    """Stands for the output that feeds a stage, under that output's name, so that messages read as in a whole graph."""

    rate_ratio = None

    def __init__(self, name: str, port: str, stream: Stream) -> None:
        self.name, self.outputs, self._stream = name, (port,), stream

    def setup(self) -> Stream:
        return self._stream

    @staticmethod
    def describe(sketch: Sketch, findings: Findings, end: End) -> tuple[str, str, Stream]:
        port = next(socket.name for socket in findings.sockets[end.variable]["outputs"] if socket.key == end.key)
        return sketch.by_variable[end.variable].name, port, findings.streams.get(end, Stream())


def message_of(error: BaseException) -> str:
    """An error as one message. Ours name their cause; others need their type."""
    plain = isinstance(error, ValueError | OSError) or type(error).__module__.startswith("corrflow.")
    if isinstance(error, TypeError) and (found := re.search(r"missing \d+ required .*?: (.*)", str(error))):
        return f"it needs a value for {found[1]}"
    return str(error) if plain else f"{type(error).__name__}: {error}"


def _set_up(
    members: dict[str, Block], wires: list[Wire], feeds: dict[End, tuple[str, str, Stream]]
) -> dict[End, Stream]:
    """Plan these blocks as a graph of their own, and return their output streams."""
    wiring, sources = Wiring(), {end: _Feed(*description) for end, description in feeds.items()}
    wiring.blocks.update(dict.fromkeys(members.values()))
    for source, target in wires:
        wiring.connect(
            sources.get(source) or members[source.variable][source.key], members[target.variable][target.key]
        )
    names = {block: block.name for block in wiring.blocks}
    try:
        blocks, links = wiring.flatten()
        for block, name in names.items():  # Flattening has numbered the feeds that stand for one block.
            block.name = name
        Plan(blocks, links)
    finally:
        for block, name in names.items():
            block.name = name
    return {
        End(variable, port_key(block, "outputs", index)): stream_at(block[name])
        for variable, block in members.items()
        for index, name in enumerate(block.outputs)
    }


def _sockets(block: Any, side: str) -> tuple[Socket, ...]:
    names = getattr(block, side, ())
    optional = getattr(block, f"optional_{side}", ())
    if not isinstance(names, tuple):
        return ()
    return tuple(Socket(port_key(block, side, index), name, name in optional) for index, name in enumerate(names))


def _has_open_input(sockets: tuple[Socket, ...], wires: list[Wire]) -> bool:
    fed = {wire.target.key for wire in wires}
    return any(socket.key not in fed and not (socket.optional and fed) for socket in sockets)


def _problems(node: Node, outcome: _Outcome, wired: bool, inputs: tuple[End, ...] = ()) -> Iterator[Problem]:
    for message in filter(None, (outcome.error, *outcome.warnings)):
        failed = message is outcome.error
        message = message if node.name in message else f"{node.name}: {message}"
        yield Problem(node.variable, message, failed and wired, inputs if failed else ())


def _culprit(sketch: Sketch, variables: list[str], message: str) -> Node:
    """The block that a message names first."""
    nodes = [sketch.by_variable[variable] for variable in variables]
    if len(nodes) == 1 or not message:
        return nodes[0]
    places = {node.variable: re.search(rf"(?<!\w){re.escape(node.name)}(?!\w)", message) for node in nodes}
    return min(nodes, key=lambda node: found.start() if (found := places[node.variable]) else len(message))


def _stages(sketch: Sketch) -> list[list[str]]:
    """The blocks in the order of flow: each by itself, or with the others of its loop."""
    stage_of = {variable: (variable,) for variable in sketch.by_variable}
    while True:
        before: dict[tuple[str, ...], list[tuple[str, ...]]] = {stage: [] for stage in stage_of.values()}
        for target, source in sketch.flow.items():
            if stage_of[target.variable] is not stage_of[source.variable]:
                before[stage_of[target.variable]].append(stage_of[source.variable])
        try:
            return [list(stage) for stage in graphlib.TopologicalSorter(before).static_order()]
        except graphlib.CycleError as error:
            loop = tuple(variable for stage in error.args[1][1:] for variable in stage)
            stage_of |= dict.fromkeys(loop, loop)  # type: ignore[arg-type]
