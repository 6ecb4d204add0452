"""What a geometry allows: how long the weights may grow, and where the array starts to alias."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from .arrays import SensorArray
from .checks import Array, number, positive

__all__ = ["norm_bound"]

_KEPT_GAIN = 0.79  # −2 dB
_SENSOR_ERROR = 0.03  # What calibration leaves of each sensor's gain and phase.
_LEAST_FREEDOM = 0.3  # Enough to null the highest sidelobe of a uniform line, which is 0.22.


def norm_bound(
    array: SensorArray,
    look: float,
    wavelength: float = 1.0,
    tolerance: float = 2.0,
    *,
    elevation: float = 0.0,
    range: float | None = None,
    misfit: float = 0.0,
) -> float:
    """The largest ‖w‖ at which a source `tolerance` degrees from the look direction loses at most 2 dB.

    It is meant for the `max_norm` of a filter under `Constraint.direction(array, look)`. Where the beam is too narrow
    for that promise, it is the least norm that still nulls a sidelobe. `misfit` is the share of a wave's power that
    errors of the sensors put outside its steering vector.
    """
    waves, size = 1 / positive("wavelength", wavelength), array.steering(look, elevation=elevation, range=range)
    return math.sqrt(1 + freedom(array, look, waves, tolerance, elevation, range, misfit) ** 2) / float(
        np.linalg.norm(size)
    )


def freedom(
    array: SensorArray,
    look: float,
    waves: ArrayLike,
    tolerance: float,
    elevation: float = 0.0,
    range: float | None = None,
    misfit: float = 0.0,
) -> Array:
    """The bound β on ‖w − q‖/‖q‖, at each number of waves a metre.

    A steering vector has a part c along the assumed one and a part s across it, so its gain is at least c − β·s.
    """
    tolerance = number("tolerance", tolerance, 0, 90)
    paths = array.delays([look, look - tolerance, look + tolerance], 1, elevation=elevation, range=range)
    along = np.abs(np.exp(2j * np.pi * np.multiply.outer(waves, paths[:, 1:] - paths[:, :1])).mean(axis=-2))
    along = along.min(axis=-1) * math.sqrt(1 - number("misfit", misfit, 0, 1))
    return np.maximum((along - _KEPT_GAIN) / np.sqrt(1 - along**2 + _SENSOR_ERROR**2), _LEAST_FREEDOM)


def spacings(array: SensorArray) -> tuple[float, float]:
    """The least and the greatest distance between two sensors."""
    places = array.positions
    distances = np.linalg.norm(places[:, None] - places, axis=2)[np.triu_indices(len(places), 1)]
    return (float(distances.min()), float(distances.max())) if len(distances) else (0.0, 0.0)


def field_of_view(array: SensorArray) -> tuple[float, float]:
    """The directions that can be told apart: all of them, or for a line the half that lies round its broadside."""
    places = array.positions[:, :2]
    _, sizes, axes = np.linalg.svd(places - places.mean(axis=0))
    if len(sizes) > 1 and sizes[1] > 1e-3 * sizes[0]:
        return -180.0, 180.0
    broadside = 90 - (90 - round(math.degrees(math.atan2(*axes[1])), 6)) % 180
    return broadside - 90, broadside + 90


def first_alias(array: SensorArray, look: float, most_waves: float, only: bool = False) -> tuple[float, float] | None:
    """The fewest waves a metre, up to `most_waves`, at which another lobe comes within 1 dB of the beam; its angle.

    With `only`, just `most_waves` is tried.
    """
    angles = np.linspace(*field_of_view(array), 1441)
    paths = array.delays(angles, 1) - array.delays([look], 1)
    ring = angles[-1] - angles[0] == 360
    nearest = int(np.abs(paths).max(axis=0).argmin())
    shift = len(angles) // 2 - nearest if ring else 0
    angles, paths, nearest = np.roll(angles, shift), np.roll(paths, shift, axis=1), nearest + shift
    least = 0.25 / max(spacings(array)[1], 1e-300)
    for waves in np.geomspace(most_waves, least, 1 if only else 96)[::-1] if most_waves > least else ():
        gain = np.abs(np.exp(2j * np.pi * waves * paths).mean(axis=0))
        for side in (slice(nearest, None), slice(nearest, None, -1)):
            rises = (gain[side] > 0.89) & (np.minimum.accumulate(gain[side]) < 0.5)
            if rises.any():
                return float(waves), float(angles[side][np.argmax(gain[side] * rises)])
    return None
