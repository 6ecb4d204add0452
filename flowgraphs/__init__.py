"""Ready-made graphs: the scenarios, the jobs on recordings, and Monte Carlo runs."""

from .montecarlo import Ensemble, Statistics, Sweep, monte_carlo, sweep

__all__ = ["Ensemble", "Statistics", "Sweep", "monte_carlo", "sweep"]
