"""Which port is connected to which."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

from .apply import Apply
from .block import Block, Port
from .errors import GraphError
from .stream import Stream

HOW_TO_DECLARE_INPUTS = (
    "they are the arguments of work(self, x) or of a static rule(x), or what a subgraph's expose_input adds"
)

Endpoint = Block | Port | Callable[..., Any]


class Link(NamedTuple):
    """A connection from an output to an input."""

    source: Port
    target: Port

    def __str__(self) -> str:
        return f"{self.source} -> {self.target}"

    @property
    def stream(self) -> Stream:
        """What it carries; known once the graph is checked."""
        return stream_at(self.source)


def port_of(endpoint: Endpoint) -> Port:
    """A bare block means its first port, and a function becomes a block."""
    if isinstance(endpoint, Port):
        return endpoint
    if isinstance(endpoint, Block):
        return Port(endpoint, 0)
    if isinstance(endpoint, type):
        raise GraphError(f"{endpoint.__name__} is a class; connect an instance, {endpoint.__name__}(...)")
    if callable(endpoint):
        return Port(Apply(endpoint), 0)
    raise GraphError(f"cannot connect a {type(endpoint).__name__}; wrap samples in blocks.VectorSource")


def resolve(port: Port, side: str) -> Port:
    """The same port, by name, among the block's "inputs" or "outputs"."""
    names: tuple[str, ...] = getattr(port.block, side)
    if port.key in names:
        return port
    if isinstance(port.key, int) and port.key < len(names):
        return Port(port.block, names[port.key])
    if not names and side == "inputs" and not getattr(port.block, "_is_source", False):
        raise GraphError(f"{port.block.name} has no inputs; {HOW_TO_DECLARE_INPUTS}")
    if not names:
        raise GraphError(f"{port.block.name} has no {side}; samples flow from left to right in connect()")
    raise GraphError(f"{port} is not one of its {side}, {list(names)}; samples flow from left to right in connect()")


class Wiring:
    """Blocks and links, some of which may be subgraphs with a wiring of their own."""

    def __init__(self) -> None:
        self.blocks: dict[Block, None] = {}  # An ordered set.
        self.feeds: dict[Port, Port] = {}  # From each input to the output that feeds it.
        self.exposed_inputs: dict[str, list[Port]] = {}
        self.exposed_outputs: dict[str, Port] = {}

    def connect(self, *endpoints: Endpoint) -> None:
        """Chain the endpoints. If any link is refused, none is made."""
        if len(endpoints) < 2:
            raise GraphError("connect() needs at least two blocks")
        ports = [port_of(endpoint) for endpoint in endpoints]
        new: dict[Port, Port] = {}
        for index, (source, target) in enumerate(itertools.pairwise(ports)):
            # In mid-chain, a picked port stands for one side of its block, and the first port for the other.
            if index > 0 and source.key not in source.block.outputs:
                source = Port(source.block, 0)
            if index + 2 < len(ports) and target.key in target.block.outputs and target.key not in target.block.inputs:
                target = Port(target.block, 0)
            source, target = resolve(source, "outputs"), resolve(target, "inputs")
            if taken := self.feeds.get(target) or new.get(target):
                raise GraphError(
                    f"{target} is already fed by {taken}, so {source} cannot feed it too; pick another input "
                    f"of {list(target.block.inputs)}, or sum the two with blocks.Add"
                )
            new[target] = source
        self.feeds.update(new)
        self.blocks.update((port.block, None) for port in ports)

    def members(self) -> list[Block]:
        """Every block and subgraph, at any depth."""
        found: dict[Block, None] = {}
        for block in self.blocks:
            found[block] = None
            if inner := block._wiring:
                found.update(dict.fromkeys(inner.members()))
        return list(found)

    def flatten(self) -> tuple[list[Block], list[Link]]:
        """The plain blocks, with distinct names, and their links."""
        members = self.members()
        _name_apart(members)
        wirings = [self, *(block._wiring for block in members if block._wiring)]
        if len(wirings) == 1:
            return members, [Link(source, target) for target, source in self.feeds.items()]
        links: dict[Port, Link] = {}
        for wiring in wirings:
            for target, source in wiring.feeds.items():
                for port in _plain_inputs(target):
                    if port in links:
                        raise GraphError(f"{port} is fed by both {links[port].source} and {source}")
                    links[port] = Link(plain_output(source), port)
        return [block for block in members if not block._wiring], list(links.values())


def plain_output(port: Port) -> Port:
    while inner := port.block._wiring:
        port = inner.exposed_outputs[str(port.key)]
    return port


def stream_at(output: Port) -> Stream:
    """What an output gives; known once its block is set up."""
    block, key = plain_output(output)
    return block.output_streams[block.outputs.index(str(key))]


def _plain_inputs(port: Port) -> list[Port]:
    inner = port.block._wiring
    if inner is None:
        return [port]
    return [plain for exposed in inner.exposed_inputs[str(port.key)] for plain in _plain_inputs(exposed)]


def _name_apart(blocks: list[Block]) -> None:
    taken = {block.name.lower() for block in blocks}
    counts: dict[str, int] = {}
    for block in blocks:
        key = block.name.lower()
        if key not in counts:
            counts[key] = 1
            continue
        counts[key] = next(n for n in itertools.count(counts[key] + 1) if f"{key}_{n}" not in taken)
        block.name = f"{block.name}_{counts[key]}"
        taken.add(block.name.lower())
