"""The results of an ensemble and of a sweep, and the tally that leads to them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from ..rich import Row, axes_or_new, bundle, plot_png
from . import views
from .job import Outcome, run_seed
from .local import cores
from .statistics import Accumulator, Statistics

LISTED_RUNS = 20


@dataclass(frozen=True, eq=False)
class Ensemble(Mapping[str, Statistics]):
    """The statistics of each measure by name, over the runs at one setting.

    Attributes:
        settings: this point of the sweep's grid.
        diverged: the runs in which any block or measure diverged.
        diverged_blocks: how often each block did.
        diverged_seeds: the seeds of the first 20 such runs. `build(seed=...)` repeats one.
    """

    measures: dict[str, Statistics]
    settings: dict[str, Any]
    runs: int
    diverged: int
    diverged_blocks: dict[str, int]
    diverged_seeds: list[int]

    def __getitem__(self, name: str) -> Statistics:
        if name not in self.measures:
            known = ", ".join(self.measures) or "none, since every run diverged"
            raise KeyError(f"no measure is named {name!r}; there are: {known}")
        return self.measures[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.measures)

    def __len__(self) -> int:
        return len(self.measures)

    def __repr__(self) -> str:
        return f"<Ensemble of {self.runs} runs, {self.diverged} diverged: {', '.join(self)}>"

    def rows(self, measure: str | None = None) -> list[Row]:
        """A row of statistics for each measure, as `pandas.DataFrame` takes them.

        A curve is summed up by the mean of its last tenth. Name a measure to get a row for each of its values instead.
        """
        if measure is not None:
            return views.curve_rows(self[measure])
        return [
            {"measure": name, "runs": found.runs, "diverged": found.diverged, **views.summary(found)}
            for name, found in self.items()
        ]

    def plot(self, ax: Any = None, *, measure: str | None = None, db: bool | None = None) -> Any:
        """Draw each curve's median and spread on these matplotlib axes or new ones, and return the axes.

        Args:
            measure: the only one to draw.
            db: draw 10·log10 of the values. By default it does if they are positive and range widely.
        """
        views.plot_ensemble(ax := axes_or_new(ax), self._picked(measure), db)
        return ax

    def _picked(self, measure: str | None) -> dict[str, Statistics]:
        return self.measures if measure is None else {measure: self[measure]}

    def _notes(self) -> list[str]:
        return [views.END_NOTE] * any(found.mean.ndim == 1 for found in self.values())

    def _repr_mimebundle_(self, **unused: Any) -> dict[str, Any]:
        return bundle(self.rows(), plot_png(self.plot), self._notes())


@dataclass(frozen=True, eq=False)
class Sweep(Sequence[Ensemble]):
    """An `Ensemble` for each point of the grid, with the last parameter changing fastest.

    Attributes:
        shape: the number of values of each parameter; for a list of points, their number.
    """

    ensembles: list[Ensemble]
    shape: tuple[int, ...]

    @overload
    def __getitem__(self, index: int) -> Ensemble: ...
    @overload
    def __getitem__(self, index: slice) -> list[Ensemble]: ...
    def __getitem__(self, index: int | slice) -> Ensemble | list[Ensemble]:
        return self.ensembles[index]

    def __len__(self) -> int:
        return len(self.ensembles)

    def array(self, name: str, statistic: str | float = "mean") -> NDArray[Any]:
        """One statistic of one measure over the grid, shaped as the grid and then as the measure.

        Args:
            statistic: "mean", "median", "std", "diverged", or the probability of a quantile that was asked for.
        """
        values = []
        for ensemble in self:
            found = ensemble[name]
            known: dict[str | float, Any] = {key: getattr(found, key) for key in ("mean", "median", "std", "diverged")}
            known.update(found.quantiles.items())
            if statistic not in known:
                raise ValueError(f"there is no statistic {statistic!r}; there are: {', '.join(map(str, known))}")
            values.append(known[statistic])
        if len({np.shape(value) for value in values}) > 1:
            raise ValueError(f"{name!r} has different shapes across the grid; read each point's Ensemble instead")
        return np.reshape(values, self.shape + np.shape(values[0]))

    def rows(self, measure: str | None = None) -> list[Row]:
        """A row for each point, as `pandas.DataFrame` takes them: its settings, and columns such as "MSD median".

        A curve is summed up by the mean of its last tenth. Name a measure to get a row for each of its values at each
        point instead.
        """
        if measure is not None:
            return [{**row, **point.settings} for point in self for row in point.rows(measure)]
        return [self._row(point, ("mean", "median", "std")) for point in self]

    def plot(self, ax: Any = None, *, measure: str | None = None, db: bool | None = None) -> Any:
        """Draw each measure against the parameter that has the most values. The rest is as in `Ensemble.plot`."""
        views.plot_sweep(ax := axes_or_new(ax), [(point.settings, point._picked(measure)) for point in self], db)
        return ax

    @staticmethod
    def _row(point: Ensemble, statistics: Sequence[str]) -> Row:
        row = {"runs": point.runs, "diverged": point.diverged}
        for name, found in point.items():
            row |= {f"{name} {key}": value for key, value in views.summary(found).items() if key in statistics}
        return {**point.settings, **{key: value for key, value in row.items() if key not in point.settings}}

    def _repr_mimebundle_(self, **unused: Any) -> dict[str, Any]:
        return bundle([self._row(point, ("median",)) for point in self], plot_png(self.plot), self[0]._notes())


class Tally:
    """The runs so far at one point. They are added in their order, so no number depends on who ran them."""

    def __init__(self) -> None:
        self.runs = self.diverged = 0
        self.diverged_blocks: Counter[str] = Counter()
        self.diverged_runs: list[int] = []
        self.measures: dict[str, Accumulator] = {}

    def add(self, outcome: Outcome) -> None:
        if outcome.values and not self.measures:
            self.start_measures(outcome.values)
        if outcome.values:
            found = {name: (value.shape, value.dtype) for name, value in outcome.values.items()}
            first = {name: (measure.shape, measure.dtype) for name, measure in self.measures.items()}
            if found != first:
                raise ValueError(f"every run must measure the same: run {self.runs} gave {found}, earlier ones {first}")
        before = sum(measure.diverged for measure in self.measures.values())
        for name, measure in self.measures.items():
            measure.add(outcome.values.get(name))
        if outcome.diverged or sum(measure.diverged for measure in self.measures.values()) > before:
            self.diverged += 1
            self.diverged_blocks.update(outcome.diverged)
            self.diverged_runs = [*self.diverged_runs, self.runs][:LISTED_RUNS]
        self.runs += 1

    def start_measures(self, like: Mapping[str, NDArray[Any]]) -> None:
        """Learn the measures' shapes. Any runs before this were stopped by divergence."""
        self.measures = {name: Accumulator(value) for name, value in like.items()}
        for measure in self.measures.values():
            for _ in range(self.runs):
                measure.add(None)

    def ensemble(self, settings: dict[str, Any], seed: int, probabilities: Sequence[float]) -> Ensemble:
        with ThreadPoolExecutor(cores()) as pool:  # Nearly all of it is sorting, which releases the GIL.
            found = pool.map(lambda measure: measure.statistics(probabilities), self.measures.values())
            measures = dict(zip(self.measures, found, strict=True))
        seeds = [run_seed(seed, run) for run in self.diverged_runs]
        return Ensemble(measures, settings, self.runs, self.diverged, dict(self.diverged_blocks), seeds)


def fill_lost_points(ensembles: list[Ensemble], probabilities: Sequence[float]) -> None:
    """Where divergence stopped every run of a point, give it the measures of its neighbours, all diverged."""
    model = next((ensemble for ensemble in ensembles if ensemble.measures), None)
    for ensemble in ensembles:
        if model and not ensemble.measures:
            for name, like in model.items():
                lost = np.full_like(like.mean, np.nan)
                quantiles = {probability: np.full_like(lost, np.inf) for probability in probabilities}
                ensemble.measures[name] = Statistics(ensemble.runs, ensemble.runs, lost, lost.real, quantiles)
