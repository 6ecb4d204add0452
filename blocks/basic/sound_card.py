"""Sound cards, through sounddevice and PortAudio."""

from __future__ import annotations

import queue
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ...runtime import Frame, Sink, Source, Stream
from .device import POLL, Device, extra

_PIECE = 0.05  # Seconds played at once, between looks at whether the run is being stopped.


class _Card(Device):
    device: int | str | None
    latency: float | str
    _card: Any = None

    def _connect(self, kind: str, stream: Stream, **settings: Any) -> None:
        try:
            sounddevice = extra("sounddevice", "sounddevice", "audio")
        except OSError as error:
            raise OSError(f"{error}; install PortAudio (on Debian or Ubuntu: apt install libportaudio2)") from error
        self._failure = sounddevice.PortAudioError
        try:
            self._card = getattr(sounddevice, kind)(
                samplerate=stream.rate,
                channels=stream.width,
                dtype="float32",
                device=self.device,
                latency=self.latency,
                **settings,
            )
        except (self._failure, ValueError) as error:
            which = "the default sound device" if self.device is None else f"the sound device {self.device!r}"
            raise OSError(
                f"cannot open {which} for {stream.width} channels at {stream.rate:g} Hz ({error}); "
                "`python -m sounddevice` lists the devices"
            ) from error

    def close(self) -> None:
        card, self._card = self._card, None
        if card is not None:
            try:
                card.stop()  # It returns when what is queued has been played.
            finally:
                card.close()

    def abort(self) -> None:
        card, self._card = self._card, None
        if card is not None:
            card.close()


class AudioSource(_Card, Source):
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
        self.rate, self.device, self.latency = self._stream.rate, device, _checked(latency)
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


class AudioSink(_Card, Sink):
    """Play a stream on a sound card, which sets the graph's pace. It needs the `audio` extra.

    `report()` counts `underruns`, the values `clipped` to ±1, and the samples `dropped` by a stop.

    Args:
        rate: samples a second, in place of the stream's.
        device: a number or part of a name from `python -m sounddevice`; by default the system's.
        latency: seconds, "low" or "high".

    Ports:
        x: real, with any channels that the device has ->

    Example:
        >>> AudioSink(latency=0.1).report()  # The device opens when a run begins.
        {}
    """

    def __init__(
        self, rate: float | None = None, *, device: int | str | None = None, latency: float | str = "high"
    ) -> None:
        self.rate, self.device, self.latency = Stream(rate=rate).rate, device, _checked(latency)

    def setup(self, x: Stream) -> None:
        if x.is_complex:
            raise ValueError("a sound card plays real samples; take the real part or the magnitude first")
        if (self.rate or x.rate) is None:
            raise ValueError("the stream has no sample rate; give its source one, or pass rate= to AudioSink")
        self._stream = x.replace(rate=self.rate or x.rate)

    def open(self) -> None:
        # Before a first call on arrays the channels are not known.
        if self._card is None and self.input_streams:
            self._connect("OutputStream", self._stream)
            self._started = False

    def work(self, x: Frame) -> None:
        self.open()
        clipped = int(np.count_nonzero(~(np.abs(x) <= 1)))
        self._count("clipped", clipped, "values beyond ±1 were clipped, and any NaN silenced; lower the gain")
        samples = np.nan_to_num(np.clip(x, -1, 1)).astype(np.float32).reshape(len(x), -1)
        step = max(1, int(_PIECE * self._card.samplerate))
        try:
            for first in range(0, len(samples), step):
                if first and self.stopping:
                    self._counts["dropped"] += len(samples) - first
                    return
                # The card starts only now, or it would run dry while the first frame is made.
                starting, self._started = not self._started, True
                if starting:
                    self._card.start()
                if self._card.write(samples[first : first + step]) and not starting:
                    self._count("underruns", 1, "the sound card ran out of samples; try a longer latency")
        except self._failure as error:
            raise OSError(f"the sound device has stopped; was it unplugged? ({error})") from error


def _checked(latency: float | str) -> float | str:
    if latency not in ("low", "high") and (isinstance(latency, str) or not latency > 0):
        raise ValueError(f"latency must be a positive number of seconds, 'low' or 'high', not {latency!r}")
    return latency
