"""Least squares on samples held in memory, for choosing among models. Missing samples and spikes are left out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from .checks import Array

_BLOCKS = 32
_ROUNDS = 4
_ROWS_AT_ONCE = 2048
_RIDGE = 1e-12


def columns_of(x: ArrayLike) -> Array:
    """A column for each channel, in double precision, with NaN for whatever is not finite."""
    x = np.asarray(x)
    x = x.astype(np.result_type(x, np.float64)).reshape(len(x), int(np.prod(x.shape[1:])))
    x[~np.isfinite(x)] = np.nan
    return x


def lagged(x: Array, taps: int) -> Array:
    """A view whose [n, k] is x[n + taps − 1 − k]: the regressors, from the first that is complete."""
    return sliding_window_view(x, taps, axis=0)[:, :, ::-1].transpose(0, 2, 1)


def spike_limit(errors: Array) -> float:
    """The size beyond which an error is a spike: 4.6 standard deviations of real Gaussian noise."""
    size = np.abs(errors)
    return 4 * float(np.quantile(size[size > 0], 0.75)) if (size > 0).any() else 0.0


def span(values: Array) -> float:
    """The range from 10% to 90% of the values, which no error of a sensible model much exceeds."""
    known = values[np.isfinite(values)]
    return (
        float(np.hypot(*np.ptp(np.quantile([known.real, known.imag], [0.1, 0.9], axis=1), axis=0)))
        if len(known)
        else 0.0
    )


def ordinary(errors: Array) -> Array:
    """Which errors are neither missing nor spikes."""
    return np.abs(errors) <= spike_limit(errors)


class Regression:
    """Fits d with a constant and any subset of the columns of `rows`.

    A spike is a sample of d that is far off when all the columns are used. It is judged by a fit to other samples,
    since a fit with many columns can bend to meet a spike.

    Args:
        rows: a row for each sample of d, of any shape; its columns are counted in C order. It is not copied.
        usual: errors up to this size are never spikes.

    Attributes:
        size: the number of columns.
        used: which samples count.
        energy: of d about its mean, over those.
    """

    def __init__(self, rows: Array, d: Array, usual: float = 0.0) -> None:
        self._rows, self.size = rows, int(np.prod(rows.shape[1:]))
        self.used = np.isfinite(d) & np.isfinite(rows.sum(axis=tuple(range(1, rows.ndim))))
        self._d = d - (np.median(d[self.used].real) if self.used.any() else 0)
        self._block = np.cumsum(self.used) * _BLOCKS // (self.used.sum() + 1)
        self._halves = self._products(self.used)
        complete = self.used
        for _ in range(_ROUNDS):
            errors = np.where(complete, self._held_out([np.arange(self.size)])[:, 0], np.nan)
            used = ordinary(errors) | (np.abs(errors) <= usual)
            if (used == self.used).all():
                break
            self._halves += self._products(used & ~self.used)
            self._halves -= self._products(self.used & ~used)
            self.used = used
        self.energy = float(np.var(self._d[self.used]) * self.used.sum()) if self.used.any() else 0.0

    def residuals(self, subsets: Sequence[Array]) -> Array:
        """The energy that the best fit with each subset of the columns leaves."""
        gram = self._halves.sum(axis=0)
        errors = self._errors(np.column_stack([self._solve(gram, columns) for columns in subsets]))
        return np.sum(np.abs(errors[self.used]) ** 2, axis=0)

    def held_out_errors(self, subsets: Sequence[Array]) -> Array:
        """For each subset and each block of the samples, the energy left by a fit to the blocks of the other parity."""
        energies = np.zeros((_BLOCKS, len(subsets)))
        np.add.at(energies, self._block[self.used], np.abs(self._held_out(subsets)[self.used]) ** 2)
        return energies.T

    def _held_out(self, subsets: Sequence[Array]) -> Array:
        fits = np.column_stack([self._solve(gram, columns) for gram in self._halves for columns in subsets])
        from_even, from_odd = np.hsplit(self._errors(fits), 2)
        return np.where(self._block[:, None] % 2, from_even, from_odd)

    def _table(self, at: Array) -> Array:
        """These samples' columns, then 1, then d."""
        return np.column_stack([self._rows[at].reshape(len(at), self.size), np.ones(len(at)), self._d[at]])

    def _products(self, chosen: Array) -> Array:
        """The inner products of the table's columns, over the even blocks and over the odd ones."""
        halves = np.zeros((2, self.size + 2, self.size + 2), np.result_type(self._rows, self._d))
        for half, gram in enumerate(halves):
            at = np.flatnonzero(chosen & (self._block % 2 == half))
            for start in range(0, len(at), _ROWS_AT_ONCE):
                table = self._table(at[start : start + _ROWS_AT_ONCE])
                gram += table.conj().T @ table
        return halves

    def _solve(self, gram: Array, columns: Array) -> Array:
        """The combination of the table's columns that is the error."""
        columns = np.append(columns, self.size)
        scale = np.sqrt(np.abs(gram.diagonal()[columns]))
        scale[scale == 0] = 1
        scaled = gram[np.ix_(columns, columns)] / np.outer(scale, scale) + _RIDGE * np.eye(len(columns))
        combination = np.zeros(len(gram), gram.dtype)
        combination[columns], combination[-1] = -np.linalg.solve(scaled, gram[columns, -1] / scale) / scale, 1
        return combination

    def _errors(self, combinations: Array) -> Array:
        pieces = np.array_split(np.arange(len(self._d)), len(self._d) // _ROWS_AT_ONCE + 1)
        with np.errstate(invalid="ignore"):
            return np.concatenate([self._table(at) @ combinations for at in pieces])
