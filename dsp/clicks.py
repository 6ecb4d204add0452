"""Finding the clicks that strike one sensor of an array, and filling them in by linear prediction."""

from __future__ import annotations

import math

import numpy as np

from .checks import Array
from .jit import kernel

ORDER = 12
CELL = 16  # A sensor's usual error is the median of its peaks in spans of this length.
RINGING = 4  # A click's largest prediction error comes within this many samples.
_WHITE_FLOOR = 1e-5  # Keeps the predictor of a pure tone stable.


@kernel
def repair(raw: Array, clean: Array, reach: int, size: int, threshold: float, predictor: Array, counts: Array) -> None:
    """Repair as many stretches of `size` samples as fit, and count each sensor's clicks and gaps in `counts`.

    Both arrays are (sensors, samples), and differ only in the ORDER + reach samples of the past with which they begin.
    Their last ORDER + reach samples are only looked at.

    A wave crosses the array within `reach` samples, so a true onset raises the prediction error of every sensor within
    that time; a click raises that of one.
    """
    sensors, cells = len(raw), size // CELL
    errors, fresh = np.empty((sensors, size + 2 * reach + ORDER), raw.dtype), np.empty(ORDER + 1, raw.dtype)
    peaks, scratch = np.empty(cells), np.empty(max(sensors, cells))
    for start in range(ORDER + reach, raw.shape[1] - size - reach - ORDER + 1, size):
        for m in range(sensors):
            _errors(raw[m, start - reach - ORDER :], predictor, errors[m])
        for m in range(sensors):
            x, own = clean[m, start - ORDER :], errors[m, reach:]
            for c in range(cells):
                peaks[c] = scratch[c] = _peak(own, c * CELL, CELL + RINGING)
            usual = threshold**2 * _ranked(scratch, cells, cells // 2)
            for n in range(size):
                if not math.isfinite(x[n + ORDER].real + x[n + ORDER].imag):
                    x[n + ORDER] = 0
                    _errors(x[n:], predictor, fresh[:1])
                    x[n + ORDER] = -fresh[0]
                    counts[1, m] += 1
                elif peaks[n // CELL] > usual and _peak(own, n, RINGING) > usual:
                    for other in range(sensors):
                        scratch[other] = _peak(errors[other], n, 2 * reach + RINGING)
                    shared = threshold**2 * _ranked(scratch, sensors, sensors // 3)
                    if _peak(own, n, RINGING) > shared:
                        counts[0, m] += _mend(x[n:], predictor, max(usual, shared), fresh)
        _fit(clean, start, size, predictor)


@kernel
def _mend(x: Array, predictor: Array, limit: float, errors: Array) -> bool:
    """Repair x[ORDER] if it is to blame. The raw errors may be large only because of a click that is already gone."""
    _errors(x, predictor, errors)
    if _peak(errors, 0, RINGING) <= limit:
        return False
    first, click, energy = errors[0], errors[0], 1.0
    for i in range(ORDER):
        click -= predictor[i].conjugate() * errors[i + 1]
        energy += abs(predictor[i]) ** 2
    click /= energy
    errors[0] -= click
    for i in range(ORDER):
        errors[i + 1] += click * predictor[i]
    # If one sample explains every error, interpolate it.
    if math.isfinite(abs(click)) and _peak(errors, 0, ORDER + 1) <= limit / 4:
        x[ORDER] -= click
        return True
    if abs(first) ** 2 > limit and abs(x[ORDER] - first) < abs(x[ORDER]):  # A burst: predict, but never add energy.
        x[ORDER] -= first
        return True
    return False


@kernel
def _peak(errors: Array, first: int, count: int) -> float:
    """The largest |e|² in a span, passing over NaN."""
    peak = 0.0
    for n in range(first, first + count):
        power = errors[n].real ** 2 + errors[n].imag ** 2
        peak = power if power > peak else peak
    return peak


@kernel
def _errors(x: Array, predictor: Array, out: Array) -> None:
    for n in range(len(out)):
        e = x[n + ORDER]
        for i in range(ORDER):
            e -= predictor[i] * x[n + ORDER - 1 - i]
        out[n] = e


@kernel
def _ranked(values: Array, count: int, rank: int) -> float:
    """The value at this rank among the first `count`. An insertion sort, which compiles faster than NumPy's."""
    for i in range(1, count):
        value, j = values[i], i
        while j and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value
    return float(values[rank])


@kernel
def _fit(clean: Array, start: int, size: int, predictor: Array) -> None:
    """One predictor for all sensors, by Levinson's recursion on a tapered stretch."""
    r, tapered = np.zeros(ORDER + 1, clean.dtype), np.zeros(size + ORDER, clean.dtype)
    for m in range(len(clean)):
        stretch = clean[m, start : start + size]
        for n in range(size):
            tapered[n] = stretch[n] * ((n + 1.0) * (size - n))
        for lag in range(ORDER + 1):
            total, later = r[lag], tapered[lag:]
            for n in range(size):
                total += later[n] * tapered[n].conjugate()
            r[lag] = total
    error = r[0].real * (1 + _WHITE_FLOOR)
    for i in range(ORDER):
        predictor[i] = 0
    for order in range(ORDER if 0 < error < math.inf else 0):
        reflection = r[order + 1]
        for i in range(order):
            reflection -= predictor[i] * r[order - i]
            tapered[i] = predictor[order - 1 - i].conjugate()
        reflection /= error
        for i in range(order):
            predictor[i] -= reflection * tapered[i]
        predictor[order] = reflection
        error *= 1 - abs(reflection) ** 2
