"""Where sources may lie. A place is an angle, an elevation and 1 / range; several are the rows of an array."""

from __future__ import annotations

import copy
import math
from typing import Any

import numpy as np

from ..arrays import SensorArray, arrival
from ..checks import Array, number, positive
from ..tolerance import field_of_view, spacings
from .findings import Direction

EXTRAS = {"elevation": 1, "range": 2}  # Their columns in a place.


class Field:
    """The places that are searched.

    Attributes:
        first, last, ring: the angles that can be told apart, and whether they go all the way round.
        given: the place at the angle 0 with the given elevation and range.
        free: the columns of a place that are searched.
        aperture: the greatest distance between two sensors.
    """

    def __init__(
        self,
        array: SensorArray,
        sector: tuple[float, float] | None = None,
        elevation: float | str = 0.0,
        range: float | str | None = None,
    ) -> None:
        self.array, self.aperture = array, spacings(array)[1]
        self.first, self.last = field_of_view(array)
        self.ring = self.last - self.first == 360
        sizes = np.linalg.svd(array.positions - array.positions.mean(axis=0), compute_uv=False)
        self._straight = len(sizes) < 2 or sizes[1] <= 1e-3 * sizes[0]
        apart = np.linalg.norm(array.positions[:, None] - array.positions, axis=2)
        self._widest_gap = np.sort(apart, axis=1)[:, min(1 + self.ring, len(array) - 1)].max()  # Between neighbours.
        self.level = not np.ptp(array.positions[:, 2:], axis=0).any()  # Then above and below look the same.
        self.given, self.free = np.zeros(3), [0]
        for name, value in ("elevation", elevation), ("range", range):
            if value == "auto":
                if not self.can_find(name):
                    need = "sensors that are not all on one line" if name == "elevation" else "at least three sensors"
                    raise ValueError(f"finding the {name} needs {need}; give the {name} as a number")
                self.free.append(EXTRAS[name])
            elif value is not None:
                size = number(name, value, -89, 89) if name == "elevation" else 1 / positive(name, value)
                self.given[EXTRAS[name]] = size
        self.sector = None if sector is None else self._sector(sector)

    def can_find(self, extra: str) -> bool:
        return not self._straight if extra == "elevation" else len(self.array) > 2

    def at(self, place: Array) -> Field:
        """The same field with the elevation and the range of this place given."""
        fixed = copy.copy(self)
        fixed.given, fixed.free = place * [0, 1, 1], [0]
        return fixed

    def places(self, angles: Array, like: Array | None = None) -> Array:
        """These angles, at the given elevation and range or at those of another place."""
        places = np.tile(self.given if like is None else like, (len(angles), 1))
        places[:, 0] = angles
        return places

    def beamwidth(self, waves: float) -> float:
        """In degrees, at this number of waves a metre."""
        return math.degrees(1 / (waves * self.aperture))

    def layers(self, waves: float, free: list[int], most: int = 48) -> Array:
        """Places at the angle 0 whose free elevations and ranges lie close enough together for these waves."""
        size, most = waves * self.aperture, round(most ** (1 / max(len(free) - 1, 1)))
        values = [np.zeros(1), self.given[1:2], self.given[2:]]
        if 1 in free:
            count = int(np.clip(5 * size, 6, most))
            values[1] = np.linspace(3, 80, count) if self.level else np.linspace(-75, 75, count | 1)
        if 2 in free:
            radius = np.linalg.norm(self.array.positions, axis=1).max()
            values[2] = np.linspace(0, 0.8 / radius, int(np.clip(1.5 * size, 6, most)))
        return np.stack(np.meshgrid(*values, indexing="ij"), axis=-1).reshape(-1, 3)

    def grid(self, waves: float, free: list[int], most: int = 48) -> Array:
        """Places close enough together that one lies on every lobe."""
        count = math.ceil((self.last - self.first) / np.clip(self.beamwidth(waves) / 8, 0.1, 3)) + 1
        angles = np.linspace(self.first, self.last, count)
        return np.vstack([self.places(angles, layer) for layer in self.layers(waves, free, most)])

    def leads(self, places: Array) -> Array:
        """How much nearer each sensor is to each place than the mean sensor is, as (sensors, places)."""
        lead = arrival(self.array.positions, *places.T)[0]
        return lead - lead.mean(axis=0)

    def steering(self, places: Array, wave: float, sensors: Array) -> Array:
        """Narrowband steering vectors of unit length, in columns."""
        lead, gain = arrival(self.array.positions[sensors], *places.T)
        return gain / np.linalg.norm(gain, axis=0) * np.exp(2j * np.pi * wave * (lead - lead.mean(axis=0)))

    def phasors(self, places: Array, waves: Array, sensors: Array) -> Array:
        """Wideband steering vectors, of phases only, as (waves, sensors, places)."""
        phases = np.multiply.outer((2 * np.pi * waves).astype("f4"), self.leads(places)[sensors].astype("f4"))
        out = np.empty(phases.shape, np.complex64)
        out.real, out.imag = np.cos(phases), np.sin(phases)
        return out

    def folded(self, places: Array) -> Array:
        """The same waves, described from within the field."""
        angles, elevations, nearness = places.T
        over = np.cos(np.radians(elevations)) < 0
        elevations = np.degrees(np.arcsin(np.sin(np.radians(elevations))))
        angles = (angles + 180 * over - self.first) % 360
        angles = self.first + (angles if self.ring else np.minimum(angles, 360 - angles))
        return np.column_stack([angles, np.abs(elevations) if self.level and 1 in self.free else elevations, nearness])

    def inside(self, angle: float) -> bool:
        return self.sector is None or (angle - self.sector[0]) % 360 <= self.sector[1] - self.sector[0]

    def twins(self, found: Direction, waves: Array, sensors: Array, misfit: float) -> list[float]:
        """The angles in the sector, on other lobes, whose waves differ from this one's by hardly more than `misfit`."""
        if self.sector is None and waves.min() * self._widest_gap < 0.35:
            return []
        step = float(np.clip(self.beamwidth(waves.max()) / 16, 0.05, 1))
        first, last = self.sector or (self.first, self.last)
        angles = np.linspace(first, last, math.ceil((last - first) / step) + 1)
        a = self.phasors(self.places(np.append(angles, found.angle), found.place), waves, sensors)
        likeness = np.mean(np.abs(a[:, None, :, -1].conj() @ a[:, :, :-1])[:, 0] ** 2, axis=0) / len(sensors) ** 2
        alike = np.pad(likeness > 1 - np.clip(2 * misfit, 0.02, 0.1), 1)
        twins, whole = [], last - first == 360
        for start, end in np.flatnonzero(alike[1:] != alike[:-1]).reshape(-1, 2):
            best = start + int(likeness[start:end].argmax())
            angle = angles[best] + vertex(likeness, best) * (angles[1] - angles[0])
            # The source's own lobe is the run that it lies in or beside; on a ring that may go round the end.
            own = (found.angle - angles[start] + step) % 360 <= angles[end - 1] - angles[start] + 2 * step
            edge = best in (0, len(angles) - 1) and (whole or abs(turn(angle - found.angle)) < 16 * step)
            if not (own or edge):
                twins.append(round(turn(float(angle)), 2))
        return twins

    def _sector(self, sector: tuple[float, float]) -> tuple[float, float]:
        first, last = (number("sector", edge, -360, 360) for edge in sector)
        if first > last and self.ring:
            last += 360
        if not 0 < last - first <= 360:
            raise ValueError(f"a sector runs from a lower angle to a higher one, not from {first:g} to {last:g}")
        return first, last


def turn(degrees: Any) -> Any:
    """The same angle within ±180."""
    return 180 - (180 - degrees) % 360


def vertex(values: Array, index: int) -> float:
    """Where a parabola puts the peak that is at `index`, as an offset from it."""
    if not 0 < index < len(values) - 1:
        return 0.0
    before, at, after = map(float, values[index - 1 : index + 2])
    return (before - after) / min(2 * (before - 2 * at + after), -1e-300)
