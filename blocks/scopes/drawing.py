"""Pictures through matplotlib. It uses no pyplot, so it needs no display and leaves the user's backend alone."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .picture import Axis, Curve, Picture

_PANEL = (6.4, 4.0)  # Inches.
_DPI = 120
_LEGEND_COLUMNS = 5
_STYLES: dict[str, dict[str, Any]] = {
    "line": {"linewidth": 1.2},
    "dashed": {"linewidth": 1.2, "linestyle": "--"},
    "points": {"linestyle": "", "marker": ".", "markersize": 3},
    "stems": {"linestyle": "", "marker": "o", "markersize": 4},
    "rings": {"linestyle": "", "marker": "o", "markersize": 11, "markerfacecolor": "none"},
    "steps": {"linewidth": 1.2, "drawstyle": "steps-mid"},
}


def figure_of(pictures: Sequence[Picture], title: str = "", size: tuple[int, int] | None = None) -> Figure:
    """The pictures in a grid. `size` is in pixels."""
    columns = math.ceil(math.sqrt(len(pictures))) if len(pictures) > 4 else min(2, len(pictures))
    rows = math.ceil(len(pictures) / columns)
    inches = (_PANEL[0] * columns, _PANEL[1] * rows)
    # A given size scales the same layout, so that labels never crowd the plots out.
    dpi = min(size[0] / inches[0], size[1] / inches[1]) if size else _DPI
    figure = Figure((size[0] / dpi, size[1] / dpi) if size else inches, dpi, layout="constrained")
    if title:
        figure.suptitle(_plain(title), fontweight="bold")
    grid = figure.add_gridspec(rows, columns)
    for index, picture in enumerate(pictures):
        row, column = divmod(index, columns)
        cell = grid[row, column:] if index == len(pictures) - 1 else grid[row, column]
        draw(picture, figure.add_subplot(cell, projection="polar" if picture.polar else None))
    return figure


def draw(picture: Picture, axes: Any) -> None:
    """Draw a picture on matplotlib axes, which must be polar if the picture is."""
    if picture.x is None or picture.y is None:
        _draw_readings(picture, axes)
        return
    place = np.radians if picture.polar else np.asarray
    handles = [_draw_curve(curve, place(curve.x), axes) for curve in picture.curves]
    if image := picture.image:
        low, high = image.scale.limits or (None, None)
        shown = axes.imshow(image.values, extent=image.extent, origin="lower", aspect="auto", vmin=low, vmax=high)
        axes.figure.colorbar(shown, ax=axes, label=_plain(image.scale.text))
    (_polar_axes if picture.polar else _straight_axes)(picture.x, picture.y, axes)
    if picture.square:
        axes.set_aspect("equal", adjustable="datalim")
    _draw_markers(picture, axes)
    readings = "   ".join(f"{reading.label}: {reading.text}" for reading in picture.readings)
    axes.set_title(_plain(picture.title), loc="left")
    axes.set_title(_plain(readings), loc="right", fontsize="small")
    if len(handles) > 1 or any(curve.note or curve.name != "x" for curve in picture.curves):
        labels = [_plain(curve.label) for curve in picture.curves]
        columns = max(1, min(_LEGEND_COLUMNS, 70 // (max(map(len, labels)) + 6)))
        # Below the axis label, at a distance that does not depend on the height of the plot.
        pad = 0.0 if picture.polar else 4.0
        style = {"ncols": columns, "frameon": False, "fontsize": "small", "borderaxespad": pad}
        axes.legend(handles, labels, loc="upper center", bbox_to_anchor=(0.5, 0), **style)


def _draw_curve(curve: Curve, x: Any, axes: Any) -> Any:
    if curve.style == "stems":
        axes.vlines(x, 0, curve.y, color=curve.colour, linewidth=1.2)
    return axes.plot(x, curve.y, color=curve.colour, **_STYLES[curve.style])[0]


def _straight_axes(x: Axis, y: Axis, axes: Any) -> None:
    for axis, line, set_limits in ((x, axes.xaxis, axes.set_xlim), (y, axes.yaxis, axes.set_ylim)):
        line.set_label_text(_plain(axis.text))
        if axis.limits:
            set_limits(axis.limits)
        if axis.whole:
            line.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.grid(not axes.images, **({} if axes.images else {"alpha": 0.3}))


def _polar_axes(x: Axis, y: Axis, axes: Any) -> None:
    first, last = x.limits or (-180, 180)
    axes.set(theta_zero_location="N", theta_direction=-1, ylim=y.limits)
    axes.set_thetalim(math.radians(first), math.radians(last))
    axes.set_thetagrids(np.arange(first + 30 * (last - first >= 360), last + 1, 30))
    axes.yaxis.set_major_locator(MaxNLocator(3))
    axes.tick_params(labelsize="small")
    axes.text(0, 0.1, _plain(f"Radius: {y.text}"), transform=axes.transAxes, ha="right", fontsize="small")
    axes.grid(alpha=0.3)


def _draw_markers(picture: Picture, axes: Any) -> None:
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 1}
    for marker in picture.markers:
        line = {"color": marker.colour, "linestyle": ":", "linewidth": 1.2}
        text = {"color": marker.colour, "fontsize": "small", "bbox": box, "in_layout": False}
        if marker.axis == "y":
            axes.axhline(marker.position, **line)
            where = axes.get_yaxis_transform()
            axes.text(0.99, marker.position, _plain(marker.label), transform=where, ha="right", va="bottom", **text)
        elif picture.polar:
            angle = math.radians(marker.position)
            axes.axvline(angle, **line)
            axes.text(angle, axes.get_ylim()[1], _plain(marker.label), ha="center", va="top", **text)
        else:
            axes.axvline(marker.position, **line)
            text |= {"transform": axes.get_xaxis_transform(), "rotation": 90, "clip_on": True}
            axes.text(marker.position, 0.98, _plain(marker.label), ha="right", va="top", **text)


def _draw_readings(picture: Picture, axes: Any) -> None:
    axes.set_axis_off()
    axes.set_title(_plain(picture.title), loc="left")
    count = max(len(picture.readings), 4)
    for index, reading in enumerate(picture.readings):
        style = {"y": 1 - (index + 0.5) / count, "va": "center", "fontsize": min(18, 150 / count)}
        axes.text(0.45, s=_plain(reading.label), ha="right", color=reading.colour, **style)
        axes.text(0.5, s=_plain(reading.text), **style)


def _plain(text: str) -> str:
    """A name from a user's file must not be read as mathematics."""
    return text.replace("$", r"\$")
