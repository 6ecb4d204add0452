"""A sound card's output as a sink."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from ...runtime import Frame, Sink, Stream
from ..basic.sound_card import Card, checked_latency

_PIECE = 0.05  # Seconds played at once, between looks at whether the run is being stopped.


class AudioSink(Card, Sink):
    """Play a stream on a sound card, which sets the graph's pace. It needs the `audio` extra.

    It starts once it has enough samples to fill the card's buffer.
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
        self.rate, self.device, self.latency = Stream(rate=rate).rate, device, checked_latency(latency)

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
            self._held: list[Frame] | None = []  # The samples that wait for the card to start; None once it has.

    def work(self, x: Frame) -> None:
        self.open()
        clipped = int(np.count_nonzero(~(np.abs(x) <= 1)))
        self._count("clipped", clipped, "values beyond ±1 were clipped, and any NaN silenced; lower the gain")
        samples = np.nan_to_num(np.clip(x, -1, 1)).astype(np.float32).reshape(len(x), -1)
        if self._held is not None:
            self._held.append(samples)
            if sum(map(len, self._held)) >= self._room():
                self._start()
        else:
            self._play(samples)

    def close(self) -> None:
        try:
            if self._card is not None and self._held:  # A sound that is shorter than the buffer.
                self._start()
        finally:
            super().close()

    def _room(self) -> int:
        """The samples that the card's buffer holds."""
        return max(1, math.ceil(getattr(self._card, "latency", _PIECE) * self._card.samplerate))

    def _start(self) -> None:
        """PortAudio takes no samples before it starts. So it starts only when one write can fill its buffer."""
        samples, self._held = np.concatenate(self._held or []), None
        with self._unplugging():
            self._card.start()
            self._card.write(samples[: self._room()])  # It reports the instant before this write as an underrun.
        self._play(samples[self._room() :], under_way=True)

    def _play(self, samples: Frame, under_way: bool = False) -> None:
        step = max(1, int(_PIECE * self._card.samplerate))
        with self._unplugging():
            for first in range(0, len(samples), step):
                if (first or under_way) and self.stopping:
                    self._counts["dropped"] += len(samples) - first
                    return
                if self._card.write(samples[first : first + step]):
                    self._count("underruns", 1, "the sound card ran out of samples; try a longer latency")

    @contextlib.contextmanager
    def _unplugging(self) -> Iterator[None]:
        try:
            yield
        except self._failure as error:
            raise OSError(f"the sound device has stopped; was it unplugged? ({error})") from error
