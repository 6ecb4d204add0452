"""Arrays into a graph and out of it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..runtime import Frame, Sink, Source, Stream, Tag
from ..runtime.stream import as_frame, whole
from .sources.playback import replay_tags

__all__ = ["NullSink", "VectorSink", "VectorSource"]


class VectorSource(Source):
    """Play a copy of an array. Integers become float64, with their values kept.

    Args:
        data: shape `(n,)` or `(n, channels)`.
        rate: samples a second.
        repeat: start again at the end, without limit.
        tags: `Tag`s or `(offset, key, value)` tuples; they repeat with the data.

    Ports:
        -> out: the type of `data`

    Example:
        >>> VectorSource([1, 2], repeat=True)(5)
        array([1., 2., 1., 2., 1.])
    """

    def __init__(
        self,
        data: ArrayLike,
        rate: float | None = None,
        repeat: bool = False,
        tags: Iterable[Tag | tuple[int, str, Any]] = (),
    ) -> None:
        self.data = as_frame(data).copy()
        self.data.setflags(write=False)
        if repeat and not len(self.data):
            raise ValueError("VectorSource cannot repeat an empty array")
        self.rate = Stream.of(self.data, rate).rate
        self.endless, self.length = repeat, None if repeat else len(self.data)
        if isinstance(tags, Mapping):
            raise ValueError("tags must be a list of (offset, key, value), not a dict")
        self._own_tags = sorted(
            (tag if isinstance(tag, Tag) else Tag(*tag) for tag in tags), key=lambda tag: tag.offset
        )
        for tag in self._own_tags:
            whole("a tag's offset", tag.offset, maximum=len(self.data) - 1)
        self._cycle = self.data

    def setup(self) -> Stream:
        return Stream.of(self.data)

    def work(self, n: int) -> Frame | None:
        size = len(self.data)
        start = self.position % size if self.endless else self.position
        if start >= size:
            return None
        if self.endless and len(self._cycle) < start + n:
            self._cycle = np.concatenate([self.data] * (n // size + 2))
            self._cycle.setflags(write=False)
        frame = self._cycle[start : start + n]
        replay_tags(self, self._own_tags, start, len(frame), size)
        return frame


class VectorSink(Sink):
    """Keep every sample in `data`, and every tag in `received_tags`.

    Ports:
        x: any type ->

    Example:
        >>> sink = VectorSink()
        >>> sink([1, 2]); sink([3]); sink.data
        array([1., 2., 3.])
    """

    hoards = True

    def __init__(self) -> None:
        self.setup(Stream())

    def setup(self, x: Stream) -> None:
        self._frames = [x.zeros(0)]
        self.received_tags: list[Tag] = []

    def work(self, x: Frame) -> None:
        # A caller's own array may change later; a frame from a graph cannot.
        self._frames.append(x.copy() if isinstance(x.base, np.ndarray) and x.base.flags.writeable else x)
        self.received_tags += self.tags

    def flush(self) -> None:
        self.received_tags += self.tags

    @property
    def data(self) -> Frame:
        """A copy of the samples so far."""
        return np.concatenate(self._frames[:])


class NullSink(Sink):
    """Discard a stream.

    Ports:
        x: any type ->

    Example:
        >>> NullSink()([1, 2, 3])
    """

    def work(self, x: Frame) -> None:
        return None
