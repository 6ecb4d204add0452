"""What a graph offers to turn and press, and the words for it. It has no Qt, so that notebooks can use it."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from inspect import signature
from typing import Any

import numpy as np

from ..blocks import AdaptiveFilter, Scope
from ..runtime import Block, Flowgraph, Parameter, Tunable
from ..workbench.settings import format_value

_NOTCHES = 1000


@dataclass(frozen=True)
class Scale:
    """Maps a slider's notches to values."""

    low: float
    high: float
    log: bool
    whole: bool

    @classmethod
    def of(cls, parameter: Parameter[Any], value: Any) -> Scale:
        """The declared span; else the declared limits; else a range around the present value."""
        around = value if isinstance(value, int | float) and value else 1.0
        low = parameter.above if parameter.minimum is None else parameter.minimum
        high = parameter.maximum
        if parameter.span:
            low, high = parameter.span
        if parameter.log:
            low = low if low is not None and low > 0 else min(abs(around), high or math.inf) / 100
            high = max(abs(around), low) * 100 if high is None else high
            if low == parameter.above:
                low *= (high / low) ** (1 / _NOTCHES)
        else:
            reach = 4 * abs(around)
            low = min(-reach, (high or 0) - reach) if low is None else low
            high = max(reach, low + reach) if high is None else high
            if low == parameter.above:
                low += 1 if parameter.kind is int else (high - low) / _NOTCHES
        return cls(low, high, parameter.log, parameter.kind is int)

    @property
    def notches(self) -> int:
        return min(_NOTCHES, round(self.high - self.low)) if self.whole and not self.log else _NOTCHES

    def value(self, notch: int) -> float:
        """The value at a notch, with no more digits than the slider resolves."""
        share = notch / (self.notches or 1)
        if self.log:
            exact = self.low * (self.high / self.low) ** share
            grain = exact * math.log(self.high / self.low) / _NOTCHES
        else:
            exact, grain = self.low + (self.high - self.low) * share, (self.high - self.low) / _NOTCHES
        rounded = round(exact, -math.floor(math.log10(grain or 1)))
        inside = min(max(rounded, self.low), self.high)
        return round(inside) if self.whole else inside

    def notch(self, value: float) -> int:
        value = min(max(value, self.low), self.high)
        if self.high == self.low:
            return 0
        if self.log:
            return round(self.notches * math.log(value / self.low) / math.log(self.high / self.low))
        return round(self.notches * (value - self.low) / (self.high - self.low))


def caption(name: str) -> str:
    """An attribute's name as a label."""
    words = re.sub(r"(?<=[a-z]{3})(?=\d+$)", " ", name).replace("_", " ")
    return words[:1].upper() + words[1:]


def label_of(parameter: Parameter[Any]) -> str:
    """A parameter's name for display, with its unit."""
    return (parameter.label or caption(parameter.name)) + (f" ({parameter.unit})" if parameter.unit else "")


def option_label(parameter: Parameter[Any], option: Any) -> str:
    """One of a parameter's choices or words, for display."""
    return parameter.captions.get(option, str(option))


def action_label(name: str) -> str:
    """A button's words. A block's `reset` must not pass for the button that restarts the whole graph."""
    return "Start this block afresh" if name == "reset" else caption(name)


def present_value(owner: Tunable, name: str) -> float | None:
    """The number that a setting on "auto" stands for at this moment, if its owner has an `automatic()` that says."""
    return owner.automatic().get(name) if hasattr(owner, "automatic") else None


def owners(graph: Flowgraph) -> list[Tunable]:
    """Whatever has a control or a button, the most interesting first."""
    # A subgraph's own parameters are among the settings, though it is not among the blocks.
    members = dict.fromkeys([*graph.blocks, *(owner for owner, _ in graph.settings().values())])
    blocks = sorted((member for member in members if member is not graph.controls), key=_rank)
    return [owner for owner in (graph.controls, *blocks) if owner and (controls_of(owner) or buttons_of(owner))]


def controls_of(owner: Tunable) -> list[str]:
    """The parameters that a control can change. A value that no text spells, such as a constraint, is not one."""
    parameters = {
        name: parameter
        for name, parameter in owner.parameters().items()
        if parameter.words or parameter.choices or _has_text(parameter, getattr(owner, name))
    }
    if not isinstance(owner, Block):
        return list(parameters)
    # Inherited settings are declared first, but the sliders matter most.
    return sorted(
        parameters, key=lambda n: (parameters[n].kind is object, parameters[n].kind is bool, not parameters[n].log)
    )


def buttons_of(owner: Tunable) -> list[str]:
    """The actions that need no argument. Every block has `reset`; it is offered where something is learned or kept."""
    resettable = isinstance(owner, AdaptiveFilter | Scope) or getattr(type(owner), "reset", None) is not Block.reset
    return [
        name
        for name in owner.actions()
        if (name != "reset" or (resettable and (owner.parameters() or not isinstance(owner, Block))))
        and all(
            argument.default is not argument.empty or argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)
            for argument in signature(getattr(owner, name)).parameters.values()
        )
    ]


def _has_text(parameter: Parameter[Any], value: Any) -> bool:
    if value is None:
        return parameter.name != "constraint"
    return isinstance(value, np.ndarray) or format_value(parameter, value) is not None  # Spelling a long array is slow.


def _rank(owner: Tunable) -> tuple[bool, ...]:
    """Filters come first, the user's own and the robust ones foremost. Scopes and idle blocks come last."""
    parameters, adaptive = owner.parameters(), isinstance(owner, AdaptiveFilter)
    own = adaptive and not type(owner).__module__.startswith("corrflow.")
    robust = isinstance(owner, AdaptiveFilter) and owner.is_robust()
    turnable = any(parameter.kind is not object for parameter in parameters.values())
    return not adaptive, not own, not robust, not turnable, isinstance(owner, Scope)
