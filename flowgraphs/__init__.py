"""Ready-made graphs: the scenarios, the jobs on recordings, and Monte Carlo runs."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from .._moved import old_modules
from ..runtime import Flowgraph
from ..workbench.diagram import save_diagram
from ..workbench.montecarlo import Ensemble, Statistics, Sweep, monte_carlo, sweep
from ..workbench.sketches.from_graph import to_python
from ..workbench.summary import summarize
from .beamforming import beamforming
from .jobs.cancellation import Cancellation, cancel
from .jobs.identification import Identification, identify
from .jobs.spatial import ArrayRecording, beamform, locate, track
from .noise_control import noise_control
from .paper import reproduce_paper
from .receiver import receiver
from .sysid import sysid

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

if not TYPE_CHECKING:
    __getattr__ = old_modules(__name__)
