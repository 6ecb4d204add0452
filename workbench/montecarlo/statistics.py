"""Statistics across runs, gathered one run at a time in bounded memory."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...dsp.jit import kernel

# The runs that are kept whole for a measure: as many as fit in the budget, within these limits.
KEPT_VALUES, FEWEST_KEPT, MOST_KEPT = 2**22, 64, 1024
_CELLS_SORTED = 64


@dataclass(frozen=True, eq=False)
class Statistics:
    """One measure across the runs. Every array has the shape of the measure.

    A run has diverged if a value of this measure is not finite, or if a diverging block stopped it. `mean` and `std`
    are those of the other runs (NaN if there are none). In the quantiles every run counts, with +inf for each value
    that is missing or not finite. Complex values have the quantiles of their two parts.

    Attributes:
        runs: all runs, the diverged ones included.
        diverged: how many diverged.
        quantiles: by probability; always with 0 (the minimum), 0.5 and 1 (the maximum).
    """

    runs: int
    diverged: int
    mean: NDArray[Any]
    std: NDArray[Any]
    quantiles: dict[float, NDArray[Any]]

    @property
    def median(self) -> NDArray[Any]:
        return self.quantiles[0.5]

    def __repr__(self) -> str:
        what = f"shape {self.mean.shape}" if self.mean.ndim else f"mean {self.mean:.4g}, median {self.median:.4g}"
        return f"<Statistics of {self.runs} runs, {self.diverged} diverged: {what}>"


class Accumulator:
    """Welford's mean and variance, and a histogram for each value whose bin edges are the first runs themselves.

    The first runs are a fair sample of all, so their sorted values cut any distribution into bins of about equal
    share, whatever its scale or tails. Until there are more runs than that, the quantiles are exact.
    """

    def __init__(self, like: NDArray[Any]) -> None:
        self.shape, self.dtype = like.shape, like.dtype
        cells = like.size * (2 if like.dtype.kind == "c" else 1)
        self.keep = min(max(KEPT_VALUES // max(cells, 1), FEWEST_KEPT), MOST_KEPT)
        self.runs = self.diverged = 0
        self.mean, self.squares = np.zeros(cells), np.zeros(cells)
        self.low, self.high = np.full(cells, np.inf), np.full(cells, -np.inf)
        self.kept = np.empty((self.keep, cells))  # A row for each run; once there are counts, a sorted row a cell.
        self.counts: NDArray[np.uint32] | None = None

    def add(self, value: NDArray[Any] | None) -> None:
        """Take one run's value, or None for a run that divergence stopped."""
        x = np.full(len(self.mean), np.inf) if value is None else np.ascontiguousarray(value).reshape(-1).view(float)
        finite = np.isfinite(x)
        if value is not None and finite.all():
            _update_moments(x, self.runs - self.diverged + 1, self.mean, self.squares)
        else:
            x = np.where(finite, x, np.inf)
            self.diverged += 1
        if self.runs < self.keep:
            self.kept[self.runs] = x
        else:
            if self.counts is None:
                self.kept = self._sorted(range(self.keep))
                self.low, self.high = self.kept[:, 0].copy(), self.kept[:, -1].copy()
                self.counts = np.zeros((len(x), 2 * self.keep + 1), np.uint32)
                self.counts[:, 1::2] = 1
            _count(x, self.kept, self.counts, self.low, self.high)
        self.runs += 1

    def statistics(self, probabilities: Sequence[float]) -> Statistics:
        sound = self.runs - self.diverged
        mean = self.mean if sound else np.full_like(self.mean, np.nan)
        variance = self._shaped(self.squares / (sound - 1) if sound > 1 else np.full_like(mean, np.nan))
        places = {probability: probability * (self.runs - 1) for probability in probabilities}
        ranks = list({near(place) for place in places.values() for near in (math.floor, math.ceil)})
        ranked = dict(zip(ranks, self._ranked(ranks), strict=True))
        quantiles = {
            probability: self._shaped(_between(ranked[math.floor(place)], ranked[math.ceil(place)], place % 1))
            for probability, place in places.items()
        }
        std = np.asarray(np.sqrt(variance.real + variance.imag))
        return Statistics(self.runs, self.diverged, self._shaped(mean.copy()), std, quantiles)

    def _sorted(self, ranks: list[int] | range) -> NDArray[np.float64]:
        """A row for each cell, with these ranks of the kept runs. A few cells at a time stay in the cache."""
        picked = np.empty((len(self.mean), len(ranks)))
        for start in range(0, len(picked), _CELLS_SORTED):
            part = self.kept[: self.runs, start : start + _CELLS_SORTED].T.copy()
            part.sort(axis=1)
            picked[start : start + _CELLS_SORTED] = part[:, ranks]
        return picked

    def _ranked(self, ranks: list[int]) -> list[NDArray[np.float64]]:
        """For each rank, the values that have so many runs below them."""
        if self.counts is None:
            return list(self._sorted(ranks).T)
        ends = {0: self.low, self.runs - 1: self.high}
        return [
            ends[rank] if rank in ends else _between(*_find_bins(rank, self.kept, self.counts, self.low, self.high))
            for rank in ranks
        ]

    def _shaped(self, cells: NDArray[np.float64]) -> NDArray[Any]:
        return np.ascontiguousarray(cells).view(self.dtype).reshape(self.shape)


def _between(low: NDArray[np.float64], high: NDArray[np.float64], share: Any) -> NDArray[np.float64]:
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where((share == 0) | (low == high), low, low + share * (high - low))


@kernel
def _update_moments(x: Any, count: int, mean: Any, squares: Any) -> None:
    for cell in range(len(x)):
        gap = x[cell] - mean[cell]
        mean[cell] += gap / count
        squares[cell] += gap * (x[cell] - mean[cell])


@kernel
def _count(x: Any, edges: Any, counts: Any, low: Any, high: Any) -> None:
    """Count each value: in an odd bin if it equals an edge, so that ties stay exact, or in the even one between two."""
    for cell in range(len(x)):
        value, first, last = x[cell], 0, edges.shape[1]
        while first < last:
            middle = (first + last) // 2
            if edges[cell, middle] < value:
                first = middle + 1
            else:
                last = middle
        counts[cell, 2 * first + (first < edges.shape[1] and edges[cell, first] == value)] += 1
        low[cell], high[cell] = min(low[cell], value), max(high[cell], value)


def _find_bins(rank: int, edges: Any, counts: Any, low: Any, high: Any) -> tuple[Any, Any, Any]:
    """For each cell, the edges of the bin that holds this rank, and how far through the bin's runs it lies."""
    cells, last = np.arange(len(edges)), edges.shape[1]
    through = np.cumsum(counts, axis=1, dtype=np.uint32)
    index = (through <= rank).sum(axis=1)
    inside = counts[cells, index].astype(float)
    share = (rank + 1 - (through[cells, index] - inside)) / (inside + 1)
    lower = np.where(index > 0, edges[cells, (index - 1) // 2], low)
    upper = np.where(index < 2 * last, edges[cells, np.minimum(index // 2, last - 1)], high)
    return lower, upper, share
