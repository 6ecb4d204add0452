"""The paper's system identification: four noises, the kernel width, and the step."""

from __future__ import annotations

import numpy as np

from ...blocks.sinks.scopes.palette import ALGORITHMS, REFERENCE
from ...dsp import noise, theory
from ...workbench.montecarlo import Ensemble
from ..comparison import STEADY
from .findings import MSD_LABEL, STEADY_LABEL, Finding, db, legend, listed, panels, rows_of, shades
from .lab import Lab, Recipe, cmcc, curves, divergences, model, steady_db
from .learning import STATISTICS, baselines, curve_rows, draw_curves, ends_lowest, lead, leads
from .matching import match
from .steady import IMPULSIVE_NOISES
from .verdicts import Claim, Estimate, above, claim, level_db, rising

RUNS, SAMPLES = 500, 3000
ANCHOR = cmcc(0.012, 2.0)
NOISES = {
    "Mixture": IMPULSIVE_NOISES["Mixture"][0],
    "Alpha-stable": IMPULSIVE_NOISES["Alpha-stable"][0],
    "Laplace": noise.Laplace(5),
    "Cauchy": IMPULSIVE_NOISES["Cauchy"][0],
}
STEP_BY_SIGMA = {0.5: 0.06, 2.0: 0.012, 8.0: 0.01, 16.0: 0.01, 32.0: 0.01}
STEPS = (0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0)
SIGNIFICANT_DB = 3


def convergence(lab: Lab) -> Finding:
    points, settings = [], [_count(lab)]
    for law in NOISES.values():
        rivals, speeds = match(lab, "sysid", ANCHOR, baselines(0.008, 0.01, 0.998, 100.0), law)
        points.append({"noise": law, "filters": [*rivals, ANCHOR]})
        settings.append(f"{law}: {speeds}.")
    found = dict(zip(NOISES, lab.sweep("convergence", "sysid", points, RUNS, SAMPLES, curves), strict=True))

    figure, axes = panels(2, 4, (11, 5.6), sharex=True)
    for row, statistic in zip(axes, STATISTICS, strict=True):
        row[0].set_ylabel(f"{statistic.capitalize()} {MSD_LABEL}")
        for panel, ensemble in zip(row, found.values(), strict=True):
            draw_curves(panel, ensemble, statistic)
    for top, bottom, name in zip(*axes, found, strict=True):
        top.set_title(name)
        bottom.set_xlabel("Sample")
    legend(figure, axes[0, 0])
    least = {name: lead(ensemble, "mean") for name, ensemble in found.items()}
    claims = [ends_lowest(ensemble, f"in {name} noise") for name, ensemble in found.items()]
    claims.append(
        claim(
            "CMCC's steady-state MSD is much lower in all four.",
            f"at least {SIGNIFICANT_DB} dB below the best of the others, in the mean",
            f"its lead: {listed(least)} dB",
            [margin for ensemble in found.values() for margin in leads(ensemble, "mean", SIGNIFICANT_DB)],
        )
    )
    rows = [row for name, ensemble in found.items() for row in curve_rows(ensemble, noise=name)]
    return Finding(figure, rows, claims, [*settings, divergences(list(found.values()))])


def sigma_sweep(lab: Lab) -> Finding:
    filters = [cmcc(step, sigma, f"σ = {sigma:g}") for sigma, step in STEP_BY_SIGMA.items()]
    found = _in_mixture(lab, "sigma", filters)
    levels = steady_db(found, filters)
    best = claim(
        "σ = 2 gives the lowest steady-state MSD; much narrower and much wider kernels do worse.",
        "the lowest mean of the five",
        f"{listed({f'{label}:': level for label, level in levels.items()})} dB",
        [above(level, levels["σ = 2"]) for label, level in levels.items() if label != "σ = 2"],
    )
    return _curves(lab, found, [best], f"The paper's steps: {', '.join(map(str, filters))}.")


def step_sweep(lab: Lab) -> Finding:
    found, system = lab.once(_steps), model("sysid")
    levels = dict(zip(STEPS, steady_db(found, found.settings["filters"]).values(), strict=True))
    start = float(db(np.sum((system.constraint.quiescent - system.optimum) ** 2)))
    bound = theory.step_bound(system.covariance, system.constraint)
    large = {f"η = {step:g}:": level for step, level in levels.items() if step >= 0.5}
    safe = {f"η = {step:g}:": level for step, level in levels.items() if step <= bound}
    worst = max(float(db(found[f"η = {step:g} steady"].quantiles[1])) for step in STEPS)
    curve = {step: found[f"η = {step:g}"].mean for step in STEPS if step >= 0.5}
    growth = {
        f"η = {step:g}:": above(
            levels[step], Estimate.of(db(mean[SAMPLES // 2 :][:STEADY].mean()), levels[step].radius)
        )
        for step, mean in curve.items()
    }
    claims = [
        claim(
            "CMCC diverges at η ≥ 0.5, in the sense that it learns nothing.",
            f"the mean MSD ends above its start, {start:.1f} dB",
            f"{listed(large)} dB; the worst run of all ends at {worst:.1f} dB",
            [above(level, start) for level in large.values()],
        ),
        claim(
            "CMCC diverges at η ≥ 0.5, in the sense that its error keeps growing.",
            "the mean MSD rises by 1 dB or more over the second half of the run",
            f"{listed(growth, '{:+.1f}')} dB",
            [above(rise, 1) for rise in growth.values()],
        ),
        claim(
            "Steps below the bound 2 / (2·λmax + tr Υ) are stable. The paper's bound is 0.278.",
            "the mean MSD ends below its start",
            f"the bound for our R and C is {bound:.3f}; {listed(safe)} dB",
            [above(start, level) for level in safe.values()],
        ),
    ]
    return _curves(lab, found, claims, "σ = 2.")


def step_spread(lab: Lab) -> Finding:
    found, system = lab.once(_steps), model("sysid")
    runs = [found[f"η = {step:g} steady"] for step in STEPS]
    mean, std = ([level_db(one, statistic) for one in runs] for statistic in ("mean", "std"))
    low, median, high = (db([one.quantiles[share] for one in runs]) for share in (0.1, 0.5, 0.9))

    figure, axes = panels(1, 1, (7, 4.2))
    panel, colour = axes[0, 0], ALGORITHMS["CMCC"]
    panel.plot(STEPS, mean, "o-", color=colour, label="Mean")
    panel.plot(STEPS, std, "x:", color=REFERENCE, label="Standard deviation")
    spread = [median - low, high - median]
    panel.errorbar(STEPS, median, spread, fmt="_", color=colour, alpha=0.6, capsize=4, label="Median, 10% to 90%")
    panel.axvline(theory.step_bound(system.covariance, system.constraint), color=REFERENCE, ls="--", label="Step bound")
    panel.set(xlabel="Step η", ylabel=STEADY_LABEL)
    legend(figure, panel)
    claims = [
        claim(
            f"The {name} of the MSD grows with the step.",
            "at each step",
            f"{listed({f'η = {step:g}:': value for step, value in zip(STEPS, values, strict=True)})} dB",
            rising(values),
        )
        for name, values in (("mean", mean), ("standard deviation", std))
    ]
    columns = {"step": STEPS, "mean_db": mean, "std_db": std, "q10_db": low, "median_db": median, "q90_db": high}
    return Finding(
        figure, rows_of({}, columns), claims, [_count(lab), "The runs of the step sweep.", divergences([found])]
    )


def _steps(lab: Lab) -> Ensemble:
    return _in_mixture(lab, "step", [cmcc(step, 2.0, f"η = {step:g}") for step in STEPS])


def _in_mixture(lab: Lab, name: str, filters: list[Recipe]) -> Ensemble:
    return lab.sweep(name, "sysid", [{"noise": NOISES["Mixture"], "filters": filters}], RUNS, SAMPLES, curves)[0]


def _curves(lab: Lab, found: Ensemble, claims: list[Claim], note: str) -> Finding:
    figure, axes = panels(1, 1, (7, 4.4))
    draw_curves(axes[0, 0], found, "mean", shades(len(found.settings["filters"])))
    axes[0, 0].set(xlabel="Sample", ylabel=f"Mean {MSD_LABEL}", title="CMCC in mixture noise")
    legend(figure, axes[0, 0])
    return Finding(figure, curve_rows(found), claims, [_count(lab), note, divergences([found])])


def _count(lab: Lab) -> str:
    return f"{lab.count(RUNS)} runs of {SAMPLES} samples."
