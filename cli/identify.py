"""corrflow identify: the impulse response from an input and an output recording."""

from __future__ import annotations

import argparse
import functools
import operator
import warnings
from pathlib import Path

import numpy as np

from .. import blocks, dsp
from ..blocks.sinks.scopes.saving import PICTURE_FORMATS, save_pictures
from ..flowgraphs import Identification, identify
from ..flowgraphs.jobs.identification.adaptation import Method
from ..flowgraphs.jobs.identification.doubts import band_words
from ..flowgraphs.jobs.identification.recording import check_length
from ..formats.safety import check_output
from ..runtime import Frame, Parameter
from ..workbench.settings import arguments_of, parse_value, split_settings
from .jobs import add_job_arguments, run_job
from .messages import print_json
from .reading import add_reading_arguments, column_list, reading_options
from .roles import assign_roles, named_for, role_of

_CONSTRAINTS = "linear-phase, odd-phase, gain=G (at DC), gain=G@FREQUENCY or null=FREQUENCY"
_TAPS_PRINTED = 64
_NOT_SET = ("every", "frozen", "on_divergence")  # The job needs these for itself.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="the input; or, alone, the input and the output")
    add("file2", type=Path, nargs="?", metavar="FILE2", help="the output")
    add("--taps", type=int, required=True, metavar="N", help="the length of the impulse response")
    add("--x", type=column_list, metavar="COLUMNS", help="the input's columns, by name or 0-based index")
    add("--d", type=column_list, metavar="COLUMN", help="the output's column")
    filters = f"{', '.join(blocks.FILTERS)}, or your own as FILE.py:Class (default: crmcc, or cmcc with --step)"
    add("--algorithm", "--method", metavar="FILTER", help=filters)
    add("--step", type=_number_or_auto, help="the step size (default: auto)")
    add("--sigma", type=_number_or_auto, help="the kernel width, in the output's unit (default: auto)")
    add("--forgetting", type=float, help="of crls and crmcc (default: 1, which weighs all samples alike)")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="any setting of the filter; may be repeated")
    add("--delay", type=_whole_or_auto, default=0, metavar="N|auto", help="the output's lag in samples, of either sign")
    add("--degree", type=_whole_or_auto, default=1, metavar="N|auto", help="fit a memory polynomial (default: linear)")
    add("--passes", type=int, metavar="N", help="times to adapt over the recording (default: by its length)")
    add("--constraint", action="append", default=[], help=f"{_CONSTRAINTS}; may be repeated")
    add("--out", type=Path, metavar="PATH", help="a file for the response (.csv, .npy, .wav, ...), or a folder")
    add_job_arguments(parser)
    add_reading_arguments(parser)


def main(args: argparse.Namespace) -> int:
    x, d = _sources(args)
    rate = x.rate or d.rate
    table, pictures = _outputs(args, rate)
    method, channels = _method(args), x.channels or 1
    try:
        # A constraint grows as the square of the taps, so they are checked first.
        check_length(min(x.length or 0, d.length or 0), method.check(args.taps, channels) * channels)
        constraint = _constraint(args.constraint, args.taps, rate, x, real=x.dtype.kind == d.dtype.kind == "f")
        result = identify(
            x,
            d,
            args.taps,
            algorithm=method.kind,
            constraint=constraint,
            passes=args.passes,
            delay=args.delay,
            degree=args.degree,
            run=lambda graph, worth_watching: run_job(graph, live=args.live and worth_watching),
            **method.settings,
        )
    except ValueError as error:
        raise ValueError(f"{' and '.join(str(path) for path in _inputs(args))}: {error}") from error
    if table:
        columns = result.columns(list(x.names))
        blocks.write_file(table, _side_by_side(columns), rate, names=list(columns))
    for path in pictures:
        save_pictures(result.pictures, path, title=f"{args.file.name}: a fit of {result.summary()['fit']}")
    names = {"input": ", ".join(x.names), "output": d.names[0]}
    if args.json:
        print_json({**{k: v for k, v in vars(result).items() if k != "pictures"}, "peak_tap": result.peak_tap, **names})
    else:
        _print(result, names)
    return 0


def _number_or_auto(text: str) -> float | str:
    try:
        return "auto" if text.lower() == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor auto") from None


def _whole_or_auto(text: str) -> int | str:
    try:
        return "auto" if text.lower() == "auto" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a whole number nor auto") from None


def _method(args: argparse.Namespace) -> Method:
    """The filter, with the settings from its own options and from --set."""
    settings = {name: value for name in ("step", "sigma", "forgetting") if (value := getattr(args, name)) is not None}
    texts = split_settings(args.set)
    method = Method.chosen(args.algorithm, {**texts, **settings})
    live = method.kind.parameters()
    known = [name for name in {**live, **arguments_of(method.kind)} if name not in (*arguments_of(identify), *_NOT_SET)]
    for name, text in texts.items():
        if name not in known:
            raise ValueError(f"--set {name}: {method.name} has no such setting; it has: {', '.join(known)}")
        settings[name] = parse_value(live.get(name, Parameter(None)), text)
    return Method.chosen(method.kind, settings)


def _inputs(args: argparse.Namespace) -> list[Path]:
    return [args.file, args.file2] if args.file2 else [args.file]


def _sources(args: argparse.Namespace) -> tuple[blocks.FileSource, blocks.FileSource]:
    def read(path: Path, columns: list[str] | None = None) -> blocks.FileSource:
        return blocks.FileSource(path, columns=columns, **reading_options(args))

    def names_in(path: Path, columns: list[str] | None = None) -> list[str]:
        with warnings.catch_warnings(action="ignore"):  # They come again for the columns that are used.
            return list(read(path, columns).names)

    x_path, d_path, x_columns, d_columns = args.file, args.file2 or args.file, args.x, args.d
    if args.file2:
        x_names, d_names = [] if x_columns else names_in(x_path), [] if d_columns else names_in(d_path)
        if {*map(role_of, x_names)} == {"output"} and {*map(role_of, d_names)} == {"input"}:
            x_path, d_path = d_path, x_path
        else:
            x_columns = x_columns or _narrowed(x_names, [name for name in x_names if role_of(name) != "output"])
            d_columns = d_columns or _narrowed(d_names, named_for("output", d_names))
    elif not (x_columns and d_columns):
        names = names_in(x_path)
        if x_columns or d_columns:
            taken = names_in(x_path, x_columns or d_columns)
            rest = [name for name in names if name not in taken]
            rest = rest if len(rest) == 1 else named_for("output" if x_columns else "input", rest)
            x_columns, d_columns = x_columns or rest, d_columns or rest
        else:
            x_columns, d_columns = assign_roles(names) or ([], [])
        if not x_columns or not d_columns:
            fix = "give the output as a second file" if len(names) == 1 else "pick them with --x and --d"
            raise ValueError(f"{args.file}: it needs one input and one output, and has {', '.join(names)}; {fix}")
    x, d = read(x_path, x_columns), read(d_path, d_columns)
    if d.channels:
        raise ValueError(f"{d.path}: the output must be one channel, not {', '.join(d.names)}; pick one with --d")
    if not args.file2 and set(x.names) & set(d.names):
        raise ValueError(f"{args.file}: --x and --d both pick {d.names[0]}; pick different columns")
    return x.named("input"), d.named("output")


def _narrowed(names: list[str], chosen: list[str]) -> list[str] | None:
    return chosen if 0 < len(chosen) < len(names) else None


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


def _side_by_side(columns: dict[str, Frame]) -> Frame:
    return np.column_stack(list(columns.values())) if len(columns) > 1 else next(iter(columns.values()))


def _print(result: Identification, names: dict[str, str]) -> None:
    lines = {**names, **result.summary()}
    if result.unexcited:
        lines["faint"] = f"the input is 30 dB down {band_words(list(result.unexcited), result.rate)}"
    heading = "impulse response" + " to x; --out or --json gives every term" * bool(result.terms)
    print(*(f"{name:10} {text}" for name, text in lines.items()), f"\ntap  {heading}", sep="\n")
    for tap, values in enumerate(result.impulse_response[:_TAPS_PRINTED]):
        print(f"{tap:3}  " + "  ".join(f"{value: .5g}" for value in np.atleast_1d(values)))
    if len(result.impulse_response) > _TAPS_PRINTED:
        print("...  --out or --json gives them all")
