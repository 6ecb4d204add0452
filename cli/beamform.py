"""`corrflow beamform`: list or follow the sources of an array recording, or keep them."""

from __future__ import annotations

import argparse
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numpy as np

from .. import blocks
from ..blocks.sinks.scopes.saving import PICTURE_FORMATS
from ..dsp.checks import positive
from ..dsp.directions import METHODS as FINDERS
from ..dsp.directions.findings import Findings
from ..flowgraphs.jobs.spatial import ArrayRecording, beamform, track
from ..flowgraphs.jobs.spatial.jobs import METHODS, Choice, Steering, alias_of
from ..flowgraphs.jobs.spatial.locating import bearing_scope, check_band, search, strongest
from ..flowgraphs.jobs.spatial.positions import SYNTAX
from ..formats.safety import check_output
from ..runtime import Flowgraph
from .jobs import add_job_arguments, run_job
from .messages import print_json, warn
from .reading import add_reading_arguments, column_list, reading_options

_LIVE_MEMORY = 2.0  # Seconds that the window's direction scope looks back on.
_DETAILS = ("uncertainty", "elevation", "range", "aliases")
_LIVE_PACE = 1000  # Samples a second, for a recording with no rate.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # Before Python 3.14, argparse takes a value such as -0.1,0.1 for an option.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="one multichannel file, or a file for each sensor")
    add("--positions", required=True, metavar="X,X,...", help=f"in metres: {SYNTAX}")
    add(
        "--look",
        type=_number("degrees", "auto", "all"),
        metavar="DEG",
        help="degrees from +y (broadside) toward +x; auto for the strongest, or all",
    )
    add("--out", type=Path, metavar="FILE", help="the file to write; without it, the directions found are printed")
    add("--columns", type=column_list, metavar="LIST", help="the sensors' channels, such as 0-3 (default: all)")
    add_job_arguments(parser)

    add = parser.add_argument_group("waves").add_argument
    add("--speed", type=float, metavar="M/S", help="default: 343 for real samples, and that of light for IQ")
    add("--carrier", type=float, metavar="HZ", help="the centre frequency of IQ (default: the file's)")
    add("--wavelength", type=float, metavar="M", help="in place of the carrier")

    add = parser.add_argument_group("geometry").add_argument
    add("--sector", type=_pair("angles, such as -30,60"), metavar="A,B", help="the directions in which sources can lie")
    add("--elevation", type=_number("degrees", "auto"), metavar="DEG", help="above the x-y plane, or auto (default: 0)")
    add("--range", type=_number("metres", "auto"), metavar="METRES", help="from the origin, or auto (default: far)")
    add("--calibrate", type=_pilot, metavar="FILE[@DEG]", help="correct the sensors from one source, at 0 deg or DEG")

    add = parser.add_argument_group("beamformer").add_argument
    add(
        "--method",
        "--algorithm",
        default="auto",
        metavar="NAME",
        help=f"{', '.join(METHODS)}; or a filter for narrowband or frost: {', '.join(blocks.FILTERS)}, FILE.py:Class",
    )
    add("--tolerance", type=float, default=2.0, metavar="DEG", help="the steering error to allow for (default: 2)")
    add("--memory", type=float, metavar="SECONDS", help="how long the past counts; shorter follows moving sources")
    add("--taps", type=int, metavar="N", help="of each sensor, for frost (default: 32, or fewer above 8 sensors)")
    add("--no-declick", dest="declick", action="store_false", help="leave impulses on single sensors as they are")
    add("--no-balance", dest="balance", action="store_false", help="do not correct the sensors' gains, for subband")

    add = parser.add_argument_group("direction finding").add_argument
    add("--finder", choices=FINDERS, default="auto", help="a textbook spectrum in place of the default search")
    add(
        "--sources", type=_sources, default="auto", metavar="N", help="how many to find (default: those that stand out)"
    )
    add(
        "--band",
        type=_pair("frequencies in Hz, such as 300,3000"),
        metavar="LOW,HIGH",
        help="the frequencies to use, in Hz, for real samples",
    )
    add("--track", action="store_true", help="follow each source as it moves; with --out, the beam follows too")
    add_reading_arguments(parser)


def main(args: argparse.Namespace) -> None:
    if args.out and args.look is None:
        raise ValueError("--out needs a direction to keep: pass --look DEG, or --look auto for the strongest source")
    if not args.out and args.look not in (None, "auto", "all"):
        raise ValueError("--look needs --out FILE to write to; leave both out to list the directions")
    recording = ArrayRecording(
        args.files,
        args.positions,
        speed=args.speed,
        wavelength=args.wavelength,
        carrier=args.carrier,
        columns=args.columns,
        calibrate=args.calibrate,
        **reading_options(args),
    )
    _check_outputs(args, recording)
    result: dict[str, Any] = {"sensors": len(recording.array), "dead": recording.dead, "inverted": recording.inverted}
    result |= {"samples": recording.length, "rate": recording.rate}
    where = {name: getattr(args, name) for name in ("sector", "elevation", "range")}
    found, tracks, graphs = None, [], []
    if isinstance(args.look, float) and not args.track:
        check_band(recording, args.band)
    else:
        graphs.append(_search(args, recording, where))
        found = graphs[0]["directions"].findings()
        result["directions"] = [
            {"angle": one.angle, "level_db": one.level, **{key: getattr(one, key) for key in _DETAILS}}
            for one in found.directions
        ]
        result["misfit"] = found.misfit
    if args.track:
        graphs = [_track(args, recording, graphs[0]["directions"])]
        tracks = graphs[0]["bearings"].tracks()[: None if args.sources == "auto" else args.sources]
        if not tracks:
            raise ValueError(f"{recording.name}: no source can be followed in it; a longer --memory hears fainter ones")
        result["tracks"] = [{"samples": one.samples, "angles": one.angles, "level_db": one.level} for one in tracks]
    if args.out:
        graphs = [_beamform(args, recording, found=found, tracks=tracks, **where), *graphs[: args.track]]
        result |= _outcome(args, recording, graphs[0])
    if args.plot:
        scopes = {block.name: block for graph in graphs for block in graph.blocks if isinstance(block, blocks.Scope)}
        blocks.save_scopes(list(scopes.values()), args.plot)
    (print_json if args.json else _print_summary)(result)


def _search(args: argparse.Namespace, recording: ArrayRecording, where: dict[str, Any]) -> Flowgraph:
    def run(graph: Flowgraph) -> None:
        run_job(graph, args.live and not (args.out or args.track))

    graph = search(recording, run, method=args.finder, sources=args.sources, band=args.band, **where)
    found: Findings = graph["directions"].findings()
    # Data that do not fit the array are a result, unless a beam needs their direction. Silence is none.
    if not args.track and (args.out or not found.doubts()):
        strongest(graph, recording)
    for doubt in found.doubts(None if args.sources == "auto" else args.sources):
        if not (args.track and "--track" in doubt):
            warn(f"{recording.name}: {doubt}")
    return graph


def _track(args: argparse.Namespace, recording: ArrayRecording, searched: blocks.DirectionScope) -> Flowgraph:
    where = {name: getattr(searched, name) for name in ("band", "sector", "elevation", "range")}
    graph = track(recording, _window(args, recording), **where)
    run_job(graph, args.live and not args.out)
    return graph


def _window(args: argparse.Namespace, recording: ArrayRecording) -> int | None:
    return None if args.memory is None else math.ceil(positive("memory", args.memory) * (recording.rate or 1))


def _check_outputs(args: argparse.Namespace, recording: ArrayRecording) -> None:
    """Refuse now what would otherwise fail only after a long pass."""
    if args.out:
        check_output(args.out, recording.paths)
        blocks.FileSink(args.out)
        Choice.of(args.method, recording, args.taps)
    if args.plot:
        check_output(args.plot, recording.paths)
        if args.plot.suffix.lower() not in PICTURE_FORMATS:
            raise ValueError(f"{args.plot}: a picture's name must end in {', '.join(PICTURE_FORMATS)}")


def _beamform(args: argparse.Namespace, recording: ArrayRecording, **options: Any) -> Flowgraph:
    options |= {name: getattr(args, name) for name in ("method", "tolerance", "memory", "taps", "declick", "balance")}
    if args.live and args.method == "auto" and not recording.wavelength:
        options["method"] = "subband"  # Separation works on seconds at a time, and could not be watched or dragged.
    graph = beamform(recording, args.look, args.out, scopes=bool(args.plot or args.live), **options)
    if args.plot or args.live:
        scope = graph["directions"]
        scope.method, scope.sources, scope.band = args.finder, args.sources, args.band
        scope.memory = _LIVE_MEMORY * (recording.rate or _LIVE_PACE) if args.live else None
    if args.live and args.track:
        graph.connect(
            graph["repair"] if args.calibrate is None else recording.feed(graph),
            bearing_scope(recording, _window(args, recording), sector=args.sector),
        )
    run_job(graph, args.live)
    return graph


def _outcome(args: argparse.Namespace, recording: ArrayRecording, graph: Flowgraph) -> dict[str, Any]:
    repaired, controls = graph["repair"].report(), cast(Steering, graph.controls)
    left_out = {recording.live[m]: share for m, share in graph["beam"].report().get("left_out", {}).items()}
    if missing := repaired.get("missing", 0):
        warn(f"{recording.name}: {missing} samples are missing or not finite; they were filled in by prediction")
    for sensor, share in left_out.items():
        warn(f"sensor {sensor} was 12 dB or more from the others' level, and left out, for {share:.0%} of the time")
    alias = alias_of(recording, controls.look)
    return {
        "out": args.out,
        "method": controls.method,
        "look": [controls.look, *controls.looks[1:]] if args.look == "all" else controls.look,
        "aliasing_hz": alias and alias[0],
        "clicks": repaired.get("clicks", 0) + repaired.get("struck", 0),
        "missing": missing,
        "left_out": left_out,
        "clipped": graph["output"].report().get("clipped", 0),
    }


def _print_summary(result: dict[str, Any]) -> None:
    if "tracks" in result:
        print("source  first sample  (deg)  last sample  (deg)  level (dB)")
        for number, one in enumerate(result["tracks"], 1):
            (first, last), (start, end) = one["samples"][[0, -1]], one["angles"][[0, -1]]
            print(f"{number:6}  {first:12}  {start:5.1f}  {last:11}  {end:5.1f}  {one['level_db']:10.1f}")
    elif "directions" in result:
        _print_directions(result["directions"])
    if "out" in result:
        rate = f" at {result['rate']:.10g} Hz" if result["rate"] else ""
        looks = ", ".join(f"{look:g}" for look in np.atleast_1d(result["look"]))
        kept = f"followed {looks} deg onward" if "tracks" in result else f"kept {looks} deg"
        print(f"{kept} with {result['sensors']} sensors, by the {result['method']} method")
        if result["clicks"]:
            print(f"repaired {result['clicks']} samples that impulses had struck")
        if result["aliasing_hz"] and result["rate"] and result["aliasing_hz"] < result["rate"] / 2:
            print(f"the array aliases from about {result['aliasing_hz']:.0f} Hz up")
        print(f"wrote {result['samples']} samples{rate} to {result['out']}")


def _print_directions(found: list[dict[str, Any]]) -> None:
    if not found:
        print("no direction is listed")
        return
    columns = {
        "direction (deg)": "{angle:.1f}",
        "level (dB)": "{level_db:.1f}",
        "uncertainty (deg)": "{uncertainty:.2f}",
    }
    table = {title: [text.format(**one) for one in found] for title, text in columns.items()}
    if any(one["elevation"] for one in found):
        table["elevation (deg)"] = [f"{one['elevation']:.1f}" for one in found]
    if any(one["range"] for one in found):
        table["range (m)"] = [f"{one['range']:.3g}" if one["range"] else "far" for one in found]
    if any(one["aliases"] for one in found):
        table["or equally (deg)"] = [", ".join(f"{angle:.1f}" for angle in one["aliases"]) for one in found]
    for row in [table, *zip(*table.values(), strict=True)]:
        print("  ".join(cell.rjust(len(title)) for cell, title in zip(row, table, strict=True)))


def _float(text: str) -> float:
    return float(text.replace("−", "-").removesuffix("°"))


def _number(unit: str, *words: str) -> Callable[[str], float | str]:
    def parse(text: str) -> float | str:
        try:
            return text.lower() if text.lower() in words else _float(text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"give {' or '.join([unit, *words])}, not {text!r}") from None

    return parse


def _pilot(text: str) -> tuple[Path, float]:
    name, at, angle = text.rpartition("@")
    if not at or Path(text).exists():
        return Path(text), 0.0
    return Path(name), cast(float, _number("the pilot's angle after the @")(angle))


def _sources(text: str) -> int | str:
    if text != "auto" and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"give a count or auto, not {text!r}")
    return text if text == "auto" else int(text)


def _pair(what: str) -> Callable[[str], tuple[float, float]]:
    def parse(text: str) -> tuple[float, float]:
        try:
            low, high = map(_float, text.split(","))
        except ValueError:
            raise argparse.ArgumentTypeError(f"give two {what}, not {text!r}") from None
        return low, high

    return parse
