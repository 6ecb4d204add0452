"""Adaptive beamforming in impulsive noise."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from ... import blocks, dsp
from ...runtime import Flowgraph
from .beamforming_controls import BeamformingControls
from .comparison import PAPER_FILTERS, Filters, Tuning, compare, make_filters, seeds, watch
from .disturbance import Disturbance

# The paper gives sigma, order and forgetting. The rest make the filters start at about one speed.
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
        filters: names from `blocks.FILTERS`, "all", or ready-made filters, which are given the constraint.
        noise, impulses, look, interferers: where the controls start. Directions are in degrees from broadside.
        step, sigma, order, forgetting, delta: in place of `TUNING`: one value, or a dictionary by filter name.
        snr, inr: the wanted signal and each interferer, in dB over one sensor's own Gaussian noise.
        sensors, spacing: the array, in wavelengths.
        constraint: "symmetric" weights with unit gain in the look direction; that gain alone, "look"; or symmetry
            alone, as "printed" in the paper, whose optimum is w = 0.
        dtype: gives the precision of the samples, which are complex.
        seed: seeds the signals and the noise.
        scopes: False leaves the plots out.
    """
    controls = BeamformingControls.of(
        sensors, spacing, constraint, interferers, snr, inr, noise=noise, impulses=impulses, look=look
    )
    adaptive = make_filters(filters, TUNING, step=step, sigma=sigma, order=order, forgetting=forgetting, delta=delta)
    dtype = np.result_type(dtype, np.complex64)
    signal_seed, thermal_seed, v_seed = seeds(seed, 3)
    signals = blocks.GaussianSource(np.diag(controls.powers), dtype, signal_seed).named("Signals")
    steer = controls.follow(blocks.Steer(controls.array, controls.angles), angles="angles")
    thermal = blocks.NoiseSource(dsp.noise.Gaussian(1), sensors, dtype, thermal_seed).named("Thermal")
    v = controls.link(blocks.NoiseSource(dtype=dtype, seed=v_seed).named("Noise"), law="noise")
    x, disturbance = blocks.Add().named("Sensors"), Disturbance()

    graph = Flowgraph("beamforming", controls)
    graph.pace = 600
    graph.connect(signals, steer, x[0])
    graph.connect(thermal, x[1])
    graph.connect(x, disturbance["x"])
    graph.connect(v, disturbance["v"])
    msd = compare(graph, controls, disturbance, adaptive)
    if scopes:
        # The large picture has only the pair that differs by nothing but the kernel, where both are present.
        pair = [block for block in adaptive if block.name in ("CLMS", "CMCC")]
        pair = pair if len(pair) == 2 else adaptive
        polar = blocks.Beampattern(controls.array, pair, polar=True, title="Beampattern").named("Beams")
        straight = blocks.Beampattern(controls.array, adaptive, title="All filters").named("Patterns")
        for beams, shown in ((polar, pair), (straight, adaptive)):
            watch(graph, controls.link(beams, optimum="optimum", markers="markers"), [block["w"] for block in shown])
        watch(graph, blocks.LearningCurve(adaptive, title="Distance from the optimum").named("Learning"), msd)
        strikes = blocks.TimeScope("noise", samples=3000, label="Magnitude").named("Impulses")
        graph.connect(disturbance["v"], blocks.Magnitude(), strikes)
    return graph
