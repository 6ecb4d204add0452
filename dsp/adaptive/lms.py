"""CLMS and CMCC: w ← P[w + η g e* x] + q, which is computed as w ← w + η g e* u."""

from __future__ import annotations

import math
from typing import Any

from ..compiling.routines import routine
from ..jit import bare_kernel, inline
from .automatic import observe, regulariser, review_step
from .denormals import flush_denormals, restore_denormals
from .engine import ProjectingEngine
from .guards import confine, diverges, rescue
from .instructions import LANES
from .projection import project, project_dense, reproject, reprojects
from .records import ANCHOR, LAST
from .sample import Filter, admits, filter_frame, record, unpack
from .vectors import add, at, copy, dot, energy, pointer, registers, squared, times, vector
from .weighting import checked, weigh


@routine
def learn(f: Filter, basis: Any, x: Any, d: Any, e: Any, sample: int, usable: bool) -> None:
    if not usable:
        return
    settings, state, size, u, power = f.settings, f.state, f.size, x, squared(e)
    if settings.constrained:
        u = f.scratch
        project(u, x, basis, size, f.stride)
    if settings.plain:
        gain = settings.step * weigh(f, power, settings.sharpness, 1.0, sample)
    else:
        gain = _automatic_gain(f, x, energy(u, size), power, sample)
    if power > state.alarm and diverges(state, power, gain * energy(u, size), sample):
        state.power = energy(x, size)  # For the step that is suggested.
        return
    if gain > 0:
        add(f.w, times(e.conjugate(), gain), u, size)
    tidy_up(f, basis, sample, gain > 0)


@routine
def tidy_up(f: Filter, basis: Any, sample: int, learned: bool) -> None:
    """What follows an update by a step: the re-projection, the bound, and the review of an automatic step."""
    settings = f.settings
    if reprojects(settings, sample):
        reproject(f.w, f.q, f.scratch, basis, f.size, f.stride)
    if settings.bounded:
        confine(settings, f.w, f.q, f.scratch)
    if settings.auto_step and learned:
        review_step(settings, f.state, f.w, at(f.rows, ANCHOR * f.stride), at(f.rows, LAST * f.stride))


@routine
def _automatic_gain(f: Filter, x: Any, excitation: float, power: float, sample: int) -> float:
    """η·g, where either depends on the level of the signals."""
    settings, state = f.settings, f.state
    sharpness, trust = observe(f, x, excitation, power)
    if trust == 0:
        return 0.0
    g = weigh(f, power, sharpness, trust, sample)
    step = state.pace if settings.auto_step else settings.step
    if settings.normalized:
        return step * g / (excitation + regulariser(settings, state))
    if settings.auto_step:  # Never more than removes the whole error, so this step cannot diverge.
        return step * g / (state.power + step * g * excitation)
    return step * g


@bare_kernel
def least_mean_squares(memory: Any, line: Any, d: Any, y: Any, e: Any, trace: Any) -> None:
    filter_frame(learn, memory, line, d, y, e, trace)


@inline
def short_frame(weighting: Any, values: Any, memory: Any, line: Any, d: Any, y: Any, e: Any, trace: Any) -> None:
    """The same for numeric settings and up to LANES weights, with w and u in registers.

    Each sample waits for the last one's update, and in so short a filter a trip through memory is much of the wait.
    So is a call, and this kernel alone is compiled anew around each `weighting`.
    """
    shared, (dense, _, _, _) = memory
    mode, f = flush_denormals(), unpack(shared)
    settings, state = f.settings, f.state
    size = (f.size - 1) % LANES + 1  # Unchanged, but the compiler now knows its range.
    channels, first, basis, w, u = settings.channels, state.count, vector(dense, d), registers(f.w), registers(f.w)
    x = at(vector(line, d), len(d) * channels)
    copy(w, f.w, LANES)
    for n in range(len(d)):
        x, d_n, sample = at(x, -channels), pointer(d)[n], first + n
        project_dense(u, x, basis, dense.shape[1], size, LANES)
        y_n = dot(w, x, size)
        usable = squared(y_n) < math.inf
        if not usable:
            copy(f.w, w, LANES)
            y_n = rescue(settings, state, f.w, f.q, x, sample)
            copy(w, f.w, LANES)
        e_n = d_n - y_n
        pointer(y)[n], pointer(e)[n] = y_n, e_n
        if usable and admits(f, x, d_n, e_n):
            power = squared(e_n)
            move, g = times(e_n.conjugate(), settings.step), weighting(power, settings.sharpness, 1, values)
            if settings.robust:
                g = checked(f, g, power, settings.sharpness, 1.0, sample)
            if power > state.alarm and diverges(state, power, settings.step * g * energy(u, LANES), sample):
                state.power = energy(x, size)
            elif g > 0:
                add(w, times(move, g), u, LANES)
            if reprojects(settings, sample):
                project_dense(u, w, basis, dense.shape[1], LANES, LANES)
                copy(w, u, LANES)
                add(w, 1.0, f.q, LANES)
        if sample == settings.due:
            copy(f.w, w, LANES)
            record(f, pointer(trace), sample)
    copy(f.w, w, LANES)
    state.count += len(d)
    restore_denormals(mode)


@routine
def _in_full(power: float, sharpness: float, newest: int, values: Any) -> float:
    return 1.0


@bare_kernel
def short_least_mean_squares(memory: Any, line: Any, d: Any, y: Any, e: Any, trace: Any) -> None:
    short_frame(_in_full, None, memory, line, d, y, e, trace)


class LeastMeanSquares(ProjectingEngine):
    """The gradient rule."""

    learn = staticmethod(learn)

    @property
    def _kernel(self) -> Any:
        settings = self.settings[0]
        short = self.size <= LANES and settings["plain"] and not settings["bounded"]
        if short and self.rule:
            return self.rule.inside(short_frame)
        return short_least_mean_squares if short else least_mean_squares

    def _present_step(self, pace: float, power: float) -> float:
        return pace if self.settings["normalized"][0] else pace / power
