"""The scopes of `beamform`."""

from __future__ import annotations

from typing import Any

import numpy as np

from .... import blocks
from ....blocks.sinks.scopes.picture import Axis, Picture, decibels
from ....dsp.tolerance import field_of_view, spacings
from ....runtime import Block, Flowgraph, Frame, Stream
from .forms import Form
from .locating import direction_scope
from .recording import ArrayRecording

_SIZES = (0.7, 1.5, 3.0)  # Of the array in wavelengths, at the frequencies whose patterns are drawn.


class _Pattern(blocks.Beampattern):
    """The gain of a form's present weights against direction, at a few frequencies."""

    def __init__(self, recording: ArrayRecording, form: Form) -> None:
        super().__init__(recording.array)
        self._recording, self._form, self._started = recording, form, False
        self._angles = np.linspace(*field_of_view(recording.array), 721)

    def clear(self, *streams: Stream) -> None:
        self._started = False

    def keep(self, *frames: Frame) -> None:
        self._started = True

    def draw(self) -> Picture:
        array, speed, traces = self._recording.array, self._recording.speed, []
        if self._started:
            (frequencies, weights), place = self._form.response(), self._form.place
            wanted = np.array(_SIZES) * speed / spacings(array)[1]
            for k in np.unique(np.abs(frequencies[:, None] - wanted).argmin(axis=0)):
                a = array.steering(self._angles, speed / max(float(frequencies[k]), 1e-9), **place)
                gains = decibels(np.abs(np.einsum("m,mn->n", weights[k].conj(), a)) ** 2)
                traces.append(("x", "beam" if len(weights) == 1 else f"{frequencies[k]:.5g} Hz", self._angles, gains))
        axes = Axis("Direction", "deg", (self._angles[0], self._angles[-1])), Axis("Gain", "dB", (-50, 10))
        return Picture(self.title, *axes, self._curves(traces), tuple(self.markers), polar=self.polar)


def add_scopes(
    graph: Flowgraph, recording: ArrayRecording, sensors: Block, form: Form, output: Block, **search: Any
) -> list[blocks.Scope]:
    """Returns those that have an axis of directions."""
    marked: list[blocks.Scope] = [direction_scope(recording, **search), _Pattern(recording, form).named("Beampattern")]
    graph.connect(sensors, marked[0])
    graph.connect(output, marked[1])
    graph.connect(sensors, first := blocks.Select(0))
    names, is_iq = ["one sensor", "output"], recording.wavelength is not None
    time = blocks.TimeScope(names, samples="all", label="Magnitude" if is_iq else "Amplitude")
    spectrum = blocks.SpectrumScope(names, size=512, averages=256)
    for index, signal in enumerate([first, output]):
        graph.connect(signal, *([blocks.Magnitude()] if is_iq else []), time[index])
        graph.connect(signal, spectrum[index])
    return marked
