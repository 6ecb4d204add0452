"""Sensor arrays: their geometry, and how a wave meets it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .checks import Array, count, finite, frozen, positive
from .provenance import remembered

__all__ = ["SensorArray"]

_FLOOR = 1e-15  # -300 dB: an exact null must still be a number that can be plotted.


class SensorArray:
    """Omnidirectional sensors at fixed positions. It is immutable.

    Angles are in degrees from broadside (+y), positive toward +x; elevation is from the x-y plane toward +z. A
    source is far away unless it has a `range`, in metres. Ranges, phases and delays are relative to the origin of the
    positions.

    Args:
        positions: in metres: `(n,)` along x, `(n, 2)` or `(n, 3)`.
    """

    _recipe: Any = None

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
    @remembered
    def linear(cls, n: int, spacing: float = 0.5) -> SensorArray:
        """n sensors along x, centred on the origin."""
        return cls((np.arange(count("n", n)) - (n - 1) / 2) * positive("spacing", spacing))

    @classmethod
    @remembered
    def circular(cls, n: int, radius: float) -> SensorArray:
        """n sensors on a circle round the origin: the first on +x, the others counter-clockwise."""
        turn = 2 * np.pi * np.arange(count("n", n)) / n
        return cls(positive("radius", radius) * np.column_stack([np.cos(turn), np.sin(turn)]))

    @property
    def positions(self) -> Array:
        """Shape `(n, 2)` or `(n, 3)`."""
        return self._positions

    def steering(
        self, angle: ArrayLike, wavelength: float = 1.0, *, elevation: ArrayLike = 0.0, range: ArrayLike | None = None
    ) -> Array:
        """a = exp(+j·2π·(x·sin θ + y·cos θ) / λ), of shape `(n,)`, or `(n, angles)` for several angles.

        With a range r, a sensor at the distance d from the source has a = (r/d)·exp(+j·2π·(r − d) / λ).
        """
        lead, gain = arrival(self._positions, *_place(angle, elevation, range))
        return gain * np.exp(2j * np.pi / positive("wavelength", wavelength) * lead)

    def delays(
        self, angle: ArrayLike, speed: float, *, elevation: ArrayLike = 0.0, range: ArrayLike | None = None
    ) -> Array:
        """Seconds by which a wave reaches each sensor later than the origin, shaped as `steering`."""
        return -arrival(self._positions, *_place(angle, elevation, range))[0] / positive("speed", speed)

    def beampattern(
        self,
        w: ArrayLike,
        angles: ArrayLike,
        wavelength: float = 1.0,
        *,
        elevation: float = 0.0,
        range: float | None = None,
    ) -> Array:
        """The gain 20·log10|wᴴa| in dB at each angle, not normalised. Rows of a 2-D `w` give rows of gains."""
        weights = np.asarray(w)
        if weights.shape[-1:] != (len(self),):
            raise ValueError(f"w must have one weight for each of the {len(self)} sensors, not shape {weights.shape}")
        response = np.tensordot(weights.conj(), self.steering(angles, wavelength, elevation=elevation, range=range), 1)
        return 20 * np.log10(np.maximum(np.abs(response), _FLOOR))

    def __len__(self) -> int:
        return len(self._positions)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SensorArray) and np.array_equal(self._positions, other._positions)

    def __hash__(self) -> int:
        return hash(tuple(self._positions.flat))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._positions,), {"_recipe": self._recipe}

    def __repr__(self) -> str:
        return f"SensorArray({self._positions.tolist()})"


def arrival(positions: Array, angle: ArrayLike, elevation: ArrayLike, nearness: ArrayLike) -> tuple[Array, Array]:
    """How many metres nearer to a source each sensor is than the origin, and how much stronger it hears it.

    `nearness` is 1 / range, so that a plane wave is the ordinary case 0.
    """
    theta, phi, nearness = np.broadcast_arrays(np.radians(angle), np.radians(elevation), nearness)
    towards = np.array([np.sin(theta) * np.cos(phi), np.cos(theta) * np.cos(phi), np.sin(phi)])
    along = np.einsum("mi,i...->m...", positions, towards[: positions.shape[1]])
    if not nearness.any():
        return along, np.ones(along.shape)
    closer = 2 * along - np.multiply.outer((positions**2).sum(axis=1), nearness)  # (r² − d²) / r
    ratio = np.sqrt(np.maximum(1 - nearness * closer, 1e-12))  # d / r
    return closer / (1 + ratio), 1 / ratio


def _place(angle: ArrayLike, elevation: ArrayLike, range: ArrayLike | None) -> tuple[Array, Array, Array]:
    nearness = np.zeros(())
    if range is not None:
        if not ((metres := finite("range", range, real=True)) > 0).all():
            raise ValueError(f"range must be above 0, or None for a distant source, not {range}")
        nearness = 1 / metres
    return finite("angle", angle, real=True), finite("elevation", elevation, real=True), nearness
