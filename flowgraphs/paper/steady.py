"""The steady-state formulas against simulation."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from ...blocks.sinks.scopes.palette import BLUE, REFERENCE, VERMILION
from ...dsp import noise, theory
from .findings import CLOSE_DB, STEADY_LABEL, Finding, db, legend, listed, panels, rows_of
from .lab import Lab, cmcc, divergences, model, steady_db, steady_states
from .verdicts import Claim, Estimate, above, claim, rising

RUNS, SAMPLES = 500, 5000
STEPS = (0.01, 0.02, 0.03, 0.05, 0.07, 0.1)
VARIANCES = (0.1, 0.2, 0.4, 0.6, 0.8, 1.0)
PAPER_NOISES: dict[str, tuple[noise.Law, float]] = {
    "Gaussian": (noise.Gaussian(0.9), 8.0),
    "Binary": (noise.Binary(1), 2.0),
    "Laplace": (noise.Laplace(1), 1.0),
}
IMPULSIVE_NOISES: dict[str, tuple[noise.Law, float]] = {
    "Mixture": (noise.GaussianMixture((0, 0), (0.01, 100), 0.05), 2.0),
    "Alpha-stable": (noise.AlphaStable(1.5, 0, 0.4, 0), 2.0),
    "Cauchy": (noise.Cauchy(0.1), 2.0),
}


class _Series(NamedTuple):
    """One panel, in dB. `paper` is NaN where that formula does not apply."""

    name: str
    sigma: float
    simulated: list[Estimate]
    paper: Any
    score: Any

    def gaps(self, formula: str) -> list[Estimate]:
        pairs = zip(getattr(self, formula), self.simulated, strict=True)
        return [Estimate.of(abs(predicted - level), level.radius) for predicted, level in pairs]

    def gap(self, formula: str) -> Estimate:
        return max(self.gaps(formula))

    def matches(self, formula: str) -> list[Estimate]:
        return [above(CLOSE_DB, gap) for gap in self.gaps(formula)]


def theory_by_step(lab: Lab) -> Finding:
    series, note = _by_step(lab, "theory-step", PAPER_NOISES)
    return _finding(lab, series, "step", STEPS, [_rises(series, "step"), *_paper_claims(series)], note)


def theory_by_variance(lab: Lab) -> Finding:
    kinds = {"Gaussian": (noise.Gaussian, 8.0), "Binary": (noise.Binary, 6.0), "Laplace": (noise.Laplace, 0.8)}
    series, ensembles = [], []
    for name, (kind, sigma) in kinds.items():
        laws, filters = [kind(math.sqrt(variance)) for variance in VARIANCES], [cmcc(0.01, sigma)]
        grid: dict[str, Any] = {"noise": laws, "filters": [filters]}
        found = lab.sweep(f"theory-variance-{name.lower()}", "sysid", grid, RUNS, SAMPLES, steady_states)
        simulated = [steady_db(point, filters)["CMCC"] for point in found]
        series.append(_series(name, sigma, simulated, [(law, 0.01) for law in laws]))
        ensembles += list(found)
    claims = [_rises(series, "noise variance"), *_paper_claims(series)]
    return _finding(lab, series, "variance", VARIANCES, claims, f"η = 0.01. {divergences(ensembles)}")


def theory_in_impulses(lab: Lab) -> Finding:
    series, note = _by_step(lab, "theory-impulsive", IMPULSIVE_NOISES)
    gap = series[0].gap("paper")
    warned = claim(
        "The paper warns that its formula may be far off when the noise power is large.",
        f"more than {CLOSE_DB} dB from simulation in the mixture",
        f"up to {gap:.1f} dB off; in the other two the variance is infinite, and the formula undefined",
        [above(gap, CLOSE_DB)],
    )
    return _finding(lab, series, "step", STEPS, [warned], note)


def _by_step(lab: Lab, title: str, noises: dict[str, tuple[noise.Law, float]]) -> tuple[list[_Series], str]:
    points = [
        {"noise": law, "filters": [cmcc(step, sigma, f"η = {step}") for step in STEPS]}
        for law, sigma in noises.values()
    ]
    found = lab.sweep(title, "sysid", points, RUNS, SAMPLES, steady_states)
    series = [
        _series(name, sigma, list(steady_db(point, point.settings["filters"]).values()), [(law, s) for s in STEPS])
        for (name, (law, sigma)), point in zip(noises.items(), found, strict=True)
    ]
    return series, f"Noises: {', '.join(str(law) for law, _ in noises.values())}. {divergences(found)}"


def _series(name: str, sigma: float, simulated: list[Estimate], cases: list[tuple[noise.Law, float]]) -> _Series:
    system = model("sysid")

    def predicted(law: noise.Law, step: float, method: str) -> float:
        if method == "paper" and math.isinf(law.variance):
            return math.nan
        return theory.steady_state_msd(system.covariance, system.constraint, system.w_true, law, step, sigma, method)

    paper, score = (db([predicted(*case, method) for case in cases]) for method in ("paper", "score"))
    return _Series(name, sigma, simulated, paper, score)


def _rises(series: list[_Series], setting: str) -> Claim:
    return claim(
        f"The steady-state MSD rises with the {setting}.",
        "at each point, in all three noises",
        f"rise from first to last: {listed({one.name: one.simulated[-1] - one.simulated[0] for one in series})} dB",
        [rise for one in series for rise in rising(one.simulated)],
    )


def _paper_claims(series: list[_Series]) -> list[Claim]:
    return [
        claim(
            f"The paper's formula matches simulation in {one.name} noise.",
            f"within {CLOSE_DB} dB at every point",
            f"largest gap {one.gap('paper'):.2f} dB",
            one.matches("paper"),
        )
        for one in series
    ]


def _finding(
    lab: Lab, series: list[_Series], setting: str, values: Sequence[float], claims: list[Claim], note: str
) -> Finding:
    figure, axes = panels(1, len(series), (10, 3.6))
    rows = []
    for panel, one in zip(axes[0], series, strict=True):
        panel.plot(values, one.simulated, "o", color=REFERENCE, label="Simulation", zorder=3)
        panel.plot(values, one.score, color=BLUE, label="Score formula")
        panel.plot(values, one.paper, "--", color=VERMILION, label="The paper's formula")
        panel.set(title=f"{one.name}, σ = {one.sigma:g}", xlabel="Step η" if setting == "step" else "Noise variance")
        columns = {setting: values, "simulated_db": one.simulated, "paper_db": one.paper, "score_db": one.score}
        rows += rows_of({"noise": one.name, "sigma": one.sigma}, columns)
    axes[0, 0].set_ylabel(STEADY_LABEL)
    legend(figure, axes[0, 0])
    gaps = {one.name: one.gap("score") for one in series}
    score = claim(
        "Beyond the paper: the score formula matches simulation.",
        f"within {CLOSE_DB} dB at every point",
        f"largest gaps: {listed(gaps, '{:.2f}')} dB",
        [margin for one in series for margin in one.matches("score")],
    )
    return Finding(
        figure, rows, [*claims, score], [f"{lab.count(RUNS)} runs of {SAMPLES} samples at each point.", note]
    )
