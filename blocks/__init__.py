"""The block library."""

from .arithmetic import Add, Gain, Multiply, Subtract
from .files import FileSink, FileSource, read_file, write_file
from .per_sample import SampleBlock
from .scopes import (
    Beampattern,
    Constellation,
    Histogram,
    LearningCurve,
    Readout,
    Scope,
    SpectrumScope,
    TimeScope,
    Waterfall,
    WeightScope,
    save_scopes,
)
from .timing import Delay, Head, Skip
from .vectors import NullSink, VectorSink, VectorSource

__all__ = [
    "Add",
    "Beampattern",
    "Constellation",
    "Delay",
    "FileSink",
    "FileSource",
    "Gain",
    "Head",
    "Histogram",
    "LearningCurve",
    "Multiply",
    "NullSink",
    "Readout",
    "SampleBlock",
    "Scope",
    "Skip",
    "SpectrumScope",
    "Subtract",
    "TimeScope",
    "VectorSink",
    "VectorSource",
    "Waterfall",
    "WeightScope",
    "read_file",
    "save_scopes",
    "write_file",
]
