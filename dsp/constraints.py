"""Linear constraints on a filter's weights, and builders for the usual ones."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import SensorArray
from .checks import Array, count, finite, frozen, number, positive, vector
from .provenance import remembered
from .subspace import DEPENDENT, Solution, solve

__all__ = ["Constraint"]

_MOST_ENTRIES = 2**27  # 1 GiB of float64
_HIGHEST_ORDER = 8


class Constraint:
    """The K equations Cᴴw = f on M weights. It is immutable, and `a & b` demands both.

    Args:
        C: M×K, one independent column for each equation; a vector is one column.
        f: K values, or one for all.

    Attributes:
        C, f: as given, in one dtype: float64, or complex128 if either has an imaginary part.
        basis: M×K, orthonormal, with the span of C.
        quiescent: q = C(CᴴC)⁻¹f, the shortest w that meets the constraint.
    """

    C: Array
    f: Array
    basis: Array
    quiescent: Array
    _recipe: Any = None

    def __init__(self, C: ArrayLike, f: ArrayLike) -> None:
        matrix, values = _equations(C, f)
        M, K = matrix.shape
        if K > M:
            raise ValueError(
                f"the constraint is rank-deficient: C is {M}×{K}, with more equations (columns) than weights (rows); "
                "it may need transposing"
            )
        single = getattr(C, "dtype", None) in (np.float32, np.complex64)
        solution = solve(matrix, values, tolerance=1e-6 if single else DEPENDENT)
        for column in (solution.conflicting or solution.repeated)[:1]:
            cause = "is a combination of the columns before it" if matrix[:, column].any() else "is zero"
            if solution.conflicting:
                raise ValueError(
                    f"the constraint is inconsistent (and rank-deficient): column {column} of C {cause}, and no "
                    f"weights can give it f[{column}] = {values[column]:g}; remove that column"
                )
            raise ValueError(
                f"the constraint is rank-deficient: column {column} of C {cause}; remove that redundant column"
            )
        self._store(matrix, values, solution)

    @functools.cached_property
    def null_basis(self) -> Array:
        """M×(M − K), orthonormal: the directions in which the weights are free."""
        complete = np.linalg.qr(self.basis, mode="complete")[0]
        return frozen(np.ascontiguousarray(complete[:, len(self.f) :]))

    @functools.cached_property
    def projector(self) -> Array:
        """P = I − C(CᴴC)⁻¹Cᴴ, M×M."""
        return frozen(np.eye(len(self.C)) - self.basis @ self.basis.conj().T)

    def project(self, w: ArrayLike) -> Array:
        """Pw + q: the nearest weights that meet the constraint. Each row of a 2-D `w` is projected."""
        weights = self._weights(w)
        return weights - (weights @ self.basis.conj()) @ self.basis.T + self.quiescent

    def residual(self, w: ArrayLike) -> Array:
        """Cᴴw − f: K values, or K for each row of a 2-D `w`."""
        return self._weights(w) @ self.C.conj() - self.f

    @classmethod
    @remembered
    def linear_phase(cls, M: int, odd: bool = False) -> Constraint:
        """Symmetric weights, w[k] = w[M−1−k], or with `odd` antisymmetric ones, whose middle weight is zero."""
        M = count("M", M)
        k = np.arange((M + bool(odd)) // 2)
        C = _zeros(M, len(k))
        C[M - 1 - k, k] = 1 if odd else -1
        C[k, k] = 1
        return cls(C, 0)

    @classmethod
    @remembered
    def direction(
        cls,
        array: SensorArray,
        angle: ArrayLike,
        gain: ArrayLike = 1.0,
        wavelength: float = 1.0,
        *,
        elevation: ArrayLike = 0.0,
        range: ArrayLike | None = None,
    ) -> Constraint:
        """The response wᴴa(θ) = `gain` at each angle in degrees. A gain of 0 is a null.

        `elevation` and `range` are as in `SensorArray.steering`: one for all angles, or one for each.
        """
        angles = vector("angle", angle, real=True)
        labels = [f"the gain at {theta:g}°" for theta in angles]
        columns = array.steering(angles, wavelength, elevation=elevation, range=range)
        return cls._of(columns, _gains(gain, len(angles)).conj(), labels)

    @classmethod
    @remembered
    def direction_derivative(
        cls,
        array: SensorArray,
        angle: float,
        order: int = 1,
        wavelength: float = 1.0,
        *,
        elevation: float = 0.0,
        range: float | None = None,
    ) -> Constraint:
        """The first `order` derivatives of wᴴa(θ) are zero at this angle: with `direction`, a wider beam or null."""
        order = count("order", order, 1, _HIGHEST_ORDER)
        return cls._of(_derivatives(array, angle, order, wavelength, elevation, range), np.zeros(order))

    @classmethod
    @remembered
    def frequency(
        cls,
        taps: int,
        frequency: ArrayLike,
        gain: ArrayLike = 1.0,
        rate: float = 1.0,
        *,
        delay: float = 0.0,
        real: bool = True,
    ) -> Constraint:
        """The response H(f) = gain·exp(−j·2π·f·delay / rate) at each frequency. A gain of 0 is a null.

        Args:
            taps: the filter's length.
            frequency: within ±rate/2.
            gain: one for all, or one for each frequency.
            rate: samples a second.
            delay: in samples. Beside `linear_phase` it must be that filter's own, (taps − 1) / 2.
            real: give real equations, which a real filter needs. They also set H(−f) = H(f)*; for a complex
                filter, False leaves −f free.
        """
        cycles = _cycles(frequency, rate)
        response = _gains(gain, len(cycles)) * _phasor(-cycles * number("delay", delay))
        tones = _phasor(-np.outer(np.arange(count("taps", taps)), cycles))
        labels = [f"the gain at frequency {f * rate:g}" for f in cycles]
        if not real:
            return cls._of(tones, response.conj(), labels)
        for label, tone, value in zip(labels, tones.T, response, strict=True):
            if not tone.imag.any() and abs(value.imag) > DEPENDENT * abs(value):
                raise ValueError(f"{label} must be real in a real filter, but gain and delay make it {value:.3g}")
        return cls._of(_parts(tones), _parts(response), [label for label in labels for _ in range(2)])

    @classmethod
    @remembered
    def frequency_derivative(
        cls, taps: int, frequency: float, order: int = 1, rate: float = 1.0, *, delay: float = 0.0, real: bool = True
    ) -> Constraint:
        """The first `order` derivatives of H(f)·exp(j·2π·f·delay / rate) are zero at this frequency.

        With `frequency`, it gives a flatter passband or a wider notch. The other arguments are as there.
        """
        k = np.arange(count("taps", taps))[:, None]
        powers = (k - number("delay", delay)) ** np.arange(1, count("order", order, 1, _HIGHEST_ORDER) + 1)
        columns = powers * _phasor(-k * _cycles(number("frequency", frequency), rate))
        columns = _parts(columns) if real else columns
        return cls._of(columns, np.zeros(columns.shape[1]))

    @classmethod
    @remembered
    def frost(
        cls, channels: int, taps: int, response: ArrayLike | None = None, *, delay: int | None = None
    ) -> Constraint:
        """Frost's space-time constraint: a signal that is the same on all channels passes through `response`.

        Align the channels on the look direction first. Weight `tap·channels + channel` belongs to that tap and channel.

        Args:
            channels, taps: the filter's size.
            response: an impulse response of up to `taps` values; by default a pure delay.
            delay: that delay in samples; by default (taps − 1) // 2.
        """
        channels, taps = count("channels", channels), count("taps", taps)
        if response is None:
            response = np.arange(taps) == ((taps - 1) // 2 if delay is None else count("delay", delay, 0, taps - 1))
        elif delay is not None:
            raise ValueError("give a response or a delay, not both")
        wanted = vector("response", response)
        if len(wanted) > taps:
            raise ValueError(f"response has {len(wanted)} values, more than the {taps} taps")
        rows = np.arange(channels * taps)
        C = _zeros(len(rows), taps)
        C[rows, rows // channels] = 1
        return cls(C, np.pad(wanted.conj(), (0, taps - len(wanted))))

    @remembered
    def __and__(self, other: Constraint) -> Constraint:
        """Both constraints. Equations that the two imply twice are kept once."""
        if not isinstance(other, Constraint):
            return NotImplemented
        if len(self.C) != len(other.C):
            raise ValueError(f"cannot combine a constraint on {len(self.C)} weights with one on {len(other.C)}")
        # Extending the larger basis keeps a long linear-phase constraint cheap and sparse.
        large, small = (self, other) if len(self.f) >= len(other.f) else (other, self)
        solution = solve(small.C, small.f, (large.basis, large.quiescent))
        if solution.conflicting:
            raise ValueError(
                f"the constraints are inconsistent: no weights meet column {solution.conflicting[0]} of the "
                f"{'second' if small is other else 'first'} together with the rest; drop an equation or add weights "
                "(beside linear_phase, a gain at a frequency needs delay=(taps - 1) / 2)"
            )
        parts = [(large.C, large.f), (np.delete(small.C, solution.repeated, 1), np.delete(small.f, solution.repeated))]
        C, f = map(np.hstack, zip(*(parts if large is self else parts[::-1]), strict=True))
        return object.__new__(type(self))._store(C, f, solution)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Constraint) and np.array_equal(self.C, other.C) and np.array_equal(self.f, other.f)

    def __hash__(self) -> int:
        return hash((self.C.shape, *self.f))

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("a Constraint is immutable; make a new one")

    def __deepcopy__(self, memo: dict[int, Any]) -> Constraint:
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, part in state.items():
            vars(self)[name] = frozen(np.ascontiguousarray(part)) if isinstance(part, np.ndarray) else part

    def __repr__(self) -> str:
        return (
            f"<Constraint: {len(self.f)} {'complex' if self.C.dtype.kind == 'c' else 'real'} on {len(self.C)} weights>"
        )

    @classmethod
    def _of(cls, C: Array, f: Array, labels: list[str] | None = None) -> Constraint:
        """A builder's equations, less those that follow from the others."""
        C, f = _equations(C, f)
        solution = solve(C, f)
        if labels and solution.conflicting:
            raise ValueError(
                f"the constraint is inconsistent: with {len(C)} weights, {labels[solution.conflicting[0]]} is "
                "already fixed at another value by those before it; drop it or add weights"
            )
        dropped = solution.repeated
        return object.__new__(cls)._store(np.delete(C, dropped, 1), np.delete(f, dropped), solution)

    def _store(self, C: Array, f: Array, solution: Solution) -> Constraint:
        self.__setstate__({"C": C, "f": f, "basis": solution.basis, "quiescent": solution.quiescent})
        return self

    def _weights(self, w: ArrayLike) -> Array:
        weights = np.asarray(w)
        if weights.shape[-1:] != (len(self.C),):
            raise ValueError(f"the constraint is on {len(self.C)} weights, but w has shape {weights.shape}")
        return weights


def _equations(C: ArrayLike, f: ArrayLike) -> tuple[Array, Array]:
    """C as M×K and f as K values, both real unless either has an imaginary part."""
    matrix, values = finite("the constraint's C", C), finite("the constraint's f", f)
    if matrix.ndim not in (1, 2) or not len(matrix):
        raise ValueError(f"the constraint's C must have shape (M, K), with a row for each weight, not {matrix.shape}")
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    M, K = matrix.shape
    if values.shape not in ((), (K,), (K, 1)):
        hint = "; C may need transposing" if values.size == M else ""
        raise ValueError(
            f"the constraint's C has shape {M}×{K}, so f needs one value for each of its {K} columns, "
            f"not shape {values.shape}{hint}"
        )
    values = np.full(K, values.ravel())
    if any(array.dtype.kind == "c" and array.imag.any() for array in (matrix, values)):
        return matrix.astype(complex, copy=False), values.astype(complex)
    return matrix.real, values.real


def _derivatives(
    array: SensorArray, angle: float, order: int, wavelength: float, elevation: float, metres: float | None
) -> Array:
    """The first derivatives of the steering vector by the angle, in columns, from its Taylor series."""
    theta, flat = math.radians(number("angle", angle)), math.cos(math.radians(number("elevation", elevation)))
    x, y = flat * array.positions.T[:2]
    along, slope = x * math.sin(theta) + y * math.cos(theta), x * math.cos(theta) - y * math.sin(theta)
    slope[np.abs(slope) < 1e-14 * np.hypot(x, y)] = 0  # At endfire, rounding must not pass for an equation.
    terms, wave = range(1, order + 1), 2j * np.pi / positive("wavelength", wavelength)
    lead = [(along, slope, -along, -slope)[n % 4] / math.factorial(n) for n in terms]
    exponent = [wave * term for term in lead]

    def exp(first: Array, series: list[Array]) -> list[Array]:
        out = [first]
        for n in terms:
            out.append(np.sum([i * series[i - 1] * out[n - i] for i in range(1, n + 1)], axis=0) / n)
        return out[1:]

    if metres is not None:
        distance = metres + array.delays(angle, 1, elevation=elevation, range=metres)
        square = [-2 * metres * term / distance**2 for term in lead]  # The series of d², over its first term.
        logs: list[Array] = []  # That of log d.
        for n in terms:
            logs.append(square[n - 1] / 2 - sum(i * logs[i - 1] * square[n - i - 1] for i in range(1, n)) / n)
        exponent = [-wave * d - log for d, log in zip(exp(distance, logs), logs, strict=True)]
    series = exp(array.steering(angle, wavelength, elevation=elevation, range=metres), exponent)
    return np.column_stack([math.factorial(n) * series[n - 1] for n in terms])


def _zeros(M: int, K: int) -> Array:
    if M * K > _MOST_ENTRIES:
        raise ValueError(f"a constraint of {K} equations on {M} weights is above the limit of {_MOST_ENTRIES} entries")
    return np.zeros((M, K))


def _gains(gain: ArrayLike, n: int) -> Array:
    gains = vector("gain", gain)
    if len(gains) not in (1, n):
        raise ValueError(f"gain must be one value, or one for each of the {n} places, not {len(gains)}")
    return np.broadcast_to(gains, n)


def _cycles(frequency: ArrayLike, rate: float) -> Array:
    """Frequencies in cycles a sample."""
    cycles = vector("frequency", frequency, real=True) / positive("rate", rate)
    if np.abs(cycles).max() > 0.5:
        raise ValueError(f"frequency must be within ±{rate / 2:g}, half the rate, not {frequency!r}; check `rate`")
    return cycles


def _phasor(cycles: Array) -> Array:
    """exp(j·2π·cycles), exact at quarter turns: the sine at DC and Nyquist must vanish, not be rounding noise."""
    quarters = np.rint(4 * cycles)
    return np.array([1, 1j, -1, -1j])[quarters.astype(int) % 4] * np.exp(2j * np.pi * (cycles - quarters / 4))


def _parts(values: Array) -> Array:
    """Each complex column (or value) as two real ones."""
    return np.ascontiguousarray(values, complex).view(float)
