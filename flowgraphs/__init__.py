"""Ready-made graphs: the scenarios, the jobs on recordings, and Monte Carlo runs."""

from typing import TYPE_CHECKING

from .._moved import old_modules
from ..workbench.diagram import save_diagram
from ..workbench.montecarlo import Ensemble, Statistics, Sweep, monte_carlo, sweep
from ..workbench.summary import summarize
from .jobs.cancellation import Cancellation, cancel
from .jobs.identification import Identification, identify
from .jobs.spatial import ArrayRecording, beamform, locate
from .paper import reproduce_paper
from .scenarios import SCENARIOS, beamforming, sysid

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
    "reproduce_paper",
    "save_diagram",
    "summarize",
    "sweep",
    "sysid",
]

if not TYPE_CHECKING:
    __getattr__ = old_modules(__name__)
