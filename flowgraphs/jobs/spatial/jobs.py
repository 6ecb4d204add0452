"""The flowgraph that keeps one of an array's sources, or each of them."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .... import blocks
from ....blocks.sinks.scopes.picture import Marker
from ....dsp.checks import number, positive
from ....dsp.directions import Direction
from ....dsp.directions.field import Field, turn
from ....dsp.directions.findings import REVERBERANT, Findings
from ....dsp.directions.tracks import Track
from ....dsp.tolerance import field_of_view, first_alias
from ....formats.safety import check_output
from ....runtime import Block, Flowgraph, Parameter, Tunable
from ....workbench.filters import filter_class
from .forms import Form, Frost, Narrowband, Separate, Subband, frost_taps
from .locating import check_band, locate, search, strongest  # noqa: F401  They were released from this module.
from .recording import ArrayRecording
from .views import add_scopes

METHODS = ("auto", "separate", "subband", "frost", "narrowband")

_SURVEY = 2**19  # Samples that are searched when the look direction is given.
_SAME_SOURCE = 10.0  # Degrees between a look direction and the source that it is taken to mean.
_MOST_TO_SEPARATE = 16  # Sensors; the cost grows with their cube.


class Steering(Tunable):
    """The live controls of `beamform`. They steer the first output.

    Attributes:
        method: the form that is used.
        looks: where each output was aimed at the start.
    """

    look = Parameter(0.0, "The direction to keep.", unit="deg", span=(-180, 180))
    tolerance = Parameter(2.0, "The steering error to allow for.", minimum=0, maximum=90, unit="deg", span=(0, 20))

    def __init__(self, recording: ArrayRecording, form: Form, method: str, looks: list[float]) -> None:
        self.name, self._recording, self._form = "beamform", recording, form
        self.method, self.looks = method, looks
        self.marked: list[blocks.Scope] = []

    def check(self, name: str, value: Any) -> Any:
        if name == "look" and field_of_view(self._recording.array) == (-90, 90) and abs(value) > 90:
            raise ValueError(
                f"look must be within ±90°, not {value:g}: angles are from broadside (+y) toward +x, and a line of "
                "sensors cannot tell front from back"
            )
        if name == "look" and abs(value) > 180:
            raise ValueError(
                f"look must be within ±180°, not {value:g}: angles are from +y toward +x, "
                f"so that direction is {180 - (180 - value) % 360:g}"
            )
        return value

    def changed(self, name: str) -> None:
        wavelength = self._recording.wavelength and self._recording.wavelength_at(self._form.chain[0].position)
        self._form.steer(self.look, self.tolerance, wavelength)
        for scope in self.marked:
            scope.markers = [Marker("look", self.look, move=self._drag)]

    def _drag(self, angle: float) -> None:
        self.look = angle


@dataclass(frozen=True)
class Choice:
    """A form, or "auto" for real samples; and the filter and the taps of those forms that have them."""

    form: str
    kind: type[blocks.AdaptiveFilter]
    taps: int

    @classmethod
    def of(
        cls, method: str | type[blocks.AdaptiveFilter], recording: ArrayRecording, taps: int | None = None
    ) -> Choice:
        """From the name of a form, or from a filter, which implies the narrowband form for IQ and else Frost's."""
        is_iq, kind = recording.wavelength is not None, filter_class("crmcc")
        if method not in METHODS:
            if isinstance(method, str) and method.isidentifier() and method.lower() not in blocks.FILTERS:
                raise ValueError(
                    f"method must be one of {', '.join(METHODS)}, or a filter ({', '.join(blocks.FILTERS)}, or "
                    f"FILE.py:Class), not {method!r}"
                )
            method, kind = "narrowband" if is_iq else "frost", filter_class(method)
        if is_iq and method in ("frost", "separate"):
            raise ValueError(f"{recording.name}: it is IQ, and the {method} method is for real samples; use subband")
        if not is_iq and method == "narrowband":
            raise ValueError(
                f"{recording.name}: its samples are real, and the narrowband method is for IQ; use subband or frost, "
                "or pass --iq if the channels are I and Q in pairs"
            )
        form = "narrowband" if is_iq and method == "auto" else str(method)
        return cls(form, kind, frost_taps(recording, taps) if form == "frost" else 1)


def beamform(
    recording: ArrayRecording,
    look: float | str = 0.0,
    out: str | os.PathLike[str] | None = None,
    *,
    method: str | type[blocks.AdaptiveFilter] = "auto",
    tolerance: float = 2.0,
    memory: float | None = None,
    taps: int | None = None,
    declick: bool = True,
    balance: bool = True,
    scopes: bool = False,
    sector: tuple[float, float] | None = None,
    elevation: float | str | None = None,
    range: float | str | None = None,
    found: Findings | None = None,
    tracks: Sequence[Track] = (),
) -> Flowgraph:
    """Keep one direction of a recording and null the others, or keep each source in a channel of its own.

    The output has the recording's length and rate, and is timed at the origin of the positions. `graph.controls` has
    the live `look` and `tolerance`. The recording is searched now: all of it for "auto" and "all", else its start.

    Args:
        look: in degrees, "auto" for the strongest source, or "all" for every source, strongest first.
        out: the file to write. Without one, the samples gather in `graph["output"].data`.
        method: "separate", "subband", "frost" or "narrowband". "auto" is narrowband for IQ, separate for several
            talkers in a room, and otherwise subband. An adaptive filter's class or name takes the place of CRMCC in the
            narrowband form, or for real samples in Frost's.
        tolerance: a source this many degrees from `look` loses at most about 2 dB.
        memory: how long the past counts, in seconds; in samples if there is no rate.
        taps: of each sensor, for the frost method; by default 32, or fewer above 8 sensors.
        declick: repair what impulses have struck on single sensors.
        balance: correct the sensors' gains from their levels, in the subband method.
        scopes: add scopes of the directions, the beampattern, the signals and their spectra.
        sector, elevation, range: as in `dsp.DirectionFinder`. Those not given are found if the data call for them.
        found: the `findings()` of a search that has been made, to spare another.
        tracks: those of `flowgraphs.track`. Each beam then follows the track that passes nearest to its direction.
    """
    if out is not None:
        check_output(out, recording.paths)
    choice = Choice.of(method, recording, taps)
    samples = None if memory is None else positive("memory", memory) * (recording.rate or 1)
    where: dict[str, Any] = {"sector": sector, "elevation": elevation, "range": range}
    field = Field(recording.array, sector, elevation or 0.0, range)
    found = found or _survey(recording, look, where, bool(tracks))
    kept, others = _aims(look, found, field, tracks)
    talkers = [*kept, *others][: len(recording.array)]
    name = _form_for(choice.form, found, talkers, len(recording.array), bool(tracks or memory))
    forms: list[Form]
    if name == "separate":
        forms = [Separate(recording, talkers, samples, len(kept))]
    elif name == "subband":
        forms = [Subband(recording, source, samples, balance) for source in kept]
    elif name == "frost":
        forms = [Frost(recording, source, samples, choice.kind, choice.taps) for source in kept]
    else:
        paths = [source.angle for source in found.directions if found.coherent]
        forms = [Narrowband(recording, source, samples, choice.kind, paths, found.misfit) for source in kept]

    controls = Steering(recording, forms[0], name, [source.angle for source in kept])
    graph = Flowgraph("beamform", controls)
    batch = int(np.clip((recording.rate or 0) / 20, max(128, 4 * len(recording.array)), 1024))  # Smooth when paced.
    repair = blocks.Repair(batch=batch) if name == "narrowband" else blocks.Declick(min(recording.crossing, 4096))
    repair.enabled = declick
    sensors = recording.feed(graph, repair.named("repair"))
    output = _side_by_side(graph, sensors, forms)
    is_iq = recording.wavelength is not None
    sink = blocks.VectorSink() if out is None else blocks.FileSink(out, iq=is_iq and _is_sound_file(out))
    graph.connect(output, sink.named("output"))
    if scopes:
        controls.marked = add_scopes(graph, recording, sensors, forms[0], output, **where | forms[0].place)
    controls.look, controls.tolerance = kept[0].angle, tolerance
    for form, source in zip(forms, kept, strict=False):
        _plan(recording, form, source, tolerance, tracks)
        _warn_of_ambiguity(recording, source.angle, form, field)
    return graph


def resolve(method: str, recording: ArrayRecording) -> str:
    """The form that this name stands for, where the recording is not one of talkers in a room."""
    return Choice.of(method, recording).form.replace("auto", "subband")


def alias_of(recording: ArrayRecording, look: float) -> tuple[float, float] | None:
    """The lowest frequency in the recording at which another direction passes as `look` does, and that direction."""
    highest = recording.carrier or (recording.rate or 0) / 2
    found = first_alias(recording.array, look, highest / recording.speed, only=recording.carrier is not None)
    return found and (found[0] * recording.speed, found[1])


def _survey(recording: ArrayRecording, look: float | str, where: dict[str, Any], tracked: bool) -> Findings:
    located = search(recording, samples=None if isinstance(look, str) else _SURVEY, **where)
    found = located["directions"].findings()
    if look in ("auto", "all"):
        strongest(located, recording)
    for doubt in found.doubts() if isinstance(look, str) and not tracked else found.model_doubts():
        warnings.warn(f"{recording.name}: {doubt}", stacklevel=3)
    located.reset()  # Its buffers go now, and not when the garbage is next collected.
    return found


def _aims(
    look: float | str, found: Findings, field: Field, tracks: Sequence[Track]
) -> tuple[list[Direction], list[Direction]]:
    """The sources to keep, and the others."""
    sources, given = found.directions, Direction.at(field.given, 1, 0)
    if tracks:
        like = sources[0] if sources else given
        sources = [like.but(angle=track.angles[0], level=track.level) for track in tracks]
    if look in ("auto", "all"):
        return (sources, []) if look == "all" else (sources[:1], sources[1:])
    angle = number("look", look)
    paths = [track.angles for track in tracks] or [np.array([source.angle, *source.aliases]) for source in sources]
    gaps = [np.abs(turn(path - angle)).min() for path in paths]
    if min(gaps, default=np.inf) > _SAME_SOURCE:
        if tracks:
            raise ValueError(f"no track passes within {_SAME_SOURCE:g}° of {angle:g}°; leave --track out to look there")
        return [_at(given, angle)], sources
    meant = sources[int(np.argmin(gaps))]
    return [meant if tracks else _at(meant, angle)], [one for one in sources if one is not meant]


def _at(source: Direction, angle: float) -> Direction:
    """The angle is kept as it was typed, so that one out of range is refused."""
    moved = Direction(angle, source.level)
    vars(moved).update(vars(source))
    return moved


def _form_for(form: str, found: Findings, talkers: list[Direction], sensors: int, moving: bool) -> str:
    if form == "separate" and len(talkers) < 2:
        warnings.warn("only one talker was found, so there is nothing to separate; using subband", stacklevel=3)
        return "subband"
    still = not (moving or found.sweeps)
    # A talker whom the search missed passes for diffuse sound, so then it takes more to tell a room.
    least = REVERBERANT / 3 if found.sure >= len(talkers) else REVERBERANT
    in_a_room = still and len(talkers) > 1 and found.reverberation > least and sensors <= _MOST_TO_SEPARATE
    return form if form != "auto" else "separate" if in_a_room else "subband"


def _side_by_side(graph: Flowgraph, sensors: Block, forms: list[Form]) -> Block:
    """Feed the forms, and return the block that has a channel for each."""
    if len(forms) == 1:
        graph.connect(sensors, *forms[0].chain)
        return forms[0].chain[-1]
    stack = blocks.Stack(len(forms))
    for index, form in enumerate(forms):
        for block in form.chain if index else ():
            block.named(f"{block.name}{index + 1}")
        graph.connect(sensors, *form.chain, stack[index])
    return stack


def _plan(recording: ArrayRecording, form: Form, source: Direction, tolerance: float, tracks: Sequence[Track]) -> None:
    """Steer a form at the start, at each retune, and along its source's track."""
    form.steer(source.angle, tolerance, recording.wavelength)
    form.prepare()
    starts, angles = np.zeros(1, int), np.array([source.angle])
    if tracks:
        track = min(tracks, key=lambda track: abs(track.angles[0] - source.angle) + abs(track.level - source.level))
        starts, angles = np.append(0, (track.samples[1:] + track.samples[:-1]) // 2), track.angles
    for at in sorted({*starts[1:].tolist(), *(at for at, _ in recording.tunings)}):
        angle = float(angles[np.searchsorted(starts, at, "right") - 1])
        form.steer(angle, tolerance, recording.wavelength and recording.wavelength_at(at), at)


def _is_sound_file(path: str | os.PathLike[str]) -> bool:
    return os.fspath(path).lower().endswith((".wav", ".flac"))


def _warn_of_ambiguity(recording: ArrayRecording, look: float, form: Form, field: Field) -> None:
    frequency, angle = alias_of(recording, look) or (0, 0)
    frequency *= field.inside(angle)
    if frequency and recording.wavelength:
        warnings.warn(
            f"spatial aliasing: the sensors are too far apart for a wavelength of {recording.wavelength:.4g} m, so a "
            f"source at {angle:.0f}° looks like one at {look:g}° and cannot be nulled; if none can lie there, "
            "say so with --sector",
            stacklevel=3,
        )
    # Most microphone arrays alias at the top of their band, where it does little harm.
    elif 0 < frequency < min((recording.rate or 0) / 4, 2000):
        warnings.warn(
            f"spatial aliasing: the sensors are so far apart that from about {frequency:.0f} Hz up, other directions "
            f"(first {angle:.0f}°) look like {look:g}° at some frequencies and cannot be nulled there",
            stacklevel=3,
        )
    if isinstance(form, Narrowband) and recording.crossing > 0.5:
        warnings.warn(
            f"a wave takes {recording.crossing:.2g} samples to cross the array, so a signal that fills the band is "
            "not narrowband and its null will be shallow; try --method subband",
            stacklevel=3,
        )
