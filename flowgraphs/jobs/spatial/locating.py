"""The flowgraphs that find an array's sources, and that follow them."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

from .... import blocks
from ....dsp.directions import Direction, DirectionFinder
from ....runtime import Flowgraph
from .recording import ArrayRecording

_WINDOWS = 50  # Over a recording of IQ, whose rate says nothing of how fast its sources move.


def locate(recording: ArrayRecording, samples: int | None = None, **options: Any) -> Flowgraph:
    """Find a recording's sources. After the run, `graph["directions"].directions()` gives them, strongest first.

    Args:
        samples: how many to search; by default all.
        options: those of `blocks.DirectionScope`, such as `sources`, `band`, `sector`, `elevation` and `range`.
    """
    graph, head = Flowgraph("locate"), [] if samples is None else [blocks.Head(samples)]
    return graph.connect(recording.feed(graph), *head, direction_scope(recording, **options))


def track(recording: ArrayRecording, window: int | None = None, **options: Any) -> Flowgraph:
    """Follow a recording's sources. After the run, `graph["bearings"].tracks()` gives their angles against time.

    Args:
        window: samples that each estimate looks at; by default half a second, or for IQ a fiftieth of the recording.
        options: those of `blocks.BearingScope`: `band`, `sector`, `elevation` and `range`.
    """
    graph = Flowgraph("track")
    return graph.connect(recording.feed(graph), bearing_scope(recording, window, **options))


def search(recording: ArrayRecording, run: Callable[[Flowgraph], Any] = Flowgraph.run, **options: Any) -> Flowgraph:
    """Run `locate`. If the sources need an elevation or a range that was not given, warn and search that too."""
    options = {name: value for name, value in options.items() if value is not None}
    run(graph := locate(recording, **options))
    missing = graph["directions"].findings().missing
    if missing and missing not in options and options.get("method", "auto") == "auto":
        options[missing] = "auto"
        run(wider := locate(recording, **options))
        if found := wider["directions"].directions():
            source = max(found, key=lambda one: abs(one.place[1 if missing == "elevation" else 2]))
            where = f"{source.elevation:.0f}° out of the x-y plane"
            if missing == "range":
                where = f"only {source.range:.3g} m away" if source.range else "near"
            warnings.warn(
                f"{recording.name}: the data do not fit distant sources in the array's plane: the one at "
                f"{source.angle:.0f}° is {where}; going on as with --{missing} auto",
                stacklevel=2,
            )
            return wider
    return graph


def strongest(located: Flowgraph, recording: ArrayRecording) -> Direction:
    """The first source that a run of `locate` has found."""
    findings = located["directions"].findings()
    if not findings.directions:
        cause = "; ".join(findings.doubts()) or (
            "it is silent, too short, or only noise that the sensors do not share (--sources N lists the highest "
            "peaks regardless)"
        )
        raise ValueError(f"{recording.name}: no direction can be found in it; {cause}")
    return findings.directions[0]


def check_band(recording: ArrayRecording, band: tuple[float, float] | None) -> None:
    """Refuse a band now, in plain words, that the direction scope would refuse when its graph starts."""
    if band is None:
        return
    DirectionFinder(recording.array, recording.rate, speed=recording.speed, wavelength=recording.wavelength, band=band)
    if recording.wavelength:
        warnings.warn("a band applies only to real samples; all of the IQ is searched", stacklevel=2)


def direction_scope(recording: ArrayRecording, **options: Any) -> blocks.DirectionScope:
    return blocks.DirectionScope(recording.array, **_checked(recording, options)).named("Directions")


def bearing_scope(recording: ArrayRecording, window: int | None = None, **options: Any) -> blocks.BearingScope:
    if window is None and recording.wavelength:
        window = max(recording.length // _WINDOWS, 1)
    return blocks.BearingScope(recording.array, window=window, points=None, **_checked(recording, options)).named(
        "Bearings"
    )


def _checked(recording: ArrayRecording, options: dict[str, Any]) -> dict[str, Any]:
    check_band(recording, options.get("band"))
    return recording.waves | {name: value for name, value in options.items() if value is not None}
