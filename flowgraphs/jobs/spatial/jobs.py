"""The flowgraphs that find an array's sources and keep one of them."""

from __future__ import annotations

import os
import warnings
from typing import Any

from .... import blocks
from ....blocks.sinks.scopes.picture import Marker
from ....dsp.checks import number, positive
from ....dsp.directions import Direction, DirectionFinder
from ....dsp.tolerance import field_of_view, first_alias
from ....formats.safety import check_output
from ....runtime import Block, Flowgraph, Parameter, Tunable
from .forms import Form, Frost, Narrowband, Subband
from .recording import ArrayRecording

METHODS = ("auto", "subband", "frost", "narrowband")


class Steering(Tunable):
    """The live controls of `beamform`."""

    look = Parameter(0.0, "The direction to keep.", unit="deg", span=(-180, 180))
    tolerance = Parameter(2.0, "The steering error to allow for.", minimum=0, maximum=90, unit="deg", span=(0, 20))

    def __init__(self, recording: ArrayRecording, form: Form) -> None:
        self.name, self._recording, self._form = "beamform", recording, form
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
        self._form.steer(self.look, self.tolerance)
        for scope in self.marked:
            scope.markers = [Marker("look", self.look, move=self._drag)]

    def _drag(self, angle: float) -> None:
        self.look = angle


def beamform(
    recording: ArrayRecording,
    look: float | str = 0.0,
    out: str | os.PathLike[str] | None = None,
    *,
    method: str = "auto",
    tolerance: float = 2.0,
    memory: float | None = None,
    taps: int | None = None,
    declick: bool = True,
    balance: bool = True,
    scopes: bool = False,
) -> Flowgraph:
    """Keep one direction of a recording and null the others.

    The output has the recording's length and rate, and is timed at the origin of the positions. `graph.controls` has
    the live `look` and `tolerance`.

    Args:
        look: in degrees, or "auto" for the strongest source, which takes one pass over the recording now.
        out: the file to write. Without one, the samples gather in `graph["output"].data`.
        method: "subband", "frost" or "narrowband"; "auto" is subband for real samples and narrowband for IQ.
        tolerance: a source this many degrees from `look` loses at most about 2 dB.
        memory: how long the past counts, in seconds; in samples if there is no rate.
        taps: of each sensor, for the frost method; by default 32, or fewer above 8 sensors.
        declick: repair clicks on single sensors.
        balance: correct the sensors' gains from their levels, in the subband method.
        scopes: add scopes of the directions, the signals and their spectra.
    """
    if out is not None:
        check_output(out, recording.paths)
    form = _form(recording, resolve(method, recording), memory, taps, balance)
    controls = Steering(recording, form)
    graph = Flowgraph("beamform", controls)
    repair = blocks.Declick(min(recording.crossing, 4096), enabled=declick).named("repair")
    is_iq = recording.wavelength is not None
    sink = blocks.VectorSink() if out is None else blocks.FileSink(out, iq=is_iq and _is_sound_file(out))
    graph.connect(recording.feed(graph), repair, *form.chain, sink.named("output"))
    if scopes:
        controls.marked = _add_scopes(graph, recording, repair, form)
    controls.tolerance = tolerance
    controls.look = strongest(locate(recording).run(), recording).angle if look == "auto" else number("look", look)
    _warn_of_ambiguity(recording, controls.look, form)
    form.prepare()
    return graph


def locate(recording: ArrayRecording, **options: Any) -> Flowgraph:
    """Find a recording's sources. After the run, `graph["directions"].directions()` gives them, strongest first.

    Args:
        options: those of `blocks.DirectionScope`: `method`, `sources`, `band` and `memory`.
    """
    graph = Flowgraph("locate")
    return graph.connect(recording.feed(graph), _direction_scope(recording, **options))


def strongest(located: Flowgraph, recording: ArrayRecording) -> Direction:
    """The first source that a run of `locate` has found."""
    if not (found := located["directions"].directions()):
        raise ValueError(
            f"{recording.name}: no direction can be found in it; it is silent, too short, or only noise that the "
            "sensors do not share (--sources N lists the highest peaks regardless)"
        )
    if not located["directions"].hears_a_source():
        warnings.warn(
            f"{recording.name}: no source stands out from the noise; its directions may be chance", stacklevel=2
        )
    return found[0]


def resolve(method: str, recording: ArrayRecording) -> str:
    """The method that this name stands for."""
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    return method if method != "auto" else "narrowband" if recording.wavelength else "subband"


def check_band(recording: ArrayRecording, band: tuple[float, float] | None) -> None:
    """Refuse a band now, in plain words, that the direction scope would refuse when its graph starts."""
    if band is None:
        return
    DirectionFinder(recording.array, recording.rate, speed=recording.speed, wavelength=recording.wavelength, band=band)
    if recording.wavelength:
        warnings.warn("a band applies only to real samples; all of the IQ is searched", stacklevel=2)


def alias_of(recording: ArrayRecording, look: float) -> tuple[float, float] | None:
    """The lowest frequency in the recording at which another direction passes as `look` does, and that direction."""
    highest = recording.carrier or (recording.rate or 0) / 2
    found = first_alias(recording.array, look, highest / recording.speed, only=recording.carrier is not None)
    return found and (found[0] * recording.speed, found[1])


def _form(recording: ArrayRecording, method: str, memory: float | None, taps: int | None, balance: bool) -> Form:
    samples = None if memory is None else positive("memory", memory) * (recording.rate or 1)
    if method == "subband":
        return Subband(recording, samples, balance)
    return Frost(recording, samples, taps) if method == "frost" else Narrowband(recording, samples)


def _is_sound_file(path: str | os.PathLike[str]) -> bool:
    return os.fspath(path).lower().endswith((".wav", ".flac"))


def _direction_scope(recording: ArrayRecording, **options: Any) -> blocks.DirectionScope:
    check_band(recording, options.get("band"))
    scope = blocks.DirectionScope(recording.array, speed=recording.speed, wavelength=recording.wavelength, **options)
    return scope.named("Directions")


def _add_scopes(graph: Flowgraph, recording: ArrayRecording, sensors: Block, form: Form) -> list[blocks.Scope]:
    """Returns those that have an axis of directions."""
    marked: list[blocks.Scope] = [_direction_scope(recording)]
    graph.connect(sensors, marked[0])
    if isinstance(form, Narrowband):
        marked.append(blocks.Beampattern(recording.array, "beam", wavelength=recording.wavelength or 1))
        graph.connect(form.chain[0]["w"], marked[1])
    graph.connect(sensors, first := blocks.Select(0))
    names, is_iq = ["one sensor", "output"], recording.wavelength is not None
    time = blocks.TimeScope(names, samples="all", label="Magnitude" if is_iq else "Amplitude")
    spectrum = blocks.SpectrumScope(names, size=512, averages=256)
    for index, signal in enumerate([first, form.chain[-1]]):
        graph.connect(signal, *([blocks.Magnitude()] if is_iq else []), time[index])
        graph.connect(signal, spectrum[index])
    return marked


def _warn_of_ambiguity(recording: ArrayRecording, look: float, form: Form) -> None:
    frequency, angle = alias_of(recording, look) or (0, 0)
    if frequency and recording.wavelength:
        warnings.warn(
            f"spatial aliasing: the sensors are too far apart for a wavelength of {recording.wavelength:.4g} m, so a "
            f"source at {angle:.0f}° looks like one at {look:g}° and cannot be nulled",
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
