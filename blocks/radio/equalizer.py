"""Adaptive equalisers."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...dsp.adaptive.equalizing import BLIND, DECIDE, HOLD, TRAIN, equalize
from ...dsp.adaptive.vectors import planes
from ...dsp.checks import vector
from ...dsp.constellations import constellation
from ...dsp.recurrence import Stage
from ...runtime import Frame, Parameter, Stream
from ...runtime.stream import whole
from ..adaptive.base import AdaptiveFilter
from ..adaptive.holder import Holder

_LEAST_SHARE = 0.01  # Of the symbols' power, that must come from the input.


class Equalizer(Holder):
    """Undo a channel's echoes with any adaptive filter, which learns from known symbols, its decisions, or blindly.

    d is the known symbol during training, and otherwise the point nearest to y; or R·y/|y| if `blind`

    R is E|s|²/E|s| over the points s. The filter starts by passing its input through. Its delay is taken out, so output
    k is the symbol at input sample k·sps, and tags keep their symbol. With `training` and not `blind`, nothing is
    learned before the first known symbol.

    Args:
        filter: such as `CMCC(taps=11)`. Its parameters stay live.
        modulation: as in `SymbolSource`. Scale the input to match, with `AGC` for instance.
        sps: input samples for each symbol; 2 makes it fractionally spaced.
        training: known symbols. The first is where a tag stands, and every such tag trains again.
        tag: that tag's key, as `SyncFinder` sets it; or None if the stream begins with the known symbols.
        feedback: how many of the filter's taps, the last ones, take past decisions in place of samples.
        delay: the symbols that it looks ahead; by default, half of what the other taps span.

    Ports:
        x: any type; one channel with `feedback` -> y: soft symbols; e: d − y; w: the weights

    Example:
        >>> sent = blocks.SymbolSource("qpsk", seed=1)(2000)
        >>> received = np.convolve(sent, [0.3j, 1, -0.6])[1:-1]
        >>> y, e = Equalizer(blocks.CRMCC(taps=15), "qpsk", training=sent[:100], tag=None)(received, last=True)
        >>> np.array_equal(blocks.Slicer("qpsk")(y[100:-10]), sent[100:-10])
        True
    """

    outputs = ("y", "e", "w")

    blind = Parameter(False, "Outside training, aim at a constant modulus. That leaves the carrier's phase open.")

    def __init__(
        self,
        filter: AdaptiveFilter,
        modulation: str | ArrayLike = "qpsk",
        *,
        sps: int = 1,
        training: ArrayLike | None = None,
        tag: str | None = "sync",
        blind: bool = False,
        feedback: int = 0,
        delay: int | None = None,
    ) -> None:
        super().__init__(filter)
        self._points, self._tag, self.blind = constellation(modulation), tag, blind
        self._training = np.zeros(0) if training is None else vector("training", training)
        self.multiple, self._feedback = whole("sps", sps, minimum=1), whole("feedback", feedback)
        self.rate_ratio = Fraction(1, self.multiple)
        if (forward := filter.taps - self._feedback) < self.multiple:
            raise ValueError(f"the filter has {filter.taps} taps; it needs at least sps + feedback = {sps + feedback}")
        most = forward // self.multiple - 1
        self._delay = min(forward // 2 // self.multiple, most) if delay is None else whole("delay", delay, maximum=most)

    def setup(self, x: Stream) -> tuple[Stream, Stream, Stream]:
        if self._feedback and x.width > 1:
            raise ValueError(f"with feedback, x must have one channel, not {x.width}")
        filter, sps = self.filter, self.multiple
        y, w = self._prepare_filter(x, np.iscomplexobj(self._points) or np.iscomplexobj(self._training))
        assert (engine := filter._engine) is not None  # noqa: RUF018
        if filter._first_weights is None and not filter._count("count"):
            engine.weights = np.eye(1, engine.size, ((self._delay + 1) * sps - 1) * x.width)[0]
        self._decisions = np.zeros(self._feedback, engine.inner)
        # A step is the filter's work for one symbol. It gives the symbol of `delay` steps before.
        self._steps, self._last = 0, np.inf
        self._energy, self._heard = 0.0, 0  # Of the input's finite samples that are not zero, and their number.
        self._starts = [self._delay] if self._tag is None and len(self._training) else []
        self._first = np.inf if len(self._training) and not self._starts else self._delay
        return y, y, w

    def work(self, x: Frame) -> tuple[Frame | None, ...]:
        for tag in self.tags:
            if tag.key == self._tag and len(self._training):
                self._starts.append(-(-tag.offset // self.multiple) + self._delay)
                self._first = min(self._first, self._starts[-1])
        sizes = np.abs(x[np.isfinite(x)]).astype(float)
        with np.errstate(over="ignore"):
            self._energy, self._heard = self._energy + sizes @ sizes, self._heard + int(np.count_nonzero(sizes))
        if short := -len(x) % self.multiple:
            x = np.concatenate([x, np.zeros((short, *x.shape[1:]), x.dtype)])
        unfilled = max(self._delay - self._steps, 0)
        y, e, w = self._run(len(x) // self.multiple, x)
        assert y is not None and e is not None
        return y[unfilled:], e[unfilled:], w

    def flush(self) -> tuple[Frame | None, ...] | None:
        if self._steps and self._first == np.inf and not self.blind:
            message = f"{self.name} never trained, as no {self._tag!r} tag came; give tag=None to train at the start"
            warnings.warn(message, stacklevel=2)
        elif self._is_deaf():
            warnings.warn(
                f"{self.name} ended with an output that hardly depends on its input, so its symbols are not to be "
                "trusted; scale the input to the modulation with blocks.AGC, or train it",
                stacklevel=2,
            )
        if not self._steps or not self._delay or self._last < np.inf or not (stream := self.input_streams[0]):
            return None
        self._last = self._steps  # The zeros that push the last symbols out teach nothing.
        return self.work(stream.zeros(self._delay * self.multiple))

    def _is_deaf(self) -> bool:
        """Whether the input gives next to none of y. Fed-back decisions then agree with themselves, so e is small."""
        if not self._heard:
            return False
        forward = self.weights[: len(self.weights) - self._feedback]
        power = np.vdot(forward, forward).real * self._energy / self._heard
        return bool(power < _LEAST_SHARE * np.mean(np.abs(self._points) ** 2))

    def _stages(self) -> list[Stage]:
        return [Stage(equalize, ("x",), ("y", "e"), (self.filter._engine_type.learn,))]

    def _follows_stages(self) -> bool:
        return False  # Its `work` reads tags and takes the delay out.

    def _begin(self, n: int) -> tuple[Any, list[Frame]]:
        own, inner = self.filter._open(n * self.multiple, n, self.connected("w")), self._decisions.dtype
        steps = np.arange(self._steps, self._steps + n)
        modes, known = np.full(n, BLIND if self.blind else DECIDE, np.int8), np.zeros(n, inner)
        modes[steps < (self._delay if self.blind else self._first)] = HOLD
        self._starts = [start for start in self._starts if start + len(self._training) > self._steps]
        for start in self._starts:
            taught = slice(max(start - self._steps, 0), start + len(self._training) - self._steps)
            modes[taught], known[taught] = TRAIN, self._training[steps[taught] - start]
        modes[steps >= self._last] = HOLD
        sizes = np.abs(self._points)
        modulus, room = float(np.mean(sizes**2) / np.mean(sizes)), planes(inner, 1, own[2].shape[1])
        memory = own, self.multiple, modes, known, self._points.astype(inner), modulus, self._decisions, room
        return memory, [self._room(n), self._room(n), own[2]]

    def _end(self, memory: Any, inputs: Sequence[Any], outputs: list[Frame]) -> Sequence[Frame | None]:
        self._steps += len(outputs[0])
        return outputs[0], outputs[1], self.filter._close(memory[0], inputs[0], self.connected("w"))
