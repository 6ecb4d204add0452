"""The regressor: a window that slides along the signal, which is laid out newest first."""

from __future__ import annotations

from typing import Any

from ..compiling.routines import routine
from ..jit import bare_kernel
from .instructions import LANES
from .vectors import Array, at, get, joined, planes, pointer, put, split, vector


@bare_kernel
def lay_out(frame: Any, history: Any, room: Any) -> None:
    """Write the frame, of shape (n, channels), and then the samples before it into `room`; renew `history`.

    The regressor of sample i then starts at (n − 1 − i)·channels.
    """
    (n, channels), x, old, line = frame.shape, pointer(frame), pointer(history), vector(room, history)
    if channels == 1:  # As a loop of its own, this one is vectorised.
        for i in range(n):
            put(line, n - 1 - i, x[i])
    else:
        for i in range(n):
            row = at(line, (n - 1 - i) * channels)
            for channel in range(channels):
                put(row, channel, x[i * channels + channel])
    for i in range(len(history)):
        put(line, n * channels + i, old[i])
        old[i] = get(line, i)


def open_line(history: Array, n: int, channels: int) -> tuple[Array, int]:
    """Room for n samples that `push` adds one at a time, laid out as above, and the place of the first."""
    line = planes(history.dtype, 1, n * channels + len(history) + LANES)
    split(history, line[..., n * channels :])
    return line, (n - 1) * channels


def close_line(line: tuple[Array, int], history: Array) -> None:
    history[:] = joined(line[0][:, 0], len(history))


@routine
def regressor(f: Any, line: Any, i: int) -> Any:
    """x for sample i of an open line."""
    room, first = line
    return at(vector(room, f.w), first - i * f.settings.channels)


@routine
def push(f: Any, line: Any, i: int, x: Any) -> None:
    """Add sample i of the flat array x."""
    channels, newest = f.settings.channels, regressor(f, line, i)
    for channel in range(channels):
        put(newest, channel, x[i * channels + channel])
