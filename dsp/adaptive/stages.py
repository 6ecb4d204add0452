"""Adaptive filters inside compiled loops, as `recurrence.Stage`s: y comes out before d or e goes in."""

from __future__ import annotations

import math
from typing import Any

from ..compiling.routines import routine
from ..fixed_stages import fir_value
from .sample import admits, predict, record, unpack
from .vectors import dot, energy, like, pointer, put, squared
from .window import push, regressor


@routine
def take_x(memory: Any, i: int, carried: None, x: Any) -> None:
    (shared, _), line, _ = memory
    push(unpack(shared), line, i, x)


@routine
def give_y(memory: Any, i: int, carried: None, y: Any) -> Any:
    (shared, _), line, _ = memory
    f = unpack(shared)
    output, usable = predict(f, regressor(f, line, i), f.state.count)
    y[i] = output
    return output, usable


@routine
def take_d(learn: Any, memory: Any, i: int, carried: Any, d: Any, e: Any) -> None:
    ((shared, own), line, trace), (y, usable) = memory, carried
    f = unpack(shared)
    wanted = like(f.w, d[i])
    e[i] = wanted - y
    finish(learn, f, own, regressor(f, line, i), usable, wanted, wanted - y, trace)


@routine
def finish(learn: Any, f: Any, own: Any, x: Any, usable: bool, d: Any, e: Any, trace: Any) -> None:
    """All that follows a sample's y."""
    sample = f.state.count
    learn(f, own, x, d, e, sample, usable and admits(f, x, d, e))
    record(f, pointer(trace), sample)
    f.state.count = sample + 1


# Filtered-x. The filter's own line holds x through the secondary path; `raw` holds x itself.


@routine
def take_reference(memory: Any, i: int, carried: None, x: Any) -> None:
    ((shared, _), line, _), raw, path, _, _, _ = memory
    f = unpack(shared)
    channels, filtered = f.settings.channels, regressor(f, line, i)
    push(f, raw, i, x)
    for channel in range(channels):
        put(filtered, channel, fir_value(path, i, channel, x[i * channels + channel]))


@routine
def give_drive(memory: Any, i: int, carried: None, y: Any) -> Any:
    ((shared, _), _, _), raw, _, _, _, probe = memory
    f = unpack(shared)
    if len(probe):
        output, usable = probe[i], False
    else:
        output, usable = predict(f, regressor(f, raw, i), f.state.count)
    y[i] = output
    return output, usable


@routine
def take_error(learn: Any, memory: Any, i: int, carried: Any, e: Any) -> None:
    """The filter is told of a d that would have given this e. While a probe plays, e takes the probe's place."""
    (((shared, own), line, trace), _, _, echo, compensated, probe), (y, usable) = memory, carried
    f = unpack(shared)
    x, error = regressor(f, line, i), like(f.w, e[i])
    modelled = dot(f.w, x, f.size)
    wanted = modelled + error
    if compensated:  # The noise itself, and the error that the present weights would have left of it.
        wanted = error + fir_value(echo, i, 0, y)
        error = wanted - modelled
    if len(probe):
        probe[i] = e[i]
    elif f.settings.ceiling < squared(modelled) < math.inf and energy(f.w, f.size) > energy(x, f.size):
        f.state.diverged_at = f.state.count  # Here d grows with the weights, so the usual alarm never sounds.
    finish(learn, f, own, x, usable, wanted, error, trace)
