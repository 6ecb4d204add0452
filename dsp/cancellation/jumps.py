"""Finding the delay while the filter runs, and finding it again when it jumps.

While the filter's estimate fits the mixture, nothing is searched, and the response is remembered. Once it stops
fitting, the recent mixture is correlated with the references, both whitened. If the remembered response fits at another
delay, the filter takes it up there, and has nothing to learn again. If it does not, but an arrival stands out somewhere
else, a fresh filter starts there. Either way the blocks since the change are filtered again.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .aligner import Aligner
from .clock import FASTEST_DRIFT
from .delay import SIGNIFICANT
from .frames import TINY, Array, power
from .partitioned import PartitionedFilter

# Times are in frames, which are about 32 ms of audio.
_KEPT = 48  # What can be filtered again.
_SEARCHED = 32  # The most that one search reads.
_SOONEST, _LATEST = 3, 24  # Between searches. Each one that finds nothing puts the next off longer.
_AGE = 32  # How long a response must go on fitting an echo before it is remembered.
_WORTH = 12.0  # What a jump must gain, in dB summed over the frames.
_DOUBTED, _CALM, _WAIT, _PAUSE, _FITTED, _REMEMBERED, _SETTLED, _REFUSED, _EVER = range(9)


class Move(NamedTuple):
    """A delay that is longer by `later` samples since `blocks` blocks ago, with the response there if it is known."""

    later: float
    blocks: int
    response: Array | None


class Watch:
    """Decides when to search, and searches.

    Args:
        filter: gives the sizes.
        frame: the unit of time, which divides the filter's block.
        lead: the taps that belong before the first arrival.
        reach: the largest jump, in samples.
        limits: the shortest and the longest delay of the first tap.

    Attributes:
        responses, variances, slopes: the filter and its clocks as they were remembered, and as they will be next.
        kept: how many of the last blocks a search needs.
        counts: frames since the doubt began, since it was last renewed, until the next search and between searches;
            frames that have fitted; responses stored; whether the arrival is known to lie at `lead`; the last
            move that was refused; and the frames that have ever fitted.
        loudest: the mixture's highest power of late.
    """

    def __init__(
        self,
        filter: PartitionedFilter,
        frame: int,
        lead: int,
        reach: int,
        limits: tuple[float, float] = (-math.inf, math.inf),
    ) -> None:
        self.frame, self.lead, self.reach, self.limits = frame, lead, reach, limits
        # How far behind `lead` an arrival may lie. One of several references may be the later, and sound alone.
        self._spread = frame // 2 if len(filter.window) == 1 else 4 * frame
        self._stride = filter.block // frame
        self.kept = _KEPT // self._stride
        self.responses = np.zeros((2, len(filter.window), filter.taps), filter.window.dtype)
        self.variances, self.slopes = np.zeros(filter.variance.shape), np.zeros((2, 2))
        self.counts, self.loudest = np.zeros(9, np.int64), np.zeros(1)
        self._spectra = filter.transform

    @property
    def has_fitted(self) -> bool:
        """Whether there has been an echo at a known delay, from which a move would be a jump."""
        return bool(self.counts[_EVER] > 8)

    def trust(self, filter: PartitionedFilter, aligner: Aligner) -> None:
        """Take the filter's present response and delay as right."""
        for _ in range(2):
            self._remember(filter, aligner)
        self.counts[_SETTLED] = 1

    def sooner(self, aligner: Aligner) -> int:
        """How far past the filter's block a search may read the references."""
        return max(int(min(aligner.lag - self.limits[0], self.reach)), 0)

    def _range(self, aligner: Aligner) -> tuple[int, int]:
        """The changes of delay that are searched."""
        low = math.ceil(max(self.limits[0] - aligner.lag, 2 - self.reach))
        return low, max(int(min(self.limits[1] - aligner.lag, self.reach)), low)

    def is_due(self, filter: PartitionedFilter, aligner: Aligner) -> bool:
        """Take note of how the last block fitted, and say whether to search now."""
        counts, level = self.counts, filter.level
        fits = filter.blend[0] + filter.blend[1] > 0.5 and (filter.agreement is None or filter.agreement > 0.6)
        if fits and filter.agreement is not None:
            counts[_FITTED], counts[_EVER] = counts[_FITTED] + self._stride, counts[_EVER] + self._stride
            if counts[_FITTED] >= min(4 << min(counts[_REMEMBERED], 8), _AGE):
                self._remember(filter, aligner)
        # Of several references one may fit while another arrives before the first tap, so they are checked in any case.
        routine = len(filter.window) > 1 and counts[_CALM] > _KEPT
        counts[_CALM] = counts[_CALM] + self._stride if fits and not routine else 0
        if not counts[_DOUBTED] or level > 4 * self.loudest[0]:  # A new sound is the best chance of an answer.
            counts[_WAIT], counts[_PAUSE] = min(counts[_WAIT], _SOONEST) if counts[_DOUBTED] else _SOONEST + 1, _SOONEST
        self.loudest[0] = max(0.995**self._stride * self.loudest[0], level)
        if counts[_SETTLED] and counts[_CALM] > (2 * _SOONEST if counts[_DOUBTED] else 0):
            counts[_DOUBTED] = 0
            return False
        counts[_DOUBTED] += self._stride
        counts[_WAIT] -= self._stride
        if counts[_WAIT] > 0:
            return False
        counts[_WAIT], counts[_PAUSE] = counts[_PAUSE], min(2 * counts[_PAUSE], _LATEST)
        return True

    def search(self, filter: PartitionedFilter, aligner: Aligner, d: Array, y: Array) -> Move | None:
        """Look for a better delay, given the blocks before the aligner's position: the mixture and its estimate."""
        from scipy.fft import next_fast_len

        spectra, frame, (low, high) = self._spectra, self.frame, self._range(aligner)
        n = min(len(d), (int(self.counts[_DOUBTED]) + 2) * frame, _SEARCHED * frame)
        if not self.counts[_SETTLED] and self.counts[_REMEMBERED] > 1 and self.counts[_CALM]:
            # The filter has found the echo by itself, and knows its arrival better than a search would.
            self.counts[_SETTLED], curve = 1, power(filter.response).sum(axis=0)
            if _plain_peak(curve, frame) is not None:
                move = self._arrival(np.pad(curve, (max(-low, 0), 0)), min(low, 0), self.kept)
                self.counts[_SETTLED] = move is None
                return move
        high += self.lead + 1
        # Even a drifting clock must read only what has arrived.
        x, slip = aligner.rough_span(-n - high, n + high + int(self.sooner(aligner) * (1 - FASTEST_DRIFT)) - 2)
        if not x.any() or not d[-n:].any():
            return None
        size = next_fast_len(n + high - low + self.lead, real=True)
        heard = spectra.forward(_limited(spectra.whiten(_scaled(d[-n:]), frame)), size)
        cross = heard * _phases(spectra.forward(_flattened(x, frame), size))
        if self.counts[_REMEMBERED] > 1:
            matched = (cross * _phases(spectra.forward(_scaled(self.responses[0]), size))).sum(axis=0)
            lags = np.arange(low - self.lead * (self.limits[0] > -math.inf), high - self.lead)
            curve = spectra.inverse(matched, size)[lags - high]
            if (peak := _plain_peak(power(curve), frame)) is not None and abs(lags[peak]) > 1:
                later, turn = self._refine(matched, size, int(lags[peak]) - high)
                if move := self._verify(aligner, d, y, later + high + slip, turn):
                    return move
        curves = power(spectra.inverse(cross, size)[:, np.arange(low - high, 0)])
        plain = [curve for curve in curves if _plain_peak(curve, frame) is not None]
        return self._arrival(min(plain, key=np.ndarray.argmax), low, -(-n // filter.block)) if plain else None

    def accepts(self, move: Move, d: Array, old: Array, new: Array) -> bool:
        """Whether to keep a move, given the estimates of d without it and with it.

        A fresh start throws a working filter away, so it must do better at once, or as well when proposed again.
        """
        counts = self.counts
        if counts[_SETTLED] and move.response is None:
            again = abs(move.later - counts[_REFUSED]) <= abs(move.later) / 8
            if self._gains(d, old, new).mean() < (-0.2 if again else 1):
                counts[_REFUSED] = move.later
                return False
        counts[_SETTLED], counts[_DOUBTED], counts[_FITTED], counts[_REFUSED] = 1, 0, 0, 0
        for kept in self.responses, self.variances, self.slopes:
            kept[1] = kept[0]  # The newer one may date from after the jump.
        return True

    def _gains(self, d: Array, old: Array, new: Array) -> Array:
        """By how many dB a new estimate of d leaves less than the old one, at the start of each frame."""
        before, after = self._spectra.loudness(np.array([d - old, d - new]) / (d.std() + TINY), self.frame)
        return (before - after)[:-1]

    def _remember(self, filter: PartitionedFilter, aligner: Aligner) -> None:
        slopes = aligner.clock.motion[1], aligner.carrier.motion[1]
        for kept, now in (
            (self.responses, filter.response),
            (self.variances, filter.steady_variance),
            (self.slopes, slopes),
        ):
            kept[0], kept[1] = kept[1], now
        self.counts[_FITTED] = 0
        self.counts[_REMEMBERED] += 1

    def _refine(self, cross: Array, size: int, lag: int) -> tuple[float, complex]:
        """The place of a correlation's peak between samples, and its phase or sign."""
        rates, place = self._spectra.frequencies(size), float(lag)
        for _ in range(3):
            terms = cross * np.exp(1j * rates * place)
            turn = np.sign(terms.sum() if self._spectra.is_complex else terms.sum().real)
            terms *= np.conj(turn)
            # No dot products: ones this long wake the BLAS library's threads, which then spin on the other cores.
            slope, bend = np.sum(rates * terms.imag), np.sum(rates**2 * terms.real)
            place += float(np.clip(-slope / (abs(bend) + TINY), -0.5, 0.5))
        return place, turn

    def _verify(self, aligner: Aligner, d: Array, y: Array, later: float, turn: complex) -> Move | None:
        """The move, from the block at which the remembered response begins to do better there, if it clearly does."""
        from scipy.fft import next_fast_len

        spectra, response = self._spectra, turn * self.responses[0]
        if (early := math.ceil(self._range(aligner)[0] - later)) > 0 and self.limits[0] > -math.inf:
            # The first taps would need samples that have not arrived.
            response, later = np.pad(response[:, early:], ((0, 0), (0, early))), later + early
        past = len(d) + response.shape[1] - 1
        x, path = (
            spectra.forward(v, next_fast_len(past, real=True)) for v in (aligner.span(-past, past, later), response)
        )
        estimate = spectra.inverse((x * path).sum(axis=0), next_fast_len(past, real=True))[past - len(d) : past]
        gains = np.minimum(self._gains(d, y, estimate), 6)
        totals = np.cumsum(gains[::-1])
        frames = int(totals.argmax()) + 1
        helps = self._gains(d, 0 * y, estimate)[-frames:].sum()
        return Move(later, frames // self._stride + 1, response) if min(totals.max(), helps) > _WORTH else None

    def _arrival(self, curve: Array, low: int, blocks: int) -> Move | None:
        """A fresh start, if the first arrival in a squared correlation from the lag `low` on is out of place."""
        peak, taps = int(curve.argmax()), self.responses.shape[2]
        home = curve[max(self.lead // 4 - low, 0) if low < -self.lead else 0 :]
        home = home[: len(home) - len(curve) + min(self.lead + self._spread, taps) - low]
        if home.max(initial=0) > curve[peak] / 3:
            return None
        before = curve[max(peak - min(4 * self.frame, taps // 2), 0) : peak + 1]
        first = peak + 1 - len(before) + int(np.argmax(before > curve[peak] / 2))
        return Move(max(first - self.lead, 0) + low, blocks, None)


def _scaled(x: Array) -> Array:
    """In single precision, with a peak of 1."""
    return (x / (np.abs(x).max() + TINY)).astype(np.complex64 if x.dtype.kind == "c" else np.float32)


def _limited(x: Array) -> Array:
    """Without its spikes. A click would match any pulse of a reference."""
    sizes = np.abs(x)
    return x / np.maximum(sizes / (4 * sizes.mean() + 1e-20), 1)


def _flattened(x: Array, frame: int) -> Array:
    """Each row with its loud and its soft frames made more alike, so that neither decides a search."""
    x, edges = _scaled(x), np.arange(0, x.shape[1], frame)
    levels = np.add.reduceat(power(x), edges, axis=1)
    return x * np.repeat((levels + 0.03 * levels.mean() + 1e-20) ** -0.5, frame, axis=1)[:, : x.shape[1]]


def _phases(spectra: Array) -> Array:
    """The conjugates at about unit size, except those with next to nothing in them."""
    sizes = np.abs(spectra)
    return spectra.conj() * (1 / (sizes + 0.3 * sizes.mean(axis=1, keepdims=True) + 1e-20))


def _plain_peak(curve: Array, frame: int) -> int | None:
    """Where a squared correlation peaks, if that is well above what chance gives at the lags around it."""
    peak = int(curve.argmax())
    around = (np.sort(curve[max(peak - step * frame, 0) : peak + step * frame : step]) for step in (1, 8))
    floor = max(values[len(values) // 2] for values in around)
    return peak if curve[peak] > 2 * SIGNIFICANT * floor else None
