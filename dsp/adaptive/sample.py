"""The way of one sample through any filter: `predict`, `admits`, its family's `learn`, and `record`.

`filter_frame` does that for a whole frame. A compiled loop calls the same steps, with other blocks after the first.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from ..compiling.routines import routine
from ..jit import inline
from .denormals import flush_denormals, restore_denormals
from .guards import examine, ordinary, rescue
from .records import ERROR, INPUT, QUIESCENT, SCRATCH, WEIGHTS
from .vectors import at, dot, get, pointer, squared, vector


class Filter(NamedTuple):
    """A filter as the kernels see it; they call it `f`."""

    settings: Any  # A record of `SETTINGS`.
    state: Any  # A record of `STATE`.
    errors: Any  # A record of `LEVEL` for |e|², and one for the input.
    inputs: Any
    size: int  # M
    stride: int  # From one vector of M values to the next.
    rows: Any  # The table of vectors, of which the next three are rows.
    w: Any
    q: Any
    scratch: Any


@inline  # Numba cannot return a record from a function of its own.
def unpack(shared: Any) -> Filter:
    """From the first part of `Engine.memory`."""
    settings, state, levels, table, history = shared
    rows, stride = vector(table, history), settings[0].stride
    w, q, scratch = at(rows, WEIGHTS * stride), at(rows, QUIESCENT * stride), at(rows, SCRATCH * stride)
    return Filter(settings[0], state[0], levels[ERROR], levels[INPUT], settings[0].size, stride, rows, w, q, scratch)


@routine
def predict(f: Filter, x: Any, sample: int) -> Any:
    """y = wᴴx, and whether the filter may learn from this x. A NaN or an infinity anywhere in x reaches y."""
    y = dot(f.w, x, f.size)
    if squared(y) < math.inf:
        return y, True
    return rescue(f.settings, f.state, f.w, f.q, x, sample), False


@routine
def admits(f: Filter, x: Any, d: Any, e: Any) -> bool:
    """Whether the filter is to learn from this d."""
    usable = ordinary(f.state, d, e) or examine(f.settings, f.state, x, d)
    return usable & (not f.settings.frozen) & (f.state.diverged_at < 0)


@routine
def record(f: Filter, trace: Any, sample: int) -> None:
    """Write the weights into the next row of `trace`, if that is due."""
    settings = f.settings
    if sample == settings.due:
        for i in range(f.size):
            trace[settings.row * f.size + i] = get(f.w, i)
        settings.due, settings.row = sample + settings.every, settings.row + 1


@inline
def filter_frame(learn: Any, memory: Any, line: Any, d: Any, y: Any, e: Any, trace: Any) -> None:
    """Fill y, e and `trace`. `line` holds x as `window.lay_out` leaves it."""
    shared, own = memory
    mode, f = flush_denormals(), unpack(shared)
    channels, first = f.settings.channels, f.state.count
    x = at(vector(line, d), len(d) * channels)
    for n in range(len(d)):
        x, d_n = at(x, -channels), pointer(d)[n]
        y_n, usable = predict(f, x, first + n)
        pointer(y)[n], pointer(e)[n] = y_n, d_n - y_n
        learn(f, own, x, d_n, d_n - y_n, first + n, usable and admits(f, x, d_n, d_n - y_n))
        record(f, pointer(trace), first + n)
    f.state.count += len(d)
    restore_denormals(mode)
