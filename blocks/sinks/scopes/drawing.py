"""Pictures through matplotlib. It uses no pyplot, so it needs no display and leaves the user's backend alone."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .picture import Axis, Curve, Marker, Picture

_PANEL = (6.4, 4.0)  # Inches.
_DPI = 120
_LEGEND_COLUMNS = 5
_MARKER = {"linestyle": ":", "linewidth": 1.2}
_FAINT_MARKER = {"linewidth": 0.8, "alpha": 0.35, "zorder": 1}
_CAPTION_LETTERS = 90
_STYLES: dict[str, dict[str, Any]] = {
    "line": {"linewidth": 1.2},
    "dashed": {"linewidth": 1.2, "linestyle": "--"},
    "points": {"linestyle": "", "marker": ".", "markersize": 3},
    "stems": {"linestyle": "", "marker": "o", "markersize": 4},
    "rings": {"linestyle": "", "marker": "o", "markersize": 11, "markerfacecolor": "none"},
    "steps": {"linewidth": 1.2, "drawstyle": "steps-mid"},
}


def figure_of(pictures: Sequence[Picture], title: str = "", size: tuple[int, int] | None = None) -> Figure:
    """The pictures in a grid, with those that are only numbers last. `size` is in pixels."""
    pictures = sorted(pictures, key=lambda picture: picture.x is None)
    columns = math.ceil(math.sqrt(len(pictures))) if len(pictures) > 6 else min(2, len(pictures))
    rows = math.ceil(len(pictures) / columns)
    heights = [1.0 if pictures[row * columns].x else 0.5 for row in range(rows)]
    inches = (_PANEL[0] * columns, _PANEL[1] * sum(heights))
    # A given size scales the same layout, so that labels never crowd the plots out.
    dpi = min(size[0] / inches[0], size[1] / inches[1]) if size else _DPI
    figure = Figure((size[0] / dpi, size[1] / dpi) if size else inches, dpi, layout="constrained")
    if title:
        figure.suptitle(_plain(title), fontweight="bold")
    grid = figure.add_gridspec(rows, columns, height_ratios=heights)
    for index, picture in enumerate(pictures):
        row, column = divmod(index, columns)
        cell = grid[row, column:] if index == len(pictures) - 1 else grid[row, column]
        draw(picture, figure.add_subplot(cell))
    return figure


def draw(picture: Picture, axes: Any) -> None:
    """Draw a picture on matplotlib axes."""
    if picture.x is None or picture.y is None:
        _draw_readings(picture, axes)
        return
    handles = [_draw_curve(curve, picture, axes) for curve in picture.curves]
    if image := picture.image:
        low, high = image.scale.limits or (None, None)
        shown = axes.imshow(image.values, extent=image.extent, origin="lower", aspect="auto", vmin=low, vmax=high)
        axes.figure.colorbar(shown, ax=axes, label=_plain(image.scale.text))
    (_polar_axes if picture.polar else _straight_axes)(picture, picture.x, picture.y, axes)
    readings = "   ".join(f"{reading.label}: {reading.text}" for reading in picture.readings)
    axes.set_title(_plain(picture.title), loc="left")
    axes.set_title(_plain(readings), loc="right", fontsize="small")
    above: Any = axes if picture.polar else axes.xaxis.label
    if len(handles) > 1 or any(curve.note or curve.name != "x" for curve in picture.curves):
        labels = [_plain(curve.label) for curve in picture.curves]
        columns = max(1, min(_LEGEND_COLUMNS, 70 // (max(map(len, labels)) + 6)))
        # Below the axis label, at a distance that does not depend on the height of the plot.
        pad = 0.0 if picture.polar else 4.0
        style = {"ncols": columns, "frameon": False, "fontsize": "small", "borderaxespad": pad}
        above = axes.legend(handles, labels, loc="upper center", bbox_to_anchor=(0.5, 0), **style)
    if picture.caption:
        words = _plain(textwrap.fill(picture.caption, _CAPTION_LETTERS))
        place = {"xycoords": ("axes fraction", above), "textcoords": "offset points", "annotation_clip": False}
        axes.annotate(words, (0.5, 0), (0, -3), ha="center", va="top", fontsize="small", color="0.3", **place)


def _draw_curve(curve: Curve, picture: Picture, axes: Any) -> Any:
    x, y = curve.x, curve.y
    if picture.polar and picture.y and picture.y.limits:
        x, y = _on_plane(x, np.interp(y, picture.y.limits, (0, 1)))
    elif curve.style == "stems":
        axes.vlines(x, 0, y, color=curve.colour, linewidth=1.2)
    elif curve.band:
        axes.fill_between(x, *curve.band, color=curve.colour, alpha=0.25, linewidth=0)
    return axes.plot(x, y, color=curve.colour, **_STYLES[curve.style])[0]


def _straight_axes(picture: Picture, x: Axis, y: Axis, axes: Any) -> None:
    for axis, line, set_limits in ((x, axes.xaxis, axes.set_xlim), (y, axes.yaxis, axes.set_ylim)):
        line.set_label_text(_plain(axis.text))
        if axis.limits:
            set_limits(axis.limits)
        if axis.whole:
            line.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if not picture.image:
        axes.grid(alpha=0.3)
    if picture.square:
        axes.set_aspect("equal", adjustable="box" if x.limits and y.limits else "datalim")
    for marker in picture.markers:
        _draw_marker(marker, axes)


def _polar_axes(picture: Picture, x: Axis, y: Axis, axes: Any) -> None:
    """A fan on plain axes, since matplotlib's polar axes give half a circle the room of a whole one."""
    (first, last), (low, high) = x.limits or (-180, 180), y.limits or (0, 1)
    grid, text = {"color": "0.85", "linewidth": 0.8, "zorder": 0}, {"fontsize": "small", "color": "0.3"}
    rings = 6 if last - first <= 180 else 3
    for level in [*(tick for tick in MaxNLocator(rings).tick_values(low, high) if low < tick < high), high]:
        radius = (level - low) / (high - low)
        axes.plot(*_on_plane(np.linspace(first, last, 181), radius), **grid)
        axes.text(radius, -0.03, f"{level:g}".replace("-", "−"), ha="center", va="top", **text)
    axes.text(-0.05, -0.03, _plain(y.text), ha="right", va="top", **text)
    for angle in np.arange(first + 30 * (last - first >= 360), last + 1, 30):
        axes.plot(*_on_plane(angle, np.array([0, 1])), **grid)
        if all(abs(marker.position - angle) > 8 for marker in picture.markers if not marker.faint):
            _label_rim(angle, f"{angle:g}°", axes, **text)
    for marker in picture.markers:
        axes.plot(*_on_plane(marker.position, np.array([0, 1])), **_line_of(marker))
        if marker.faint:  # Inside the fan, clear of the other labels.
            place = _on_plane(marker.position, 0.9)
            axes.text(*place, _plain(marker.label), ha="center", fontsize="x-small", color=marker.colour, alpha=0.7)
            continue
        label = marker.label if marker.label.endswith("°") else f"{marker.label}, {marker.position:.3g}°"
        _label_rim(marker.position, label, axes, fontsize="small", color=marker.colour)
    axes.set(xlim=(-1.25, 1.25), ylim=(-0.15 if last - first <= 180 else -1.15, 1.15), aspect="equal")
    axes.set_axis_off()


def _on_plane(degrees: Any, radius: Any) -> tuple[Any, Any]:
    return radius * np.sin(np.radians(degrees)), radius * np.cos(np.radians(degrees))


def _label_rim(degrees: float, label: str, axes: Any, **style: Any) -> None:
    x, y = _on_plane(degrees, 1.03)
    side = "center" if abs(x) < 0.2 else "left" if x > 0 else "right"
    axes.text(x, y, _plain(label.replace("-", "−")), ha=side, va="bottom" if y > -0.1 else "top", **style)


def _line_of(marker: Marker) -> dict[str, Any]:
    return {"color": marker.colour, **(_FAINT_MARKER if marker.faint else _MARKER)}


def _draw_marker(marker: Marker, axes: Any) -> None:
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 1}
    text = {"s": _plain(marker.label), "color": marker.colour, "fontsize": "small", "bbox": box, "clip_on": True}
    if marker.faint:
        text |= {"fontsize": "x-small", "alpha": 0.7, "bbox": None}
    if marker.axis == "y":
        axes.axhline(marker.position, **_line_of(marker))
        axes.text(0.99, marker.position, transform=axes.get_yaxis_transform(), ha="right", va="bottom", **text)
    else:
        axes.axvline(marker.position, **_line_of(marker))
        text |= {"transform": axes.get_xaxis_transform(), "rotation": 90}
        axes.text(marker.position, 0.98, ha="right", va="top", **text)


def _draw_readings(picture: Picture, axes: Any) -> None:
    axes.set_axis_off()
    axes.set_title(_plain(picture.title), loc="left")
    count = max(len(picture.readings), 4)
    for index, reading in enumerate(picture.readings):
        style = {"y": 1 - (index + 0.5) / count, "va": "center", "fontsize": min(16, 90 / count)}
        axes.text(0.45, s=_plain(reading.label), ha="right", color=reading.colour, **style)
        axes.text(0.5, s=_plain(reading.text), **style)


def _plain(text: str) -> str:
    """A name from a user's file must not be read as mathematics."""
    return text.replace("$", r"\$")
