"""The partitioned filter's compiled loops over frequency bins. Index f picks the steady filter or the quick one."""

from __future__ import annotations

import math

import numpy as np

from ..jit import bare_kernel
from .frames import TINY, Array


@bare_kernel
def predict(
    spectra: Array, newest: int, weights: Array, variance: Array, echo: Array, doubt: Array, shares: Array
) -> None:
    """Add Σ W·X to echo and Σ P|X|² to doubt, and set each partition's share in the steady estimate's power."""
    filters, references, partitions, bins = weights.shape
    whole = TINY
    for p in range(partitions):
        shares[p] = 0
        for r in range(references):
            x = spectra[r, (newest + p) % partitions]
            for f in range(filters):
                w, v, y, u, total = weights[f, r, p], variance[f, r, p], echo[f], doubt[f], 0.0
                for k in range(bins):
                    part = w[k] * x[k]
                    y[k] += part
                    u[k] += v[k] * (x[k].real ** 2 + x[k].imag ** 2)
                    total += part.real**2 + part.imag**2
                if f == 0:
                    shares[p] += total
        whole += shares[p]
    for p in range(partitions):
        shares[p] /= whole


@bare_kernel
def predict_ahead(tail: Array, spectra: Array, newest: int, weights: Array, blend: Array, cells: Array) -> None:
    """Add to row 0 the next block's Σ W·X, with `tail` as its X. The other rows get the first partition's W."""
    filters, references, partitions, bins = weights.shape
    for f in range(filters):
        for r in range(references if blend[f] else 0):
            share = blend[f]
            for k in range(bins):
                cells[1 + r, k] += share * weights[f, r, 0, k]
            for p in range(partitions):
                x = spectra[r, (newest + p - 1) % partitions] if p else tail[r]
                for k in range(bins):
                    part = weights[f, r, p, k] * x[k]
                    cells[0, k] += complex(share * part.real, share * part.imag)


@bare_kernel
def convolve(reversed_taps: Array, x: Array, start: int, y: Array) -> None:
    """Add to y the convolution of each row of x with its taps, from sample `start` on."""
    for r in range(len(x)):
        for i in range(len(y)):
            first, total = np.uint64(x.shape[1] - 1 - start - i), y[i]  # Unsigned, so that the sum is vectorised.
            for k in range(start + i + 1):
                total += reversed_taps[r, first + np.uint64(k)] * x[r, k]
            y[i] = total


@bare_kernel
def weigh(errors: Array, doubt: Array, sigma: float, noise: Array, level: Array, gain: Array) -> None:
    """Set each bin's level, which is |E|² averaged with its neighbours; bring Ψ up to date; and set gain = μ / P."""
    filters, bins = level.shape
    for f in range(filters):
        for k in range(bins):
            size = TINY
            for near in range(k - 1, k + 2):
                error = errors[f, min(max(near, 0), bins - 1)]
                size += (error.real**2 + error.imag**2) / 3
            closeness = math.exp(-size / (2 * sigma**2 * (noise[f, k] + doubt[f, k] / 2 + TINY)))
            level[f, k] = size
            noise[f, k] += 0.7 * (size - noise[f, k])
            gain[f, k] = closeness / (closeness * doubt[f, k] + 1.5 * noise[f, k])


@bare_kernel
def discount_leakage(spectra: Array, newest: int, path: Array, content: Array, gain: Array) -> None:
    """Cut the gain of bins whose X is only leakage from a tone: their steps would spill into the tone's own bin.

    `content` keeps the recent power of X as it is, and under a Hann window, which has next to no leakage.
    """
    bins = content.shape[1]
    for k in range(bins):
        plain = tapered = 0.0
        for r in range(len(path)):
            x = spectra[r, newest]
            hann = x[k] - 0.5 * (x[max(k - 1, 0)] + x[min(k + 1, bins - 1)])
            plain += path[r] * (x[k].real ** 2 + x[k].imag ** 2)
            tapered += path[r] * (hann.real**2 + hann.imag**2)
        content[0, k] = 0.9 * content[0, k] + plain
        content[1, k] = 0.9 * content[1, k] + tapered
        share = min(2 * content[1, k] / (content[0, k] + TINY), 1.0)
        for f in range(len(gain)):
            gain[f, k] *= share


@bare_kernel
def update(
    spectra: Array,
    newest: int,
    weights: Array,
    variance: Array,
    gain: Array,
    errors: Array,
    profile: Array,
    growth: Array,
    moved: Array,
) -> None:
    """The update of W and P. `moved` adds up how much each partition has learned.

    `growth` holds, for each filter and reference: q, a power gain to add to P, and the power gain at which P stops.
    `profile` shares those gains out among the partitions.
    """
    filters, references, partitions, bins = weights.shape
    for r in range(references):
        for p in range(partitions):
            x = spectra[r, (newest + p) % partitions]
            for f in range(filters):
                w, v, g, e = weights[f, r, p], variance[f, r, p], gain[f], errors[f]
                wander, surprise, ceiling = growth[0, f, r], growth[1, f, r] * profile[p], growth[2, f, r] * profile[p]
                total = 0.0
                for k in range(bins):
                    step = v[k] * g[k]
                    pull = x[k].conjugate() * e[k]
                    w[k] += complex(step * pull.real, step * pull.imag)
                    learned = step * (x[k].real ** 2 + x[k].imag ** 2)
                    size = w[k].real ** 2 + w[k].imag ** 2
                    v[k] = min(v[k] * (1 - 0.5 * learned) + wander * size + surprise, max(v[k], ceiling, size))
                    total += learned
                moved[f, r, p] += total


@bare_kernel
def measure(error: Array, echo: Array, slope: Array, level: Array, noise: Array) -> tuple[tuple[float, float], ...]:
    """The evidence and the information on how much the error holds of the echo's slope, and of j times the echo.

    An estimate that is still too small would make either error look as many times too large, which is allowed for.
    """
    late = lateness = turned = missing = size = 0.0
    for k in range(len(error)):
        # Neighbouring bins of a half-empty frame are not independent, hence the 4.
        weight, product = 1 / (4 * max(level[k], noise[k])), echo[k].conjugate() * error[k]
        late += weight * (slope[k].conjugate() * error[k]).real
        lateness += weight * (slope[k].real ** 2 + slope[k].imag ** 2)
        missing, turned = missing + weight * product.real, turned + weight * product.imag
        size += weight * (echo[k].real ** 2 + echo[k].imag ** 2)
    shortfall = 1 + max(missing, 0.0) / (size + TINY)
    return (late / shortfall, lateness), (turned / shortfall, size)


@bare_kernel
def compare(errors: Array, echo: Array, level: Array) -> tuple[float, ...]:
    """Weighted inner products, and the quick filter's advantage in nepers.

    s is the steady estimate, e what it leaves, and c what the quick one adds to it.
    """
    bins = len(echo)
    steady = quick = logs = 0.0
    for k in range(bins):
        steady += level[0, k]
        quick += level[1, k]
        logs += math.log(level[0, k] / level[1, k])
    se = ss = sc = ce = cc = 0.0
    for k in range(bins):
        # Weights that followed single bins would favour those in which an estimate is right by luck.
        around = 1e-3 * min(steady, quick) / bins
        for near in range(k - 4, k + 5):
            inside = min(max(near, 0), bins - 1)
            around += (level[0, inside] + level[1, inside]) / 9
        s, e, c = echo[k], errors[0, k], errors[0, k] - errors[1, k]
        se += (s.conjugate() * e).real / around
        ss += (s.conjugate() * s).real / around
        sc += (s.conjugate() * c).real / around
        ce += (c.conjugate() * e).real / around
        cc += (c.conjugate() * c).real / around
    return se, ss, sc, ce, cc, logs / bins + math.log(steady / quick)
