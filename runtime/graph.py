"""The flowgraph: what users connect, run and steer."""

from __future__ import annotations

import atexit
import contextlib
import math
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any, Self, TypeVar

from .._display import painters
from .block import Block, Port
from .describe import describe
from .errors import GraphError
from .network import Network
from .nodes import Node
from .pacing import Pace, check_pace
from .parameters import Tunable
from .plan import Plan
from .scheduler import Scheduler
from .stream import whole
from .wiring import Endpoint, Link, Wiring, plain_output, port_of, resolve

Watcher = TypeVar("Watcher", bound=Block)


class Flowgraph:
    """Blocks, their connections, and the state of their run.

    Attributes:
        name: a title for windows and pictures.
        controls: live parameters that belong to the whole graph, such as a look direction shared by four filters.
        about: two sentences for the window: what is shown, and what to try.
    """

    about: str = ""

    def __init__(self, name: str = "flowgraph", controls: Tunable | None = None) -> None:
        self.name, self.controls = name, controls
        self._wiring = Wiring()
        self._network: Network | None = None
        self._scheduler: Scheduler | None = None
        self._thread: threading.Thread | None = None
        self._watched: dict[Block, Port] = {}
        self._pace: Pace = None
        self._command = threading.RLock()

    def connect(self, *endpoints: Endpoint) -> Self:
        """Chain blocks, ports or functions from left to right."""
        if self.running:
            raise GraphError("a running graph cannot be rewired; stop() it first, or watch a stream with attach()")
        if self._network and self._network.holds_samples():
            raise GraphError("rewiring would lose the samples still on their way; call reset() first")
        self._wiring.connect(*endpoints)
        self._network = None
        return self

    def check(self) -> None:
        """Check the wiring and set every block up, without running a sample."""
        self._built()

    def run(self, samples: int | None = None, frame: int | None = None, *, pace: Pace = None, threads: int = 1) -> Self:
        """Run until the graph has drained. A second call carries on where the first stopped.

        Args:
            samples: how many more samples each endless source makes.
            frame: the most samples that a block gets at once; by default chosen for speed.
            pace: True for real time, or the samples a second of the fastest source; None for full speed.
            threads: how many blocks may work at once. Results do not depend on it.
        """
        with self._command:
            if samples is None and not pace:
                self._warn_if_endless()
            scheduler = self._begin(samples, frame, pace, threads, paused=False)
        with _catching_interrupt(scheduler):
            scheduler.run()
        self.wait()
        if scheduler.interrupted:
            raise KeyboardInterrupt
        return self

    def start(
        self,
        samples: int | None = None,
        frame: int | None = None,
        *,
        pace: Pace = None,
        threads: int = 1,
        paused: bool = False,
    ) -> Self:
        """As `run`, but in the background. Wiring errors are raised here, and block errors by `wait`."""
        with self._command:
            scheduler = self._begin(samples, frame, pace, threads, paused)

            def leave() -> None:
                self.stop(abort=True)

            def background() -> None:
                scheduler.run()
                atexit.unregister(leave)

            atexit.register(leave)
            self._thread = threading.Thread(target=background, name="corrflow", daemon=True)
            self._thread.start()
        return self

    def pause(self) -> None:
        """Hold the sources, and return once the samples on their way have arrived."""
        self.step(0)

    def step(self, samples: int = 1) -> None:
        """Let a started graph make this many more samples, and leave it paused."""
        samples = whole("samples", samples)
        if (scheduler := self._scheduler) and self.running:
            for allow in dict.fromkeys([0, samples]):
                scheduler.pause(allow)
                if threading.get_ident() not in scheduler.workers:
                    scheduler.settled.wait()

    def resume(self) -> None:
        if self._scheduler:
            self._scheduler.resume()

    def stop(self, abort: bool = False) -> None:
        """End the run once the samples on their way have arrived. With `abort`, sinks treat it as incomplete."""
        if scheduler := self._scheduler:
            scheduler.stop(abort)
            if threading.get_ident() not in scheduler.workers:
                self._join(None)

    def wait(self, timeout: float | None = None) -> bool:
        """Wait for the run to end, and raise its error if it failed. False means that the time ran out."""
        try:
            ended = self._join(timeout)
        except KeyboardInterrupt:
            self.stop(abort=True)
            raise
        if ended and self.error:
            raise self.error
        for node in self._network.nodes.values() if ended and self._network else ():
            if message := node.miscount():
                warnings.warn(message, RuntimeWarning, stacklevel=2)
        return ended

    def reset(self) -> None:
        """Stop, drop all samples, and start every block afresh. Parameters keep their values."""
        self.stop(abort=True)
        with self._command:
            for block in (*self.blocks, *self._watched):
                block.reset()
            self._network = self._scheduler = None

    @property
    def running(self) -> bool:
        """Whether a run is under way, paused or not."""
        return self._scheduler is not None and not self._scheduler.over.is_set()

    @property
    def paused(self) -> bool:
        return self.running and self._scheduler is not None and self._scheduler.pacer.paused

    @property
    def endless(self) -> bool:
        """Whether a run without `samples` would go on until it is stopped, even if every live source ended."""
        return bool(self._built().endless())

    @property
    def error(self) -> BaseException | None:
        """What ended the last run, if it failed."""
        return self._scheduler.error if self._scheduler else None

    @property
    def pace(self) -> Pace:
        """The present run's pace. It can be set while the graph runs."""
        return self._pace

    @pace.setter
    def pace(self, pace: Pace) -> None:
        pace = check_pace(pace)
        if self._scheduler and self.running:
            self._scheduler.set_pace(pace)
        self._pace = pace

    @property
    def frame(self) -> int:
        """The present run's frame size, or 0 before the first. It can be set while the graph runs."""
        return self._network.frame if self._network else 0

    @frame.setter
    def frame(self, frame: int) -> None:
        self._built().size_frames(whole("frame", frame, minimum=1))

    @property
    def blocks(self) -> list[Block]:
        """Every block, with subgraphs opened up."""
        return list(self._network.plan.blocks) if self._network else self._wiring.flatten()[0]

    @property
    def links(self) -> list[Link]:
        """Every connection, with its stream's type. Reading it checks the graph."""
        return list(self._built().plan.links)

    @property
    def samples(self) -> int:
        """The most samples that any source has made."""
        return max((node.count for node in self._network.sources), default=0) if self._network else 0

    def progress(self) -> tuple[int, int | None]:
        """Samples made by the longest source of known length, and that length. Else `samples` and None."""
        known = [
            (node.count - node.first, int(node.bound) - node.first) if node.bound < math.inf else (node.count, length)
            for node in self._built().sources
            if (length := node.source.length or 0) or node.bound < math.inf
        ]
        return max(known, key=lambda pair: pair[1], default=(self.samples, None))

    def timings(self) -> dict[str, float]:
        """Seconds spent in each block."""
        return {block.name: node.seconds for block, node in self._built().nodes.items()}

    def reports(self) -> dict[str, dict[str, Any]]:
        """What each block has to report, such as skipped samples or divergence."""
        return {block.name: report for block in self.blocks if (report := block.report())}

    def describe(self) -> None:
        """Print the blocks, their streams and the time spent in each."""
        print(describe(self.name, self._built()))

    def _repr_png_(self) -> bytes:
        """The diagram, for a notebook."""
        return painters["Flowgraph"](self)

    def __getitem__(self, name: str) -> Any:
        """The block of this name, in any case."""
        members = self._members()
        for block in members:
            if block.name.lower() == name.lower():
                return block
        raise KeyError(f"no block is named {name!r}; there are: {', '.join(block.name for block in members)}")

    def settings(self) -> dict[str, tuple[Tunable, str]]:
        """Each live parameter's owner and attribute, by the name that `set` takes: "BLOCK.step", or a control's."""
        owners = [("", self.controls)] if self.controls else []
        owners += [(f"{block.name}.", block) for block in self._members()]
        # A block that holds a filter lends its name to that filter's parameters.
        owners += [(f"{block.name}.", held) for block in self._members() for held in block.held_blocks()]
        settings: dict[str, tuple[Tunable, str]] = {}
        for prefix, owner in owners:
            for name in owner.parameters():
                settings.setdefault(prefix + name, (owner, name))
        return settings

    def set(self, name: str, value: Any) -> None:
        """Set a live parameter by name. A bare name that is no control sets it in every block that has it."""
        settings = {key.lower(): setting for key, setting in self.settings().items()}
        key = name.lower()
        found = [settings[key]] if key in settings else [s for s in settings.values() if s[1].lower() == key]
        if not found:
            raise ValueError(f"there is no live parameter {name!r}; there are: {', '.join(self.settings()) or 'none'}")
        for owner, attribute in found:
            owner.parameters()[attribute].accept(owner, value)
        for owner, attribute in found:
            setattr(owner, attribute, value)

    def attach(self, output: Block | Port, sink: Watcher) -> Watcher:
        """Show an output's frames from now on to a one-input sink, even while the graph runs. Returns the sink."""
        port = plain_output(resolve(port_of(output), "outputs"))
        with self._command:
            network = self._built()
            if port.block not in network.nodes:
                raise GraphError(f"{port.block.name} is not in this graph")
            if len(sink.inputs) - len(sink.optional_inputs) > 1 or sink in self._watched or sink in network.nodes:
                raise GraphError(f"{sink.name} cannot be attached: it must be unused, and need only one input")
            stream = port.block.output_streams[port.block.outputs.index(str(port.key))]
            try:
                sink._driver.prepare([stream, *[None] * (len(sink.inputs) - 1)])
            except ValueError as error:
                raise GraphError(f"{sink.name}: {error} ({port} gives {stream})") from error
            if self._scheduler and self.running:
                self._scheduler.open(sink)
            self._watched[sink] = port
            self._place_watchers(network.nodes[port.block])
        return sink

    def detach(self, sink: Block) -> None:
        """Undo `attach`."""
        with self._command:
            port = self._watched.pop(sink)
            self._place_watchers(self._built().nodes[port.block])
            if scheduler := self._scheduler:
                sink._between_frames(lambda: scheduler.close(sink))

    def when_level(self, job: Callable[[], object]) -> None:
        """Have a worker do a brief job once the samples made so far have reached the sinks. The run may end first."""
        if self._scheduler and self.running:
            self._scheduler.when_level(job)

    def _place_watchers(self, node: Node) -> None:
        node.watchers = [
            tuple(sink for sink, port in self._watched.items() if port == Port(node.block, name))
            for name in node.block.outputs
        ]
        node.block._between_frames(node.note_readers)

    def _members(self) -> list[Block]:
        if self._network is None:
            self._wiring.flatten()  # Settles the names.
        return self._wiring.members()

    def _built(self) -> Network:
        with self._command:
            if self._network is None:
                self._network = Network(Plan(*self._wiring.flatten()))
                for port in self._watched.values():
                    self._place_watchers(self._network.nodes[port.block])
            return self._network

    def _begin(self, samples: int | None, frame: int | None, pace: Pace, threads: int, paused: bool) -> Scheduler:
        if self.running:
            raise GraphError("the graph is already running; stop() it or wait() for it first")
        if self.error:
            raise GraphError(f"the last run failed ({self.error}); call reset() to start afresh") from self.error
        samples = None if samples is None else whole("samples", samples)
        frame = None if frame is None else whole("frame", frame, minimum=1)
        threads, pace = whole("threads", threads, minimum=1, maximum=256), check_pace(pace)
        network = self._built()
        network.begin(samples, frame, threads)
        self._scheduler, self._thread, self._pace = Scheduler(network, threads, pace, paused), None, pace
        return self._scheduler

    def _join(self, timeout: float | None) -> bool:
        scheduler, thread = self._scheduler, self._thread
        if scheduler and not scheduler.over.wait(timeout):
            return False
        if thread and thread.is_alive():
            thread.join()
        return True

    def _warn_if_endless(self) -> None:
        if not (ends := self._built().endless()):
            return
        message = (
            f"only endless sources feed {', '.join(unit.name for unit in ends)}, so run() would never return; pass "
            "samples=N, insert blocks.Head, or use start() and stop() (a source that does end sets endless = False)"
        )
        if any(isinstance(unit, Node) and unit.block.hoards for unit in ends):
            raise GraphError(message)
        warnings.warn(message.replace("would never return", "goes on until stopped"), RuntimeWarning, stacklevel=3)


@contextlib.contextmanager
def _catching_interrupt(scheduler: Scheduler) -> Iterator[None]:
    """Let a first Ctrl-C end the run between frames, with no sample lost. A second one breaks in at once."""

    def interrupt(*_: Any) -> None:
        if scheduler.interrupted:
            raise KeyboardInterrupt
        scheduler.interrupted = True

    on_main = threading.current_thread() is threading.main_thread()
    if not on_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
