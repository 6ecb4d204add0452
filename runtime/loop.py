"""Feedback loops. Each runs as one unit, in steps no longer than its delay, or as one kernel if its blocks allow."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from time import perf_counter

from .block import Block
from .buffers import Buffer, Unit
from .driver import read_only
from .errors import GraphError
from .leading import DelayNode, Leader, PreviewNode
from .nodes import Node
from .plan import failure
from .stream import Frame, Stream

# Trips round a loop before the scheduler looks up again, so that a slow loop still stops promptly.
_TRIPS_A_TURN = 256
# With a delay this long, whole frames already make the plain path fast.
_LONGEST_COMPILED_LAG = 2048


@dataclass(frozen=True)
class LoopLayout:
    """A loop as numbered signals, for `Block.compile_loop`.

    The compiler returns the reason why it declines, or `run(entering, lines)`. That takes a frame for each entering
    signal and the present contents of each delay. It returns a frame (or None) for every signal that does not enter,
    and the new contents.

    Attributes:
        streams: the type of each signal. The first `entering` of them come from outside.
        delays: the (input, output) signals of each delay.
        steps: each other block, with its input signals (None where open) and its output signals.
    """

    streams: list[Stream]
    entering: int
    delays: list[tuple[int, int]]
    steps: list[tuple[Block, list[int | None], list[int]]]


LoopKernel = Callable[[Sequence[Frame], Sequence[Frame]], tuple[Sequence[Frame | None], Sequence[Frame]]]


class Loop(Unit):
    """The members of one feedback loop.

    Attributes:
        kernel: the whole loop, compiled; or the reason why it is not.
    """

    def __init__(self, steps: list[tuple[Node, str | None]], speeds: dict[Unit, Fraction | None]) -> None:
        """`speeds` has each member's rate against one of them, or None where a varying ratio lies between."""
        super().__init__()
        self.nodes = nodes = [node for node, output in steps if output is None]
        self.name = "the loop of " + ", ".join(node.name for node in nodes)
        self.delays = [node for node in nodes if isinstance(node, DelayNode)]
        self.leaders = [node for node in nodes if isinstance(node, Leader)]
        self.blocks = [block for node in nodes for block in (node.block, *node.block.held_blocks())]
        self._steps = [
            (node, functools.partial(node.lead, output) if output and isinstance(node, PreviewNode) else node.step)
            for node, output in steps
        ]
        self.reads = [buffer for node in nodes for buffer in node.reads if buffer.writer not in nodes]
        self.writes = [buffer for node in nodes for buffer in node.writes if buffer.reader not in nodes]
        self.inside = [buffer for node in nodes for buffer in node.reads if buffer.writer in nodes]
        self.scales = [
            [
                (buffer, mine / other)
                for buffer in self.reads
                if (mine := speeds[leader]) and (other := speeds[buffer.reader])
            ]
            for leader in self.leaders
        ]
        self.kernel = self._compile()
        self._wanting: list[Buffer] = []  # The inputs whose length holds a leader back.
        for node in nodes:
            node.in_loop = True
        for buffer in self.reads:
            buffer.reader = self
        for buffer in self.writes:
            buffer.writer = self

    def step(self) -> bool:
        self._wanting = []
        compiled = not isinstance(self.kernel, str)
        if compiled and self._level():
            if self.starved() and not any(buffer.ended and not len(buffer) for buffer in self.reads):
                return False
            if self._run_compiled():
                return True
        # Around a compiled loop, the plain path only steps over tags, settings and the end of the stream.
        reach = 1 if compiled else math.inf
        bounds = []
        for leader, scales in zip(self.leaders, self.scales, strict=True):
            # `ended` is read before `pushed`, as another thread may push its last frame and end in between.
            states = [(buffer.ended, math.ceil(buffer.pushed * scale), buffer) for buffer, scale in scales]
            allowed = min((count for _, count, _ in states), default=math.inf)
            leader.gate = min(allowed, leader.given + reach)
            if any(ended and count == allowed for ended, count, _ in states):
                leader.last = allowed
            bounds.append((leader, allowed, [buffer for _, count, buffer in states if count == allowed]))
        had_input = all(len(buffer) for buffer in self.reads)
        trips = 0
        while trips < _TRIPS_A_TURN and sum(step() for node, step in self._steps if not node.finished):
            trips += 1
        if all(node.finished for node in self.nodes):
            return self.retire()
        for leader, allowed, buffers in bounds:
            if leader.given >= allowed and allowed < leader.last:
                self._wanting += buffers
        if not trips and had_input and not self._wanting:
            raise GraphError(
                f"the graph cannot advance: the blocks in {self.name} hold back more samples than its delay supplies; "
                + ("make the Delay longer" if self.delays else "put a Delay of that length in it")
            )
        return trips > 0

    def starved(self) -> list[Buffer]:
        return [*super().starved(), *self._wanting]

    def summary(self) -> str:
        """Whether it is compiled, and if not, why."""
        if not isinstance(self.kernel, str):
            return f"{self.name} is compiled into one kernel"
        return f"{self.name} is not compiled, because {self.kernel}; it runs in steps of {self._lag()}"

    def _lag(self) -> int:
        return min(leader.block.pure_delay or 1 for leader in self.leaders)

    def _compile(self) -> LoopKernel | str:
        """Its blocks must share a compiler, and pass one sample for one."""
        others = [node for node in self.nodes if node not in self.delays]
        if self._lag() > _LONGEST_COMPILED_LAG:
            return "its delay is long enough for whole frames"
        compiler = type(others[0].block).compile_loop
        for node in others:
            block = node.block
            if compiler is None or type(block).compile_loop != compiler:
                return f"{node.name} has no compiled form"
            fed_back = [
                r for r, buffers in zip(node.ratios, node.outlets, strict=True) if set(buffers) & set(self.inside)
            ]
            if set(fed_back) != {1} or block.multiple != 1 or block.sample_limit is not None:
                return f"{node.name} does not pass one sample for one"
        streams = [buffer.stream for buffer in self.reads]
        signal: dict[Buffer | None, int] = {buffer: index for index, buffer in enumerate(self.reads)}
        own = {}
        for node in self.nodes:
            own[node] = list(range(len(streams), len(streams) + len(node.outlets)))
            signal |= {
                buffer: index for index, buffers in zip(own[node], node.outlets, strict=True) for buffer in buffers
            }
            streams += node.block.output_streams
        delays = [(signal[delay.reads[0]], own[delay][0]) for delay in self.delays]
        steps = [(node.block, [signal.get(inlet) for inlet in node.inlets], own[node]) for node in others]
        return compiler(LoopLayout(streams, len(self.reads), delays, steps)) or "its blocks declined"  # type: ignore[misc]

    def _level(self) -> bool:
        """Whether every member has taken and given the same number of samples."""
        start = self.nodes[0].count
        counts = [*(node.count for node in self.nodes), *(leader.given for leader in self.leaders)]
        return set(counts) == {start} and not any(node.finished for node in self.nodes)

    def _clear_run(self) -> int:
        """How many samples can pass before a tag or a setting is due."""
        start = self.nodes[0].count
        ends = [start + self.nodes[0].take, *(buffer.pushed for buffer in self.reads)]
        due = [buffer.next_tag() for buffer in (*self.reads, *self.inside)]
        due += [start + b._driver.schedule[0][0] - b.position for b in self.blocks if b._driver.schedule]
        return int(min([*ends, *due])) - start

    def _run_compiled(self) -> bool:
        assert not isinstance(self.kernel, str)
        n = self._clear_run()
        if n <= 0:
            return False
        began = perf_counter()
        try:
            for block in self.blocks:
                block._enter()
            entering = [buffer.pop(n) for buffer in self.reads]
            signals, lines = self.kernel(entering, [delay.line.pop(delay.block.pure_delay) for delay in self.delays])
            for block in self.blocks:
                block._position += n
        except Exception as error:
            culprit = getattr(error, "block", self.nodes[-1].block)
            raise failure(culprit, error, culprit.position) from error
        finally:
            for node in self.nodes:
                for block in (node.block, *node.block.held_blocks()):
                    node.call(block._leave)
        share, frames = (perf_counter() - began) / len(self.nodes), iter(signals)
        for delay, line in zip(self.delays, lines, strict=True):
            delay.line.push(read_only(line))
        for node in self.nodes:
            node.count += n
            node.seconds += share
            node.send([next(frames) for _ in node.outlets])
        for buffer in self.inside:
            buffer.pop(n)
        return True
