"""The members of a feedback loop that give a sample before they take one: delays, and independent outputs."""

from __future__ import annotations

import math

from .block import Block
from .buffers import Buffer
from .driver import read_only
from .nodes import Node
from .stream import Tag


class Leader(Node):
    """It gives no sample past `gate`, so that every stream in the loop keeps the length of those that enter."""

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        self.gate: float = 0
        self.last: float = math.inf  # The length of the stream that enters the loop, once that has ended.

    @property
    def given(self) -> int:
        """The samples that it has given, which may be more than it has taken."""
        return self.sent[0]


class DelayNode(Leader):
    """A delay inside a loop. It emits its stored samples before it reads new ones."""

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        stream = block.output_streams[0]
        self.line = Buffer(stream)
        self.line.push(read_only(stream.zeros(block.pure_delay)))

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


class PreviewNode(Leader):
    """A block whose `independent` outputs close a loop. Each gives its next sample ahead of the block's `work`."""

    def __init__(self, block: Block, outputs: list[str]) -> None:
        super().__init__(block)
        self.early = [block.outputs.index(name) for name in outputs]
        self._tags: list[Tag] = []  # Those that have already gone on with an early sample.
        self._leading = False

    @property
    def given(self) -> int:
        return max(self.sent[index] for index in self.early)

    def lead(self, output: str) -> bool:
        """Give the next sample of this output, if the inputs that it depends on have theirs."""
        block, index = self.block, self.block.outputs.index(output)
        ports = list(zip(block.inputs, self.inlets, strict=True))
        needed = [inlet for name, inlet in ports if inlet is not None and name not in block.late_inputs(output)]
        if self.sent[index] > self.count or self.count >= self.gate or not all(map(len, needed)):
            return False
        self._leading = True
        self._tags += self.pass_tags(self.count + 1, needed)
        self._leading = False
        frames = [inlet and (inlet.peek() if inlet in needed else inlet.stream.zeros(1)) for _, inlet in ports]
        frame = self.call(self.driver.preview, output, frames, self._tags)
        self.send([frame if place == index else None for place in range(len(self.sent))])
        return True

    def step(self) -> bool:
        if self.count >= self.last:
            return self.end()
        if any(self.sent[index] == self.count for index in self.early) or not all(map(len, self.reads)):
            return any(inlet.ended and not len(inlet) for inlet in self.reads) and self.end()
        start = self.count
        tags, self._tags = [*self._tags, *self.pass_tags(start + 1, self.reads)], []
        frames = [inlet and inlet.pop(1) for inlet in self.inlets]
        self.count += 1
        outputs = self.call(self.driver.feed, frames, 1, tags, start)
        self.send([None if index in self.early else frame for index, frame in enumerate(outputs)])
        return True

    def forward(self, tag: Tag, index: int, offset: int) -> None:
        if self._leading or index not in self.early:  # An output gets no tag from an input that it does not wait for.
            super().forward(tag, index, offset)
