"""The mathematics: constraints, arrays, noise laws, compiled kernels and theory."""

from . import noise, theory
from .arrays import SensorArray
from .constraints import Constraint
from .directions import DirectionFinder, find_directions
from .optimum import lcmv, mvdr
from .tolerance import norm_bound

__all__ = [
    "Constraint",
    "DirectionFinder",
    "SensorArray",
    "find_directions",
    "lcmv",
    "mvdr",
    "noise",
    "norm_bound",
    "theory",
]
