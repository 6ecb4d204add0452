"""Ready-made graphs: the scenarios, the jobs on recordings, and Monte Carlo runs."""

from .diagram import save_diagram
from .montecarlo import Ensemble, Statistics, Sweep, monte_carlo, sweep
from .scenarios import SCENARIOS, beamforming, sysid
from .summary import summarize

__all__ = [
    "SCENARIOS",
    "Ensemble",
    "Statistics",
    "Sweep",
    "beamforming",
    "monte_carlo",
    "save_diagram",
    "summarize",
    "sweep",
    "sysid",
]
