"""What a search gives: directions, and the reasons to doubt them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from ..checks import Array

REVERBERANT = 0.6  # Diffuse sound over direct, above which a plane wave is a poor model of a talker.
DOUBTFUL, HOPELESS = 0.06, 0.25  # Misfits at which a search warns, and at which it lists nothing.


class _Bearing(NamedTuple):
    angle: float
    level: float


class Direction(_Bearing):
    """An angle in degrees, and its level in dB against the strongest direction. It unpacks as those two.

    A narrowband level is a power. A wideband one is the share of the spectrum that the source accounts for.

    Attributes:
        uncertainty: the angle's standard error in degrees, from the scatter in the data. An error of the positions
            that only turns or stretches the array is not in it.
        elevation, range: in degrees and metres, as given or found. The range of a distant source is None.
        aliases: the other angles that the array cannot tell from this one.
    """

    uncertainty: float = math.nan
    elevation: float = 0.0
    range: float | None = None
    aliases: tuple[float, ...] = ()

    @classmethod
    def at(cls, place: Array, power: float, uncertainty: float) -> Self:
        """From an angle, an elevation and 1 / range, and a power as a share of the strongest."""
        angle, elevation, nearness = map(float, place)
        return cls(angle, 10 * math.log10(power)).but(
            uncertainty=round(float(np.clip(uncertainty, 0.01, 90)), 2),
            elevation=round(elevation, 2) + 0.0,
            range=float(f"{1 / nearness:.4g}") if nearness > 0 else None,
        )

    @property
    def place(self) -> Array:
        return np.array([self.angle, self.elevation, 1 / self.range if self.range else 0])

    def but(self, **changes: Any) -> Self:
        """A copy with other values."""
        values = self._asdict() | vars(self) | changes
        made = type(self)(round(180 - (180 - float(values.pop("angle"))) % 360, 2) + 0.0, values.pop("level"))
        vars(made).update(values)
        return made


@dataclass
class Findings:
    """The result of one search.

    Attributes:
        directions: strongest first.
        spectrum: at the finder's `angles`, with a peak of 1.
        sure: how many sources stand out by themselves, whatever number was asked for.
        misfit: the share of the clearest waves that the array's model does not explain, beyond chance.
        missing: "elevation" or "range", if the sources fit the model only when that is searched too.
        coherent: whether some directions are paths of one signal.
        reverberation: the power of diffuse sound over that of the sources' direct sound.
        sweeps: the first and the last angle of each source that moved.
        outside: the angles of sources that lie outside the sector.
    """

    spectrum: Array
    directions: list[Direction] = field(default_factory=list)
    sure: int = 0
    misfit: float = 0.0
    missing: str = ""
    coherent: bool = False
    reverberation: float = 0.0
    sweeps: list[tuple[float, float]] = field(default_factory=list)
    outside: list[float] = field(default_factory=list)

    def model_doubts(self) -> list[str]:
        """Why a beam that is steered by the array's model may fail."""
        notes, listed = [], len(self.directions)
        if self.missing:
            what = "out of the x-y plane" if self.missing == "elevation" else "too near to give plane waves"
            notes.append(f"the data do not fit the array's model: a source is {what}; pass --{self.missing} auto")
        elif self.misfit > DOUBTFUL:
            notes.append(
                f"the data do not fit the array's model ({self.misfit:.0%} of the clearest wave is unexplained), so "
                f"{'the directions may be wrong' if listed else 'no direction is listed'} and a beam may cancel its "
                "source; check the positions, their order and the wavelength, and if the sensors' gains and phases "
                "are unknown pass --calibrate FILE"
            )
        return notes

    def doubts(self, asked: int | None = None) -> list[str]:
        """All that the user should be told, given the number of sources that was asked for."""
        notes, listed = self.model_doubts(), len(self.directions)
        if asked and listed and not self.sure and not notes:
            notes.append("no source stands out from the noise; its directions may be chance")
        elif asked and min(self.sure, listed) < asked:
            sure = min(self.sure, listed)
            rest = f"; the last {listed - sure} listed may be chance or echoes" if listed > sure else ""
            notes.append(f"--sources {asked} cannot be met: only {sure} can be told apart{rest}")
        for found in self.directions[: self.sure]:
            if found.aliases:
                notes.append(
                    f"the array cannot tell {found.angle:.1f}° from {_listed(found.aliases)} (grating lobes); "
                    "pass --sector=A,B with the directions in which sources can lie"
                )
        for first, last in self.sweeps:
            notes.append(f"a source moves from about {first:.0f}° to {last:.0f}°; pass --track to follow it")
        if self.outside:
            notes.append(f"a source outside the sector, at {_listed(self.outside)}, is not listed")
        return notes


def _listed(angles: Any) -> str:
    return " or ".join(f"{angle:.1f}°" for angle in angles)
