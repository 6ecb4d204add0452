"""What keeps a filter sound: skipping bad samples, noticing divergence, and bounding the weights.

Divergence is an error far beyond anything that the inputs can account for, at a sample whose update would magnify it.
An update with η·g·‖u‖² ≤ 2 magnifies nothing, so a stable filter is never accused, however hard the noise throws it.
"""

from __future__ import annotations

import math
from typing import Any

from ..compiling.routines import long_routine, rare_routine, routine
from .vectors import add, copy, dot, energy, get, larger, smaller, squared

_MARGIN = 1e10  # The |e|² that is suspect, over the largest power that the inputs account for.


@routine
def ordinary(state: Any, d: Any, e: Any) -> bool:
    """Whether a sample needs no `examine`. A NaN fails both tests."""
    return (squared(e) <= state.alarm) & (squared(d) <= state.peak)


@rare_routine
def examine(settings: Any, state: Any, x: Any, d: Any) -> bool:
    """Take note of a new peak, or skip a bad d. Returns whether the sample is usable."""
    if not squared(d) <= settings.ceiling:
        state.skipped += 1
        return False
    explained = state.start * energy(x, settings.size)
    state.peak = larger(larger(state.peak, squared(d)), explained if explained < math.inf else 0.0)
    state.alarm = smaller(_MARGIN * state.peak, settings.ceiling)
    return True


@rare_routine
def rescue(settings: Any, state: Any, w: Any, q: Any, x: Any, sample: int) -> Any:
    """y, where wᴴx was not finite. The larger of w and x is to blame: the filter has diverged, or it skips x."""
    size = settings.size
    length, power = energy(w, size), energy(x, size)
    if math.isnan(squared(dot(w, q, size))) or length > power:
        state.diverged_at, state.power = sample, power if power < math.inf else 0.0
        copy(w, q, size)
    else:
        state.skipped += 1
    y = get(q, 0) - get(q, 0)
    for i in range(size):  # A bad value counts as zero, so that it does not spread down the graph.
        if squared(get(x, i)) <= settings.ceiling:
            y += get(w, i).conjugate() * get(x, i)
    return y


@routine
def diverges(state: Any, error: float, reach: float, sample: int) -> bool:
    """Whether an update that takes `reach` times this |e| out of it shows divergence; if so, mark the filter."""
    if error > state.alarm and reach > 2:
        state.diverged_at = sample
    return state.diverged_at >= 0


@long_routine
def confine(settings: Any, w: Any, q: Any, scratch: Any) -> None:
    """Shrink w toward q until ‖w‖ ≤ max_norm. That is the nearest point that meets both bound and constraint."""
    size = settings.size
    copy(scratch, w, size)
    add(scratch, -1.0, q, size)
    excess = energy(scratch, size)
    if excess > settings.room:
        copy(w, q, size)
        add(w, math.sqrt(settings.room / excess), scratch, size)
