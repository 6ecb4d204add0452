"""System identification in impulsive noise: the first experiment of the CMCC paper."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .. import blocks, dsp
from ..dsp.checks import frozen, vector
from ..runtime import Flowgraph, Parameter, action
from ..runtime.stream import whole
from .comparison import PAPER_FILTERS, STEADY, Controls, Filters, Tuning, make_filters, seeds, watch

ABOUT = (
    "Filters learn one unknown system from noisy samples; the lower a curve, the nearer that filter has come to it. "
    "Press Fire impulse, and see which curves jump and which stay down."
)
PAPER_WEIGHTS = (0.332, -0.040, -0.094, 0.717, -0.652, -0.072, 0.580)
PAPER_DRAW = 30  # The paper does not publish R and C. This is the first draw whose step bound is the paper's 0.278.
# The paper gives sigma, order, forgetting and CMCC's step. The rest give the filters roughly one initial speed.
TUNING: dict[str, dict[str, float]] = {
    "clms": {"step": 0.01},
    "cap": {"step": 0.013, "order": 4},
    "crls": {"forgetting": 0.998, "delta": 100.0},
    "cmcc": {"step": 0.012, "sigma": 2.0},
    "capmcc": {"step": 0.014, "order": 4, "sigma": 2.0},
    "crmcc": {"forgetting": 0.998, "delta": 100.0, "sigma": 2.0},
}


def sysid(
    *,
    filters: Filters = PAPER_FILTERS,
    noise: dsp.noise.Law | str = "mixture",
    impulses: str = "d",
    repair: bool = True,
    step: Tuning = None,
    sigma: Tuning = None,
    order: Tuning = None,
    forgetting: Tuning = None,
    delta: Tuning = None,
    weights: ArrayLike = PAPER_WEIGHTS,
    constraints: int = 3,
    draw: int = PAPER_DRAW,
    system: int = 0,
    mismatch: float = 0.0,
    dtype: DTypeLike = "float64",
    seed: int | None = 0,
    scopes: bool = True,
) -> Flowgraph:
    """Filters side by side learn an unknown system from d = w*ᵀx + v, with correlated Gaussian vectors x.

    Args:
        filters: names ("cmcc", "all", "mine.py:Huber"), classes or ready-made filters. Each is given the constraint.
        noise, impulses, repair, system, mismatch: where the controls of these names start.
        step, sigma, order, forgetting, delta: in place of `TUNING`: one value, or a dictionary by filter name.
        weights, constraints, draw: the unknown system w*, the columns of C, and the seed of C and the covariance R.
        dtype, seed, scopes: the samples' type, the seed of the input and the noise, and whether there are plots.
    """
    controls = SysidControls(
        weights, constraints, draw, noise=noise, impulses=impulses, repair=repair, system=system, mismatch=mismatch
    )
    graph = Flowgraph("sysid", controls)
    graph.pace, graph.about = 500, ABOUT

    x_seed, v_seed = seeds(seed, 2)
    x = blocks.GaussianSource(controls.covariance, dtype, x_seed).named("Input")
    v = controls.link(blocks.NoiseSource(dtype=dtype, seed=v_seed).named("Noise"), law="noise")
    unknown = controls.follow(blocks.Combine(controls.w_true).named("System"), weights="w_true")
    noisy = controls.disturbance = controls.link(blocks.Disturbance(), target="impulses")
    graph.connect(x, noisy["x"]).connect(x, unknown, noisy["d"]).connect(v, noisy["v"])
    repaired = controls.link(blocks.Repair(3, batch=max(32, 4 * len(controls.w_true)), wait=False), enabled="repairing")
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
        learning = blocks.LearningCurve(adaptive, title="Weight error", label="Squared error").named("Learning")
        learned = controls.link(blocks.WeightScope(adaptive).named("Weights"), reference="w_true")
        watch(graph, controls.link(learning, caption="repair_note"), [graph[f"{f.name} MSD"] for f in adaptive])
        watch(graph, learned, [f["w"] for f in adaptive])
        graph.connect(noisy["v"], blocks.TimeScope("noise", samples=3000, title="The noise").named("Impulses"))
    return graph


class SysidControls(Controls):
    """The live settings, and the `covariance`, `constraint`, `w_true` and `optimum` that follow from them."""

    system = Parameter(
        0,
        "0 is the given system; the others meet the same constraint.",
        minimum=0,
        maximum=2**31,
        span=(0, 20),
        label="Unknown system",
    )
    mismatch = Parameter(
        0.0,
        "Added to f, so that w* misses the constraint.",
        minimum=-1e6,
        maximum=1e6,
        span=(-1, 1),
        label="Constraint's error",
    )

    def __init__(self, weights: ArrayLike, constraints: int, draw: int, **values: Any) -> None:
        given = tuple(vector("weights", weights, real=True).tolist())
        whole("the number of weights", len(given), minimum=2, maximum=1024)
        self._fixed = given, whole("constraints", constraints, 0, len(given) - 1), whole("draw", draw, 0, 2**32 - 1)
        super().__init__("sysid", **values)

    def derive(self) -> None:
        self.covariance, self.constraint, self.w_true, self.optimum = _model(*self._fixed, self.system, self.mismatch)

    @action
    def change_system(self) -> None:
        """Put the next unknown system in place."""
        self.system += 1


@functools.lru_cache(maxsize=32)
def _model(weights: tuple[float, ...], constraints: int, draw: int, system: int, mismatch: float) -> tuple[Any, ...]:
    # RandomState, unlike a Generator, promises the same numbers in every version of NumPy.
    rng, w = np.random.RandomState(draw), np.array(weights)
    mixing, C = rng.standard_normal((len(w), 2 * len(w))), rng.standard_normal((len(w), constraints))
    R = mixing @ mixing.T
    R *= len(w) / R.trace()
    constraint = dsp.Constraint(C, C.T @ w + mismatch)
    if system:
        free = constraint.projector @ w
        other = constraint.projector @ np.random.RandomState([draw, system]).standard_normal(len(w))
        w = w - free + other * (np.linalg.norm(free) or 1) / np.linalg.norm(other)
    return frozen(R), constraint, frozen(w), frozen(w + dsp.lcmv(R, dsp.Constraint(C, mismatch)))
