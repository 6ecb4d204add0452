"""CAP and CAPMCC: w ← w + η U (UᴴU + δI)⁻¹ (g e*), where U = PX and X is the newest regressors."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..compiling.routines import long_routine, routine
from ..constraints import Constraint
from ..jit import bare_kernel
from .automatic import observe, regulariser
from .engine import ProjectingEngine
from .guards import diverges
from .instructions import LANES
from .lms import tidy_up
from .projection import project
from .sample import Filter, filter_frame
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
    smaller,
    split,
    squared,
    times,
    vector,
)
from .weighting import weigh, weigh_again

_USUAL_ORDER = 4
_DEPENDENT = 1e-12  # A pivot below this share of its diagonal entry marks a regressor that repeats the others.


@routine
def learn(f: Filter, own: Any, x: Any, d: Any, e: Any, sample: int, usable: bool) -> None:
    settings, state, size, stride, order = f.settings, f.state, f.size, f.stride, f.settings.order
    basis, ring, trusts, system = own
    slot, trust = state.slot, pointer(trusts)
    state.slot, trust[slot] = slot + 1 if slot + 1 < order else 0, 0.0
    if not usable:
        return
    X, gram, width = vector(ring, x), vector(system, x), system.shape[2]
    U, equations, wanted = at(X, order * stride), at(gram, order * width), at(gram, 2 * order * width)
    u, power, g = at(U, slot * stride), squared(e), 0.0
    project(u, x, basis, size, stride)
    sharpness, trusted = observe(f, x, energy(u, size), power)
    # Each sample is used `order` times, so a small step goes that much further than in a gradient filter.
    step = state.pace / (1 + (order - 1) * (1 - state.pace)) if settings.auto_step else settings.step
    if trusted > 0:
        trust[slot], g = trusted, weigh(f, power, sharpness, trusted, sample)
        copy(at(X, slot * stride), x, size)
        put(wanted, slot, d)
        for j in range(order):
            product = dot(at(U, j * stride), u, size)
            put(gram, j * width + slot, product)
            put(gram, slot * width + j, product.conjugate())
    if (trusted == 0 and settings.auto_sigma) or diverges(state, power, step * g, sample):
        return
    for j in range(order):  # The last column of the equations ← η g e*.
        e_j, g_j = get(wanted, j) - dot(f.w, at(X, j * stride), size), g
        if j != slot:
            g_j = trust[j] * weigh_again(settings, squared(e_j), sharpness) if settings.robust else 1.0
        g_j = smaller(g_j, 1) if settings.auto_step else g_j
        put(equations, j * width + order, times(e_j.conjugate(), step * g_j))
    _solve(equations, gram, trust, regulariser(settings, state), order, width)
    for j in range(order):
        if trust[j] > 0:
            add(f.w, get(equations, j * width + order), at(U, j * stride), size)
    tidy_up(f, basis, sample, trusted > 0)


@long_routine
def _solve(equations: Any, gram: Any, trust: Any, delta: float, order: int, width: int) -> None:
    if order == _USUAL_ORDER:  # With constant sizes, the compiler unrolls the loops and keeps all in registers.
        _factor_and_solve(equations, gram, trust, delta, _USUAL_ORDER, LANES)
    else:
        _factor_and_solve(equations, gram, trust, delta, order, width)


@routine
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


@bare_kernel
def affine_projection(memory: Any, line: Any, d: Any, y: Any, e: Any, trace: Any) -> None:
    filter_frame(learn, memory, line, d, y, e, trace)


class AffineProjection(ProjectingEngine):
    """The affine projection rule. Its memory is a ring of `order` slots; one whose trust is 0 is empty."""

    double, learn, _kernel = True, staticmethod(learn), staticmethod(affine_projection)

    def __init__(self, dtype: np.dtype[Any], taps: int, channels: int, order: int) -> None:
        super().__init__(dtype, taps, channels, order)
        self._ring = planes(self.inner, 2 * order, self.size)  # The columns of X, then those of U.
        self._trust = np.zeros(order)
        self._system = planes(self.inner, 2 * order + 1, order + 1)  # UᴴU, room to solve with it, and d.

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

    def _own(self) -> tuple[Any, ...]:
        return self._basis, self._ring, self._trust, self._system

    def _present_step(self, pace: float, power: float) -> float:
        return pace / (1 + (len(self._trust) - 1) * (1 - pace))
