"""One run: workers that fire the units until the graph has drained, is stopped, or fails."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable

from .block import Block
from .errors import GraphError
from .network import Network
from .pacing import TICK, Pace, Pacer
from .plan import failure

_POLL = 0.001  # Seconds between looks at a live source that has nothing.
_MOST_SWEEPS = 16  # To let samples arrive. A loop that no source feeds would go on for ever.
_LONGEST_WAIT = 0.05  # A Ctrl-C only sets a flag, so no wait may outlast a user's patience.


class Scheduler:
    """Every worker sweeps the units in the order of flow and fires those that no other worker holds.

    Attributes:
        settled: set while a paused graph has nothing on its way, and once the run is over.
        interrupted: set by Ctrl-C. The run stops, and counts as aborted.
    """

    def __init__(self, network: Network, threads: int, pace: Pace, paused: bool) -> None:
        self.network, self.threads = network, threads
        self.pacer = Pacer(network)
        self.pacer.set_pace(pace)
        if paused:
            self.pacer.hold()
        self.error: BaseException | None = None
        self.interrupted = self.aborted = False
        self.settled, self.over = threading.Event(), threading.Event()
        self.workers: set[int] = set()
        self._opened: dict[Block, bool] = {}
        self._jobs: list[Callable[[], object]] = []
        self._stopping = self._done = False
        self._changes = self._idle = 0
        self._turn = threading.Condition()

    def run(self) -> None:
        """Do the whole run on this thread and its helpers. A failure is left in `error`."""
        helpers = [threading.Thread(target=self._work, name="corrflow", daemon=True) for _ in range(self.threads - 1)]
        try:
            self.workers.add(threading.get_ident())
            for node in self.network.nodes.values():
                for block in (node.block, *(watcher for watchers in node.watchers for watcher in watchers)):
                    self.open(block)
            with self._turn:
                if not self.pacer.paused:
                    self.pacer.release()
            for helper in helpers:
                helper.start()
            self._work()
        except BaseException as error:
            self._fail(error)
        finally:
            for helper in helpers:
                if helper.is_alive():
                    helper.join()
            for block in list(self._opened):
                self.close(block)
            self.workers.clear()
            self.over.set()
            self.settled.set()

    def open(self, block: Block) -> None:
        """Open one block, once."""
        with self._turn:
            if block in self._opened:
                return
            try:
                block.open()
            except Exception as error:
                raise failure(block, error, block.position) from error
            self._opened[block] = True
            block._driver.stopping = self._ending_early

    def close(self, block: Block) -> None:
        """Close one block, once. If that fails, the run has failed, and the rest are aborted."""
        if not self._opened.pop(block, False):
            return
        try:
            if self.error or self.aborted or self.interrupted:
                block.abort()
            else:
                block.close()
        except Exception as cause:
            error = failure(block, cause, block.position)
            error.__cause__ = cause
            self._fail(error)
        finally:
            block._driver.stopping = None

    def pause(self, allow: int = 0) -> None:
        with self._turn:
            if not self._stopping and not self._done:
                self.pacer.hold(allow)
                self.settled.clear()
                self._wake()

    def resume(self) -> None:
        with self._turn:
            if not self._stopping and self.pacer.paused:
                self.pacer.release()
                self.settled.set()  # Lets go of anyone who waits for a pause that is now over.
                self._wake()

    def set_pace(self, pace: Pace) -> None:
        with self._turn:
            self.pacer.set_pace(pace)
            self._wake()

    def stop(self, abort: bool = False) -> None:
        """Hold the sources, let what is on its way arrive, and end."""
        with self._turn:
            self.pacer.hold()
            self._stopping = True
            self.aborted |= abort
            self._wake()

    def when_level(self, job: Callable[[], object]) -> None:
        with self._turn:
            self._jobs.append(job)
            self._wake()

    def _do_jobs(self) -> None:
        """Take every unit from the other workers, let the samples on their way arrive, and do the waiting jobs."""
        units, sources = self.network.units, set(self.network.sources)
        for unit in units:
            unit.lock.acquire()
        try:
            for _ in range(_MOST_SWEEPS):
                if self._done or not [unit for unit in units if unit not in sources and unit.fire()]:
                    break
            while self._jobs:
                self._jobs.pop(0)()
        finally:
            for unit in units:
                unit.lock.release()
        with self._turn:
            self._wake()

    def _ending_early(self) -> bool:
        return self._stopping or self.interrupted or self.error is not None

    def _wake(self) -> None:
        self._changes += 1
        self._turn.notify_all()

    def _fail(self, error: BaseException) -> None:
        with self._turn:
            if self.error is None:
                self.error = error
            elif error is not self.error:
                self.error.add_note(f"Then: {error}")
            self._done = True
            self._wake()

    def _work(self) -> None:
        self.workers.add(threading.get_ident())
        sweep = self._sweep_alone if self.threads == 1 else self._sweep_shared
        try:
            while not self._done:
                if self.interrupted and not self._stopping:
                    self.stop()
                changes = self._changes
                if self._jobs:
                    self._do_jobs()
                elif not sweep():
                    self._rest(changes)
                elif all(unit.finished for unit in self.network.ends):
                    self._end()
        except BaseException as error:
            self._fail(error)

    def _sweep_alone(self) -> bool:
        fired = False
        for unit in self.network.units:
            if unit.fire():
                fired = True
        return fired

    def _sweep_shared(self) -> bool:
        fired = False
        for unit in self.network.units:
            if self._done or not unit.lock.acquire(blocking=False):
                continue
            try:
                changed = unit.fire()
            finally:
                unit.lock.release()
            if changed:
                fired = True
                with self._turn:
                    self._wake()
        return fired

    def _end(self) -> None:
        with self._turn:
            self._done = True
            self._wake()

    def _rest(self, changes: int) -> None:
        """This worker found nothing to do. The last one to find that decides what comes next."""
        with self._turn:
            if changes != self._changes or self._done:
                return
            self._idle += 1
            try:
                if self._idle < self.threads:
                    self._turn.wait_for(lambda: changes != self._changes)
                else:
                    self._unblock()
                    self._wake()
            finally:
                self._idle -= 1

    def _unblock(self) -> None:
        network, pacer = self.network, self.pacer
        if network.make_room():
            return
        if self._stopping or network.drained():
            self._done = True
        elif pacer.paused:
            self.settled.set()
            self._turn.wait(_LONGEST_WAIT)
        elif any(node.listening for node in network.sources):
            self._turn.wait(_POLL)
            pacer.advance()
        elif pacer.rate is not None:
            self._turn.wait(max(0, pacer.moved + TICK - time.monotonic()))
            pacer.advance()
        else:
            stuck = ", ".join(unit.name for unit in network.ends if not unit.finished)
            raise GraphError(f"the graph cannot advance: no samples can reach {stuck}")
