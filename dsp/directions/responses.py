"""What a recording says about the sensors themselves: their polarities, and their gains and phases."""

from __future__ import annotations

import numpy as np

from ..checks import Array
from .bins import Bins
from .field import Field

_SMOOTHING = 12  # Bins to each side over which a sensor's response is averaged, so that the room's is not in it.


def polarities(bins: Bins, field: Field) -> Array:
    """For each sensor of a real stream 1, or -1 if it is wired the other way round from most, or 0 if unknown."""
    signs, places = np.zeros(len(field.array)), field.array.positions[bins.sensors]
    # Sensors under a fifth of a wavelength apart are nearly in phase, wherever the sound comes from.
    close = np.multiply.outer(bins.waves, np.linalg.norm(places[:, None] - places, axis=2)) < 0.2
    close &= ~np.eye(len(places), dtype=bool)
    scores = close * bins.R * np.sqrt(bins.snapshots)[:, None, None]
    say = np.abs(scores) ** 2
    sure = (say.max(axis=0, initial=0) > 20) | (scores.real.sum(axis=0) ** 2 > 25 * close.sum(axis=0))
    agreement = sure * (say * bins.R.real).sum(axis=0) / np.maximum(say.sum(axis=0), 1e-300)
    agreement[np.abs(agreement) < 0.3] = 0
    sides = np.linalg.eigh(agreement)[1][:, -1]
    sides = np.sign(sides) * (np.abs(sides) > 1e-6) * agreement.any(axis=0)
    if sides.any() and (agreement * np.outer(sides, sides) >= 0).all():
        signs[bins.sensors] = sides * np.sign(sides.sum() or sides[sides != 0][0])
    return signs


def narrowband_responses(bins: Bins, field: Field, place: Array) -> tuple[Array, float]:
    """Each sensor's complex gain, from one source at this place; and the share of the signal that this one is.

    The gains have a geometric mean of 1, and the first sensor's is real.
    """
    best = int(bins.weights.argmax())
    values, vectors = np.linalg.eigh(bins.R[best])
    gains = vectors[:, -1] / field.steering(place[None], bins.waves[best], bins.sensors)[:, 0]
    gains *= np.exp(-1j * np.angle(gains[0]) - np.log(np.abs(gains)).mean())
    signal = np.maximum(values - np.median(values[:-1]), 1e-300)
    return gains, float(signal[-1] / signal.sum())


def wideband_phases(bins: Bins, field: Field, place: Array, waves: Array) -> tuple[Array, float]:
    """Each sensor's phase against the first's at `waves`, as (waves, sensors); and how well that explains the bins."""
    from scipy.ndimage import gaussian_filter1d

    a = field.phasors(place[None], bins.waves, bins.sensors)[:, :, 0]
    errors = np.linalg.eigh(bins.R)[1][:, :, -1] * a.conj()
    errors *= errors[:, :1].conj() * bins.weights[:, None]
    # A delay turns the phase too fast to be averaged, so it is found first: up to an eighth of the window.
    step = waves[1] - waves[0]
    spread = np.zeros((16 * len(waves), len(bins.sensors)), complex)
    spread[np.rint(bins.waves / step).astype(int)] = errors
    lags = np.fft.fftfreq(len(spread), step)
    lag = lags[np.argmax(np.abs(np.fft.fft(spread, axis=0)) * (np.abs(lags * step) < 1 / 8)[:, None], axis=0)]
    delay = np.exp(2j * np.pi * np.outer(waves, lag))
    rest = spread[: len(waves)] * delay.conj()
    smooth = gaussian_filter1d(rest, _SMOOTHING, axis=0, mode="constant") + 1e-2 * rest.mean(axis=0)
    return np.angle(smooth * delay), float(np.abs(smooth[:, 1:]).sum() / np.abs(rest[:, 1:]).sum())
