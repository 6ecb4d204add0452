"""The terms of a memory polynomial: making them, decorrelating them, and choosing them on held-out samples."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .checks import Array, count
from .regression import Regression, columns_of, lagged

HIGHEST_DEGREE = 15
HIGHEST_TRIED = 9

_HIGHEST_CONJUGATE_TRIED = 7
_NEGLIGIBLE = 1e-5  # A term adds nothing if earlier terms leave less than this share of its size.
_ROWS_A_WEIGHT = 8
_MOST_WEIGHTS = 1024
_LEAST_GAIN = 0.005  # The share of the held-out error that more terms must remove.
_EXACT = 1e-10  # An error below this share of the output's power is rounding.


@dataclass(frozen=True)
class Terms:
    """The functions of one sample that a memory polynomial filters and sums.

    For real x they are x, x², ..., x^degree. For complex x they are x, x·|x|, ..., x·|x|^(degree − 1), and then the
    other products of x and x* of each odd order up to `conjugate_degree`: x* for 1, which is IQ imbalance; x³, x*·|x|²
    and x*³ for 3; and so on.
    """

    degree: int = 1
    conjugate_degree: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "degree", count("degree", self.degree, 1, HIGHEST_DEGREE))
        object.__setattr__(self, "conjugate_degree", count("conjugate_degree", self.conjugate_degree, 0, self.degree))

    def exponents(self, is_complex: bool) -> list[tuple[int, int]]:
        """Each term as (a, b) in xᵃ·|x|ᵇ. A negative a stands for that power of x*."""
        if not is_complex:
            return [(order, 0) for order in range(1, self.degree + 1)]
        products = [(a, n - abs(a)) for n in range(1, self.conjugate_degree + 1, 2) for a in range(n, -n - 1, -2)]
        return [(1, b) for b in range(self.degree)] + [(a, b) for a, b in products if a != 1]

    def names(self, is_complex: bool) -> list[str]:
        """Each term as plain text, such as "x|x|^2"."""

        def power(base: str, exponent: int) -> str:
            return "" if exponent == 0 else base if exponent == 1 else f"{base}^{exponent}"

        return [power("x" if a > 0 else "conj(x)", abs(a)) + power("|x|", b) for a, b in self.exponents(is_complex)]

    def __call__(self, x: Array) -> Array:
        """A row for each sample, in double precision: every channel's first term, then every second, and so on."""
        x = columns_of(x)
        exponents = self.exponents(np.iscomplexobj(x))
        with np.errstate(over="ignore", invalid="ignore"):
            size, powers, sizes = np.abs(x), [x], [np.ones(x.shape)]
            for _ in range(max(abs(a) for a, _ in exponents) - 1):
                powers.append(powers[-1] * x)
            for _ in range(max(b for _, b in exponents)):
                sizes.append(sizes[-1] * size)
            return np.hstack([(powers[a - 1] if a > 0 else powers[-a - 1].conj()) * sizes[b] for a, b in exponents])


def orthogonalise(terms: Terms, x: ArrayLike, centred: bool = False) -> Array:
    """The matrix that makes `terms(x) @ matrix` uncorrelated within each channel, each column as strong as its channel.

    The raw terms are nearly collinear, so a filter would learn them slowly. The first columns stay x itself. A term
    that these samples cannot tell from the earlier ones, such as x³ of a binary signal, gets no column.

    Args:
        centred: leave the means out, for a model that has a constant of its own.
    """
    x = columns_of(x)
    raw, width = terms(x), x.shape[1]
    raw = raw[np.isfinite(raw).all(axis=1)]
    if not len(raw):
        raise ValueError("the terms cannot be orthogonalised: there is no finite sample")
    # The triangle of a QR factorisation has the inner products of the terms, and does not square their condition.
    whole: Any = np.linalg.qr(np.column_stack([np.full(len(raw), float(centred)), raw]), mode="r")
    triangle = whole[1:, 1:] if centred else whole[:, 1:]
    matrix, kept = np.eye(raw.shape[1], dtype=raw.dtype), list(range(width))
    for index in range(width, raw.shape[1]):
        channel = index % width
        if not (size := np.linalg.norm(triangle[:, channel])):
            continue
        earlier = matrix[:, [other for other in kept if other % width == channel]]
        for _ in range(2):  # The second round removes what rounding left of the first.
            matrix[:, index] -= earlier @ ((triangle @ earlier).conj().T @ (triangle @ matrix[:, index])) / size**2
        if (left := np.linalg.norm(triangle @ matrix[:, index])) > _NEGLIGIBLE * np.linalg.norm(whole[:, 1 + index]):
            matrix[:, index] *= size / left
            kept.append(index)
    return matrix[:, kept]


def choose_terms(x: ArrayLike, d: ArrayLike, taps: int, degree: int | None = None) -> Terms:
    """The fewest terms that no larger set beats, in predicting samples of d that the fit did not learn from.

    Each candidate is fitted by least squares on every other block of the samples and scored on the rest, both ways
    round. Missing samples and spikes in d are left out. The cost grows as samples × (taps × terms)², so for a long
    response give the few taps that hold most of it, and take what the others explain off d.

    Args:
        x, d: the input, of one channel or several, and the output; aligned, and equally long.
        degree: keep this degree, and choose only the conjugate terms.
    """
    x, d = columns_of(x), columns_of(d)[:, 0]
    is_complex, width = np.iscomplexobj(x), x.shape[1]
    candidates = [
        Terms(order, conjugate)
        for order in (range(1, HIGHEST_TRIED + 1) if degree is None else [Terms(degree).degree])
        for conjugate in (0, *range(1, min(order, _HIGHEST_CONJUGATE_TRIED) + 1, 2))
        if is_complex or not conjugate
    ]
    candidates.sort(key=lambda terms: len(terms.exponents(is_complex)))
    most = min(_MOST_WEIGHTS, (len(d) - taps) // _ROWS_A_WEIGHT) // (taps * width)
    candidates[1:] = [terms for terms in candidates[1:] if len(terms.exponents(is_complex)) <= most]
    if len(candidates) == 1:
        return candidates[0]
    every = Terms(max(terms.degree for terms in candidates), max(terms.conjugate_degree for terms in candidates))
    if not is_complex:  # About its mean, a real polynomial spans the same functions and is better conditioned.
        x = x - np.nanmean(x, axis=0)
    size = np.nanmax(np.abs(x), axis=0)
    fit = Regression(lagged(every(x / np.where(size > 0, size, 1)), taps), d[taps - 1 :])
    places = np.arange(fit.size).reshape(taps, -1, width)
    order = every.exponents(is_complex)
    errors = fit.held_out_errors([places[:, [order.index(e) for e in c.exponents(is_complex)]] for c in candidates])
    errors += _EXACT * fit.energy / errors.shape[1] + np.finfo(float).tiny
    best = 0
    for index in range(1, len(candidates)):
        gains = np.log(errors[best] / errors[index])
        steady = gains.mean() > 3 * gains.std() / np.sqrt(len(gains))
        if steady and errors[index].sum() < (1 - _LEAST_GAIN) * errors[best].sum():
            best = index
    return candidates[best]
