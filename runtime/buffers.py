"""The queues of a running graph and the units that they join. A queue has one writer and one reader, so no lock."""

from __future__ import annotations

import bisect
import math
import threading
from collections import deque

import numpy as np

from .driver import read_only
from .stream import Frame, Stream, Tag
from .wiring import Link


class Buffer:
    """The samples and tags on their way along one link. The writer waits while it holds `capacity` samples."""

    writer: Unit
    reader: Unit

    def __init__(self, stream: Stream, link: Link | None = None) -> None:
        self.stream, self.link = stream, link
        self.capacity: float = math.inf
        self.pushed = 0
        self.popped = 0
        self.ended = False  # The writer has no more.
        self.closed = False  # The reader wants no more.
        self.arriving: deque[Tag] = deque()
        self.tags: list[Tag] = []  # The reader's side, sorted by offset.
        self.chunks: deque[Frame] = deque()

    def __len__(self) -> int:
        return self.pushed - self.popped

    def __bool__(self) -> bool:
        return True

    def push(self, frame: Frame) -> None:
        self.chunks.append(frame)
        self.pushed += len(frame)

    def pop(self, n: int) -> Frame:
        chunks = self.chunks
        frame = chunks.popleft()
        if len(frame) != n:
            parts, missing = [], n
            while len(frame) < missing:
                parts.append(frame)
                missing -= len(frame)
                frame = chunks.popleft()
            if len(frame) > missing:
                chunks.appendleft(frame[missing:])
            frame = read_only(np.concatenate([*parts, frame[:missing]])) if parts else frame[:n]
        self.popped += n
        return frame

    def peek(self) -> Frame:
        """The next sample, which stays in the queue."""
        return self.chunks[0][:1]

    def next_tag(self) -> float:
        """The offset of the earliest tag."""
        while self.arriving:
            bisect.insort(self.tags, self.arriving.popleft(), key=lambda tag: tag.offset)
        return self.tags[0].offset if self.tags else math.inf

    def pop_tags(self, end: int) -> list[Tag]:
        """Remove and return the tags before this offset."""
        if self.next_tag() >= end:
            return []
        count = bisect.bisect_left(self.tags, end, key=lambda tag: tag.offset)
        due, self.tags = self.tags[:count], self.tags[count:]
        return due

    def close(self) -> None:
        self.closed, self.capacity = True, math.inf
        self.chunks.clear()
        self.writer.reader_left()


class Unit:
    """What the scheduler fires: one block, or a whole feedback loop.

    Attributes:
        count: samples taken so far (by a source: made).
        wanted: how many of them anything downstream is known to need.
    """

    name: str

    def __init__(self) -> None:
        self.reads: list[Buffer] = []
        self.writes: list[Buffer] = []
        self.count = 0
        self.wanted: float = math.inf
        self.finished = False
        self.unread = False
        self.lock = threading.Lock()

    def fire(self) -> bool:
        """Do a frame's work if that is possible, and say whether anything changed."""
        if self.finished:
            return False
        if self.unread:
            return self.retire()
        for buffer in self.writes:
            if buffer.pushed - buffer.popped >= buffer.capacity:
                return False
        return self.step()

    def step(self) -> bool:
        raise NotImplementedError

    def starved(self) -> list[Buffer]:
        """The inputs from which it needs more before it can go on."""
        return [buffer for buffer in self.reads if not len(buffer) and not buffer.ended]

    def retire(self) -> bool:
        self.finished = True
        for buffer in self.writes:
            buffer.ended = True
        for buffer in self.reads:
            buffer.close()
        return True

    def reader_left(self) -> None:
        self.unread = all(buffer.closed for buffer in self.writes)
