"""The impulse response of a system, from a recording of its input and its output."""

from .job import Identification, identify

__all__ = ["Identification", "identify"]
