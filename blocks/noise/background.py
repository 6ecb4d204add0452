"""Noise that is always there: any law, or Gaussian with a covariance."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ...dsp import noise
from ...dsp.lanes import Mixer
from ...dsp.quadratic import square_root
from ...runtime import Frame, Parameter, Stream
from ..sources.seeded import RandomSource, Seed

_UNIT = noise.Gaussian()


class NoiseSource(RandomSource):
    """White noise of any law in `dsp.noise`, independent from channel to channel.

    out = law.sample(n, numpy.random.default_rng(seed), dtype)

    Args:
        channels: None for a plain stream.
        dtype: a complex one gives the law's circular form.
        seed: an int or a SeedSequence; None gives new noise at every start.
        rate: samples a second.

    Ports:
        -> out: `dtype`

    Example:
        >>> abs(NoiseSource(dsp.noise.Binary(2), seed=1)(3))
        array([2., 2., 2.])
    """

    law: Parameter[Any] = Parameter(_UNIT, 'The distribution: a law, or text such as "laplace(5)".')

    def __init__(
        self,
        law: noise.Law | str = _UNIT,
        channels: int | None = None,
        dtype: DTypeLike = np.float64,
        seed: Seed = None,
        rate: float | None = None,
    ) -> None:
        super().__init__(Stream(dtype, channels, rate), seed)
        self.law = law

    def check(self, name: str, value: Any) -> Any:
        if name != "law":
            return value
        law = noise.parse(value) if isinstance(value, str) else value
        if not isinstance(law, noise.Law):
            raise ValueError(f"law must be a law of dsp.noise, such as dsp.noise.Gaussian(1.0), not {value!r}")
        if self._stream.is_complex:  # A law with no complex form says so now, rather than in mid-run.
            law.draw_circular(0, np.random.default_rng(0))
        return law

    def work(self, n: int) -> Frame:
        return self.law.sample(self._shape(n), self._rng, self._stream.dtype)


class GaussianSource(RandomSource):
    """Independent zero-mean Gaussian vectors whose channels are correlated.

    E[xxᴴ] = covariance

    Args:
        covariance: M×M, Hermitian and positive semi-definite.
        dtype: by default float64, or complex128 for a complex covariance. Complex vectors are circular.
        seed, rate: as in `NoiseSource`.

    Ports:
        -> out: `dtype`, M channels

    Example:
        >>> x = GaussianSource([[2, 1], [1, 1]], seed=1)(100_000)
        >>> np.cov(x.T).round(1)
        array([[2., 1.],
               [1., 1.]])
    """

    def __init__(
        self, covariance: ArrayLike, dtype: DTypeLike | None = None, seed: Seed = None, rate: float | None = None
    ) -> None:
        root = square_root("covariance", covariance)
        if dtype is None:
            dtype = np.complex128 if np.iscomplexobj(covariance) else np.float64
        super().__init__(Stream(dtype, len(root), rate), seed)
        if root.dtype.kind == "c" and not self._stream.is_complex:
            raise ValueError(f"a complex covariance needs a complex dtype, not {self._stream.dtype}")
        self._colour = Mixer(root.T, self._stream.dtype)

    def work(self, n: int) -> Frame:
        return self._colour(_UNIT.sample(self._shape(n), self._rng, self._stream.dtype))
