"""The regressor: a window that slides along the signal, which is laid out newest first."""

from __future__ import annotations

from typing import Any

from ..jit import bare_kernel
from .vectors import at, get, pointer, put, vector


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
