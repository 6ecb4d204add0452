"""What a graph has to show after a run: its figures as a dictionary or a table, and its pictures as files."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np

from .. import blocks
from ..runtime import Flowgraph
from .settings import format_value

__all__ = ["summarize"]

_COUNTS = ("diverged", "skipped", "outliers", "weights")  # What every filter has, beside a graph's own figures.
_ACRONYMS = {"msd", "sinr", "snr", "mse", "evm", "ber", "ser"}
_MOST_WEIGHTS = 8  # In a table; more would not fit on a line.


def summarize(graph: Flowgraph) -> dict[str, Any]:
    """The figures of a run: what `corrflow run --json` prints.

    If `graph.controls` has a method `figures()` that returns a dictionary for each filter's name, those join in.
    """
    figures: dict[str, dict[str, Any]] = getattr(graph.controls, "figures", dict)()
    # A block that holds a filter, such as an equaliser, lends it its name.
    filters = {
        block.name: figures.get(block.name, {}) | {name: getattr(adaptive, name) for name in _COUNTS}
        for block in graph.blocks
        for adaptive in (*block.held_blocks(), block)
        if isinstance(adaptive, blocks.AdaptiveFilter)
    }
    settings = {
        key: format_value(owner.parameters()[name], getattr(owner, name))
        for key, (owner, name) in graph.settings().items()
    }
    return {
        "name": graph.name,
        "samples": graph.samples,
        "filters": filters,
        "readings": {block.name: block.values for block in graph.blocks if isinstance(block, blocks.Readout)},
        "reports": graph.reports(),
        "settings": {key: text for key, text in settings.items() if text is not None},
    }


def summary_text(summary: dict[str, Any]) -> str:
    """A summary as lines for a terminal."""
    controls = [f"{key}={text}" for key, text in summary["settings"].items() if "." not in key]
    parts = ["\n".join(filter(None, [f"{summary['name']}: {summary['samples']} samples", "  ".join(controls)]))]
    filters = summary["filters"]
    columns = list(dict.fromkeys(key for figures in filters.values() for key in figures if key not in _COUNTS))
    if filters:
        rows = [["filter", *map(_heading, columns), "outliers", "" if columns else "weights"]]
        for name, figures in filters.items():
            last = "diverged" if figures["diverged"] else "" if columns else _weights(figures["weights"])
            rows.append([name, *(_cell(key, figures.get(key)) for key in columns), str(figures["outliers"]), last])
        parts.append(_table(rows))
    if not columns:
        readings = summary["readings"].items()
        parts.append("\n".join(f"{name}: {key} = {v:.6g}" for name, values in readings for key, v in values.items()))
    reports = summary["reports"].items()
    parts.append("\n".join(f"{name}: {key} = {v}" for name, report in reports for key, v in report.items()))
    return "\n\n".join(filter(None, parts))


def save_all_scopes(graph: Flowgraph, folder: Path, size: tuple[int, int] | None = None) -> list[Path]:
    """Save the scopes together, and each as a picture and a table. Returns the files."""
    scopes, overview = scopes_of(graph), folder / "overview.png"
    if not scopes:
        return []
    blocks.save_scopes(scopes, overview, title=graph.name, size=size)
    files, taken = [overview], {"overview", "diagram"}
    for scope in scopes:
        stem = re.sub(r"\W+", "-", scope.name.lower()).strip("-")[:100] or "scope"
        while stem in taken:
            stem += "-scope"
        taken.add(stem)
        for path in (folder / f"{stem}.png", folder / f"{stem}.csv"):
            scope.save(path)
            files.append(path)
    return files


def scopes_of(graph: Flowgraph) -> list[blocks.Scope]:
    return [block for block in graph.blocks if isinstance(block, blocks.Scope)]


def _heading(key: str) -> str:
    """Such as "MSD (dB)" for msd_db."""
    words = [word.upper() if word in _ACRONYMS else word for word in key.removesuffix("_db").split("_")]
    return " ".join(words) + " (dB)" * key.endswith("_db")


def _cell(key: str, values: Any) -> str:
    if not key.endswith("_db"):
        return "-" if values is None else f"{values:.3g}" if isinstance(values, float) else str(values)
    # Adding zero turns a rounded −0.0 into 0.0.
    levels = np.atleast_1d(np.asarray(values, float)).round(1) + 0.0
    return " ".join(f"{level:6.1f}" if np.isfinite(level) else "     -" for level in levels)


def _weights(weights: Any) -> str:
    more = f" ... ({len(weights)} in all)" if len(weights) > _MOST_WEIGHTS else ""
    return " ".join(f"{w:.3g}" for w in weights[:_MOST_WEIGHTS]) + more


def _table(rows: list[list[str]]) -> str:
    """Numbers to the right; the first and the last column, which are text, to the left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:-1], widths[1:]), row[-1]]).rstrip() for row in rows
    )
