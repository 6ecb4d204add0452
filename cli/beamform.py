"""`corrflow beamform`: keep one direction of an array recording, or list its directions."""

from __future__ import annotations

import argparse
import re
from pathlib import Path
from typing import Any

from .. import blocks
from ..blocks.sinks.scopes.saving import PICTURE_FORMATS
from ..dsp.directions import METHODS as FINDERS
from ..flowgraphs import ArrayRecording, beamform, locate
from ..flowgraphs.jobs.spatial.jobs import METHODS, alias_of, check_band, resolve, strongest
from ..flowgraphs.jobs.spatial.positions import SYNTAX
from ..formats.safety import check_output
from ..runtime import Flowgraph
from .jobs import add_job_arguments, run_job
from .messages import print_json, warn
from .reading import add_reading_arguments, column_list, reading_options

_LIVE_MEMORY = 2**16  # Samples that the window's direction scope looks back on.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # Before Python 3.14, argparse takes a value such as -0.1,0.1 for an option.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="one multichannel file, or a file for each sensor")
    add("--positions", required=True, metavar="X,X,...", help=f"in metres: {SYNTAX}")
    add("--look", type=_look, metavar="DEG", help="degrees from +y (broadside) toward +x, or auto for the strongest")
    add("--out", type=Path, metavar="FILE", help="the file to write; without it, the directions found are printed")
    add("--columns", type=column_list, metavar="LIST", help="the sensors' channels, such as 0-3 (default: all)")
    add_job_arguments(parser)

    add = parser.add_argument_group("waves").add_argument
    add("--speed", type=float, metavar="M/S", help="default: 343 for real samples, and that of light for IQ")
    add("--carrier", type=float, metavar="HZ", help="the centre frequency of IQ (default: a SigMF file's)")
    add("--wavelength", type=float, metavar="M", help="in place of the carrier")

    add = parser.add_argument_group("beamformer").add_argument
    add("--method", choices=METHODS, default="auto", help="default: subband for real samples, narrowband for IQ")
    add("--tolerance", type=float, default=2.0, metavar="DEG", help="the steering error to allow for (default: 2)")
    add("--memory", type=float, metavar="SECONDS", help="how long the past counts; shorter follows moving sources")
    add("--taps", type=int, metavar="N", help="of each sensor, for frost (default: 32, or fewer above 8 sensors)")
    add("--no-declick", dest="declick", action="store_false", help="leave clicks on single sensors as they are")
    add("--no-balance", dest="balance", action="store_false", help="do not correct the sensors' gains, for subband")

    add = parser.add_argument_group("direction finding").add_argument
    add("--finder", choices=FINDERS, default="auto", help="default: srp-phat for real samples, music for IQ")
    add(
        "--sources", type=_sources, default="auto", metavar="N", help="how many to find (default: those that stand out)"
    )
    add("--band", type=_band, metavar="LOW,HIGH", help="the frequencies to use, in Hz, for real samples")
    add_reading_arguments(parser)


def main(args: argparse.Namespace) -> None:
    if args.out and args.look is None:
        raise ValueError("--out needs a direction to keep: pass --look DEG, or --look auto for the strongest source")
    if not args.out and args.look not in (None, "auto"):
        raise ValueError("--look needs --out FILE to write to; leave both out to list the directions")
    recording = ArrayRecording(
        args.files,
        args.positions,
        speed=args.speed,
        wavelength=args.wavelength,
        carrier=args.carrier,
        columns=args.columns,
        **reading_options(args),
    )
    _check_outputs(args, recording)
    result: dict[str, Any] = {"sensors": len(recording.array), "dead": recording.dead, "inverted": recording.inverted}
    result |= {"samples": recording.length, "rate": recording.rate}
    look = args.look
    if look not in (None, "auto"):
        check_band(recording, args.band)
    if look in (None, "auto"):
        graph = locate(recording, method=args.finder, sources=args.sources, band=args.band)
        run_job(graph, args.live and not args.out)
        look = strongest(graph, recording).angle
        result["directions"] = [{"angle": a, "level_db": level} for a, level in graph["directions"].directions()]
    if args.out:
        graph = _beamform(args, recording, look)
        result |= _outcome(args, recording, graph)
    if args.plot:
        blocks.save_scopes([block for block in graph.blocks if isinstance(block, blocks.Scope)], args.plot)
    (print_json if args.json else _print_summary)(result)


def _check_outputs(args: argparse.Namespace, recording: ArrayRecording) -> None:
    """Refuse now what would otherwise fail only after a long pass."""
    if args.out:
        check_output(args.out, recording.paths)
        blocks.FileSink(args.out)
    if args.plot:
        check_output(args.plot, recording.paths)
        if args.plot.suffix.lower() not in PICTURE_FORMATS:
            raise ValueError(f"{args.plot}: a picture's name must end in {', '.join(PICTURE_FORMATS)}")


def _beamform(args: argparse.Namespace, recording: ArrayRecording, look: float) -> Flowgraph:
    options = {name: getattr(args, name) for name in ("method", "tolerance", "memory", "taps", "declick", "balance")}
    graph = beamform(recording, look, args.out, scopes=bool(args.plot or args.live), **options)
    if args.plot or args.live:
        scope = graph["directions"]
        scope.method, scope.sources, scope.band = args.finder, args.sources, args.band
        scope.memory = _LIVE_MEMORY if args.live else None
    run_job(graph, args.live)
    return graph


def _outcome(args: argparse.Namespace, recording: ArrayRecording, graph: Flowgraph) -> dict[str, Any]:
    repaired, look = graph["repair"].report(), graph.settings()["look"][0].look  # type: ignore[attr-defined]
    left_out = {recording.live[m]: share for m, share in graph["beam"].report().get("left_out", {}).items()}
    if missing := repaired.get("missing", 0):
        warn(f"{recording.name}: {missing} samples are missing or not finite; they were filled in by prediction")
    for sensor, share in left_out.items():
        warn(f"sensor {sensor} was 12 dB or more from the others' level, and left out, for {share:.0%} of the time")
    alias = alias_of(recording, look)
    return {
        "out": args.out,
        "method": resolve(args.method, recording),
        "look": look,
        "aliasing_hz": alias and alias[0],
        "clicks": repaired.get("clicks", 0),
        "missing": missing,
        "left_out": left_out,
        "clipped": graph["output"].report().get("clipped", 0),
    }


def _print_summary(result: dict[str, Any]) -> None:
    if "directions" in result:
        print("direction (deg)  level (dB)")
        for direction in result["directions"]:
            print(f"{direction['angle']:15.1f}  {direction['level_db']:10.1f}")
    if "out" in result:
        rate = f" at {result['rate']:.10g} Hz" if result["rate"] else ""
        print(f"kept {result['look']:g} deg with {result['sensors']} sensors, by the {result['method']} method")
        if result["clicks"]:
            print(f"repaired {result['clicks']} samples that clicks had struck")
        if result["aliasing_hz"] and result["rate"] and result["aliasing_hz"] < result["rate"] / 2:
            print(f"the array aliases from about {result['aliasing_hz']:.0f} Hz up")
        print(f"wrote {result['samples']} samples{rate} to {result['out']}")


def _look(text: str) -> float | str:
    try:
        return "auto" if text.lower() == "auto" else float(text.replace("−", "-").removesuffix("°"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"give degrees or auto, not {text!r}") from None


def _sources(text: str) -> int | str:
    if text != "auto" and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"give a count or auto, not {text!r}")
    return text if text == "auto" else int(text)


def _band(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"give two frequencies in Hz, such as 300,3000, not {text!r}") from None
    return low, high
