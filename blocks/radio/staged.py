"""What the radio blocks share: one channel, a stage that may look ahead, and no harm from a NaN."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...dsp.checks import number
from ...dsp.lanes import floats
from ...dsp.radio.following import Stage
from ...runtime import Block, Frame, Stream

_MOST_SPS = 10_000


class Staged(Block):
    """A block that hands one channel to a stage of `dsp.radio`. A NaN or an infinity counts as zero, and is noted."""

    _gives_complex = False
    _skipped = 0

    def _new_stage(self) -> Stage:
        """Hook: a stage that has seen no sample."""
        raise NotImplementedError

    def setup(self, x: Stream) -> Stream:
        self._out = one_channel(x).replace(dtype=x.complex_dtype if self._gives_complex else x.dtype)
        self._skipped = 0
        self._begin()
        return self._out

    def work(self, x: Frame) -> Frame:
        x = x.reshape(len(x)).astype(self._out.dtype, copy=False)
        if not np.isfinite(floats(x)).all():
            sound = np.isfinite(x)
            self._skipped += len(x) - int(sound.sum())
            x = np.where(sound, x, 0)
        return self._run(x, False)

    def flush(self) -> Frame | None:
        out = self._run(self._out.zeros(0), True)
        self._begin()
        return out if len(out) else None

    def report(self) -> dict[str, Any]:
        return {"skipped": self._skipped} if self._skipped else {}

    def _begin(self) -> None:
        """A stream begins, at the position `_first`."""
        self._stage: Any = self._new_stage()
        self._first = self.position

    def _run(self, x: Frame, last: bool) -> Frame:
        return self._stage(x, last)


def one_channel(x: Stream) -> Stream:
    """The stream as a plain one, or a ValueError if it has several channels."""
    if x.width > 1:
        raise ValueError("it takes one channel; pick one with blocks.Select, and give I and Q as one complex stream")
    return x.replace(channels=None)


def real_stream(x: Stream, what: str) -> Stream:
    """The stream itself, or a ValueError if it is complex."""
    if x.is_complex:
        raise ValueError(f"it takes {what} as a real stream, not a complex one")
    return x


def samples_a_symbol(sps: float, name: str = "sps") -> float:
    """`sps` as a float, or a ValueError that says how to mend it."""
    if number(name, sps) < 2:
        raise ValueError(
            f"{name} must be at least 2 samples a symbol, not {sps}; it is the sample rate over the symbol rate, "
            "and blocks.Resample can raise the sample rate"
        )
    if sps > _MOST_SPS:
        raise ValueError(f"{name} is {sps}, above the limit of {_MOST_SPS}; lower the rate with blocks.Decimate first")
    return float(sps)
