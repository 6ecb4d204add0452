"""Choosing the delay, the drift and the filter length from an excerpt, and learning where the filter starts."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .canceller import Canceller
from .clock import Alignment, moved_back
from .delay import Arrival, find_arrival
from .fit import Fit
from .frames import SIGMA, Array, power, smooth
from .partitioned import PartitionedFilter

_LONGEST = 32  # Blocks: about a second of audio.
_USUAL = 12  # Blocks, where the excerpt does not settle the length.
_SHORTEST_PART = 160  # Blocks; a shorter excerpt is not split.
_ALIKE = 0.1  # dB. Of two lengths that differ by less, the shorter wins.


@dataclass(frozen=True)
class Survey:
    """What an excerpt says about the path from the references to one mixture.

    Attributes:
        alignment: the delay of each reference's strongest arrival, the drift and the carrier offset.
        taps, block: the filter's length, and the samples between its updates.
        lead: how many of the taps come before the strongest arrival.
        offset: the mixture's mean.
        response: shape (references, taps); None if the references explained nothing.
        variance: its uncertainty, for one tap, by reference, partition and frequency.
    """

    alignment: Alignment
    taps: int
    block: int
    lead: int
    offset: complex
    response: Array | None = None
    variance: Array | None = None

    def widened(self) -> Survey:
        """The same with room at both ends, for a delay that jumps or a path that changes."""
        assert self.response is not None and self.variance is not None
        before = max(2 - self.lead // self.block, 0)
        after = max(_USUAL - before - self.variance.shape[1], 0)
        taps = (before + self.variance.shape[1] + after) * self.block
        response = np.pad(self.response, ((0, 0), (before * self.block, taps - self.taps - before * self.block)))
        variance = np.pad(self.variance, ((0, 0), (before, after), (0, 0)))
        return replace(self, taps=taps, lead=self.lead + before * self.block, response=response, variance=variance)

    def from_start(self, start: int) -> Survey:
        """The same findings for a stream that began `start` samples before the excerpt."""
        if self.response is None or not start:
            return self
        slips = self.alignment.drift * start, self.alignment.carrier * start
        alignment, response = moved_back(self.alignment, self.response, *slips)
        return replace(self, alignment=alignment, response=response)


def block_for(rate: float | None, length: int | None = None) -> int:
    """About 32 ms at audio rates, which resolves a voice's harmonics; less if the recording is short."""
    from scipy.fft import next_fast_len

    block = 512 if rate is None or rate > 200e3 else min(max(0.032 * rate, 64), 2048)
    return 8 * int(next_fast_len(int(max(min(block, (length or np.inf) / 64) / 8, 1)), real=True))


def survey(
    x: Array,
    d: Array,
    block: int,
    reach: int,
    taps: int | None = None,
    delay: int | None = None,
    drift: float | None = None,
) -> Survey:
    """Study references x of shape (samples, references), with their means removed, and a mixture d.

    Both start at the same moment. Delays of up to ±reach are searched; `taps`, `delay` and `drift` are kept if given.
    """
    found, fit = _study(x, d, block, reach, taps, delay, drift)
    if fit is None or len(d) < _SHORTEST_PART * block:
        return found
    moves = _path_moves(fit, found)
    if moves:
        # One response cannot serve the whole excerpt, and the filter has to start with the earliest.
        early = survey(x, d[: len(d) // 2], block, reach, taps, delay, drift)
        found = found if early.response is None else early
    return found.widened() if not taps and (moves or found.taps > block) else found


def _study(
    x: Array, d: Array, block: int, reach: int, taps: int | None, delay: int | None, drift: float | None
) -> tuple[Survey, Fit | None]:
    """The one response that does best on the whole excerpt."""
    dtype = np.complex64 if np.result_type(x, d).kind == "c" else np.float32
    # A run of exact zeros is a mute, which says nothing about the path.
    known = np.isfinite(d) & (smooth((d != 0) * 1.0, 65) > 0)
    offset = d[known].mean(dtype=np.result_type(d, float)).item() if known.any() else 0.0
    x, d = np.where(np.isfinite(x), x, 0)[: len(d) + reach].T, np.where(known, d - offset, 0)
    x_levels, d_level = (np.sqrt(np.square(np.abs(values), dtype=float).mean(axis=-1)) for values in (x, d))
    longest = max(min(_LONGEST * block, len(d) // (4 * max(len(x), 2))), 1)
    arrival = Arrival(Alignment((delay or 0,) * len(x), drift or 0.0), 0, False)
    if d_level and x_levels.any() and len(d) >= 4 * block:
        x_levels[x_levels == 0] = np.inf
        x, d = (x / x_levels[:, None]).astype(dtype), (d / d_level).astype(dtype)
        arrival = find_arrival(x, d, block, min(reach, len(d) // 2), delay, drift)
        lengths = [taps] if taps else [n for n in (16, 128, 4 * block) if 4 * n <= longest] + [longest]
        if fit := _best_fit(x, d, known, block, arrival, sorted(set(lengths)), follow=drift is None):
            for _ in range(3):
                fit.improve(follow=drift is None)
            taps = taps or _needed_taps(fit)
            scale = (d_level / x_levels)[:, None]
            variance = fit.variance[:, : -(-taps // block)] * scale[..., None] ** 2
            return Survey(fit.alignment, taps, block, fit.lead, offset, fit.response[:, :taps] * scale, variance), fit
    taps = taps or min(_USUAL * block, longest)
    return Survey(arrival.alignment, taps, block, _lead(taps, block, arrival), offset), None


def _path_moves(fit: Fit, found: Survey) -> bool:
    """Whether an adaptive filter that starts from nothing clearly beats the fixed response for a while."""
    block, is_complex = found.block, fit.spectra.is_complex
    alignment = replace(found.alignment, delays=tuple(delay - 2 * block for delay in found.alignment.delays))
    rival = Canceller(PartitionedFilter(_USUAL * block, block, len(fit.x), is_complex), alignment, None)
    _, error = rival.push(fit.x.T, fit.d, SIGMA, last=True)
    return bool(smooth(_loudness(fit, fit.error) - _loudness(fit, error), 41).max() > 2)


def _lead(taps: int, block: int, arrival: Arrival) -> int:
    """Room before the strongest arrival, for weaker ones and for a delay that shortens later."""
    return min(taps // 4, max(2 * block, arrival.early + block))


def _best_fit(
    x: Array, d: Array, known: Array, block: int, arrival: Arrival, lengths: list[int], follow: bool
) -> Fit | None:
    """Fit each length with some frames held out, and keep the one that does best on those."""
    best, gains, untouched = None, np.zeros(1), None
    for taps in lengths:
        alignment = best.alignment if best else arrival.alignment
        fit = Fit(x, d, known, block, alignment, taps, _lead(taps, block, arrival))
        if untouched is None:
            untouched = _loudness(fit, d)
        place = np.arange(len(untouched)) % 15
        if best:
            fit.start_from(best)
        for turn in range(3 if taps > 4 * block or len(lengths) == 1 else 2):
            fit.improve((place < 2) | (place > 5), follow and turn > 0)
        for _ in range(6 if follow and not best else 0):  # Or a longer filter would win by soaking up the drift.
            before = fit.alignment.drift
            if before == alignment.drift:
                break
            fit.improve((place < 2) | (place > 5), follow)
            if abs(fit.alignment.drift - before) < 0.01 * abs(before):
                break
        # The outer two of the four frames overlap their neighbours, which were fitted.
        trial = (untouched - _loudness(fit, fit.error))[(place == 3) | (place == 4)]
        better = trial - gains
        doubt = better.std() / np.sqrt(len(better))
        if best:
            wins = better.mean() > max(_ALIKE, doubt)
        else:
            # A short recording has too few frames to hold out, so plain evidence of another kind counts too.
            explained = 1 - power(fit.error).mean()
            plain = arrival.clear or explained > 0.2 + 4 * taps * len(x) / len(d)
            wins = plain or better.mean() > max(_ALIKE, 2 * doubt)
        if wins:
            best, gains = fit, trial
    return best


def _loudness(fit: Fit, error: Array) -> Array:
    """Each frame's level in dB: half by its power, which shows hum, and half cell by cell, which shows a faint tail."""
    cells = smooth(power(fit.spectra.analyse(error, fit.hop)), 3) + 1e-9
    return 5 * (np.log10(cells.mean(axis=1)) + np.log10(cells).mean(axis=1))


def _needed_taps(fit: Fit) -> int:
    """Cut whole blocks off the response's end for as long as that costs nothing."""
    taps, whole = fit.taps, _loudness(fit, fit.error).mean()
    while (shorter := taps * 3 // 4 // fit.hop * fit.hop) >= fit.lead + 2 * fit.hop:
        if _loudness(fit, fit.leaves(fit.response[:, :shorter])).mean() > whole + _ALIKE:
            break
        taps = shorter
    return taps
