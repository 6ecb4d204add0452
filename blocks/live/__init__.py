"""Live input and output: sound cards, and ZeroMQ to and from GNU Radio and its SDR hardware."""

from .audio import AudioSink, AudioSource
from .zeromq import ZMQSink, ZMQSource

__all__ = ["AudioSink", "AudioSource", "ZMQSink", "ZMQSource"]
