"""Following a spectral line from one spectrum to the next, by the Viterbi algorithm."""

from __future__ import annotations

import numpy as np

from ..checks import Array
from ..jit import bare_kernel, inline

LOOK_AHEAD = 4  # Spectra that are seen before the line's place is settled.
FARTHEST_SLIDE = 15  # In bins.
# What a path pays, in units of a spectrum's mean magnitude: for each bin that it slides, and for a jump to anywhere.
_SLIDE, _JUMP = 0.125, 4.0


class Ridge:
    """The path through bins −`farthest` to `farthest` that gathers the most magnitude.

    It may slide cheaply, as Doppler makes it, and jump at a price, as a new burst does. Each spectrum covers only some
    of the bins, and counts by `prior` across them.
    """

    def __init__(self, farthest: int, prior: Array) -> None:
        self._prior, self._count = prior.astype(np.float32), 0
        # Rings of the newest spectra. A score counts from that of a jump from the leading bin, so it is 0 to _JUMP.
        self._evidence, self._scores = np.zeros((2, LOOK_AHEAD + 1, 2 * farthest + 1), np.float32)
        self._leaders = np.full(LOOK_AHEAD + 1, farthest)
        self._padded = np.zeros(2 * (farthest + FARTHEST_SLIDE) + 1, np.float32)

    def __call__(self, spectra: Array, centres: Array) -> Array:
        """For each row of magnitudes and its middle bin: the line's bin and its strength, LOOK_AHEAD rows before."""
        found, rings = np.empty((len(spectra), 2)), (self._evidence, self._scores, self._scores.view(np.int32))
        _follow(spectra, centres, self._prior, self._count, *rings, self._leaders, self._padded, found)
        self._count += len(spectra)
        return found


@bare_kernel
def _follow(
    spectra: Array,
    centres: Array,
    prior: Array,
    count: int,
    evidence: Array,
    scores: Array,
    score_bits: Array,
    leaders: Array,
    padded: Array,
    found: Array,
) -> None:
    slots, middle = len(leaders), scores.shape[1] // 2
    for k in range(len(spectra)):
        now = (count + k) % slots
        _weigh(spectra[k], middle + centres[k] - len(prior) // 2, prior, evidence[now])
        leaders[now] = _advance(scores[now - 1], evidence[now], padded, scores[now], score_bits[now])
        state = leaders[now]
        for back in range(1, slots):
            state = _source(scores[now - back], leaders[now - back], state)
        row = evidence[now - LOOK_AHEAD]
        below, peak, above = row[max(state - 1, 0)], row[state], row[min(state + 1, 2 * middle)]
        # Under a Hann window this ratio is exactly a lone line's distance from the bin.
        found[k, 0], found[k, 1] = state - middle + 2 * (above - below) / (below + 2 * peak + above + 1e-30), peak


@bare_kernel
def _weigh(sizes: Array, lowest: int, prior: Array, evidence: Array) -> None:
    """Put a spectrum, over its own mean, in the bins from `lowest` on."""
    total = np.float32(1e-30)
    for i in range(len(sizes)):
        total += sizes[i]
    for i in range(len(evidence)):
        evidence[i] = 0
    skipped, scale = max(0, -lowest), np.float32(len(sizes)) / total
    target, source, weights = evidence[lowest + skipped : lowest + len(sizes)], sizes[skipped:], prior[skipped:]
    for i in range(len(target)):
        target[i] = source[i] * weights[i] * scale


@bare_kernel
def _advance(before: Array, evidence: Array, padded: Array, scores: Array, bits: Array) -> int:
    """Score the best path to each bin, and return the leading bin. `bits` are the scores read as integers."""
    n, shift = len(scores), 1
    for i in range(n):
        scores[i] = before[i]
    while shift <= FARTHEST_SLIDE:  # Slides of 1, 2, 4 and 8 add up to any length.
        price, below, above = (
            np.float32(_SLIDE * shift),
            padded[FARTHEST_SLIDE - shift :],
            padded[FARTHEST_SLIDE + shift :],
        )
        for i in range(n):
            padded[FARTHEST_SLIDE + i] = scores[i] - price
        for i in range(n):
            scores[i] = _larger(scores[i], _larger(below[i], above[i]))
        shift *= 2
    for i in range(n):
        scores[i] += evidence[i]
    # The bits of positive floats sort as the floats do, and LLVM finds the largest integer in vectors.
    largest = 0
    for i in range(n):
        largest = _larger(largest, (np.int64(bits[i]) << 32) + i)
    leader = n // 2 if bits[n // 2] == largest >> 32 else largest & 0xFFFFFFFF  # In silence all bins tie.
    floor = scores[leader] - np.float32(_JUMP)
    for i in range(n):
        scores[i] = _larger(scores[i] - floor, np.float32(0))
    return leader


@inline
def _source(scores: Array, leader: int, state: int) -> int:
    """The bin from which the best path came to this one."""
    best, source = 0.0, leader
    for i in range(max(state - FARTHEST_SLIDE, 0), min(state + FARTHEST_SLIDE + 1, len(scores))):
        score = scores[i] - _SLIDE * abs(i - state)
        if score > best:
            best, source = score, i
    return source


@inline
def _larger(a: float, b: float) -> float:
    return a if a > b else b
