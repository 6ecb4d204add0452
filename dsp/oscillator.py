"""An oscillator whose phase is an integer, so that it neither drifts nor depends on the frame size."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from .checks import Array
from .jit import kernel

_TURN = 2**64
_TABLE_BITS = 10
_TABLE = np.exp(2j * np.pi * np.arange(2**_TABLE_BITS) / 2**_TABLE_BITS)
_FINE_BITS = 64 - _TABLE_BITS


class Oscillator:
    """exp(j·2π·frequency·k / rate). The step is rounded to 2⁻⁶⁴ of a turn: 3e-11 of a turn after 10⁹ samples."""

    def __init__(self, frequency: float, rate: float) -> None:
        self._rate = Fraction(rate)
        self._origin = self._step = 0
        self.retune(frequency, 0)

    def retune(self, frequency: float, position: int) -> None:
        """Change the frequency from this sample on, with no jump in phase."""
        step = round(Fraction(frequency) / self._rate * _TURN)
        self._origin, self._step = (self._origin + (self._step - step) * position) % _TURN, step

    def __call__(self, position: int, n: int, degrees: float = 0.0) -> Array:
        """The n values from this sample on, advanced by a fixed phase."""
        first = self._origin + self._step * position + round(degrees % 360 / 360 * _TURN)
        out = np.empty(n, complex)
        _phasors(np.uint64(first % _TURN), np.uint64(self._step % _TURN), _TABLE, out)
        return out


@kernel
def _phasors(phase: np.uint64, step: np.uint64, table: Array, out: Array) -> None:
    """A table gives the leading bits of the phase. The rest is so small an angle that a short series is exact."""
    for i in range(len(out)):
        angle = np.int64(phase & np.uint64(2**_FINE_BITS - 1)) * (2 * np.pi * 2.0**-64)
        square = angle * angle
        fine = complex(1 + square * (square * (1 / 24) - 0.5), angle * (1 + square * (square * (1 / 120) - 1 / 6)))
        out[i] = table[phase >> np.uint64(_FINE_BITS)] * fine
        phase += step
