"""Impulses at random moments."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from ...dsp import noise
from ...runtime import Frame, Parameter, Stream, action
from ..sources.seeded import RandomSource, Seed
from .background import _UNIT


class ImpulseSource(RandomSource):
    """Silence with rare one-sample Gaussian impulses, to add to a signal.

    out = size·N(0, 1) with the given probability, and otherwise 0

    Args:
        channels, dtype, seed, rate: as in `NoiseSource`.
        together: an impulse strikes all channels at once, each with its own value. If False, each is struck alone.

    Ports:
        -> out: `dtype`

    Example:
        >>> impulses = ImpulseSource(probability=0, size=5, seed=1)
        >>> impulses.fire(); abs(impulses(3))
        array([5., 0., 0.])
    """

    probability = Parameter(0.01, "The chance that a sample is struck.", minimum=0, maximum=1, span=(0, 0.2))
    size = Parameter(100.0, "The RMS value of an impulse.", minimum=0, log=True, span=(0.1, 1e4))

    def __init__(
        self,
        probability: float = 0.01,
        size: float = 100.0,
        channels: int | None = None,
        dtype: DTypeLike = np.float64,
        seed: Seed = None,
        rate: float | None = None,
        *,
        together: bool = True,
    ) -> None:
        super().__init__(Stream(dtype, channels, rate), seed)
        self.probability, self.size, self._together, self._fired = probability, size, together, False

    def setup(self) -> Stream:
        stream = super().setup()
        self._values = np.random.default_rng(self._rng.integers(2**63))
        return stream

    def reset(self) -> None:
        self._fired = False

    @action
    def fire(self) -> None:
        """Strike the next sample of every channel with a magnitude of exactly `size`, and mark it for the scopes."""
        self._fired = True

    def work(self, n: int) -> Frame:
        out = self._stream.zeros(n)
        targets = out if self._together else out.reshape(-1)
        struck = np.flatnonzero(self._rng.random(len(targets)) < self.probability)
        if len(struck):
            targets[struck] = self.size * _UNIT.sample((len(struck), *targets.shape[1:]), self._values, out.dtype)
        if self._fired:  # It has a generator of its own, so that the impulses after it stay as they were.
            out[:1] = noise.Binary(self.size).sample(self._shape(1), self.position, out.dtype)
            self._fired = False
            self.add_tag(0, "mark", "impulse")
        return out
