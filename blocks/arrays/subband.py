"""The wideband beamformer that works between an STFT and its inverse."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...dsp.arrays import SensorArray
from ...dsp.checks import positive, vector
from ...dsp.directions import SPEED_OF_SOUND
from ...dsp.subband import Subbands
from ...dsp.tolerance import freedom
from ...runtime import Block, Frame, Parameter, Stream
from ...runtime.stream import whole

__all__ = ["SubbandBeamformer"]


class SubbandBeamformer(Block):
    """Keep one direction and null the others, with a robust minimum-power beamformer in each bin of an `STFT`.

    w minimises Σ λⁿ⁻ⁱ·g(y(i))·|wᴴx(i)|² with wᴴa = 1 and ‖w‖ ≤ `dsp.norm_bound`; g(y) = exp(−|y|²/2σ²), where σ² is
    the running mean of |y|²

    The weights are renewed every 8 spectra. A sensor whose level is 12 dB from the others' is left out while that
    lasts, and spectra that are not finite teach nothing.

    Args:
        array: the `dsp.SensorArray`.
        frequencies: of the bins, in Hz, such as `np.fft.rfftfreq(size, 1 / rate)`.
        speed: of the waves, in metres a second.
        elevation, range: of the source, as in `SensorArray.steering`. With a range, the gains are not balanced.
        lookahead: spectra that are learned from before they come out. It is the block's latency, and a new setting
            applies to the spectra that are still held.

    Ports:
        x: complex, bins × sensors -> out: complex, one value a bin, timed at the origin of the positions

    Example:
        >>> pair = dsp.SensorArray.linear(2, 0.1)
        >>> beam = SubbandBeamformer(pair, [1000.0], look=0)
        >>> interferer = np.ones((16, 1)) * pair.steering(60, wavelength=0.343)
        >>> bool(abs(beam(interferer, last=True)).max() < 1e-4)
        True
    """

    multiple = 8
    look = Parameter(0.0, "The direction to keep.", minimum=-360, maximum=360, unit="deg", span=(-180, 180))
    tolerance = Parameter(2.0, "The steering error to allow for.", minimum=0, maximum=90, unit="deg", span=(0, 20))
    memory = Parameter(96.0, "How long the past counts.", minimum=1, unit="spectra", log=True, span=(10, 1000))
    carrier = Parameter(0.0, "The frequency that was shifted to zero, for IQ.", minimum=0, unit="Hz")
    balance = Parameter(True, "Correct the sensors' gains from their levels.")
    delay = Parameter(0.0, "Time the output this much later than the origin.", unit="s", span=(-0.01, 0.01))

    def __init__(
        self,
        array: SensorArray,
        frequencies: ArrayLike,
        look: float = 0.0,
        *,
        speed: float = SPEED_OF_SOUND,
        carrier: float = 0.0,
        tolerance: float = 2.0,
        memory: float = 96.0,
        lookahead: int = 32,
        balance: bool = True,
        delay: float = 0.0,
        elevation: float = 0.0,
        range: float | None = None,
    ) -> None:
        self.array, self.frequencies = array, vector("frequencies", frequencies, real=True)
        self.speed, self.carrier = positive("speed", speed), carrier
        self.elevation, self.range = elevation, range
        self.lookahead = whole("lookahead", lookahead, maximum=4096)
        self.look, self.tolerance, self.memory, self.balance, self.delay = look, tolerance, memory, balance, delay
        self._skipped, self._left_out = 0, np.zeros(len(array), int)

    @property
    def weights(self) -> Frame:
        """The present weights, as (bins, sensors)."""
        return self._bands.weights.copy()

    def setup(self, x: Stream) -> Stream:
        bins, sensors = len(self.frequencies), len(self.array)
        check_spectra(x, bins, sensors)
        self._bands = Subbands(self.frequencies, sensors)
        self._held = np.zeros((0, bins, sensors), x.dtype)
        self._skipped, self._left_out = 0, np.zeros(sensors, int)
        self.changed("look")
        return Stream(x.dtype, bins)

    def changed(self, name: str) -> None:
        on_air = self.carrier + self.frequencies
        late = self.array.delays(self.look, self.speed, elevation=self.elevation, range=self.range)
        self._steering = np.exp(-2j * np.pi * (np.outer(on_air, late) - self.delay * self.frequencies[:, None]))
        self._sizes = np.abs(self.array.steering(self.look, elevation=self.elevation, range=self.range))
        self._freedom = freedom(self.array, self.look, on_air / self.speed, self.tolerance, self.elevation, self.range)
        self._bands.solve(self._steering, self._freedom, self._sizes)

    def work(self, x: Frame) -> Frame | None:
        bands, first = self._bands, len(self._held)
        spectra = np.concatenate([self._held, x.reshape(len(x), *self._held.shape[1:])])
        done, parts = 0, []
        for start in range(first, len(spectra), self.multiple):
            fresh = spectra[start : start + self.multiple]
            self._skipped += bands.learn(fresh, math.exp(-1 / self.memory))
            bands.measure_gains(self.balance and self.range is None)
            bands.solve(self._steering, self._freedom, self._sizes)
            self._left_out += len(fresh) * (bands.gains == 0)
            if (ready := start + len(fresh) - self.lookahead) > done:
                parts.append(bands.combine(spectra[done:ready]))
                done = ready
        self._held = spectra[done:]
        return np.concatenate(parts) if parts else None

    def flush(self) -> Frame:
        rest, self._held = self._held, self._held[:0]
        return self._bands.combine(rest)

    def report(self) -> dict[str, Any]:
        """`left_out` gives, for each sensor that was judged faulty for longer than `memory`, its share of the time."""
        faulty = np.flatnonzero(self._left_out > min(self.memory, self.position / 2))
        counts = {"skipped": self._skipped, "left_out": {int(m): self._left_out[m] / self.position for m in faulty}}
        return {key: value for key, value in counts.items() if value}


def check_spectra(x: Stream, bins: int, sensors: int) -> None:
    if not x.is_complex or x.width != bins * sensors:
        raise ValueError(f"it needs the STFT of {sensors} sensors in {bins} bins: {bins * sensors} complex values")
