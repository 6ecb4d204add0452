"""The impulse response of a system, from a recording of its input and its output."""

from .job import identify
from .result import Identification

__all__ = ["Identification", "identify"]
