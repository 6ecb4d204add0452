"""The base of the random sources. Each gives the same bits at any frame size, and again after `reset()`."""

from __future__ import annotations

import numpy as np

from ...runtime import Source, Stream

Seed = int | np.random.SeedSequence | None


class RandomSource(Source):
    def __init__(self, stream: Stream, seed: Seed) -> None:
        if not isinstance(seed, np.random.SeedSequence | None) and not (
            isinstance(seed, int | np.integer) and seed >= 0
        ):
            raise ValueError(f"seed must be a whole number of at least 0, a SeedSequence or None, not {seed!r}")
        self._stream, self.rate, self.seed = stream, stream.rate, seed

    def setup(self) -> Stream:
        self._rng = np.random.default_rng(self.seed)
        return self._stream

    def _shape(self, n: int) -> tuple[int, ...]:
        return (n,) if self._stream.channels is None else (n, self._stream.channels)
