"""Which of a table's columns is the time, and which only number the rows."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from ..columns import split_unit
from ..reader import Options, fold, option
from ..time_column import Clock, is_time, may_count
from .header import Header

_AXIS = re.compile(r"x[ _-]?(value|axis)s?([ _]\d+)?")  # What instruments call the time, besides a bare X.
_CHANNEL = re.compile(r"(ch|chan|channel|c|math|ai|trace)[ _]?(\d+|[a-d]\b).*")
_SIGNAL = re.compile(r"(u|in|input|ref|reference|excitation|stimulus|set ?point|command|ramp|sweep)[ _]?\d*")


@dataclass
class Times:
    """The verdict.

    Attributes:
        index: the time column.
        spare: further columns that are no signals.
        doubt: a column that was judged only by its values, and what to tell the user of it.
    """

    index: int | None = None
    spare: set[int] = field(default_factory=set)
    doubt: tuple[int, str] | None = None


def is_axis(name: str) -> bool:
    return bool(_AXIS.fullmatch(fold(name)))


def find_times(
    header: Header, signals: list[int], clocks: Mapping[int, Clock], known: int | None, options: Options
) -> Times:
    """`known` is the column that the user named or that holds dates. `clocks` have watched some of the `signals`."""
    times = Times(known)
    if len(signals) < 2:
        return times
    if options.time is None:
        named = [i for i, clock in clocks.items() if is_time(header.names[i], header.units[i], clock)]
        times = Times(named[0] if named else known, set(named[: len(signals) - 1]))
    if (first := signals[0]) in clocks and first != times.index:
        _judge_first(times, header, signals, clocks, options)
    # Some programs repeat the times beside each channel.
    if times.index is not None and times.index in clocks:
        name, own = header.names[times.index], clocks[times.index]
        for index, clock in clocks.items():
            alike = header.names[index] == name and (clock.first, clock.last) == (own.first, own.last)
            if (is_axis(header.names[index]) or (alike and clock.rises)) and len(times.spare) < len(signals) - 1:
                times.spare.add(index)
    return times


def _judge_first(
    times: Times, header: Header, signals: list[int], clocks: Mapping[int, Clock], options: Options
) -> None:
    first, clock = signals[0], clocks[signals[0]]
    name, headed = fold(header.names[first]), bool(header.places)
    # A bare X is the time on an oscilloscope, and may be the input anywhere else.
    from_scope = (
        header.from_instrument or (headed and header.stated.rate) or _CHANNEL.fullmatch(fold(header.names[signals[1]]))
    )
    axis = is_axis(name) or (name in ("x", "") and from_scope)
    rises = clock.rises or (clock.steady and not clock.backward)
    if clock.counts and not is_axis(name) and (axis or (headed and may_count(name))):
        if len(set(signals) - times.spare) > 1:
            times.spare.add(first)
            if clock.first_gap and times.index is None:
                times.doubt = first, f"its row numbers jump at line {clock.first_gap[0]}; nothing is filled in"
    elif times.index is not None or name == "ch0":
        return
    elif is_axis(name) or (rises and (axis or options.resample or clock.unit_for(header.stated.rate))):
        times.index = first
    elif clock.rises and not all(other.ramp for other in clocks.values()):
        unit = split_unit(name)[1] or header.units[first]
        how = f"column {first} {'rises evenly' if clock.ramp else 'only rises'}"
        # With no name to go by, it is the time only if an input and an output are left without it.
        if clock.ramp and len(signals) > 2 and not (unit or _SIGNAL.fullmatch(name) or _CHANNEL.fullmatch(name)):
            what = "row numbers" if clock.counts else "the time"
            times.doubt = first, f"{how}, so it is taken as {what}; if it is a signal, pass {option('time', False)}"
            times.index, times.spare = None if clock.counts else first, {first}
        else:
            times.doubt = first, f"{how} but is read as a signal; if it is the time, pass {option('time', first)}"
