"""Random symbols of a modulation."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ...dsp.constellations import constellation
from ...runtime import Frame, Parameter, Stream
from ...runtime.stream import whole
from .seeded import RandomSource, Seed


class SymbolSource(RandomSource):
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
