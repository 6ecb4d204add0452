"""Claims, and whether the runs at hand can settle them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np
import scipy

from ...workbench.montecarlo import Statistics

CONFIDENCE = 0.95
RULE = (
    f"Each measured number has a {CONFIDENCE:.0%} confidence interval, from the spread of the runs. A claim holds if "
    "all its comparisons do throughout their intervals, and fails if one of them fails throughout. Otherwise it is "
    "inconclusive."
)
_DB = 10 / math.log(10)  # For a small relative error.


class Estimate(float):
    """A measured number. `radius` is half the width of its confidence interval."""

    radius = 0.0

    @classmethod
    def of(cls, value: Any, radius: Any) -> Self:
        self = cls(value)
        self.radius = float(radius) if math.isfinite(self) else 0.0
        return self


class Claim(NamedTuple):
    """A statement, the test that it was put to, the numbers found, whether they pass, and whether that is no chance."""

    statement: str
    test: str
    measured: str
    holds: bool
    settled: bool = True


def claim(statement: str, test: str, measured: str, margins: Iterable[Estimate]) -> Claim:
    """A claim that holds if every margin is positive."""
    margins = list(margins)
    settled = all(m > m.radius for m in margins) or any(m < -m.radius for m in margins)
    return Claim(statement, test, measured, all(m > 0 for m in margins), settled)


def verdict(result: dict[str, Any]) -> str:
    """The words for a claim in results.json."""
    return "inconclusive" if result["holds"] is None else "holds" if result["holds"] else "does not hold"


def above(high: float, low: float, by: float = 0.0) -> Estimate:
    """The margin of `high` over `low` + `by`. They count as independent, which errs on the side of doubt."""
    return Estimate.of(high - low - by, math.hypot(*(getattr(level, "radius", 0.0) for level in (high, low))))


def rising(levels: Iterable[float]) -> list[Estimate]:
    return [above(later, earlier) for earlier, later in itertools.pairwise(levels)]


def radius(spread: Any, runs: int) -> Any:
    """Student's, for the mean of so many runs with this standard deviation."""
    return scipy.special.stdtrit(runs - 1, (1 + CONFIDENCE) / 2) * spread / math.sqrt(runs)


def level_db(powers: Statistics, statistic: str = "mean") -> Estimate:
    """The "mean", "median" or "std" of one power across the runs, in dB."""
    with np.errstate(all="ignore"):
        variation = powers.std / powers.mean
        if statistic == "median":  # As for normal levels, whose 10% and 90% points lie 2.563 deviations apart.
            spread = math.sqrt(math.pi / 2) * 10 * np.log10(powers.quantiles[0.9] / powers.quantiles[0.1]) / 2.563
        elif statistic == "std":  # With the kurtosis of the gamma law that has this mean and deviation.
            spread = _DB * np.sqrt(2 + 6 * variation**2) / 2
        else:
            spread = _DB * variation
        return Estimate.of(10 * np.log10(getattr(powers, statistic)), radius(spread, powers.runs))
