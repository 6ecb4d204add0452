"""A graph as a block."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .block import Block, Port, Sink, Source
from .errors import GraphError
from .graph import Flowgraph
from .stream import Frame, Stream
from .wiring import Endpoint, Wiring, port_of, resolve


class Subgraph(Block):
    """Several connected blocks, used as one.

    A graph opens it up, so it costs nothing. A subclass may declare parameters and pass them on in `changed`.

    Args:
        chain: blocks or functions to connect in a row; the first one's input and the last one's output are exposed.
            For any other shape, use `connect`, `expose_input` and `expose_output`.

    Ports:
        those that it exposes

    Example:
        >>> Subgraph(lambda x: x + 1, lambda x: 2 * x)([1, 2])
        array([4., 6.])
    """

    outputs: tuple[str, ...] = ()
    _wiring: Wiring
    _alone: tuple[Flowgraph, list[_Feed | None], list[_Collect]] | None = None

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        self = super().__new__(cls, *args, **kwargs)
        self._wiring = Wiring()
        return self

    def __init__(self, *chain: Endpoint) -> None:
        ends = [endpoint if isinstance(endpoint, Block | Port) else port_of(endpoint).block for endpoint in chain]
        if len(ends) > 1:
            self.connect(*ends)
        if ends and port_of(ends[0]).block.inputs:
            self.expose_input("x", port_of(ends[0]).block)
        if ends and (last := port_of(ends[-1])).block.outputs:
            self.expose_output("out", last if last.key in last.block.outputs else last.block)

    def connect(self, *endpoints: Endpoint) -> Self:
        """As `Flowgraph.connect`."""
        self._wiring.connect(*endpoints)
        return self

    def expose_input(self, name: str, *targets: Block | Port) -> Self:
        """Add an input, which feeds these inner ports."""
        ports = [resolve(port_of(target), "inputs") for target in targets]
        self._wiring.exposed_inputs.setdefault(name, []).extend(ports)
        self._wiring.blocks.update((port.block, None) for port in ports)
        self.inputs = tuple(self._wiring.exposed_inputs)
        if all(port.key in port.block.optional_inputs for port in ports):
            self.optional_inputs = (*self.optional_inputs, name)
        return self

    def expose_output(self, name: str, source: Block | Port) -> Self:
        """Add an output, which is this inner port."""
        port = self._wiring.exposed_outputs[name] = resolve(port_of(source), "outputs")
        self._wiring.blocks[port.block] = None
        self.outputs = tuple(self._wiring.exposed_outputs)
        return self

    def reset(self) -> None:
        self._alone = None
        for block in self._wiring.blocks:
            block.reset()

    def __call__(self, *arrays: ArrayLike | None, rate: float | None = None, last: bool = False) -> Any:
        if not self.inputs:
            raise GraphError(f"{self.name} has no inputs to call it on; run it in a Flowgraph")
        frames = self._driver.frames_of(arrays)
        if self._alone is None:
            self._alone = self._graph_around([None if f is None else Stream.of(f, rate) for f in frames])
        graph, feeds, sinks = self._alone
        for feed, frame in zip(feeds, frames, strict=True):
            if feed is not None and frame is not None:
                feed.rest, feed.endless = np.concatenate([feed.rest, frame]), not last
        graph.run(samples=max(len(feed.rest) for feed in feeds if feed))
        if last:  # That graph has ended; the next call starts a new stream.
            self._alone = None
        return self._driver.package({name: sink.take() for name, sink in zip(self.outputs, sinks, strict=True)})

    def _announce(self, name: str) -> None:
        self.changed(name)

    def _graph_around(self, streams: list[Stream | None]) -> tuple[Flowgraph, list[_Feed | None], list[_Collect]]:
        graph = Flowgraph(self.name)
        feeds = [_Feed(stream) if stream else None for stream in streams]
        sinks = [_Collect() for _ in self.outputs]
        for name, feed in zip(self.inputs, feeds, strict=True):
            if feed:
                graph.connect(feed.named(name), self[name])
        for name, sink in zip(self.outputs, sinks, strict=True):
            graph.connect(self[name], sink)
        return graph, feeds, sinks


class _Feed(Source):
    def __init__(self, stream: Stream) -> None:
        self.stream, self.rest = stream, stream.zeros(0)

    def setup(self) -> Stream:
        return self.stream

    def work(self, n: int) -> Frame | None:
        frame, self.rest = self.rest[:n], self.rest[n:]
        return frame if len(frame) else None


class _Collect(Sink):
    def setup(self, x: Stream) -> None:
        self.frames = [x.zeros(0)]

    def work(self, x: Frame) -> None:
        self.frames.append(x)

    def take(self) -> Frame:
        frames, self.frames = self.frames, self.frames[:1]
        return np.concatenate(frames)
