"""CLMS and CMCC: w ← P[w + η g e* x] + q, which is computed as w ← w + η g e* u."""

from __future__ import annotations

from typing import Any

from ..constraints import Constraint
from ..jit import inline, kernel
from .automatic import observe, regulariser, review_step
from .denormals import flush_denormals, restore_denormals
from .engine import Engine
from .guards import confine, diverges, examine, ordinary, output
from .instructions import LANES
from .projection import columns_of, project, project_dense, projection, reproject, reprojects
from .records import ANCHOR, LAST, QUIESCENT, SCRATCH, WEIGHTS
from .vectors import (
    Array,
    add,
    at,
    copy,
    dot,
    energy,
    pointer,
    registers,
    squared,
    times,
    vector,
)
from .weighting import weigh
from .window import first_record, record


class LeastMeanSquares(Engine):
    """The gradient rule."""

    def adopt(self, constraint: Constraint | None) -> None:
        super().adopt(constraint)
        self._basis = projection(constraint, self.inner)

    def configure(self, **settings: Any) -> None:
        super().configure(**settings)
        how = self.settings[0]
        self._short = self.size <= LANES and how["plain"] and not how["bounded"]

    def _adapt(self, line: Array, d: Array, y: Array, e: Array, trace: Array) -> None:
        if self._short:
            short_least_mean_squares(self.settings, self.state, self.vectors, self._basis.dense, line, d, y, e, trace)
        else:
            least_mean_squares(self.settings, self.state, self.levels, self.vectors, *self._basis, line, d, y, e, trace)


@kernel
def least_mean_squares(
    settings: Any, state: Any, levels: Any, table: Any, dense: Any, values: Any, places: Any, starts: Any,
    line: Any, d: Any, y: Any, e: Any, trace: Any,
) -> None:  # fmt: skip
    mode, how, now = flush_denormals(), settings[0], state[0]
    size, stride, channels, count = how.size, how.stride, how.channels, now.count
    rows, basis = vector(table, d), columns_of(dense, values, places, starts, d)
    w, q, scratch = at(rows, WEIGHTS * stride), at(rows, QUIESCENT * stride), at(rows, SCRATCH * stride)
    x, due, row = at(vector(line, d), len(d) * channels), first_record(how, now, trace), 0
    for n in range(len(d)):
        x = u = at(x, -channels)
        d_n = pointer(d)[n]
        y_n, usable = output(how, now, w, q, x, size, d_n, count + n)
        e_n = d_n - y_n
        pointer(y)[n], pointer(e)[n] = y_n, e_n
        if usable and not how.frozen and now.diverged_at < 0:
            if how.constrained:
                u = scratch
                project(u, x, basis, size, stride)
            error = squared(e_n)
            if how.plain:
                gain = how.step * weigh(how, now, error, how.sharpness, 1.0)
            else:
                gain = _automatic_gain(how, now, levels, x, energy(u, size), error)
            if error > now.alarm and diverges(now, error, gain * energy(u, size), count + n):
                now.power = energy(x, size)  # For the step that is suggested.
            else:
                if gain > 0:
                    add(w, times(e_n.conjugate(), gain), u, size)
                tidy_up(how, now, rows, basis, count + n, gain > 0)
        if n == due:
            record(trace, row, w, size)
            due, row = due + how.every, row + 1
    now.count += len(d)
    restore_denormals(mode)


@kernel
def short_least_mean_squares(
    settings: Any, state: Any, table: Any, dense: Any, line: Any, d: Any, y: Any, e: Any, trace: Any
) -> None:
    """The same for numeric settings and up to LANES weights, with w and u in registers.

    Each sample waits for the last one's update, and in so short a filter a trip through memory is much of the wait.
    """
    mode, how, now = flush_denormals(), settings[0], state[0]
    size = (how.size - 1) % LANES + 1  # Unchanged, but the compiler now knows its range.
    channels, count, basis, stored = how.channels, now.count, vector(dense, d), at(vector(table, d), WEIGHTS * LANES)
    q, w, u = at(vector(table, d), QUIESCENT * LANES), registers(stored), registers(stored)
    x, due, row = at(vector(line, d), len(d) * channels), first_record(how, now, trace), 0
    copy(w, stored, LANES)
    for n in range(len(d)):
        x, d_n = at(x, -channels), pointer(d)[n]
        y_n, usable = dot(w, x, size), True
        if not ordinary(now, d_n, y_n):
            copy(stored, w, LANES)
            y_n, usable = examine(how, now, stored, q, x, d_n, y_n, count + n)
            copy(w, stored, LANES)
        e_n = d_n - y_n
        pointer(y)[n], pointer(e)[n] = y_n, e_n
        if usable and not how.frozen and now.diverged_at < 0:
            project_dense(u, x, basis, dense.shape[1], size, LANES)
            error = squared(e_n)
            gain = how.step * weigh(how, now, error, how.sharpness, 1.0)
            if error > now.alarm and diverges(now, error, gain * energy(u, LANES), count + n):
                now.power = energy(x, size)
            elif gain > 0:
                add(w, times(e_n.conjugate(), gain), u, LANES)
            if reprojects(how, count + n):
                project_dense(u, w, basis, dense.shape[1], LANES, LANES)
                copy(w, u, LANES)
                add(w, 1.0, q, LANES)
        if n == due:
            copy(stored, w, LANES)
            record(trace, row, stored, size)
            due, row = due + how.every, row + 1
    copy(stored, w, LANES)
    now.count += len(d)
    restore_denormals(mode)


@inline
def tidy_up(how: Any, now: Any, rows: Any, basis: Any, sample: int, learned: bool) -> None:
    """What follows an update by a step: the re-projection, the bound, and the review of an automatic step."""
    stride = how.stride
    w, q, scratch = at(rows, WEIGHTS * stride), at(rows, QUIESCENT * stride), at(rows, SCRATCH * stride)
    if reprojects(how, sample):
        reproject(w, q, scratch, basis, how.size, stride)
    if how.bounded:
        confine(how, w, q, scratch)
    if how.auto_step and learned:
        review_step(how, now, w, at(rows, ANCHOR * stride), at(rows, LAST * stride))


@inline
def _automatic_gain(how: Any, now: Any, levels: Any, x: Any, excitation: float, error: float) -> float:
    """η·g, where either depends on the level of the signals."""
    sharpness, trust = observe(how, now, levels, x, excitation, error)
    if trust == 0:
        return 0.0
    g = weigh(how, now, error, sharpness, trust)
    step = now.pace if how.auto_step else how.step
    if how.normalized:
        return step * g / (excitation + regulariser(how, now))
    if how.auto_step:  # Never more than removes the whole error, so this step cannot diverge.
        return step * g / (now.power + step * g * excitation)
    return step * g
