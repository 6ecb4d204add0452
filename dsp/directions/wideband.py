"""The statistics of a real stream: covariances of phases in each frequency bin, and the votes of its onsets."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..checks import Array, number
from . import onsets
from .bins import Bins, live_sensors
from .field import Field
from .history import History

MOST_BINS = 256  # The most telling ones; more add time and no accuracy.
_FRAMES = 16  # In the shortest stretch.
# A bin this far below a neighbour, or below the strongest, may hold only what the window lets through of a tone.
_NEAR_LEAKAGE, _FAR_LEAKAGE = 2e-3, 1e-6
_LEAST_LOUDNESS = 0.15  # The part of a bin that always goes by loudness, so that a brief source shows over a hum.


@dataclass
class Sums:
    """Three kinds of weight, along the axis of length 3: equal, by loudness, and by onset."""

    pairs: Array  # (pairs, 3, 2, bins): Σ w·uᵢ·uⱼ* of the phasors, real and imaginary.
    weights: Array  # (2, 3, bins): Σw and Σw².
    power: Array  # Of each bin.
    levels: Array  # Of each sensor.

    def __add__(self, other: Sums) -> Sums:
        return Sums(*(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True)))


@dataclass
class Votes:
    """Over the cells of `Wideband.cells`: all votes, and those of each moment's winner, which is never an echo."""

    cast: Array
    won: Array
    size: float  # Σ of each vote's weight times the array's size in its wavelengths.

    def __add__(self, other: Votes) -> Votes:
        return Votes(self.cast + other.cast, self.won + other.won, self.size + other.size)


class Wideband:
    """Gathers half-overlapping spectra. `add` only rebinds attributes, so a shallow copy is independent.

    Attributes:
        cells: the angles at which votes are counted: even in the sine for a line, which sees that.
        waves, step: a metre, in each bin and from one bin to the next.
    """

    def __init__(self, field: Field, rate: float, speed: float, band: tuple[float, float] | None) -> None:
        crossing = field.aperture / speed * rate
        self.size = 2 ** round(math.log2(min(max(min(0.032 * rate, 2048), 8 * crossing, 64), 2**16)))
        self.field, self._reach = field, math.ceil(crossing / onsets.CELL)
        bins = _bins_within(band, np.fft.rfftfreq(self.size, 1 / rate))
        self._first, self.step = int(bins[0]), rate / self.size / speed
        self.waves = bins * self.step
        self.shortest = _FRAMES * self.size // 2
        self.cells = self._angles(721 if field.ring else 401)
        self._points = int(np.clip((20 if field.ring else 10) * self.waves[-1] * field.aperture, 48, len(self.cells)))
        self._points += -self._points % 32  # Whole vectors of the processor.
        angles = self._angles(self._points)
        places = np.vstack([field.places(angles, layer) for layer in field.layers(self.waves[-1], field.free, 24)])
        a = field.phasors(places, np.array([self.waves[0], self.step]), np.arange(len(field.array)))
        self._start, self._turn = np.stack([a.real, a.imag], axis=2)
        self._window = np.hanning(self.size + 1)[:-1]
        self.forget()
        self._held, self._done = np.zeros((0, len(field.array))), 0
        self._past: Array | None = None

    def forget(self) -> None:
        self.history: History[Votes] = History(2 * self.shortest, 48)
        self._sums: History[Sums] = History(self.shortest, 1)

    def add(self, x: Array, memory: float | None) -> None:
        start, overlap = 0, self.size // 2
        while len(self._held) + len(x) - start >= (n := self.shortest * (1 if memory else 2) + overlap):
            samples = _joined(self._held, x[start : start + n - len(self._held)])
            start += n - len(self._held)
            self._gather(samples, memory)
            self._held = samples[-overlap:]
        self._held = _joined(self._held, x[start:])

    def finished(self, memory: float | None) -> Self:
        """A copy that has taken in the whole windows that are still held."""
        done, hop = copy.copy(self), self.size // 2
        if len(self._held) >= self.size:
            done._gather(self._held[: len(self._held) // hop * hop], memory)
            done._held = self._held[:0]
        return done

    def covariances(self) -> Covariances | None:
        sums = self._sums.total()
        heard = sums is not None and len(live_sensors(sums.levels)) and sums.weights[0, 0].any()
        return Covariances(sums, self.waves, self.field.aperture) if sums and heard else None

    def _angles(self, count: int) -> Array:
        if self.field.ring:
            return np.linspace(-180, 180, count)
        return self.field.first + 90 + np.degrees(np.arcsin(np.linspace(-1, 1, count)))

    def _gather(self, samples: Array, memory: float | None) -> None:
        from scipy import fft

        sensors, bins, hop = samples.shape[1], len(self.waves), self.size // 2
        limited, frames = np.empty(samples.shape[::-1], np.float32), len(samples) // hop - 1
        # Single precision is twice as fast, and holds any unit once the stretch is scaled to its peak.
        scale = max(onsets.limit(samples, self._reach, limited), 1e-30)
        windows = np.empty((frames, sensors, self.size), np.float32)
        onsets.windowed(limited, (self._window / scale).astype(np.float32), windows)
        spectra = fft.rfft(windows).view(np.float32)
        u = windows.ravel()[: frames * sensors * 2 * bins].reshape(frames, sensors, 2, bins)  # Spares fresh memory.
        weights = np.empty((frames, 3, bins), np.float32)
        power, levels = np.zeros(bins), np.zeros(sensors)
        past = np.zeros(bins) if self._past is None else self._past / scale**2
        onsets.phases(spectra, self._first, past, u, weights, power, levels)
        if self._past is None:  # What sounds at the start may have been sounding for long.
            weights[0, 2] *= 0.1
        self._past = past * scale**2

        pairs = np.zeros((sensors * (sensors - 1) // 2, 3, 2, bins), np.float32)
        onsets.correlate(u, weights, pairs)
        units = np.array([1, scale, 1])[:, None]
        totals = np.array([weights.sum(axis=0) * units, np.einsum("tjk,tjk->jk", weights, weights) * units**2])
        pairs[:, 1] *= scale
        sums = Sums(pairs, totals, power * scale**2, levels * scale**2)
        votes = np.zeros((frames, len(self.cells)))
        size = onsets.vote(
            u, weights, self._start.copy(), self._turn, self.waves * self.field.aperture, self._points, votes
        )
        onsets.winners(votes, won := np.zeros(len(self.cells)))
        span = self._done + hop // 2, self._done + hop // 2 + frames * hop
        self._sums = self._sums.plus(*span, sums, memory)
        self.history = self.history.plus(*span, Votes(votes.sum(axis=0), won, size), memory)
        self._done += frames * hop


class Covariances:
    """The sums as covariance matrices, with how much each bin tells.

    Attributes:
        steady: of all moments, for every bin that was heard.
        onsets: of the onsets alone.
        power, levels: of each of those bins, and of each sensor.
        clear: whether a bin holds more than the window's leakage from others.
    """

    def __init__(self, sums: Sums, waves: Array, aperture: float) -> None:
        self._sensors, heard = live_sensors(sums.levels), sums.weights[0, 0] > 0
        live = np.isin(np.arange(len(sums.levels)), self._sensors)
        i, j = np.triu_indices(len(live), 1)
        totals = np.maximum(sums.weights[0][:, heard], 1e-150)
        parts = sums.pairs[live[i] & live[j]].transpose(1, 3, 0, 2)[:, heard]
        parts = np.ascontiguousarray(parts).view(np.complex64)[..., 0]
        equal, loud, fresh = parts * (1 / np.maximum(totals, 1e-35)).astype(np.float32)[..., None]
        scatter = 1.06 * sums.weights[1][:, heard] / totals**2  # Overlapping windows are not quite independent.
        nearby = sliding_window_view(np.pad(sums.power, 8), 17).max(axis=1)
        leakage = np.maximum(_NEAR_LEAKAGE * nearby, _FAR_LEAKAGE * sums.power.max())[heard]
        self.power, self._waves = sums.power[heard], waves[heard]
        self.levels = sums.levels
        self.clear = self.power > leakage
        # A bin counts less if its waves are too long for the array to resolve.
        self._say = np.minimum(self._waves * aperture, 1) / (
            1 + (leakage / np.maximum(self.power, 1e-20 * leakage)) ** 2
        )
        part = self._loud_part(np.abs(equal).mean(axis=1), np.abs(loud).mean(axis=1))
        self.steady = self._bins(
            equal + part[:, None].astype(np.float32) * (loud - equal), (1 - part**2) * scatter[0] + part**2 * scatter[1]
        )
        self.onsets = self._bins(fresh, scatter[2])

    def _loud_part(self, equal: Array, loud: Array) -> Array:
        """For each bin, the part that goes by loudness.

        Equal weights let a quiet talker be heard between a loud one's words. But if they lose much of what the
        sensors share even in the clearest bins, most moments hold only noise, and loudness takes over.
        """
        clarity = equal**2 * self.clear
        kept = clarity @ equal / max(clarity @ loud, 1e-300)
        # One wave alone in the loud moments, as of a tone, is only blurred by the others.
        return np.where(loud > 0.99, 1, np.clip((0.7 - kept) / 0.2, _LEAST_LOUDNESS, 1))

    def _bins(self, pairs: Array, scatter: Array) -> Bins:
        sensors = len(self._sensors)
        R, (i, j) = np.ones((len(pairs), sensors, sensors), np.complex64), np.triu_indices(sensors, 1)
        R[:, i, j], R[:, j, i] = pairs, pairs.conj()
        coherence = 2 * (pairs.real**2 + pairs.imag**2).sum(axis=1) / sensors
        beyond_chance = np.maximum(coherence - 3 * (sensors - 1) * scatter, 1e-3 * coherence + 1e-12)
        return Bins(self._sensors, R, self._waves, beyond_chance * self._say, 1 / np.maximum(scatter, 1e-30))


def _joined(held: Array, x: Array) -> Array:
    with np.errstate(over="ignore"):  # Such a sample counts as missing.
        return np.concatenate([held, x], dtype=np.float32)


def telling(bins: Bins, most: int = MOST_BINS) -> Bins:
    """The bins with the most weight."""
    return bins.only(np.argsort(-bins.weights)[:most])


def _bins_within(band: tuple[float, float] | None, frequencies: Array) -> Array:
    low, high = limits(band)
    bins = 2 + np.flatnonzero((frequencies[2:-1] >= low) & (frequencies[2:-1] <= high))
    if not len(bins):
        raise ValueError(
            f"the band from {low:g} to {high:g} Hz holds none of the frequencies that are analysed, "
            f"{frequencies[2]:g} to {frequencies[-2]:g} Hz in steps of {frequencies[1]:g}"
        )
    return bins


def limits(band: tuple[float, float] | None) -> tuple[float, float]:
    low, high = (0, math.inf) if band is None else (number("band", edge, 0) for edge in band)
    if low > high:
        raise ValueError(f"the band's limits are reversed: give the lower first, as in {high:g},{low:g}")
    return low, high
