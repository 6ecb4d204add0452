"""Feedback loops. Each runs as one unit, in steps no longer than its delay, or as one kernel if its blocks allow."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from time import perf_counter

from .block import Block
from .buffers import Buffer
from .driver import read_only
from .errors import GraphError
from .nodes import Node, Unit
from .plan import failure
from .stream import Frame, Stream

# Trips round a loop before the scheduler looks up again, so that a slow loop still stops promptly.
_TRIPS_A_TURN = 256
# With a delay this long, whole frames already make the plain path fast.
_LONGEST_COMPILED_LAG = 2048


@dataclass(frozen=True)
class LoopLayout:
    """A loop as numbered signals, for `Block.compile_loop`.

    The compiler returns None to decline, or `run(entering, lines)`. That takes a frame for each entering signal and the
    present contents of each delay, and returns a frame for every signal that does not enter, and the new contents.

    Attributes:
        streams: the type of each signal. The first `entering` of them come from outside.
        delays: the (input, output) signals of each delay.
        steps: each other block, with its input signals and its output signal, in the order of flow.
    """

    streams: list[Stream]
    entering: int
    delays: list[tuple[int, int]]
    steps: list[tuple[Block, list[int], int]]


LoopKernel = Callable[[Sequence[Frame], Sequence[Frame]], tuple[Sequence[Frame], Sequence[Frame]]]


class DelayNode(Node):
    """A delay inside a loop. It speaks before it listens, but never past `gate`, so it keeps the stream's length."""

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        stream = block.output_streams[0]
        self.line = Buffer(stream)
        self.line.push(read_only(stream.zeros(block.pure_delay)))
        self.gate: float = 0
        self.last: float = math.inf  # The length of the stream that enters the loop, once that has ended.

    def step(self) -> bool:
        inlet = self.reads[0]
        if taken := len(inlet):
            self.count += taken
            self.block._position += taken
            if inlet.arriving or inlet.tags:
                self.pass_tags(self.count, self.reads)
            self.line.push(inlet.pop(taken))
        n = min(len(self.line), (self.count if inlet.ended else self.gate) - self.sent[0])
        if n > 0:
            self.send((self.line.pop(int(n)),))
        if inlet.ended:
            return self.retire()
        if self.sent[0] >= self.last and not self.writes[0].ended:
            for buffer in self.writes:
                buffer.ended = True
            return True
        return taken > 0 or n > 0


class Loop(Unit):
    """The members of one feedback loop, delays first."""

    def __init__(self, nodes: list[Node], speeds: dict[Unit, Fraction | None]) -> None:
        """`speeds` has each member's rate against one of them, or None where a varying ratio lies between."""
        super().__init__()
        self.nodes = nodes
        self.name = "the loop of " + ", ".join(node.name for node in nodes)
        self.delays = [node for node in nodes if isinstance(node, DelayNode)]
        self.reads = [buffer for node in nodes for buffer in node.reads if buffer.writer not in nodes]
        self.writes = [buffer for node in nodes for buffer in node.writes if buffer.reader not in nodes]
        self.inside = [buffer for node in nodes for buffer in node.reads if buffer.writer in nodes]
        self.scales = [
            [
                (buffer, mine / other)
                for buffer in self.reads
                if (mine := speeds[delay]) and (other := speeds[buffer.reader])
            ]
            for delay in self.delays
        ]
        self.layout = self._layout()
        self.kernel: LoopKernel | None = None
        self._wanting: list[Buffer] = []  # The inputs whose length holds a delay back.
        for node in nodes:
            node.in_loop = True
        for buffer in self.reads:
            buffer.reader = self
        for buffer in self.writes:
            buffer.writer = self

    def step(self) -> bool:
        self._wanting = []
        if self.layout is not None and self._level():
            if self.starved() and not any(buffer.ended and not len(buffer) for buffer in self.reads):
                return False
            if self._run_compiled():
                return True
        # Around a compiled loop, the plain path only steps over tags, settings and the end of the stream.
        reach = math.inf if self.layout is None else 1
        bounds = []
        for delay, scales in zip(self.delays, self.scales, strict=True):
            # `ended` is read before `pushed`, as another thread may push its last frame and end in between.
            states = [(buffer.ended, math.ceil(buffer.pushed * scale), buffer) for buffer, scale in scales]
            allowed = min((count for _, count, _ in states), default=math.inf)
            delay.gate = min(allowed, delay.sent[0] + reach)
            if any(ended and count == allowed for ended, count, _ in states):
                delay.last = allowed
            bounds.append((delay, allowed, [buffer for _, count, buffer in states if count == allowed]))
        had_input = all(len(buffer) for buffer in self.reads)
        trips = 0
        while trips < _TRIPS_A_TURN and sum(node.step() for node in self.nodes if not node.finished):
            trips += 1
        if all(node.finished for node in self.nodes):
            return self.retire()
        for delay, allowed, buffers in bounds:
            if delay.sent[0] >= allowed and allowed < delay.last:
                self._wanting += buffers
        if not trips and had_input and not self._wanting:
            raise GraphError(
                f"the graph cannot advance: the blocks in {self.name} hold back more samples than its delay supplies; "
                "make the Delay longer"
            )
        return trips > 0

    def starved(self) -> list[Buffer]:
        return [*super().starved(), *self._wanting]

    def _layout(self) -> LoopLayout | None:
        """The loop's layout, if all its blocks share a compiler and pass one sample for one."""
        others = [node for node in self.nodes if node not in self.delays]
        compilers = {type(node.block).compile_loop for node in others}
        simple = all(
            node.ratios == [1]
            and node.block.multiple == 1
            and node.block.sample_limit is None
            and None not in node.inlets
            for node in self.nodes
        )
        short = min(delay.block.pure_delay for delay in self.delays) <= _LONGEST_COMPILED_LAG
        if len(compilers) != 1 or None in compilers or not simple or not short:
            return None
        signal = {buffer: index for index, buffer in enumerate(self.reads)}
        own = {node: len(self.reads) + index for index, node in enumerate(self.nodes)}
        signal.update({buffer: own[node] for node in self.nodes for buffer in node.writes})
        return LoopLayout(
            streams=[*(buffer.stream for buffer in self.reads), *(node.block.output_streams[0] for node in self.nodes)],
            entering=len(self.reads),
            delays=[(signal[delay.reads[0]], own[delay]) for delay in self.delays],
            steps=[(node.block, [signal[b] for b in node.inlets if b is not None], own[node]) for node in others],
        )

    def _level(self) -> bool:
        """Whether every member has taken and made the same number of samples."""
        start = self.nodes[0].count
        return all(not node.finished and node.count == start == node.sent[0] for node in self.nodes)

    def _clear_run(self) -> int:
        """How many samples can pass before a tag or a setting is due."""
        start = self.nodes[0].count
        ends = [start + self.nodes[0].take, *(buffer.pushed for buffer in self.reads)]
        due = [buffer.next_tag() for buffer in (*self.reads, *self.inside)]
        due += [start + n.driver.schedule[0][0] - n.block.position for n in self.nodes if n.driver.schedule]
        return int(min([*ends, *due])) - start

    def _run_compiled(self) -> bool:
        assert self.layout is not None
        n = self._clear_run()
        if n <= 0:
            return False
        began, first = perf_counter(), self.layout.steps[0][0]
        try:
            for node in self.nodes:
                node.block._enter()
            compiler = type(first).compile_loop
            self.kernel = self.kernel or (compiler and compiler(self.layout))
            if self.kernel is None:
                self.layout = None
                return False
            entering = [buffer.pop(n) for buffer in self.reads]
            signals, lines = self.kernel(entering, [delay.line.pop(delay.block.pure_delay) for delay in self.delays])
            for node in self.nodes:
                node.block._position += n
        except Exception as error:
            culprit = getattr(error, "block", first)
            raise failure(culprit, error, culprit.position) from error
        finally:
            for node in self.nodes:
                node.call(node.block._leave)
        share = (perf_counter() - began) / len(self.nodes)
        for delay, line in zip(self.delays, lines, strict=True):
            delay.line.push(read_only(line))
        for node, frame in zip(self.nodes, signals, strict=True):
            node.count += n
            node.seconds += share
            node.send((frame,))
        for buffer in self.inside:
            buffer.pop(n)
        return True
