"""Constants, tones and sweeps, and the shift of a stream by a tone."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ...dsp.checks import number, positive
from ...dsp.oscillator import Oscillator
from ...runtime import Block, Frame, Parameter, Source, Stream

__all__ = ["ChirpSource", "ConstantSource", "FrequencyShift", "ToneSource"]


class ConstantSource(Source):
    """One value, without end.

    out = value

    Args:
        channels: None for a plain stream.
        dtype: by default float64, or complex128 for a complex value.
        rate: samples a second.

    Ports:
        -> out: `dtype`

    Example:
        >>> ConstantSource(2)(3)
        array([2., 2., 2.])
    """

    value: Parameter[complex] = Parameter(1.0, "The value.", kind=complex, span=(-10, 10))

    def __init__(
        self,
        value: complex = 1.0,
        channels: int | None = None,
        dtype: DTypeLike | None = None,
        rate: float | None = None,
    ) -> None:
        if dtype is None:
            dtype = np.complex128 if np.iscomplexobj(value) else np.float64
        self._stream, self.rate = Stream(dtype, channels), Stream(rate=rate).rate
        self.value = value

    def check(self, name: str, value: Any) -> Any:
        if isinstance(value, complex) and not self._stream.is_complex:
            raise ValueError(f"the value {value} needs a complex dtype, not {self._stream.dtype}")
        return value

    def setup(self) -> Stream:
        return self._stream

    def work(self, n: int) -> Frame:
        out = self._stream.zeros(n)
        out.fill(self.value)
        return out


class _Wave(Source):
    amplitude = Parameter(1.0, "The peak value.", minimum=0, span=(0, 10))

    def __init__(self, amplitude: float, rate: float | None, dtype: DTypeLike) -> None:
        self._stream, self.rate = Stream(dtype), Stream(rate=rate).rate
        self.amplitude = amplitude

    def _scaled(self, phasors: Frame) -> Frame:
        wave = phasors if self._stream.is_complex else phasors.real
        return (self.amplitude * wave).astype(self._stream.dtype, copy=False)


class ToneSource(_Wave):
    """A cosine, or a complex exponential. Its phase never drifts, and does not jump when the frequency changes.

    out[k] = amplitude·exp(j·(2π·frequency·k / rate + phase)), or its real part

    Args:
        rate: samples a second. Without one, the frequency is in cycles a sample.
        dtype: a complex one gives the exponential.

    Ports:
        -> out: `dtype`

    Example:
        >>> ToneSource(1000, amplitude=2, rate=6000)(4).round(9)
        array([ 2.,  1., -1., -2.])
    """

    frequency = Parameter(0.0, "The frequency, within half the rate.", unit="Hz")
    phase = Parameter(0.0, "The phase at the first sample.", unit="deg", span=(-180, 180))

    def __init__(
        self,
        frequency: float,
        amplitude: float = 1.0,
        phase: float = 0.0,
        rate: float | None = None,
        dtype: DTypeLike = np.float64,
    ) -> None:
        super().__init__(amplitude, rate, dtype)
        self.frequency, self.phase = frequency, phase

    def check(self, name: str, value: Any) -> Any:
        return _unaliased(name, value, self.rate) if name == "frequency" else value

    def setup(self) -> Stream:
        self._oscillator = Oscillator(self.frequency, self.rate or 1)
        return self._stream

    def changed(self, name: str) -> None:
        self._oscillator.retune(self.frequency, self.position)

    def work(self, n: int) -> Frame:
        return self._scaled(self._oscillator(self.position, n, self.phase))


class ChirpSource(_Wave):
    """A frequency sweep, repeated with no jump in phase.

    out = amplitude·exp(j·2π·∫f dt), or its real part; f = start + (stop − start)·t/T, or start·(stop/start)^(t/T)

    Args:
        start, stop: the frequencies, within half the rate.
        duration: T, in seconds, rounded to whole samples.
        rate: samples a second. Without one, frequencies are in cycles a sample and the duration is in samples.
        dtype: a complex one gives the exponential.
        log: spend the same time on each octave.
        repeat: if False, the stream ends after one sweep.

    Ports:
        -> out: `dtype`

    Example:
        >>> len(ChirpSource(20, 4000, duration=0.5, rate=8000, log=True, repeat=False)(10_000))
        4000
    """

    def __init__(
        self,
        start: float,
        stop: float,
        duration: float,
        amplitude: float = 1.0,
        rate: float | None = None,
        dtype: DTypeLike = np.float64,
        *,
        log: bool = False,
        repeat: bool = True,
    ) -> None:
        super().__init__(amplitude, rate, dtype)
        per_second = self.rate or 1
        self._start = _unaliased("start", start, self.rate) / per_second
        self._stop = _unaliased("stop", stop, self.rate) / per_second
        self._period = round(positive("duration", duration) * per_second)
        if self._period < 1:
            raise ValueError(f"duration is {duration}, less than one sample; check `rate`")
        if log and start * stop <= 0:
            raise ValueError(f"a log sweep cannot reach or cross 0, but it goes from {start} to {stop}")
        self._growth = math.log(stop / start) / self._period if log else 0.0
        self.endless, self.length = repeat, None if repeat else self._period

    def setup(self) -> Stream:
        return self._stream

    def work(self, n: int) -> Frame | None:
        end = self.position + n if self.endless else min(self.position + n, self._period)
        if end <= self.position:
            return None
        sweeps, k = np.divmod(np.arange(self.position, end), self._period)
        cycles = sweeps * (self._cycles(self._period) % 1) % 1 + self._cycles(k) % 1
        return self._scaled(np.exp(2j * np.pi * cycles))

    def _cycles(self, k: Any) -> Any:
        """Turns of phase k samples into a sweep."""
        if self._growth:
            return self._start / self._growth * np.expm1(self._growth * k)
        return k * (self._start + (self._stop - self._start) / (2 * self._period) * k)


class FrequencyShift(Block):
    """Move a stream's spectrum up, or with a negative frequency down. The phase does not jump when it changes.

    out[k] = x[k]·exp(j·2π·frequency·k / rate); on a stream with no rate, the frequency is in cycles a sample

    Ports:
        x: any type -> out: complex, with the same channels

    Example:
        >>> FrequencyShift(0.25)([1, 1, 1]).imag.round(9)
        array([0., 1., 0.])
    """

    frequency = Parameter(0.0, "The shift, within half the rate.", unit="Hz")

    def __init__(self, frequency: float) -> None:
        self.frequency = frequency

    def check(self, name: str, value: Any) -> Any:
        known = name == "frequency" and self.output_streams
        return _unaliased(name, value, self.output_streams[0].rate) if known else value

    def setup(self, x: Stream) -> Stream:
        self._oscillator = Oscillator(_unaliased("frequency", self.frequency, x.rate), x.rate or 1)
        self._dtype = x.complex_dtype
        return x.replace(dtype=self._dtype)

    def changed(self, name: str) -> None:
        self._oscillator.retune(self.frequency, self.position)

    def work(self, x: Frame) -> Frame:
        tone = self._oscillator(self.position, len(x)).astype(self._dtype, copy=False)
        with np.errstate(invalid="ignore"):
            return x * (tone if x.ndim == 1 else tone[:, None])


def _unaliased(name: str, frequency: float, rate: float | None) -> float:
    if abs(number(name, frequency)) <= (rate or 1) / 2:
        return frequency
    if rate is None:
        raise ValueError(
            f"{name} must be within ±0.5 cycles a sample, not {frequency:g}; for Hz, give the source a rate"
        )
    raise ValueError(f"{name} must be within ±{rate / 2:g} Hz, half the rate, not {frequency:g}")
