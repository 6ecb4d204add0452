"""The statistics of ensembles as rows of a table and as plots."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...blocks.sinks.scopes.palette import colours
from ...blocks.sinks.scopes.picture import decibels
from ..rich import Row
from .statistics import Statistics

Measures = Mapping[str, Statistics]

END_NOTE = "A curve is summed up by the mean of its last tenth."
_MOST_CURVES, _POINTS = 12, 2000
_WIDE_RANGE = 30  # Positive values that differ by more than this factor go on a logarithmic scale.


def summary(found: Statistics) -> Row:
    """A measure's statistics as single numbers; nothing for a measure of more than one dimension."""
    return {name: _end(values) for name, values in _named(found).items()} if _drawable(found) else {}


def curve_rows(found: Statistics) -> list[Row]:
    """A row for each value of a measure."""
    named = _named(found)
    return [
        {"index": index[0] if len(index) == 1 else index} | {name: value[index].item() for name, value in named.items()}
        for index in np.ndindex(found.mean.shape)
    ]


def plot_ensemble(ax: Any, measures: Measures, db: bool | None) -> None:
    """Each curve's median with the spread of the runs; or, if all measures are numbers, their quantiles."""
    shown = {name: found for name, found in measures.items() if _drawable(found)}
    if curves := {name: found for name, found in shown.items() if found.mean.ndim}:
        lines = []
        for name, found in curves.items():
            at = np.arange(0, len(found.mean), len(found.mean) // _POINTS + 1)
            lines.append((name, at, *(values[at] for values in _spread(found))))
        _draw(ax, lines, db, "Sample", _spread_words(curves))
    else:
        shares = {name: np.array([*found.quantiles]) for name, found in shown.items()}
        ranked = {name: np.array([*found.quantiles.values()]) for name, found in shown.items()}
        _draw(ax, [(name, shares[name], *[ranked[name]] * 3) for name in shown], db, "Share of the runs below", "Value")


def plot_sweep(ax: Any, points: Sequence[tuple[Row, Measures]], db: bool | None) -> None:
    """Each measure against one parameter, with a curve for each setting of the others."""
    names = list(dict.fromkeys(name for settings, _ in points for name in settings))
    varied = [name for name in names if len({words(settings.get(name)) for settings, _ in points}) > 1] or names[:1]
    numeric = [name for name in varied if all(_is_number(settings.get(name)) for settings, _ in points)]
    across = max(numeric or varied, key=lambda name: len({words(s.get(name)) for s, _ in points}), default="")
    places = list(dict.fromkeys(words(settings.get(across, "")) for settings, _ in points))
    groups: dict[str, list[Any]] = {}
    shown: dict[str, Statistics] = {}
    for settings, measures in points:
        x = settings[across] if numeric else places.index(words(settings.get(across, "")))
        others = [f"{name}={words(settings.get(name))}" for name in varied if name != across]
        for name, found in measures.items():
            if _drawable(found):
                shown[name] = found
                groups.setdefault(", ".join([name, *others]), []).append((x, *map(_end, _spread(found))))
    lines = [
        (name, *map(np.array, zip(*sorted(rows, key=lambda r: r[0]), strict=True))) for name, rows in groups.items()
    ]
    _draw(ax, lines, db, across, _spread_words(shown))
    if not numeric:
        ax.set_xticks(range(len(places)), [_plain(place) for place in places])
    elif _is_wide(values := np.unique([settings[across] for settings, _ in points])) and np.ptp(np.diff(values)) > (
        0.01 * np.diff(values).mean()
    ):
        ax.set_xscale("log")


def words(value: Any) -> str:
    """A setting as a label."""
    return getattr(value, "__name__", None) or (f"{value:.6g}" if isinstance(value, float) else str(value))


def _draw(ax: Any, lines: Sequence[tuple[Any, ...]], db: bool | None, x_label: str, y_label: str) -> None:
    """Lines of (name, x, median, low, high). A complex value is drawn as its size."""
    left_out, lines = max(len(lines) - _MOST_CURVES, 0), lines[:_MOST_CURVES]
    sizes = [[np.abs(values[0])] * 3 if np.iscomplexobj(values[0]) else values for _, _, *values in lines]
    if db is None:
        db = bool(lines) and _is_wide(np.concatenate([values[0] for values in sizes]))
    handles = []
    for (_, x, *_), values, colour in zip(lines, sizes, colours([line[0] for line in lines]), strict=True):
        middle, low, high = (np.where(v > 0, decibels(v), np.nan) if db else v for v in values)
        ax.fill_between(x, np.ma.masked_invalid(low), np.ma.masked_invalid(high), color=colour, alpha=0.2, linewidth=0)
        handles += ax.plot(x, np.ma.masked_invalid(middle), color=colour, marker="o" if len(x) <= 30 else "", ms=4)
    ax.set(xlabel=_plain(x_label), ylabel=y_label + " (dB)" * bool(db))
    ax.grid(alpha=0.3)
    if handles:
        title = f"{left_out} more are not drawn" if left_out else None
        ax.legend(handles, [_plain(line[0]) for line in lines], fontsize="small", title=title)


def _named(found: Statistics) -> dict[str, NDArray[Any]]:
    quantiles = {f"{100 * share:g}%": values for share, values in found.quantiles.items() if share not in (0, 0.5, 1)}
    return {"mean": found.mean, "median": found.median, "std": found.std, **quantiles}


def _outer_shares(found: Statistics) -> tuple[float, float]:
    inner = [share for share in found.quantiles if 0 < share < 1]
    return min(inner), max(inner)


def _spread(found: Statistics) -> tuple[NDArray[Any], ...]:
    return found.median, *(found.quantiles[share] for share in _outer_shares(found))


def _spread_words(measures: Measures) -> str:
    low, high = next(map(_outer_shares, measures.values()), (0.5, 0.5))
    return "Median" + f", and {100 * low:g}% to {100 * high:g}% of the runs" * (low < high)


def _drawable(found: Statistics) -> bool:
    return found.mean.ndim <= 1 and found.mean.size > 0


def _end(values: NDArray[Any]) -> Any:
    with np.errstate(all="ignore"):
        return np.mean(values[-max(len(values) // 10, 1) :] if values.ndim else values).item()


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _is_wide(values: NDArray[Any]) -> bool:
    values = values[np.isfinite(values)]
    return bool(len(values) and values.min() > 0 and values.max() > _WIDE_RANGE * values.min())


def _plain(text: str) -> str:
    return text.replace("$", r"\$")
