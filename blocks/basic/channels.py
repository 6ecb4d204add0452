"""Joining streams into channels, and picking channels out."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...runtime import Block, Frame, Stream
from ...runtime.stream import whole

__all__ = ["Select", "Stack"]


class Stack(Block):
    """Put streams side by side as the channels of one. It ends with the shortest.

    Args:
        inputs: how many streams.

    Ports:
        in0, in1, ...: one precision, any channels -> out: all their channels in order, complex if any input is

    Example:
        >>> Stack()([1, 2], [10, 20])
        array([[ 1., 10.],
               [ 2., 20.]])
    """

    def __init__(self, inputs: int = 2) -> None:
        self.inputs = tuple(f"in{index}" for index in range(whole("inputs", inputs, minimum=1, maximum=1024)))

    def setup(self, *streams: Stream) -> Stream:
        return Stream(np.result_type(*{stream.dtype for stream in streams}), sum(stream.width for stream in streams))

    def work(self, *frames: Frame) -> Frame:
        return np.column_stack(frames)


class Select(Block):
    """Pick channels, in any order.

    out = x[:, channels]

    Args:
        channels: one index, which gives a plain stream; or a list or a slice. Negative ones count from the end.

    Ports:
        x: any type -> out: the chosen channels

    Example:
        >>> Select(1)([[1, 10], [2, 20]])
        array([10., 20.])
    """

    def __init__(self, channels: int | Iterable[int] | slice) -> None:
        self._choice: int | list[int] | slice
        if isinstance(channels, slice):
            self._choice = channels
        elif isinstance(channels, Iterable):
            self._choice = [_index(channel) for channel in channels]
        else:
            self._choice = _index(channels)

    def setup(self, x: Stream) -> Stream:
        try:
            self._indices = np.arange(x.width)[self._choice]
        except IndexError:
            raise ValueError(f"cannot select {self._choice}: the input has channels 0 to {x.width - 1}") from None
        if not self._indices.size:
            raise ValueError(f"{self._choice} selects none of the input's {x.width} channel(s)")
        return x.replace(channels=len(self._indices) if self._indices.ndim else None)

    def work(self, x: Frame) -> Frame:
        return x.reshape(len(x), -1).take(self._indices, axis=1)


def _index(channel: object) -> int:
    if isinstance(channel, bool) or not isinstance(channel, int | np.integer):
        raise ValueError(f"a channel is picked by its index, a whole number, not by {channel!r}")
    return int(channel)
