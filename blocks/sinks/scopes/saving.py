"""Scopes into files: pictures, or their numbers."""

from __future__ import annotations

import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ....formats.safety import replacing
from ....formats.tables.writer import write_table
from .picture import Picture

PICTURE_FORMATS = (".png", ".pdf", ".svg")

_POINTS = 4000  # To a line: more than a page has pixels across.


class Pictured(Protocol):
    """What saving needs of a scope."""

    def picture(self, points: int | None = ...) -> Picture: ...


def save_scopes(
    scopes: Sequence[Pictured], path: str | os.PathLike[str], *, title: str = "", size: tuple[int, int] | None = None
) -> None:
    """Draw scopes side by side in one .png, .pdf or .svg file, or write the numbers of one scope as .csv.

    Args:
        title: a heading above them all.
        size: width and height in pixels.
    """
    save_pictures([scope.picture(points=None) for scope in scopes], path, title=title, size=size)


def save_pictures(
    pictures: Sequence[Picture], path: str | os.PathLike[str], *, title: str = "", size: tuple[int, int] | None = None
) -> None:
    """As `save_scopes`, for pictures that are already made."""
    suffix = Path(path).suffix.lower()
    if suffix not in (*PICTURE_FORMATS, ".csv"):
        raise ValueError(f"{path}: the name must end in .png, .pdf, .svg or .csv")
    if not pictures:
        raise ValueError(f"{path}: there is no scope to save")
    if suffix == ".csv":
        if len(pictures) > 1:
            raise ValueError(f"{path}: a table holds one scope, not {len(pictures)}; save each with its save()")
        write_table(path, _columns(pictures[0]))
        return
    from .drawing import figure_of

    figure = figure_of([picture.for_display(_POINTS) for picture in pictures], title, size)
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi="figure")


def png_of(pictures: Sequence[Picture], title: str = "", size: tuple[int, int] | None = None) -> bytes:
    """The contents of the PNG file that `save_pictures` would write."""
    from .drawing import figure_of

    return figure_png(figure_of([picture.for_display(_POINTS) for picture in pictures], title, size))


def figure_png(figure: Any) -> bytes:
    """A matplotlib figure as the contents of a PNG file."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi="figure")
    return buffer.getvalue()


def _columns(picture: Picture) -> dict[str, Any]:
    """An image as one row for each cell; curves side by side, with an x column wherever x changes; or the readings."""
    x, y, image = picture.x, picture.y, picture.image
    if x is None or y is None:
        return {field: [getattr(r, field) for r in picture.readings] for field in ("label", "value", "unit", "note")}
    if image:
        (left, right, bottom, top), (rows, count) = image.extent, image.values.shape
        across, up = np.meshgrid(_centres(left, right, count), _centres(bottom, top, rows))
        return {y.text: up.ravel(), x.text: across.ravel(), image.scale.text: image.values.ravel()}
    columns: dict[str, Any] = {x.text: []}
    latest = None
    for curve in picture.curves:
        if latest is None or not np.array_equal(curve.x, latest, equal_nan=True):
            columns[x.text if latest is None else f"{x.text} of {curve.name}"] = latest = curve.x
        columns[f"{curve.label} ({y.unit})" if y.unit else curve.label] = curve.y
    return columns


def _centres(first: float, last: float, count: int) -> Any:
    return first + (np.arange(count) + 0.5) * (last - first) / count
