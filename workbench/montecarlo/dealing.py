"""Deal runs out to workers, and hand their outcomes back in order."""

from __future__ import annotations

import contextlib
import multiprocessing
import time
from collections import deque
from collections.abc import Generator, Iterator
from typing import Any

from .cluster import ClusterPool
from .job import Batch, Job, Outcome, Span
from .local import LocalPool

BATCH_BYTES = 2**21
QUEUED, AHEAD = 2, 6  # Batches for each worker: handed out, and handed out or waiting behind a slow one.


def outcomes(job: Job, start: int, workers: int, scheduler: Any) -> Generator[Outcome, None, None]:
    """The outcome of every run from the `start`th on, counted through the points of the grid."""
    total = len(job.points) * job.runs
    if scheduler is not None and start < total:
        with contextlib.closing(ClusterPool(job, scheduler)) as cluster:
            yield from _deal(job, start, cluster)
        return
    # The first run is done here: mistakes show at once, and the kernels are compiled once and not in every worker.
    alone = workers == 1 or total - start <= 2 or multiprocessing.current_process().daemon
    for index in range(start, total if alone else start + 1):
        yield job.run(*divmod(index, job.runs))
    if not alone:
        with contextlib.closing(LocalPool(job, workers)) as pool:
            yield from _deal(job, start + 1, pool)


def _deal(job: Job, start: int, pool: LocalPool | ClusterPool) -> Iterator[Outcome]:
    total, size = len(job.points) * job.runs, 1
    order: deque[Span] = deque()
    arrived: dict[Span, Batch] = {}
    while start < total or order:
        while start < total and len(order) < AHEAD * pool.size and len(order) - len(arrived) < QUEUED * pool.size:
            point, run = divmod(start, job.runs)
            fair_share = max((total - start) // (QUEUED * pool.size), 1)
            order.append(Span(point, range(run, min(run + min(size, fair_share), job.runs))))
            pool.submit(order[-1])
            start += len(order[-1].runs)
        if order[0] in arrived:
            span = order.popleft()
            yield from _unpack(job, span, arrived.pop(span))
        else:
            for span, batch in pool.collect():
                arrived[span], size = batch, _batch_size(batch, pool.batch_seconds)


def _batch_size(batch: Batch, seconds: float) -> int:
    """Enough runs to outweigh a message, and few enough to keep memory small and the progress bar moving."""
    size = sum(value.nbytes for outcome in batch.outcomes for value in outcome.values.values())
    spent = max(batch.seconds, time.get_clock_info("perf_counter").resolution)
    return max(int(len(batch.outcomes) * min(seconds / spent, BATCH_BYTES / max(size, 1))), 1)


def _unpack(job: Job, span: Span, batch: Batch) -> Iterator[Outcome]:
    yield from batch.outcomes
    if batch.failure:
        run = span.runs[len(batch.outcomes)]
        job.run(span.point, run)  # Runs repeat, so this raises the true exception, with frames to debug.
        raise ChildProcessError(f"run {run} failed in a worker, though not in this process:\n{batch.failure}")
