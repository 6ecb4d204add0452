"""How a result shows itself in a notebook, and on a user's own matplotlib axes."""

from __future__ import annotations

import base64
import html
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..blocks.sinks.scopes.saving import figure_png
from ..runtime import Flowgraph
from .diagram import diagram_figure

Row = dict[str, Any]

_ROWS_SHOWN = 40


def diagram_png(graph: Flowgraph) -> bytes:
    return figure_png(diagram_figure(graph))


def plot_png(plot: Callable[[Any], object]) -> bytes:
    """What a function draws on matplotlib axes. It uses no pyplot, which would show the figure a second time."""
    from matplotlib.figure import Figure

    figure = Figure((6.4, 4.0), 100, layout="constrained")
    plot(figure.add_subplot())
    return figure_png(figure)


def axes_or_new(ax: Any) -> Any:
    """These axes, or else those of a new pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def bundle(rows: Sequence[Mapping[str, Any]], png: bytes, notes: Sequence[str] = ()) -> dict[str, Any]:
    """A table, notes and a picture, as `_repr_mimebundle_` returns them."""
    image = base64.b64encode(png).decode()
    page = _table(rows) + "".join(f"<p>{_text(note)}</p>" for note in notes)
    page += f'<img src="data:image/png;base64,{image}" alt="A plot of this result" style="max-width: 100%">'
    return {"text/html": page, "image/png": image}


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
    text = f"{value:.4g}" if fraction else getattr(value, "__name__", value)
    return html.escape(str(text)).replace("$", "<span>$</span>")
