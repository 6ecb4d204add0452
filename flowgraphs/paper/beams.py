"""The paper's beamforming: convergence, beampatterns, and the sweep of the stable noise's α and γ."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...blocks.sinks.scopes.palette import ALGORITHMS, REFERENCE
from ...dsp import noise
from ...runtime import Flowgraph
from ...workbench.montecarlo import Ensemble
from .findings import MSD_LABEL, STEADY_LABEL, Finding, db, legend, listed, panels, rows_of
from .lab import Lab, Recipe, cmcc, curves, divergences, model, steady_db, steady_states
from .learning import STATISTICS, baselines, curve_rows, draw_curves, ends_lowest, lead, leads
from .matching import match
from .verdicts import above, claim, level_db

RUNS, SAMPLES = 1000, 3000
ANCHOR = cmcc(1e-4, 20.0)
NOISE = noise.AlphaStable(1.2, 0, 1.6, 0)
ALPHAS, GAMMAS = (0.6, 0.8, 1.0, 1.2, 1.4, 1.6), (1.2, 1.4, 1.6, 1.7, 1.8, 1.9)
ANGLES = np.linspace(-90, 90, 361)
NEAR_DB = 1


def beam_convergence(lab: Lab) -> Finding:
    found = lab.once(_ensemble)
    figure, axes = panels(1, 2, (9, 4))
    for panel, statistic in zip(axes[0], STATISTICS, strict=True):
        draw_curves(panel, found, statistic)
        panel.set(xlabel="Sample", ylabel=f"{statistic.capitalize()} {MSD_LABEL}")
    legend(figure, axes[0, 0])
    return Finding(figure, curve_rows(found), [ends_lowest(found, "in beamforming")], _settings(lab, [found]))


def beampatterns(lab: Lab) -> Finding:
    found, scene = lab.once(_ensemble), model("beamforming")
    labels = [recipe.label for recipe in found.settings["filters"]]
    best = db(_gain(scene, scene.optimum, ANGLES))
    columns = {"angle": ANGLES, "optimum_db": best}
    figure, axes = panels(2, 2, (9, 5.8), sharex=True, sharey=True)
    for panel, label in zip(axes.flat, labels, strict=True):
        low, median, high = (db(found[f"{label} pattern"].quantiles[share]) for share in (0.1, 0.5, 0.9))
        panel.fill_between(ANGLES, low, high, color=ALGORITHMS[label], alpha=0.25, lw=0, label="10% to 90% of runs")
        panel.plot(ANGLES, median, color=ALGORITHMS[label], label="Median")
        panel.plot(ANGLES, best, "--", color=REFERENCE, linewidth=1, label="Optimum")
        panel.vlines(scene.angles[1:], -60, 15, color=REFERENCE, linestyle=":", linewidth=1, label="Interferers")
        panel.set(title=label, xlim=(-90, 90), ylim=(-60, 15), xticks=range(-90, 91, 30))
        panel.set(xlabel="Angle (degrees)", ylabel="Gain (dB)")
        panel.label_outer()
        columns |= {f"{label} q10_db": low, f"{label} median_db": median, f"{label} q90_db": high}
    legend(figure, axes[1, 1])

    sinr = {label: level_db(found[f"{label} sinr"], "median") for label in labels}
    ideal = float(db(_sinr(scene, scene.optimum)))
    gains = dict(
        zip((f"{angle:g}°:".replace("-", "−") for angle in scene.angles), db(found["CMCC gains"].median), strict=True)
    )
    claims = [
        claim(
            "CMCC has the best beampattern.",
            "the highest median output SINR",
            f"{listed(sinr)} dB",
            [above(sinr["CMCC"], level) for label, level in sinr.items() if label != "CMCC"],
        ),
        claim(
            "CMCC comes close to the optimal beamformer.",
            f"median output SINR within {NEAR_DB} dB of it",
            f"{sinr['CMCC']:.2f} dB against {ideal:.2f} dB; median gains at {listed(gains)} dB",
            [above(sinr["CMCC"], ideal - NEAR_DB)],
        ),
    ]
    return Finding(figure, rows_of({}, columns), claims, _settings(lab, [found]))


def alpha_gamma(lab: Lab) -> Finding:
    filters = lab.once(_filters)[0]
    laws = [noise.AlphaStable(alpha, 0, gamma, 0) for alpha in ALPHAS for gamma in GAMMAS]
    grid: dict[str, Any] = {"noise": laws, "filters": [filters]}
    found = lab.sweep("alpha-gamma", "beamforming", grid, RUNS, SAMPLES, steady_states)
    alphas, gammas = np.meshgrid(ALPHAS, GAMMAS, indexing="ij")
    columns: dict[str, Any] = {"alpha": alphas.ravel(), "gamma": gammas.ravel()}

    figure, axes = panels(1, 2, (10, 4.8), subplot_kw={"projection": "3d"})
    claims = []
    for panel, statistic in zip(axes[0], STATISTICS, strict=True):
        levels = [steady_db(point, filters, statistic) for point in found]
        for label in levels[0]:
            surface = columns[f"{label} {statistic}_db"] = np.array([level[label] for level in levels])
            shown = np.where(np.isfinite(surface), surface, np.nan).reshape(alphas.shape)
            panel.plot_wireframe(alphas, gammas, shown, color=ALGORITHMS[label], linewidth=1, label=label)
        panel.set(xlabel="α", ylabel="γ", zlabel=STEADY_LABEL, title=f"{statistic.capitalize()} of the runs")
        panel.set(xticks=ALPHAS, yticks=(1.2, 1.4, 1.6, 1.8))
        panel.view_init(16, -58)
        panel.set_box_aspect(None, zoom=0.92)
        ahead = np.array([lead(point, statistic) for point in found])
        least = laws[ahead.argmin()]
        claims.append(
            claim(
                f"CMCC ends lowest at every α and γ ({statistic} of the runs).",
                f"at all {len(laws)} points",
                f"lowest at {(ahead > 0).sum()}; its lead runs from {ahead.min():.1f} dB (α = {least.alpha:g}, "
                f"γ = {least.gamma:g}) to {ahead.max():.1f} dB",
                [margin for point in found for margin in leads(point, statistic)],
            )
        )
    legend(figure, axes[0, 0])
    columns |= {f"{r.label} diverged": [point.diverged_blocks.get(r.label, 0) for point in found] for r in filters}
    return Finding(figure, rows_of({}, columns), claims, _settings(lab, list(found)))


def _filters(lab: Lab) -> tuple[list[Recipe], str]:
    rivals, speeds = match(lab, "beamforming", ANCHOR, baselines(1e-4, 0.002, 0.999, 1e4), NOISE)
    return [*rivals, ANCHOR], speeds


def _ensemble(lab: Lab) -> Ensemble:
    point = {"noise": NOISE, "filters": lab.once(_filters)[0]}
    return lab.sweep("beamforming", "beamforming", [point], RUNS, SAMPLES, _beams)[0]


def _beams(graph: Flowgraph) -> dict[str, Any]:
    scene: Any = graph.controls
    measured = curves(graph)
    for block in scene.filters:
        measured[f"{block.name} pattern"] = _gain(scene, block.weights, ANGLES)
        measured[f"{block.name} gains"] = _gain(scene, block.weights, scene.angles)
        measured[f"{block.name} sinr"] = _sinr(scene, block.weights)
    return measured


def _gain(scene: Any, w: Any, angles: Any) -> Any:
    return np.abs(w.conj() @ scene.array.steering(angles)) ** 2


def _sinr(scene: Any, w: Any) -> float:
    powers = _gain(scene, w, scene.angles) * scene.powers
    return float(powers[0] / (powers[1:].sum() + np.vdot(w, w).real))


def _settings(lab: Lab, found: list[Ensemble]) -> list[str]:
    return [
        f"{lab.count(RUNS)} runs of {SAMPLES} samples. The weights are symmetric with unit gain at 0°: with symmetry "
        "alone, as printed, the optimum is w = 0.",
        f"Matched in {NOISE}: {lab.once(_filters)[1]}.",
        divergences(found),
    ]
