"""What the commands that work on recordings share: their common options, and running with a progress bar."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ..runtime import Flowgraph
from .messages import warn

_REFRESH = 0.2  # Seconds.


def add_job_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="save a picture (.png, .pdf or .svg)")
    parser.add_argument("--live", action="store_true", help="open the scopes while it runs")


def run_job(graph: Flowgraph, live: bool = False, samples: int | None = None, **options: Any) -> None:
    """Run a graph to its end, in the window or under a progress bar. `options` are those of `Flowgraph.start`."""
    if live:
        from .. import gui

        if problem := gui.display_problem():
            warn(f"{problem}; running without a window")
        else:
            gui.show(graph, samples=samples, job=True)
            return
    graph.start(samples, **options)
    try:
        # The bar shows only on a terminal, and only once the job has taken a moment.
        with tqdm(desc=graph.name, unit=" samples", unit_scale=True, disable=None, delay=0.5, leave=False) as bar:
            while not graph.wait(_REFRESH):
                done, bar.total = graph.progress()
                bar.update(done - bar.n)
    except BaseException:
        graph.stop(abort=True)
        raise
