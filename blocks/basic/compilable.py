"""Blocks that say what they do for one sample, so that a feedback loop of them becomes one kernel."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...dsp.adaptive.denormals import flushed
from ...dsp.compiling.rules import COMPILE_ERRORS, quietly
from ...dsp.recurrence import Stage, compile_recurrence
from ...runtime import Block, Frame
from ...runtime.loop import LoopKernel, LoopLayout


def _compile_loop(layout: LoopLayout) -> LoopKernel | str:
    members: list[Any] = [block for block, _, _ in layout.steps]
    for block in members:
        if not block._follows_stages():
            return f"{block.name} has a work of its own"
    widths, opened = [stream.width for stream in layout.streams], len(layout.streams)  # An open input reads zeros.
    numbered = []
    for block, inputs, outputs in layout.steps:
        reads = {name: opened if signal is None else signal for name, signal in zip(block.inputs, inputs, strict=True)}
        writes = dict(zip(block.outputs, outputs, strict=True))
        numbered.append([_numbered(stage, reads, writes) for stage in block._stages()])  # type: ignore[attr-defined]
    title = "the loop of " + ", ".join(block.name for block in members)
    kernel = compile_recurrence([*widths, 1], layout.delays, numbered, title)
    # Plain rules must round as NumPy does. Filters must not slow down as a signal fades.
    mode = contextlib.nullcontext if all(own[0].settings is not None for own in numbered) else flushed
    has_open_input = any(None in inputs for _, inputs, _ in layout.steps)

    def run(entering: Sequence[Frame], lines: Sequence[Frame]) -> tuple[Sequence[Frame | None], Sequence[Frame]]:
        n, memories = len(entering[0]), []
        signals: list[Any] = [*entering, *[None] * (opened - len(entering))]
        for (_, output), line in zip(layout.delays, lines, strict=True):
            signals[output] = np.empty((n + len(line), *line.shape[1:]), line.dtype)
            signals[output][: len(line)] = line
        for block, (_, _, outputs) in zip(members, layout.steps, strict=True):
            with _blaming(block):
                memory, frames = block._begin(n)
            memories.append(memory)
            signals[outputs[0] : outputs[-1] + 1] = frames
        zeros = np.zeros(n * has_open_input, layout.streams[0].real_dtype)
        try:
            with mode(), contextlib.nullcontext() if kernel.signatures else quietly():
                kernel(n, *(signal.reshape(-1) for signal in signals), zeros, *memories)
        except COMPILE_ERRORS:
            for block in members:
                with _blaming(block):
                    block._compile_alone()
            raise
        for block, memory, (_, inputs, outputs) in zip(members, memories, layout.steps, strict=True):
            with _blaming(block):
                given = [None if signal is None else signals[signal][:n] for signal in inputs]
                signals[outputs[0] : outputs[-1] + 1] = block._end(memory, given, signals[outputs[0] : outputs[-1] + 1])
        rests = [signals[output][n:] for _, output in layout.delays]
        for _, output in layout.delays:
            signals[output].setflags(write=False)
            signals[output] = signals[output][:n]
        return signals[len(entering) :], rests

    return run


def _numbered(stage: Stage, reads: dict[str, int], writes: dict[str, int]) -> Stage:
    return stage._replace(reads=tuple(map(reads.get, stage.reads)), writes=tuple(map(writes.get, stage.writes)))


@contextlib.contextmanager
def _blaming(block: Block) -> Any:
    """Mark an error with its block, for the loop's message."""
    try:
        yield
    except Exception as error:
        error.block = block  # type: ignore[attr-defined]
        raise


class Compilable(Block):
    """The base of the blocks that can join a compiled loop. Its state is the same there as in `work`."""

    compile_loop = staticmethod(_compile_loop)
    _alone: Any = None  # Where a block keeps its `_kernel`. A copy makes its own.

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_alone": None}

    def _stages(self) -> list[Stage]:
        """Hook: what it does for one sample, in order."""
        raise NotImplementedError

    def _begin(self, n: int) -> tuple[Any, list[Frame]]:
        """Hook: the memory that its stages get for the next n samples, and an array for each output."""
        raise NotImplementedError

    def _end(self, memory: Any, inputs: Sequence[Any], outputs: list[Frame]) -> Sequence[Frame | None]:
        """Hook: the stages have run. Take the state back from `memory`, and return the output frames."""
        return outputs

    def _compile_alone(self) -> None:
        """Hook: a loop did not compile. Raise an error that says why, if this block is the cause."""

    def _follows_stages(self) -> bool:
        """Whether its stages say all that `work` does. They do not in a subclass that replaces `work` alone."""
        first = next(names for base in type(self).__mro__ if (names := {"work", "rule", "_stages"} & set(vars(base))))
        return first != {"work"}

    def _room(self, n: int, output: int = 0) -> Frame:
        stream = self.output_streams[output]
        return np.empty(n if stream.channels is None else (n, stream.channels), stream.dtype)

    def _kernel(self) -> Any:
        """Its own stages as `kernel(n, *inputs, *outputs, memory)`, on flat arrays."""
        count = len(self.inputs)
        reads = {name: index for index, name in enumerate(self.inputs)}
        writes = {name: count + index for index, name in enumerate(self.outputs)}
        stages = [_numbered(stage, reads, writes) for stage in self._stages()]
        return compile_recurrence([1] * (count + len(writes)), (), [stages], type(self).__name__)
