"""Gains, sums and products. Each has NumPy for whole frames, and a rule for compiled loops."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from ...runtime import Frame, Parameter, Stream
from ...runtime.stream import whole
from .per_sample import SampleBlock

__all__ = ["Add", "Gain", "Multiply", "Subtract"]


class Gain(SampleBlock):
    """Scale a stream.

    out = k·x

    Ports:
        x: any type -> out: the same, or complex if k is

    Example:
        >>> Gain(2)([1, 2])
        array([2., 4.])
    """

    k: Parameter[complex] = Parameter(1.0, "The factor.", kind=complex, span=(-10, 10))

    def __init__(self, k: complex = 1.0) -> None:
        self.k = k

    def check(self, name: str, value: Any) -> Any:
        if isinstance(value, complex) and self.output_streams and not self.output_streams[0].is_complex:
            raise ValueError(f"k cannot become {value} once the output is real; start with a complex k")
        return value

    @staticmethod
    def rule(x: Any, k: Any) -> Any:
        return k * x

    def work(self, x: Frame) -> Frame:  # type: ignore[override]
        return x * self.k


class _Combine(SampleBlock):
    """Folds its inputs with one operator. A stream of one channel is applied to every channel of the others."""

    _operator: ClassVar[np.ufunc]
    _symbol: ClassVar[str]

    def __init__(self, inputs: int = 2) -> None:
        self.inputs = tuple(f"in{index}" for index in range(whole("inputs", inputs, minimum=1, maximum=1024)))

    def setup(self, *streams: Stream) -> Stream:
        channels = max((stream.channels for stream in streams), key=lambda count: count or 0)
        if any(stream.width not in (1, channels) for stream in streams):
            raise ValueError("its inputs have different channel counts; match them with blocks.Select or blocks.Stack")
        return Stream(np.result_type(*(stream.dtype for stream in streams)), channels)

    @property
    def rule(self) -> Callable[..., Any]:  # type: ignore[override]
        return _fold(self._symbol, self.inputs)

    def work(self, *frames: Frame) -> Frame:
        if self.output_streams[0].channels is not None:
            frames = tuple(frame.reshape(len(frame), -1) for frame in frames)
        return functools.reduce(self._operator, frames)


@functools.cache
def _fold(symbol: str, names: tuple[str, ...]) -> Callable[..., Any]:
    """Numba needs a rule with a fixed number of arguments."""
    return eval(f"lambda {', '.join(names)}: {symbol.join(names)}")


class Add(_Combine):
    """Sum streams. It ends with the shortest.

    out = in0 + in1 + ...

    Args:
        inputs: how many streams.

    Ports:
        in0, in1, ...: one precision, and equal channels or a single one -> out: complex if any input is

    Example:
        >>> Add()([1, 2], [10, 20])
        array([11., 22.])
    """

    _operator, _symbol = np.add, "+"


class Subtract(_Combine):
    """Take the other streams from the first.

    out = in0 − in1 − ...

    Args:
        inputs: how many streams.

    Ports:
        as in `Add`

    Example:
        >>> Subtract()([10, 20], [1, 2])
        array([ 9., 18.])
    """

    _operator, _symbol = np.subtract, "-"


class Multiply(_Combine):
    """Multiply streams, sample by sample.

    out = in0·in1·...

    Args:
        inputs: how many streams.

    Ports:
        as in `Add`

    Example:
        >>> Multiply()([1, 2], [10, 20])
        array([10., 40.])
    """

    _operator, _symbol = np.multiply, "*"
