"""The mathematics: constraints, arrays, noise laws, compiled kernels and theory."""

from . import noise, theory
from .arrays import SensorArray
from .constraints import Constraint
from .optimum import lcmv, mvdr

__all__ = ["Constraint", "SensorArray", "lcmv", "mvdr", "noise", "theory"]
