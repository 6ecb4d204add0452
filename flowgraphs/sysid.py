"""System identification in impulsive noise."""

from __future__ import annotations

from numpy.typing import ArrayLike, DTypeLike

from ... import blocks, dsp
from ...runtime import Flowgraph
from .comparison import PAPER_FILTERS, Filters, Tuning, compare, make_filters, seeds, watch
from .disturbance import Disturbance
from .sysid_controls import PAPER_DRAW, PAPER_WEIGHTS, SysidControls

# The paper gives sigma, order, forgetting and CMCC's step. The rest make the filters start at about one speed.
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
        filters: names from `blocks.FILTERS`, "all", or ready-made filters, which are given the constraint.
        noise, impulses, system, mismatch: where the controls of these names start.
        step, sigma, order, forgetting, delta: in place of `TUNING`: one value, or a dictionary by filter name.
        weights: the unknown system w*.
        constraints: the columns of C.
        draw: seeds the covariance R and the constraint's C.
        dtype: of the samples.
        seed: seeds the input and the noise.
        scopes: False leaves the plots out.
    """
    controls = SysidControls(
        weights, constraints, draw, noise=noise, impulses=impulses, system=system, mismatch=mismatch
    )
    adaptive = make_filters(filters, TUNING, step=step, sigma=sigma, order=order, forgetting=forgetting, delta=delta)
    x_seed, v_seed = seeds(seed, 2)
    x = blocks.GaussianSource(controls.covariance, dtype, x_seed).named("Input")
    v = controls.link(blocks.NoiseSource(dtype=dtype, seed=v_seed).named("Noise"), law="noise")
    unknown = controls.follow(blocks.Combine(controls.w_true).named("System"), weights="w_true")
    disturbance = Disturbance()

    graph = Flowgraph("sysid", controls)
    graph.pace = 500
    graph.connect(x, disturbance["x"])
    graph.connect(x, unknown, disturbance["d"])
    graph.connect(v, disturbance["v"])
    msd = compare(graph, controls, disturbance, adaptive)
    if scopes:
        watch(graph, blocks.LearningCurve(adaptive, title="Distance from the optimum").named("Learning"), msd)
        learned = controls.link(blocks.WeightScope(adaptive).named("Weights"), reference="w_true")
        watch(graph, learned, [block["w"] for block in adaptive])
        watch(graph, blocks.TimeScope("noise", samples=3000).named("Impulses"), [disturbance["v"]])
    return graph
