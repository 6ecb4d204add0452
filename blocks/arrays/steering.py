"""Signals onto a sensor array, and a fixed beam out of it."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from ...dsp.arrays import SensorArray
from ...dsp.checks import vector
from ...dsp.lanes import Mixer
from ...runtime import Block, Frame, Parameter, Stream
from ..basic.coefficients import first_input, match_channels, match_output

__all__ = ["Combine", "Steer"]


class Steer(Block):
    """Put narrowband signals on an array, each channel arriving as a plane wave from its own direction.

    out = Σᵢ a(angles[i])·x[i]

    Args:
        array: a `dsp.SensorArray`.

    Ports:
        x: any type, a channel for each angle -> out: complex, a channel for each sensor

    Example:
        >>> np.angle(Steer(dsp.SensorArray.linear(3), 30)([1]), deg=True).round()
        array([[-90.,   0.,  90.]])
    """

    angles: Parameter[Any] = Parameter((0.0,), "Each signal's direction from broadside.", unit="deg", span=(-90, 90))
    wavelength = Parameter(1.0, "The carrier's wavelength.", above=0, unit="m", log=True, span=(0.01, 100))

    def __init__(self, array: SensorArray, angles: ArrayLike, wavelength: float = 1.0) -> None:
        self.array = array if isinstance(array, SensorArray) else SensorArray(array)
        self.angles, self.wavelength = angles, wavelength

    def check(self, name: str, value: Any) -> Any:
        if name == "angles":
            value = tuple(vector(name, value, real=True).tolist())
            match_channels(name, len(value), first_input(self))
        return value

    def setup(self, x: Stream) -> Stream:
        match_channels("angles", len(self.angles), x)
        self._dtype = x.dtype
        self.changed("angles")
        return Stream(x.complex_dtype, len(self.array))

    def changed(self, name: str) -> None:
        self._mixer = Mixer(self.array.steering(self.angles, self.wavelength).T, self._dtype)

    def work(self, x: Frame) -> Frame:
        return self._mixer(x)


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
