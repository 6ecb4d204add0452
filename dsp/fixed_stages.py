"""FIR and IIR filters one sample at a time, for compiled loops."""

from __future__ import annotations

from typing import Any

import numpy as np

from .adaptive.instructions import LANES
from .adaptive.vectors import Array, at, dot, get, joined, planes, put, split, vector
from .compiling.routines import routine
from .smoothing import cascade


def fir_memory(taps: Array, past: Array, n: int) -> tuple[Any, ...]:
    """For n samples after those in `past`, which is oldest first. Each channel has a line that runs newest first."""
    past = past.reshape(len(past), past.shape[1] if past.ndim > 1 else 1)
    older, lines = planes(past.dtype, 1, len(taps)), planes(past.dtype, past.shape[1], n + len(past) + LANES)
    split(taps[1:].conj(), older)
    split(past[::-1].T, lines[..., n:])
    return taps[:1].astype(past.dtype), older, len(taps) - 1, lines, n - 1


def fir_past(memory: tuple[Any, ...], like: Array) -> Array:
    """What `past` has become."""
    return np.ascontiguousarray(joined(memory[3], len(like)).T[::-1], like.dtype).reshape(like.shape)


@routine
def fir_value(memory: Any, i: int, channel: int, value: Any) -> Any:
    """The output for this value. The older samples' share need not wait for it."""
    first, older, count, lines, last = memory
    line = at(vector(lines, first), channel * lines.shape[2] + last - i)
    rest = dot(vector(older, first), at(line, 1), count) if count else first[0] - first[0]
    put(line, 0, value)
    return first[0] * get(line, 0) + rest


@routine
def fir_stage(memory: Any, i: int, carried: None, x: Any, out: Any) -> None:
    _, _, _, lines, _ = memory
    width = lines.shape[1]
    for channel in range(width):
        out[i * width + channel] = fir_value(memory, i, channel, x[i * width + channel])


@routine
def iir_stage(memory: Any, i: int, carried: None, x: Any, out: Any) -> None:
    """`columns` is `sample` as `cascade` wants it."""
    sample, columns, b, a, state, skipped = memory
    width = len(sample)
    for channel in range(width):
        sample[channel] = x[i * width + channel]
    skipped[0] += cascade(columns, b, a, state)
    for channel in range(width):
        out[i * width + channel] = sample[channel]
