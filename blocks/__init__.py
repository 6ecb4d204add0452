"""The block library."""

from .adaptive import CAP, CAPMCC, CLMS, CMCC, CRLS, CRMCC, FILTERS, AdaptiveFilter, DivergenceError, load_filter
from .adaptive.fdmcc import FDMCC
from .arrays.sensors import Align, Declick
from .arrays.steering import Combine, Steer
from .arrays.subband import SubbandBeamformer
from .basic.arithmetic import Add, Gain, Multiply, Subtract
from .basic.channels import Select, Stack
from .basic.conversions import Cast, Conjugate, Decibels, Imag, Magnitude, Real
from .basic.meters import MSD, SINR, ErrorPower
from .basic.per_sample import SampleBlock
from .basic.sound_card import AudioSink, AudioSource
from .basic.timing import Delay, Head, Skip
from .basic.zeromq import ZMQSink, ZMQSource
from .filters.fixed import FIR, IIR, MovingAverage
from .filters.rates import Decimate, Interpolate, Resample
from .filters.stft import ISTFT, STFT
from .random_sources import GaussianSource, ImpulseSource, NoiseSource, SymbolSource
from .sinks.file_sink import FileSink, write_file
from .sinks.scopes import (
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
from .sinks.scopes.directions import DirectionScope
from .sources.file_source import FileSource, read_file
from .sources.waveforms import ChirpSource, ConstantSource, FrequencyShift, ToneSource
from .vectors import NullSink, VectorSink, VectorSource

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
