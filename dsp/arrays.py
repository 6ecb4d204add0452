"""Sensor arrays: their geometry, and how a plane wave meets it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .checks import Array, count, finite, frozen, positive

__all__ = ["SensorArray"]

_FLOOR = 1e-15  # -300 dB: an exact null must still be a number that can be plotted.


class SensorArray:
    """Omnidirectional sensors at fixed positions. It is immutable.

    Angles are in degrees from broadside (+y), positive toward +x; elevation is from the x-y plane toward +z. Phases
    and delays are relative to the origin of the positions.

    Args:
        positions: in metres: `(n,)` along x, `(n, 2)` or `(n, 3)`.
    """

    def __init__(self, positions: ArrayLike) -> None:
        places = finite("positions", positions, real=True)
        if places.ndim not in (1, 2) or not places.size or places.size > 3 * len(places):
            raise ValueError(
                f"positions must have a row for each sensor, as (n,), (n, 2) or (n, 3), not {places.shape}"
            )
        if places.size == len(places):
            places = np.column_stack([places, np.zeros(len(places))])
        seen: dict[tuple[float, ...], int] = {}
        for index, place in enumerate(map(tuple, places.tolist())):
            if seen.setdefault(place, index) != index:
                raise ValueError(f"sensors {seen[place]} and {index} are both at {place}; each needs its own position")
        self._positions = frozen(places)

    @classmethod
    def linear(cls, n: int, spacing: float = 0.5) -> SensorArray:
        """n sensors along x, centred on the origin."""
        return cls((np.arange(count("n", n)) - (n - 1) / 2) * positive("spacing", spacing))

    @classmethod
    def circular(cls, n: int, radius: float) -> SensorArray:
        """n sensors on a circle round the origin: the first on +x, the others counter-clockwise."""
        turn = 2 * np.pi * np.arange(count("n", n)) / n
        return cls(positive("radius", radius) * np.column_stack([np.cos(turn), np.sin(turn)]))

    @property
    def positions(self) -> Array:
        """Shape `(n, 2)` or `(n, 3)`."""
        return self._positions

    def steering(self, angle: ArrayLike, wavelength: float = 1.0, *, elevation: ArrayLike = 0.0) -> Array:
        """a = exp(+j·2π·(x·sin θ + y·cos θ) / λ), of shape `(n,)`, or `(n, angles)` for several angles."""
        return np.exp(2j * np.pi / positive("wavelength", wavelength) * self._lead(angle, elevation))

    def delays(self, angle: ArrayLike, speed: float, *, elevation: ArrayLike = 0.0) -> Array:
        """Seconds by which a wave reaches each sensor later than the origin, shaped as `steering`."""
        return -self._lead(angle, elevation) / positive("speed", speed)

    def beampattern(self, w: ArrayLike, angles: ArrayLike, wavelength: float = 1.0, *, elevation: float = 0.0) -> Array:
        """The gain 20·log10|wᴴa| in dB at each angle, not normalised. Rows of a 2-D `w` give rows of gains."""
        weights = np.asarray(w)
        if weights.shape[-1:] != (len(self),):
            raise ValueError(f"w must have one weight for each of the {len(self)} sensors, not shape {weights.shape}")
        response = np.tensordot(weights.conj(), self.steering(angles, wavelength, elevation=elevation), 1)
        return 20 * np.log10(np.maximum(np.abs(response), _FLOOR))

    def _lead(self, angle: ArrayLike, elevation: ArrayLike) -> Array:
        """How many metres nearer to the source each sensor is than the origin."""
        theta = np.radians(finite("angle", angle, real=True))
        phi = np.radians(finite("elevation", elevation, real=True))
        towards = np.broadcast_arrays(np.sin(theta) * np.cos(phi), np.cos(theta) * np.cos(phi), np.sin(phi))
        return np.tensordot(self._positions, np.array(towards[: self._positions.shape[1]]), 1)

    def __len__(self) -> int:
        return len(self._positions)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SensorArray) and np.array_equal(self._positions, other._positions)

    def __hash__(self) -> int:
        return hash(tuple(self._positions.flat))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._positions,)

    def __repr__(self) -> str:
        return f"SensorArray({self._positions.tolist()})"
