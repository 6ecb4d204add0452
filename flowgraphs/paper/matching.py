"""Give filters the same initial convergence speed, which the paper asks for but does not define."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ... import blocks
from .lab import Lab, Recipe, model

PILOT_RUNS, LONGEST, ROUNDS, TOLERANCE = 100, 1500, 8, 0.02

PROCEDURE = (
    "A filter's speed is its half-time: the samples that its weights, averaged over pilot runs, take to halve their "
    "distance from the optimum. CMCC keeps its step, and its half-time is measured in the noise at hand. Each other "
    "filter's step (for the recursive ones, δ) is scaled by the ratio of the two half-times until they agree within "
    f"{TOLERANCE:.0%}. The mean weights of CLMS, CAP and CRLS do not depend on zero-mean noise, so their pilots run "
    f"without it, which also serves where the noise has no variance. There are up to {PILOT_RUNS} pilot runs, on seeds "
    "of their own."
)


def half_times(lab: Lab, scenario: str, filters: Sequence[Recipe], noise: Any, samples: int = LONGEST) -> list[float]:
    """In samples, interpolated; `samples` for a filter that takes longer."""
    pilot, controls = lab.pilot(scenario, {"filters": filters, "noise": noise}, PILOT_RUNS, samples), model(scenario)
    times = []
    for recipe in filters:
        path = np.vstack([controls.constraint.quiescent, pilot[recipe.label].mean])
        distance = np.minimum.accumulate(np.linalg.norm(path - controls.optimum, axis=1))
        times.append(float(np.interp(-distance[0] / 2, -distance, np.arange(len(distance)))))
    return times


def match(lab: Lab, scenario: str, anchor: Recipe, others: Sequence[Recipe], noise: Any) -> tuple[list[Recipe], str]:
    """The others tuned to the anchor's speed, and a sentence with the half-times reached."""
    (target,) = half_times(lab, scenario, [anchor], noise)
    robust = blocks.FILTERS[others[0].kind].is_robust()
    tuned = list(others)
    for attempt in range(ROUNDS):
        times = half_times(lab, scenario, tuned, noise if robust else "none", math.ceil(2 * target))
        if attempt == ROUNDS - 1 or all(abs(time / target - 1) <= TOLERANCE for time in times):
            break
        tuned = [_hastened(recipe, time / target) for recipe, time in zip(tuned, times, strict=True)]
    reached = zip([*tuned, anchor], [*times, target], strict=True)
    return tuned, "half-times " + ", ".join(f"{recipe} {time:.0f}" for recipe, time in reached)


def _hastened(recipe: Recipe, factor: float) -> Recipe:
    key, factor = ("step", factor) if "step" in recipe.keywords else ("delta", 1 / factor)
    return recipe._replace(keywords=recipe.keywords | {key: float(f"{recipe.keywords[key] * factor:.3g}")})
