"""A stream into an array, or into nothing."""

from __future__ import annotations

import numpy as np

from ...runtime import Frame, Sink, Stream, Tag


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
