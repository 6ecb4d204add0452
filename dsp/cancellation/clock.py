"""Reading a reference on the mixture's clock, and keeping the two in step."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from ..jit import kernel
from .frames import Array, Spectra

REACH = 24  # Samples on each side that the interpolator reads.
FASTEST_DRIFT = 2e-3
_PHASES = 256
_LARGEST_GAIN = 0.15  # A correction takes a few blocks to pass through the echo path; a quicker loop would ring.


@functools.cache
def _sinc_table() -> Array:
    """Row p holds the Kaiser-windowed taps for a fraction of p / _PHASES."""
    t = np.arange(1 - REACH, REACH + 1) - np.arange(_PHASES + 2)[:, None] / _PHASES
    return np.sinc(t) * np.i0(8 * np.sqrt(np.maximum(1 - (t / REACH) ** 2, 0))) / np.i0(8)


@kernel
def _interpolate(x: Array, first: int, fraction: float, step: float, table: Array, out: Array) -> None:
    width = table.shape[1]
    for i in range(len(out)):
        position = fraction + i * step
        whole = int(np.floor(position))
        phase = (position - whole) * _PHASES
        row = int(phase)
        start = first + whole + 1 - width // 2
        low, high = max(0, -start), min(width, len(x) - start)
        before = after = 0.0
        if low < high:
            samples, taps, next_taps = x[start + low : start + high], table[row, low:high], table[row + 1, low:high]
            for k in range(len(samples)):
                before += samples[k] * taps[k]
                after += samples[k] * next_taps[k]
        out[i] = before + (phase - row) * (after - before)


def read_at(x: Array, first: int, fraction: float, step: float, n: int) -> Array:
    """x at the positions first + fraction + i·step for i < n, by band-limited interpolation. It is 0 past its ends."""
    if x.dtype.kind == "c":
        return read_at(x.real, first, fraction, step, n) + 1j * read_at(x.imag, first, fraction, step, n)
    out = np.zeros(n)
    if fraction == 0 and step == 1:
        part = x[max(first, 0) : max(first + n, 0)]
        out[max(-first, 0) :][: len(part)] = part
    else:
        _interpolate(np.array(x, np.float64), int(first), float(fraction), float(step), _sinc_table(), out)
    return out


@dataclass(frozen=True)
class Alignment:
    """Sample n of the mixture goes with exp(j·carrier·n) · x_r(n − delays[r] − drift·n) of reference r."""

    delays: tuple[int, ...]
    drift: float = 0.0
    carrier: float = 0.0

    def apply(self, x: Array, n: int) -> Array:
        """The first n samples of each row of x on the mixture's clock."""
        rows = np.array([read_at(row, -lag, 0, 1 - self.drift, n) for row, lag in zip(x, self.delays, strict=True)])
        return (rows * np.exp(1j * self.carrier * np.arange(n)) if self.carrier else rows).astype(x.dtype)


def moved_back(alignment: Alignment, response: Array, samples: float, phase: float) -> tuple[Alignment, Array]:
    """The same path, earlier by some samples and turned back by a phase. Whole samples come off the delays."""
    spectra, taps, whole = Spectra(response.dtype.kind == "c"), response.shape[1], round(samples)
    turn = np.exp(1j * (spectra.frequencies(2 * taps) * (samples - whole) - phase))
    moved = spectra.inverse(spectra.forward(response, 2 * taps) * turn)[:, :taps].astype(response.dtype)
    return replace(alignment, delays=tuple(delay - whole for delay in alignment.delays)), moved


class Loop:
    """A two-state Kalman filter that follows an offset and its slope: the delay's, or the carrier phase's.

    Args:
        slope: the offset's growth in each sample, as far as it is known.
        doubt: that figure's standard deviation.
        block: samples between measurements.
    """

    def __init__(self, slope: float, doubt: float, block: int) -> None:
        self.block = block
        self.motion = np.array([0.0, slope, 0.0])  # The offset, its slope, and a correction that is still to be made.
        self.spread = np.array([0.0, 0.0, (doubt * block) ** 2])  # Their covariance, with the block as unit of time.
        self.lean = np.zeros(1)

    def advance(self) -> tuple[float, float]:
        """The offset at the start of the next block and its slope through it, which spreads the correction evenly."""
        offset, slope, correction = self.motion.tolist()
        self.motion[:] = offset + slope * self.block + correction, slope, 0
        return offset, slope + correction / self.block

    def correct(self, evidence: float, information: float, looseness: float = 1.0) -> None:
        """Take in a measurement of the offset's error: evidence / information, with a variance of 1 / information.

        `looseness` is how many times more than a crystal's the slope may wander.
        """
        a, b, c = self.spread.tolist()
        # A crystal wanders by about 1 ppm in a minute.
        a, b, c = a + 2 * b + c + 1e-7, b + c, c + (3e-8 * looseness * self.block) ** 2
        if information > 1e-9:
            total = a + 1 / information
            limit = 3 * total**0.5
            error = min(max(evidence / information, -limit), limit)
            self.lean += 0.1 * (error / total**0.5 - self.lean)
            if abs(self.lean[0]) > 1:  # Errors that keep their sign show that the slope is less sure than it seemed.
                c += (0.03 * error) ** 2
            total = max(total, a / _LARGEST_GAIN)
            self.motion[2] = min(max(a / total * error, -0.25), 0.25)
            self.motion[1] += b / total * error / self.block
            a, b, c = a - a * a / total, b - a * b / total, c - b * b / total
        self.spread[:] = a, b, c
