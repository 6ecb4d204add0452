"""Run, pause, step and reset, done on a thread of their own so that a slow block never freezes the window."""

from __future__ import annotations

import math
import queue
import threading
import time
from collections.abc import Callable
from typing import Literal

from ..runtime import Block, Flowgraph, GraphError, Source
from ..runtime.pacing import Pace, check_pace

State = Literal["running", "paused", "finished", "failed"]

WATCHABLE = 1000.0  # Samples a second, for a graph with no sample rate.
HOARD_LIMIT_BYTES = 1 << 28
_FRAME_SECONDS, _MOST_STRETCH = 0.02, 4


class Transport:
    """Steers one graph. Commands return at once, and take effect in the order given.

    Args:
        samples: how many samples each endless source makes in one run.
        pace: as for `Flowgraph.run`; "auto" is the graph's own `pace`, else real time, else a speed fit to watch.
        frame, threads: as for `Flowgraph.run`.
    """

    def __init__(
        self,
        graph: Flowgraph,
        samples: int | None = None,
        pace: Pace | Literal["auto"] = "auto",
        frame: int | None = None,
        threads: int = 1,
    ) -> None:
        graph.check()
        self.graph, self.samples, self._frame, self._threads = graph, samples, frame, threads
        sources = [block for block in graph.blocks if isinstance(block, Source)]
        self.real_time = max((stream.rate or 0 for s in sources for stream in s.output_streams), default=0) or None
        self._never_ends = graph.endless or any(s.live and s.endless for s in sources)
        if isinstance(pace, str) and pace == "auto":
            pace = graph.pace if graph.pace or graph.running else True if self.real_time else WATCHABLE
        self.pace = check_pace(pace)
        if self.pace is True and not self.real_time:
            raise GraphError("real-time pacing needs a sample rate; give a source rate=..., or pace=SAMPLES_A_SECOND")
        self._hoarders = [block for block in graph.blocks if block.hoards and self._never_ends and samples is None]
        self._hoard_limit = HOARD_LIMIT_BYTES
        self._holding = graph.paused
        self._usual_frame, self._mark = 0, (0.0, 0)
        self._warming = math.inf  # Since when the first sample has been on its way.
        self._error: BaseException | None = None
        self._commands: queue.Queue[Callable[[], object] | None] = queue.Queue()
        self._thread = threading.Thread(target=self._obey, name="corrflow-transport", daemon=True)

    def begin(self, paused: bool = False) -> None:
        """Start the graph, or adopt one that is running. A graph that cannot start raises here."""
        if self.graph.running:
            self.graph.pace = self.pace
        else:
            self._holding = paused
            self._start()
        self._thread.start()

    @property
    def busy(self) -> bool:
        """Whether a command has yet to take effect."""
        return self._commands.unfinished_tasks > 0

    @property
    def slow_to_start(self) -> bool:
        return time.monotonic() - self._warming > 1.5

    @property
    def error(self) -> BaseException | None:
        return self.graph.error or self._error

    @property
    def state(self) -> State:
        if self.busy or self.graph.running or self._thread.ident is None:
            return "paused" if self._holding else "running"
        return "failed" if self.error else "finished"

    def run(self) -> None:
        """Resume. After the end, carry on if the sources can, and otherwise start again."""
        self._holding = False
        self._commands.put(self._carry_on)

    def pause(self) -> None:
        self._holding = True
        self._commands.put(self.graph.pause)

    def step(self, samples: int) -> None:
        self._holding = True
        self._commands.put(lambda: self.graph.step(samples))

    def reset(self) -> None:
        """Start from the first sample with the present settings. A paused graph stays paused."""
        self._commands.put(self._restart)

    def set_pace(self, pace: Pace) -> None:
        self.pace = pace
        self._commands.put(lambda: setattr(self.graph, "pace", pace))

    def check_memory(self) -> str | None:
        """Pause, and say why, each time that the samples kept from an endless source have doubled past the limit."""
        kept = {block.name: _bytes_taken(block) for block in self._hoarders}
        if (total := sum(kept.values())) < self._hoard_limit or self.state != "running":
            return None
        self._hoard_limit = 2 * total
        self.pause()
        return (
            f"Paused to save memory: {total >> 20} MiB of an endless stream is now kept by {', '.join(kept)}. "
            "Run carries on to twice that, and Restart empties it. A Head block or a number of samples ends the stream."
        )

    def fit_frames(self) -> None:
        """Lengthen a fast graph's frames to most of a redraw, so that it waits for Python's lock less often."""
        if not self._usual_frame or self.busy or self.state != "running":
            return
        (spent, made), now = self._mark, (sum(self.graph.timings().values()), self.graph.samples)
        if not 0 <= now[0] - spent < 10 * _FRAME_SECONDS:
            self._mark = now
            stretch = _FRAME_SECONDS * (now[1] - made) / (now[0] - spent) / self._usual_frame
            self.graph.frame = self._usual_frame * min(max(int(stretch), 1), _MOST_STRETCH)

    def close(self, abort: bool) -> None:
        """Stop the graph, which closes its files, and wait for that."""
        self._commands.put(None)
        self.graph.stop(abort)  # This also ends a long step that the thread may be waiting for.
        if self._thread.is_alive():
            self._thread.join()
        self.graph.stop(abort)  # A reset that was under way has started it again.

    def _start(self) -> None:
        warm_up = self.pace is not None and not self._holding
        self.graph.start(
            self.samples, self._frame, pace=self.pace, threads=self._threads, paused=self._holding or warm_up
        )
        self._usual_frame = 0 if self._frame else self.graph.frame
        if warm_up:
            self._commands.put(self._warm_up)

    def _warm_up(self) -> None:
        """Kernels compile on their first sample. If the clock ran meanwhile, the start would then flash past."""
        self._warming = time.monotonic()
        try:
            self.graph.step(1)
        finally:
            self._warming = math.inf
        if not self._holding:
            self.graph.resume()

    def _carry_on(self) -> None:
        if self.graph.running:
            self.graph.resume()
        elif self._never_ends and self.graph.progress()[0] == self.samples and not self.error:
            self._start()
        else:
            self._restart()

    def _restart(self) -> None:
        self._error, self._hoard_limit = None, HOARD_LIMIT_BYTES
        self.graph.reset()
        self._start()

    def _obey(self) -> None:
        while command := self._commands.get():
            try:
                command()
            except Exception as error:
                self._error = error
            finally:
                self._commands.task_done()
        self._commands.task_done()


def _bytes_taken(block: Block) -> int:
    return block.position * sum(stream.width * stream.dtype.itemsize for stream in block.input_streams if stream)
