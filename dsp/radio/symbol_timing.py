"""Symbol timing by the square law (Oerder and Meyr): the power of a pulse train has a line at the symbol rate."""

from __future__ import annotations

import math

import numpy as np

from ..checks import Array, frozen
from ..jit import inline, kernel
from ..lanes import floats
from .following import Follower, PhaseTrack
from .pulses import sinc_interpolator

GRID = 4  # Samples a symbol at which the power is taken. The line is then a matter of signs.
_REACH = 31
_WORST_CLOCK = 0.01


class SymbolClock(Follower):
    """Samples a stream of GRID samples a nominal symbol `per_symbol` times a symbol, starting at a symbol's centre.

    Attributes:
        times: of the outputs last returned, in samples.
    """

    def __init__(self, window: int, per_symbol: int) -> None:
        super().__init__(hop=GRID * 2 * max(round(window / (4 * (_REACH + 1))), 1), reach=_REACH)
        self._track, self._per_symbol = PhaseTrack(_REACH, 2.5, _WORST_CLOCK * self.hop / GRID), per_symbol
        self._next: int | None = None
        self.times = np.zeros(0)

    def measure(self, line: Array) -> Array:
        return _symbol_rate_line(frozen(floats(line)), self.hop)

    def estimate(self, rows: Array) -> Array:
        return self._track(rows)

    def correct(self, first: int, estimates: Array) -> Array:
        # The clock reads a whole number at each symbol's centre. One more point lets the first symbol lie just early.
        times = first + self.hop * np.arange(-1.0, len(estimates))
        clock = times / GRID + np.concatenate([estimates[:1], estimates])
        if self._next is None:
            self._next = math.ceil(clock[1] - 0.5) * self._per_symbol
        end = math.ceil(clock[-1] * self._per_symbol)
        if self.ended:
            end = math.ceil(np.interp(self.samples.end - 0.5, times, clock)) * self._per_symbol
        self.times = np.interp(np.arange(self._next, end) / self._per_symbol, clock, times)
        self._next = end
        empty = self.samples.read(0, 0)
        return sinc_interpolator(4, empty.dtype)(self.samples, self.times) if len(self.times) else empty


@kernel
def _symbol_rate_line(parts: Array, hop: int) -> Array:
    """Σ |x[n]|²·exp(−j·2π·n / GRID) over each hop."""
    rows = np.zeros((len(parts) // hop, 2))
    for k in range(len(rows)):
        real = imag = 0.0
        for n in range(k * hop, (k + 1) * hop, GRID):
            real += _power(parts, n) - _power(parts, n + 2)
            imag += _power(parts, n + 3) - _power(parts, n + 1)
        rows[k, 0], rows[k, 1] = real, imag
    return rows


@inline
def _power(parts: Array, n: int) -> float:
    """|x[n]|², or twice that for a real stream."""
    return np.float64(parts[n, 0]) ** 2 + np.float64(parts[n, -1]) ** 2
