"""The paper's open problems: a kernel width that sets itself, and faster forms of CMCC."""

from __future__ import annotations

import numpy as np

from ...blocks.sinks.scopes.palette import ALGORITHMS
from ...workbench.montecarlo import Ensemble
from .findings import MSD_LABEL, Finding, db, legend, listed, panels
from .identification import ANCHOR, NOISES, RUNS, SAMPLES
from .lab import Lab, Recipe, cmcc, curves, divergences, steady_db
from .learning import curve_rows, draw_curves
from .matching import match
from .verdicts import Estimate, above, claim, level_db, radius

AUTO_SIGMA, ALL_AUTO = "CMCC, auto σ", "CMCC, auto σ and η"
_MATCHED = [cmcc(0.01, "auto", AUTO_SIGMA), Recipe("CAPMCC", "capmcc", {"step": 0.012, "order": 4, "sigma": 2.0})]
_FREE = [
    Recipe("CRMCC", "crmcc", {"forgetting": 0.998, "delta": 10.0, "sigma": 2.0}),
    Recipe(ALL_AUTO, "cmcc", {"step": "auto", "sigma": "auto"}),
]
_HUES = (ALGORITHMS["CMCC"], "#882255", ALGORITHMS["CAPMCC"], ALGORITHMS["CRMCC"], "#999933")
_IMPULSIVE = ("Mixture", "Alpha-stable", "Cauchy")


def beyond(lab: Lab) -> Finding:
    points, settings = [], [f"{lab.count(RUNS)} runs of {SAMPLES} samples. Not matched: {', '.join(map(str, _FREE))}."]
    for law in NOISES.values():
        matched, speeds = match(lab, "sysid", ANCHOR, _MATCHED, law)
        points.append({"noise": law, "filters": [ANCHOR, *matched, *_FREE]})
        settings.append(f"{law}: {speeds}.")
    found = dict(zip(NOISES, lab.sweep("beyond", "sysid", points, RUNS, SAMPLES, curves), strict=True))

    figure, axes = panels(2, 2, (9, 6), sharex=True)
    for panel, (name, ensemble) in zip(axes.flat, found.items(), strict=True):
        draw_curves(panel, ensemble, "mean", _HUES)
        panel.set_title(name)
    figure.supylabel(f"Mean {MSD_LABEL}", fontsize="medium")
    for panel in axes[1]:
        panel.set_xlabel("Sample")
    legend(figure, axes[0, 0])

    levels = {name: steady_db(ensemble, ensemble.settings["filters"]) for name, ensemble in found.items()}
    auto, free, recursive, affine = (
        {name: above(level[label], level["CMCC"]) for name, level in levels.items()}
        for label in (AUTO_SIGMA, ALL_AUTO, "CRMCC", "CAPMCC")
    )
    arrivals = {name: (_arrival(found[name], "CMCC"), _arrival(found[name], "CRMCC")) for name in _IMPULSIVE}
    sooner = {name: plain / fast for name, (plain, fast) in arrivals.items()}
    claims = [
        claim(
            "Open problem: σ need not be found by trial.",
            'with sigma="auto", at most 2 dB above σ = 2 at the same speed',
            f"against σ = 2: {listed(auto, '{:+.1f}')} dB. With the step automatic too: {listed(free, '{:+.1f}')} dB",
            [above(2, excess) for excess in auto.values()],
        ),
        claim(
            "Open problem: a recursive form converges faster.",
            "in the three impulsive noises, CRMCC comes within 3 dB of CMCC's steady state sooner than CMCC does",
            f"{listed(sooner)} times as soon",
            [above(*pair) for pair in arrivals.values()],
        ),
        claim(
            "Beyond the paper: the recursive form also ends lower.",
            "at least 2 dB below CMCC in the three impulsive noises",
            f"against CMCC: {listed(recursive, '{:+.1f}')} dB",
            [above(-2, recursive[name]) for name in _IMPULSIVE],
        ),
        claim(
            "Open problem: an affine projection form gives a better trade of speed against error.",
            "CAPMCC ends below CMCC at the same initial speed",
            f"against CMCC: {listed(affine, '{:+.1f}')} dB",
            [above(0, excess) for excess in affine.values()],
        ),
    ]
    rows = [row for name, ensemble in found.items() for row in curve_rows(ensemble, noise=name)]
    return Finding(figure, rows, claims, [*settings, divergences(list(found.values()))])


def _arrival(ensemble: Ensemble, label: str) -> Estimate:
    """The first sample at which a filter's mean MSD is within 3 dB of CMCC's steady state, or one past the last."""
    curve, goal = ensemble[label], level_db(ensemble["CMCC steady"])
    doubt = np.hypot(db(1 + radius(curve.std / curve.mean, curve.runs)), goal.radius)
    early, best, late = (
        np.append(db(curve.mean) <= goal + 3 + slack, True).argmax() + 1 for slack in (doubt, 0, -doubt)
    )
    return Estimate.of(best, (late - early) / 2)
