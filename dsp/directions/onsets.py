"""The compiled loops over a real stream: limiting impulses, finding onsets, summing phases, and voting."""

from __future__ import annotations

import math

import numpy as np

from ..checks import Array
from ..jit import kernel

CELL = 16  # Samples that share a limit.
POOL = 4  # Neighbouring bins that cast one vote.
_MOMENT = 4  # Frames: about the start of a syllable.
_NEAR = 14  # Cells within which votes support each other.
_DECAY = 0.7  # Of a bin's past power, from one spectrum to the next: that of a live room.
_RISE = 1.5  # Over the past power, for an onset.
_FAINT = 0.15  # Onsets below this weight are not worth the time of a vote.
_SHARPEST = 3.0  # Wavelengths across the array, beyond which a vote gains no more weight.


@kernel
def limit(x: Array, reach: int, out: Array) -> float:
    """Copy x (samples, sensors) to out (sensors, samples) with impulses cut down, and return the largest size.

    A sound reaches all sensors within `reach` cells, so a sample far above most sensors' peaks nearby is no sound.
    The indices are unsigned so that the loops vectorise.
    """
    sensors, cells = len(out), out.shape[1] // CELL
    peaks, largest = np.empty((sensors, cells), np.float32), 0.0
    bits = out.view(np.int32)  # Floats' sizes sort as their bits do, and integers' maxima vectorise.
    for m in range(sensors):
        for n in range(len(x)):
            out[m, n] = x[n, m] if abs(x[n, m]) < math.inf else np.float32(0)
        for c in range(cells):
            top = np.int32(0)
            for n in range(CELL):
                top = max(top, np.int32(bits[m, np.uint64(c * CELL + n)] & 0x7FFFFFFF))
            peaks[m, c] = np.int32(top).view(np.float32)
    usuals = _usual_peaks(peaks, reach)
    for m in range(sensors):
        for c in range(cells):
            ceiling, usual = peaks[m, c], usuals[c]
            if ceiling > usual:
                # A sensor that is only louder than the others is loud throughout, and must not be distorted.
                total, first = np.float32(0), min(max(c - 1, 0), cells - 3) * CELL
                for n in range(3 * CELL):
                    total += min(abs(out[m, np.uint64(first + n)]), np.float32(3) * usual)
                if ceiling > total / CELL:
                    ceiling = usual
                    for n in range(CELL):
                        value = out[m, np.uint64(c * CELL + n)]
                        value = min(max(value, -usual), usual) if abs(value) < usual + usual else np.float32(0)
                        out[m, np.uint64(c * CELL + n)] = value
            largest = max(largest, ceiling)
    return largest


@kernel
def _usual_peaks(peaks: Array, reach: int) -> Array:
    """For each cell, the lower quartile of the sensors' peaks nearby; but not far below their median."""
    sensors, cells = peaks.shape
    nearby, below = np.zeros((sensors, cells), np.float32), np.empty(cells, np.int32)
    middle, low = np.empty(cells, np.float32), np.empty(cells, np.float32)
    for m in range(sensors):
        for shift in range(-min(reach, cells - 1), min(reach, cells - 1) + 1):
            here, there = nearby[m, max(-shift, 0) :], peaks[m, max(shift, 0) :]
            for c in range(cells - abs(shift)):
                here[c] = max(here[c], there[c])
    for c in range(cells):
        middle[c] = low[c] = math.inf
    for m in range(sensors):
        own = nearby[m]
        for c in range(cells):
            below[c] = 0
        for other in nearby:
            for c in range(cells):
                below[c] += other[c] <= own[c]
        for c in range(cells):
            middle[c] = own[c] if (2 * below[c] >= sensors) & (own[c] > 0) & (own[c] < middle[c]) else middle[c]
            low[c] = own[c] if (4 * below[c] >= sensors) & (own[c] > 0) & (own[c] < low[c]) else low[c]
    for c in range(cells):
        low[c] = 1.1 * max(low[c], middle[c] / 2)
    return low


@kernel
def windowed(x: Array, window: Array, out: Array) -> None:
    """Cut x (sensors, samples) into half-overlapping windows, as (frames, sensors, size)."""
    for t in range(len(out)):
        for m in range(len(x)):
            part, row = x[m, t * len(window) // 2 :], out[t, m]
            for n in range(len(window)):
                row[n] = part[n] * window[n]


@kernel
def phases(spectra: Array, first: int, past: Array, u: Array, weights: Array, power: Array, levels: Array) -> None:
    """Split spectra (frames, sensors, bins from `first` on, as pairs of floats) into phasors and three weights.

    `u` is (frames, sensors, 2, bins). The weights are 1, the amplitude, and how far the power has just risen: direct
    sound comes before its echoes. `past` is carried on, and `power` and `levels` sum over bins and sensors.
    """
    frames, sensors, _, bins = u.shape
    now, tiny = np.empty(bins, np.float32), np.float32(1e-30)
    for t in range(frames):
        for k in range(bins):
            now[k] = 0
        for m in range(sensors):
            row, re, im = spectra[t, m, 2 * first :], u[t, m, 0], u[t, m, 1]
            level = np.float32(0)
            for k in range(bins):
                size = row[2 * k] * row[2 * k] + row[2 * k + 1] * row[2 * k + 1]
                scale = np.float32(1) / np.sqrt(size + tiny)
                re[k], im[k] = row[2 * k] * scale, row[2 * k + 1] * scale
                now[k] += size
                level += size
            levels[m] += level
        for k in range(bins):
            before = (past[max(k - 1, 0)] + past[k] + past[min(k + 1, bins - 1)]) / 3
            heard = now[k] > 1e-24
            weights[t, 0, k], weights[t, 1, k] = heard, np.sqrt(now[k])
            weights[t, 2, k] = max(1 - _RISE * before / now[k], 0) if heard else 0
        for k in range(bins):
            past[k] = max(_DECAY * past[k], now[k])
            power[k] += now[k]


@kernel
def correlate(u: Array, weights: Array, sums: Array) -> None:
    """Add each pair's uᵢ·uⱼ* to sums (pairs, 3 weights, 2, bins), for i < j."""
    frames, sensors, _, bins = u.shape
    re, im, pair = np.empty(bins, np.float32), np.empty(bins, np.float32), 0
    for i in range(sensors):
        for j in range(i + 1, sensors):
            for t in range(frames):
                for k in range(bins):
                    re[k] = u[t, i, 0, k] * u[t, j, 0, k] + u[t, i, 1, k] * u[t, j, 1, k]
                    im[k] = u[t, i, 1, k] * u[t, j, 0, k] - u[t, i, 0, k] * u[t, j, 1, k]
                for kind in range(3):
                    for k in range(bins):
                        sums[pair, kind, 0, k] += weights[t, kind, k] * re[k]
                        sums[pair, kind, 1, k] += weights[t, kind, k] * im[k]
            pair += 1


@kernel
def vote(u: Array, weights: Array, a: Array, step: Array, sizes: Array, points: int, votes: Array) -> float:
    """Let the onsets in each pool of bins vote for the place that fits them best, and return Σ weight·size.

    `a` (sensors, 2, places) holds the steering vectors of the first bin, and is turned by `step` for each next one.
    The places are layers of `points` angles. `sizes` is the array's, in wavelengths. `votes` is (frames, cells), and
    its cells divide the same angles more finely.
    """
    frames, sensors, _, bins = u.shape
    places, mean_size = a.shape[2], 0.0
    fits, totals = np.zeros((frames, places), np.float32), np.zeros((frames, 2))
    re, im = np.empty(places, np.float32), np.empty(places, np.float32)
    for k in range(bins):
        for t in range(frames):
            w, live = weights[t, 2, k], 0.0
            if w > _FAINT:
                for g in range(places):
                    re[g], im[g] = 0, 0
                for m in range(sensors):
                    p, q = u[t, m, 0, k], u[t, m, 1, k]
                    live += p * p + q * q
                    for g in range(places):
                        re[g] += p * a[m, 0, g] + q * a[m, 1, g]
                        im[g] += q * a[m, 0, g] - p * a[m, 1, g]
                for g in range(places):
                    fits[t, g] += w * (re[g] * re[g] + im[g] * im[g])
                totals[t, 0] += w
                totals[t, 1] += w * live * live
            if totals[t, 1] > 0 and (k % POOL == POOL - 1 or k == bins - 1):
                mean_size += sizes[k] * _cast(fits[t], totals[t, 0], totals[t, 1], sizes[k], points, votes[t])
                totals[t, 0], totals[t, 1] = 0, 0
        for m in range(sensors):
            c, s, dc, ds = a[m, 0], a[m, 1], step[m, 0], step[m, 1]
            for g in range(places):
                c[g], s[g] = c[g] * dc[g] - s[g] * ds[g], c[g] * ds[g] + s[g] * dc[g]
    return mean_size


@kernel
def winners(votes: Array, won: Array) -> None:
    """Each moment's best cell gets a score in `won`, higher the more of that moment's votes lie round it."""
    cells = len(won)
    for start in range(0, len(votes), _MOMENT):
        support, total, best = np.zeros(cells + 2 * _NEAR), 0.0, 0
        for cell in range(cells):
            cast = 0.0
            for t in range(start, min(start + _MOMENT, len(votes))):
                cast += votes[t, cell]
            total += cast
            for offset in range(2 * _NEAR + 1 if cast > 0 else 0):
                support[cell + offset] += cast * (1 - ((offset - _NEAR) / _NEAR) ** 2) ** 2
        for cell in range(cells):
            best = cell if support[cell + _NEAR] > support[best + _NEAR] else best
        if total > 0:
            won[best] += math.sqrt(support[best + _NEAR]) * (support[best + _NEAR] / total) ** 2


@kernel
def _cast(fit: Array, onset: float, perfect: float, size: float, points: int, votes: Array) -> float:
    """A vote counts by how much better its place fits than the average place, and by how sharply the array sees."""
    total, top, bits = np.float32(0), 0, fit.view(np.int32)
    for g in range(len(fit)):
        total += fit[g]
        top = max(top, bits[g])
    best = 0
    while bits[best] != top:
        best += 1
    clarity = (1 - total / len(fit) / perfect) / (1.05 - fit[best] / perfect)
    weight = onset * max(clarity - 2, 0) * min(size, _SHARPEST) ** 2
    if weight > 0:
        at = float(best % points)
        if 0 < at < points - 1:
            at += (fit[best - 1] - fit[best + 1]) / min(2 * (fit[best - 1] - 2 * fit[best] + fit[best + 1]), -1e-30)
        at *= (len(votes) - 1) / (points - 1)
        cell = min(int(at), len(votes) - 2)
        votes[cell] += weight * (cell + 1 - at)
        votes[cell + 1] += weight * (at - cell)
    for g in range(len(fit)):
        fit[g] = 0
    return float(weight)
