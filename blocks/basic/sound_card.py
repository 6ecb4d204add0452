"""What the two sound-card blocks share. They work through sounddevice and PortAudio."""

from __future__ import annotations

from typing import Any

from ...runtime import Stream
from .device import Device, extra


class Card(Device):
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


def checked_latency(latency: float | str) -> float | str:
    if latency not in ("low", "high") and (isinstance(latency, str) or not latency > 0):
        raise ValueError(f"latency must be a positive number of seconds, 'low' or 'high', not {latency!r}")
    return latency
