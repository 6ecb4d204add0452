"""Compiles per-sample rules, joined by delays, into one kernel."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
from numba.core.errors import NumbaError, UnsupportedBytecodeError

COMPILE_ERRORS = (NumbaError, UnsupportedBytecodeError, NotImplementedError)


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


def explain(error: Exception) -> str:
    """Why a rule did not compile, in one line out of Numba's many."""
    text = re.sub(r"\x1b\[\d+m", "", str(error))
    place = re.search(r'File "([^"<]+)", line (\d+)', text)
    if not place and (stored := re.search(r">>> setitem\(array\((\w+), 1d, C\), int64, (.+)\)", text)):
        advice = "return one such number, or declare another type in setup"
        return f"its rule returns {stored[2]}, but the output is {stored[1]}; {advice}"
    reason = next((line for line in text.splitlines() if line.strip() and not line.startswith("Failed in")), "")
    return (
        f"Numba cannot compile its rule{f' at line {place[2]}' if place else ''} ({reason.strip().rstrip(':')}); "
        "a rule may use arithmetic, math, NumPy and numba.njit functions, so write anything else as a Block's work()"
    )


@functools.lru_cache(maxsize=256)
def _compiled(rule: Callable[..., Any]) -> Any:
    return numba.njit(error_model="numpy")(getattr(rule, "py_func", rule))
