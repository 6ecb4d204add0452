"""Finding the bulk delay, the clock drift and the carrier offset between references and a mixture."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .clock import FASTEST_DRIFT, Alignment
from .frames import Array, Spectra, power

SIGNIFICANT = 45.0  # A peak's power over the mean; Gaussian noise reaches about 25 in 10⁶ lags.


@dataclass(frozen=True)
class Arrival:
    """Where the references show in the mixture.

    Attributes:
        alignment: puts each reference's strongest arrival at lag 0. Its delays are 0 where none stands out.
        early: how long before that the first clear arrival comes.
        clear: whether an arrival stands out at those delays. A periodic reference has none, and needs none.
    """

    alignment: Alignment
    early: int
    clear: bool


def find_arrival(x: Array, d: Array, hop: int, reach: int, delay: int | None, drift: float | None) -> Arrival:
    """Search lags of up to ±reach between the rows of x and d. A given delay or drift is taken as known."""
    spectra = Spectra(d.dtype.kind == "c")
    raw_x, raw_d = x, d
    x, d = np.array([spectra.whiten(row, hop) for row in x]), spectra.whiten(d, hop)
    # Drift smears a correlation over the whole excerpt, so the first look adds the powers of short ones.
    segment = max(16 * hop, reach // 4)
    coarse = 0.0
    if spectra.is_complex:
        # Whitening sees past a loud interferer, but buries a narrow reference in the noise beside it: try both.
        pairs = [(raw_x, _products(raw_d)), (x, _products(d))]
        lags = [
            {_nearest_peak(_lag_power(spectra, _products(rows[r]), heard, reach, segment)) for rows, heard in pairs}
            if delay is None
            else {delay}
            for r in range(len(x))
        ]
        offset = _coarse_carrier(spectra, x, d, hop, lags)
        if abs(offset) * segment > 1:  # A smaller one does not hide the delay.
            coarse, d = offset, (d * np.exp(-1j * offset * np.arange(len(d)))).astype(d.dtype)
    rough = [_nearest_peak(_lag_power(spectra, row, d, reach, segment)) if delay is None else delay for row in x]
    slope, carrier = _find_slopes(spectra, Alignment(tuple(rough)).apply(x, len(d)), d, hop)
    clocks = Alignment((0,) * len(x), slope if drift is None else drift, carrier)
    curves = [_lag_power(spectra, row, d, reach, len(d)) for row in clocks.apply(x, x.shape[1])]
    clocks = replace(clocks, carrier=coarse + carrier)
    floors = [2 * np.median(curve) + 1e-9 * curve.max() for curve in curves]
    heights = [curve.max() / floor if floor else 0 for curve, floor in zip(curves, floors, strict=True)]
    if max(heights) < SIGNIFICANT:
        return Arrival(Alignment((delay or 0,) * len(x), drift or 0.0, carrier), 0, False)
    if delay is not None:
        lag = round(delay / (1 - clocks.drift))
        there = abs(lag) <= reach and any(
            curve[reach + lag] > SIGNIFICANT * floor for curve, floor in zip(curves, floors, strict=True)
        )
        return Arrival(replace(clocks, delays=tuple(rough)), 0, there)
    delays, early = [], 0
    for own, height in enumerate(heights):
        best = own if height >= SIGNIFICANT else int(np.argmax(heights))
        curve, lag = curves[best], _nearest_peak(curves[best])
        before = curve[max(0, reach + lag - 8 * hop) : reach + lag + 1]
        loud = np.flatnonzero(before >= min(before[-1], max(0.1 * before[-1], SIGNIFICANT * floors[best])))
        early = max(early, len(before) - 1 - int(loud[0]))
        delays.append(round(lag * (1 - clocks.drift)))
    return Arrival(replace(clocks, delays=tuple(delays)), early, True)


def _lag_power(spectra: Spectra, x: Array, d: Array, reach: int, segment: int) -> Array:
    """The squared cross-correlation at lags −reach…reach, summed over segments of d."""
    from scipy.fft import next_fast_len

    size, total = next_fast_len(segment + 2 * reach, real=True), np.zeros(2 * reach + 1)
    x = np.concatenate([np.zeros(reach, x.dtype), x, np.zeros(len(d), x.dtype)])
    for start in range(0, len(d), segment):
        near = spectra.forward(x[start : start + segment + 2 * reach], size)
        product = near * spectra.forward(d[start : start + segment], size).conj()
        total += power(spectra.inverse(product, size)[2 * reach :: -1])
    return total


def _nearest_peak(curve: Array) -> int:
    """The lag of the highest peak. Among peaks of about one height, as a repeating signal gives, the nearest to 0."""
    reach, floor = len(curve) // 2, np.median(curve)
    high = np.flatnonzero(curve - floor >= 0.8 * (curve.max() - floor))
    return int(high[np.argmin(np.abs(high - reach))]) - reach


def _products(x: Array) -> Array:
    """Each sample times the conjugate of the one before, with clicks limited. A carrier offset turns them all alike."""
    result = x[1:] * x[:-1].conj()
    result /= np.abs(result) + 3 * np.abs(result).mean() + 1e-30
    return result - result.mean()


def _coarse_carrier(spectra: Spectra, x: Array, d: Array, hop: int, lags: list[set[int]]) -> float:
    """The carrier offset, anywhere in the band, in radians a sample; 0 unless it is plain.

    `lags` holds the delays to try for each row of x. At the right one, d·x* is a tone at the offset.
    """
    from scipy.fft import next_fast_len

    def tones(row: Array, lag: int) -> Array:
        return power(spectra.forward(d * Alignment((lag,)).apply(row[None], len(d))[0].conj(), size))

    size, carrier, highest = next_fast_len(2 * len(d)), 0.0, SIGNIFICANT
    for row, trials in zip(x, lags, strict=True):
        for lag in sorted(trials):
            curve = tones(row, lag)
            peak = int(curve.argmax())
            height = curve[peak] / (curve.mean() + 1e-30)
            # Any two tones are an offset apart, but at every delay: moving one onto the other would cancel it wrongly.
            if height > highest and curve[peak] > 10 * max(tones(row, lag + step)[peak] for step in (-hop, hop)):
                carrier, highest = float(spectra.frequencies(size)[peak]), height
    return carrier


def _find_slopes(spectra: Spectra, x: Array, d: Array, hop: int) -> tuple[float, float]:
    """The drift and the carrier offset, each 0 unless it is plain.

    Drift turns the cross-spectrum at a rate in proportion to frequency, and a carrier offset turns all of it alike.
    """
    from scipy.fft import fft, next_fast_len

    cells = spectra.analyse(d, hop)
    size = next_fast_len(4 * len(cells))
    turning = sum(power(fft(cells * spectra.analyse(row, hop).conj(), size, axis=0)) for row in x)
    assert isinstance(turning, np.ndarray)
    bins, frequencies = np.arange(cells.shape[1]), spectra.frequencies(2 * hop)
    shift = 0
    if spectra.is_complex:
        shifts = np.arange(size) - size // 2
        shift = int(_plain_peak(shifts, turning.sum(axis=1)[shifts]))
    steps = min(int(2 * FASTEST_DRIFT * len(d)), 4000)
    drifts = np.arange(-steps, steps + 1) * FASTEST_DRIFT / max(steps, 1)
    rows = frequencies * hop * size / (2 * np.pi)
    scores = np.array([turning[(shift - np.rint(drift * rows).astype(int)) % size, bins].sum() for drift in drifts])
    return _plain_peak(drifts, scores), 2 * np.pi * shift / (size * hop)


def _plain_peak(values: Array, scores: Array) -> float:
    """The value that scores highest, if it stands well above both the rest and the value 0."""
    best, floor = int(np.argmax(scores)), np.median(scores)
    noise = 1.5 * np.median(np.abs(scores - floor))
    at_zero = scores[np.argmin(np.abs(values))]
    plain = scores[best] - floor > max(7 * noise, 1.1 * (at_zero - floor))
    return float(values[best]) if plain else 0.0
