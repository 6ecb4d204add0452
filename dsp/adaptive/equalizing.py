"""An equaliser around any filter: where each symbol's d comes from, and decision feedback."""

from __future__ import annotations

import math
from typing import Any

from ..compiling.routines import routine
from .sample import predict, unpack
from .stages import finish
from .vectors import at, copy, like, put, squared, times, vector
from .window import push, regressor

HOLD, TRAIN, DECIDE, BLIND = range(4)


@routine
def equalize(learn: Any, memory: Any, i: int, carried: None, x: Any, y: Any, e: Any) -> None:
    """Symbol i, as a `recurrence.Stage`.

    The blind d is y scaled to the constellation's modulus. Its error is that of the constant modulus algorithm on |y|
    and not |y|², so that it is in the units of y, as a weighting expects, and an impulse is not cubed.
    """
    ((shared, own), line, trace), sps, modes, known, points, modulus, decisions, room = memory
    f = unpack(shared)
    for k in range(i * sps, (i + 1) * sps):
        push(f, line, k, x)
    window, mode, forward = regressor(f, line, (i + 1) * sps - 1), modes[i], f.size - len(decisions)
    if len(decisions):
        samples, window = window, vector(room, f.w)
        copy(window, samples, forward)
        for k in range(len(decisions)):
            put(at(window, forward), k, decisions[k])
    output, usable = predict(f, window, f.state.count)
    symbol = wanted = known[i] if mode == TRAIN else nearest_point(output, points)
    if mode == BLIND:
        size = math.sqrt(squared(output))
        wanted = times(output, modulus / size) if size > 0 else output
    for k in range(len(decisions) - 1, -1, -1):
        decisions[k] = decisions[k - 1] if k else symbol
    y[i], e[i] = output, wanted - output
    finish(learn, f, own, window, usable and mode != HOLD, like(f.w, wanted), wanted - output, trace)


@routine
def nearest_point(value: Any, points: Any) -> Any:
    """The first of the nearest points; 0 for a value that is not finite."""
    best, least = points[0] - points[0], math.inf
    for k in range(len(points)):
        distance = squared(value - points[k])
        closer = distance < least
        best, least = points[k] if closer else best, distance if closer else least
    return best
