"""Workers on a Dask cluster. Dask itself repeats the work of a worker that it loses."""

from __future__ import annotations

import concurrent.futures
import contextlib
import functools
import queue
import time
import warnings
from typing import Any

import cloudpickle

from .job import Batch, Job, Span
from .local import packed

CONNECT_SECONDS, PATIENCE_SECONDS = 10, 10


class ClusterPool:
    batch_seconds = 0.3

    def __init__(self, job: Job, scheduler: Any) -> None:
        try:
            import distributed
        except ImportError as error:
            raise ValueError("a scheduler needs Dask: install corrflow's `dask` extra, or dask[distributed]") from error
        message = packed(job)
        self._owns_client = not isinstance(scheduler, distributed.Client)
        try:
            self._client = (
                distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
                if self._owns_client
                else scheduler
            )
        except (OSError, ValueError) as error:
            raise OSError(
                f"cannot reach a Dask scheduler at {scheduler} ({error}); give the address that `dask scheduler` "
                "prints, such as tcp://127.0.0.1:8786"
            ) from error
        # The job travels once. As a task's result, unlike scattered data, it outlives the workers that hold it.
        self._job = self._client.submit(bytes, message, pure=False)
        self._spans: dict[Any, Span] = {}
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._count_workers()

    def submit(self, span: Span) -> None:
        # Plain numbers, since Dask rebuilds the containers among a task's arguments.
        future = self._client.submit(_run_span, self._job, span.point, span.runs.start, span.runs.stop, pure=False)
        self._spans[future] = span
        future.add_done_callback(self._done.put)

    def collect(self) -> list[tuple[Span, Batch]]:
        """Wait for some batches."""
        if time.monotonic() - self._counted > PATIENCE_SECONDS and not self._count_workers():
            warnings.warn("the Dask cluster has no workers; waiting for one", RuntimeWarning, stacklevel=1)
        try:
            future = self._done.get(timeout=1)
        except queue.Empty:
            if self._client.status != "running":
                raise ConnectionError("the connection to the Dask scheduler was lost") from None
            return []
        try:
            return [(self._spans.pop(future), future.result())]
        except (Exception, concurrent.futures.CancelledError) as error:
            raise OSError(
                f"the Dask cluster could not do a run ({type(error).__name__}: {error}); every worker needs the same "
                "corrflow, and the modules that the graph's function imports"
            ) from error

    def close(self) -> None:
        with contextlib.suppress(Exception):  # The scheduler may be gone, and that error is already on its way.
            if self._client.status == "running":
                self._client.cancel([*self._spans, self._job])
        if self._owns_client:
            self._client.close()

    def _count_workers(self) -> int:
        threads: int = sum(self._client.nthreads().values())
        self.size, self._counted = max(threads, 1), time.monotonic()
        return threads


def _run_span(job: bytes, point: int, start: int, stop: int) -> Batch:
    return _unpacked(job).run_span(Span(point, range(start, stop)))


@functools.lru_cache(maxsize=1)
def _unpacked(job: bytes) -> Job:
    """Once in each worker, so that a user's filter class is rebuilt and compiled only once there."""
    work: Job = cloudpickle.loads(job)
    return work
