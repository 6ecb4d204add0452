"""Ready-made graphs: the scenarios, the jobs on recordings, and Monte Carlo runs."""

from .diagram import save_diagram
from .montecarlo import Ensemble, Statistics, Sweep, monte_carlo, sweep

__all__ = ["Ensemble", "Statistics", "Sweep", "monte_carlo", "save_diagram", "sweep"]
