"""The textbook searches: the peaks of Capon's spectrum, of MUSIC's, or of SRP-PHAT's."""

from __future__ import annotations

import numpy as np

from ..checks import Array, count
from . import shares
from .bins import Bins
from .field import Field, vertex
from .findings import Direction
from .fitting import Fit, Subspaces
from .narrowband import rank

_PROMINENCE = 0.03  # Of the spectrum's range, for a peak to be considered.


def spectrum(bins: Bins, field: Field, angles: Array, method: str, sources: int | None, narrowband: bool) -> Array:
    """The power at each angle, summed over the bins, with a peak of 1."""
    sensors, total = len(bins.sensors), np.zeros(len(angles))
    values, vectors = np.linalg.eigh(bins.R.astype(complex))
    if method == "music":
        emphasis = np.arange(sensors) < sensors - _ranks(values, bins, sources, narrowband)[:, None]
    else:
        emphasis = values if method == "srp-phat" else 1 / (values + (1e-9 if narrowband else 1e-2))
    places = field.places(angles)
    paths = 2 * np.pi * field.leads(places)[bins.sensors]
    for wave, weight, basis, emphases in zip(bins.waves, bins.weights, vectors, emphasis, strict=True):
        a = field.steering(places, wave, bins.sensors) if narrowband else np.exp(1j * wave * paths) / np.sqrt(sensors)
        power = emphases @ np.abs(basis.conj().T @ a) ** 2
        if method == "srp-phat" and not narrowband:
            # The broad lobes of two tones would merge, so a bin's narrows as far as one plane wave explains it.
            peak, spread = power.max(), max(1 - power.mean() / sensors, 1e-9)
            misfit = max(1 - peak / sensors, 1e-12)
            power = peak * np.maximum(power / peak, 0) ** max(min(0.1 * spread / misfit, 30 / spread), 1)
        elif method != "srp-phat":
            # One bin's sharp peak must not outvote all the others.
            power = 1 / (power + (1e-12 if narrowband or method == "capon" else 1e-2))
            power /= power.max()
        total += weight * power
    return total / total.max()


def peaks(values: Array, ring: bool) -> tuple[Array, Array]:
    """The places of the local maxima, as fractional indices, and their prominences."""
    from scipy.signal import find_peaks

    # Past its ends a line's spectrum is mirrored, and a ring's goes round.
    n = len(values) - ring
    extended = np.pad(values[:n], n, "wrap" if ring else "reflect")
    found, details = find_peaks(extended, prominence=0)
    inside = (found >= n) & (found < 2 * n)
    return np.array([i - n + vertex(extended, i) for i in found[inside]]), details["prominences"][inside]


def wideband_sources(
    power: Array, bins: Bins, field: Field, angles: Array, sources: int | None
) -> tuple[list[Direction], int]:
    """The sources among a spectrum's peaks, strongest first, and how many stand out by themselves."""
    found, prominence = peaks(power, field.ring)
    order, most = np.argsort(-prominence, kind="stable"), sources or len(field.array) - 1
    clear = prominence >= min(_PROMINENCE * np.ptp(power), prominence.max())
    order = (order if sources else order[clear[order]])[: most + 4]
    places = field.places(angles[0] + found[order] * (angles[1] - angles[0]))
    # The height of a peak says little of a source's power, and it may be only another source's sidelobe.
    pure = shares.pure_shares(bins, field, places)
    share = np.maximum(shares.shares(bins, field, places)[:-1], pure)
    sure = clear[order] & ((share >= shares.LEAST_SHARE * share.max()) | (pure >= shares.LEAST_PURE))
    errors, best = shares.uncertainties(bins, field, places), np.argsort(-share, kind="stable")
    listed = [Direction.at(places[i], share[i] / share.max(), errors[i]) for i in best if sources or sure[i]]
    return listed, int(sure.sum())


def narrowband_sources(
    power: Array, bins: Bins, field: Field, angles: Array, sources: int | None, sharp: bool
) -> tuple[list[Direction], int]:
    """As `wideband_sources`. The peaks of a `sharp` spectrum, Capon's or MUSIC's, are ranked by their height."""
    shape, spaces = np.log(power) if sharp else power, Subspaces(bins, field)
    found, prominence = peaks(shape, field.ring)
    order = np.argsort(-(shape[np.rint(found).astype(int)] if sharp else prominence), kind="stable")
    clear = order[prominence[order] >= min(0.5 if sharp else _PROMINENCE * np.ptp(shape), prominence.max())]
    places, clear = field.places(angles[0] + found * (angles[1] - angles[0])), clear[: spaces.rank]
    if not sharp:  # Sidelobes lie outside the signal subspace.
        clear = clear[(spaces.misfits(places[clear]) < 0.5) | (clear == clear[0])]
    return spaces.directions(Fit(places[order[:sources] if sources else clear], [0], 0)), len(clear)


def _ranks(values: Array, bins: Bins, sources: int | None, narrowband: bool) -> Array:
    """How many of each bin's rising eigenvalues belong to sources."""
    most = values.shape[1] - 1
    if sources is not None:
        return np.full(len(values), count(f"sources, for MUSIC on {most + 1} sensors,", sources, 1, most))
    if narrowband:
        return np.array([max(rank(*pair), 1) for pair in zip(values, bins.snapshots, strict=True)])
    return np.clip((values > np.maximum(2 * values[:, :1], 0.2 * values[:, -1:])).sum(axis=1), 1, most)
