"""The queues between blocks. Each has one writer and one reader, and so needs no lock."""

from __future__ import annotations

import bisect
import math
from collections import deque
from typing import TYPE_CHECKING

import numpy as np

from .driver import read_only
from .stream import Frame, Stream, Tag

if TYPE_CHECKING:
    from .nodes import Unit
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
