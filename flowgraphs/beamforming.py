"""Adaptive beamforming in impulsive noise: the second experiment of the CMCC paper."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .. import blocks, dsp
from ..blocks.sinks.scopes.palette import REFERENCE, WINE
from ..blocks.sinks.scopes.picture import Marker, decibels
from ..dsp.checks import frozen, number, vector
from ..runtime import Flowgraph, Parameter
from ..runtime.stream import whole
from .comparison import (
    NOISES,
    PAPER_FILTERS,
    STEADY,
    Controls,
    Filters,
    Tuning,
    impulse_parameter,
    make_filters,
    noise_parameter,
    seeds,
    watch,
)

ABOUT = (
    "Each filter shapes an array's beam to keep the look direction and null the interferers, while impulses strike. "
    "Drag an interferer's dot or press Fire impulse, and see which beam holds its nulls."
)
CONSTRAINTS = ("symmetric", "look", "printed")
# The paper gives sigma, order and forgetting. The rest give the filters roughly one initial speed.
TUNING: dict[str, dict[str, float]] = {
    "clms": {"step": 1e-4},
    "cap": {"step": 0.005, "order": 4},
    "crls": {"forgetting": 0.999, "delta": 1e4},
    "cmcc": {"step": 1e-4, "sigma": 20.0},
    "capmcc": {"step": 0.005, "order": 4, "sigma": 20.0},
    "crmcc": {"forgetting": 0.999, "delta": 1e4, "sigma": 20.0},
}


def beamforming(
    *,
    filters: Filters = PAPER_FILTERS,
    noise: dsp.noise.Law | str = "alpha-stable",
    impulses: str = "d",
    repair: bool = True,
    step: Tuning = None,
    sigma: Tuning = None,
    order: Tuning = None,
    forgetting: Tuning = None,
    delta: Tuning = None,
    look: float = 0.0,
    interferers: Sequence[float] = (-25.0, 30.0, 60.0),
    snr: float = 0.0,
    inr: float = 10.0,
    sensors: int = 7,
    spacing: float = 0.5,
    constraint: str = "symmetric",
    dtype: DTypeLike = "complex128",
    seed: int | None = 0,
    scopes: bool = True,
) -> Flowgraph:
    """Filters side by side on a line of sensors keep one direction and null the others, while impulses strike.

    Args:
        filters: names ("cmcc", "all", "mine.py:Huber"), classes or ready-made filters. Each is given the constraint.
        noise, impulses, repair, look, interferers: where the controls start. Directions are in degrees from broadside.
        step, sigma, order, forgetting, delta: in place of `TUNING`: one value, or a dictionary by filter name.
        snr, inr: the wanted signal and each interferer, in dB over one sensor's own Gaussian noise.
        sensors, spacing: the array, in wavelengths.
        constraint: "symmetric" weights with unit gain in the look direction; that gain alone, "look"; or symmetry
            alone, as "printed" in the paper, whose optimum is w = 0.
        dtype, seed, scopes: the samples' precision, the seed of the signals and the noise, and whether there are plots.
    """
    controls = BeamformingControls.of(
        sensors, spacing, constraint, interferers, snr, inr, noise=noise, impulses=impulses, repair=repair, look=look
    )
    graph = Flowgraph("beamforming", controls)
    graph.pace, graph.about = 600, ABOUT

    dtype = np.result_type(dtype, np.complex64)
    signal_seed, thermal_seed, v_seed = seeds(seed, 3)
    signals = blocks.GaussianSource(np.diag(controls.powers), dtype, signal_seed).named("Signals")
    steer = controls.follow(blocks.Steer(controls.array, controls.angles), angles="angles")
    thermal = blocks.NoiseSource(dsp.noise.Gaussian(1), sensors, dtype, thermal_seed).named("Thermal")
    v = controls.link(blocks.NoiseSource(dtype=dtype, seed=v_seed).named("Noise"), law="noise")
    x = blocks.Add().named("Sensors")
    noisy = controls.disturbance = controls.link(blocks.Disturbance(), target="impulses")
    graph.connect(signals, steer, x[0]).connect(thermal, x[1]).connect(x, noisy["x"]).connect(v, noisy["v"])
    repaired = controls.link(blocks.Repair(batch=max(32, 4 * sensors), wait=False), enabled="repairing")
    graph.connect(noisy["x"], repaired)

    adaptive = make_filters(filters, TUNING, step=step, sigma=sigma, order=order, forgetting=forgetting, delta=delta)
    steady = blocks.Readout(adaptive, samples=STEADY, db=True, title="Weight error now").named("Steady MSD")
    controls.filters, controls.steady = adaptive, steady
    for f in adaptive:
        controls.link(f, constraint="constraint")
        msd = controls.follow(blocks.MSD(controls.optimum).named(f"{f.name} MSD"), reference="optimum")
        graph.connect(repaired if f.is_robust() else noisy["x"], f["x"]).connect(noisy["d"], f["d"])
        graph.connect(f["w"], msd, steady[f.name])

    if scopes:
        # The large picture has the pair that differs by nothing but the kernel, and the user's own filters.
        few = [f for f in adaptive if f.name not in ("CAP", "CRLS", "CAPMCC", "CRMCC")]
        few = few if len(few) > 1 and any(f.name == "CMCC" for f in few) else adaptive
        polar = blocks.Beampattern(controls.array, few, polar=True, title="Beampattern").named("Beams")
        straight = blocks.Beampattern(controls.array, adaptive, title="All filters").named("Patterns")
        learning = blocks.LearningCurve(adaptive, title="Weight error", label="Squared error").named("Learning")
        strikes = blocks.TimeScope("noise", samples=3000, label="Magnitude", title="The noise").named("Impulses")
        watch(
            graph, controls.link(polar, optimum="optimum", markers="markers", caption="mirror"), [f["w"] for f in few]
        )
        watch(graph, controls.link(straight, optimum="optimum", markers="markers"), [f["w"] for f in adaptive])
        watch(graph, controls.link(learning, caption="repair_note"), [graph[f"{f.name} MSD"] for f in adaptive])
        graph.connect(noisy["v"], blocks.Magnitude(), strikes)
    return graph


def _direction(doc: str, label: str = "") -> Parameter[float]:
    return Parameter(0.0, doc, minimum=-90, maximum=90, unit="deg", label=label)


class BeamformingControls(Controls):
    """The live `look`, `interferer1`, `interferer2`, ..., and the `covariance`, `constraint` and `optimum` for them."""

    noises: ClassVar = NOISES | {
        "alpha-stable": dsp.noise.AlphaStable(1.2, 0, 1.6, 0),
        "mixture": dsp.noise.GaussianMixture((0, 0), (0.01, 1e4), 0.01),
    }
    noise = noise_parameter(noises["alpha-stable"])
    impulse_size = impulse_parameter(3000.0)
    look = _direction("The direction of the wanted signal, in which every beam keeps its gain.", "Look direction")

    @staticmethod
    def of(
        sensors: int, spacing: float, kind: str, interferers: ArrayLike, snr: float, inr: float, **values: Any
    ) -> Any:
        """Controls with a direction for each of these interferers."""
        if kind not in CONSTRAINTS:
            raise ValueError(f"constraint must be one of {', '.join(CONSTRAINTS)}, not {kind!r}")
        angles = vector("interferers", interferers, real=True).tolist() if np.size(interferers) else []
        self = _blank(whole("the number of interferers", len(angles), maximum=32))
        self.kind, self.array = kind, _array(whole("sensors", sensors, 2, 256), number("spacing", spacing))
        levels = [number("snr", snr, -100, 100), *[number("inr", inr, -100, 100)] * len(angles)]
        self.powers = tuple(10 ** (level / 10) for level in levels)
        self.__init__("beamforming", **values, **dict(zip(self.directions[1:], angles, strict=True)))
        return self

    array: dsp.SensorArray
    kind: str
    powers: tuple[float, ...]
    directions: ClassVar[tuple[str, ...]]

    def derive(self) -> None:
        angles = tuple(getattr(self, name) for name in self.directions)
        self.constraint = _constraint(self.array, self.kind, self.look)
        self.angles, self.covariance, self.optimum = _model(self.array, self.kind, self.powers, angles)
        self.markers = [
            Marker(name.replace("erer", "erer "), angle, colour, move=functools.partial(setattr, self, name))
            for name, angle, colour in zip(self.directions, angles, [REFERENCE, *[WINE] * len(angles)], strict=False)
        ]

    @property
    def mirror(self) -> str:
        """Why the beam has nulls where nothing interferes."""
        centre, *others = np.sin(np.radians(self.angles))
        images = [f"{np.degrees(np.arcsin(s)):z.0f}°" for s in 2 * centre - np.array(others) if abs(s) <= 1]
        where = f", here at {', '.join(images[:6])}".replace("-", "−") if images else ""
        reason = (
            f"The constraint makes the beam symmetric about the look direction, so each null has a mirror image{where}."
        )
        return reason if self.kind == "symmetric" else ""

    def figures(self) -> dict[str, dict[str, Any]]:
        figures = super().figures()
        for f in self.filters:
            with np.errstate(all="ignore"):
                gains = np.abs((w := f.weights).conj() @ self.array.steering(self.angles)) ** 2
                sinr = self.powers[0] * gains[0] / (gains[1:] @ self.powers[1:] + np.vdot(w, w).real)
            sinr_db, look_db, *others = decibels(np.append(sinr, gains)).tolist()
            figures[f.name] |= {"sinr_db": sinr_db, "look_db": look_db, "interferers_db": others}
        return figures

    def __reduce__(self) -> tuple[Any, ...]:
        return _blank, (len(self.directions) - 1,), self.__getstate__() | {"_recipe": ()}


def _blank(interferers: int) -> Any:
    return (kind := _controls_class(interferers)).__new__(kind)


@functools.cache
def _controls_class(interferers: int) -> Any:
    """Parameters are declared on a class, so each number of interferers has its own."""
    members = {f"interferer{n}": _direction(f"The direction of interferer {n}.") for n in range(1, interferers + 1)}
    return type("BeamformingControls", (BeamformingControls,), {**members, "directions": ("look", *members)})


_array = functools.lru_cache(maxsize=8)(dsp.SensorArray.linear)


@functools.lru_cache(maxsize=32)
def _constraint(array: dsp.SensorArray, kind: str, look: float) -> dsp.Constraint:
    symmetry, gain = dsp.Constraint.linear_phase(len(array)), dsp.Constraint.direction(array, look)
    if kind != "symmetric":
        return gain if kind == "look" else symmetry
    # Plain symmetry would mirror the beam about broadside. Turned with the beam, it keeps one main lobe.
    return dsp.Constraint(array.steering(look)[:, None] * symmetry.C, 0) & gain


@functools.lru_cache(maxsize=32)
def _model(array: dsp.SensorArray, kind: str, powers: tuple[float, ...], angles: tuple[float, ...]) -> tuple[Any, ...]:
    A = array.steering(angles)
    R = (A * powers) @ A.conj().T + np.eye(len(array))
    return angles, frozen(R), frozen(dsp.lcmv(R, _constraint(array, kind, angles[0])))
