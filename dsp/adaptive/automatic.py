"""The running estimates behind sigma="auto", step="auto" and delta="auto".

Each depends on the data only through ratios, so scaling x and d leaves the weights as they are.
"""

from __future__ import annotations

import math
from typing import Any

from ..compiling.routines import long_routine, routine
from .vectors import add, copy, energy, larger, smaller

FIRST_PACE = 0.25
_DELTA_SHARE = 0.05  # The automatic δ of the normalised and affine filters, over the mean of ‖u‖².

_SILENCE = 1e-290  # A smaller power has no usable reciprocal.

_FIRST_SAMPLES = 5
_RATE = 0.04  # A level moves by at most this share a sample...
_PATIENCE = 16.0  # ...until this many samples in a row have been far off it on one side.
_FAR_ABOVE, _FAR_BELOW = 9.0, 0.1
WIDTH = 3.5  # σ over the root of the error's level: 2.1 standard deviations of real Gaussian noise.
_STRIKE = 60.0  # A sample's power over its level: 4.7 standard deviations.
_LEVERAGE = 12.0  # The ‖u‖² that counts in full, over the level of a whole regressor.

_SLOWEST, _FASTEST = 0.02, 1.0  # The steady error is about half of this above the noise.
_FEWEST_STRETCHES = 6


@long_routine
def _follow(level: Any, value: float, rate: float, rise_after: float, fall_after: float) -> None:
    """Move a level toward the point where (value − level)/(value + level) averages zero.

    Like a median, that point holds until half of the values are outliers. A long run of them is no outlier but a
    change: past `rise_after` or `fall_after` of them, the level doubles or halves with each sample.
    """
    if value < _SILENCE:
        return
    level.seen += 1
    if level.seen <= _FIRST_SAMPLES:  # Start from the second lowest, which three outliers cannot move.
        if level.seen == 1:
            level.value = level.lowest = value
        else:
            second = larger(value, level.lowest)
            level.value = second if level.seen == 2 else smaller(level.value, second)
            level.lowest = smaller(level.lowest, value)
        return
    if value > _FAR_ABOVE * level.value:
        level.run = larger(level.run, 0) + 1
    elif value < _FAR_BELOW * level.value:
        level.run = smaller(level.run, 0) - 1
    else:
        level.run = 0
    if level.run > rise_after or level.run < -fall_after:
        level.value *= 2 if level.run > 0 else 0.5
        level.seen = _FIRST_SAMPLES + 1  # So it moves as freely as at the start, for the rest of the way.
    else:
        if level.seen * rate < 3:
            rate = 3 / level.seen
        level.value *= 1 + rate * (value - level.value) / (value + level.value)


@routine
def observe(f: Any, x: Any, excitation: float, error: float) -> Any:
    """Learn from a sample with this ‖u‖² and |e|². Returns 1/σ² and the trust in x, from 0 to 1.

    A struck sensor can give a small error and a huge regressor, which the kernel would let in. The trust cuts such a
    regressor down to the influence of an ordinary one. It is 0 where there is nothing to learn from.
    """
    settings = f.settings
    floor = settings.rounding * energy(x, f.size) if settings.constrained else 0.0
    return _observe(settings, f.state, f.errors, f.inputs, energy(x, settings.channels), excitation, floor, error)


@long_routine
def _observe(
    settings: Any, state: Any, errors: Any, inputs: Any, newest: float, excitation: float, floor: float, error: float
) -> Any:
    sharpness, trust, taps = settings.sharpness, 1.0, settings.taps
    if not (excitation > _SILENCE and excitation > floor and excitation < math.inf):
        return sharpness, 0.0
    if settings.robust and (settings.auto_sigma or settings.auto_step):
        _follow(inputs, newest, _RATE * 8 / (8 + taps), _PATIENCE, _PATIENCE + taps)
        ordinary = _LEVERAGE * taps * inputs.value
        if ordinary > 0 and excitation > ordinary:
            trust = ordinary / excitation
        if inputs.run > _PATIENCE:  # It is no strike: the input has grown.
            state.struck = 0
        elif newest > _STRIKE * inputs.value and newest > 0.1 * excitation:
            state.struck = taps
        elif state.struck:
            state.struck -= 1
    if settings.auto_sigma:
        # A strike spoils every error until it has left the regressor, and that must not pass for a change of system.
        rate, patience = (_RATE / (8 + taps), _PATIENCE + 8 * taps) if state.struck else (_RATE, _PATIENCE)
        _follow(errors, error, rate, patience, _PATIENCE)
        if errors.seen < _FIRST_SAMPLES:
            return sharpness, 0.0
        sharpness = 1 / (WIDTH * WIDTH * errors.value)
    state.averaged += state.averaged < 256 + 16 * taps
    state.power += (trust * excitation - state.power) / state.averaged
    return sharpness, trust


@routine
def regulariser(settings: Any, state: Any) -> float:
    """δ of the normalised and affine filters."""
    return _DELTA_SHARE * state.power if settings.auto_delta else settings.delta


@long_routine
def review_step(settings: Any, state: Any, w: Any, anchor: Any, last: Any) -> None:
    """Count an update, and after each stretch of them ask whether the weights are going anywhere.

    Weights that only jitter get about as far from the anchor as a random walk would: the root of the summed squares of
    their moves. Much further means that they lag, and the step rises. Much less, after three time constants, means
    that they have settled, and it falls.
    """
    state.updates += 1
    stretch = larger(larger(8, 4 * settings.order), settings.free // 2)
    if state.updates % stretch:
        return
    size = settings.size
    add(last, -1.0, w, size)
    state.walked += energy(last, size)
    copy(last, anchor, size)
    add(last, -1.0, w, size)
    distance = energy(last, size)
    copy(last, w, size)
    if distance > (2 + 6 / math.sqrt(settings.free)) * state.walked:
        straightness = distance / state.walked * stretch / state.updates
        state.pace = smaller(state.pace * (1.5 + 4 * straightness), _FASTEST)
    elif state.updates < larger(3 * settings.free / state.pace, _FEWEST_STRETCHES * stretch):
        return
    elif distance <= 0.7 * state.walked:
        state.pace = larger(0.5 * state.pace, _SLOWEST)
    state.updates, state.walked = 0, 0.0
    copy(anchor, w, size)


@routine
def forgetting_now(settings: Any, state: Any, excitation: float, admitted: float, sharpness: float) -> float:
    """λ for this sample, given its trusted ‖u‖², g‖u‖² and 1/σ².

    Until a recursive filter has seen more samples than it has weights, it cannot tell an outlier, and fits it. With an
    automatic σ it therefore starts with a short memory, which it keeps for as long as σ goes on falling. It starts so
    again if the input swamps all that it has seen.
    """
    if not settings.auto_sigma:
        return settings.forgetting
    memory = 8 + 1.5 * settings.free
    if state.gathered < excitation:
        state.warming, state.bluntest = int(5 * memory), math.inf
    forgetting = settings.forgetting
    if state.warming > 0 and excitation > 0:
        state.warming -= 1
        state.bluntest = smaller(state.bluntest, sharpness)
        if sharpness > 8 * state.bluntest:
            state.warming, state.bluntest = larger(state.warming, int(3 * memory)), sharpness
        forgetting = smaller(forgetting, 1 - 1 / memory)
    state.gathered = forgetting * state.gathered + admitted
    return forgetting
