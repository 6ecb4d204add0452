"""The way of one sample through any filter: `predict`, then `adapt`, which hands it to the family's `learn`.

`filter_frame` does that for a whole frame. A compiled loop calls the same two steps, with other blocks between them.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from ..compiling.routines import routine
from ..jit import inline
from .denormals import flush_denormals, restore_denormals
from .guards import examine, ordinary, rescue
from .records import QUIESCENT, SCRATCH, WEIGHTS
from .vectors import at, dot, get, pointer, squared, vector


class Filter(NamedTuple):
    """A filter as the kernels see it; they call it `f`."""

    settings: Any  # A record of `SETTINGS`.
    state: Any  # A record of `STATE`.
    levels: Any  # Two records of `LEVEL`.
    size: int  # M
    stride: int  # From one vector of M values to the next.
    rows: Any  # The table of vectors, of which the next three are rows.
    w: Any
    q: Any
    scratch: Any
    basis: Any  # The constraint, in the form that its family uses.
    own: Any  # The arrays of its family.


@inline  # Numba cannot return a record from a function of its own.
def unpack(memory: Any) -> Filter:
    """From `Engine.memory`."""
    settings, state, levels, table, history, basis, own = memory
    rows, stride = vector(table, history), settings[0].stride
    w, q, scratch = at(rows, WEIGHTS * stride), at(rows, QUIESCENT * stride), at(rows, SCRATCH * stride)
    return Filter(settings[0], state[0], levels, settings[0].size, stride, rows, w, q, scratch, basis, own)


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
def adapt(learn: Any, f: Filter, x: Any, usable: bool, d: Any, e: Any, sample: int) -> None:
    """Learn from a sample, or let it go by."""
    learn(f, x, d, e, sample, usable and admits(f, x, d, e))


@routine
def record(f: Filter, w: Any, trace: Any, sample: int) -> None:
    """Write the weights into the next row of `trace`, if that is due."""
    settings = f.settings
    if sample == settings.due:
        for i in range(f.size):
            pointer(trace)[settings.row * f.size + i] = get(w, i)
        settings.due, settings.row = sample + settings.every, settings.row + 1


@routine
def filter_frame(learn: Any, memory: Any, line: Any, d: Any, y: Any, e: Any, trace: Any) -> None:
    """Fill y, e and `trace`. `line` holds x as `window.lay_out` leaves it."""
    mode, f = flush_denormals(), unpack(memory)
    channels, first = f.settings.channels, f.state.count
    x = at(vector(line, d), len(d) * channels)
    for n in range(len(d)):
        x, d_n = at(x, -channels), pointer(d)[n]
        y_n, usable = predict(f, x, first + n)
        pointer(y)[n], pointer(e)[n] = y_n, d_n - y_n
        adapt(learn, f, x, usable, d_n, d_n - y_n, first + n)
        record(f, f.w, trace, first + n)
    f.state.count += len(d)
    restore_denormals(mode)
