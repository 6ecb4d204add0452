"""The paper's open problems: a kernel width that sets itself, and faster forms of CMCC."""

from __future__ import annotations

import numpy as np

from ...blocks.sinks.scopes.palette import ALGORITHMS
from ...workbench.montecarlo import Ensemble
from .findings import MSD_LABEL, Claim, Finding, db, legend, listed, panels
from .identification import ANCHOR, NOISES, RUNS, SAMPLES
from .lab import Lab, Recipe, cmcc, curves, divergences, steady_db
from .learning import curve_rows, draw_curves
from .matching import match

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
        {name: level[label] - level["CMCC"] for name, level in levels.items()}
        for label in (AUTO_SIGMA, ALL_AUTO, "CRMCC", "CAPMCC")
    )
    sooner = {name: _arrival(found[name], "CMCC") / _arrival(found[name], "CRMCC") for name in _IMPULSIVE}
    claims = [
        Claim(
            "Open problem: σ need not be found by trial.",
            'with sigma="auto", at most 2 dB above σ = 2 at the same speed',
            f"against σ = 2: {listed(auto, '{:+.1f}')} dB. With the step automatic too: {listed(free, '{:+.1f}')} dB",
            max(auto.values()) <= 2,
        ),
        Claim(
            "Open problem: a recursive form converges faster.",
            "in the three impulsive noises, CRMCC comes within 3 dB of CMCC's steady state sooner than CMCC does",
            f"{listed(sooner)} times as soon",
            min(sooner.values()) > 1,
        ),
        Claim(
            "Beyond the paper: the recursive form also ends lower.",
            "at least 2 dB below CMCC in the three impulsive noises",
            f"against CMCC: {listed(recursive, '{:+.1f}')} dB",
            max(recursive[name] for name in _IMPULSIVE) <= -2,
        ),
        Claim(
            "Open problem: an affine projection form gives a better trade of speed against error.",
            "CAPMCC ends below CMCC at the same initial speed",
            f"against CMCC: {listed(affine, '{:+.1f}')} dB",
            max(affine.values()) < 0,
        ),
    ]
    rows = [row for name, ensemble in found.items() for row in curve_rows(ensemble, noise=name)]
    return Finding(figure, rows, claims, [*settings, divergences(list(found.values()))])


def _arrival(ensemble: Ensemble, label: str) -> int:
    """The first sample at which a filter's mean MSD is within 3 dB of CMCC's steady state, or one past the last."""
    there = db(ensemble[label].mean) <= db(ensemble["CMCC steady"].mean) + 3
    return int(np.append(there, True).argmax()) + 1
