"""Reading a reference on the mixture's clock, and keeping the two in step."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from ..jit import bare_kernel
from .frames import Array, Spectra

REACH = 24  # Samples on each side that the interpolator reads.
FASTEST_DRIFT = 2e-3
_PHASES = 256
_LARGEST_GAIN = 0.15  # The filter absorbs part of each error, and a quicker loop would ring against it.


@functools.cache
def _sinc_table() -> Array:
    """Row p holds the Kaiser-windowed taps for a fraction of p / _PHASES; a second table, their steps to the next."""
    t = np.arange(1 - REACH, REACH + 1) - np.arange(_PHASES + 2)[:, None] / _PHASES
    taps = np.sinc(t) * np.i0(8 * np.sqrt(np.maximum(1 - (t / REACH) ** 2, 0))) / np.i0(8)
    return np.array([taps[:-1], np.diff(taps, axis=0)])


@bare_kernel
def _interpolate(x: Array, first: int, fraction: float, step: float, table: Array, out: Array) -> None:
    """`x` must hold every sample that is read. Unsigned indices let the sum be vectorised."""
    for i in range(len(out)):
        position = fraction + i * step
        whole = int(np.floor(position))
        phase = (position - whole) * _PHASES
        row, start = np.uint64(phase), np.uint64(first + whole + 1 - REACH)
        between, total = phase - row, 0.0
        for k in range(2 * REACH):
            total += x[start + np.uint64(k)] * (table[0, row, k] + between * table[1, row, k])
        out[i] = total


def read_at(x: Array, first: int, fraction: float, step: float, n: int) -> Array:
    """x at the positions first + fraction + i·step for i < n, by band-limited interpolation. It is 0 past its ends."""
    if x.dtype.kind == "c":
        return read_at(x.real, first, fraction, step, n) + 1j * read_at(x.imag, first, fraction, step, n)
    if fraction == 0 and step == 1:
        return _part(x, first, n)
    out, margin = np.empty(n), REACH + math.ceil(abs(fraction))
    near = _part(x, first - margin, math.ceil(n * step) + 2 * margin + 1)
    _interpolate(near, margin, float(fraction), float(step), _sinc_table(), out)
    return out


def _part(x: Array, first: int, n: int) -> Array:
    out, inside = np.zeros(n), x[max(first, 0) : max(first + n, 0)]
    out[max(-first, 0) :][: len(inside)] = inside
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

    A correction acts on the references, so it shows in the error only once it has passed along the echo path. The loop
    allows for those that are still on their way, as a Smith predictor does; it would otherwise make each many times.

    Args:
        slope: the offset's growth in each sample, as far as it is known.
        doubt: that figure's standard deviation.
        block: samples between measurements.
        partitions: the length of the echo path, in blocks.
    """

    def __init__(self, slope: float, doubt: float, block: int, partitions: int) -> None:
        self.block, self._ages = block, np.arange(partitions)
        self.motion = np.array([0.0, slope, 0.0])  # The offset, its slope, and a correction that is still to be made.
        self.spread = np.array([0.0, 0.0, (doubt * block) ** 2])  # Their covariance, with the block as unit of time.
        self.lean = np.zeros(1)
        self.unseen = np.zeros(partitions)  # How much has been corrected since each partition's samples were read.

    @property
    def next_slope(self) -> float:
        """The slope through the next block, which spreads the correction evenly."""
        return float(self.motion[1] + self.motion[2] / self.block)

    def advance(self) -> None:
        """Move on by one block."""
        offset, slope, correction = self.motion.tolist()
        self.motion[:] = offset + slope * self.block + correction, slope, 0
        self.unseen[1:] = self.unseen[:-1]
        self.unseen[0] = 0

    def rewind(self, blocks: int, change: float) -> None:
        """Go back along the present slope, and add to the offset."""
        self.motion[0] += change - self.motion[1] * blocks * self.block
        self.motion[2] = self.unseen[:] = self.lean[0] = 0

    def correct(self, evidence: float, information: float, shares: Array, looseness: float = 1.0) -> None:
        """Take in a measurement of the offset's error: evidence / information, with a variance of 1 / information.

        `shares` says how much of it came by each partition. `looseness` is how many times more than a crystal's the
        slope may wander.
        """
        a, b, c = self.spread.tolist()
        # A crystal wanders by about 1 ppm in a minute.
        a, b, c = a + 2 * b + c + 1e-7, b + c, c + (3e-8 * looseness * self.block) ** 2
        if information > 1e-9:
            total = a + 1 / information
            limit = 3 * total**0.5
            error = min(max(evidence / information - float(shares @ self.unseen), -limit), limit)
            lean = self.lean[0] = 0.9 * float(self.lean[0]) + 0.1 * error / total**0.5
            if abs(lean) > 1:  # Errors that keep their sign show that the slope is less sure than it seemed.
                c += (0.03 * min(abs(error), 0.5)) ** 2
            total = max(total, a / _LARGEST_GAIN)
            correction, turn = min(max(a / total * error, -0.25), 0.25), b / total * error
            self.motion[2] = correction
            self.motion[1] += turn / self.block
            self.unseen += correction - turn * self._ages
            a, b, c = a - a * a / total, b - a * b / total, c - b * b / total
        self.spread[:] = a, b, c
