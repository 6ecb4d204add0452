"""The block that separates talkers in a room, between an STFT and its inverse."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...dsp.arrays import SensorArray
from ...dsp.checks import count, positive, vector
from ...dsp.directions import SPEED_OF_SOUND
from ...dsp.separation import Separation
from ...runtime import Block, Frame, Parameter, Stream
from .subband import check_spectra

__all__ = ["Separator"]

_FADING = 0.7  # Of the past, from one span to the next.


class Separator(Block):
    """Separate talkers whose directions are roughly known, by independent vector analysis in the bins of an `STFT`.

    wᵢ minimises Σ |wᴴx|² / rᵢ under wᴴaᵢ = 1, where rᵢ is that output's own short-time power and aᵢ is learned too

    Unlike a beam, it also removes the other talkers' echoes. It needs sources with pauses, such as speech, and windows
    of about 128 ms. Each talker comes out as a delay-and-sum beam would hear it alone, timed at the origin.

    Args:
        array: the `dsp.SensorArray`.
        frequencies: of the bins, in Hz, such as `np.fft.rfftfreq(size, 1 / rate)`.
        elevations, ranges: of the talkers, as in `SensorArray.steering`; one for all, or one for each.
        speed: of the waves, in metres a second.
        span: spectra that are separated at a time. The block holds up to one and a half times as many.
        keep: how many of the talkers come out, from the first on; by default all.

    Ports:
        x: complex, bins × sensors -> out: complex, bins × talkers

    Example:
        >>> array, rng = dsp.SensorArray.linear(3, 0.1), np.random.default_rng(1)
        >>> talkers = rng.standard_normal((200, 2)) * (np.arange(200)[:, None] // [7, 11] % 2)
        >>> out = Separator(array, [1500.0], [-30, 30])(talkers @ array.steering([-30, 30], 343 / 1500).T, last=True)
        >>> bool(np.var(out - talkers) < 0.1 * np.var(talkers))
        True
    """

    looks: Parameter[Any] = Parameter((0.0,), "Each talker's direction.", unit="deg", span=(-180, 180))
    delays: Parameter[Any] = Parameter((0.0,), "Time each output, or all, this much later than the origin.", unit="s")

    def __init__(
        self,
        array: SensorArray,
        frequencies: ArrayLike,
        looks: ArrayLike,
        *,
        elevations: ArrayLike = 0.0,
        ranges: ArrayLike | None = None,
        delays: ArrayLike = 0.0,
        speed: float = SPEED_OF_SOUND,
        span: int = 256,
        keep: int | None = None,
    ) -> None:
        self.array, self.frequencies = array, vector("frequencies", frequencies, real=True)
        self.elevations, self.ranges, self.speed = elevations, ranges, positive("speed", speed)
        self._talkers = count(f"the number of looks, on {len(array)} sensors,", np.size(looks), 2, len(array))
        self.span, self.keep = count("span", span, 8, 2**16), count("keep", keep or self._talkers, 1, self._talkers)
        self.looks, self.delays = looks, delays
        self._aim()

    @property
    def weights(self) -> Frame:
        """The present weights, as (bins, sensors, talkers)."""
        return self._separation.weights.copy()

    def check(self, name: str, value: Any) -> Any:
        values = tuple(vector(name, value, real=True).tolist())
        if len(values) not in (self._talkers, 1 if name == "delays" else self._talkers):
            raise ValueError(f"{name} must have a value for each of the {self._talkers} talkers, not {len(values)}")
        return values

    def setup(self, x: Stream) -> Stream:
        check_spectra(x, len(self.frequencies), len(self.array))
        self._held: list[Frame] = []
        self._aim()
        return Stream(x.dtype, len(self.frequencies) * self.keep)

    def changed(self, name: str) -> None:
        self._aim()

    def work(self, x: Frame) -> Frame | None:
        self._held += list(x.reshape(len(x), len(self.frequencies), -1).copy())
        parts = []
        while 2 * len(self._held) >= 3 * self.span:  # So that the last span is never a short one.
            parts.append(self._separate(self.span))
        return np.concatenate(parts) if parts else None

    def flush(self) -> Frame | None:
        return self._separate(len(self._held)) if self._held else None

    def _separate(self, n: int) -> Frame:
        spectra, self._held = np.array(self._held[:n]), self._held[n:]
        return self._separation.separate(spectra, _FADING)[:, :, : self.keep].reshape(n, -1)

    def _aim(self) -> None:
        place: dict[str, Any] = {"elevation": self.elevations, "range": self.ranges}
        late = self.array.delays(self.looks, self.speed, **place) - np.array(self.delays)
        gains = np.abs(self.array.steering(self.looks, **place))
        self._separation = Separation(gains * np.exp(-2j * np.pi * np.multiply.outer(self.frequencies, late)))
