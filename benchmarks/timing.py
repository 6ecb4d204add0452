"""Rates, and ratios of rates taken in turn."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass

SECONDS = 0.3  # The length of one measurement.
REPEATS = 5

Rate = Callable[[], float]


class Missing(Exception):
    """A peer is not installed. The message says how to get it."""


@dataclass
class Ratio:
    median: float
    low: float
    high: float
    ours: float
    theirs: float


def rate_of(run: Callable[[int], object], samples: int = 1) -> Rate:
    """Samples a second of `run(count)`, which does `count` times `samples` of them. Its first call is not timed."""
    count = 1
    run(count)

    def measure() -> float:
        nonlocal count
        while True:
            began = time.perf_counter()
            run(count)
            taken = time.perf_counter() - began
            if taken >= 0.7 * SECONDS:
                return count * samples / taken
            count = int(count * min(20, SECONDS / taken)) + 1

    return measure


def compare(ours: Rate, theirs: Rate) -> Ratio:
    """Alternate the two, so that a change in the machine's load falls on both."""
    pairs = [(ours(), theirs()) for _ in range(REPEATS)]
    ratios = [first / second for first, second in pairs]
    return Ratio(statistics.median(ratios), min(ratios), max(ratios), *map(statistics.median, zip(*pairs, strict=True)))
