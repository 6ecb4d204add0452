"""CAP and CAPMCC: w ← w + η U (UᴴU + δI)⁻¹ (g e*), where U = PX holds the newest `order` regressors."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..constraints import Constraint
from ..jit import inline, kernel
from .automatic import observe, regulariser, review_step
from .denormals import flush_denormals, restore_denormals
from .engine import Engine
from .guards import confine, diverges, output
from .projection import columns_of, project, projection, reproject
from .records import ANCHOR, LAST, QUIESCENT, SCRATCH, WEIGHTS
from .vectors import Array, add, at, copy, dot, energy, joined, planes, split, squared, times, vector
from .weighting import correntropy, weigh
from .window import first_record, record

_DEPENDENT = 1e-12  # A pivot below this share of its diagonal entry belongs to a regressor that repeats the others.


class AffineProjection(Engine):
    """The affine projection rule. Its memory is a ring of `order` slots; one whose trust is 0 is empty."""

    double = True

    def __init__(self, dtype: np.dtype[Any], taps: int, channels: int, order: int, every: int) -> None:
        super().__init__(dtype, taps, channels, order, every)
        self._ring = planes(self.inner, 2 * order, self.size)  # The columns of X, then those of U.
        self._wanted, self._trust = np.zeros(order, self.inner), np.zeros(order)
        self._gram = np.zeros((order, order), self.inner)  # UᴴU
        self._factor = np.zeros((order + 1, order), self.inner)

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
            self._gram[:] = u.conj() @ u.T

    def arrays(self) -> dict[str, Array]:
        memory = {"ring": self._ring[..., : self.size], "wanted": self._wanted, "trust": self._trust}
        return {**super().arrays(), **memory, "gram": self._gram}

    def _adapt(self, line: Array, d: Array, y: Array, e: Array, trace: Array) -> None:
        affine_projection(
            self.settings, self.state, self.levels, self.vectors, *self._basis,
            self._ring, self._wanted, self._trust, self._gram, self._factor, line, d, y, e, trace,
        )  # fmt: skip


@kernel
def affine_projection(
    settings: Any, state: Any, levels: Any, table: Any, dense: Any, values: Any, places: Any, starts: Any,
    ring: Any, wanted: Any, trust: Any, gram: Any, factor: Any, line: Any, d: Any, y: Any, e: Any, trace: Any,
) -> None:  # fmt: skip
    mode, how, now = flush_denormals(), settings[0], state[0]
    size, stride, channels, count, order = how.size, how.stride, how.channels, now.count, how.order
    rows, basis = vector(table, d), columns_of(dense, values, places, starts, d)
    w, q = at(rows, WEIGHTS * stride), at(rows, QUIESCENT * stride)
    X, U, a = vector(ring, d), at(vector(ring, d), order * stride), factor[order]
    x, due, row = at(vector(line, d), len(d) * channels), first_record(how, now, trace), 0
    for n in range(len(d)):
        x, slot = at(x, -channels), now.slot
        y_n, usable = output(how, now, w, q, x, size, d[n], count + n)
        e_n = d[n] - y_n
        y[n], e[n] = y_n, e_n
        now.slot, trust[slot], sharpness = slot + 1 if slot + 1 < order else 0, 0.0, 0.0
        u, error = at(U, slot * stride), squared(e_n)
        usable = usable and not how.frozen and now.diverged_at < 0
        if usable:
            copy(u, x, size)
            project(u, basis, size, stride)
            sharpness, trust[slot] = observe(how, now, levels, x, energy(u, size), error)
        if trust[slot] > 0:
            copy(at(X, slot * stride), x, size)
            wanted[slot] = d[n]
            for j in range(order):
                gram[j, slot] = dot(at(U, j * stride), u, size)
                gram[slot, j] = gram[j, slot].conjugate()
        if usable and (trust[slot] > 0 or not how.auto_sigma):
            # Each sample is used `order` times, so a small step goes that much further than in a gradient filter.
            step = now.pace / (1 + (order - 1) * (1 - now.pace)) if how.auto_step else how.step
            g = weigh(how, now, error, sharpness, trust[slot])
            if not diverges(now, error, step * g, count + n):
                for j in range(order):
                    e_j, g_j = e_n, g
                    if j != slot:
                        e_j = wanted[j] - dot(w, at(X, j * stride), size)
                        g_j = trust[j] * correntropy(squared(e_j), sharpness, how.shape)[0] if how.robust else 1.0
                    a[j] = times(e_j.conjugate(), step * (min(g_j, 1.0) if how.auto_step else g_j))
                _solve(gram, regulariser(how, now), trust, factor, a, order)
                for j in range(order):
                    if trust[j] > 0:
                        add(w, a[j], at(U, j * stride), size)
                reproject(w, q, basis, size, stride, count + n)
                if how.bounded:
                    confine(how, w, q, at(rows, SCRATCH * stride))
                if how.auto_step and trust[slot] > 0:
                    review_step(how, now, w, at(rows, ANCHOR * stride), at(rows, LAST * stride))
        if n == due:
            record(trace, row, w, size)
            due, row = due + how.every, row + 1
    now.count += len(d)
    restore_denormals(mode)


@inline
def _solve(gram: Any, delta: float, trust: Any, factor: Any, a: Any, order: int) -> None:
    """a ← (gram + δI)⁻¹a by elimination, over the slots that are filled and independent; 0 for the others."""
    for i in range(order):
        for j in range(i + 1):
            factor[i, j] = gram[i, j]
    for k in range(order):
        pivot = factor[k, k].real + delta
        if not (trust[k] > 0 and pivot > _DEPENDENT * gram[k, k].real):
            factor[k, k] = a[k] = 0
            continue
        inverse = 1 / pivot
        factor[k, k] = inverse
        for i in range(k + 1, order):
            ratio = times(factor[i, k], inverse)
            a[i] -= ratio * a[k]
            for j in range(k + 1, i + 1):
                factor[i, j] -= ratio * factor[j, k].conjugate()
    for k in range(order - 1, -1, -1):
        if factor[k, k].real > 0:
            for i in range(k + 1, order):
                if factor[i, i].real > 0:
                    a[k] -= factor[i, k].conjugate() * a[i]
            a[k] = times(a[k], factor[k, k].real)
