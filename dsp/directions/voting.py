"""The default search in sound: onsets vote for directions, and the covariances confirm the winners.

A talker's direct sound comes before its echoes, and at its onsets it is seldom mixed with another's in the same
bins. So votes resolve talkers that any spectrum of the whole recording merges.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..checks import Array
from . import classic, shares
from .bins import Bins
from .field import EXTRAS, Field, turn
from .findings import REVERBERANT, Direction, Findings
from .wideband import Covariances, Votes, telling

_LEAST_PROMINENCE = 0.035  # Of the highest peak of the votes, for another to be clear.
_LEAST_CONTRAST = 4.0  # Of the highest peak over the median, for the votes to be used at all.
_BROAD = 2.2  # Degrees. Votes that scatter more come from long waves, in which echoes are not resolved.
# A peak is a source if its share of the onsets, plus _WINNING times its score in winning moments, reaches _LEAST_CLAIM.
# Both are measured against the leader's.
_LEAST_CLAIM, _WINNING = 0.25, 0.6


class Tally(NamedTuple):
    """Smoothed votes with a peak of 1; and for each peak, most prominent first, its angle and width, whether it
    stands clear of the others, and the moments that it won.
    """

    curve: Array
    angles: Array
    widths: Array
    clear: Array
    won: Array


def tally(votes: Votes, cells: Array, field: Field) -> Tally | None:
    """None if the votes favour no direction."""
    from scipy.ndimage import gaussian_filter1d

    if not (total := votes.cast.sum()) > 0:
        return None
    cast, degrees = votes.cast.copy(), 0.5 if field.ring else np.degrees(2 / (len(cells) - 1))  # Of a cell.
    if field.ring:
        cast[0] += cast[-1]
    smoothing = float(np.clip(0.1 * np.degrees(total / votes.size), 0.5, 3 if field.ring else 1.8)) / degrees
    curve = gaussian_filter1d(cast[: len(cast) - field.ring], smoothing, mode="wrap" if field.ring else "constant")
    curve = np.append(curve, curve[: int(field.ring)]) / curve.max()
    if _LEAST_CONTRAST * np.median(curve) > 1:
        return None
    found, prominence = classic.peaks(curve, field.ring)
    nearest = np.rint(found).astype(int)
    order = np.argsort(-prominence)
    clear = prominence >= np.maximum(_LEAST_PROMINENCE, 0.65 * (curve[nearest] - np.median(curve)))
    order = order[np.argsort(~clear[order], kind="stable")][:16]
    angles, widths, won = np.interp(found[order], np.arange(len(cells)), cells), [], []
    for index in nearest[order]:
        near = np.arange(index - round(4 * smoothing), index + round(4 * smoothing) + 1)
        near = near % (len(cells) - 1) if field.ring else near[(near >= 0) & (near < len(cells))]
        widths.append(np.sqrt(cast[near] @ turn(cells[near] - cells[index]) ** 2 / max(cast[near].sum(), 1e-300)))
        won.append(votes.won[near].sum())
    return Tally(curve, angles, np.array(widths), clear[order], np.array(won) / max(*won, 1e-300))


def search(
    votes: Votes, heard: Covariances, cells: Array, field: Field, angles: Array, sources: int | None
) -> Findings:
    """The sources that stand out, strongest first; if `sources` is given, the other candidates follow them."""
    steady, counted = telling(heard.steady), tally(votes, cells, field)
    tones = _tones(heard)
    if counted is None or heard.steady.weights[tones].sum() > 0.25 * steady.weights.sum():
        # Tones have no onsets, and a faint source has none that stand out; only the whole recording shows them.
        if len(field.free) > 1:
            grid = field.grid(np.median(steady.waves), field.free, 16)
            best = grid[np.argmax(steady.weights[:32] @ shares.fits(steady.only(slice(32)), field, grid))]
            field = field.at(_beyond_angle(steady, field, best))
        power = classic.spectrum(steady, field, angles, "srp-phat", None, narrowband=False)
        if not np.ptp(power) > 1e-9:
            return Findings(power)
        return Findings(power, *classic.wideband_sources(power, steady, field, angles, sources))

    fresh, clear = telling(heard.onsets), max(int(counted.clear.sum()), 1)
    places = field.places(counted.angles[: max(clear, sources or 0)])
    places = np.array([_beyond_angle(fresh, field, place) for place in places])
    share, won, errors = np.zeros(len(places)), counted.won[: len(places)], counted.widths[: len(places)] / 3
    share[:clear] = shares.shares(fresh, field, places[:clear])[:-1]
    share /= share.max()
    sure = (share + _WINNING * won >= _LEAST_CLAIM) & (share >= _LEAST_CLAIM / 3)
    *powers, diffuse = shares.shares(steady, field, places[:clear])
    direct = np.pad(powers, (0, len(places) - clear))
    if dry := diffuse < REVERBERANT * direct.sum() and direct[sure].sum() > 0.5:
        # With no echoes to avoid, all moments tell more than onsets do, which favour the louder source.
        share = np.maximum(share, direct / direct.max())
        sure |= share >= shares.LEAST_SHARE
    reverberation = float((diffuse + direct[~sure].sum()) / direct[sure].sum())
    broad = errors[sure] > _BROAD / 3
    if broad.any() and len(field.array) > (2 if dry else 4) and sure.sum() < 5 and not places[:, 1].any():
        # The votes keep the pull of echoes, and the fit has more scatter; half way between them is better than either.
        places[sure, 0] += broad * shares.echo_shifts(heard.onsets, field, places[sure], 2.5 * errors[sure]) / 2
        places = field.folded(places)
    if len(places) > clear:
        every = shares.shares(fresh, field, places)[:-1]
        share[clear:] = every[clear:] / every.max()
    if len(more := _tone_places(heard.steady.only(tones), field, places)):
        places, errors = np.vstack([places, more]), np.append(errors, shares.uncertainties(steady, field, more))
        share, sure = np.pad(share, (0, len(more)), constant_values=1e-6), np.pad(sure, (0, len(more)))
    pure = shares.pure_shares(steady, field, places) if len(tones) else np.zeros(len(places))
    share, sure = np.maximum(share, pure / direct.max()), sure | (pure >= shares.LEAST_PURE)
    order = np.lexsort((-share, ~sure))
    found = [Direction.at(places[i], share[i] / share[order[0]], errors[i]) for i in order if sources or sure[i]]
    curve = np.interp(angles, cells, counted.curve)
    return Findings(np.maximum(curve / curve.max(), 1e-3), found, int(sure.sum()), reverberation=reverberation)


def judge(findings: Findings, heard: Covariances, field: Field) -> None:
    """Set the reverberation; and from the clearest bins, the misfit and what is missing from the model."""
    places = np.array([found.place for found in findings.directions[: findings.sure]]).reshape(-1, 3)
    if len(places) and not findings.reverberation:
        *direct, diffuse = shares.shares(telling(heard.steady), field, places)
        findings.reverberation = float(diffuse / sum(direct))
    bins = heard.onsets if heard.onsets.weights.sum() > 0.3 * heard.steady.weights.sum() else heard.steady
    size = bins.waves * field.aperture
    bins = telling(bins.only((size > 0.5) & (size < 5) & (bins.snapshots > 3)), 16)
    if not len(bins.R) or not findings.sure:
        return
    values, vectors = np.linalg.eigh(bins.R)
    weights = bins.weights * (values[:, -1] / len(bins.sensors)) ** 4
    weights /= weights.sum()

    def fits(places: Array) -> Array:
        a = field.phasors(places, bins.waves, bins.sensors)
        return np.abs(vectors[:, None, :, -1].conj().astype(np.complex64) @ a)[:, 0] ** 2 / len(bins.sensors)

    misfit = float(1 - weights @ fits(places).max(axis=1))
    # Where no single wave fills a bin, its eigenvector is a mixture, and need not fit any place.
    mixed = float(1 - weights @ values[:, -1] / len(bins.sensors))
    if misfit < 0.1 + mixed:
        return
    for name, column in EXTRAS.items():
        if column not in field.free and field.can_find(name):
            table = fits(field.grid(bins.waves.max(), sorted([*field.free, column]), 12))
            best = np.zeros((len(bins.R), 1))
            for _ in range(min(len(places), 2)):
                best = np.maximum(best, table[:, [np.argmax(weights @ np.maximum(table, best))]])
            if 1 - weights @ best[:, 0] < misfit / 2.5:
                findings.missing = name
                return
    findings.misfit = misfit if misfit > 0.15 + 2 * mixed else 0.0


def _beyond_angle(bins: Bins, field: Field, place: Array) -> Array:
    """The place with the free elevation and range that fit best, on ever finer grids."""
    if len(field.free) == 1:
        return place
    bins = telling(bins, 96)
    layers = field.layers(bins.waves.max(), field.free)
    steps = np.array([np.diff(np.unique(column)).max(initial=0) for column in layers.T])
    trials = layers + np.array([place[0], 0, 0])
    for _ in range(4):
        best = trials[np.argmax(bins.weights @ shares.fits(bins, field, trials) ** 2)]
        offsets = np.meshgrid(*(np.unique(step * np.linspace(-1, 1, 7)) for step in steps))
        trials, steps = best + np.stack(offsets, axis=-1).reshape(-1, 3), steps / 3
    # A curve of under a fiftieth of a wave across the array is no evidence of a range.
    best[2] *= 2 not in field.free or best[2] * field.aperture**2 / 8 * bins.waves.max() > 0.02
    return field.folded(best[None])[0]


def _tones(heard: Covariances) -> Array:
    """The bins that tower over those a little way off, and hold one steady wave."""
    beside = np.pad(heard.power, 4)
    peaks = np.flatnonzero(heard.power > 10 * np.maximum(beside[:-8], beside[8:]))
    return peaks[(np.abs(heard.steady.R[peaks]) ** 2).mean(axis=(1, 2)) > 0.9]


def _tone_places(tones: Bins, field: Field, known: Array) -> Array:
    """The places of the clearest tones, but for those that come from a place that is known."""
    tones, places = telling(tones, 8), known
    for k in range(len(tones.R)):
        tone, grid = tones.only(slice(k, k + 1)), field.places(np.arange(field.first, field.last + 0.1, 0.5))
        fit = shares.fits(tone, field, np.vstack([grid, places]))[0]
        best = fit[: len(grid)].argmax()
        if fit[best] - fit[len(grid) :].max() > 0.1 * (fit[best] - fit.mean()):
            places = np.vstack([places, grid[best]])
    return places[len(known) :]
