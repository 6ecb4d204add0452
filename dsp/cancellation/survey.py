"""Choosing the delay, the drift and the filter length from an excerpt, and learning where the filter starts."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ..polynomial import Terms
from .canceller import Canceller, Jump
from .clock import Alignment, moved_back
from .delay import Arrival, find_arrival
from .fit import Fit
from .frames import SIGMA, Array, power, smooth
from .jumps import Watch
from .partitioned import PartitionedFilter

_LONGEST = 32  # Blocks: about a second of audio.
_USUAL = 12  # Blocks, where the excerpt does not settle the length.
_SHORTEST_PART = 160  # Blocks; a shorter excerpt is not split.
JUMP = 40  # Blocks: the largest jump of the delay that is followed, about 1.3 s of audio.
_REFITS = 8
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
        stretch: the samples of the excerpt that it was learned from, if the path did not hold through all of it.
        terms, mixing: with these, the response is for `terms(references) @ mixing`, which starts with the references.
    """

    alignment: Alignment
    taps: int
    block: int
    lead: int
    offset: complex
    response: Array | None = None
    variance: Array | None = None
    stretch: tuple[int, int] | None = None
    terms: Terms | None = None
    mixing: Array | None = None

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
    moves, jumps = _changes(fit, found, min(reach, JUMP * block) if delay is None else 0)
    # One response cannot serve the whole excerpt. After a jump any will do, as the filter takes it along; otherwise the
    # filter has to start with the earliest.
    end = min(
        (jump.sample for jump in jumps if not jump.same_path and jump.sample > _SHORTEST_PART * block), default=len(d)
    )
    cuts = sorted({0, end, *(jump.sample for jump in jumps if jump.sample < end)})
    start, stop = max(itertools.pairwise(cuts), key=lambda ends: ends[1] - ends[0])
    if stop - start > 0.95 * len(d):
        start, stop = 0, len(d) // (2 if moves else 1)
    elif stop < len(d):  # The old delay fails some time before the new one fits.
        stop -= min(_LONGEST * block // 2, (stop - start) // 4)
    if stop - start < len(d):
        first = max(start - JUMP * block, start // 2)  # The references before the stretch still echo in it.
        heard = np.where(np.arange(first, stop) < start, np.nan, d[first:stop])
        part = survey(x[first:], heard, block, reach, taps, delay, drift)
        if part.response is not None:
            low, high = part.stretch or (0, stop - first)
            found = replace(part.from_start(first), stretch=(max(first + low, start), first + high))
    return found.widened() if not taps and (found.stretch or moves or found.taps > block) else found


def refit(x: Array, d: Array, found: Survey, follow: bool) -> Survey:
    """A better response, starting from this survey's. It must have a delay and a response for each reference."""
    excerpt = _Excerpt(x, d)
    fit = Fit(excerpt.x, excerpt.d, excerpt.known, found.block, found.alignment, found.taps, found.lead)
    fit.response = (found.response / np.where(excerpt.scale, excerpt.scale, 1)).astype(fit.response.dtype)
    fit.error = fit.leaves(fit.response)
    for turn in range(_REFITS):
        fit.improve(follow=follow and turn > 1)
    return replace(excerpt.result(fit, found.taps), stretch=found.stretch)


class _Excerpt:
    """Rows of references and a mixture without its offset, all at unit power and with nothing missing."""

    def __init__(self, x: Array, d: Array) -> None:
        dtype = np.complex64 if np.result_type(x, d).kind == "c" else np.float32
        # A run of exact zeros is a mute, which says nothing about the path.
        self.known = known = np.isfinite(d) & (smooth((d != 0) * 1.0, 65) > 0)
        self.offset = d[known].mean(dtype=np.result_type(d, float)).item() if known.any() else 0.0
        x, d = np.where(np.isfinite(x), x, 0).T, np.where(known, d - self.offset, 0)
        x_levels, d_level = (np.sqrt(np.square(np.abs(values), dtype=float).mean(axis=-1)) for values in (x, d))
        self.is_live = bool(d_level and x_levels.any())
        x_levels[x_levels == 0] = np.inf
        self.x, self.d = (x / x_levels[:, None]).astype(dtype), (d / (d_level or 1)).astype(dtype)
        self.scale = (d_level / x_levels)[:, None]

    def result(self, fit: Fit, taps: int) -> Survey:
        """The first taps of a fit, in the recordings' own units."""
        variance = fit.variance[:, : -(-taps // fit.hop)] * self.scale[..., None] ** 2
        response = fit.response[:, :taps] * self.scale
        return Survey(fit.alignment, taps, fit.hop, fit.lead, self.offset, response, variance)


def _study(
    x: Array, d: Array, block: int, reach: int, taps: int | None, delay: int | None, drift: float | None
) -> tuple[Survey, Fit | None]:
    """The one response that does best on the whole excerpt."""
    excerpt = _Excerpt(x[: len(d) + reach], d)
    x, d = excerpt.x, excerpt.d
    longest = max(min(_LONGEST * block, len(d) // (4 * max(len(x), 2))), 1)
    arrival = Arrival(Alignment((delay or 0,) * len(x), drift or 0.0), 0, False)
    if excerpt.is_live and len(d) >= 4 * block:
        arrival = find_arrival(x, d, block, min(reach, len(d) // 2), delay, drift)
        lengths = [taps] if taps else [n for n in (16, 128, 4 * block) if 4 * n <= longest] + [longest]
        if fit := _best_fit(x, d, excerpt.known, block, arrival, sorted(set(lengths)), follow=drift is None):
            for _ in range(3):
                fit.improve(follow=drift is None)
            return excerpt.result(fit, taps or _needed_taps(fit)), fit
    taps = taps or min(_USUAL * block, longest)
    return Survey(arrival.alignment, taps, block, _lead(taps, block, arrival), excerpt.offset), None


def _changes(fit: Fit, found: Survey, reach: int) -> tuple[bool, list[Jump]]:
    """Whether a filter that starts from nothing clearly beats the fixed response for a while, and where it jumped."""
    block = found.block
    alignment = replace(found.alignment, delays=tuple(delay - 2 * block for delay in found.alignment.delays))
    filter = PartitionedFilter(_USUAL * block, block, len(fit.x), fit.spectra.is_complex)
    rival = Canceller(filter, alignment, None, Watch(filter, block, 2 * block, reach) if reach else None)
    # Silence after the end lets it work through to there by itself, and note the last jumps too.
    _, error = rival.push(np.pad(fit.x.T, ((0, 4 * reach), (0, 0))), fit.d, SIGMA, last=True)
    moves = smooth(_loudness(fit, fit.error) - _loudness(fit, error), 41).max() > 2
    return bool(moves), list(rival.jumps)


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
    return fit.spectra.loudness(error, fit.hop)


def _needed_taps(fit: Fit) -> int:
    """Cut whole blocks off the response's end for as long as that costs nothing."""
    taps, whole = fit.taps, _loudness(fit, fit.error).mean()
    while (shorter := taps * 3 // 4 // fit.hop * fit.hop) >= fit.lead + 2 * fit.hop:
        if _loudness(fit, fit.leaves(fit.response[:, :shorter])).mean() > whole + _ALIKE:
            break
        taps = shorter
    return taps
