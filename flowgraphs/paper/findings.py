"""What an experiment hands back, and the few things that all the figures share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .verdicts import Claim

MSD_LABEL = "MSD (dB)"
STEADY_LABEL = "Steady-state MSD (dB)"
CLOSE_DB = 0.5  # Theory "matches" simulation within this.


@dataclass
class Finding:
    """One experiment's matplotlib figure, the rows of its table, its claims, and the settings that it used."""

    figure: Any
    rows: list[dict[str, Any]]
    claims: list[Claim]
    settings: list[str]


def db(power: ArrayLike) -> NDArray[np.float64]:
    with np.errstate(divide="ignore"):
        return np.asarray(10 * np.log10(power))


def listed(values: Mapping[Any, Any], form: str = "{:.1f}") -> str:
    """Such as "CLMS −9.7, CMCC −31.9"."""
    return ", ".join(f"{name} {form.format(value).replace('-', '−')}" for name, value in values.items())


def rows_of(fixed: Mapping[str, Any], columns: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Table rows from columns of one length, each row starting with the `fixed` cells."""
    return [{**fixed, **dict(zip(columns, row, strict=True))} for row in zip(*columns.values(), strict=True)]


def panels(rows: int, columns: int, size: tuple[float, float], **options: Any) -> tuple[Any, Any]:
    """A figure and its 2-D array of axes. It stays clear of pyplot, and so of any window."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **options)
    for panel in axes.flat:
        panel.grid(alpha=0.3)
    return figure, axes


def legend(figure: Any, panel: Any) -> None:
    """One legend under the figure, where it hides no curve."""
    handles, labels = panel.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=min(len(labels), 6), frameon=False)


def shades(count: int) -> Any:
    """Colours for the ordered values of one setting."""
    from matplotlib import colormaps

    return colormaps["viridis"](np.linspace(0, 0.9, count))
