"""Blocks written as a rule for one sample. A feedback loop made of them is compiled into one kernel."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from ...dsp.compiling.rules import COMPILE_ERRORS, RuleError, explain, quietly
from ...dsp.recurrence import Stage
from ...runtime import Frame, State, Stream
from .compilable import Compilable

__all__ = ["SampleBlock"]


class SampleBlock(Compilable):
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
    _setting_names: ClassVar[tuple[str, ...]] = ()
    _compiled_from: Any = None

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if isinstance(vars(cls).get("rule"), staticmethod):
            names = list(inspect.signature(getattr(cls.rule, "py_func", cls.rule)).parameters)
            members = cls._members()
            own = [name for name in names if name in cls.parameters() or isinstance(members.get(name), State)]
            if names[len(names) - len(own) :] != own:
                raise TypeError(f"{cls.__name__}.rule must take its inputs first, and then {', '.join(own)}")
            cls._setting_names = tuple(own)
            if "rule_settings" not in vars(cls) or "inputs" not in vars(cls):
                cls.inputs = tuple(names[: len(names) - len(own)])

    def setup(self, *streams: Stream) -> Stream:
        if len({stream.channels for stream in streams}) > 1:
            raise ValueError("its inputs have different channel counts; select or stack channels so that they match")
        if streams[0].width > 1 and any(name not in self.parameters() for name in self._setting_names):
            raise ValueError("a rule with a state takes one channel; use one block for each")
        made_complex = any(isinstance(value, complex) for value in map(self.__getattribute__, self._setting_names))
        first = streams[0]
        return first.replace(dtype=first.complex_dtype) if made_complex or any(s.is_complex for s in streams) else first

    def work(self, *frames: Frame) -> Frame:
        out = np.empty(frames[0].shape, self.output_streams[0].dtype)
        arguments = out.size, *(frame.reshape(-1) for frame in frames), out.reshape(-1), tuple(self.rule_settings())
        try:
            if self._alone is None or self._compiled_from is not self.rule:
                with quietly():
                    (kernel := self._kernel())(*arguments)
                self._alone, self._compiled_from = kernel, self.rule
            else:
                self._alone(*arguments)
        except COMPILE_ERRORS as error:
            raise self._explained(error) from error
        return out

    def rule_settings(self) -> list[Any]:
        """The rule's last arguments, with numbers in the stream's precision."""
        stream = self.output_streams[0]
        types = {float: stream.real_dtype.type, complex: stream.complex_dtype.type}
        values = [getattr(self, name) for name in self._setting_names]
        return [types[type(value)](value) if type(value) in types else value for value in values]

    def follows_rule(self) -> bool:
        """Whether `rule` says all that `work` does. It does not in a subclass that replaces `work` alone."""
        return super()._follows_stages()

    def _follows_stages(self) -> bool:
        return self.follows_rule()

    def _stages(self) -> list[Stage]:
        return [Stage(self.rule, self.inputs, self.outputs, settings=len(self.rule_settings()))]

    def _begin(self, n: int) -> tuple[Any, list[Frame]]:
        return tuple(self.rule_settings()), [self._room(n)]

    def _compile_alone(self) -> None:
        SampleBlock.work(self, *(np.zeros(0, stream.dtype) for stream in self.input_streams if stream))

    def _explained(self, error: Exception) -> RuleError:
        stored = re.search(r">>> setitem\(array\((\w+), 1d, C\), int64, (.+)\)", str(error))
        if stored and not re.search(r'File "[^"<]+", line', str(error)):
            advice = "return one such number, or declare another type in setup"
            return RuleError(f"its rule returns {stored[2]}, but the output is {stored[1]}; {advice}")
        return RuleError(f"{explain(error, self.rule, 'rule')}, so write anything else as a Block's work()")
