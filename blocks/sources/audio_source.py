"""A sound card's input as a source."""

from __future__ import annotations

import queue
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ...runtime import Frame, Source, Stream
from ..basic.device import POLL
from ..basic.sound_card import Card, checked_latency


class AudioSource(Card, Source):
    """Record from a sound card. It needs the `audio` extra.

    Where samples were lost, the next one has an "overrun" tag with their number (None if the card lost them), and
    `report()` counts `overruns` and `dropped` samples.

    Args:
        rate: samples a second.
        channels: None for one, in frames of shape `(n,)`.
        device: a number or part of a name from `python -m sounddevice`; by default the system's.
        dtype: float32 or float64.
        latency: seconds, "low" or "high".
        buffer: the seconds that the graph may fall behind before samples are dropped.

    Ports:
        -> out: real, within ±1

    Example:
        >>> microphones = AudioSource(16000, channels=4)  # The device opens when a run begins.
        >>> microphones.rate
        16000.0
    """

    live = True

    def __init__(
        self,
        rate: float = 48000,
        channels: int | None = None,
        *,
        device: int | str | None = None,
        dtype: DTypeLike = np.float32,
        latency: float | str = "high",
        buffer: float = 10.0,
    ) -> None:
        self._stream = Stream(dtype, channels, rate)
        if self._stream.is_complex or rate is None:
            raise ValueError("AudioSource needs a rate, and a dtype of float32 or float64")
        if not buffer > 0:
            raise ValueError(f"buffer must be a positive number of seconds, not {buffer!r}")
        self.rate, self.device, self.latency = self._stream.rate, device, checked_latency(latency)
        self._room = buffer * rate
        self._held = self._stream.zeros(0)

    def setup(self) -> Stream:
        return self._stream

    def open(self) -> None:
        if self._card is None:
            self._start()

    def _start(self) -> None:
        self._queue: queue.SimpleQueue[tuple[Frame, int, bool]] = queue.SimpleQueue()
        self._held = self._stream.zeros(0)
        self._queued = self._taken = self._lost = 0
        self._connect("InputStream", self._stream, callback=self._receive)
        try:
            self._card.start()
        except self._failure as error:
            self.abort()
            raise OSError(f"the sound device does not start ({error})") from error

    def work(self, n: int) -> Frame:
        self.open()
        parts, made = [self._held], len(self._held)
        while made < n:
            try:
                block, lost, overflowed = self._queue.get(block=not made, timeout=POLL)
            except queue.Empty:
                if not made and not self._card.active and self._queue.empty():
                    raise OSError("the sound device has stopped; was it unplugged?") from None
                break
            self._taken += len(block)
            if lost or overflowed:
                self.add_tag(made, "overrun", None if overflowed else lost)
                self._counts["dropped"] += lost
                self._count("overruns", 1, "samples were lost, as the graph or the computer did not keep up")
            parts.append(block if self._stream.channels else block[:, 0])
            made += len(block)
        frame = np.concatenate(parts, dtype=self._stream.dtype) if len(parts) > 1 else self._held
        self._held = frame[n:]
        return frame[:n]

    def _receive(self, block: Frame, count: int, time: Any, status: Any) -> None:
        """On PortAudio's thread. Each counter is written by one thread only, so there is no lock to wait for."""
        if self._queued - self._taken >= self._room:
            self._lost += count
            return
        self._queued += count
        self._queue.put((block.copy(), self._lost, bool(status.input_overflow)))
        self._lost = 0
