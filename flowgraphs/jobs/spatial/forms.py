"""The three beamformers. Each is a chain of blocks from the sensors to the output, which can be steered as it runs."""

from __future__ import annotations

import copy
import math

import numpy as np

from ....blocks import CRMCC, ISTFT, STFT, Align, Skip, SubbandBeamformer
from ....dsp import Constraint, norm_bound
from ....runtime import Block
from .recording import ArrayRecording

_MOST_FROST_WEIGHTS = 1024
_PRIMER = 4096


class Form:
    """A beamformer. `memory` is in samples, or None for the form's own choice."""

    chain: list[Block]

    def steer(self, look: float, tolerance: float) -> None:
        raise NotImplementedError

    def prepare(self) -> None:
        """Hook: it is steered, and has not yet run."""


class Subband(Form):
    """Wideband, real or IQ: a beamformer in each bin of an STFT."""

    def __init__(self, recording: ArrayRecording, memory: float | None, balance: bool) -> None:
        if recording.rate is None:
            raise ValueError(f"{recording.name}: the subband method needs the sample rate; pass --rate HZ")
        self._recording, self._rate = recording, recording.rate
        real = recording.wavelength is None
        # A delay is a phase shift in each bin only if it is short against the window.
        wanted = max(min(0.064 * self._rate, 4096) if real else 0, 16 * recording.crossing, 64)
        size = 2 ** round(math.log2(wanted))
        stft = STFT(size)
        self._beam = SubbandBeamformer(
            recording.array,
            (np.fft.rfftfreq if real else np.fft.fftfreq)(size, 1 / self._rate),
            speed=recording.speed,
            carrier=recording.carrier or 0.0,
            balance=balance,
        ).named("beam")
        if memory is not None:
            self._beam.memory = max(memory / stft.hop, 1)
        elif not real:
            self._beam.memory = 100.0 * len(recording.array)
        self._beam.lookahead = min(round(self._beam.memory / 3), 32)
        self._retime = Align(reach=_reach(recording))
        self.chain = [stft, self._beam, ISTFT(size, real=real), self._retime]

    def steer(self, look: float, tolerance: float) -> None:
        # A distant origin is reached by a shift of whole samples, since a phase would wrap round the window.
        late = round(self._recording.array.delays(look, self._recording.speed).mean() * self._rate)
        self._beam.look, self._beam.tolerance, self._beam.delay = look, tolerance, late / self._rate
        self._retime.delays = -late


class Frost(Form):
    """Wideband and real: the channels are aligned, and CRMCC minimises the output under Frost's constraint."""

    def __init__(self, recording: ArrayRecording, memory: float | None, taps: int | None) -> None:
        if recording.wavelength or not recording.rate:
            raise ValueError(f"{recording.name}: it is IQ, and the frost method is for real samples; use subband")
        self._recording, self._rate, sensors = recording, recording.rate, len(recording.array)
        taps = min(32, 256 // sensors) if taps is None else taps
        if not 1 <= taps <= _MOST_FROST_WEIGHTS // sensors:
            raise ValueError(
                f"taps must be from 1 to {_MOST_FROST_WEIGHTS // sensors} for {sensors} sensors (the limit is "
                f"{_MOST_FROST_WEIGHTS} weights), not {taps}; the subband method has no such limit"
            )
        delay = (taps - 1) // 2
        self._align = Align(reach=_reach(recording), pad=delay)
        self._align.tag_shift = delay  # The filter's delay, which Skip takes back.
        memory = max(self._rate, 100 * sensors * taps) if memory is None else max(memory, 2 * sensors * taps)
        constraint = Constraint.frost(sensors, taps, delay=delay)
        self._beam = CRMCC(taps, forgetting=1 - 1 / memory, constraint=constraint).named("beam")
        self.chain = [self._align, self._beam, Skip(delay)]

    def steer(self, look: float, tolerance: float) -> None:
        array, speed = self._recording.array, self._recording.speed
        self._align.delays = -array.delays(look, speed) * self._rate
        # One bound serves all frequencies. A steering error grows with frequency, so take the band's RMS frequency.
        self._beam.max_norm = norm_bound(array, look, speed / (self._rate / math.sqrt(12)), tolerance)


class Narrowband(Form):
    """IQ: CRMCC minimises the output with one complex weight for each sensor."""

    def __init__(self, recording: ArrayRecording, memory: float | None) -> None:
        if recording.wavelength is None:
            raise ValueError(
                f"{recording.name}: its samples are real, and the narrowband method is for IQ; use subband or frost, "
                "or pass --iq if the channels are I and Q in pairs"
            )
        self._recording, self._array, self._wavelength = recording, recording.array, recording.wavelength
        memory = 500 * len(self._array) if memory is None else max(memory, 2 * len(self._array))
        self._beam = CRMCC(forgetting=1 - 1 / memory, every=256).named("beam")
        self.chain = [self._beam]

    def steer(self, look: float, tolerance: float) -> None:
        self._beam.constraint = Constraint.direction(self._array, look, wavelength=self._wavelength)
        self._beam.max_norm = norm_bound(self._array, look, self._wavelength, tolerance)

    def prepare(self) -> None:
        """Start from weights that have seen the first samples, so that no interferer passes while it learns."""
        trial = copy.deepcopy(self._beam)
        trial(self._recording.head(_PRIMER))
        self._beam.weights = trial.weights


def _reach(recording: ArrayRecording) -> float:
    """The most samples between the origin and a sensor."""
    distance = float(np.linalg.norm(recording.array.positions, axis=1).max())
    reach = distance / recording.speed * (recording.rate or 0) + 1
    if reach > min(recording.length + 4096, 2**20):
        raise ValueError(
            f"a sensor is {distance:.6g} m from the origin, at which the output is timed: {reach:.0f} samples away; "
            "give the positions from a point near the array"
        )
    return reach
