"""Learning curves of several filters: their panels, their table, and the claim that CMCC ends lowest."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...blocks.sinks.scopes.palette import colours
from ...workbench.montecarlo import Ensemble
from .findings import db, listed, rows_of
from .lab import Recipe, steady_db
from .verdicts import Claim, Estimate, above, claim

STATISTICS = ("mean", "median")


def baselines(step: float, cap_step: float, forgetting: float, delta: float) -> list[Recipe]:
    """The paper's three rivals, with first guesses for what `match` then tunes."""
    return [
        Recipe("CLMS", "clms", {"step": step}),
        Recipe("CAP", "cap", {"step": cap_step, "order": 4}),
        Recipe("CRLS", "crls", {"forgetting": forgetting, "delta": delta}),
    ]


def draw_curves(panel: Any, ensemble: Ensemble, statistic: str, hues: Any = None) -> None:
    labels = [recipe.label for recipe in ensemble.settings["filters"]]
    for label, colour in zip(labels, colours(labels) if hues is None else hues, strict=True):
        curve = db(getattr(ensemble[label], statistic))
        panel.plot(np.arange(1, len(curve) + 1), curve, color=colour, label=label, linewidth=1.1)
    panel.margins(x=0)


def curve_rows(ensemble: Ensemble, **fixed: Any) -> list[dict[str, Any]]:
    """A row for each sample, with each filter's mean and median."""
    labels = [recipe.label for recipe in ensemble.settings["filters"]]
    columns = {f"{label} {s}_db": db(getattr(ensemble[label], s)) for label in labels for s in STATISTICS}
    return rows_of(fixed, {"sample": range(1, len(ensemble[labels[0]].mean) + 1), **columns})


def leads(ensemble: Ensemble, statistic: str, by: float = 0.0) -> list[Estimate]:
    """By how many dB more than `by` CMCC ends below each of the others."""
    levels = steady_db(ensemble, ensemble.settings["filters"], statistic)
    own = levels.pop("CMCC")
    return [above(level, own, by) for level in levels.values()]


def lead(ensemble: Ensemble, statistic: str) -> float:
    """By how many dB CMCC ends below the best of the others."""
    return min(leads(ensemble, statistic))


def ends_lowest(ensemble: Ensemble, where: str) -> Claim:
    filters: Sequence[Recipe] = ensemble.settings["filters"]
    return claim(
        f"CMCC ends below CLMS, CAP and CRLS {where}.",
        "in both the mean and the median of the runs",
        "; ".join(f"{s}: {listed(steady_db(ensemble, filters, s))} dB" for s in STATISTICS),
        [margin for statistic in STATISTICS for margin in leads(ensemble, statistic)],
    )
