"""`monte_carlo` and `sweep`."""

from __future__ import annotations

import contextlib
import itertools
import os
import signal
import threading
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...runtime.stream import whole
from .checkpoint import Checkpoint, Progress, probe
from .dealing import outcomes
from .job import Build, Job, Measure, Outcome
from .local import cores
from .results import Ensemble, Sweep, Tally, fill_lost_points

Grid = Mapping[str, Iterable[Any]] | Sequence[Mapping[str, Any]]
QUANTILES = (0.1, 0.25, 0.75, 0.9)
_RUNS_COMPARED, _VALUES_COMPARED = 64, 32
SAVE_SECONDS, SAVE_SHARE = 20.0, 0.05  # A checkpoint this often, unless saving would take more than this share.


def monte_carlo(build: Build, runs: int, samples: int | None = None, **options: Any) -> Ensemble:
    """Run `build(seed=...)` many times, and return the statistics of each measure. The options are those of `sweep`.

    Example:
        >>> from corrflow import flowgraphs
        >>> result = flowgraphs.monte_carlo(flowgraphs.sysid, runs=2, samples=100)
        >>> result["CMCC MSD"].median.shape
        (100,)
    """
    return sweep(build, {}, runs, samples, **options)[0]


def sweep(
    build: Build,
    grid: Grid,
    runs: int,
    samples: int | None = None,
    *,
    measure: Measure | None = None,
    seed: int = 0,
    quantiles: Iterable[float] = QUANTILES,
    workers: int | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | str | None = None,
) -> Sweep:
    """Run an ensemble at every point of a grid. The numbers do not depend on the workers, nor on interruptions.

    Args:
        build: `build(seed=..., **point)` returns a new Flowgraph whose sources are seeded from `seed`.
        grid: the values of each keyword, for all their combinations; or a list of points, each a dict.
        runs: independent runs at each point. Every point gets the same seeds, which makes comparisons sharp.
        samples: passed to `Flowgraph.run`; by default a scenario's own length.
        measure: takes the graph after its run, and returns a dict of numbers or arrays (a lone one is named "value").
            By default: the data of every VectorSink, or failing that the output of every MSD, by block name.
        seed: the source of all the runs' seeds.
        quantiles: the probabilities to work out, besides 0, 0.5 and 1.
        workers: local processes; by default one for each core. With 1, everything runs in this process.
        scheduler: the address of a Dask scheduler, or a Dask client or cluster, to use instead.
        checkpoint: a file in which to keep progress. If it exists, the sweep carries on from it.
        progress: whether to show a bar on standard error. By default, or given a title, only on a terminal.
    """
    from tqdm import tqdm

    if not callable(build):
        raise ValueError(f"give a function that builds a graph from `seed`, not a {type(build).__name__}")
    points, shape = _points(grid)
    samples = None if samples is None else whole("samples", samples, minimum=1)
    job = Job(build, measure, points, whole("runs", runs, minimum=1, maximum=2**31), samples, whole("seed", seed))
    probabilities = sorted({0.0, 0.5, 1.0, *map(float, quantiles)})
    if not all(0 <= probability <= 1 for probability in probabilities):
        raise ValueError(f"quantiles must be between 0 and 1, not {probabilities}")
    if workers is not None and scheduler is not None:
        raise ValueError("give either workers or a scheduler, not both")
    workers = cores() if workers is None else whole("workers", workers, minimum=1, maximum=1024)

    store = None if checkpoint is None else Checkpoint(Path(checkpoint).expanduser(), job, probabilities)
    state = store.load() if store else Progress()
    start = len(state.finished) * job.runs + state.tally.runs
    bar = tqdm(
        desc=progress if isinstance(progress, str) else None,
        total=len(points) * job.runs,
        initial=start,
        unit=" runs",
        leave=False,
        disable=not progress if isinstance(progress, bool) else None,
    )
    with bar, contextlib.closing(outcomes(job, start, workers, scheduler)) as arriving:
        if start < len(points) * job.runs:
            _gather(arriving, state, job, probabilities, store, bar)
    fill_lost_points(state.finished, probabilities)
    _warn_of_divergence(state.finished)
    return Sweep(state.finished, shape)


def _points(grid: Grid) -> tuple[list[dict[str, Any]], tuple[int, ...]]:
    if isinstance(grid, Mapping):
        for name, values in grid.items():
            if isinstance(values, str) or not np.iterable(values):
                raise ValueError(f"the grid needs a list of values for {name!r}, such as [{values!r}]")
        axes = [list(values) for values in grid.values()]
        points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*axes)]
        shape = tuple(map(len, axes))
    elif isinstance(grid, Sequence) and all(isinstance(point, Mapping) for point in grid):
        points, shape = [dict(point) for point in grid], (len(grid),)
    else:
        raise ValueError('the grid must be a dict of lists, such as {"step": [0.01, 0.1]}, or a list of dicts')
    if not points:
        raise ValueError("the grid has no points")
    if any("seed" in point for point in points):
        raise ValueError("`seed` cannot be swept: each run gets its own")
    return points, shape


def _gather(
    arriving: Iterator[Outcome],
    state: Progress,
    job: Job,
    probabilities: list[float],
    store: Checkpoint | None,
    bar: Any,
) -> None:
    """Add each outcome to the state, and save that now and then and however this ends."""
    seen: set[bytes] = set()
    due = 0.0  # At once, so that a path that cannot be written is found before hours are spent.
    try:
        for outcome in arriving:
            with _uninterrupted():
                state.tally.add(outcome)
                _warn_of_repeats(outcome, state.tally.runs, seen)
                if state.tally.runs == 1:
                    state.probes.append(probe(outcome))
                if state.tally.runs == job.runs:
                    settings = job.points[len(state.finished)]
                    state.finished.append(state.tally.ensemble(settings, job.seed, probabilities))
                    state.tally = Tally()
            if store and (now := time.monotonic()) >= due:
                store.save(state)
                due = now + max(SAVE_SECONDS, (time.monotonic() - now) / SAVE_SHARE)
            bar.update()
    finally:
        if store and state.probes:
            store.save(state)


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back, so that a run is never left half counted."""
    on_main = threading.current_thread() is threading.main_thread()
    if not on_main or not callable(signal.getsignal(signal.SIGINT)):
        yield
        return
    caught: list[Any] = []
    previous: Any = signal.signal(signal.SIGINT, lambda *details: caught.append(details))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if caught:
        previous(*caught[0])


def _warn_of_repeats(outcome: Outcome, run: int, seen: set[bytes]) -> None:
    """Among a point's first runs, two equal curves mean that the seed does not reach the noise."""
    if run == 1:
        seen.clear()
    if run > _RUNS_COMPARED or outcome.diverged:
        return
    ends = [value.ravel()[-_VALUES_COMPARED:] for value in outcome.values.values()]
    if any(len(set(end.tolist())) == _VALUES_COMPARED for end in ends):
        if (mark := b"".join(end.tobytes() for end in ends)) in seen:
            message = "runs repeat each other exactly, so they are not independent; seed every source from `seed`"
            warnings.warn(message, RuntimeWarning, stacklevel=1)
        seen.add(mark)


def _warn_of_divergence(ensembles: list[Ensemble]) -> None:
    if diverged := sum(ensemble.diverged for ensemble in ensembles):
        names = {name for ensemble in ensembles for name in ensemble.diverged_blocks}
        names = names or {name for ensemble in ensembles for name, found in ensemble.items() if found.diverged}
        warnings.warn(
            f"{diverged} of {sum(ensemble.runs for ensemble in ensembles)} runs diverged ({', '.join(sorted(names))}); "
            "values that are not finite are left out of the means, and count as +inf in the quantiles",
            RuntimeWarning,
            stacklevel=3,
        )
