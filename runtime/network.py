"""The nodes and buffers of a checked graph, and what to do when none of them can fire."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from .block import Block
from .buffers import Buffer, Unit
from .errors import GraphError
from .leading import DelayNode, PreviewNode
from .loop import Loop
from .nodes import Node, SourceNode
from .plan import Plan

# The default frame is as long as keeps the widest stream's frame in the processor's cache.
_FRAME_BYTES = 1 << 20
_SHORTEST = 64
BUFFER_LIMIT_BYTES = 1 << 29


class Network:
    """It outlives a run, so that the next one carries on with the samples still on their way."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.frame, self._threads = 0, 1
        self.nodes: dict[Block, Node] = {}
        for stage in plan.stages:
            steps = plan.loops.get(stage[0], ())
            for block in stage:
                if early := [output for owner, output in steps if owner is block and output]:
                    self.nodes[block] = PreviewNode(block, early)
                else:
                    kind = SourceNode if not block.inputs else DelayNode if block.pure_delay and steps else Node
                    self.nodes[block] = kind(block)
        self.sources = [node for block in plan.blocks if isinstance(node := self.nodes[block], SourceNode)]
        self.buffers: list[Buffer] = []
        for link in plan.links:
            writer, reader = self.nodes[link.source.block], self.nodes[link.target.block]
            index = writer.block.outputs.index(str(link.source.key))
            buffer = Buffer(writer.block.output_streams[index], link)
            buffer.writer, buffer.reader = writer, reader
            writer.outlets[index].append(buffer)
            reader.inlets[reader.block.inputs.index(str(link.target.key))] = buffer
            writer.writes.append(buffer)
            reader.reads.append(buffer)
            self.buffers.append(buffer)
        self.units: list[Unit] = [self._loop(s) if s[0] in plan.loops else self.nodes[s[0]] for s in plan.stages]
        self.ends = [unit for unit in self.units if not unit.writes]

    def begin(self, samples: int | None, frame: int | None, threads: int) -> None:
        """Set the sizes and bounds of one run."""
        _keep_freed_frames()
        self._threads = threads
        self.size_frames(frame)
        for node in self.nodes.values():
            node.note_readers()
        for node in self.sources:
            node.first = node.count
            node.bound = node.count + samples if samples is not None and node.source.endless else math.inf
        self._limit_demand()

    def holds_samples(self) -> bool:
        """Whether building the network anew would lose samples."""
        return any(len(buffer) for buffer in self.buffers if not buffer.closed) or any(
            isinstance(node, DelayNode) and node.count for node in self.nodes.values()
        )

    def endless(self) -> list[Unit]:
        """The ends of the graph that nothing will ever finish."""
        found: set[Unit] = set()
        for unit in self.units:
            if isinstance(unit, SourceNode):
                goes_on = unit.source.endless and not unit.source.live
            else:
                members = unit.nodes if isinstance(unit, Loop) else [unit]
                limited = any(isinstance(node, Node) and node.block.sample_limit is not None for node in members)
                goes_on = not limited and all(buffer.writer in found for buffer in unit.reads)
            if goes_on:
                found.add(unit)
        return [unit for unit in self.ends if unit in found]

    def drained(self) -> bool:
        """With nothing able to fire: whether every end has finished, or waits for a source that met its bound."""
        if self._spent():
            return True
        waiting = self._waiting(lambda node: node.count >= node.bound)
        return all(unit.finished or unit in waiting for unit in self.ends)

    def make_room(self) -> bool:
        """With nothing able to fire: enlarge the buffers that keep samples from an end, and say if there were any.

        One branch may need far more input than its sibling before it gives any output. Buffers grow only for that.
        """
        if self._spent():
            return False
        waiting = self._waiting(lambda node: node.count >= min(node.bound, node.gate) or node.listening)
        patient = self._waiting(lambda node: node.listening)  # These move again by themselves.
        needed = {unit for unit in self.ends if not unit.finished and unit not in waiting}
        changed = False
        for unit in reversed(self.units):
            full = [buffer for buffer in unit.writes if len(buffer) >= buffer.capacity]
            if any(buffer.reader in patient for buffer in full):
                patient.add(unit)
            if unit not in needed or unit in patient:
                continue
            needed.update(buffer.writer for buffer in unit.starved())
            if unit.count >= unit.wanted:
                for other in self.units:
                    other.wanted = math.inf
                return True
            for buffer in full:
                _grow(buffer)
                changed = True
        return changed

    def _spent(self) -> bool:
        """The usual end of a bounded run, which needs no tracing."""
        return all(node.count >= node.bound for node in self.sources) and not any(map(len, self.buffers))

    def _waiting(self, held: Callable[[SourceNode], bool]) -> set[Unit]:
        """The units that cannot go on until one of the held sources does."""
        waiting: set[Unit] = {node for node in self.sources if not node.finished and held(node)}
        for unit in self.units:
            if not unit.finished and any(buffer.writer in waiting for buffer in unit.starved()):
                waiting.add(unit)
        return waiting

    def _limit_demand(self) -> None:
        """Stop the blocks before a `Head` at its last sample, so that their state does not depend on the frame size."""
        limited = any(block.sample_limit is not None for block in self.nodes)
        for unit in reversed(self.units) if limited else ():
            if not isinstance(unit, Node):
                continue
            needs = [
                math.ceil(int(buffer.reader.wanted) / Fraction(ratio))
                if ratio and buffer.reader.wanted < math.inf
                else math.inf
                for ratio, buffers in zip(unit.ratios, unit.outlets, strict=True)
                for buffer in buffers
            ]
            unit.wanted = max(needs, default=math.inf)
            if unit.block.sample_limit is not None:
                unit.wanted = min(unit.wanted, unit.count + unit.block.sample_limit - unit.block.position)

    def _loop(self, stage: list[Block]) -> Loop:
        root = self.plan.root[stage[0]]
        return Loop(
            [(self.nodes[block], output) for block, output in self.plan.loops[stage[0]]],
            {
                self.nodes[block]: Fraction(self.plan.speed[block]) if self.plan.root[block] is root else None
                for block in stage
            },
        )

    def size_frames(self, frame: int | None) -> None:
        """`frame` counts samples of the fastest stream. Slower ones get their share, so that no queue builds up."""
        speed, root = self.plan.speed, self.plan.root
        fastest: dict[Block, float] = {}
        for block in self.nodes:
            fastest[root[block]] = max(float(speed[block]), fastest.get(root[block], 0))
        shares = {node: float(speed[block]) / fastest[root[block]] for block, node in self.nodes.items()}
        if frame is None:
            sizes = [b.stream.width * b.stream.dtype.itemsize * share for n, share in shares.items() for b in n.reads]
            longest = min(_FRAME_BYTES / max(sizes, default=1), *(n.block.longest_frame / s for n, s in shares.items()))
            frame = max(2 ** int(math.log2(longest)), _SHORTEST)
        self.frame = frame
        for node, share in shares.items():
            node.take = math.ceil(frame * share)
            for buffer in node.reads:
                if not buffer.closed:
                    buffer.capacity = node.take * self._threads


@functools.cache
def _keep_freed_frames() -> None:
    """Stop glibc from returning each freed frame to the system, only to fault its pages in again for the next.

    Its threshold for that rises to twice the largest block that it has seen freed. These pages are never touched.
    """
    np.empty(16 * _FRAME_BYTES, np.uint8)


def _grow(buffer: Buffer) -> None:
    size = len(buffer) * buffer.stream.width * buffer.stream.dtype.itemsize
    if size >= BUFFER_LIMIT_BYTES:
        raise GraphError(
            f"the graph cannot advance: {buffer.link} holds {len(buffer)} samples ({size >> 20} MiB, the limit) that "
            f"{buffer.reader.name} cannot take until its other inputs catch up; check that its branches run at one "
            "rate, and declare `rate_ratio` on any block that changes it"
        )
    buffer.capacity = 2 * len(buffer)
