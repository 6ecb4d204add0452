"""Noise on its way to an adaptive filter: on the desired signal, or on the sensors."""

from __future__ import annotations

import numpy as np

from ...runtime import Block, Frame, Parameter, State, Stream, action


class Disturbance(Block):
    """Add the noise v to a filter's desired signal d, or to one channel of its input x after another.

    d + v, or x[k, k mod M] + v[k]

    Ports:
        x: M channels; v: one channel; d: one channel, or open for zero -> x, d, and v as it was added

    Example:
        >>> x, d, v = Disturbance(target="sensors")(np.zeros((3, 2)), [1.0, 2.0, 3.0])
        >>> x.tolist()
        [[1.0, 0.0], [0.0, 2.0], [3.0, 0.0]]
    """

    outputs = ("x", "d", "v")
    target = Parameter("d", "Where the noise lands.", choices={"d": "the desired signal", "sensors": "the sensors"})
    _extra = State(0.0)

    def setup(self, x: Stream, v: Stream, d: Stream | None) -> tuple[Stream, Stream, Stream]:
        if v.channels is not None or (d is not None and d.channels is not None):
            raise ValueError("v and d must be plain streams of one channel; pick one with blocks.Select")
        self._x_type = np.result_type(x.dtype, v.dtype)
        self._d_type = v.dtype if d is None else np.result_type(d.dtype, v.dtype)
        return Stream(self._x_type, x.channels), Stream(self._d_type), v

    def work(self, x: Frame, v: Frame, d: Frame | None = None) -> tuple[Frame, Frame, Frame]:
        if self._extra:
            v = v.copy()
            v[0] += self._extra
            self._extra = 0.0
            self.add_tag(0, "mark", "impulse")
        if self.target == "d":
            return x.astype(self._x_type, copy=False), v if d is None else d + v, v
        x, rows = x.astype(self._x_type), np.arange(len(x))
        sensors = x.reshape(len(x), -1)
        sensors[rows, (self.position + rows) % sensors.shape[1]] += v
        return x, np.zeros_like(v) if d is None else d.astype(self._d_type, copy=False), v

    @action
    def strike(self, size: float) -> None:
        """Add one impulse to the next sample of the noise, and mark it for the scopes."""
        self._extra += size
