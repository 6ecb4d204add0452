"""`corrflow cancel`: remove from a mixture what a reference explains."""

from __future__ import annotations

import argparse
import math
import re
from pathlib import Path
from typing import Any

from tqdm import tqdm

from .. import blocks
from ..blocks.adaptive.fdmcc import MOST_TAPS
from ..blocks.sinks.scopes.saving import PICTURE_FORMATS
from ..flowgraphs.jobs.cancellation.graph import Cancellation, cancel
from ..formats.safety import check_output
from .jobs import add_job_arguments, run_job
from .messages import print_json, warn
from .reading import add_reading_arguments, column_list, reading_options

_UNITS = {"": None, "s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6}
_LITTLE, _PLAIN = 0.5, 3.0  # dB.
_JUMPS_SHOWN = 5
_SHORTEST = 32  # Samples: four of the shortest blocks.

Span = tuple[float, float | None]  # A number, and its unit in seconds; None for samples.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # Before Python 3.14, argparse takes a value such as -35ms for an option.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="the references, then the mixture; or one file with both")
    add("--out", type=Path, metavar="FILE", help="the file to write; without it, only the figures are printed")
    add(
        "--x", "--reference", type=column_list, metavar="LIST", help="the reference's columns, by name or 0-based index"
    )
    add("--d", "--mixture", type=column_list, metavar="LIST", help="the mixture's columns, such as 1-5 or left,right")
    add("--suppress", action="store_true", help="also turn down the echo that the filter leaves; meant for speech")
    add(
        "--degree", type=_degree, default=1, metavar="N|auto", help="model distortion by a polynomial (default: linear)"
    )
    add("--store", metavar="TYPE", help="the output's sample type, such as int16 (default: float32 in WAV)")
    add_job_arguments(parser)

    add = parser.add_argument_group(
        "overrides", "a LENGTH is in the mixture's samples, or like 35ms or 2s"
    ).add_argument
    filters = f"fdmcc (the default), {', '.join(blocks.FILTERS)}, or your own as FILE.py:Class"
    add("--method", "--algorithm", default="auto", metavar="FILTER", help=filters)
    add("--taps", type=_span, metavar="LENGTH", help="the filter's length (default: what does best on an excerpt)")
    add("--delay", type=_span, metavar="LENGTH", help="how far the mixture lags the reference (default: found)")
    add("--max-delay", type=_span, metavar="LENGTH", help="how far to search on each side (default: 2s)")
    add("--drift", type=float, metavar="PPM", help="how fast the delay grows (default: found and followed)")
    add_reading_arguments(parser)


def main(args: argparse.Namespace) -> None:
    if args.taps and args.taps[1] is None and args.taps[0] > MOST_TAPS:  # Before a long table is read.
        raise ValueError(f"--taps {args.taps[0]:.10g} is above the limit of {MOST_TAPS}")
    if args.plot:
        check_output(args.plot, args.files)
        if args.plot.suffix.lower() not in PICTURE_FORMATS:
            raise ValueError(f"{args.plot}: a picture's name must end in {', '.join(PICTURE_FORMATS)}")
    references, mixture = _sources(args.files, args.x, args.d, reading_options(args))
    with tqdm(desc="cancel: finding the delay and the response", bar_format="{desc}", disable=None, leave=False):
        graph = cancel(
            references,
            mixture,
            args.out or blocks.NullSink(),
            method=args.method,
            taps=_samples("--taps", args.taps, mixture),
            delay=_samples("--delay", args.delay, mixture),
            max_delay=_samples("--max-delay", args.max_delay, mixture),
            drift=None if args.drift is None else args.drift * 1e-6,
            store=args.store,
            scopes=bool(args.plot or args.live),
            suppress=args.suppress,
            degree=args.degree,
        )
    run_job(graph, args.live)
    result = {"out": args.out, **graph.summary(), "clipped": graph.output.report().get("clipped", 0)}
    for name, channel in zip(mixture.names, result["channels"], strict=True):
        channel["name"] = name
    if args.plot:
        blocks.save_scopes([block for block in graph.blocks if isinstance(block, blocks.Scope)], args.plot)
    overrides = {"--delay": args.delay, "--max-delay": args.max_delay, "--taps": args.taps, "--drift": args.drift}
    _warn(result, graph, [name for name, value in overrides.items() if value is not None], args.suppress)
    (print_json if args.json else _print_summary)(result)


def _sources(
    files: list[Path], x: list[str] | None, d: list[str] | None, options: dict[str, Any]
) -> tuple[list[blocks.FileSource], blocks.FileSource]:
    *references, path = files
    if references:
        return [blocks.FileSource(name, columns=x, **options) for name in references], blocks.FileSource(
            path, columns=d, **options
        )
    if x is None or d is None:
        names = blocks.FileSource(path, **options).names
        taken = blocks.FileSource(path, columns=x or d, **options).names if x or d else names[:1]
        rest = [name for name in names if name not in taken]
        if not rest or (not (x or d) and len(names) != 2):
            raise ValueError(
                f"{path}: its signals are {', '.join(names[:12])}{', ...' * (len(names) > 12)}; say which are the "
                "reference with --x and which the mixture with --d, or give a file for each"
            )
        x, d = (rest, d) if d else (x or list(taken), rest)
    reference, mixture = (blocks.FileSource(path, columns=columns, **options) for columns in (x, d))
    if both := set(reference.names) & set(mixture.names):
        raise ValueError(f"{path}: column {min(both)} is in both --x and --d, and would cancel itself")
    return [reference], mixture


def _span(text: str) -> Span:
    number, unit = re.fullmatch(r"(.*?)\s*([a-zµ]*)", text.strip().lower().replace("−", "-"), re.DOTALL).groups()  # type: ignore[union-attr]
    try:
        if math.isfinite(value := float(number)) and (unit or value.is_integer()):
            return value, _UNITS[unit]
    except (ValueError, KeyError):
        pass
    raise argparse.ArgumentTypeError(f"give whole samples, or a time such as 35ms or 0.5s, not {text!r}")


def _degree(text: str) -> int | str:
    if text.lower() != "auto" and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"give a whole number or auto, not {text!r}")
    return int(text) if text.isdecimal() else "auto"


def _samples(option: str, span: Span | None, mixture: blocks.FileSource) -> int | None:
    if span is None:
        return None
    value, unit = span
    if unit is None:
        return int(value)
    if mixture.rate is None:
        raise ValueError(f"{mixture.path} has no sample rate, so give {option} in samples, or pass --rate")
    return round(min(max(value * unit * mixture.rate, -1e18), 1e18))


def _warn(result: dict[str, Any], graph: Cancellation, given: list[str], suppresses: bool) -> None:
    if count := result["missing"]["reference"]:
        warn(f"{count} values of the reference are missing or not finite; they were taken as silence")
    if count := result["missing"]["mixture"]:
        warn(f"{count} values of the mixture are missing or not finite; they stay so in the output")
    for index, channel in enumerate(result["channels"]):
        which = f"channel {channel['name']} of the mixture" if len(result["channels"]) > 1 else "the mixture"
        if index in result["silent"]["mixture"]:
            warn(f"{which} is silent or constant, so there is nothing to remove")
        elif len(result["silent"]["reference"]) == result["references"]:
            continue  # The survey has warned of that.
        elif channel["removed_db"] < -0.1 and result["method"] != "fdmcc":
            warn(f"{result['method']} made {which} louder; leave --method out")
        elif channel["removed_db"] < _LITTLE:
            if channel["found"]:
                cause = _shortfall(float(graph.levels.best_db()[index]), given, suppresses)
            else:
                cause = _advice(result["samples"], given, graph.references.stream.is_complex)
            warn(f"the reference explains next to nothing of {which}; {cause}")
        elif graph.lost_track(index):
            warn(
                f"the reference explains next to nothing of the last quarter of {which}; the echo has stopped, or "
                "a far louder sound hides it, or its delay jumped further than is followed: cancel that part by itself"
            )


def _shortfall(best: float, given: list[str], suppresses: bool) -> str:
    """The likeliest reason why a response that was found removed so little."""
    if best >= _PLAIN:
        return f"up to {best:.0f} dB went in places, so the rest of the mixture is probably much louder than the echo"
    remedies = [f"leaving out {' and '.join(given)}"] * bool(given) + ["--suppress"] * (not suppresses)
    return (
        "an echo was found, but it is faint beside the rest, or too distorted or changeable for the filter; try "
        f"{' or '.join([*remedies, '--degree auto'])}"
    )


def _advice(samples: int, given: list[str], is_iq: bool) -> str:
    """The likeliest reasons why no response was found."""
    if samples < _SHORTEST:
        return f"a recording of under {_SHORTEST} samples is too short to survey"
    if given:
        return f"check {' and '.join(given)}, or leave {'them' if len(given) > 1 else 'it'} out"
    advice = "check that the reference comes first, and for a long delay pass --max-delay or --delay"
    if is_iq:
        advice += (
            "; a carrier offset above 0.0001 cycles a sample can be missed if it wanders, or if the reference is a "
            "tone or is weak in the mixture"
        )
    return advice


def _print_summary(result: dict[str, Any]) -> None:
    rate = result["rate"]

    def length(samples: int) -> str:
        return f"{samples} ({1e3 * samples / rate:.4g} ms)" if rate else str(samples)

    def when(sample: int) -> str:
        return f"{sample / rate:.4g} s" if rate else f"sample {sample}"

    for channel in result["channels"]:
        if len(result["channels"]) > 1:
            print(f"channel {channel['name']}")
        print(f"filter   {result['method']}, taps: {length(channel['taps'])}")
        if channel["degree"] > 1 or channel["conjugate_degree"]:
            order = channel["conjugate_degree"]
            conjugates = f", with conjugate terms up to {order}" if order else ""
            print(f"degree   {channel['degree']}{conjugates}")
        if channel["found"] or channel["removed_db"] >= _LITTLE:
            print(f"delay    {', '.join(map(length, channel['delay']))}")
            for jump in channel["jumps"][:_JUMPS_SHOWN]:
                print(f"jump     by {length(jump['change'])} at {when(jump['sample'])}")
            if (more := len(channel["jumps"]) - _JUMPS_SHOWN) > 0:
                print(f"         and {more} more")
            print(f"drift    {round(channel['drift_ppm'], 1) + 0:.1f} ppm")
            if abs(channel["carrier"]) * result["samples"] > 0.05:
                print(f"carrier  {channel['carrier'] * (rate or 1):.4g} {'Hz' if rate else 'cycles a sample'}")
        whole, late = (round(channel[key], 1) + 0 for key in ("removed_db", "second_half_db"))
        print(f"removed  {whole:.1f} dB, and {late:.1f} dB over the second half")
    if result["out"]:
        print(f"wrote {result['samples']} samples{f' at {rate:.10g} Hz' if rate else ''} to {result['out']}")
