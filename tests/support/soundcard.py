"""A stand-in for the sounddevice package: a card that records a given array and keeps what it is given to play."""

from types import SimpleNamespace

import numpy as np


class PortAudioError(Exception):
    pass


class SoundCard:
    """Put it in `sys.modules` as "sounddevice".

    recording: delivered in blocks of 50 as soon as the input starts, after which the device is gone.
    faults: the numbers of the blocks or writes that are flagged as an overflow or an underflow.
    """

    PortAudioError = PortAudioError

    def __init__(self, recording=(), faults=(), channels=2):
        self.recording, self.faults, self.channels = np.float32(recording), faults, channels
        self.streams, self.played = [], []
        self.on_write = lambda: None

    def InputStream(self, **settings):
        if settings["channels"] > self.channels:
            raise PortAudioError("Invalid number of channels")
        self.streams.append(Stream(self, **settings))
        return self.streams[-1]

    OutputStream = InputStream


class Stream:
    def __init__(self, card, samplerate, channels, dtype, device, latency, callback=None):
        self.card, self.samplerate, self.channels, self.dtype = card, samplerate, channels, dtype
        self.device, self.callback = device, callback
        self.latency = {"low": 0.01, "high": 0.05}.get(latency, latency)
        self.active = self.closed = self.drained = False

    def start(self):
        self.active = self.callback is None
        for number, first in enumerate(range(0, len(self.card.recording), 50)):
            self.deliver(self.card.recording[first : first + 50], number in self.card.faults)

    def deliver(self, samples, overflow=False):
        block = np.array(samples, self.dtype).reshape(-1, self.channels)
        self.callback(block, len(block), None, SimpleNamespace(input_overflow=overflow))
        block[:] = np.nan  # PortAudio uses its buffer again.

    def write(self, block):
        assert self.active and block.dtype == self.dtype and block.flags.c_contiguous
        assert block.shape[1] == self.channels
        self.card.on_write()
        self.card.played.append(block.copy())
        return len(self.card.played) - 1 in self.card.faults

    def stop(self):
        self.active, self.drained = False, True

    def close(self):
        self.active, self.closed = False, True
