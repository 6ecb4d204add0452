"""Blocks as the scheduler sees them: things that can fire when they have input and room."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any, cast

import numpy as np

from .block import Block, Source
from .buffers import Buffer, Unit
from .driver import Frames, length
from .errors import GraphError
from .plan import failure
from .stream import Frame, Tag

_EMPTY_FRAMES_ALLOWED = 1000


class Node(Unit):
    """One block in a running graph."""

    def __init__(self, block: Block) -> None:
        super().__init__()
        self.block, self.driver, self.name = block, block._driver, block.name
        self.ratios = [block.output_ratio(name) for name in block.outputs]
        self.take = 1  # The most samples in one frame.
        self.inlets: list[Buffer | None] = [None] * len(block.inputs)
        self.outlets: list[list[Buffer]] = [[] for _ in block.outputs]
        self.watchers: list[tuple[Block, ...]] = [() for _ in block.outputs]
        self.sent = [0] * len(block.outputs)
        # For each output of varying rate, the tags whose sample it has not yet given, with their input positions.
        self.waiting: dict[int, list[tuple[int, Tag]]] = {i: [] for i, ratio in enumerate(self.ratios) if ratio is None}
        self.in_loop = False
        self.seconds = 0.0

    def step(self) -> bool:
        block, start = self.block, self.count
        n = self.take
        if start + n > self.wanted:
            n = int(self.wanted) - start
        if block.sample_limit is not None:
            if block.position >= block.sample_limit:
                return self.end()
            n = min(n, block.sample_limit - block.position)
        tagged = False
        for buffer in self.reads:
            ended = buffer.ended  # Read first: another thread may push its last frame and end in between.
            available = buffer.pushed - start
            if available < n:
                n = available
            if ended and not available:
                # A rate change moves a tag to the next output sample, and after the last there is none.
                return self.end(self.pass_tags(start + 1, [buffer]))
            if buffer.arriving or buffer.tags:
                tagged = True
        if n <= 0:
            return False
        tags = self.pass_tags(start + (1 if self.waiting else n), self.reads) if tagged else ()
        if tagged and self.waiting:  # Only a frame that starts at a tag shows which output follows it.
            n = max(1, int(min(start + n, *(buffer.next_tag() for buffer in self.reads))) - start)
        # This path runs for every frame of every block, so it spends as few Python calls as it can.
        frames = []
        for inlet in self.inlets:
            frames.append(None if inlet is None else inlet.pop(n))
        self.count = start + n
        began = perf_counter()
        try:
            outputs = self.driver.feed(frames, n, tags, start)
        except Exception as error:
            raise failure(block, error, block.position) from error
        self.seconds += perf_counter() - began
        self.send(outputs)
        return True

    def call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        began = perf_counter()
        try:
            return method(*arguments)
        except Exception as error:
            raise failure(self.block, error, self.block.position) from error
        finally:
            self.seconds += perf_counter() - began

    def end(self, tags: Sequence[Tag] = ()) -> bool:
        self.send(self.call(self.driver.finish, tags))
        for index, waiting in self.waiting.items():
            for _, tag in waiting:
                self.forward(tag, index, self.sent[index])
        return self.retire()

    def miscount(self) -> str | None:
        """A warning, if a block that holds nothing back has not given the samples that its ratio promises."""
        block = self.block
        if not self.reads or block.tag_shift or block.pure_delay or type(block).flush is not Block.flush:
            return None
        for name, ratio, sent, buffers in zip(block.outputs, self.ratios, self.sent, self.outlets, strict=True):
            share = float(ratio or 0)
            if buffers and share and abs(sent - self.count * share) > block.multiple * max(share, 1):
                return (
                    f"{self.name}.{name} gave {sent} samples for {self.count}, but its rate_ratio is {ratio}, so rates "
                    "and tags after it are wrong; return one output for each input, or declare the ratio (None if it "
                    "varies; for a function, with runtime.Apply)"
                )
        return None

    def send(self, frames: Frames) -> None:
        if self.waiting or self.driver.origins:
            self.place_tags(frames)
        if self.driver.new_tags:
            for sent, buffers in zip(self.sent, self.outlets, strict=True):
                for buffer in buffers:
                    buffer.arriving.extend(replace(tag, offset=sent + tag.offset) for tag in self.driver.new_tags)
            self.driver.new_tags.clear()
        for index, frame in enumerate(frames):
            if frame is None or not (n := len(frame)):
                continue
            base = frame.base
            # A writable view may be of a scratch array that the block will fill again.
            if (type(base) is np.ndarray and base.flags.writeable) or not frame.flags.c_contiguous:
                frame = frame.copy()
            frame.setflags(write=False)
            self.sent[index] += n
            for buffer in self.outlets[index]:
                if not buffer.closed:
                    buffer.chunks.append(frame)
                    buffer.pushed += n
            if self.watchers[index]:
                self.show(index, frame)

    def note_readers(self) -> None:
        """Tell the block which of its outputs are read."""
        ports = zip(self.block.outputs, self.outlets, self.watchers, strict=True)
        self.driver.connected = frozenset(name for name, buffers, watchers in ports if buffers or watchers)

    def show(self, index: int, frame: Frame) -> None:
        for watcher in self.watchers[index]:
            try:
                watcher._driver.feed((frame, *[None] * (len(watcher.inputs) - 1)), len(frame))
            except Exception as error:
                raise failure(watcher, error, watcher.position) from error

    def pass_tags(self, end: int, inputs: list[Buffer]) -> list[Tag]:
        """Collect the tags before `end`, and send each on to the first output sample that is not before it."""
        tags: list[Tag] = []
        for buffer in inputs:
            # Branches that split and meet again bring the same tag twice.
            known = {(tag.offset, tag.key, id(tag.value)) for tag in tags}
            due = buffer.pop_tags(end)
            tags += [t for t in due if (t.offset, t.key, id(t.value)) not in known and id(self) not in t._trail]
        tags.sort(key=lambda tag: tag.offset)
        for index, ratio in enumerate(self.ratios):
            for tag in tags:
                if ratio is None:
                    self.waiting[index].append((tag.offset - self.count + self.driver.taken, tag))
                else:
                    offset = math.ceil(tag.offset * ratio + self.block.tag_shift) + self.block.pure_delay
                    self.forward(tag, index, offset)
        return tags

    def place_tags(self, frames: Frames) -> None:
        """Send on the waiting tags that belong to these frames: by `place_outputs`, or else to their first sample."""
        given, self.driver.origins = self.driver.origins, []
        for index, waiting in self.waiting.items():
            if not waiting or not (n := length(frames[index : index + 1])):
                continue
            origins = np.concatenate(given) if given else np.full(n, math.inf)
            if len(origins) != n:
                error = ValueError(f"place_outputs got {len(origins)} positions for {n} samples")
                raise failure(self.block, error, self.block.position)
            self.waiting[index] = []
            for position, tag in waiting:
                if (place := int(np.searchsorted(origins, position))) < n:
                    self.forward(tag, index, self.sent[index] + place)
                else:
                    self.waiting[index].append((position, tag))

    def forward(self, tag: Tag, index: int, offset: int) -> None:
        moved = replace(tag, offset=offset, _trail=tag._trail | {id(self)} if self.in_loop else tag._trail)
        for buffer in self.outlets[index]:
            if offset >= 0 and not buffer.closed:
                buffer.arriving.append(moved)

    def reader_left(self) -> None:
        if not self.in_loop:
            super().reader_left()


class SourceNode(Node):
    """A source. It makes no sample past `bound`, the end of this run, nor past `gate`, where pause or pace holds it."""

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        self.source = cast(Source, block)
        self.first = 0  # Its count when this run began.
        self.bound: float = math.inf
        self.gate: float = math.inf
        self.empty_frames = 0

    @property
    def listening(self) -> bool:
        """Whether it is free to make samples, and waits for the outside world."""
        return (
            self.source.live and self.empty_frames > 0 and not self.finished and self.count < min(self.bound, self.gate)
        )

    def step(self) -> bool:
        n = min(self.take, min(self.bound, self.gate, self.wanted) - self.count)
        if n <= 0:
            return False
        frames = self.call(self.driver.generate, int(n))
        if frames is None:
            return self.end()
        made = length(frames)
        self.count += made
        self.send(frames)
        self.empty_frames = 0 if made else self.empty_frames + 1
        if not self.source.live and self.empty_frames > _EMPTY_FRAMES_ALLOWED:
            raise GraphError(
                f"the graph cannot advance: {self.name} keeps returning empty frames; "
                "return None to end its stream, or set live = True if it waits for the outside world"
            )
        return made > 0 or not self.source.live
