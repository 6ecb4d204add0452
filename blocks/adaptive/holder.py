"""The base of the blocks that are built around a filter of the user's choice."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ...dsp.adaptive.denormals import flushed
from ...runtime import Block, Frame, Stream
from ..basic.compilable import Compilable
from .base import AdaptiveFilter


class Holder(Compilable):
    """Drives `filter` in a way of its own. The filter's parameters stay live, and its weights come out at `w`."""

    optional_outputs = ("w",)

    def __init__(self, filter: AdaptiveFilter) -> None:
        if not isinstance(filter, AdaptiveFilter):
            raise ValueError(f"{self.name} needs an adaptive filter, such as blocks.CMCC(taps=16), not {filter!r}")
        self.filter = filter

    @property
    def weights(self) -> Frame:
        """The filter's."""
        return self.filter.weights

    def held_blocks(self) -> Sequence[Block]:
        return (self.filter,)

    def report(self) -> dict[str, Any]:
        return self.filter.report()

    def reset(self) -> None:
        """Forget all that was learned."""
        self.filter.reset()

    def output_ratio(self, name: str) -> Fraction | int:
        return Fraction(self.rate_ratio or 1) / self.filter.every if name == "w" else self.rate_ratio or 1

    def _prepare_filter(self, x: Stream, is_complex: bool) -> tuple[Stream, Stream]:
        """Set the filter up, and return the types of its y and w."""
        x = x.replace(rate=None)
        y, _, w = self.filter._driver.prepare([x, Stream(x.complex_dtype if is_complex else x.dtype)])
        self.longest_frame, self._alone = self.filter.longest_frame, None
        return y, w

    def _run(self, n: int, *inputs: Frame) -> tuple[Frame | None, ...]:
        """Its stages for n samples of the filter, cut wherever a setting of the filter is planned."""
        filter, done, parts = self.filter, 0, []
        self._alone = self._alone or self._kernel()
        filter._enter()
        try:
            while done < n:
                count = min(n - done, filter._driver._apply_schedule())
                pieces = [frame[done * len(frame) // n : (done + count) * len(frame) // n] for frame in inputs]
                memory, outputs = self._begin(count)
                with flushed():
                    self._alone(count, *(frame.reshape(-1) for frame in (*pieces, *outputs)), memory)
                parts.append(self._end(memory, pieces, outputs))
                filter._position += count
                done += count
        finally:
            filter._leave()
        return tuple(None if frames[0] is None else np.concatenate(frames) for frames in zip(*parts, strict=True))
