"""Worker processes on this machine.

The standard pools and loky's share one result pipe, and wait for ever if a worker is killed while it writes there. Here
each worker has a pipe of its own, so that its death is an end of file, and its work goes to a new worker.
"""

from __future__ import annotations

import contextlib
import gc
import multiprocessing
import os
import signal
import sys
import types
import warnings
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from multiprocessing.connection import Connection, wait
from typing import Any

import cloudpickle

from ...dsp.compiling.beside import can_fork
from .job import Batch, Job, Span

MOST_DEATHS = 3  # In a row, with no result between them from a worker that replaced another.
_EXIT_SECONDS = 2


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def packed(job: Job) -> bytes:
    try:
        return bytes(cloudpickle.dumps(job))
    except Exception as error:
        raise ValueError(
            f"the graph's function cannot be sent to a worker ({error}); create such objects inside the function, "
            "or pass workers=1"
        ) from error


@dataclass(eq=False)
class _Worker:
    process: Any
    pipe: Connection
    deaths: int
    spans: deque[Span] = field(default_factory=deque)


class LocalPool:
    batch_seconds = 0.04

    def __init__(self, job: Job, size: int) -> None:
        self.size, self._forks = size, can_fork()
        self._job = job if self._forks else packed(job)
        self._workers: list[_Worker] = []

    def submit(self, span: Span) -> None:
        if len(self._workers) < self.size and all(worker.spans for worker in self._workers):
            self._start(deaths=0)
        _send(min(self._workers, key=lambda worker: len(worker.spans)), span)

    def collect(self) -> list[tuple[Span, Batch]]:
        """Wait for some batches."""
        done = []
        ready = wait([worker.pipe for worker in self._workers])
        for worker in [worker for worker in self._workers if worker.pipe in ready]:
            try:
                batch = worker.pipe.recv()
            except (EOFError, OSError):
                self._replace(worker)
                continue
            if isinstance(batch, str):
                raise ChildProcessError(
                    f"a worker could not load the graph's function ({batch}); "
                    "put it in a module that a new Python process can import, or pass workers=1"
                )
            worker.deaths = 0
            done.append((worker.spans.popleft(), batch))
        return done

    def close(self) -> None:
        for worker in self._workers:
            worker.process.kill()
        while self._workers:
            self._bury(self._workers[-1])

    def _start(self, deaths: int) -> _Worker:
        context: Any = multiprocessing.get_context("fork" if self._forks else "spawn")
        ours, theirs = context.Pipe()
        inherited = [ours, *(worker.pipe for worker in self._workers)] if self._forks else []
        process = context.Process(target=_serve, args=(self._job, theirs, inherited), name="corrflow", daemon=True)
        with theirs, contextlib.nullcontext() if self._forks else _main_hidden(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)  # It counts the progress bar's thread.
            process.start()
        self._workers.append(_Worker(process, ours, deaths))
        return self._workers[-1]

    def _bury(self, worker: _Worker) -> None:
        self._workers.remove(worker)
        worker.pipe.close()
        worker.process.kill()
        worker.process.join()

    def _replace(self, worker: _Worker) -> None:
        worker.process.join(_EXIT_SECONDS)  # Its pipe closes before it ends, and a kill would hide its own exit code.
        self._bury(worker)
        what = f"a worker process died (exit code {worker.process.exitcode})"
        if worker.deaths + 1 >= MOST_DEATHS:
            raise ChildProcessError(
                f"{what}, {MOST_DEATHS} times in a row; the graph may crash or run out of memory, so try workers=1"
            )
        warnings.warn(f"{what}; a new one repeats its runs", RuntimeWarning, stacklevel=1)
        successor = self._start(worker.deaths + 1)
        for span in worker.spans:
            _send(successor, span)


def _send(worker: _Worker, span: Span) -> None:
    worker.spans.append(span)
    with contextlib.suppress(OSError):  # It has died, which `collect` will find.
        worker.pipe.send(span)


def _serve(job: Job | bytes, pipe: Connection, inherited: list[Connection]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole process group; the parent deals with it.
    for other in inherited:  # Left open, they would hide the parent's death.
        other.close()
    try:
        work: Job = job if isinstance(job, Job) else cloudpickle.loads(job)
    except Exception as error:
        pipe.send(f"{type(error).__name__}: {error}")
        return
    # A used graph is garbage with cycles. Collecting it at once lets the next run reuse its memory, still in the cache,
    # and freezing keeps the collector from walking, and so copying, all that the parent had loaded.
    gc.freeze()
    gc.set_threshold(50_000)
    with contextlib.suppress(EOFError, OSError):
        while True:
            pipe.send(work.run_span(pipe.recv(), between=gc.collect))


@contextlib.contextmanager
def _main_hidden() -> Iterator[None]:
    """Keep a spawned worker from running the user's script again; cloudpickle carries what it needs of it."""
    main, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main
