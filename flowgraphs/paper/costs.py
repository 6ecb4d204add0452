"""The correntropy cost surface, and what a sample costs to compute."""

from __future__ import annotations

import math

import numpy as np

from ... import blocks, dsp
from ...blocks.sinks.scopes.palette import ALGORITHMS
from ...runtime import Flowgraph
from .findings import Finding, legend, listed, panels, rows_of
from .lab import Lab
from .verdicts import Claim, Estimate, above, claim, radius

SIZES = (4, 7, 16, 32, 64, 128, 256)
K, L, KERNEL_OPERATIONS = 3, 4, 10
_TIMED = {
    "CLMS": {"step": 1e-3},
    "CAP": {"step": 0.01, "order": L},
    "CRLS": {"forgetting": 0.999},
    "CMCC": {"step": 1e-3, "sigma": 2.0},
}


def cost_surface(lab: Lab) -> Finding:
    grid = np.linspace(-5, 5, 61)
    x, y = np.meshgrid(grid, grid)
    errors = np.geomspace(0.01, 10, 120)
    g = np.array([_weighting(error) for error in errors])
    kernel = np.interp(np.abs(x - y), np.append(0, errors), np.append(1, g)) / math.sqrt(2 * math.pi)
    exponent = errors**2 * g / (1 - g)  # d log(loss) / d log(e), for the loss 1 − g.

    figure, axes = panels(1, 2, (9, 3.8))
    axes[0, 0].remove()
    surface = figure.add_subplot(1, 2, 1, projection="3d")
    surface.plot_surface(x, y, kernel, cmap="viridis", rcount=61, ccount=61, linewidth=0)
    surface.set(xlabel="x", ylabel="y", zlabel="κ(x − y)", title="The kernel at σ = 1")
    surface.view_init(30, 25)
    surface.set_box_aspect(None, zoom=0.88)
    axes[0, 1].semilogx(errors, exponent, color=ALGORITHMS["CMCC"])
    axes[0, 1].set(xlabel="|x − y|", ylabel="Exponent p", title="Locally, the loss κ(0) − κ grows as |x − y|ᵖ")
    norms = Claim(
        "Correntropy acts as a 2-norm for small errors, as a 1-norm further out, and as a 0-norm for large ones.",
        "the loss's local exponent falls from 2 to 0, within 0.01",
        f"{exponent[0]:.2f} at 0.01σ, 1 at {np.interp(-1, -exponent, errors):.2f}σ, {exponent[-1]:.2f} at 10σ",
        bool(abs(exponent[0] - 2) < 0.01 and exponent[-1] < 0.01),
    )
    rows = rows_of({}, {"x": x.ravel(), "y": y.ravel(), "kernel": kernel.ravel()})
    return Finding(figure, rows, [norms], ["The kernel is read from the first update of a one-weight CMCC block."])


def _weighting(error: float) -> float:
    """g(e) as the product applies it: with x = 1 and η = 1, the first update is g(e)·e."""
    block = blocks.CMCC(step=1.0, sigma=1.0)
    block([1.0], [error])
    return float(block.weights[0] / error)


def operations(M: int) -> dict[str, int]:
    """The paper's additions and multiplications for one sample."""
    return {
        "CLMS": 2 * M**2 + 5 * M + 1,
        "CAP": 2 * M**2 + (2 * L + 3) * M + 1,
        "CRLS": 7 * M**2 + (6 * K**2 + 9 * K + 5) * M + 3 * K,
        "CMCC": 2 * M**2 + 5 * M + KERNEL_OPERATIONS,
    }


def complexity(lab: Lab) -> Finding:
    rounds = min(max(lab.count(500) // 20 + 1, 4), 15)
    counts, times = [operations(M) for M in SIZES], [_nanoseconds(M, rounds) for M in SIZES]
    counted, timed = ({name: np.array([at[name] for at in table]) for name in _TIMED} for table in (counts, times))

    figure, axes = panels(1, 2, (9, 3.8))
    rows = []
    for name in _TIMED:
        style = {"color": ALGORITHMS[name], "marker": "o", "markersize": 7 if name == "CLMS" else 3, "label": name}
        axes[0, 0].loglog(SIZES, counted[name], **style)
        axes[0, 1].loglog(SIZES, timed[name], **style)
        rows += rows_of({"filter": name}, {"M": SIZES, "operations": counted[name], "nanoseconds": timed[name]})
    for panel, title, unit in zip(
        axes[0], ("The paper's counts", "Measured"), ("Operations", "Time (ns)"), strict=True
    ):
        panel.set(title=title, xlabel="Weights M", ylabel=f"{unit} a sample")
        panel.set_xticks(SIZES, map(str, SIZES))
        panel.set_xticks([], minor=True)
    legend(figure, axes[0, 0])

    lead = {name: (timed[name] / timed["CMCC"]).min() for name in ("CAP", "CRLS")}
    levels = [{name: Estimate.of(np.log(t), t.radius / t) for name, t in at.items()} for at in times]
    excess = sorted(above(at["CMCC"], at["CLMS"]) for at in levels)
    ratio = timed["CMCC"] / timed["CLMS"]
    slopes = {name: np.polyfit(np.log(SIZES[-3:]), np.log(timed[name][-3:]), 1)[0] for name in _TIMED}
    claims = [
        claim(
            "CMCC costs less than CAP and CRLS.",
            "less time at every M",
            f"their least multiple of CMCC's time: {listed(lead)}",
            [above(at[name], at["CMCC"]) for at in levels for name in lead],
        ),
        claim(
            "CMCC costs almost the same as CLMS.",
            "at most 1.5 times its time, as the median over M",
            f"median {np.median(ratio):.2f} times; {ratio[0]:.2f} at M = {SIZES[0]}, {ratio[-1]:.2f} at {SIZES[-1]}",
            [above(np.log(1.5), excess[len(excess) // 2])],
        ),
        claim(
            "All four cost O(M²) a sample.",
            f"time grows no faster than M to the power 2.5 from M = {SIZES[-3]} up",
            f"powers: {listed(slopes)}; corrflow projects in O(MK), where the paper multiplies by P",
            [above(levels[-3][name], levels[-1][name], -2.5 * np.log(SIZES[-1] / SIZES[-3])) for name in _TIMED],
        ),
    ]
    settings = [
        f"K = {K}, CAP's order is {L}, and the kernel counts as {KERNEL_OPERATIONS} operations.",
        f"Each time is that of the block in a float64 flowgraph, the best of {rounds}. It depends on the machine, and "
        "on what else runs there.",
    ]
    return Finding(figure, rows, claims, settings)


def _nanoseconds(M: int, rounds: int) -> dict[str, Estimate]:
    rng, samples = np.random.default_rng(M), 2**18 // M
    constraint = dsp.Constraint(rng.standard_normal((M, K)), 1)
    x, d = (blocks.VectorSource(rng.standard_normal(shape)) for shape in ((samples, M), samples))
    graph = Flowgraph()
    for name, keywords in _TIMED.items():
        block = blocks.FILTERS[name.lower()](constraint=constraint, **keywords)  # type: ignore[arg-type]
        graph.connect(x, block["x"]).connect(d, block["d"]).connect(block["e"], blocks.NullSink())
    timings = []
    for _ in range(rounds + 1):  # One more, since the first may compile.
        graph.reset()
        timings.append(graph.run(frame=samples).timings())
    taken = {name: np.array([1e9 * timing[name] / samples for timing in timings]) for name in _TIMED}
    return {name: Estimate.of(t.min(), radius(t[1:].std(ddof=1), rounds)) for name, t in taken.items()}
