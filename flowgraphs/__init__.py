"""Ready-made graphs: the scenarios, the jobs on recordings, and Monte Carlo runs."""

import importlib
from collections.abc import Callable
from typing import TYPE_CHECKING

from .._moved import old_modules
from ..runtime import Flowgraph
from ..workbench.diagram import save_diagram
from ..workbench.summary import summarize
from .beamforming import beamforming
from .noise_control import noise_control
from .receiver import receiver
from .sysid import sysid

if TYPE_CHECKING:
    from ..workbench.montecarlo import Ensemble, Statistics, Sweep, monte_carlo, sweep
    from ..workbench.sketches.from_graph import to_python
    from .jobs.cancellation import Cancellation, cancel
    from .jobs.identification import Identification, identify
    from .jobs.spatial import ArrayRecording, beamform, locate, track
    from .paper import reproduce_paper

__all__ = [
    "SCENARIOS",
    "ArrayRecording",
    "Cancellation",
    "Ensemble",
    "Identification",
    "Statistics",
    "Sweep",
    "beamform",
    "beamforming",
    "cancel",
    "identify",
    "locate",
    "monte_carlo",
    "noise_control",
    "receiver",
    "reproduce_paper",
    "save_diagram",
    "summarize",
    "sweep",
    "sysid",
    "to_python",
    "track",
]

SCENARIOS: dict[str, Callable[..., Flowgraph]] = {
    "sysid": sysid,
    "beamforming": beamforming,
    "receiver": receiver,
    "noise-control": noise_control,
}

# These load when they are first used, so that a scenario starts sooner.
_LATER = {
    "..workbench.montecarlo": "Ensemble Statistics Sweep monte_carlo sweep",
    "..workbench.sketches.from_graph": "to_python",
    ".jobs.cancellation": "Cancellation cancel",
    ".jobs.identification": "Identification identify",
    ".jobs.spatial": "ArrayRecording beamform locate track",
    ".paper": "reproduce_paper",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _LATER.items():
            if name in names.split():
                return getattr(importlib.import_module(module, __name__), name)
        return (
            importlib.import_module(f".{name}", __name__) if name in ("jobs", "paper") else old_modules(__name__)(name)
        )

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
