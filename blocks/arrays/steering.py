"""Signals onto a sensor array, and a fixed beam out of it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...dsp.arrays import SensorArray
from ...dsp.checks import vector
from ...dsp.lanes import Mixer
from ...runtime import Block, Frame, Parameter, Stream
from ..basic.coefficients import first_input, match_channels, match_output

__all__ = ["Combine", "Steer"]


class Steer(Block):
    """Put narrowband signals on an array, each channel arriving from its own direction.

    out = Σᵢ a(angles[i])·x[i]

    A stream on the input `angles` moves the sources sample by sample. Where it is NaN, the setting holds.

    Args:
        array: a `dsp.SensorArray`.
        elevation, range: as in `SensorArray.steering`; one for all signals, or one for each.

    Ports:
        x: any type, a channel for each angle; angles: real, as many, or open -> out: complex, one channel a sensor

    Example:
        >>> np.angle(Steer(dsp.SensorArray.linear(3), 30)([1]), deg=True).round()
        array([[-90.,   0.,  90.]])
    """

    angles: Parameter[Any] = Parameter((0.0,), "Each signal's direction from broadside.", unit="deg", span=(-90, 90))
    wavelength = Parameter(1.0, "The carrier's wavelength.", above=0, unit="m", log=True, span=(0.01, 100))

    def __init__(
        self,
        array: SensorArray,
        angles: ArrayLike = 0.0,
        wavelength: float = 1.0,
        *,
        elevation: ArrayLike = 0.0,
        range: ArrayLike | None = None,
    ) -> None:
        self.array = array if isinstance(array, SensorArray) else SensorArray(array)
        self.angles, self.wavelength, self.elevation, self.range = angles, wavelength, elevation, range

    def check(self, name: str, value: Any) -> Any:
        if name == "angles":
            value = tuple(vector(name, value, real=True).tolist())
            match_channels(name, len(value), first_input(self))
        return value

    def setup(self, x: Stream, angles: Stream | None = None) -> Stream:
        if angles is None or len(self.angles) > 1:
            match_channels("angles", len(self.angles), x)
        if angles is not None and (angles.is_complex or angles.width != x.width):
            raise ValueError(f"the stream of angles must be real, with a channel for each of the {x.width} signals")
        self._dtype = x.dtype
        self.changed("angles")
        return Stream(x.complex_dtype, len(self.array))

    def changed(self, name: str) -> None:
        self._mixer = Mixer(self._steering(self.angles).T, self._dtype)

    def work(self, x: Frame, angles: Frame | None = None) -> Frame:
        if angles is None:
            return self._mixer(x)
        x, angles = x.reshape(len(x), -1), angles.reshape(len(x), -1)
        a = self._steering(np.where(np.isfinite(angles), angles, self.angles))
        return np.einsum("mni,ni->nm", a, x).astype(self.output_streams[0].dtype, order="C")

    def _steering(self, angles: ArrayLike) -> Frame:
        return self.array.steering(angles, self.wavelength, elevation=self.elevation, range=self.range)


class Combine(Block):
    """Sum the channels with fixed weights: a beamformer that does not adapt.

    out = wᴴx

    Ports:
        x: any type, a channel for each weight -> out: one channel, complex if x or the weights are

    Example:
        >>> Combine([1, 1j])([[1, 1j], [2, 0]])
        array([2.+0.j, 2.+0.j])
    """

    weights: Parameter[Any] = Parameter((1.0,), "w, one weight for each channel.")

    def __init__(self, weights: ArrayLike) -> None:
        self.weights = weights

    def check(self, name: str, value: Any) -> Any:
        if name == "weights":
            value = match_output(name, vector(name, value), self)
            match_channels(name, len(value), first_input(self))
        return value

    def setup(self, x: Stream) -> Stream:
        match_channels("weights", len(self.weights), x)
        self._dtype = x.dtype
        self.changed("weights")
        return Stream(self._mixer.dtype)

    def changed(self, name: str) -> None:
        self._mixer = Mixer(self.weights.conj(), self._dtype)

    def work(self, x: Frame) -> Frame:
        return self._mixer(x)
