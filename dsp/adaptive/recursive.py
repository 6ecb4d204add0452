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

from ..compiling.routines import long_routine, routine
from ..constraints import Constraint
from ..jit import bare_kernel
from .automatic import forgetting_now, observe
from .engine import Engine
from .instructions import LANES
from .projection import reprojects, shared
from .records import LAST
from .sample import Filter, filter_frame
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
    larger,
    planes,
    pointer,
    put,
    smaller,
    split,
    squared,
    times,
    vector,
)
from .weighting import weigh

_CONDITION = 1e10  # The cap on D, over 1/‖u‖². Exact least squares is given up only beyond this condition number.
_LARGEST = 1e300
_MOST_DOSES = 8
_PRIOR = 0.01  # The automatic δ, over the power of the input.
_GAIN = LAST  # These filters have no step, so its rows of the table are free.


@routine
def learn(f: Filter, own: Any, x: Any, d: Any, e: Any, sample: int, usable: bool) -> None:
    if not usable:
        return
    settings, free, u = f.settings, f.settings.free, x
    null, upper, diagonal = own
    N, U, D, k = vector(null, x), vector(upper, x), pointer(diagonal), at(f.rows, _GAIN * f.stride)
    if settings.constrained:
        u = f.scratch
        _free_part(settings, x, N, u)
    excitation, power = energy(u, free), squared(e)
    sharpness, trust = observe(f, x, excitation, power)
    g = weigh(f, power, sharpness, trust, sample) if trust > 0 else 0.0
    _forget(settings, f.state, U, D, trust * excitation, g * excitation, sharpness)
    if g > 0:
        _move(settings, f.w, times(e.conjugate(), g / _absorb(U, D, u, g, k, free)), N, k)
    if settings.bounded:
        _confine(settings, f.w, f.q, N, U, D, f.scratch, k)
    if reprojects(settings, sample):
        _reproject(settings, f.w, f.q, N, f.scratch, 1.0)


@long_routine
def _forget(settings: Any, state: Any, U: Any, D: Any, excitation: float, admitted: float, sharpness: float) -> None:
    """S ← S/λ, up to the cap. The first call that can sets S = I/δ."""
    if D[0] == 0:
        if settings.auto_delta and excitation == 0:
            return
        delta = (
            _PRIOR * excitation / smaller(settings.taps, state.averaged) / settings.channels
            if settings.auto_delta
            else settings.delta
        )
        column = U
        for j in range(settings.free):
            put(column, j, 1.0)
            D[j], column = 1 / delta, _next_column(column, j)
    growth = 1 / forgetting_now(settings, state, excitation, admitted, sharpness)
    cap = smaller(_CONDITION / state.power, _LARGEST)
    for j in range(settings.free):
        D[j] = smaller(D[j] * growth, cap)


@routine
def _next_column(column: Any, j: int) -> Any:
    return at(column, (j | (LANES - 1)) + 1)


@long_routine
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


@long_routine
def _move(settings: Any, w: Any, step: Any, N: Any, k: Any) -> None:
    """w ← w + step·Nk."""
    if settings.constrained:
        for j in range(settings.free):
            add(w, step * get(k, j), at(N, j * settings.stride), settings.size)
    else:
        add(w, step, k, settings.size)


@long_routine
def _reproject(settings: Any, w: Any, q: Any, N: Any, z: Any, share: float) -> None:
    """w ← q + share·NNᴴw."""
    _free_part(settings, w, N, z)
    copy(w, q, settings.size)
    _move(settings, w, share, N, z)


@long_routine
def _free_part(settings: Any, v: Any, N: Any, z: Any) -> None:
    """z ← Nᴴv."""
    if settings.constrained:
        for j in range(settings.free):
            put(z, j, dot(at(N, j * settings.stride), v, settings.size))
    else:
        copy(z, v, settings.size)


@long_routine
def _confine(settings: Any, w: Any, q: Any, N: Any, U: Any, D: Any, z: Any, k: Any) -> None:
    """Bring ‖z‖² down to its bound by doses of diagonal loading: made-up samples with u = z and a wanted output of 0.

    Each gives z ← z − γSz, which yields where the data say least. Plain shrinking would settle on a scaled copy of the
    unbounded weights, which has lost its nulls; here it only removes what the doses leave.
    """
    free = settings.free
    if energy(w, settings.size) - energy(q, settings.size) <= settings.room:
        return
    for dose in range(_MOST_DOSES + 1):
        _free_part(settings, w, N, z)
        length, largest, column = energy(z, free), 0.0, U
        if length <= settings.room * (1 + 1e-12):
            return
        for j in range(free):
            largest = larger(largest, D[j])
        if dose == _MOST_DOSES or largest == 0 or settings.room == 0:
            break
        clear(k, free)
        for j in range(free):  # k ← Sz/largest, which cannot overflow.
            add(k, times(dot(column, z, j + 1), D[j] / largest), column, j + 1)
            column = _next_column(column, j)
        a, b = energy(k, free), dot(k, z, free).real
        if not (a > 0 and b > 0):
            break
        gamma = smaller((b - math.sqrt(larger(b * b - a * (length - settings.room), 0.0))) / a, 0.5 * length / b)
        _move(settings, w, -gamma, N, k)
        _absorb(U, D, z, gamma / largest / (length - gamma * b), k, free)
    _reproject(settings, w, q, N, z, math.sqrt(settings.room / length))


@bare_kernel
def recursive_least_squares(memory: Any, line: Any, d: Any, y: Any, e: Any, trace: Any) -> None:
    filter_frame(learn, memory, line, d, y, e, trace)


class RecursiveLeastSquares(Engine):
    """The recursive rule. U and D are zero until the first update, which sets them from δ."""

    double, learn, _kernel = True, staticmethod(learn), staticmethod(recursive_least_squares)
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

    def _own(self) -> tuple[Any, ...]:
        return self._null, self._upper, self._diagonal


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
