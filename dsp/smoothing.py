"""The recursions of the moving average and the IIR filter."""

from __future__ import annotations

import numpy as np

from .checks import Array, frozen
from .jit import kernel
from .lanes import floats


class Averager:
    """The mean of the newest `length` samples, for frames like `empty`; with `partial`, of fewer at the start.

    Time is cut into stretches of `length`, so a window is the end of one stretch plus the start of the next. Both
    sums only ever add: nothing drifts, and a NaN or a spike is gone as soon as it leaves the window.
    """

    def __init__(self, length: int, partial: bool, empty: Array) -> None:
        width = floats(empty).shape[1]
        self._ends, self._starts = np.zeros((width, length + 1)), np.zeros(width)
        self._partial, self._position = bool(partial), 0

    def __call__(self, x: Array) -> Array:
        out = np.empty(x.shape, x.dtype)
        _average(frozen(floats(x)), self._ends, self._starts, self._position, self._partial, floats(out))
        self._position += len(x)
        return out


@kernel
def _average(x: Array, ends: Array, starts: Array, position: int, partial: bool, out: Array) -> None:
    """ends[c, j] holds the last stretch's sum from j on, until the present stretch's sample j takes its place."""
    length = ends.shape[1] - 1
    for c in range(x.shape[1]):
        j, total = position % length, starts[c]
        for i in range(len(x)):
            total += x[i, c]
            ends[c, j] = x[i, c]
            j += 1
            out[i, c] = (total + ends[c, j]) / (min(position + i + 1, length) if partial else length)
            if j == length:
                for k in range(length - 1, 0, -1):
                    ends[c, k] += ends[c, k + 1]
                j, total = 0, 0.0
        starts[c] = total


@kernel
def cascade(x: Array, b: Array, a: Array, state: Array) -> int:
    """Filter the columns of `x` in place through sections b[s]/a[s] in transposed direct form II, with a[s, 0] = 1.

    `state` is (columns, sections, order + 1). A value that is not finite stays in `x`, and enters the state as zero.
    Returns how many rows held one.
    """
    skipped = 0
    for i in range(len(x)):
        clean = True
        for c in range(x.shape[1]):
            usable = np.isfinite(x[i, c])
            value = x[i, c] if usable else 0.0
            for s in range(len(b)):
                y = b[s, 0] * value + state[c, s, 0]
                for k in range(1, b.shape[1]):
                    state[c, s, k - 1] = state[c, s, k] + b[s, k] * value - a[s, k] * y
                value = y
            if usable:
                x[i, c] = value
            clean &= usable
        skipped += not clean
    return skipped
