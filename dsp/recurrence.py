"""Compiles the steps of a feedback loop, each written for one sample, into one kernel."""

from __future__ import annotations

import graphlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from .compiling.rules import compiled_rule, generate


class Stage(NamedTuple):
    """What a block does for sample i, or a part of that.

    A routine is called as `carried = function(*constants, memory, i, carried, *reads, *writes)`, with the block's
    memory, whatever the block's previous stage returned, and whole signals as flat arrays.

    Attributes:
        reads, writes: port names; for `compile_recurrence`, the numbers of signals.
        eager: it may run ahead of the block's later stages, for a whole frame, if what it reads comes from outside.
        settings: for a plain rule in place of a routine, `write = function(*reads, *memory)` on each channel's value,
            the length of `memory`.
    """

    function: Callable[..., Any]
    reads: tuple[Any, ...] = ()
    writes: tuple[Any, ...] = ()
    constants: tuple[Any, ...] = ()
    eager: bool = False
    settings: int | None = None


def compile_recurrence(
    widths: Sequence[int], delays: Sequence[tuple[int, int]], blocks: Sequence[Sequence[Stage]], title: str
) -> Any:
    """Return `kernel(n, *signals, *memories)`, which fills the signals that a stage or a delay writes.

    Args:
        widths: the channels of each signal.
        delays: their (input, output) signals. The array of an output is longer than n samples by the delay: it starts
            with the delay's contents, and ends with the new ones.
        blocks: the stages of each, in its own order.
    """
    stages = {(b, k): stage for b, own in enumerate(blocks) for k, stage in enumerate(own)}
    writer = {signal: key for key, stage in stages.items() for signal in stage.writes}
    inside = {*writer, *(output for _, output in delays)}
    needs = {
        (b, k): [writer[s] for s in stage.reads if s in writer] + [(b, k - 1)][:k] for (b, k), stage in stages.items()
    }
    names: dict[str, Any] = {}
    before: list[str] = []
    early: list[str] = []
    main: list[str] = []
    for b, k in graphlib.TopologicalSorter(needs).static_order():
        stage, name = stages[b, k], f"f{b}_{k}"
        if stage.settings is not None:
            names[name], settings = compiled_rule(stage.function), [f"p{b}_{j}" for j in range(stage.settings)]
            before += [f"{''.join(f'{setting}, ' for setting in settings)} = m{b}"] if settings else []
            (out,), values = stage.writes, ", ".join([*(_value(f"s{s}", widths[s]) for s in stage.reads), *settings])
            main.append(_each(widths[out], f"{_value(f's{out}', widths[out])} = {name}({values})"))
            continue
        constants = {f"{name}_{j}": constant for j, constant in enumerate(stage.constants)}
        names |= {name: stage.function, **constants}
        carried = f"c{b}_{k - 1}" if k and not blocks[b][k - 1].eager else "None"
        arguments = [*constants, f"m{b}", "i", carried, *(f"s{signal}" for signal in (*stage.reads, *stage.writes))]
        part = early if stage.eager and not inside.intersection(stage.reads) else main
        part.append(f"c{b}_{k} = {name}({', '.join(arguments)})")
    for source, output in delays:
        width = widths[output]
        before.append(f"ahead{output} = s{output}[len(s{output}) - n * {width}:]")
        main.append(_each(width, f"{_value(f'ahead{output}', width)} = {_value(f's{source}', width)}"))
    lines = [*before]
    for part in filter(None, (early, main)):
        lines += ["for i in range(n):", *(f"    {line}" for line in part)]
    arguments = ["n", *(f"s{s}" for s in range(len(widths))), *(f"m{b}" for b in range(len(blocks)))]
    # No fast-math: a loop of plain rules must round exactly as its blocks do one by one.
    return generate("\n    ".join([f"def generated({', '.join(arguments)}):", *lines]), names, title)


def _value(array: str, width: int) -> str:
    return f"{array}[i]" if width == 1 else f"{array}[i * {width} + channel]"


def _each(width: int, statement: str) -> str:
    return statement if width == 1 else f"for channel in range({width}): {statement}"
