"""Seeded random sources. Each gives the same bits at any frame size, and again after `reset()`."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..dsp import noise
from ..dsp.constellations import constellation
from ..dsp.lanes import Mixer
from ..dsp.quadratic import square_root
from ..runtime import Frame, Parameter, Source, Stream, action
from ..runtime.stream import whole

__all__ = ["GaussianSource", "ImpulseSource", "NoiseSource", "SymbolSource"]

Seed = int | np.random.SeedSequence | None
_UNIT = noise.Gaussian()


class _RandomSource(Source):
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


class NoiseSource(_RandomSource):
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


class GaussianSource(_RandomSource):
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


class ImpulseSource(_RandomSource):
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
        """Strike the next sample of every channel with a magnitude of exactly `size`."""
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
        return out


class SymbolSource(_RandomSource):
    """Random PSK or QAM symbols, equally likely, with mean power amplitude².

    Args:
        modulation: "bpsk", "qpsk", "8psk", "16psk", "32psk", "16qam", "32qam", "64qam", "128qam", "256qam" or
            "1024qam"; or your own points, which are used unscaled.
        channels, seed, rate: as in `NoiseSource`.
        dtype: a real one suits real points only, such as "bpsk".
        hold: samples for each symbol. For shaped pulses, follow the source with `Interpolate`.

    Ports:
        -> out: `dtype`

    Example:
        >>> np.unique(SymbolSource("bpsk", dtype=float, seed=1)(100))
        array([-1.,  1.])
    """

    amplitude = Parameter(1.0, "The factor on the points.", minimum=0, span=(0, 10))

    def __init__(
        self,
        modulation: str | ArrayLike = "qpsk",
        amplitude: float = 1.0,
        channels: int | None = None,
        dtype: DTypeLike = np.complex128,
        seed: Seed = None,
        rate: float | None = None,
        *,
        hold: int = 1,
    ) -> None:
        super().__init__(Stream(dtype, channels, rate), seed)
        self.points = constellation(modulation)
        if self.points.dtype.kind == "c" and not self._stream.is_complex:
            raise ValueError(f"this modulation has complex points, so it needs a complex dtype, not {np.dtype(dtype)}")
        self.amplitude, self._hold = amplitude, whole("hold", hold, minimum=1)

    def setup(self) -> Stream:
        self._last = np.zeros(self._shape(1), int)
        return super().setup()

    def work(self, n: int) -> Frame:
        # Row 0 is the symbol that the previous frame ended on.
        rows = np.arange(self.position, self.position + n) // self._hold - (self.position - 1) // self._hold
        fresh = (self._rng.random(self._shape(rows[-1])) * len(self.points)).astype(int)
        indices = np.concatenate([self._last, fresh])
        self._last = indices[-1:]
        return (self.amplitude * self.points).astype(self._stream.dtype)[indices[rows]]
