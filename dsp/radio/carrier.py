"""The carrier of M-ary phase-shift keying. The M-th power strips the data, and leaves a line at M times the carrier."""

from __future__ import annotations

import math

import numpy as np

from ..checks import Array, frozen
from ..jit import bare_kernel, inline, kernel
from ..lanes import floats
from .following import Follower, PhaseTrack
from .ridge import FARTHEST_SLIDE, LOOK_AHEAD, Ridge

_PIECE = 2048  # Samples whose phases fit in the processor's cache.
_CELLS = 32  # To a symbol rate, in the search for the band.
_BAND = 0.7  # Half the band that is kept, in symbol rates.


class CarrierPhase(Follower):
    """Turns symbols on to their points (Viterbi and Viterbi). It reads every `sps`-th sample, and turns them all."""

    def __init__(self, points: Array, window: int, sps: int) -> None:
        super().__init__(hop=sps * (2 * max(round(window / 64), 1)), reach=15)
        self._order, self._sps, self._track = len(points), sps, PhaseTrack(15, favour=0.5)
        self._sign = np.sign((complex(points[0]) ** len(points)).real)

    def measure(self, line: Array) -> Array:
        return self._sign * _stripped_sums(frozen(line[:: self._sps].copy()), self._order, self.hop // self._sps)

    def estimate(self, rows: Array) -> Array:
        return self._track(rows) / self._order

    def correct(self, first: int, estimates: Array) -> Array:
        return _turned_back(self.between(first, estimates), self.hop, estimates, np.diff(estimates) / self.hop)


class CarrierFrequency(Follower):
    """Shifts a pulse train to zero frequency, from spectra of `window` symbols that overlap by half.

    Each spectrum's shape gives the band roughly, so that the noise outside it is kept from the M-th power. The line is
    then followed from spectrum to spectrum.

    Attributes:
        offset: the newest estimate, in cycles a sample.
    """

    def __init__(self, order: int, sps: float, window: int, reach: float) -> None:
        from scipy import fft

        hop = fft.next_fast_len(round(window * sps / 2), real=True)
        super().__init__(hop, LOOK_AHEAD, 2 * hop)
        self._order, self._phase, self.offset = order, 0.0, 0.0
        rate = self.width / sps  # The symbol rate, in bins.
        self._cell = max(round(rate / _CELLS), 1)
        edge = int(_BAND * rate / self._cell)
        f = np.arange(-edge, edge + 1) * self._cell / rate
        self._shape = _passband(f) * (1 - np.abs(f) / 5).astype(np.float32)  # The slope centres a bare carrier too.
        self._band = _passband(np.arange(-int(_BAND * rate), int(_BAND * rate) + 1) / rate)
        self._centres = math.ceil(reach * rate / self._cell)
        size = 2 * fft.next_fast_len(max(order // 4, 1) * window)
        # A Hann window, whose alternating sign puts zero frequency in the middle of the spectrum.
        self._taper = (np.sin(np.pi * np.arange(size) / size) ** 2 * (-1) ** np.arange(size)).astype(np.float32)
        # The line has weaker twins at multiples of the symbol rate from it; the band's centre tells them apart.
        prior = 1 / (1 + ((np.arange(size) - size // 2) / rate) ** 2)
        self._ridge = Ridge(math.ceil(order * reach * rate), prior)

    def measure(self, line: Array) -> Array:
        from scipy import fft

        stretches = np.empty((len(line) // self.hop - 1, self.width), np.complex64)
        _scale_stretches(frozen(floats(line).ravel()), floats(stretches))
        spectra = fft.fft(stretches, overwrite_x=True)
        bands = np.zeros((len(spectra), len(self._taper)), np.complex64)
        centres = _cut_bands(spectra, self._cell, self._centres, self._shape, self._band, bands)
        pulses = fft.ifft(bands, overwrite_x=True)
        _strip(floats(pulses), self._order, self._taper)
        return self._ridge(np.abs(fft.fft(pulses, overwrite_x=True)), self._order * centres)

    def estimate(self, rows: Array) -> Array:
        return rows[2 * self.reach :]  # The ridge has done the looking ahead.

    def correct(self, first: int, estimates: Array) -> Array:
        bins, strengths = estimates.T
        starts, ends = bins[:-1], bins[1:]
        # A jump is the edge of a burst, and the samples round it belong to whichever side has a signal.
        stronger = np.where(strengths[:-1] > strengths[1:], starts, ends)
        jumps = np.abs(ends - starts) > FARTHEST_SLIDE + 1
        starts, ends = (np.where(jumps, stronger, side) / (self._order * self.width) for side in (starts, ends))
        phases = np.cumsum([self._phase, *((starts + ends) * (self.hop / 2))])
        self._phase, self.offset = phases[-1], float(ends[-1])
        return _turned_back(self.between(first, estimates), self.hop, phases, starts, (ends - starts) / self.hop)


def _passband(f: Array) -> Array:
    """The root-raised-cosine response that ends at ±_BAND, at frequencies in symbol rates."""
    return np.cos(np.pi / 2 * np.clip((np.abs(f) - (1 - _BAND)) / (2 * _BAND - 1), 0, 1)).astype(np.float32)


def _turned_back(x: Array, hop: int, phases: Array, slopes: Array, bends: Array | None = None) -> Array:
    """Sample i of hop k loses phases[k] + slopes[k]·i + bends[k]·i²/2 turns."""
    out, bends = np.empty_like(x), np.zeros(len(slopes)) if bends is None else bends
    turns = np.empty(hop * max(_PIECE // hop, 1))
    _turn(frozen(floats(x).ravel()), hop, phases, slopes, bends, turns, floats(out).ravel())
    return out


@inline
def _phasor(turns: float) -> tuple[float, float]:
    """cos and sin to 1e-13, from the series at a quarter of the angle. Unlike the library's, they run in vectors."""
    a = (turns - np.rint(turns)) * (np.pi / 2)
    s = a * a
    sin = a * (
        1
        + s * (-1 / 6 + s * (1 / 120 + s * (-1 / 5040 + s * (1 / 362880 + s * (s * (1 / 6227020800) - 1 / 39916800)))))
    )
    cos = np.sqrt(1 - sin * sin)
    cos, sin = 1 - 2 * sin * sin, 2 * sin * cos
    return 1 - 2 * sin * sin, 2 * sin * cos


@inline
def _stripped(real: float, imag: float, order: int, tiny: float) -> tuple[float, float]:
    """|x|²·exp(j·order·arg x), for an order of 2, 4, 8 or 16. A higher power of |x| would favour the noise."""
    inverse = type(real)(1) / (real * real + imag * imag + tiny)
    real, imag = real * real - imag * imag, (real + real) * imag
    for least in (4, 8, 16):
        if order >= least:
            real, imag = (real * real - imag * imag) * inverse, (real + real) * imag * inverse
    return real, imag


@kernel
def _stripped_sums(x: Array, order: int, hop: int) -> Array:
    rows = np.zeros((len(x) // hop, 2))
    for k in range(len(rows)):
        for value in x[k * hop : (k + 1) * hop]:
            real, imag = _stripped(np.float64(value.real), np.float64(value.imag), order, 1e-300)
            rows[k, 0] += real
            rows[k, 1] += imag
    return rows


@bare_kernel
def _strip(rows: Array, order: int, taper: Array) -> None:
    for k in range(len(rows)):
        parts = rows[k]
        for i in range(len(taper)):
            real, imag = _stripped(parts[2 * i], parts[2 * i + 1], order, np.float32(1e-30))
            parts[2 * i], parts[2 * i + 1] = real * taper[i], imag * taper[i]


@bare_kernel
def _turn(values: Array, hop: int, phases: Array, slopes: Array, bends: Array, turns: Array, out: Array) -> None:
    hops = len(turns) // hop
    for first in range(0, len(slopes), hops):
        for k in range(first, min(first + hops, len(slopes))):
            part, phase, slope, bend = (
                turns[(k - first) * hop :],
                phases[k] - np.rint(phases[k]),
                slopes[k],
                bends[k] / 2,
            )
            for i in range(hop):
                part[i] = phase + i * (slope + i * bend)
        given, made = values[2 * first * hop :], out[2 * first * hop :]
        for i in range(min(len(turns), len(given) // 2)):
            (cos, sin), real, imag = _phasor(turns[i]), given[2 * i], given[2 * i + 1]
            made[2 * i], made[2 * i + 1] = real * cos + imag * sin, imag * cos - real * sin


@bare_kernel
def _scale_stretches(values: Array, rows: Array) -> None:
    """Fill rows with stretches that overlap by half, each at unit energy, so that single precision serves any level."""
    size = rows.shape[1]
    for k in range(len(rows)):
        stretch, energy = values[k * size // 2 :], 1e-300
        for i in range(size):
            energy += np.float64(stretch[i]) ** 2
        scale = 1 / math.sqrt(energy)
        for i in range(size):
            rows[k, i] = stretch[i] * scale


@kernel
def _cut_bands(spectra: Array, cell: int, farthest: int, shape: Array, band: Array, bands: Array) -> Array:
    """Filter each spectrum round the centre at which its magnitude best matches `shape`, and return those centres."""
    size, cells = spectra.shape[1], 2 * farthest + len(shape)
    half = (cells // 2 + 1) * cell + len(band) // 2
    near, sizes = np.empty(2 * half + 1, np.complex64), np.empty(cells * cell, np.float32)
    pooled, centres = np.empty(cells, np.float32), np.empty(len(spectra), np.int64)
    for k in range(len(spectra)):
        done = 0
        while done < len(near):  # The spectrum is periodic, and may be needed more than once round.
            source, target = spectra[k, (done - half) % size :], near[done:]
            for i in range(min(len(source), len(target))):
                target[i] = source[i]
            done += len(source)
        parts = near[half - len(sizes) // 2 :].view(np.float32)
        for i in range(len(sizes)):
            sizes[i] = np.sqrt(parts[2 * i] * parts[2 * i] + parts[2 * i + 1] * parts[2 * i + 1])
        for c in range(cells):
            pooled[c] = 0
        for i in range(cell):
            for c in range(cells):
                pooled[c] += sizes[np.uint64(c * cell + i)]
        best, centre = np.float32(0), 0
        for c in range(2 * farthest + 1):
            match, under = np.float32(0), pooled[c:]
            for i in range(len(shape)):
                match += shape[i] * under[i]
            if match > best:
                best, centre = match, (c - farthest) * cell
        centres[k], kept = centre, near[half + centre - len(band) // 2 :]
        for i in range(len(band)):
            bands[k, i - len(band) // 2] = complex(kept[i].real * band[i], kept[i].imag * band[i])
    return centres
