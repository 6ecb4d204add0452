"""The array of `beamforming`, the directions of its signals, and the best beam for them."""

from __future__ import annotations

import functools
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import dsp
from ...blocks.sinks.scopes.palette import REFERENCE, WINE
from ...blocks.sinks.scopes.picture import Marker, decibels
from ...dsp.checks import frozen, number, vector
from ...runtime import Frame, Parameter
from ...runtime.stream import whole
from .controls import NOISES, Controls, noise_parameter

CONSTRAINTS = ("symmetric", "look", "printed")

_MOST_INTERFERERS = 32
_MOST_SENSORS = 256
_LEVELS = (-100, 100)  # dB. Beyond them R is singular in double precision.


def _direction(doc: str) -> Parameter[float]:
    return Parameter(0.0, doc, minimum=-90, maximum=90, unit="deg")


class _Model(NamedTuple):
    angles: tuple[float, ...]
    covariance: Frame
    optimum: Frame


class BeamformingControls(Controls):
    """The live settings of `beamforming`: `look`, `interferer1`, `interferer2` and so on, and the noise.

    Attributes:
        array: the `dsp.SensorArray`.
        powers: of the wanted signal and of each interferer, over that of one sensor's own noise.
    """

    noises: ClassVar = NOISES | {
        "alpha-stable": dsp.noise.AlphaStable(1.2, 0, 1.6, 0),
        "mixture": dsp.noise.GaussianMixture((0, 0), (0.01, 1e4), 0.01),
    }

    noise = noise_parameter(noises["alpha-stable"])
    impulse_size = Parameter(3000.0, "The size of a fired impulse.", above=0, log=True, span=(1, 1e5))
    look = _direction("The direction of the wanted signal, in which every beam keeps its gain.")

    @staticmethod
    def of(
        sensors: int, spacing: float, constraint: str, interferers: ArrayLike, snr: float, inr: float, **values: Any
    ) -> BeamformingControls:
        """Controls with a direction for each of these interferers."""
        if constraint not in CONSTRAINTS:
            raise ValueError(f"constraint must be one of {', '.join(CONSTRAINTS)}, not {constraint!r}")
        angles = vector("interferers", interferers, real=True).tolist() if np.size(interferers) else []
        self = _blank(whole("the number of interferers", len(angles), maximum=_MOST_INTERFERERS))
        self.array = _array(whole("sensors", sensors, 2, _MOST_SENSORS), number("spacing", spacing))
        levels = [number("snr", snr, *_LEVELS), *[number("inr", inr, *_LEVELS)] * len(angles)]
        self.powers, self._kind = tuple(10 ** (level / 10) for level in levels), constraint
        Controls.__init__(self, "beamforming", **values, **dict(zip(self._directions[1:], angles, strict=True)))
        return self

    array: dsp.SensorArray
    powers: tuple[float, ...]
    _kind: str
    _directions: ClassVar[tuple[str, ...]]

    @property
    def angles(self) -> tuple[float, ...]:
        """The look direction, then each interferer's."""
        return self._model.angles

    @property
    def constraint(self) -> dsp.Constraint:
        return _constraint(self.array, self._kind, self.look)

    @property
    def covariance(self) -> Frame:
        """E[xxᴴ], without the impulsive noise."""
        return self._model.covariance

    @property
    def optimum(self) -> Frame:
        return self._model.optimum

    @property
    def markers(self) -> list[Marker]:
        """A marker that can be dragged for each direction."""
        labels = ["look", *(f"interferer {index}" for index in range(1, len(self._directions)))]
        return [
            Marker(
                label,
                getattr(self, name),
                REFERENCE if name == "look" else WINE,
                move=functools.partial(setattr, self, name),
            )
            for label, name in zip(labels, self._directions, strict=True)
        ]

    def figures(self) -> dict[str, dict[str, Any]]:
        figures = super().figures()
        for block in self.filters:
            with np.errstate(all="ignore"):
                w = block.weights
                gains = np.abs(w.conj() @ self.array.steering(self.angles)) ** 2
                sinr = self.powers[0] * gains[0] / (gains[1:] @ self.powers[1:] + np.vdot(w, w).real)
            levels = decibels(np.append(gains, sinr)).tolist()
            figures[block.name] |= {"sinr_db": levels[-1], "look_db": levels[0], "interferers_db": levels[1:-1]}
        return figures

    def __reduce__(self) -> tuple[Any, ...]:
        return _blank, (len(self._directions) - 1,), self.__getstate__()

    @property
    def _model(self) -> _Model:
        return _model(self.array, self._kind, self.powers, tuple(getattr(self, name) for name in self._directions))


def _blank(interferers: int) -> BeamformingControls:
    kind = _controls_class(interferers)
    return kind.__new__(kind)


@functools.cache
def _controls_class(interferers: int) -> type[BeamformingControls]:
    """Parameters are declared on a class, so each number of interferers has its own."""
    members = {f"interferer{n}": _direction(f"The direction of interferer {n}.") for n in range(1, interferers + 1)}
    return type("BeamformingControls", (BeamformingControls,), {**members, "_directions": ("look", *members)})


_array = functools.lru_cache(maxsize=8)(dsp.SensorArray.linear)


@functools.lru_cache(maxsize=32)
def _constraint(array: dsp.SensorArray, kind: str, look: float) -> dsp.Constraint:
    symmetry, gain = dsp.Constraint.linear_phase(len(array)), dsp.Constraint.direction(array, look)
    if kind != "symmetric":
        return gain if kind == "look" else symmetry
    # Plain symmetry would mirror the beam about broadside. Turned with the beam, it keeps one main lobe.
    return dsp.Constraint(array.steering(look)[:, None] * symmetry.C, 0) & gain


@functools.lru_cache(maxsize=32)
def _model(array: dsp.SensorArray, kind: str, powers: tuple[float, ...], angles: tuple[float, ...]) -> _Model:
    A = array.steering(angles)
    R = (A * powers) @ A.conj().T + np.eye(len(array))
    return _Model(angles, frozen(R), frozen(dsp.lcmv(R, _constraint(array, kind, angles[0]))))
