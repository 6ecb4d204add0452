"""Monte Carlo runs and parameter sweeps of any flowgraph, on local cores or a Dask cluster."""

from .engine import monte_carlo, sweep
from .results import Ensemble, Sweep
from .statistics import Statistics

__all__ = ["Ensemble", "Statistics", "Sweep", "monte_carlo", "sweep"]
