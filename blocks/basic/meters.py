"""Measures of how well a filter does. All are linear; follow one with `Decibels` for dB."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...dsp.checks import Array, finite, frozen, vector
from ...dsp.lanes import Mixer
from ...dsp.quadratic import square_root, squared_distance
from ...dsp.smoothing import Averager
from ...runtime import Block, Frame, Parameter, Stream
from ...runtime.stream import whole
from ..filters.fixed import LONGEST_AVERAGE
from .coefficients import first_input, match_channels

__all__ = ["MSD", "SINR", "ErrorPower"]


class MSD(Block):
    """The squared deviation of a filter's weights from the right ones. Its mean over runs is the MSD.

    out = ‖w − reference‖²

    Args:
        normalised: divide by ‖reference‖², which gives the misalignment.

    Ports:
        w: any type, a channel for each weight -> out: real, one channel

    Example:
        >>> MSD([1, 0])([[1, 0], [4, 4]])
        array([ 0., 25.])
    """

    reference: Parameter[Any] = Parameter((0.0,), "The right weights: the conjugate of the true impulse response.")

    def __init__(self, reference: ArrayLike, *, normalised: bool = False) -> None:
        self._normalised = normalised
        self.reference = reference

    def check(self, name: str, value: Any) -> Any:
        if name == "reference":
            value = vector(name, value)
            match_channels(name, len(value), first_input(self))
            if self._normalised and not value.any():
                raise ValueError("a normalised MSD needs a reference that is not zero")
        return value

    def setup(self, w: Stream) -> Stream:
        match_channels("reference", len(self.reference), w)
        self._stream = w
        self.changed("reference")
        return Stream(w.real_dtype)

    def changed(self, name: str) -> None:
        reference, w = self.reference, self._stream
        self._dtype = w.complex_dtype if reference.dtype.kind == "c" else w.dtype
        self._point = reference.astype(np.result_type(reference, w.dtype))
        self._scale = 1 / float(np.vdot(reference, reference).real) if self._normalised else 1.0

    def work(self, w: Frame) -> Frame:
        return squared_distance(w.astype(self._dtype, copy=False), self._point, self._scale)


class ErrorPower(Block):
    """The power of each channel, averaged over the newest samples (at the start, over those so far).

    out[k] = (|e[k]|² + ... + |e[k − length + 1]|²) / length

    Args:
        length: samples in the average.

    Ports:
        e: any type -> out: real, with the same channels

    Example:
        >>> ErrorPower(2)([3 + 4j, 1, 1])
        array([25., 13.,  1.])
    """

    def __init__(self, length: int = 1) -> None:
        self._length = whole("length", length, minimum=1, maximum=LONGEST_AVERAGE)

    def setup(self, e: Stream) -> Stream:
        out = e.replace(dtype=e.real_dtype)
        self._averager = Averager(self._length, True, out.zeros(0)) if self._length > 1 else None
        return out

    def work(self, e: Frame) -> Frame:
        with np.errstate(over="ignore"):
            power = e.real**2 + e.imag**2 if e.dtype.kind == "c" else e * e
        return self._averager(power) if self._averager else power


class SINR(Block):
    """The ratio of signal to interference and noise that a beamformer's weights give. Zero weights give 0.

    out = wᴴ·signal·w / wᴴ·interference·w

    Ports:
        w: any type, a channel for each weight -> out: real, one channel

    Example:
        >>> SINR(signal=[1, 1], interference=np.eye(2))([[0.5, 0.5], [1, 0]])
        array([2., 1.])
    """

    signal: Parameter[Any] = Parameter(
        (1.0,), "The wanted signal's covariance, or its steering vector times its RMS amplitude."
    )
    interference: Parameter[Any] = Parameter((1.0,), "The covariance of the interference plus the noise.")

    def __init__(self, signal: ArrayLike, interference: ArrayLike) -> None:
        self.signal, self.interference = signal, interference
        if len(self.signal) != len(self.interference):
            raise ValueError(f"signal is for {len(self.signal)} sensors, but interference for {len(self.interference)}")

    def check(self, name: str, value: Any) -> Any:
        if name in ("signal", "interference"):
            value = frozen(finite(name, value))
            match_channels(name, len(_factor(name, value)), first_input(self))
        return value

    def setup(self, w: Stream) -> Stream:
        self._stream = w
        self._mixers: dict[str, Mixer] = {}
        for name in ("signal", "interference"):
            match_channels(name, len(getattr(self, name)), w)
            self.changed(name)
        return Stream(w.real_dtype)

    def changed(self, name: str) -> None:
        # As ‖Lᴴw‖², a power cannot come out negative however deep the nulls are.
        double = np.result_type(self._stream.dtype, np.float64)
        self._mixers[name] = Mixer(_factor(name, getattr(self, name)).conj(), double)

    def work(self, w: Frame) -> Frame:
        double = w.astype(np.result_type(w, np.float64), copy=False)
        parts = (self._mixers[name](double) for name in ("signal", "interference"))
        wanted, unwanted = (squared_distance(part, np.zeros(part.shape[1], part.dtype)) for part in parts)
        with np.errstate(all="ignore"):
            return np.where(wanted == 0, 0, wanted / unwanted).astype(self._stream.real_dtype, copy=False)


def _factor(name: str, value: Array) -> Array:
    """L with LLᴴ equal to the covariance that the parameter stands for."""
    return vector(name, value)[:, None] if name == "signal" and value.ndim == 1 else square_root(name, value)
