"""corrflow identify: the impulse response from an input and an output recording."""

from __future__ import annotations

import argparse
import functools
import operator
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .. import blocks, dsp
from ..blocks.sinks.scopes.saving import PICTURE_FORMATS, save_pictures
from ..flowgraphs import Identification, identify
from ..formats.safety import check_output
from .jobs import add_job_arguments, run_job
from .messages import print_json, warn
from .reading import add_reading_arguments, column_list, reading_options

_CONSTRAINTS = "linear-phase, odd-phase, gain=G (at DC), gain=G@FREQUENCY or null=FREQUENCY"
_TAPS_PRINTED = 64
_POOR_FIT_DB = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="the input; or, alone, the input and the output")
    add("file2", type=Path, nargs="?", metavar="FILE2", help="the output")
    add("--taps", type=int, required=True, metavar="N", help="the length of the impulse response")
    add("--x", type=column_list, metavar="COLUMNS", help="the input's columns, by name or 0-based index")
    add("--d", type=column_list, metavar="COLUMN", help="the output's column")
    add("--algorithm", type=str.lower, choices=list(blocks.FILTERS), help="default: crmcc, or cmcc with --step")
    add("--step", type=_number_or_auto, help="the step size (default: auto)")
    add("--sigma", type=_number_or_auto, help="the kernel width, in the output's unit (default: auto)")
    add("--forgetting", type=float, help="of crls and crmcc (default: 1, which weighs all samples alike)")
    add("--passes", type=int, metavar="N", help="times to adapt over the recording (default: by its length)")
    add("--constraint", action="append", default=[], help=f"{_CONSTRAINTS}; may be repeated")
    add("--out", type=Path, metavar="PATH", help="a file for the response (.csv, .npy, .wav, ...), or a folder")
    add_job_arguments(parser)
    add_reading_arguments(parser)


def main(args: argparse.Namespace) -> int:
    x, d = _sources(args)
    rate = x.rate or d.rate
    table, pictures = _outputs(args, rate)
    settings = {name: value for name in ("step", "sigma", "forgetting") if (value := getattr(args, name)) is not None}
    constraint = _constraint(args.constraint, args.taps, rate, x, real=x.dtype.kind == d.dtype.kind == "f")
    try:
        result = identify(
            x,
            d,
            args.taps,
            algorithm=args.algorithm,
            constraint=constraint,
            passes=args.passes,
            run=lambda graph, worth_watching: run_job(graph, live=args.live and worth_watching),
            **settings,
        )
    except ValueError as error:
        raise ValueError(f"{' and '.join(str(path) for path in _inputs(args))}: {error}") from error
    if result.skipped:
        warn(f"missing or infinite samples made it skip {result.skipped} of {result.samples} updates")
    names = {"input": ", ".join(x.names), "output": d.names[0]}
    if result.outlier_share > 0.5:
        warn(f"{result.outlier_share:.0%} of the samples were taken for outliers; try a larger --sigma, or auto")
    elif result.fit_db < _POOR_FIT_DB and not result.inlier_fit_db > _POOR_FIT_DB:
        warn(
            f"the input ({names['input']}) explains little of the output ({names['output']}); "
            "check that they are not swapped, or try more --taps"
        )
    if args.json:
        print_json({**{k: v for k, v in vars(result).items() if k != "pictures"}, "peak_tap": result.peak_tap, **names})
    else:
        _print(result, names)
    if table:
        blocks.write_file(table, result.impulse_response, rate, names=_names(x))
    for path in pictures:
        save_pictures(result.pictures, path, title=f"{args.file.name}: a fit of {_fit(result)}")
    return 0


def _number_or_auto(text: str) -> float | str:
    try:
        return "auto" if text.lower() == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor auto") from None


def _inputs(args: argparse.Namespace) -> list[Path]:
    return [args.file, args.file2] if args.file2 else [args.file]


def _sources(args: argparse.Namespace) -> tuple[blocks.FileSource, blocks.FileSource]:
    def read(path: Path, columns: list[str] | None = None) -> blocks.FileSource:
        return blocks.FileSource(path, columns=columns, **reading_options(args))

    x_columns, d_columns = args.x, args.d
    if not args.file2:
        with warnings.catch_warnings(action="ignore"):  # They come again for the columns that are used.
            names = [] if x_columns and d_columns else list(read(args.file).names)
            taken = read(args.file, columns=x_columns or d_columns).names if names and (x_columns or d_columns) else ()
        rest = [name for name in names if name not in taken]
        if len(rest) != (not x_columns) + (not d_columns):
            fix = "give the output as a second file" if len(names) == 1 else "pick them with --x and --d"
            raise ValueError(f"{args.file}: it needs one input and one output, and has {', '.join(names)}; {fix}")
        x_columns, d_columns = x_columns or rest[:1], d_columns or rest[-1:]
    x, d = read(args.file, columns=x_columns), read(args.file2 or args.file, columns=d_columns)
    if d.channels:
        raise ValueError(f"{d.path}: the output must be one channel, not {', '.join(d.names)}; pick one with --d")
    if not args.file2 and set(x.names) & set(d.names):
        raise ValueError(f"{args.file}: --x and --d both pick {d.names[0]}; pick different columns")
    return x.named("input"), d.named("output")


def _outputs(args: argparse.Namespace, rate: float | None) -> tuple[Path | None, list[Path]]:
    """Where the response and the pictures go. A wrong path is refused before the work."""
    table, pictures = args.out, [args.plot] if args.plot else []
    if table and (table.is_dir() or not table.suffix):
        table.mkdir(parents=True, exist_ok=True)
        table, pictures = table / "impulse_response.csv", [*pictures, table / "identify.png"]
    elif table and table.suffix.lower() in PICTURE_FORMATS:
        table, pictures = None, [*pictures, table]
    for path in pictures:
        if path.suffix.lower() not in PICTURE_FORMATS:
            raise ValueError(f"{path}: a picture's name must end in {', '.join(PICTURE_FORMATS)}")
        check_output(path, _inputs(args))
    if table:
        check_output(table, _inputs(args))
        blocks.FileSink(table, rate=rate)
    return table, pictures


def _constraint(
    texts: list[str], taps: int, rate: float | None, x: blocks.FileSource, real: bool
) -> dsp.Constraint | None:
    if not texts:
        return None
    if x.channels:
        raise ValueError("--constraint needs an input of one channel; pick one with --x")
    texts = [text.lower().replace("_", "-").strip() for text in texts]
    odd = "odd-phase" in texts
    delay = (taps - 1) / 2 if odd or "linear-phase" in texts else 0
    parts = []
    for text in texts:
        kind, _, value = text.partition("=")
        gain, _, frequency = ("0", "", value) if kind == "null" else value.partition("@")
        if text in ("linear-phase", "odd-phase"):
            parts.append(dsp.Constraint.linear_phase(taps, odd=text == "odd-phase"))
            continue
        try:
            if kind not in ("gain", "null") or not value:
                raise ValueError(kind)
            response, at = complex(gain) * (1j if odd else 1), float(frequency or 0)
        except ValueError:
            raise ValueError(f"--constraint {text}: it must be {_CONSTRAINTS}") from None
        parts.append(dsp.Constraint.frequency(taps, at, response, rate or 1, delay=delay, real=real))
    try:
        return functools.reduce(operator.and_, parts)
    except ValueError:
        raise ValueError(
            f"--constraint: {' and '.join(texts)} are inconsistent: no {taps} taps meet them all"
        ) from None


def _names(x: blocks.FileSource) -> list[str]:
    return [f"h from {name}" for name in x.names] if x.channels else ["h"]


def _fit(result: Identification) -> str:
    spiky = result.inlier_fit_db > result.fit_db + 1
    return f"{result.fit_db:.1f} dB" + (f" ({result.inlier_fit_db:.1f} dB without the wild values)" if spiky else "")


def _print(result: Identification, names: dict[str, str]) -> None:
    lines: dict[str, Any] = {
        **names,
        "algorithm": f"{result.algorithm}, {result.samples} samples, {result.passes} pass{'es' * (result.passes > 1)}",
        "fit": _fit(result),
        "outliers": f"{result.outlier_share:.1%} of the samples",
        "offset": f"{result.offset:.6g}",
        "peak": f"tap {result.peak_tap}" + (f", at {result.peak_tap / result.rate:.4g} s" if result.rate else ""),
    }
    print(*(f"{name:10} {text}" for name, text in lines.items()), "\ntap  impulse response", sep="\n")
    for tap, values in enumerate(result.impulse_response[:_TAPS_PRINTED]):
        print(f"{tap:3}  " + "  ".join(f"{value: .5g}" for value in np.atleast_1d(values)))
    if len(result.impulse_response) > _TAPS_PRINTED:
        print("...  --out or --json gives them all")
