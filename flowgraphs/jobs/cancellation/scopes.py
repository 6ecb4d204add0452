"""What a `cancel` job shows: the levels before and after, and the response that it has found."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .... import blocks
from ....blocks.sinks.scopes.base import channels
from ....blocks.sinks.scopes.picture import Axis, Picture, Reading, decibels
from ....runtime import Frame, Stream
from .inputs import Variation

_STRETCHES = 400
_SHORTEST_STRETCH = 16
_RANGE = 90  # dB that the pictures show.


class Levels(blocks.Scope):
    """The power of the mixture and of the output through the recording, about their means."""

    heading = "Level"

    def __init__(self, length: int) -> None:
        super().__init__(["mixture", "output"])
        self._length, self._count = length, 2 * max(min(_STRETCHES, length // _SHORTEST_STRETCH) // 2, 1)
        self.clear(Stream(), Stream())

    def clear(self, *streams: Stream) -> None:
        # The count, the sum and the sum of squares, by input, stretch and channel.
        self._sums = np.zeros((3, 2, self._count, streams[0].width), complex)
        self.variation = Variation(streams[0].width)

    def keep(self, *frames: Frame) -> None:
        self.variation.take(frames[0].reshape(len(frames[0]), -1))
        stretch = (self.position + np.arange(len(frames[0]))) * self._count // self._length
        starts = np.flatnonzero(np.diff(stretch, prepend=-1))
        for port, frame in enumerate(frames):
            known = np.isfinite(frame).reshape(len(frame), -1)
            values = np.where(known, frame.reshape(known.shape), 0).astype(np.result_type(frame, float))
            for sums, terms in zip(self._sums[:, port], (known * 1.0, values, np.abs(values) ** 2), strict=True):
                sums[stretch[starts]] += np.add.reduceat(terms, starts)

    def missing(self) -> int:
        """The mixture's values that were not finite."""
        return self.position * self._sums.shape[-1] - int(self._sums[0, 0].real.sum())

    def removed_db(self, second_half: bool = False) -> Frame:
        """The mixture's power over the output's, for each channel."""
        return _fall(self._sums[:, :, self._count // 2 * second_half :].sum(axis=2))

    def best_db(self, late: bool = False) -> Frame:
        """The most that was removed in any fortieth of the recording, or of its last quarter, for each channel."""
        starts = np.arange(self._count * 3 // 4 * late, self._count, max(self._count // 40, 1))
        return np.max(_fall(np.add.reduceat(self._sums, starts, axis=2)), axis=0)

    def draw(self) -> Picture:
        with self.guard:
            count, total, squares = self._sums.copy()
        mean = total.sum(axis=1, keepdims=True) / count.sum(axis=1, keepdims=True)
        powers = ((squares - 2 * total * mean.conj()) / count + np.abs(mean) ** 2).real.mean(axis=2)
        axis, factor = self._time_axis(0, self._length)
        times = (np.arange(self._count) + 0.5) * self._length / self._count * factor
        traces = [(port, port, times, level) for port, level in zip(self.inputs, _floored(powers), strict=True)]
        removed = Reading("removed", float(self.removed_db().mean()) if count.any() else np.nan, "dB")
        return Picture(self.title, axis, Axis("Power", "dB"), self._curves(traces), readings=(removed,))


class Response(blocks.Scope):
    """The size of the first mixture channel's response against lag, as it stands. Its input only gives the rate."""

    heading = "Response"

    def __init__(self, filter: blocks.FDMCC | blocks.AdaptiveFilter, delays: Sequence[int]) -> None:
        super().__init__()
        self._filter, self._delays = filter, np.array(delays)

    def draw(self) -> Picture:
        taps = self._filter.taps
        response = np.resize(self._filter.impulse_response, (taps, len(self._delays)))
        axis, factor = self._time_axis(self._delays.min(), self._delays.max() + taps - 1)
        named = channels("reference", _floored(np.abs(response) ** 2))
        traces = [
            ("x", name, (delay + np.arange(taps)) * factor, size)
            for (name, size), delay in zip(named, self._delays, strict=False)
        ]
        gain = Axis("Gain", "dB", None if response.any() else (-_RANGE, 0))
        readings = () if response.any() else (Reading("response", np.nan, note="none found"),)
        return Picture(self.title, Axis("Lag", axis.unit, axis.limits), gain, self._curves(traces), readings=readings)


def _fall(sums: Frame) -> Frame:
    count, total, squares = sums
    before, after = decibels(squares.real - np.abs(total) ** 2 / np.maximum(count.real, 1))
    return before - after


def _floored(powers: Frame) -> Frame:
    """In dB, down to the range that is shown. Nothing but zeros has no level, and draws no line."""
    if not (powers > 0).any():
        return np.full(powers.shape, np.nan)
    levels = decibels(powers)
    return np.maximum(levels, np.nan_to_num(levels, nan=-np.inf).max() - _RANGE)
