"""A function as a block."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .block import Block, ports_of
from .probe import isolated, probe
from .stream import Frame, Stream


class Apply(Block):
    """Run a function on each frame. `connect` wraps a bare function in one by itself.

    out = function(x, ...)

    The inputs are the function's required arguments. To find the output's type a copy of it is tried on made-up frames.

    Args:
        function: takes a frame for each input, and returns a frame for each output.
        outputs: the names of the outputs.
        dtype, channels: the output's type, where that trial cannot show it.
        ratio: output samples for each input sample; frames then come in multiples of its denominator.

    Ports:
        the function's arguments -> out

    Example:
        >>> Apply(lambda a, b: a - b)([3, 4], [1, 1])
        array([2., 3.])
    """

    def __init__(
        self,
        function: Callable[..., Any],
        outputs: Sequence[str] = ("out",),
        *,
        dtype: DTypeLike | None = None,
        channels: int | None = None,
        ratio: Fraction | float | None = 1,
    ) -> None:
        ratio = Fraction(ratio).limit_denominator(2**20) if isinstance(ratio, float) else ratio
        self.function, self.outputs, self.rate_ratio = function, tuple(outputs), ratio
        self.multiple = 1 if ratio is None else ratio.denominator
        self.name = getattr(function, "__name__", "Apply").strip("<>")
        self._declared = {key: value for key, value in [("dtype", dtype), ("channels", channels)] if value is not None}
        self.inputs = _inputs_of(function)

    def setup(self, *streams: Stream) -> tuple[Stream, ...]:
        return tuple(stream.replace(**self._declared) for stream in probe(self, streams))

    def work(self, *frames: Frame) -> Any:
        return self.function(*frames)

    def _stand_in(self) -> Callable[..., Any]:
        return isolated(self.function, {})


def _inputs_of(function: Callable[..., Any]) -> tuple[str, ...]:
    if isinstance(function, np.ufunc):
        return ("x", "y", "z")[: function.nin]
    try:
        names, optional = ports_of(function)
    except ValueError:  # Some built-in functions have no signature.
        return ("x",)
    return tuple(name for name in names if name not in optional) or ("x",)
