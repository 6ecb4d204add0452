"""How a result shows itself in a notebook, and on a user's own matplotlib axes."""

from __future__ import annotations

import base64
import html
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

from ..blocks.sinks.scopes.picture import Picture
from ..blocks.sinks.scopes.saving import png_of

Row = dict[str, Any]

_ROWS_SHOWN = 40
_POINTS = 4000


def bundle(rows: Sequence[Mapping[str, Any]], pictures: Sequence[Picture], notes: Sequence[str] = ()) -> dict[str, Any]:
    """Notes, a table and pictures, as `_repr_mimebundle_` returns them."""
    page = "".join(f"<p>{_text(note)}</p>" for note in notes) + _table(rows)
    if not pictures:
        return {"text/html": page}
    image = base64.b64encode(png_of(pictures)).decode()
    titles = html.escape("; ".join(picture.title for picture in pictures))
    page += f'<img src="data:image/png;base64,{image}" alt="{titles}" style="max-width: 100%">'
    return {"text/html": page, "image/png": image}


def plot_on(picture: Picture, ax: Any = None) -> Any:
    """Draw on these axes, or on those of a new pyplot figure, and return them."""
    from ..blocks.sinks.scopes.drawing import draw

    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    draw(picture.for_display(_POINTS), ax)
    return ax


def _table(rows: Sequence[Mapping[str, Any]]) -> str:
    names = list(dict.fromkeys(name for row in rows for name in row))
    head = "".join(f"<th>{_text(name)}</th>" for name in names)
    lines = ["".join(f"<td>{_text(row.get(name, ''))}</td>" for name in names) for row in rows[:_ROWS_SHOWN]]
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    rest = f"<p>{len(rows) - len(lines)} more rows are in rows().</p>" * (len(rows) > len(lines))
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{rest}" if rows else ""


def _text(value: Any) -> str:
    """Text that stays text. Jupyter would read what stands between two dollar signs of one element as mathematics."""
    fraction = isinstance(value, numbers.Complex) and not isinstance(value, numbers.Integral)
    return html.escape(f"{value:.4g}" if fraction else str(value)).replace("$", "<span>$</span>")
