"""What keeps a filter sound: skipping bad samples, noticing divergence, and bounding the weights.

Divergence is an error far beyond anything that the inputs can account for, at a sample whose update would magnify it.
An update with η·g·‖u‖² ≤ 2 magnifies nothing, so a stable filter is never accused, however hard the noise throws it.
"""

from __future__ import annotations

import math
from typing import Any

from ..jit import inline
from .vectors import (
    add,
    copy,
    dot,
    energy,
    get,
    routine,
    squared,
)

_MARGIN = 1e10  # The |e|² that is suspect, over the largest power that the inputs account for.


@inline
def ordinary(now: Any, d: Any, y: Any) -> bool:
    """Whether a sample needs no `examine`. A NaN or an infinity anywhere in x reaches y, so this screens everything."""
    return (squared(d - y) <= now.alarm) & (squared(d) <= now.peak)


@inline
def output(how: Any, now: Any, w: Any, q: Any, x: Any, size: int, d: Any, sample: int) -> Any:
    """y = wᴴx, and whether the filter may learn from this sample."""
    y = dot(w, x, size)
    if ordinary(now, d, y):
        return y, True
    return examine(how, now, w, q, x, d, y, sample)


@routine
def examine(how: Any, now: Any, w: Any, q: Any, x: Any, d: Any, y: Any, sample: int) -> Any:
    """What `output` returns for a new peak, a bad sample, or weights that have overflowed."""
    size = how.size
    if squared(y) < math.inf and squared(d) <= how.ceiling:
        explained = now.start * energy(x, size)
        now.peak = max(now.peak, squared(d), explained if explained < math.inf else 0.0)
        now.alarm = min(_MARGIN * now.peak, how.ceiling)
        return y, True
    # Where y has overflowed, the larger of w and x is to blame.
    length, power = energy(w, size), energy(x, size)
    if math.isnan(squared(dot(w, q, size))) or (squared(d) <= how.ceiling and length > power):
        now.diverged_at, now.power = sample, power if power < math.inf else 0.0
        copy(w, q, size)
    else:
        now.skipped += 1
    y = get(q, 0) - get(q, 0)
    for i in range(size):  # A bad value counts as zero, so that it does not spread down the graph.
        if squared(get(x, i)) <= how.ceiling:
            y += get(w, i).conjugate() * get(x, i)
    return y, False


@inline
def diverges(now: Any, error: float, reach: float, sample: int) -> bool:
    """Whether an update that takes `reach` times this |e| out of it shows divergence; if so, mark the filter."""
    if error > now.alarm and reach > 2:
        now.diverged_at = sample
    return now.diverged_at >= 0


@routine
def confine(how: Any, w: Any, q: Any, scratch: Any) -> None:
    """Shrink w toward q until ‖w‖ ≤ max_norm. That is the nearest point that meets both bound and constraint."""
    size = how.size
    copy(scratch, w, size)
    add(scratch, -1.0, q, size)
    excess = energy(scratch, size)
    if excess > how.room:
        copy(w, q, size)
        add(w, math.sqrt(how.room / excess), scratch, size)
