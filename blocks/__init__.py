"""The block library."""

from .adaptive import CAP, CAPMCC, CLMS, CMCC, CRLS, CRMCC, FILTERS, AdaptiveFilter, DivergenceError, load_filter
from .arithmetic import Add, Gain, Multiply, Subtract
from .channels import Select, Stack
from .conversions import Cast, Conjugate, Decibels, Imag, Magnitude, Real
from .directions import DirectionScope
from .files import FileSink, FileSource, read_file, write_file
from .fixed_filters import FIR, IIR, MovingAverage
from .live import AudioSink, AudioSource, ZMQSink, ZMQSource
from .meters import MSD, SINR, ErrorPower
from .partitioned import FDMCC
from .per_sample import SampleBlock
from .random_sources import GaussianSource, ImpulseSource, NoiseSource, SymbolSource
from .rates import Decimate, Interpolate, Resample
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
from .sensors import Align, Declick
from .steering import Combine, Steer
from .stft import ISTFT, STFT
from .subband import SubbandBeamformer
from .timing import Delay, Head, Skip
from .vectors import NullSink, VectorSink, VectorSource
from .waveforms import ChirpSource, ConstantSource, FrequencyShift, ToneSource

__all__ = [
    "CAP",
    "CAPMCC",
    "CLMS",
    "CMCC",
    "CRLS",
    "CRMCC",
    "FDMCC",
    "FILTERS",
    "FIR",
    "IIR",
    "ISTFT",
    "MSD",
    "SINR",
    "STFT",
    "AdaptiveFilter",
    "Add",
    "Align",
    "AudioSink",
    "AudioSource",
    "Beampattern",
    "Cast",
    "ChirpSource",
    "Combine",
    "Conjugate",
    "ConstantSource",
    "Constellation",
    "Decibels",
    "Decimate",
    "Declick",
    "Delay",
    "DirectionScope",
    "DivergenceError",
    "ErrorPower",
    "FileSink",
    "FileSource",
    "FrequencyShift",
    "Gain",
    "GaussianSource",
    "Head",
    "Histogram",
    "Imag",
    "ImpulseSource",
    "Interpolate",
    "LearningCurve",
    "Magnitude",
    "MovingAverage",
    "Multiply",
    "NoiseSource",
    "NullSink",
    "Readout",
    "Real",
    "Resample",
    "SampleBlock",
    "Scope",
    "Select",
    "Skip",
    "SpectrumScope",
    "Stack",
    "Steer",
    "SubbandBeamformer",
    "Subtract",
    "SymbolSource",
    "TimeScope",
    "ToneSource",
    "VectorSink",
    "VectorSource",
    "Waterfall",
    "WeightScope",
    "ZMQSink",
    "ZMQSource",
    "load_filter",
    "read_file",
    "save_scopes",
    "write_file",
]
