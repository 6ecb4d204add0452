"""An array into a graph."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...runtime import Frame, Source, Stream, Tag
from ...runtime.stream import as_frame, whole
from .playback import replay_tags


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
