"""What adaptive filters have learned: their learning curves, their weights and their beams."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ....runtime import Frame, Parameter, Stream
from ....runtime.stream import whole
from .base import Inputs, Scope, channels
from .memory import Envelope
from .picture import Axis, Curve, Marker, Picture, decibels

_MOST_STEMS = 64  # Longer responses read better as lines.
_BEAM_ANGLES = 721


class LearningCurve(Scope):
    """Show powers, such as an MSD or an error power, in dB over the whole run.

    A long run is kept as the extremes of 2048 stretches, so memory is bounded and no spike is lost.

    Args:
        inputs: a count, or the inputs' names. A filter in place of a name is marked if it diverges.
        every: the filter's `every`, if its `w` is thinned, so that the axis counts the filter's samples.
        label: what the vertical axis measures.
        limits: of the vertical axis, in dB; by default it follows the data.
        title: the picture's title.

    Ports:
        x, or as `inputs` says: real and linear, not in dB ->

    Example:
        >>> scope = LearningCurve()
        >>> scope([1, 0.1, 0.01]); scope.picture().curves[0].y
        array([  0., -10., -20.])
    """

    heading = "Learning curve"

    def __init__(
        self,
        inputs: Inputs = 1,
        *,
        every: int = 1,
        label: str = "MSD",
        limits: tuple[float, float] | None = None,
        title: str = "",
    ) -> None:
        super().__init__(inputs, title=title)
        self.every, self._y = whole("every", every, minimum=1), Axis(label, "dB", limits)
        self.clear(*self._streams)

    def clear(self, *streams: Stream) -> None:
        if any(stream.is_complex for stream in streams):
            raise ValueError("it shows powers, which are real; put blocks.MSD or blocks.ErrorPower before it")
        self._envelopes = [
            (port, name, Envelope())
            for port, stream in zip(self.inputs, streams, strict=True)
            for name, _ in channels(port, stream.zeros(0))
        ]

    def keep(self, *frames: Frame) -> None:
        columns = (values for frame in frames for _, values in channels("", frame))
        for (*_, envelope), values in zip(self._envelopes, columns, strict=True):
            envelope.add(values)

    def draw(self) -> Picture:
        with self.guard:
            kept = [(port, name, *envelope.read()) for port, name, envelope in self._envelopes]
        axis, factor = self._time_axis(0, kept[0][2].max(initial=0), self.every)
        # A power of exactly zero has no level; a floor would stretch the axis by hundreds of dB.
        curves = self._curves([(port, name, x * factor, 10 * np.log10(y)) for port, name, x, y in kept])
        return Picture(self.title, axis, self._y, curves, (*self.markers, *self._marked(0, factor)))


class WeightScope(Scope):
    """Show the newest weights of each filter, beside the true ones.

    Args:
        inputs: a count, or the inputs' names. A filter in place of a name is marked if it diverges.
        reference: the true weights. The attribute may be set while the graph runs.
        reference_name: their name in the legend.
        limits: of the vertical axis; by default it follows the data.
        title: the picture's title.

    Ports:
        x, or as `inputs` says: a filter's `w`, one channel a weight ->

    Example:
        >>> scope = WeightScope(reference=[1, 2])
        >>> scope([[0, 0], [0.9, 2.1]]); [(curve.name, curve.y.tolist()) for curve in scope.picture().curves]
        [('x', [0.9, 2.1]), ('true', [1.0, 2.0])]
    """

    heading = "Weights"
    part = Parameter(
        "auto",
        'What to show of each weight; "auto" is the magnitude of complex weights, and real ones as they are.',
        choices=("auto", "real", "imag", "magnitude"),
    )

    def __init__(
        self,
        inputs: Inputs = 1,
        *,
        reference: ArrayLike | None = None,
        reference_name: str = "true",
        part: str = "auto",
        limits: tuple[float, float] | None = None,
        title: str = "",
    ) -> None:
        super().__init__(inputs, title=title)
        self.reference, self.reference_name, self.part = reference, reference_name, part
        self._y = Axis(limits=limits)

    def clear(self, *streams: Stream) -> None:
        if self.reference is not None:
            _check_widths(streams, np.size(self.reference), "its reference has {} weights")
        super().clear(*streams)

    def draw(self) -> Picture:
        weights, part = {port: frame.ravel() for port, frame in self.newest().items()}, self.part
        true = np.zeros(0) if (reference := self.reference) is None else np.ravel(reference)
        if part == "auto" and any(np.iscomplexobj(w) for w in (true, *weights.values())):
            part = "magnitude"
        label, show = _PARTS[part]
        count = max(1, len(true), *map(len, weights.values()))
        stems = count <= _MOST_STEMS
        curves = self._curves([(port, port, np.arange(len(w)), show(w)) for port, w in weights.items()])
        if stems:
            shifts = (np.arange(len(curves)) - (len(curves) - 1) / 2) * 0.5 / len(curves)
            curves = tuple(replace(c, style="stems", shift=shift) for c, shift in zip(curves, shifts, strict=True))
        if len(true):
            curves += (
                Curve(self.reference_name, np.arange(len(true)), show(true), style="rings" if stems else "dashed"),
            )
        axes = Axis("Tap", limits=(-0.5, count - 0.5), whole=True), replace(self._y, label=label)
        return Picture(self.title, *axes, curves, tuple(self.markers))


class Beampattern(Scope):
    """Show the gain of each filter's newest weights against direction.

    gain(θ) = 20·log10 |wᴴa(θ)|

    Args:
        array: the `dsp.SensorArray`.
        inputs: a count, or the inputs' names. A filter in place of a name is marked if it diverges.
        wavelength: in the unit of the array's positions.
        optimum: weights whose pattern is drawn dashed. The attribute may be set while the graph runs.
        directions: angles to mark, as a list or by name. The attribute `markers` holds them.
        limits: of the gain axis, in dB.
        title: the picture's title.

    Ports:
        x, or as `inputs` says: a filter's `w`, one channel a sensor ->

    Example:
        >>> scope = Beampattern(dsp.SensorArray.linear(4), directions={"look": 0})
        >>> scope([[0.25, 0.25, 0.25, 0.25]]); curve = scope.picture().curves[0]
        >>> float(curve.x[curve.y.argmax()])
        0.0
    """

    heading = "Beampattern"
    polar = Parameter(False, "Draw the pattern round the array, not on straight axes.")

    def __init__(
        self,
        array: Any,
        inputs: Inputs = 1,
        *,
        wavelength: float = 1.0,
        optimum: ArrayLike | None = None,
        directions: Sequence[float] | dict[str, float] = (),
        polar: bool = False,
        limits: tuple[float, float] = (-50.0, 10.0),
        title: str = "",
    ) -> None:
        super().__init__(inputs, title=title)
        if not 0 < wavelength < math.inf:
            raise ValueError(f"wavelength must be a positive number, not {wavelength!r}")
        self.array, self.optimum, self.polar, self._y = array, optimum, polar, Axis("Gain", "dB", limits)
        named = directions if isinstance(directions, dict) else {f"{angle:g}°": angle for angle in directions}
        self.markers = [Marker(name, float(angle)) for name, angle in named.items()]
        # A line of sensors along x cannot tell front from back.
        self._reach = 180.0 if np.ptp(array.positions[:, 1]) else 90.0
        self._angles = np.linspace(-self._reach, self._reach, _BEAM_ANGLES)
        self._steering = array.steering(self._angles, wavelength)
        self._x = Axis("Direction", "deg", (-self._reach, self._reach))

    def clear(self, *streams: Stream) -> None:
        sensors = len(self._steering)
        _check_widths(streams, sensors, "its array has {} sensors")
        if self.optimum is not None and np.size(self.optimum) != sensors:
            raise ValueError(f"its array has {sensors} sensors, but its optimum has {np.size(self.optimum)} weights")
        super().clear(*streams)

    def draw(self) -> Picture:
        curves = self._curves([(port, port, *self._pattern(frame)) for port, frame in self.newest().items()])
        if (optimum := self.optimum) is not None:
            curves += (Curve("optimum", *self._pattern(np.asarray(optimum)), style="dashed"),)
        return Picture(self.title, self._x, self._y, curves, tuple(self.markers), polar=self.polar)

    def _pattern(self, w: Frame) -> tuple[Frame, Frame]:
        if not w.size:
            return np.zeros(0), np.zeros(0)
        # With `@`, BLAS would wake its threads, which then spin on the cores that the graph needs.
        return self._angles, decibels(np.abs(np.einsum("m,ma->a", w.ravel().conj(), self._steering)) ** 2)


_PARTS: dict[str, tuple[str, Any]] = {
    "auto": ("Weight", np.real),
    "real": ("Real part", np.real),
    "imag": ("Imaginary part", np.imag),
    "magnitude": ("Magnitude", np.abs),
}


def _check_widths(streams: Sequence[Stream], width: int, has: str) -> None:
    if wrong := [stream.width for stream in streams if stream.width != width]:
        raise ValueError(f"{has.format(width)}, but an input has {wrong[0]}; connect the w output of a matching filter")
