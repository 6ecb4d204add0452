"""Blocks that move a stream in time, or cut it."""

from __future__ import annotations

import numpy as np

from ...runtime import Block, Frame, Stream
from ...runtime.stream import whole

__all__ = ["Delay", "Head", "Skip"]

_LONGEST_DELAY = 10**8


class Delay(Block):
    """Delay a stream and its tags, keeping its length. A feedback loop needs one.

    out[k] = x[k − n], and 0 for k < n

    Args:
        n: samples of delay.

    Ports:
        x: any type -> out: the same

    Example:
        >>> Delay(2)([1, 2, 3, 4])
        array([0., 0., 1., 2.])
    """

    def __init__(self, n: int = 1) -> None:
        self.pure_delay = whole("Delay's n", n, maximum=_LONGEST_DELAY)

    def setup(self, x: Stream) -> Stream:
        self._ring = x.zeros(self.pure_delay)
        return x

    def work(self, x: Frame) -> Frame:
        if not self.pure_delay:
            return x
        # Sample k waits in slot k mod lag, so a long delay costs no more than a short one.
        ring, out = self._ring, np.empty_like(x)
        held = min(len(x), self.pure_delay)
        out[:held] = ring[(self.position + np.arange(held)) % self.pure_delay]
        out[held:] = x[: len(x) - held]
        ring[(self.position + np.arange(len(x) - held, len(x))) % self.pure_delay] = x[len(x) - held :]
        return out


class Head(Block):
    """Pass the first samples, then end the stream.

    Args:
        n: how many to pass.

    Ports:
        x: any type -> out: the same

    Example:
        >>> Head(2)([1, 2, 3])
        array([1., 2.])
    """

    def __init__(self, n: int) -> None:
        self.sample_limit = whole("Head's n", n)

    def setup(self, x: Stream) -> Stream:
        return x

    def work(self, x: Frame) -> Frame:
        return x


class Skip(Block):
    """Drop the first samples, and the tags on them.

    out[k] = x[k + n]

    Args:
        n: how many to drop.

    Ports:
        x: any type -> out: the same

    Example:
        >>> Skip(2)([1, 2, 3])
        array([3.])
    """

    def __init__(self, n: int) -> None:
        self.tag_shift = -whole("Skip's n", n)

    def setup(self, x: Stream) -> Stream:
        return x

    def work(self, x: Frame) -> Frame:
        return x[max(0, -int(self.tag_shift) - self.position) :]
