"""One seeded run of a flowgraph, and what is measured on it. This is all that a worker knows."""

from __future__ import annotations

import contextlib
import hashlib
import random
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...blocks import MSD, VectorSink
from ...runtime import BlockError, Flowgraph

Build = Callable[..., Flowgraph]
Measure = Callable[[Flowgraph], Any]

_legacy: Any = np.random  # Its type stubs leave out the functions that swap its generator.


def run_seed(seed: int, run: int) -> int:
    """The seed of one run: a hash of the two numbers, with room left below 2⁶³ for a graph's `seed + 1`."""
    return int.from_bytes(hashlib.sha256(f"{seed}/{run}".encode()).digest()[:8]) >> 2


class Outcome(NamedTuple):
    """What one run gave: its measured values (none if divergence stopped it), and the blocks that diverged."""

    values: dict[str, NDArray[Any]]
    diverged: tuple[str, ...]


class Span(NamedTuple):
    """Consecutive runs at one point of the grid."""

    point: int
    runs: range


@dataclass
class Batch:
    """The outcomes of a span. With a `failure` (a traceback), the run after the last outcome raised it."""

    outcomes: list[Outcome] = field(default_factory=list)
    seconds: float = 0.0
    failure: str | None = None


@dataclass(frozen=True)
class Job:
    build: Build
    measure: Measure | None
    points: list[dict[str, Any]]
    runs: int
    samples: int | None
    seed: int

    def run(self, point: int, run: int) -> Outcome:
        """Do one run here. An error leaves with a note on how to repeat it."""
        with _global_generators_kept():
            return self._seeded_run(point, run)

    def run_span(self, span: Span, between: Callable[[], object] = lambda: None) -> Batch:
        """Do runs for another process. An error travels as text, since many exceptions do not survive pickling."""
        batch, start = Batch(), time.perf_counter()
        try:
            with _global_generators_kept():
                for run in span.runs:
                    batch.outcomes.append(self._seeded_run(span.point, run))
                    between()
        except Exception:
            batch.failure = traceback.format_exc()
        batch.seconds = time.perf_counter() - start
        return batch

    def _seeded_run(self, point: int, run: int) -> Outcome:
        seed = run_seed(self.seed, run)
        # Forked workers inherit one state of `np.random` and `random`, and would repeat each other's draws.
        _legacy.set_bit_generator(np.random.SFC64(seed))  # Not the stream that `default_rng(seed)` gives.
        random.seed(seed)
        try:
            return self._run(self.build(seed=seed, **self.points[point]))
        except Exception as error:
            settings = "".join(f", {name}={value}" for name, value in self.points[point].items())
            error.add_note(f"in run {run} of the ensemble (seed={seed}{settings})")
            raise

    def _run(self, graph: Flowgraph) -> Outcome:
        if not isinstance(graph, Flowgraph):
            raise ValueError(f"the function that builds the graph must return a Flowgraph, not {type(graph).__name__}")
        measure = self.measure or _recorder(graph)
        graph.check()
        if graph.samples:
            raise ValueError("the graph has run before; build a new graph, of new blocks, for each seed")
        samples = self.samples or getattr(graph.controls, "samples", None)
        if samples is None and graph.endless:
            raise ValueError("the graph's sources never end; pass samples=N")
        try:
            graph.run(samples)
        except BlockError as error:
            if isinstance(error.__cause__, ArithmeticError) and not isinstance(error.__cause__, ZeroDivisionError):
                return Outcome({}, (error.block,))
            raise
        marked = tuple(name for name, report in graph.reports().items() if report.get("diverged"))
        return Outcome(_arrays(measure(graph)), marked)


@contextlib.contextmanager
def _global_generators_kept() -> Iterator[None]:
    ours, python = _legacy.get_bit_generator(), random.getstate()
    try:
        yield
    finally:
        _legacy.set_bit_generator(ours)
        random.setstate(python)


def _recorder(graph: Flowgraph) -> Measure:
    """The default measure: what every VectorSink holds, or failing that the output of every MSD meter."""
    members = graph.blocks
    sinks = {block.name: block for block in members if isinstance(block, VectorSink)}
    if not sinks:
        sinks = {block.name: graph.attach(block, VectorSink()) for block in members if isinstance(block, MSD)}
    if not sinks:
        raise ValueError("there is nothing to measure: the graph has no VectorSink or MSD; add one, or pass `measure`")
    return lambda _: {name: sink.data for name, sink in sinks.items()}


def _arrays(measured: Any) -> dict[str, NDArray[Any]]:
    arrays = {}
    for name, value in (measured if isinstance(measured, Mapping) else {"value": measured}).items():
        array = np.asarray(value)
        if array.dtype.kind not in "biufc":
            raise ValueError(f"the measure {name!r} must be a number or an array of numbers, not {value!r:.60}")
        arrays[str(name)] = array.astype(complex if array.dtype.kind == "c" else float)
    if not arrays:
        raise ValueError("`measure` returned nothing; return a number, an array, or a dict of them")
    return arrays
