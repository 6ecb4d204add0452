"""Scopes into files: pictures, or their numbers."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from .picture import Picture

if TYPE_CHECKING:
    from .base import Scope

PICTURE_FORMATS = (".png", ".pdf", ".svg")


def save_scopes(
    scopes: Sequence[Scope], path: str | os.PathLike[str], *, title: str = "", size: tuple[int, int] | None = None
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
    from .drawing import figure_of

    path = Path(path)
    figure_of([picture.for_display(4000) for picture in pictures], title, size).savefig(path)
