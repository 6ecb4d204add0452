"""Ready-made graphs: the scenarios, the jobs on recordings, and Monte Carlo runs."""

from .cancellation import Cancellation, cancel
from .diagram import save_diagram
from .identification import Identification, identify
from .montecarlo import Ensemble, Statistics, Sweep, monte_carlo, sweep
from .paper import reproduce_paper
from .scenarios import SCENARIOS, beamforming, sysid
from .spatial import ArrayRecording, beamform, locate
from .summary import summarize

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
