"""Compiles per-sample rules, joined by delays, into one kernel."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numba


class Step(NamedTuple):
    """signal[output] = rule(*signal[inputs], *settings), where the kernel is given `settings` values for it."""

    rule: Callable[..., Any]
    inputs: tuple[int, ...]
    output: int
    settings: int


@functools.lru_cache(maxsize=256)
def compile_recurrence(entering: int, delays: tuple[tuple[int, int], ...], steps: tuple[Step, ...]) -> Any:
    """Return `kernel(n, *signals, *settings)`, which fills every signal that does not enter.

    The first `entering` signals are given. The array of a delay's output is longer than n by the delay: it starts
    with the delay's contents, and ends with the new ones. `delays` holds (input, output) signals.
    """
    signals = entering + len(delays) + len(steps)
    settings = [[f"p{k}_{j}" for j in range(step.settings)] for k, step in enumerate(steps)]
    arguments = ["n", *(f"s{k}" for k in range(signals)), *(name for names in settings for name in names)]
    lines = [f"def recurrence({', '.join(arguments)}):"]
    lines += [f"    ahead{output} = s{output}[len(s{output}) - n:]" for _, output in delays]
    lines += ["    for i in range(n):"]
    for k, (step, names) in enumerate(zip(steps, settings, strict=True)):
        lines += [f"        s{step.output}[i] = rule{k}({', '.join([*(f's{j}[i]' for j in step.inputs), *names])})"]
    lines += [f"        ahead{output}[i] = s{source}[i]" for source, output in delays]
    scope: dict[str, Any] = {f"rule{k}": _compiled(step.rule) for k, step in enumerate(steps)}
    exec("\n".join(lines), scope)
    # No fast-math: a compiled loop must round exactly as its blocks do one by one.
    return numba.njit(nogil=True, error_model="numpy")(scope["recurrence"])


@functools.lru_cache(maxsize=256)
def _compiled(rule: Callable[..., Any]) -> Any:
    return numba.njit(error_model="numpy")(getattr(rule, "py_func", rule))
