"""Turning down the echo that no filter explains: distortion, the end of the reverberation, and a path in motion.

In each band the residual's power is modelled as Λ = Σ θ·F. The F are the estimated echo's power: as it is and as it
dies away, in each bin and over the whole spectrum, where distortion spreads it. The θ learn an upper envelope of the
residual. A second talker shows as power well above Λ in several bands, and gets a Wiener gain in each bin. With no such
talker the whole frame is turned down. Times are in hops of about 8 ms.
"""

from __future__ import annotations

import math

import numpy as np

from ..jit import bare_kernel, inline
from .frames import TINY, Array

_FEATURES = 4
_VOICE = 150  # Bins, about 5 kHz of audio. A talker is sought below that.
_RATE = 0.05  # Of log θ, for each frame.
_RISE = 4.0  # How many times faster θ rises than it falls.
_FAINT = 1e-3  # A sound this far under the recent echo is not taken for a talker.
_SPREAD = 0.03  # Distortion may reach bands that the echo has never filled.
_GATE, _LEAST = 0.03, 0.2  # The gain with no talker, and the lowest in a talker's bins.

# The rows of `bands`, all but one of them powers.
_POWER, _SMOOTHED, _NOISE, _NOISE_AGE = range(4)  # The residual's; its floor, and the frames since that was touched.
_PEAK, _ECHO_SUM = range(4, 6)  # The echo's recent peak, and its sum over some seconds.
_PLAYED, _PLAYED_SUM, _EXPECTED = range(6, 9)  # The references', its sum, and the echo to which that has been leading.
_MODEL = 9  # Λ, with the noise floor.
# The entries of `beliefs`.
_NEAR, _SURE, _ASTRAY, _FRAMES = range(4)


class Suppressor:
    """The gains for one frame after another. All that it has learned is in the array attributes.

    Attributes:
        cells: for each bin, the echo's power as it is and as it dies away, and the power that was last let through.
        bands, theta: the measurements of each band, and its θ.
        beliefs: how likely a talker is now, how surely one was heard of late, how far the estimate has gone astray, and
            the frames seen.
    """

    def __init__(self, frequencies: Array) -> None:
        places = np.rint(np.abs(frequencies) / frequencies[1]).astype(int)
        edges = [0]
        while (edge := edges[-1] + max(4, edges[-1] // 5)) <= places.max() - 3:
            edges.append(edge)
        self._band = np.searchsorted(edges, places, side="right") - 1
        self._widths, self._voiced = np.bincount(self._band).astype(float), int(np.searchsorted(edges, _VOICE))
        self.cells, self.bands = np.zeros((3, len(places))), np.zeros((_MODEL + 1, len(edges)))
        self.theta, self.beliefs = np.full((_FEATURES, len(edges)), 0.3), np.zeros(4)

    def gains(self, played: Array, echo: Array, error: Array, residual: Array, presence: Array) -> Array:
        """The gain of each cell of the residual, from spectra of shape (frames, bins).

        Args:
            played: the references' power.
            echo, error: the estimate and what it left, before the filters learned from them.
            presence: for each frame, how sure it is that there is any echo. At 0 the gains are 1.
        """
        gains, state = np.empty(residual.shape), (self.cells, self.bands, self.theta, self.beliefs)
        sizes = self._band, self._widths, self._voiced
        _suppress(played, echo, error, residual, presence.flatten(), *sizes, *state, np.empty(self.theta.shape), gains)
        return gains


@inline
def _power(value: complex) -> float:
    return value.real**2 + value.imag**2


@bare_kernel
def _suppress(
    played: Array,
    echo: Array,
    error: Array,
    residual: Array,
    presence: Array,
    band: Array,
    widths: Array,
    voiced: int,
    cells: Array,
    bands: Array,
    theta: Array,
    beliefs: Array,
    features: Array,
    gains: Array,
) -> None:
    for t in range(len(gains)):
        beliefs[_FRAMES] += 1
        _measure(played[t], echo[t], residual[t], band, widths, cells, bands, features)
        # An estimate that has become wrong shows in its own error, with the opposite sign. The echo that it misses
        # joins Λ, lest it be taken for a talker.
        along = size = 0.0
        for k in range(len(band)):
            weight = 1 / (features[0, band[k]] + bands[_POWER, band[k]])
            along -= weight * (echo[t, k].conjugate() * error[t, k]).real
            size += weight * _power(echo[t, k])
        beliefs[_ASTRAY] = max(0.95 * beliefs[_ASTRAY], min(3 * (along / (size + 0.05 * len(band)) - 0.3), 1.0), 1e-9)
        astray = beliefs[_ASTRAY] ** 2
        for b in range(len(widths)):
            _follow_floor(bands, b, beliefs[_FRAMES])
            bands[_MODEL, b] = 2 * bands[_NOISE, b] + astray * bands[_EXPECTED, b]
            for j in range(_FEATURES):
                bands[_MODEL, b] += theta[j, b] * features[j, b]
        # Until an echo is known, the echo itself passes for a talker.
        beliefs[_NEAR], beliefs[_SURE] = presence[t] * beliefs[_NEAR], presence[t] * beliefs[_SURE]
        near, far = _listen(bands, features, voiced, beliefs)
        margin, gate = 4 ** (1 - near), _GATE ** (far * (1 - near))
        for k in range(len(band)):
            b, left = band[k], _power(residual[t, k])
            model = (theta[0, b] + astray) * cells[0, k] + theta[1, b] * cells[1, k]
            model = margin * (model + theta[2, b] * features[2, b] + theta[3, b] * features[3, b])
            # The decision-directed estimate of the talker's power. The noise floor counts as wanted.
            wanted = 0.97 * cells[2, k] + 0.03 * max(left - model, 0.0) + bands[_NOISE, b]
            gain = wanted / (wanted + model)
            cells[2, k] = gain**2 * left
            gains[t, k] = 1 - presence[t] * (1 - gate * max(gain, _LEAST * near))
        rise = _RISE * (1 - min(2 * beliefs[_SURE], 1.0) * (0.8 + 0.18 * near))
        for b in range(len(widths)):
            miss = math.log(bands[_POWER, b] / bands[_MODEL, b])
            step = _RATE * (max(miss, -1.0) if miss < 0 else rise * min(miss, 2.0)) / bands[_MODEL, b]
            for j in range(_FEATURES):
                theta[j, b] = min(max(theta[j, b] * (1 + step * theta[j, b] * features[j, b]), 1e-4), 3.0)


@bare_kernel
def _measure(
    played: Array, echo: Array, residual: Array, band: Array, widths: Array, cells: Array, bands: Array, features: Array
) -> None:
    """Bring the powers in `cells` and `bands` up to date, and set each band's F."""
    for b in range(len(widths)):
        bands[_POWER, b], features[0, b], features[1, b], features[2, b] = TINY, 0, 0, 0
    coming = lasting = usual = 0.0
    for k in range(len(band)):
        b, size = band[k], _power(echo[k]) + TINY**2
        cells[0, k], cells[1, k] = max(size, 0.6 * cells[0, k]), 0.92 * cells[1, k] + 0.08 * size
        lasting += cells[1, k]
        bands[_POWER, b] += _power(residual[k])
        features[0, b] += cells[0, k]
        features[1, b] += cells[1, k]
        features[2, b] += played[k]  # Kept here for the next loop only.
    for b in range(len(widths)):
        bands[_PLAYED, b] = max(features[2, b], 0.6 * bands[_PLAYED, b], TINY)
        bands[_PLAYED_SUM, b] = 0.999 * bands[_PLAYED_SUM, b] + bands[_PLAYED, b]
        bands[_ECHO_SUM, b] = 0.999 * bands[_ECHO_SUM, b] + features[0, b]
        expected = bands[_PLAYED, b] / bands[_PLAYED_SUM, b] * bands[_ECHO_SUM, b]
        bands[_EXPECTED, b] = max(expected, features[0, b]) / widths[b]
        coming, usual = coming + bands[_EXPECTED, b] * widths[b], usual + bands[_ECHO_SUM, b]
    for b in range(len(widths)):
        share = bands[_ECHO_SUM, b] / usual + _SPREAD / len(widths)
        features[2, b], features[3, b] = coming * share, lasting * share
        bands[_POWER, b] /= widths[b]
        for j in range(_FEATURES):
            features[j, b] /= widths[b]
        bands[_PEAK, b] = max(0.99 * bands[_PEAK, b], features[1, b])


@inline
def _follow_floor(bands: Array, b: int, frames: float) -> None:
    """The noise floor is the lowest smoothed power. It creeps up, and faster the longer it has gone untouched."""
    bands[_SMOOTHED, b] += max(0.15, 1 / frames) * (bands[_POWER, b] - bands[_SMOOTHED, b])
    level = bands[_SMOOTHED, b]
    floor = max(bands[_NOISE, b] * (1.004 + (bands[_NOISE_AGE, b] / 2000) ** 2), 1e-7 * level)
    touched = frames < 12 or level < floor
    bands[_NOISE, b], bands[_NOISE_AGE, b] = (level, 0.0) if touched else (floor, bands[_NOISE_AGE, b] + 1)


@bare_kernel
def _listen(bands: Array, features: Array, voiced: int, beliefs: Array) -> tuple[float, float]:
    """How likely a second talker is, and how far echo is to be expected, each from 0 to 1.

    Distortion can exceed the model, but seldom the echo itself. So a talker is sure only when the residual rivals the
    echo, the more so on a device that distorts, and for a second after that much less will do.
    """
    over_model = over_echo = far = played = ever = distorted = 0.0
    for b in range(voiced):
        power, peak = bands[_POWER, b], bands[_PEAK, b]
        model = math.e * (bands[_MODEL, b] + _FAINT * peak)
        echo = 0.7 * (bands[_EXPECTED, b] + features[1, b] + 0.3 * features[2, b])
        over_model += math.log(max(power / model, 1.0)) / voiced
        over_echo += math.log(max(power / (model + echo), 1.0)) / voiced
        far += 2 * peak / (peak + 4 * bands[_NOISE, b]) / voiced
        distorted += max(1 - echo / (echo + math.e * (bands[_MODEL, b] - 2 * bands[_NOISE, b])), 0.0) / voiced
        played, ever = played + bands[_PLAYED, b], ever + bands[_PLAYED_SUM, b]
    # Nothing is known yet of the echo of a sound far louder than any before it.
    known = min(max(1.5 - 10 * played / ever, 0.0), 1.0)
    over_model, over_echo = known * over_model, known * over_echo
    sure = beliefs[_SURE] = max(0.99 * beliefs[_SURE], min(over_echo / (0.18 + 0.4 * distorted) - 1, 1.0), 1e-9)
    # A talker who is not sure must last, as a burst of distortion does not.
    heard = min((over_model - 0.15 * 3 ** (1 - sure)) / 0.25, beliefs[_NEAR] + 0.06 + 2 * sure, 1.0)
    beliefs[_NEAR] = max(0.96 * beliefs[_NEAR], heard, 1e-9)
    return min(1.5 * beliefs[_NEAR], 1.0), min(far, 1.0)
