"""The cases that `tests/blocks/test_jig.py` runs. Each file in `tests/blocks/cases` lists some as `CASES`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass
class Case:
    """One block, its inputs, and what an independent reference says that it gives.

    make: builds the block; it is given a scratch folder if it takes an argument.
    inputs: an array for each input port (None leaves it open); empty for a source.
    expected: called with the inputs; returns an array, or a tuple for the leading outputs.
    read: for a sink, fetches from the block the array that is compared.
    samples: bounds an endless source.
    tolerance: the error allowed against `expected`, relative to its largest value.
    """

    make: Callable[..., Any]
    inputs: Sequence[Any]
    expected: Callable[..., Any]
    read: Callable[[Any], Any] | None = None
    samples: int | None = None
    rate: float | None = None
    tolerance: float = 1e-9


def signal(n=200, channels=None, dtype=np.float64, seed=0):
    """Seeded white noise, truly complex for a complex dtype."""
    rng = np.random.default_rng(seed)
    shape = n if channels is None else (n, channels)
    values = rng.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        values = (values + 1j * rng.standard_normal(shape)) / np.sqrt(2)
    return values.astype(dtype)
