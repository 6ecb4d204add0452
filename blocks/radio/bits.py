"""Bits to symbols and back. A stream of bits is a real stream of zeros and ones."""

from __future__ import annotations

from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from ...dsp.constellations import by_label, gray, nearest, symmetry
from ...dsp.radio.following import Stage
from ...runtime import Frame, Stream
from .staged import Staged, real_stream


class _Mapping(Staged):
    def __init__(self, modulation: str | ArrayLike, differential: bool) -> None:
        self._points = by_label(modulation, differential)
        self._shifts = np.arange(len(self._points).bit_length() - 1)[::-1]
        # Without differential coding, the whole constellation is one sector.
        self._sectors = symmetry(self._points) if differential else 1
        self._inner = len(self._points) // self._sectors
        self._sector_of = np.argsort(gray(np.arange(self._sectors)))

    def _new_stage(self) -> Stage:
        self._sector = 0
        return self._convert_any

    def _convert_any(self, x: Frame, last: bool) -> Frame:
        return self._convert(x) if len(x) else x

    def _convert(self, x: Frame) -> Frame:
        raise NotImplementedError


class BitsToSymbols(_Mapping):
    """Map each group of bits, the most significant first, to its point. Zeros fill the last group.

    The labels are a Gray code, so that neighbours differ by one bit (in 32 and 128 QAM, most do). BPSK sends 0 as +1.

    Args:
        modulation: as in `SymbolSource`. Points of your own are labelled in their order.
        differential: the leading bits give the turn from the previous symbol (for QAM, from its quadrant), so that a
            receiver's turn of the whole constellation does no harm.

    Ports:
        x: real zeros and ones, one channel -> out: complex, one for each group

    Example:
        >>> BitsToSymbols("bpsk", differential=True)([0, 1, 0, 1]).real
        array([ 1., -1., -1.,  1.])
    """

    def __init__(self, modulation: str | ArrayLike, *, differential: bool = False) -> None:
        super().__init__(modulation, differential)
        self.multiple = len(self._shifts)
        self.rate_ratio = Fraction(1, self.multiple)

    def setup(self, x: Stream) -> Stream:
        return super().setup(real_stream(x, "bits")).replace(dtype=x.complex_dtype)

    def _convert(self, x: Frame) -> Frame:
        groups = np.pad(checked_bits(x).astype(int), (0, -len(x) % self.multiple)).reshape(-1, self.multiple)
        turns, inner = np.divmod(groups @ (1 << self._shifts), self._inner)
        sectors = (self._sector + np.cumsum(self._sector_of[turns])) % self._sectors
        self._sector = sectors[-1]
        return self._points[gray(sectors) * self._inner + inner]


class SymbolsToBits(_Mapping):
    """Decide each symbol and give its bits: the inverse of `BitsToSymbols`.

    Args:
        modulation, differential: as in `BitsToSymbols`.

    Ports:
        x: any type, one channel -> out: real zeros and ones, as many for each symbol as it carries

    Example:
        >>> SymbolsToBits("qpsk")([0.8 + 0.6j, -0.5 - 0.9j])
        array([0., 0., 1., 1.])
    """

    def __init__(self, modulation: str | ArrayLike, *, differential: bool = False) -> None:
        super().__init__(modulation, differential)
        self.rate_ratio = len(self._shifts)

    def setup(self, x: Stream) -> Stream:
        return super().setup(x).replace(dtype=x.real_dtype)

    def _convert(self, x: Frame) -> Frame:
        codes, inner = np.divmod(nearest(x, self._points), self._inner)
        sectors = self._sector_of[codes]
        labels = gray(np.diff(sectors, prepend=self._sector) % self._sectors) * self._inner + inner
        self._sector = sectors[-1]
        return (labels[:, None] >> self._shifts & 1).ravel().astype(self._out.real_dtype)


def checked_bits(x: Frame) -> Frame:
    """The frame itself, or a ValueError if it holds anything but zeros and ones."""
    if (wrong := (x != 0) & (x != 1)).any():
        raise ValueError(f"bits must be 0 or 1, not {x[wrong][0]:g}; blocks.SymbolsToBits makes bits of symbols")
    return x
