"""Frequency and amplitude modulation, between a real message and complex baseband."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...dsp.checks import count
from ...dsp.radio.following import Stage
from ...dsp.smoothing import Averager
from ...runtime import Frame, Parameter, Stream
from ..filters.fixed import LONGEST_AVERAGE
from ..sources.waveforms import _unaliased
from .staged import Staged, real_stream


class _FM(Staged):
    deviation = Parameter(0.1, "The frequency that a message of 1 gives, within half the rate.", above=0, unit="Hz")
    _rate: float | None = None

    def __init__(self, deviation: float) -> None:
        self.deviation = deviation

    def check(self, name: str, value: Any) -> Any:
        return _unaliased(name, value, self._rate) if self.output_streams else value

    def setup(self, x: Stream) -> Stream:
        _unaliased("deviation", self.deviation, x.rate)
        self._rate = x.rate
        return super().setup(x)


class FMModulator(_FM):
    """Frequency modulation. On a stream with no rate, the deviation is in cycles a sample.

    out[k] = exp(j·2π·deviation·(x[0] + ... + x[k]) / rate)

    Ports:
        x: real, one channel -> out: complex

    Example:
        >>> np.angle(FMModulator(0.125)([1, 1, -0.5]), deg=True)
        array([45. , 90. , 67.5])
    """

    def setup(self, x: Stream) -> Stream:
        return super().setup(real_stream(x, "the message")).replace(dtype=x.complex_dtype)

    def _new_stage(self) -> Stage:
        self._phase = np.zeros(1, np.int64)
        return self._modulate

    def _modulate(self, x: Frame, last: bool) -> Frame:
        # The phase is an integer that wraps round at a whole turn, so it never loses precision.
        steps = (x.astype(float) * (self.deviation / (self._rate or 1)) % 1 * 2.0**62).astype(np.int64) << 2
        phases = np.cumsum(np.concatenate([self._phase, steps]))
        self._phase = phases[-1:]
        return np.exp(1j * (phases[1:] * (2 * np.pi / 2.0**64)))


class FMDemodulator(_FM):
    """The inverse of `FMModulator`, at any level. Silence gives zero.

    out[k] = arg(x[k]·x*[k − 1])·rate / (2π·deviation)

    Ports:
        x: complex, one channel -> out: real

    Example:
        >>> FMDemodulator(0.25)([2, 2j, -2, 2j])
        array([ 0.,  1.,  1., -1.])
    """

    def setup(self, x: Stream) -> Stream:
        if not x.is_complex:
            raise ValueError("it takes complex baseband; bring a real signal there with FrequencyShift and Decimate")
        return super().setup(x).replace(dtype=x.real_dtype)

    def _new_stage(self) -> Stage:
        self._previous = np.zeros(1, complex)
        return self._demodulate

    def _demodulate(self, x: Frame, last: bool) -> Frame:
        line = np.concatenate([self._previous, x])
        self._previous, turns = line[-1:], np.diff(np.angle(line)) / (2 * np.pi)
        heard = (line[1:] != 0) & (line[:-1] != 0)
        return np.where(heard, turns - np.rint(turns), 0) * ((self._rate or 1) / self.deviation)


class _AM(Staged):
    depth = Parameter(0.5, "How far a message of 1 raises the carrier.", above=0, maximum=1)


class AMModulator(_AM):
    """Amplitude modulation of a carrier of 1 at zero frequency.

    out = 1 + depth·x

    Ports:
        x: real, one channel -> out: complex

    Example:
        >>> AMModulator(0.5)([1, -1]).real
        array([1.5, 0.5])
    """

    def setup(self, x: Stream) -> Stream:
        return super().setup(real_stream(x, "the message")).replace(dtype=x.complex_dtype)

    def _new_stage(self) -> Stage:
        return self._modulate

    def _modulate(self, x: Frame, last: bool) -> Frame:
        return 1 + self.depth * x


class AMDemodulator(_AM):
    """The inverse of `AMModulator` by the envelope, at any level and carrier frequency. Silence gives zero.

    out[k] = (|x[k]| / carrier[k] − 1) / depth, where the carrier is the mean of the newest |x|

    Args:
        window: samples in that mean. Make it many periods of the message's lowest frequency.

    Ports:
        x: any type, one channel -> out: real

    Example:
        >>> AMDemodulator(0.5, window=2)([3j, 1j, 3j, 1j])
        array([ 0., -1.,  1., -1.])
    """

    def __init__(self, depth: float = 0.5, window: int = 4096) -> None:
        self.depth, self._window = depth, count("window", window, 2, LONGEST_AVERAGE)

    def setup(self, x: Stream) -> Stream:
        return super().setup(x).replace(dtype=x.real_dtype)

    def _new_stage(self) -> Stage:
        self._carrier = Averager(self._window, True, np.zeros(0))
        return self._demodulate

    def _demodulate(self, x: Frame, last: bool) -> Frame:
        envelope = np.hypot(x.real, x.imag, dtype=float)
        carrier = self._carrier(envelope) if len(x) else envelope
        return (np.divide(envelope, carrier, out=np.ones(len(carrier)), where=carrier > 0) - 1) / self.depth
