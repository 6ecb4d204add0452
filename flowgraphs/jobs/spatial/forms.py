"""The four beamformers. Each is a chain of blocks from the sensors to the output, which can be steered as it runs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....blocks import CRLS, CRMCC, ISTFT, STFT, AdaptiveFilter, Align, Repair, Separator, Skip, SubbandBeamformer
from ....dsp import Constraint, norm_bound
from ....dsp.directions import Direction
from ....runtime import Block, Frame
from .recording import ArrayRecording

Settings = list[tuple[Block, int, dict[str, Any]]]  # A block, the sensors' samples in one of its own, and values.

_MOST_FROST_WEIGHTS = 1024
_PRIMER = 4096
_SPAN = 256  # Spectra that are separated at a time: about 8 s.


class Form:
    """A beamformer for a source at the elevation and the range of `source`. `memory` is in samples, or None."""

    chain: list[Block]

    def __init__(self, recording: ArrayRecording, source: Direction) -> None:
        self._recording, self._array, self._rate = recording, recording.array, recording.rate or 1.0
        self.place: dict[str, Any] = {"elevation": source.elevation, "range": source.range}

    def steer(self, look: float, tolerance: float, wavelength: float | None, at: int | None = None) -> None:
        """Now, or at this sample."""
        for block, hop, values in self._settings(look, tolerance, wavelength):
            if at is not None:
                block.set_at(at // hop, **values)
            for name, value in values.items() if at is None else ():
                setattr(block, name, value)

    def prepare(self) -> None:
        """Hook: it is steered, and has not yet run."""

    def response(self) -> tuple[Frame, Frame]:
        """Frequencies in Hz as they travel, and the present weights at each, as (frequencies, sensors)."""
        raise NotImplementedError

    def _settings(self, look: float, tolerance: float, wavelength: float | None) -> Settings:
        raise NotImplementedError

    def _transform(self, seconds: float) -> tuple[STFT, Frame, ISTFT]:
        """Real samples get windows of about this length. Also returns the frequencies of the bins."""
        if self._recording.rate is None:
            raise ValueError(f"{self._recording.name}: the subband method needs the sample rate; pass --rate HZ")
        real = self._recording.wavelength is None
        # A delay is a phase shift in each bin only if it is short against the window.
        wanted = max(seconds * min(self._rate, 64000) if real else 0, 16 * self._recording.crossing, 64)
        size = 2 ** round(math.log2(wanted))
        return STFT(size), (np.fft.rfftfreq if real else np.fft.fftfreq)(size, 1 / self._rate), ISTFT(size, real=real)

    def _lateness(self, look: Any, **place: Any) -> Frame:
        """A distant origin is reached by a shift of whole samples, since a phase would wrap round the window."""
        return np.rint(self._array.delays(look, self._recording.speed, **place).mean(axis=0) * self._rate)


class Subband(Form):
    """Wideband, real or IQ: a beamformer in each bin of an STFT."""

    def __init__(self, recording: ArrayRecording, source: Direction, memory: float | None, balance: bool) -> None:
        super().__init__(recording, source)
        stft, frequencies, inverse = self._transform(0.064)
        self._beam = SubbandBeamformer(self._array, frequencies, speed=recording.speed, balance=balance, **self.place)
        if memory is not None:
            self._beam.memory = max(memory / stft.hop, 1)
        elif recording.wavelength:
            self._beam.memory = 100.0 * len(recording.array)
        self._beam.lookahead = min(round(self._beam.memory / 3), 32)
        self._retime, self._hop = Align(reach=_reach(recording)), stft.hop
        self.chain = [stft, self._beam.named("beam"), inverse, self._retime]

    def response(self) -> tuple[Frame, Frame]:
        return self._beam.carrier + self._beam.frequencies, self._beam.weights

    def steer(self, look: float, tolerance: float, wavelength: float | None, at: int | None = None) -> None:
        if at is None:  # A planned look keeps the shift, whose change would be a click.
            late = float(self._lateness(look, **self.place))
            self._beam.delay, self._retime.delays = late / self._rate, -late
        # A setting acts on the spectra that the beamformer still holds, so it is planned that much later.
        super().steer(look, tolerance, wavelength, at and at + self._beam.lookahead * self._hop)

    def _settings(self, look: float, tolerance: float, wavelength: float | None) -> Settings:
        carrier = self._recording.speed / wavelength if wavelength else 0.0
        return [(self._beam, self._hop, {"look": look, "tolerance": tolerance, "carrier": carrier})]


class Separate(Form):
    """Real samples from a room: the talkers are separated, and the first `keep` of them come out."""

    def __init__(
        self, recording: ArrayRecording, talkers: Sequence[Direction], memory: float | None, keep: int
    ) -> None:
        super().__init__(recording, talkers[0])
        stft, frequencies, inverse = self._transform(0.128)
        self._keep = keep
        ranges = [talker.range or 1e6 * recording.speed for talker in talkers]
        self._places: dict[str, Any] = {"elevation": [talker.elevation for talker in talkers], "range": ranges}
        self._beam = Separator(
            self._array,
            frequencies,
            [talker.angle for talker in talkers],
            elevations=self._places["elevation"],
            ranges=ranges,
            speed=recording.speed,
            span=_SPAN if memory is None else int(np.clip(memory / stft.hop, 32, 16 * _SPAN)),
            keep=keep,
        )
        self._retime, self._hop = Align(reach=_reach(recording)), stft.hop
        self.chain = [stft, self._beam.named("beam"), inverse, self._retime]

    def response(self) -> tuple[Frame, Frame]:
        return self._beam.frequencies, self._beam.weights[:, :, 0]

    def _settings(self, look: float, tolerance: float, wavelength: float | None) -> Settings:
        # A look that is dragged onto another talker changes places with it.
        nearest = min(looks := list(self._beam.looks), key=lambda angle: abs((angle - look + 180) % 360 - 180))
        looks[looks.index(nearest)], looks[0] = looks[0], look
        late = self._lateness(looks, **self._places)
        values = {"looks": looks, "delays": late / self._rate}
        return [(self._beam, self._hop, values), (self._retime, 1, {"delays": -late[: self._keep]})]


class Frost(Form):
    """Wideband and real: the channels are aligned, and a filter minimises the output under Frost's constraint."""

    def __init__(
        self, recording: ArrayRecording, source: Direction, memory: float | None, kind: type[AdaptiveFilter], taps: int
    ) -> None:
        super().__init__(recording, source)
        sensors, delay = len(recording.array), (taps - 1) // 2
        self._align = Align(reach=_reach(recording), pad=delay)
        self._align.tag_shift = delay  # The filter's delay, which Skip takes back.
        memory = max(self._rate, 100 * sensors * taps) if memory is None else max(memory, 2 * sensors * taps)
        constraint = Constraint.frost(sensors, taps, delay=delay)
        self._beam = kind(taps=taps, constraint=constraint, **_forgetting(kind, memory)).named("beam")
        self.chain = [self._align, self._beam, Skip(delay)]

    def response(self) -> tuple[Frame, Frame]:
        cycles = np.fft.rfftfreq(256)
        gains = np.fft.rfft(self._beam.weights.reshape(self._beam.taps, -1), 256 * -(-self._beam.taps // 256), axis=0)
        aligned = gains[:: -(-self._beam.taps // 256)] * np.exp(-2j * np.pi * np.outer(cycles, self._align.delays))
        return cycles * self._rate, aligned.conj()

    def _settings(self, look: float, tolerance: float, wavelength: float | None) -> Settings:
        speed = self._recording.speed
        delays = -self._array.delays(look, speed, **self.place) * self._rate
        # One bound serves all frequencies. A steering error grows with frequency, so take the band's RMS frequency.
        bound = norm_bound(
            self._array, look, speed / (self._rate / math.sqrt(12)), tolerance, elevation=self.place["elevation"]
        )
        return [(self._align, 1, {"delays": delays}), (self._beam, 1, {"max_norm": bound})]


class Narrowband(Form):
    """IQ: a filter minimises the output with one complex weight for each sensor.

    Args:
        paths: other directions from which the same signal comes. They get nulls, or it would cancel itself.
        misfit: of the array's model, which the bound on the weights allows for.
    """

    def __init__(
        self,
        recording: ArrayRecording,
        source: Direction,
        memory: float | None,
        kind: type[AdaptiveFilter],
        paths: Sequence[float] = (),
        misfit: float = 0.0,
    ) -> None:
        super().__init__(recording, source)
        self._paths, self._misfit, sensors = paths, misfit, len(self._array)
        self._memory = 500 * sensors if memory is None else max(memory, 2 * sensors)
        first = min([_PRIMER, *(at for at, _ in recording.tunings)])
        self._head = Repair()(recording.head(first), last=True)
        self._trial = kind(every=256, **_forgetting(kind, self._memory))
        options = _forgetting(kind, self._memory)
        if options:  # The weights of the trial are worth the samples that they came from.
            x = self._head.astype(complex)
            noise = np.linalg.eigvalsh(x.T @ x.conj())[0] * min(self._memory / len(x), 1)
            options |= {"delta": noise} if noise > 1e-9 * np.vdot(x, x).real > 0 else {}
        self._beam = kind(every=256, **options).named("beam")
        self.chain = [self._beam]

    def response(self) -> tuple[Frame, Frame]:
        return np.array(
            [self._recording.speed / self._recording.wavelength_at(self._beam.position)]
        ), self._beam.weights[None]

    def prepare(self) -> None:
        """Start from weights that have seen the first samples, so that no interferer passes while it learns."""
        trial = self._trial
        trial.constraint, trial.max_norm = self._beam.constraint, self._beam.max_norm
        trial(self._head)
        self._beam.weights = trial.weights
        if usual := _forgetting(type(trial), self._memory):
            for at, _ in self._recording.tunings:  # A retune moves every null, so the past must go quickly.
                self._beam.set_at(at, forgetting=1 - 1 / (2 * len(self._array)))
                self._beam.set_at(at + 40 * len(self._array), **usual)

    def _settings(self, look: float, tolerance: float, wavelength: float | None) -> Settings:
        assert wavelength
        nulls = [angle for angle in self._paths if abs(angle - look) > max(tolerance, 2)]
        constraint = Constraint.direction(self._array, [look, *nulls], [1] + [0] * len(nulls), wavelength, **self.place)
        bound = norm_bound(self._array, look, wavelength, tolerance, misfit=self._misfit, **self.place)
        least = 1.04 * float(np.linalg.norm(constraint.quiescent))
        # A bound is refused if the constraint at that moment cannot meet it.
        return [
            (self._beam, 1, {"max_norm": None}),
            (self._beam, 1, {"constraint": constraint}),
            (self._beam, 1, {"max_norm": max(bound, least)}),
        ]


def frost_taps(recording: ArrayRecording, taps: int | None) -> int:
    """The taps of each sensor, checked before anything of that size is built."""
    sensors = len(recording.array)
    taps = min(32, 256 // sensors) if taps is None else taps
    if not 1 <= taps <= _MOST_FROST_WEIGHTS // sensors:
        raise ValueError(
            f"taps must be from 1 to {_MOST_FROST_WEIGHTS // sensors} for {sensors} sensors (the limit is "
            f"{_MOST_FROST_WEIGHTS} weights), not {taps}; the subband method has no such limit"
        )
    return taps


def _forgetting(kind: type[AdaptiveFilter], memory: float) -> dict[str, Any]:
    return {"forgetting": 1 - 1 / memory} if issubclass(kind, CRLS | CRMCC) else {}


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
