"""The block library."""

from .arithmetic import Add, Gain, Multiply, Subtract
from .per_sample import SampleBlock
from .timing import Delay, Head, Skip
from .vectors import NullSink, VectorSink, VectorSource

__all__ = [
    "Add",
    "Delay",
    "Gain",
    "Head",
    "Multiply",
    "NullSink",
    "SampleBlock",
    "Skip",
    "Subtract",
    "VectorSink",
    "VectorSource",
]
