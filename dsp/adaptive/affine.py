"""CAP and CAPMCC: w ← w + η U (UᴴU + δI)⁻¹ (g e*), where U = PX and X is the newest regressors."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..constraints import Constraint
from ..jit import inline, kernel
from .automatic import observe, regulariser
from .denormals import flush_denormals, restore_denormals
from .engine import Engine
from .guards import diverges, output
from .instructions import LANES
from .lms import tidy_up
from .projection import columns_of, project, projection
from .records import QUIESCENT, WEIGHTS
from .vectors import (
    Array,
    add,
    at,
    copy,
    dot,
    energy,
    get,
    joined,
    planes,
    pointer,
    put,
    routine,
    split,
    squared,
    times,
    vector,
)
from .weighting import correntropy, weigh
from .window import first_record, record

_USUAL_ORDER = 4
_DEPENDENT = 1e-12  # A pivot below this share of its diagonal entry marks a regressor that repeats the others.


class AffineProjection(Engine):
    """The affine projection rule. Its memory is a ring of `order` slots; one whose trust is 0 is empty."""

    double = True

    def __init__(self, dtype: np.dtype[Any], taps: int, channels: int, order: int) -> None:
        super().__init__(dtype, taps, channels, order)
        self._ring = planes(self.inner, 2 * order, self.size)  # The columns of X, then those of U.
        self._trust = np.zeros(order)
        self._system = planes(self.inner, 2 * order + 1, order + 1)  # UᴴU, room to solve with it, and d.

    def adopt(self, constraint: Constraint | None) -> None:
        super().adopt(constraint)
        self._basis = projection(constraint, self.inner)

    def constrain(self, constraint: Constraint | None) -> None:
        super().constrain(constraint)
        if self._trust.any():
            order = len(self._trust)
            u = joined(self._ring[:, :order], self.size)
            u = u if constraint is None else constraint.project(u) - constraint.quiescent
            split(u, self._ring[:, order:])
            split(u.conj() @ u.T, self._system[:, :order])

    def arrays(self) -> dict[str, Array]:
        order = len(self._trust)
        return {
            **super().arrays(),
            "ring": self._ring[..., : self.size],
            "trust": self._trust,
            "gram": self._system[:, :order, :order],
            "wanted": self._system[:, -1, :order],
        }

    def _adapt(self, line: Array, d: Array, y: Array, e: Array, trace: Array) -> None:
        affine_projection(
            self.settings, self.state, self.levels, self.vectors, *self._basis,
            self._ring, self._trust, self._system, line, d, y, e, trace,
        )  # fmt: skip


@kernel
def affine_projection(
    settings: Any, state: Any, levels: Any, table: Any, dense: Any, values: Any, places: Any, starts: Any,
    ring: Any, trusts: Any, system: Any, line: Any, d: Any, y: Any, e: Any, trace: Any,
) -> None:  # fmt: skip
    mode, how, now = flush_denormals(), settings[0], state[0]
    size, stride, channels, count, order = how.size, how.stride, how.channels, now.count, how.order
    rows, basis, width = vector(table, d), columns_of(dense, values, places, starts, d), system.shape[2]
    w, q = at(rows, WEIGHTS * stride), at(rows, QUIESCENT * stride)
    X, gram, trust = vector(ring, d), vector(system, d), pointer(trusts)
    U, equations, wanted = at(X, order * stride), at(gram, order * width), at(gram, 2 * order * width)
    x, due, row = at(vector(line, d), len(d) * channels), first_record(how, now, trace), 0
    for n in range(len(d)):
        x, slot, d_n = at(x, -channels), now.slot, pointer(d)[n]
        y_n, usable = output(how, now, w, q, x, size, d_n, count + n)
        pointer(y)[n], pointer(e)[n] = y_n, d_n - y_n
        now.slot, trust[slot] = slot + 1 if slot + 1 < order else 0, 0.0
        if usable and not how.frozen and now.diverged_at < 0:
            u, error = at(U, slot * stride), squared(d_n - y_n)
            project(u, x, basis, size, stride)
            sharpness, trusted = observe(how, now, levels, x, energy(u, size), error)
            # Each sample is used `order` times, so a small step goes that much further than in a gradient filter.
            step, reach = now.pace / (1 + (order - 1) * (1 - now.pace)) if how.auto_step else how.step, 0.0
            if trusted > 0:
                trust[slot], reach = trusted, step * weigh(how, now, error, sharpness, trusted)
                copy(at(X, slot * stride), x, size)
                put(wanted, slot, d_n)
                for j in range(order):
                    product = dot(at(U, j * stride), u, size)
                    put(gram, j * width + slot, product)
                    put(gram, slot * width + j, product.conjugate())
            if (trusted > 0 or not how.auto_sigma) and not diverges(now, error, reach, count + n):
                _pose(how, w, X, wanted, trust, equations, width, step, sharpness)
                _solve(equations, gram, trust, regulariser(how, now), order, width)
                for j in range(order):
                    if trust[j] > 0:
                        add(w, get(equations, j * width + order), at(U, j * stride), size)
                tidy_up(how, now, rows, basis, count + n, trusted > 0)
        if n == due:
            record(trace, row, w, size)
            due, row = due + how.every, row + 1
    now.count += len(d)
    restore_denormals(mode)


@inline
def _pose(
    how: Any, w: Any, X: Any, wanted: Any, trust: Any, equations: Any, width: int, step: float, sharpness: float
) -> None:
    """The last column of the equations ← η g e*."""
    order = how.order
    for j in range(order):
        e, g = get(wanted, j) - dot(w, at(X, j * how.stride), how.size), 1.0
        if how.robust:
            g = trust[j] * correntropy(squared(e), sharpness, how.shape)[0]
        if how.auto_step and g > 1:
            g = 1.0
        put(equations, j * width + order, times(e.conjugate(), step * g))


@routine
def _solve(equations: Any, gram: Any, trust: Any, delta: float, order: int, width: int) -> None:
    if order == _USUAL_ORDER:  # With constant sizes, the compiler unrolls the loops and keeps all in registers.
        _factor_and_solve(equations, gram, trust, delta, _USUAL_ORDER, LANES)
    else:
        _factor_and_solve(equations, gram, trust, delta, order, width)


@inline
def _factor_and_solve(E: Any, gram: Any, trust: Any, delta: float, order: int, width: int) -> None:
    """Factor UᴴU + δI as LDLᴴ, and replace the last column of E by the solution.

    E takes L below its diagonal, 1/D on it, and (LD)ᵀ above it. An empty slot, or one that repeats others, gets zeros.
    """
    zero = type(get(E, 0))(0)
    for k in range(order):
        row, own = at(E, k * width), get(gram, k * width + k).real
        pivot, rest = own + delta, get(row, order) if trust[k] > 0 else zero
        for j in range(k):
            above = at(E, j * width)
            scaled = get(gram, k * width + j)
            for m in range(j):
                scaled -= get(E, m * width + k) * get(above, m).conjugate()
            scaled = scaled if trust[k] > 0 and get(above, j).real > 0 else zero
            factor = times(scaled, get(above, j).real)
            put(above, k, scaled)
            put(row, j, factor)
            pivot -= (scaled * factor.conjugate()).real
            rest -= factor * get(above, order)
        put(row, k, 1 / pivot if trust[k] > 0 and pivot > _DEPENDENT * own else 0.0)
        put(row, order, rest)
    for k in range(order - 1, -1, -1):
        value = times(get(E, k * width + order), get(E, k * width + k).real)
        for i in range(k + 1, order):
            value -= get(E, i * width + k).conjugate() * get(E, i * width + order)
        put(E, k * width + order, value)
