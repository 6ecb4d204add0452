"""Streams against time."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ....runtime import Frame, Parameter, Stream
from .base import LONGEST_WINDOW, Inputs, Scope, real_parts
from .memory import Envelope
from .picture import Axis, Marker, Picture


class TimeScope(Scope):
    """Show the newest samples against time, the sweep round the newest trigger, or the whole stream.

    The trigger watches every sample of the first curve, and its sweep stays until the next one is complete. A quarter
    of a sweep lies before the trigger. The whole stream is kept as the extremes of 2048 stretches.

    Args:
        inputs: a count, or the inputs' names.
        title: the picture's title.
        label, unit: of the vertical axis.
        limits: of the vertical axis; by default it follows the data.

    Ports:
        x, or as `inputs` says: any type; the first 16 channels are shown ->

    Example:
        >>> scope = TimeScope(samples=4, trigger="rising", level=5)
        >>> scope([0, 1, 9, 2, 3, 0, 0, 0]); scope.picture().curves[0].y
        array([1., 9., 2., 3.])
    """

    heading = "Time"
    samples: Parameter[Any] = Parameter(
        1024,
        'Samples in a sweep; "all" shows the stream from when it was chosen.',
        minimum=2,
        maximum=LONGEST_WINDOW,
        log=True,
        span=(16, 65536),
        words=("all",),
    )
    trigger = Parameter("off", "The crossing of `level` that starts a sweep.", choices=("off", "rising", "falling"))
    level = Parameter(0.0, "The trigger's level.", span=(-10, 10))

    def __init__(
        self,
        inputs: Inputs = 1,
        *,
        samples: int | str = 1024,
        trigger: str = "off",
        level: float = 0.0,
        title: str = "",
        label: str = "Amplitude",
        unit: str = "",
        limits: tuple[float, float] | None = None,
    ) -> None:
        super().__init__(inputs, title=title)
        self.samples, self.trigger, self.level = samples, trigger, level
        self._y = Axis(label, unit, limits)
        self.clear(*self._streams)

    def clear(self, *streams: Stream) -> None:
        super().clear(*streams)
        self._parts = [
            (port, name)
            for port, stream in zip(self.inputs, streams, strict=True)
            for name, _ in real_parts(port, stream.zeros(0))
        ]
        self.changed("samples")

    def changed(self, name: str) -> None:
        with self.guard:
            self._sweep: list[Frame] | None = None
            if name == "samples":
                whole_stream = self.samples == "all"
                self._resize(1 if whole_stream else self.samples)
                self._envelopes = [Envelope() for _ in self._parts] if whole_stream else []
                self._origin = self._windows[0].end

    def keep(self, *frames: Frame) -> None:
        if self._envelopes:
            for envelope, values in zip(self._envelopes, self._split(frames), strict=True):
                envelope.add(values)
        elif self.trigger != "off":
            self._catch_sweep(frames)
        super().keep(*frames)

    def draw(self) -> Picture:
        with self.guard:
            end, triggered = self._windows[0].end, self._sweep is not None
            if self._envelopes:
                points = [(self._origin + x, y) for x, y in (envelope.read() for envelope in self._envelopes)]
                first, last = self._origin, end - 1
            else:
                frames = self._sweep or [window.read() for window in self._windows]
                first = -self._lead if triggered else end - len(frames[0])
                last, numbers = first + self._size - 1, first + np.arange(len(frames[0]))
                points = [(numbers, values) for values in self._split(frames)]
            parts = self._parts
        axis, factor = self._time_axis(first, last)
        markers = tuple(self.markers)
        if self.trigger != "off" and self.samples != "all":
            move = functools.partial(setattr, self, "level")
            markers += (Marker("trigger", self.level, axis="y", move=move),)
        if triggered:
            axis = Axis("Time from the trigger", axis.unit, axis.limits)
        else:
            markers += self._marked(first, factor)
        curves = self._curves([(*part, x * factor, y) for part, (x, y) in zip(parts, points, strict=True)])
        return Picture(self.title, axis, self._y, curves, markers)

    @property
    def _lead(self) -> int:
        return max(1, self._size // 4)

    def _catch_sweep(self, frames: tuple[Frame, ...]) -> None:
        """Keep the newest sweep that these frames complete."""
        watched = np.concatenate([self._split([self._windows[0].read()])[0], self._split(frames[:1])[0]])
        beyond = watched >= self.level if self.trigger == "rising" else watched <= self.level
        starts = len(watched) - self._size + 1
        if starts <= 0:
            return
        crossings = np.flatnonzero(beyond[self._lead :][:starts] > beyond[self._lead - 1 :][:starts])
        if len(crossings):
            sweep = slice(crossings[-1], crossings[-1] + self._size)
            self._sweep = [
                np.concatenate([w.read(), f])[sweep].copy() for w, f in zip(self._windows, frames, strict=True)
            ]

    @staticmethod
    def _split(frames: Any) -> list[Frame]:
        return [values for frame in frames for _, values in real_parts("", frame)]
