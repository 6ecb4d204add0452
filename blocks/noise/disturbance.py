"""The block through which a scenario's impulsive noise reaches the filters."""

from __future__ import annotations

import numpy as np

from ...runtime import Block, Frame, State, Stream


class Disturbance(Block):
    """Add the noise v to d, or to the sensors: sample k of v then lands on channel k mod M of x.

    Its outputs are x, d and the noise as it was added. An open d is zero.

    Attributes:
        target: "d" or "sensors".
    """

    outputs = ("x", "d", "v")
    target = "d"
    _extra = State(0.0)

    def setup(self, x: Stream, v: Stream, d: Stream | None) -> tuple[Stream, Stream, Stream]:
        return x, v, v

    def work(self, x: Frame, v: Frame, d: Frame | None = None) -> tuple[Frame, Frame, Frame]:
        if self._extra:
            v = v.copy()
            v[0] += self._extra
            self._extra = 0.0
        if self.target == "d":
            return x, v if d is None else d + v, v
        x, rows = x.copy(), np.arange(len(x))
        x[rows, (self.position + rows) % x.shape[1]] += v
        return x, np.zeros_like(v) if d is None else d, v

    def strike(self, size: float) -> None:
        """Add one impulse to the next sample of the noise. It is safe from any thread."""
        self._between_frames(lambda: setattr(self, "_extra", self._extra + size))
