"""The centre and the power of a recording, in bounded memory."""

from __future__ import annotations

from typing import Any

import numpy as np

from ....runtime import Frame, Sink, Stream

_STRETCH = 16384


class Levels(Sink):
    """Measures each channel over the samples at which all channels are finite.

    Attributes:
        count: the samples measured.
        mean: of each channel.
        power: each channel's variance.
        centre, tame_power: the same two without wild values, which lie further outside the 10% to 90% range than it is
            wide.
    """

    multiple = _STRETCH

    def setup(self, x: Stream) -> None:
        self.width = x.width
        self._all, self._tame = _Moments(x), _Moments(x)

    def work(self, x: Frame) -> None:
        for start in range(0, len(x), _STRETCH):
            stretch = x[start : start + _STRETCH].reshape(-1, self.width)
            stretch = stretch[np.isfinite(stretch).all(axis=1)]
            if len(stretch):
                with np.errstate(over="ignore", invalid="ignore"):
                    self._all.take(stretch, np.ones(stretch.shape, bool))
                    self._tame.take(stretch, _is_tame(stretch.real) & _is_tame(stretch.imag))

    count = property(lambda self: int(self._all.count[0]))
    mean = property(lambda self: self._all.mean)
    power = property(lambda self: self._all.variance)
    centre = property(lambda self: self._tame.mean)
    tame_power = property(lambda self: self._tame.variance)


class _Moments:
    def __init__(self, stream: Stream) -> None:
        self.count, self.variance = np.zeros((2, stream.width))
        self.mean = np.zeros(stream.width, stream.dtype)

    def take(self, x: Frame, chosen: Frame) -> None:
        """Chan's pairwise update, which a large mean cannot swamp."""
        n = chosen.sum(axis=0)
        mean = x.sum(axis=0, where=chosen) / np.maximum(n, 1)
        variance = (abs(x - mean) ** 2).sum(axis=0, where=chosen) / np.maximum(n, 1)
        self.count = self.count + n
        share = n / np.maximum(self.count, 1)
        self.variance = (1 - share) * (self.variance + share * abs(mean - self.mean) ** 2) + share * variance
        self.mean = self.mean + share * (mean - self.mean)


def _is_tame(x: Frame) -> Any:
    low, high = np.quantile(x, [0.1, 0.9], axis=0)
    return (x >= 2 * low - high) & (x <= 2 * high - low)
