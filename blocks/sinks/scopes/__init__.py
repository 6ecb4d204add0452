"""Scopes: sinks that keep a bounded view of their streams, and describe it for any toolkit to draw."""

from .base import Scope
from .learning import Beampattern, LearningCurve, WeightScope
from .saving import save_scopes
from .spectra import SpectrumScope, Waterfall
from .time import TimeScope
from .values import Constellation, Histogram, Readout

__all__ = [
    "Beampattern",
    "Constellation",
    "Histogram",
    "LearningCurve",
    "Readout",
    "Scope",
    "SpectrumScope",
    "TimeScope",
    "Waterfall",
    "WeightScope",
    "save_scopes",
]
