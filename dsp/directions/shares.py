"""How much of a wideband stream a place accounts for, which tells sources from sidelobes and echoes."""

from __future__ import annotations

import numpy as np

from ..checks import Array
from ..jit import kernel
from .bins import Bins
from .field import Field, vertex

LEAST_SHARE = 0.2  # Of the strongest source's, for another to count.
LEAST_PURE = 0.03  # Of all bins' weight, in pure bins, for a source to count whatever its share.
_STEEP = 65.0  # Degrees of elevation for echoes from the floor and the ceiling. The fit is broad in it.
_PURE = 0.02  # A bin holds one plane wave if that fits it this much more closely than the average direction does.


def fits(bins: Bins, field: Field, places: Array) -> Array:
    """aᴴRa as (bins, places), scaled so that a lone wave from the place gives 1."""
    a = field.phasors(places, bins.waves, bins.sensors)
    return (a.conj() * (bins.R.astype(np.complex64) @ a)).real.sum(axis=1) / len(bins.sensors) ** 2


def shares(bins: Bins, field: Field, places: Array) -> Array:
    """The powers of the places, and last that of diffuse sound, that fit all bins best beside the sensors' noise."""
    from scipy.optimize import nnls

    gram = np.einsum("k,kij->ij", bins.weights / bins.weights.max(), _products(bins, field, places))
    values, vectors = np.linalg.eigh(gram)
    small = (vectors * np.sqrt(np.abs(values))).T  # It has the same least squares as all bins and pairs have.
    return np.maximum(nnls(small[:, :-1], small[:, -1])[0], 1e-6)


def echo_shifts(bins: Bins, field: Field, places: Array, steps: Array) -> Array:
    """How far each angle moves, within twice its step, once the bins are fitted with floor and ceiling echoes too.

    Those come from the talker's own angle but steeply, and at long waves they pull a line's estimate to broadside.
    """
    count, offsets = len(places), np.arange(-2, 3)
    trials = places[:, None] + np.multiply.outer(np.outer(steps, offsets), [1, 0, 0])
    size = bins.waves * field.aperture
    long = np.flatnonzero(size <= max(3, size[0]))
    bins = bins.only(long[:: 1 + len(long) // 192])
    products = _products(bins, field, np.vstack([*trials, places + np.array([0, _STEEP, 0])]))
    products *= (bins.waves / bins.waves.max() * bins.snapshots)[:, None, None]
    bands = np.add.reduceat(products, range(0, len(products), 16))  # Each has powers of its own.
    # A model is the columns of all sources with one of them moved, of their echoes, and of diffuse sound.
    models = np.tile(np.r_[2 : 5 * count : 5, 5 * count : 6 * count + 1], (count, 5, 1))
    models[range(count), :, range(count)] += offsets
    explained = np.zeros((count, 5))
    _explain(bands, models, explained)
    return steps * np.array([row.argmax() - 2 + vertex(row, int(row.argmax())) for row in explained])


def _products(bins: Bins, field: Field, places: Array) -> Array:
    """In each bin, the inner products off the diagonal between each place's aaᴴ, diffuse sound's R, and the bin's R."""
    a, positions = field.phasors(places, bins.waves, bins.sensors), field.array.positions[bins.sensors]
    apart = np.linalg.norm(positions[:, None] - positions, axis=2)
    out = np.empty((len(a), len(places) + 2, len(places) + 2))
    _fill_products(a, np.sinc(np.multiply.outer(2 * bins.waves, apart).astype("f4")), bins.R, out)
    return out


@kernel
def _fill_products(a: Array, diffuse: Array, R: Array, out: Array) -> None:
    bins, sensors, places = a.shape
    rows = np.empty((places + 2, sensors * (sensors - 1)), np.float32)  # Each matrix's entries below the diagonal.
    for k in range(bins):
        n = 0
        for i in range(sensors):
            for j in range(i):
                for p in range(places):
                    entry = a[k, i, p] * a[k, j, p].conjugate()
                    rows[p, n], rows[p, n + 1] = entry.real, entry.imag
                rows[places, n], rows[places, n + 1] = diffuse[k, i, j], 0
                rows[places + 1, n], rows[places + 1, n + 1] = R[k, i, j].real, R[k, i, j].imag
                n += 2
        for p in range(places + 2):
            for q in range(p + 1):
                total, first, second = np.float32(0), rows[p], rows[q]
                for n in range(len(first)):
                    total += first[n] * second[n]
                out[k, p, q] = out[k, q, p] = total


@kernel
def _explain(products: Array, models: Array, out: Array) -> None:
    """Add how much of the last column each model's columns explain, by least squares with no negative power."""
    power = np.empty(models.shape[2])
    for gram in products:
        for i in range(len(models)):
            for j in range(models.shape[1]):
                columns = models[i, j]
                for n in range(len(power)):
                    power[n] = 0
                for turn in range(16 * len(power)):  # One column at a time.
                    n = turn % len(power)
                    row, lack = gram[columns[n]], gram[columns[n], -1]
                    for m in range(len(power)):
                        lack -= row[columns[m]] * power[m]
                    step = max(lack / row[columns[n]], -power[n])
                    power[n] += step
                    out[i, j] += step * (2 * lack - step * row[columns[n]])


def pure_shares(bins: Bins, field: Field, places: Array) -> Array:
    """How much lies in bins that hold nothing but a wave from each place, as a tone's do."""
    total, bins = bins.weights.sum(), bins.only((np.abs(bins.R) ** 2).mean(axis=(1, 2)) > 1 - 2.5 * _PURE)
    others = field.places(np.arange(field.first, field.last, 5))
    misfit = 1 - fits(bins, field, np.vstack([places, others]))
    pure = misfit[:, : len(places)] < _PURE * misfit[:, len(places) :].mean(axis=1, keepdims=True)
    # A bin that fits two of the places, as where the array aliases, speaks for neither.
    return bins.weights @ (pure & (pure.sum(axis=1, keepdims=True) == 1)) / total


def uncertainties(bins: Bins, field: Field, places: Array) -> Array:
    """Standard errors in degrees, from how far the bins disagree on each angle and from the noise in each."""
    step = np.array([min(field.beamwidth(bins.waves.max()) / 8, 3), 0, 0])
    before, at, after = (fits(bins, field, places + side * step) for side in (-1, 0, 1))
    slope, bend = (after - before) / 2, np.maximum(2 * at - before - after, 0)
    weights = bins.weights[:, None] * at**2
    noise = bend * np.maximum(1 - at, 1e-6) / (bins.snapshots[:, None] * len(bins.sensors))
    return step[0] * np.sqrt((weights**2 * (slope**2 + noise)).sum(axis=0)) / ((weights * bend).sum(axis=0) + 1e-300)
