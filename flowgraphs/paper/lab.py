"""Ensembles of the two scenarios, with chosen filters side by side on the same samples."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ... import blocks
from ...runtime import Flowgraph
from ...workbench.montecarlo import Ensemble, Sweep, sweep
from ...workbench.montecarlo.engine import Grid
from ..beamforming import beamforming
from ..comparison import STEADY
from ..sysid import sysid
from .verdicts import Estimate, level_db

T = TypeVar("T")
QUANTILES = (0.1, 0.9)
SCENARIOS: dict[str, Callable[..., Flowgraph]] = {"sysid": sysid, "beamforming": beamforming}


class Recipe(NamedTuple):
    """How to make one filter. `kind` is a key of `blocks.FILTERS`."""

    label: str
    kind: str
    keywords: dict[str, Any]

    def __str__(self) -> str:
        return f"{self.label} ({', '.join(f'{key} {value}' for key, value in self.keywords.items())})"


def cmcc(step: float, sigma: float | str, label: str = "CMCC") -> Recipe:
    return Recipe(label, "cmcc", {"step": step, "sigma": sigma})


def build(scenario: str, record: str, *, filters: Sequence[Recipe], seed: int, **settings: Any) -> Flowgraph:
    """A scenario with these filters, and a sink "<label> record" for each one's "msd" or "weights"."""
    made = [blocks.FILTERS[r.kind](**r.keywords, on_divergence="mark").named(r.label) for r in filters]
    graph = SCENARIOS[scenario](filters=made, seed=seed, scopes=False, **settings)
    for block in made:
        output = graph[f"{block.name} MSD"] if record == "msd" else block["w"]
        graph.connect(output, blocks.VectorSink().named(f"{block.name} record"))
    return graph


def records(graph: Flowgraph) -> dict[str, Any]:
    sinks = [block for block in graph.blocks if isinstance(block, blocks.VectorSink)]
    return {sink.name.removesuffix(" record"): sink.data for sink in sinks}


def steady_states(graph: Flowgraph) -> dict[str, Any]:
    return {f"{label} steady": curve[-STEADY:].mean() for label, curve in records(graph).items()}


def curves(graph: Flowgraph) -> dict[str, Any]:
    return records(graph) | steady_states(graph)


def steady_db(ensemble: Ensemble, filters: Sequence[Recipe], statistic: str = "mean") -> dict[str, Estimate]:
    """Each filter's steady-state MSD. Runs that overflowed make the mean infinite; they are not left out of it."""
    found = {recipe.label: ensemble[f"{recipe.label} steady"] for recipe in filters}
    return {
        label: Estimate(np.inf) if statistic == "mean" and runs.diverged else level_db(runs, statistic)
        for label, runs in found.items()
    }


def model(scenario: str) -> Any:
    """A scenario's controls, which know its R, constraint and optimum."""
    return SCENARIOS[scenario](scopes=False).controls


def divergences(ensembles: Sequence[Ensemble]) -> str:
    """A sentence for the page, so that diverged runs never go unmentioned."""
    names = dict.fromkeys(name for ensemble in ensembles for name in ensemble.diverged_blocks)
    counts = ", ".join(f"{name} {sum(e.diverged_blocks.get(name, 0) for e in ensembles)}" for name in names)
    total = f"{sum(e.diverged for e in ensembles)} of {sum(e.runs for e in ensembles)} runs diverged"
    return f"{total} ({counts}); such a filter holds its last weights, and they count." if counts else f"{total}."


@dataclass
class Lab:
    """How and where ensembles run.

    Attributes:
        runs: in place of the paper's counts.
        options: passed to `sweep`.
        checkpoints: the files that this lab has used in `folder`.
    """

    folder: Path
    runs: int | None
    seed: int
    progress: bool
    options: dict[str, Any]
    checkpoints: list[Path] = field(default_factory=list)
    _shared: dict[Any, Any] = field(default_factory=dict)

    def count(self, paper: int) -> int:
        return self.runs or paper

    def sweep(
        self, name: str, scenario: str, grid: Grid, runs: int, samples: int, measure: Callable[[Flowgraph], Any]
    ) -> Sweep:
        """The MSD of the `filters` at each point of the grid, at the paper's count of `runs`."""
        path = self.folder / f"{name}-{self.count(runs)}-runs-seed-{self.seed}.npz"
        self.checkpoints.append(path)
        graph = functools.partial(build, scenario, "msd")
        return self._run(name, graph, grid, self.count(runs), samples, measure=measure, seed=self.seed, checkpoint=path)

    def pilot(self, scenario: str, point: dict[str, Any], runs: int, samples: int) -> Ensemble:
        """The filters' weights, on other seeds than the experiments use."""
        graph, runs = functools.partial(build, scenario, "weights"), min(self.count(runs), runs)
        return self._run("matching speeds", graph, [point], runs, samples, measure=records, seed=self.seed + 1)[0]

    def once(self, work: Callable[..., T], *arguments: Any) -> T:
        """`work(lab, *arguments)`, done only once however many figures need it."""
        if (work, arguments) not in self._shared:
            self._shared[work, arguments] = work(self, *arguments)
        result: T = self._shared[work, arguments]
        return result

    def _run(self, title: str, *arguments: Any, **options: Any) -> Sweep:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"\d+ of \d+ runs diverged")  # Each finding states its own count.
            options |= self.options | {"quantiles": QUANTILES, "progress": self.progress and title}
            return sweep(*arguments, **options)
