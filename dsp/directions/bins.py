"""What the narrowband and the wideband statistics have in common, and whether they hold a source at all."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..checks import Array
from .field import Field

_CHANCE = 1e-7  # That noise alone passes for a source.


class Bins(NamedTuple):
    """Covariances of the live sensors, in the frequency bins of a real stream or at the carriers of a complex one.

    Attributes:
        sensors: the indices of the live ones.
        R: (bins, sensors, sensors), with a mean diagonal of 1.
        waves: a metre, in each bin.
        weights: how much each bin tells.
        snapshots: the number of equal, independent ones that each bin is worth.
    """

    sensors: Array
    R: Array
    waves: Array
    weights: Array
    snapshots: Array

    def only(self, which: Array | slice) -> Bins:
        return Bins(self.sensors, *(part[which] for part in self[1:]))


def live_sensors(levels: Array) -> Array:
    """Those within 20 dB of the median power; none if that leaves fewer than two."""
    sensors = np.flatnonzero(levels > 1e-2 * np.sort(levels)[len(levels) // 2])
    return sensors if len(sensors) > 1 else sensors[:0]


def hears_a_source(phases: Bins, field: Field, narrowband: bool) -> bool:
    """Whether the sensors' phases have more in common than those of independent noise would have by chance."""
    from scipy.special import gammainccinv

    if not len(phases.R):
        return False
    i, j = np.triu_indices(len(phases.sensors), 1)
    pairs = phases.R[:, i, j] * np.sqrt(phases.snapshots)[:, None]
    energy = (np.abs(pairs) ** 2).sum(axis=1)
    if energy.max() > gammainccinv(len(i), _CHANCE / len(pairs)):
        return True
    # A faint or brief source shows in no single bin, but all bins agree on its direction.
    places = field.grid(phases.waves.max(), [0])
    steered = np.zeros(len(places))
    for wave, row in zip(phases.waves[:, None], pairs, strict=True):
        upper, a = np.zeros(phases.R.shape[1:], complex), field.phasors(places, wave, phases.sensors)[0]
        upper[i, j] = row
        steered += (a.conj() * (upper @ a)).sum(axis=0).real
    variance = energy.sum() / (2 if narrowband else 1)  # The window makes neighbouring bins alike.
    return bool(steered.max() > math.sqrt(-2 * math.log(_CHANCE) * variance))
