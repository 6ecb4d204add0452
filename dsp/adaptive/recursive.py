"""CRLS and CRMCC: recursive least squares in the constraint's null space, where w = q + Nz and u = Nᴴx.

With S the inverse of Σ λⁿ⁻ⁱ g uuᴴ + δλⁿI, an update is k = Su, z ← z + g e* k / (1 + g uᴴk). S is kept as UDUᴴ, with U
unit upper triangular and D diagonal (Bierman's form), so rounding cannot make it indefinite. Forgetting touches only D,
and a cap on D stops it from growing without end in directions that the input does not excite.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from ..constraints import Constraint
from ..jit import inline, kernel
from .automatic import forgetting_now, observe
from .denormals import flush_denormals, restore_denormals
from .engine import Engine
from .guards import output
from .instructions import LANES
from .projection import reprojects, shared
from .records import LAST, QUIESCENT, SCRATCH, WEIGHTS
from .vectors import (
    Array,
    add,
    at,
    clear,
    copy,
    cross_add,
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
from .weighting import weigh
from .window import first_record, record

_CONDITION = 1e10  # The cap on D, over 1/‖u‖². Exact least squares is given up only beyond this condition number.
_LARGEST = 1e300
_MOST_DOSES = 8
_PRIOR = 0.01  # The automatic δ, over the power of the input.
_GAIN = LAST  # These filters have no step, so its rows of the table are free.


class RecursiveLeastSquares(Engine):
    """The recursive rule. U and D are zero until the first update, which sets them from δ."""

    double = True
    _diagonal: Array

    def adopt(self, constraint: Constraint | None) -> None:
        super().adopt(constraint)
        free = int(self.settings["free"][0])
        self._null = _null_rows(constraint, self.inner)
        self._diagonal = np.zeros(free)
        self._upper = planes(self.inner, 1, int(_column_starts(free)[-1]))

    def constrain(self, constraint: Constraint | None) -> None:
        """Of the weights that meet the new constraint, take those that best fit the past samples, so nulls stay."""
        if not self._diagonal.any() or self.state["diverged_at"][0] >= 0:
            super().constrain(constraint)
            return
        w, root = self.weights, self._root()
        self.adopt(constraint)
        if constraint is not None:
            across = constraint.basis.conj().T @ root
            shortfall = constraint.basis.conj().T @ (constraint.quiescent - w)
            turn, triangle = np.linalg.qr(across.conj().T, mode="complete")
            K = len(across)
            w = w + root @ (turn[:, :K] @ np.linalg.solve(triangle[:K].conj().T, shortfall))
            root = constraint.null_basis.conj().T @ root @ turn[:, K:]
        self.weights = w
        self._factorise(root)

    def revive(self) -> None:
        super().revive()
        self._upper[:], self._diagonal[:], self.state["gathered"] = 0, 0, 0

    def is_sound(self) -> bool:
        factors = np.isfinite(self._upper).all() and (self._diagonal >= 0).all()
        return super().is_sound() and bool(factors or self.state["diverged_at"][0] >= 0)

    def arrays(self) -> dict[str, Array]:
        return {**super().arrays(), "upper": self._upper, "diagonal": self._diagonal}

    def _root(self) -> Array:
        """An M×M square root of S. Of the directions that the constraint held, only a typical variance is known."""
        free, starts = len(self._diagonal), _column_starts(len(self._diagonal))
        packed, rows, columns = joined(self._upper[:, 0], starts[-1]), *np.triu_indices(free)
        root = np.zeros((free, free), self.inner)
        root[rows, columns] = packed[starts[columns] + rows]
        root *= np.sqrt(self._diagonal)
        if self.constraint is None:
            return root
        typical = np.linalg.norm(root) / math.sqrt(free)
        return np.hstack([self.constraint.null_basis @ root, typical * self.constraint.basis])

    def _factorise(self, root: Array) -> None:
        """Set U and D from any square root of S."""
        if not len(root):
            return
        upper = np.linalg.qr(root[::-1].conj().T)[1].conj().T[::-1, ::-1]
        rows, columns = np.triu_indices(len(root))
        packed = np.zeros(self._upper.shape[2], self.inner)
        packed[_column_starts(len(root))[columns] + rows] = (upper / upper.diagonal())[rows, columns]
        split(packed, self._upper)
        self._diagonal[:] = np.abs(upper.diagonal()) ** 2

    def _adapt(self, line: Array, d: Array, y: Array, e: Array, trace: Array) -> None:
        recursive_least_squares(
            self.settings, self.state, self.levels, self.vectors, self._null, self._upper, self._diagonal,
            line, d, y, e, trace,
        )  # fmt: skip


@shared
def _null_rows(constraint: Constraint | None, dtype: np.dtype[Any]) -> Array:
    null = np.zeros((0, 1)) if constraint is None else constraint.null_basis.T
    rows = planes(dtype, *null.shape)
    split(null, rows)
    return rows


@functools.lru_cache(maxsize=16)
def _column_starts(free: int) -> Array:
    """Where each column of U begins, and where the last one ends. Column j has j + 1 values and its padding."""
    return np.concatenate([[0], np.cumsum(np.arange(free) // LANES * LANES + LANES)])


@kernel
def recursive_least_squares(
    settings: Any, state: Any, levels: Any, table: Any, null: Any, upper: Any, diagonal: Any,
    line: Any, d: Any, y: Any, e: Any, trace: Any,
) -> None:  # fmt: skip
    mode, how, now = flush_denormals(), settings[0], state[0]
    size, free, stride, channels, count = how.size, how.free, how.stride, how.channels, now.count
    rows, N, U, D = vector(table, d), vector(null, d), vector(upper, d), pointer(diagonal)
    w, q = at(rows, WEIGHTS * stride), at(rows, QUIESCENT * stride)
    scratch, k = at(rows, SCRATCH * stride), at(rows, _GAIN * stride)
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
                _free_part(how, x, N, u)
            excitation, error = energy(u, free), squared(e_n)
            sharpness, trust = observe(how, now, levels, x, excitation, error)
            g = weigh(how, now, error, sharpness, trust) if trust > 0 else 0.0
            _forget(how, now, U, D, trust * excitation, g * excitation, sharpness)
            if g > 0:
                step = times(e_n.conjugate(), g / _absorb(U, D, u, g, k, free))
                _move(how, w, step, N, k)
            if how.bounded:
                _confine(how, w, q, N, U, D, scratch, k)
            if reprojects(how, count + n):
                _reproject(how, w, q, N, scratch, 1.0)
        if n == due:
            record(trace, row, w, size)
            due, row = due + how.every, row + 1
    now.count += len(d)
    restore_denormals(mode)


@routine
def _forget(how: Any, now: Any, U: Any, D: Any, excitation: float, admitted: float, sharpness: float) -> None:
    """S ← S/λ, up to the cap. The first call that can sets S = I/δ."""
    if D[0] == 0:
        if how.auto_delta and excitation == 0:
            return
        delta = _PRIOR * excitation / min(how.taps, now.averaged) / how.channels if how.auto_delta else how.delta
        column = U
        for j in range(how.free):
            put(column, j, 1.0)
            D[j], column = 1 / delta, _next_column(column, j)
    growth = 1 / forgetting_now(how, now, excitation, admitted, sharpness)
    cap = min(_CONDITION / now.power, _LARGEST)
    for j in range(how.free):
        D[j] = min(D[j] * growth, cap)


@inline
def _next_column(column: Any, j: int) -> Any:
    return at(column, (j | (LANES - 1)) + 1)


@routine
def _absorb(U: Any, D: Any, u: Any, g: float, k: Any, free: int) -> float:
    """k ← Su, then S ← (S⁻¹ + g uuᴴ)⁻¹. Returns 1 + g uᴴk."""
    clear(k, free)
    column, total, inverse = U, 1.0, 1.0
    for j in range(free):
        f, variance, before = dot(column, u, j + 1), D[j], total
        cross_add(column, times(f.conjugate(), -g * inverse), k, times(f, variance), j + 1)
        total += g * variance * squared(f)
        inverse = 1 / total
        D[j] = variance * (before * inverse)
        column = _next_column(column, j)
    return total


@routine
def _move(how: Any, w: Any, step: Any, N: Any, k: Any) -> None:
    """w ← w + step·Nk."""
    if how.constrained:
        for j in range(how.free):
            add(w, step * get(k, j), at(N, j * how.stride), how.size)
    else:
        add(w, step, k, how.size)


@routine
def _reproject(how: Any, w: Any, q: Any, N: Any, z: Any, share: float) -> None:
    """w ← q + share·NNᴴw."""
    _free_part(how, w, N, z)
    copy(w, q, how.size)
    _move(how, w, share, N, z)


@routine
def _free_part(how: Any, v: Any, N: Any, z: Any) -> None:
    """z ← Nᴴv."""
    if how.constrained:
        for j in range(how.free):
            put(z, j, dot(at(N, j * how.stride), v, how.size))
    else:
        copy(z, v, how.size)


@routine
def _confine(how: Any, w: Any, q: Any, N: Any, U: Any, D: Any, z: Any, k: Any) -> None:
    """Bring ‖z‖² down to its bound by doses of diagonal loading: made-up samples with u = z and a wanted output of 0.

    Each gives z ← z − γSz, which yields where the data say least. Plain shrinking would settle on a scaled copy of the
    unbounded weights, which has lost its nulls; here it only removes what the doses leave.
    """
    free = how.free
    if energy(w, how.size) - energy(q, how.size) <= how.room:
        return
    for dose in range(_MOST_DOSES + 1):
        _free_part(how, w, N, z)
        length, largest, column = energy(z, free), 0.0, U
        if length <= how.room * (1 + 1e-12):
            return
        for j in range(free):
            largest = max(largest, D[j])
        if dose == _MOST_DOSES or largest == 0 or how.room == 0:
            break
        clear(k, free)
        for j in range(free):  # k ← Sz/largest, which cannot overflow.
            add(k, times(dot(column, z, j + 1), D[j] / largest), column, j + 1)
            column = _next_column(column, j)
        a, b = energy(k, free), dot(k, z, free).real
        if not (a > 0 and b > 0):
            break
        gamma = min((b - math.sqrt(max(b * b - a * (length - how.room), 0.0))) / a, 0.5 * length / b)
        _move(how, w, -gamma, N, k)
        _absorb(U, D, z, gamma / largest / (length - gamma * b), k, free)
    _reproject(how, w, q, N, z, math.sqrt(how.room / length))
