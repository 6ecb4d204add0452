"""A sound card's output as a sink."""

from __future__ import annotations

import numpy as np

from ...runtime import Frame, Sink, Stream
from ..basic.sound_card import Card, checked_latency

_PIECE = 0.05  # Seconds played at once, between looks at whether the run is being stopped.


class AudioSink(Card, Sink):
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
