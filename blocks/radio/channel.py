"""What lies between a transmitter and a receiver."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...dsp import noise as laws
from ...dsp.checks import number, vector
from ...dsp.convolution import Convolver
from ...dsp.oscillator import Oscillator
from ...dsp.radio.following import Stage
from ...dsp.radio.pulses import Resampler, sinc_interpolator
from ...runtime import Frame, Parameter, Stream
from ..noise.background import NoiseSource
from ..sources.seeded import Seed
from ..sources.waveforms import _unaliased
from .staged import Staged

_QUIET = laws.Gaussian(0.0)


class Channel(Staged):
    """A radio channel: multipath, then offsets of the clock and the carrier, then noise of any law.

    out[k] = (taps ∗ x)(k / (1 + clock·10⁻⁶))·exp(j·2π·(frequency·t + drift·t²/2)) + noise[k], with t = k / rate

    On a stream with no rate, time is in samples. For symbols of unit power at `sps` samples each, Gaussian noise of
    standard deviation √(sps / (Es/N0)) gives that ratio of symbol energy to noise density.

    Args:
        clock: how fast the receiver's clock runs, in parts per million. The stream keeps its nominal rate.
        drift: the carrier's rate of change in Hz a second, as Doppler gives it.
        seed: of the noise.

    Ports:
        x: any type, one channel -> out: complex

    Example:
        >>> Channel([1, 0.5j], frequency=0.25)([2, 0]).real.round(9)
        array([ 2., -1.])
    """

    taps: Parameter[Any] = Parameter((1.0,), "The impulse response of the paths.")
    frequency = Parameter(0.0, "The carrier's offset, within half the rate.", unit="Hz")
    noise: Parameter[Any] = Parameter(_QUIET, 'The noise: a law, or text such as "gaussian(0.1)".')
    _gives_complex = True

    def __init__(
        self,
        taps: ArrayLike = (1.0,),
        *,
        frequency: float = 0.0,
        drift: float = 0.0,
        clock: float = 0.0,
        noise: laws.Law | str = _QUIET,
        seed: Seed = None,
    ) -> None:
        self._drift, self._step = number("drift", drift), 1 / (1 + number("clock", clock, -1e5, 1e5) / 1e6)
        self.rate_ratio = None if clock else 1
        self._source = NoiseSource(dtype=complex, seed=seed)
        self.taps, self.frequency, self.noise = taps, frequency, noise

    def check(self, name: str, value: Any) -> Any:
        if name == "frequency":
            return _unaliased(name, value, self._out.rate) if self.output_streams else value
        return vector(name, value) if name == "taps" else self._source.check("law", value)

    def setup(self, x: Stream) -> Stream:
        _unaliased("frequency", self.frequency, x.rate)
        self._source.law = self.noise
        return super().setup(x)

    def changed(self, name: str) -> None:
        self._paths.retune(self.taps)
        self._carrier.retune(self.frequency, self._made)
        self._source.law = self.noise

    def _new_stage(self) -> Stage:
        self._paths = Convolver(self.taps, self._out.zeros(0))
        self._carrier, self._made = Oscillator(self.frequency, self._out.rate or 1), 0
        return Resampler(sinc_interpolator(12, self._out.dtype), self._step)

    def _run(self, x: Frame, last: bool) -> Frame:
        x = self._paths(x) if len(x) else x
        if self.rate_ratio is None:
            x = self._stage(x, last)
        numbers = self._made + np.arange(len(x), dtype=float)
        if self.rate_ratio is None and len(x):
            self.place_outputs(self._first + (numbers + 0.5) * self._step)
        carrier = self._carrier(self._made, len(x))
        if self._drift:
            carrier = carrier * np.exp(1j * np.pi * self._drift * (numbers / (self._out.rate or 1)) ** 2)
        self._made += len(x)
        return carrier * x + self._source(len(x))
