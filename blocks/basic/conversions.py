"""Blocks that turn each value into another form."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from ...dsp.checks import number
from ...runtime import Block, Frame, Stream

__all__ = ["Cast", "Conjugate", "Decibels", "Imag", "Magnitude", "Real"]


class Cast(Block):
    """Change the precision, or make a real stream complex.

    Args:
        dtype: float32, float64, complex64 or complex128.

    Ports:
        x: any type, but real for a real `dtype` -> out: `dtype`

    Example:
        >>> Cast(np.float32)([1, 2])
        array([1., 2.], dtype=float32)
    """

    def __init__(self, dtype: DTypeLike) -> None:
        self.dtype = Stream(dtype).dtype

    def setup(self, x: Stream) -> Stream:
        if x.is_complex and self.dtype.kind != "c":
            raise ValueError(
                f"a cast to {self.dtype} would lose the imaginary part; use blocks.Real or Magnitude first"
            )
        return x.replace(dtype=self.dtype)

    def work(self, x: Frame) -> Frame:
        return x.astype(self.dtype, copy=False)


class Conjugate(Block):
    """The complex conjugate, which mirrors the spectrum.

    Ports:
        x: any type -> out: the same

    Example:
        >>> Conjugate()([3 + 4j])
        array([3.-4.j])
    """

    def setup(self, x: Stream) -> Stream:
        return x

    def work(self, x: Frame) -> Frame:
        return x.conj()


class _ToReal(Block):
    def setup(self, x: Stream) -> Stream:
        return x.replace(dtype=x.real_dtype)


class Real(_ToReal):
    """The real part.

    Ports:
        x: any type -> out: real

    Example:
        >>> Real()([3 + 4j])
        array([3.])
    """

    def work(self, x: Frame) -> Frame:
        return x.real


class Imag(_ToReal):
    """The imaginary part; zero for a real stream.

    Ports:
        x: any type -> out: real

    Example:
        >>> Imag()([3 + 4j])
        array([4.])
    """

    def work(self, x: Frame) -> Frame:
        return x.imag


class Magnitude(_ToReal):
    """The absolute value. `ErrorPower` gives its square.

    Ports:
        x: any type -> out: real

    Example:
        >>> Magnitude()([3 + 4j])
        array([5.])
    """

    def work(self, x: Frame) -> Frame:
        return np.abs(x)


class Decibels(_ToReal):
    """A power, such as a meter's output, in dB.

    out = max(10·log10|x|, floor)

    Args:
        amplitude: x is an amplitude, so take 20·log10|x|.
        floor: the lowest output in dB, which keeps a zero finite.

    Ports:
        x: any type -> out: real

    Example:
        >>> Decibels()([100, 0])
        array([  20., -300.])
    """

    def __init__(self, *, amplitude: bool = False, floor: float = -300.0) -> None:
        self._factor, self._floor = 20 if amplitude else 10, number("floor", floor)

    def work(self, x: Frame) -> Frame:
        with np.errstate(divide="ignore"):
            return np.maximum(self._factor * np.log10(np.abs(x)), self._floor)
