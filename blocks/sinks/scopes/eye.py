"""The eye diagram."""

from __future__ import annotations

import numpy as np

from ....dsp.radio.following import Backlog
from ....dsp.radio.pulses import sinc_interpolator
from ....runtime import Frame
from ....runtime.stream import whole
from ...radio.staged import samples_a_symbol
from .base import Inputs, Scope, channels
from .picture import Axis, Picture

_SWEEP = np.linspace(-1, 1, 25)  # In symbols.
_MARGIN = 8  # The samples that interpolation needs on each side.


class EyeScope(Scope):
    """Lay the newest stretches of two symbols over each other: the real part, with the eye's centre at zero.

    The symbols' centres are taken to be where the mean power peaks. The carrier must already be removed.

    Args:
        sps: samples a symbol, at least 2; it need not be whole.
        inputs: a count, or the inputs' names.
        traces: how many stretches.
        title: the picture's title.

    Ports:
        x, or as `inputs` says: any type; the first 16 channels are shown ->

    Example:
        >>> eye = EyeScope(4, traces=2)
        >>> eye(np.cos(np.pi * (np.arange(100) - 1.3) / 4)); curve = eye.picture().curves[0]
        >>> abs(curve.y[curve.x == 0]).round(2)
        array([1., 1.])
    """

    heading = "Eye"

    def __init__(self, sps: float, inputs: Inputs = 1, *, traces: int = 100, title: str = "") -> None:
        self._sps, self._traces = samples_a_symbol(sps), whole("traces", traces, minimum=1, maximum=1000)
        super().__init__(inputs, title=title, samples=int((self._traces + 3) * self._sps) + 2 * _MARGIN + 2)

    def picture(self, points: int | None = 2000) -> Picture:
        # Thinning would join one stretch to the next.
        return super().picture(points and max(points, self._traces * (len(_SWEEP) + 1)))

    def draw(self) -> Picture:
        parts = [(port, *part) for port, frame in self.newest().items() for part in channels(port, frame)]
        curves = self._curves([(port, name, *self._sweeps(values)) for port, name, values in parts])
        return Picture(self.title, Axis("Time", "symbols", (-1, 1)), Axis("In-phase"), curves, tuple(self.markers))

    def _sweeps(self, values: Frame) -> tuple[Frame, Frame]:
        """The points of all stretches, with a gap after each."""
        symbols = min(int((len(values) - 2 * _MARGIN - 1) / self._sps), self._traces + 3)
        if symbols < 4:
            return np.zeros(0), np.zeros(0)
        samples, between = Backlog(), sinc_interpolator(_MARGIN, np.dtype(complex))
        samples.add(np.where(np.isfinite(values), values, 0).astype(complex))
        sizes = np.abs(between(samples, _MARGIN + self._sps * np.arange(4 * symbols) / 4))
        power = np.minimum(sizes, 3 * np.median(sizes)).reshape(-1, 4) ** 2  # An impulse must not move the eye.
        centre = np.nan_to_num(np.angle(power.sum(axis=0) @ [1, 1j, -1, -1j])) / (2 * np.pi) % 1
        step = len(_SWEEP) // 2
        line = between(samples, _MARGIN + self._sps * (centre + np.arange(step * (symbols - 2) + 1) / step)).real
        sweeps = np.lib.stride_tricks.sliding_window_view(line, len(_SWEEP))[::step]
        gaps = np.full((len(sweeps), 1), np.nan)
        return np.tile([*_SWEEP, 1], len(sweeps)), np.hstack([sweeps, gaps]).ravel()
