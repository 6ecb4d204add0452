"""Adding a memory polynomial's terms to a survey, as further references.

A short response, such as an amplifier's, gets a filter for each term. A room's is too long for that, and distorts
nothing itself: there the higher terms are summed into one reference, as a loudspeaker would sum them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..polynomial import HIGHEST_TRIED, Terms, choose_terms, orthogonalise
from ..regression import Regression
from .frames import Array, power
from .survey import Survey, refit

_WINDOW = 16  # Taps. A response is short if they hold nearly all of it.
_MOST_SAMPLES = 30000  # For choosing the terms of a short response.
_LEAST_GAIN = 0.02  # The share of the held-out error that a higher degree must remove.


def with_powers(x: Array, d: Array, found: Survey, degree: int | None, most: int, follow: bool) -> Survey:
    """The survey again, for the references and their terms up to this degree; None chooses it on held-out samples.

    `found` is the linear survey of the same x and d. At most `most` references may result.
    """
    if found.response is None or degree == 1:
        return found
    start, stop = found.stretch or (0, len(d))
    x, width = np.where(np.isfinite(x), x, 0), x.shape[1]
    sizes = power(found.response).sum(axis=0)
    held = np.convolve(sizes, np.ones(min(_WINDOW, found.taps)), "valid")
    d = np.where((np.arange(len(d)) >= start) & (np.arange(len(d)) < stop), d, np.nan)
    if held.max() > 0.99 * sizes.sum():
        terms = _choose_short(x, d, found, int(held.argmax()), degree)
        while degree is None and terms.degree > 1 and len(terms.exponents(x.dtype.kind == "c")) * width > most:
            terms = Terms(terms.degree - 1, min(terms.conjugate_degree, 1))
        mixing = orthogonalise(terms, x, centred=True)
        return _extended(x, d, found, terms, mixing, most, follow)
    linear = found
    for _ in range(2):  # The distortion bends the linear response, through which the terms are weighed at first.
        result = _extended(x, d, linear, *_choose_long(x, d, linear, degree), most, follow, shared=True)
        if result.response is None or result.terms is None:
            return found
        alignment = replace(result.alignment, delays=result.alignment.delays[:width])
        linear = replace(found, alignment=alignment, response=result.response[:width])
    return result


def _extended(
    x: Array, d: Array, found: Survey, terms: Terms, mixing: Array, most: int, follow: bool, shared: bool = False
) -> Survey:
    """The survey for these terms. With `shared` they start at their references' responses, and otherwise at 0."""
    assert found.response is not None
    width, count = x.shape[1], mixing.shape[1]
    if count > most:
        raise ValueError(f"degree {terms.degree} makes {count} references, above the limit of {most}")
    if count == width:
        return found
    owners = np.abs(mixing).argmax(axis=0) % width
    alignment = replace(found.alignment, delays=tuple(found.alignment.delays[owner] for owner in owners))
    start = replace(
        found, alignment=alignment, response=found.response[owners] * (shared | (np.arange(count) < width))[:, None]
    )
    return replace(refit(terms(x) @ mixing, d, start, follow), terms=terms, mixing=mixing)


def _aligned(x: Array, found: Survey, n: int) -> Array:
    """The references as the first tap sees them, shape (references, n)."""
    return replace(found.alignment, delays=tuple(lag - found.lead for lag in found.alignment.delays)).apply(x.T, n)


def _filtered(rows: Array, response: Array) -> Array:
    from scipy.signal import oaconvolve

    return oaconvolve(rows, response, axes=1)[:, : rows.shape[1]]


def _choose_short(x: Array, d: Array, found: Survey, first: int, degree: int | None) -> Terms:
    """The terms, judged on the strongest taps of the response in the loudest part of the excerpt."""
    assert found.response is not None
    rows, others = _aligned(x, found, len(d)), found.response.copy()
    others[:, first : first + _WINDOW] = 0
    rows, d = rows[:, : len(d) - first], (d - _filtered(rows, others).sum(axis=0))[first:]
    n, totals = min(_MOST_SAMPLES, len(d)), np.append(0, np.cumsum(power(rows).sum(axis=0) * np.isfinite(d)))
    start = int((totals[n:] - totals[:-n]).argmax())
    return choose_terms(rows.T[start : start + n], d[start : start + n], min(_WINDOW, found.taps), degree)


def _choose_long(x: Array, d: Array, found: Survey, degree: int | None) -> tuple[Terms, Array]:
    """The terms, and the mixing that gives the references and then the sum of each one's higher terms."""
    assert found.response is not None
    width, conjugate = x.shape[1], int(x.dtype.kind == "c")
    terms = Terms(degree or HIGHEST_TRIED, conjugate)
    mixing = orthogonalise(terms, x, centred=True)
    owners, columns = np.abs(mixing).argmax(axis=0) % width, terms(x) @ mixing
    # A term's order is that of the last raw term in it. The conjugate comes last, and goes with any degree above 1.
    places = np.array([np.flatnonzero(column)[-1] for column in mixing.T]) // width
    orders = np.where(places < terms.degree, places + 1, 2)
    spread = replace(found, alignment=replace(found.alignment, delays=tuple(np.take(found.alignment.delays, owners))))
    echoes = _filtered(_aligned(columns, spread, len(d)), found.response[owners]).T
    fit, used = Regression(echoes, d), np.ones(len(orders), bool)
    if degree is None:
        errors = fit.held_out_errors([np.flatnonzero(orders <= order) for order in range(1, HIGHEST_TRIED + 1)])
        degree = 1
        for order, error in enumerate(errors[1:], 2):
            gains = errors[degree - 1] - error
            if gains.sum() > max(_LEAST_GAIN * errors[degree - 1].sum(), 3 * gains.std() * len(gains) ** 0.5):
                degree = order
        used = orders <= degree
    known = echoes[fit.used][:, used]
    weights = np.linalg.lstsq(known - known.mean(axis=0), d[fit.used] - d[fit.used].mean())[0]
    sums = (mixing[:, used] * weights)[:, width:] @ (owners[used][width:, None] == np.arange(width))
    mixing = np.hstack([mixing[:, :width], sums[:, sums.any(axis=0)]])
    kept = np.arange(len(mixing)) // width
    return Terms(degree, conjugate * (degree > 1)), mixing[(kept < degree) | ((kept >= terms.degree) & (degree > 1))]
