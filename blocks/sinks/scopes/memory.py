"""What scopes remember of a stream, in bounded memory and whatever the frame size."""

from __future__ import annotations

import numpy as np

from ....runtime import Frame, Stream


class Window:
    """The newest samples. `end` is the number of the sample after them."""

    def __init__(self, stream: Stream, size: int) -> None:
        self._ring = stream.zeros(size)
        self.end = self._held = 0

    def add(self, frame: Frame) -> None:
        size = len(self._ring)
        self.end += len(frame)
        frame = frame[-size:]
        slot = (self.end - len(frame)) % size
        fits = min(len(frame), size - slot)
        self._ring[slot : slot + fits] = frame[:fits]
        if fits < len(frame):
            self._ring[: len(frame) - fits] = frame[fits:]
        self._held = min(size, self._held + len(frame))

    def read(self) -> Frame:
        """A copy, oldest first."""
        slot = self.end % len(self._ring)
        return np.concatenate([self._ring[slot:], self._ring[:slot]])[len(self._ring) - self._held :]

    def resize(self, size: int) -> None:
        held = self.read()
        self._ring = np.zeros((size, *held.shape[1:]), held.dtype)
        self.end, self._held = self.end - len(held), 0
        self.add(held)


class Envelope:
    """The lowest and highest value in each stretch of a real stream, from its start. Stretches double as it grows."""

    _STRETCHES = 2048

    def __init__(self) -> None:
        self._low, self._high = np.full((2, self._STRETCHES), np.nan)
        self._size, self._count = 1, 0

    def add(self, values: Frame) -> None:
        start, self._count = self._count, self._count + len(values)
        while self._count > self._size * self._STRETCHES:
            self._size *= 2
            for merge, kept in ((np.fmin, self._low), (np.fmax, self._high)):
                kept[: self._STRETCHES // 2] = merge(kept[::2], kept[1::2])
                kept[self._STRETCHES // 2 :] = np.nan
        edges = np.arange(-(start % self._size), len(values), self._size)
        edges[0] = 0
        touched = slice(start // self._size, start // self._size + len(edges))
        for merge, kept in ((np.fmin, self._low), (np.fmax, self._high)):
            merge(kept[touched], merge.reduceat(values, edges), out=kept[touched])

    def read(self) -> tuple[Frame, Frame]:
        """Sample numbers and values: the stream itself while it fits, then both extremes of each stretch."""
        used = -(-self._count // self._size)
        low, high, starts = self._low[:used], self._high[:used], np.arange(used) * self._size
        if self._size == 1:
            return starts, low.copy()
        # The order inside a stretch is not kept. Following the trend keeps a smooth curve smooth.
        falling = np.append(high[1:] < high[:-1], high[-1] < high[-2])
        places, values = np.empty((2, 2 * used))
        places[::2], places[1::2] = starts, np.minimum(starts + self._size, self._count) - 1
        values[::2], values[1::2] = np.where(falling, high, low), np.where(falling, low, high)
        return places, values
