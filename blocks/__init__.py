"""The block library."""

from typing import TYPE_CHECKING

from .._moved import old_modules
from ..runtime import Apply
from .adaptive import CAP, CAPMCC, CLMS, CMCC, CRLS, CRMCC, FILTERS, AdaptiveFilter, DivergenceError, load_filter
from .adaptive.echo_canceller import EchoCanceller
from .adaptive.fdmcc import FDMCC
from .adaptive.filtered_x import FilteredX
from .arrays.repair import Repair
from .arrays.sensors import Align, Declick
from .arrays.separator import Separator
from .arrays.steering import Combine, Steer
from .arrays.subband import SubbandBeamformer
from .arrays.tracker import Tracker
from .basic.arithmetic import Add, Gain, Multiply, Subtract
from .basic.channels import Select, Stack
from .basic.conversions import Cast, Conjugate, Decibels, Imag, Magnitude, Real
from .basic.meters import MSD, SINR, ErrorPower
from .basic.per_sample import SampleBlock
from .basic.timing import Delay, Head, Skip
from .filters.fixed import FIR, IIR, MovingAverage
from .filters.polynomial import Polynomial
from .filters.rates import Decimate, Interpolate, Resample
from .filters.stft import ISTFT, STFT
from .noise.background import GaussianSource, NoiseSource
from .noise.disturbance import Disturbance
from .noise.impulses import ImpulseSource
from .radio.analogue import AMDemodulator, AMModulator, FMDemodulator, FMModulator
from .radio.bits import BitsToSymbols, SymbolsToBits
from .radio.channel import Channel
from .radio.equalizer import Equalizer
from .radio.error_rate import ErrorRate
from .radio.gain_control import AGC, ImpulseBlanker
from .radio.psk_receiver import PSKReceiver
from .radio.shaping import MatchedFilter, PulseShaper
from .radio.slicer import Slicer
from .radio.sync_finder import SyncFinder
from .radio.synchronisers import CarrierSync, CoarseFrequency, SymbolSync
from .sinks.audio_sink import AudioSink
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
from .sinks.scopes.bearings import BearingScope
from .sinks.scopes.directions import DirectionScope
from .sinks.scopes.eye import EyeScope
from .sinks.vector_sink import NullSink, VectorSink
from .sinks.zmq_sink import ZMQSink
from .sources.audio_source import AudioSource
from .sources.file_source import FileSource, read_file
from .sources.symbols import SymbolSource
from .sources.vector_source import VectorSource
from .sources.waveforms import ChirpSource, ConstantSource, FrequencyShift, ToneSource
from .sources.zmq_source import ZMQSource

__all__ = [
    "AGC",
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
    "AMDemodulator",
    "AMModulator",
    "AdaptiveFilter",
    "Add",
    "Align",
    "Apply",
    "AudioSink",
    "AudioSource",
    "Beampattern",
    "BearingScope",
    "BitsToSymbols",
    "CarrierSync",
    "Cast",
    "Channel",
    "ChirpSource",
    "CoarseFrequency",
    "Combine",
    "Conjugate",
    "ConstantSource",
    "Constellation",
    "Decibels",
    "Decimate",
    "Declick",
    "Delay",
    "DirectionScope",
    "Disturbance",
    "DivergenceError",
    "EchoCanceller",
    "Equalizer",
    "ErrorPower",
    "ErrorRate",
    "EyeScope",
    "FMDemodulator",
    "FMModulator",
    "FileSink",
    "FileSource",
    "FilteredX",
    "FrequencyShift",
    "Gain",
    "GaussianSource",
    "Head",
    "Histogram",
    "Imag",
    "ImpulseBlanker",
    "ImpulseSource",
    "Interpolate",
    "LearningCurve",
    "Magnitude",
    "MatchedFilter",
    "MovingAverage",
    "Multiply",
    "NoiseSource",
    "NullSink",
    "PSKReceiver",
    "Polynomial",
    "PulseShaper",
    "Readout",
    "Real",
    "Repair",
    "Resample",
    "SampleBlock",
    "Scope",
    "Select",
    "Separator",
    "Skip",
    "Slicer",
    "SpectrumScope",
    "Stack",
    "Steer",
    "SubbandBeamformer",
    "Subtract",
    "SymbolSource",
    "SymbolSync",
    "SymbolsToBits",
    "SyncFinder",
    "TimeScope",
    "ToneSource",
    "Tracker",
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

if not TYPE_CHECKING:
    __getattr__ = old_modules(__name__)
