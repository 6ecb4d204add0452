"""What a scope shows, in terms that both matplotlib and the live window can draw."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ....runtime import Frame
from .palette import REFERENCE

Style = Literal["line", "dashed", "points", "stems", "rings", "steps"]

DIVERGED = "diverged"

_LARGEST = 1e30  # Plotting libraries overflow when they scale values near the largest float.


@dataclass(frozen=True)
class Axis:
    """One axis. With no `limits` it follows the data; `whole` asks for ticks on whole numbers only."""

    label: str = ""
    unit: str = ""
    limits: tuple[float, float] | None = None
    whole: bool = False

    def __post_init__(self) -> None:
        limits = self.limits
        if limits is not None and not (_is_pair(limits) and -math.inf < limits[0] < limits[1] < math.inf):
            raise ValueError(f"limits must be a lower and a higher finite number, not {limits!r}")

    @property
    def text(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label


@dataclass(frozen=True, eq=False)
class Curve:
    """Points (x, y) of equal count, with NaN for a gap. It may be empty.

    Attributes:
        name: stays the same from one picture to the next.
        style: "line"; "dashed", for a reference; "points", a cloud of small dots; "stems", a dot on a stalk from zero;
            "rings", open circles, for a reference; "steps", a level centred on each x.
        note: a condition to show beside the name, such as "diverged".
        shift: added to x for display only, so that curves at the same places stand side by side.
        band: a lower and an upper y for each x, shaded in saved pictures.
    """

    name: str
    x: Frame
    y: Frame
    colour: str = REFERENCE
    style: Style = "line"
    note: str = ""
    shift: float = 0.0
    band: tuple[Frame, Frame] | None = None

    @property
    def label(self) -> str:
        return f"{self.name} ({self.note})" if self.note else self.name


@dataclass(frozen=True)
class Marker:
    """A labelled line across the plot, at `position` on the x or the y axis.

    Attributes:
        move: if given, the marker can be dragged. It is called with the new position, and may raise ValueError.
        faint: it only explains the curves, so it is pale, and its label gives way to the others.
    """

    label: str
    position: float
    colour: str = REFERENCE
    axis: Literal["x", "y"] = "x"
    move: Callable[[float], None] | None = None
    faint: bool = False


@dataclass(frozen=True, eq=False)
class Image:
    """`values[row, column]` covers `extent` = (left, right, bottom, top), with row 0 at the bottom.

    `scale` labels the colour bar, and its limits are the ends of the viridis colour map.
    """

    values: Frame
    extent: tuple[float, float, float, float]
    scale: Axis


@dataclass(frozen=True)
class Reading:
    """A number to show as text. A `note`, such as "diverged", is shown in its place."""

    label: str
    value: complex
    unit: str = ""
    colour: str = REFERENCE
    note: str = ""

    @property
    def text(self) -> str:
        if self.note or math.isnan(abs(self.value)):
            return self.note or "no value"
        digits = ".1f" if self.unit == "dB" else "d" if isinstance(self.value, int) else ".4g"
        return f"{self.value:{digits}} {self.unit}".strip().replace("-", "−")


@dataclass(frozen=True, eq=False)
class Picture:
    """One plot. Without axes, it is only its readings.

    Attributes:
        polar: x is an angle in degrees, clockwise from the top, and y is the radius; both axes have limits.
        square: one unit is as long on x as on y.
        caption: a line of explanation under the plot.
    """

    title: str
    x: Axis | None = None
    y: Axis | None = None
    curves: tuple[Curve, ...] = ()
    markers: tuple[Marker, ...] = ()
    image: Image | None = None
    readings: tuple[Reading, ...] = ()
    polar: bool = False
    square: bool = False
    caption: str = ""

    def for_display(self, points: int) -> Picture:
        """The same picture with about `points` points to a line at most, and only values that are safe to draw."""
        axis, low, high = self._y_without_divergence(), -_LARGEST, _LARGEST
        if axis and axis.limits:
            # A line may leave straight axes at its true slope, but not by so far that painting it is slow.
            beyond = 0 if self.polar else 100 * (axis.limits[1] - axis.limits[0])
            low, high = axis.limits[0] - beyond, axis.limits[1] + beyond
        curves = []
        for curve in self.curves:
            x = _drawable(curve.x + curve.shift if curve.shift else curve.x, -_LARGEST, _LARGEST)
            y, band = _drawable(curve.y, low, high), curve.band
            if band:
                band = _drawable(band[0], low, high), _drawable(band[1], low, high)
            elif curve.style in ("line", "dashed"):
                x, y = thin(x, y, points)
            curves.append(
                curve if x is curve.x and y is curve.y and not band else replace(curve, x=x, y=y, shift=0.0, band=band)
            )
        image = self.image and replace(self.image, values=_drawable(self.image.values, -_LARGEST, _LARGEST))
        return replace(self, y=axis, curves=tuple(curves), image=image)

    def _y_without_divergence(self) -> Axis | None:
        """A diverged filter must not flatten the others, so the axis is scaled to them alone."""
        sound = [curve.y for curve in self.curves if curve.note != DIVERGED]
        if not self.y or self.y.limits or len(sound) in (0, len(self.curves)):
            return self.y
        values = np.concatenate(sound)
        values = values[np.abs(values) < _LARGEST]
        if not len(values) or not (margin := 0.1 * float(np.ptp(values))):
            return self.y
        return replace(self.y, limits=(float(values.min()) - margin, float(values.max()) + margin))


def thin(x: Frame, y: Frame, points: int) -> tuple[Frame, Frame]:
    """Keep the lowest and the highest point of each stretch, in their order, so that no spike is hidden."""
    if len(y) <= points:
        return x, y
    size = math.ceil(2 * len(y) / points)
    stretches = np.concatenate([y, y[-1:].repeat(-len(y) % size)]).reshape(-1, size)
    lows = highs = stretches
    if (gaps := np.isnan(stretches)).any():
        lows, highs = np.where(gaps, np.inf, stretches), np.where(gaps, -np.inf, stretches)
    starts, wanted = np.arange(0, len(y), size), np.zeros(len(y), bool)
    wanted[starts + lows.argmin(axis=1)] = wanted[starts + highs.argmax(axis=1)] = wanted[0] = wanted[-1] = True
    kept = np.flatnonzero(wanted)
    return x[kept], y[kept]


def decibels(power: Frame) -> Frame:
    """10·log10, with a floor far below anything measurable so that silence still has a level."""
    return 10 * np.log10(np.maximum(np.asarray(power, np.float64), 1e-40))


def _is_pair(limits: Any) -> bool:
    return len(limits) == 2 if type(limits) is tuple else np.shape(limits) == (2,)


def _drawable(values: Frame, low: float, high: float) -> Frame:
    values = np.asarray(values, np.float64)
    if values.size and low <= np.minimum.reduce(values, None) and np.maximum.reduce(values, None) <= high:
        return values
    return np.where(np.isfinite(values), np.minimum(np.maximum(values, low), high), np.nan)
