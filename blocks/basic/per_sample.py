"""Blocks written as a rule for one sample. A feedback loop made of them is compiled into one kernel."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, cast

import numpy as np

from ...dsp.recurrence import COMPILE_ERRORS, Step, compile_recurrence, explain
from ...runtime import Block, Frame, State, Stream
from ...runtime.loop import LoopKernel, LoopLayout

__all__ = ["SampleBlock"]


def _compile_loop(layout: LoopLayout) -> LoopKernel | None:
    blocks = [cast(SampleBlock, block) for block, _, _ in layout.steps]
    if len({stream.channels for stream in layout.streams}) > 1 or not all(block.follows_rule() for block in blocks):
        return None
    steps = tuple(
        Step(block.rule, tuple(inputs), output, len(block.rule_settings()))
        for block, (_, inputs, output) in zip(blocks, layout.steps, strict=True)
    )
    kernel = compile_recurrence(layout.entering, tuple(layout.delays), steps)

    def run(entering: Sequence[Frame], lines: Sequence[Frame]) -> tuple[list[Frame], list[Frame]]:
        n = len(entering[0])
        shape = entering[0].shape
        made = {output: np.empty(shape, layout.streams[output].dtype) for _, _, output in layout.steps}
        for (_, output), line in zip(layout.delays, lines, strict=True):
            made[output] = np.empty((n + len(line), *shape[1:]), line.dtype)
            made[output][: len(line)] = line
        signals = [made[signal] for signal in sorted(made)]
        # Channels do not mix, so a frame of several is one long stream with longer delays.
        flat = [frame.reshape(-1) for frame in (*entering, *signals)]
        try:
            kernel(entering[0].size, *flat, *(value for block in blocks for value in block.rule_settings()))
        except COMPILE_ERRORS:
            _blame(blocks)
            raise
        for signal in signals:
            signal.setflags(write=False)
        return [signal[:n] for signal in signals], [made[output][n:] for _, output in layout.delays]

    return run


def _blame(blocks: list[SampleBlock]) -> None:
    """Compile each rule alone, and raise the error of the first that fails, marked with its block for the loop."""
    for block in blocks:
        try:
            SampleBlock.work(block, *(stream.zeros(0) for stream in block.input_streams if stream))
        except TypeError as error:
            error.block = block  # type: ignore[attr-defined]
            raise


class SampleBlock(Block):
    """The base of a block whose static method `rule` gives one output sample, compiled by Numba.

    Arguments of `rule` that are named after a `Parameter` or a `State` of the class get its value, and come last; the
    others are the inputs. A `State` must be an array, which the rule changes in place. The rule is applied to each
    channel, unless it has a state: then the block takes one channel.

    Ports:
        the rule's inputs: one precision and equal channels -> out: complex if any input or parameter is

    Example:
        >>> from corrflow.runtime import Parameter
        >>> class Limit(SampleBlock):
        ...     top = Parameter(1.0)
        ...     @staticmethod
        ...     def rule(x, top):
        ...         return min(x, top)
        >>> Limit(top=2.0)([1, 3])
        array([1., 2.])
    """

    rule: Callable[..., Any]
    compile_loop = staticmethod(_compile_loop)
    _setting_names: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if isinstance(vars(cls).get("rule"), staticmethod):
            names = list(inspect.signature(getattr(cls.rule, "py_func", cls.rule)).parameters)
            members = cls._members()
            own = [name for name in names if name in cls.parameters() or isinstance(members.get(name), State)]
            if names[len(names) - len(own) :] != own:
                raise TypeError(f"{cls.__name__}.rule must take its inputs first, and then {', '.join(own)}")
            cls.inputs, cls._setting_names = tuple(names[: len(names) - len(own)]), tuple(own)

    def setup(self, *streams: Stream) -> Stream:
        if len({stream.channels for stream in streams}) > 1:
            raise ValueError("its inputs have different channel counts; select or stack channels so that they match")
        if streams[0].width > 1 and any(name not in self.parameters() for name in self._setting_names):
            raise ValueError("a rule with a state takes one channel; use one block for each")
        made_complex = any(isinstance(value, complex) for value in map(self.__getattribute__, self._setting_names))
        first = streams[0]
        return first.replace(dtype=first.complex_dtype) if made_complex or any(s.is_complex for s in streams) else first

    def work(self, *frames: Frame) -> Frame:
        settings, count = self.rule_settings(), len(frames)
        kernel = compile_recurrence(count, (), (Step(self.rule, tuple(range(count)), count, len(settings)),))
        out = np.empty(frames[0].shape, self.output_streams[0].dtype)
        try:
            kernel(out.size, *(frame.reshape(-1) for frame in frames), out.reshape(-1), *settings)
        except COMPILE_ERRORS as error:
            raise TypeError(explain(error)) from error
        return out

    def rule_settings(self) -> list[Any]:
        """The rule's last arguments, with numbers in the stream's precision."""
        stream = self.output_streams[0]
        types = {float: stream.real_dtype.type, complex: stream.complex_dtype.type}
        values = [getattr(self, name) for name in self._setting_names]
        return [types[type(value)](value) if type(value) in types else value for value in values]

    def follows_rule(self) -> bool:
        """Whether `rule` says all that `work` does. It does not in a subclass that replaces `work` alone."""
        for base in type(self).__mro__:
            if "rule" in vars(base) or "work" in vars(base):
                return "rule" in vars(base)
        return False
