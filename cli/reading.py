"""The options that every command shares for files that leave something open."""

from __future__ import annotations

import argparse
import dataclasses
from typing import Any

from ..formats.reader import RESAMPLING, Options

_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading files", "needed only where a file leaves something open")

    def add(flag: str, **settings: Any) -> None:
        settings.setdefault("dest", f"reading_{flag[2:]}".replace("-", "_"))
        group.add_argument(flag, default=None, **settings)

    add("--rate", type=float, metavar="HZ", help="samples a second, in place of the file's")
    add("--time", metavar="COLUMN", help="the time column, by name or 0-based index")
    add("--no-time", dest="reading_time", action="store_false", help="read every column as a signal")
    add("--time-unit", metavar="UNIT", help="the unit of the time column: s, ms, us, ns, min, ...")
    add("--resample", choices=RESAMPLING, help="put unevenly timed rows on an even grid at --rate")
    add("--iq", action=argparse.BooleanOptionalAction, help="join columns in pairs as I and Q")
    add("--raw", metavar="TYPE", help="the sample type of a file with no header: cf32, f32, ci16, cu8, ...")
    add("--channels", type=int, metavar="N", help="the channels interleaved in a file with no header")
    add("--transpose", action=argparse.BooleanOptionalAction, help="each row is a channel")
    add("--delimiter", type=lambda text: _DELIMITERS.get(text, text), metavar="CHAR", help="a character, tab or space")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="a table's code page, such as cp1251")
    add("--skip-lines", dest="reading_skip", type=int, metavar="N", help="lines to ignore at the top of a table")


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `FileSource` that the user gave."""
    given = {field.name: getattr(args, f"reading_{field.name}") for field in dataclasses.fields(Options)}
    return {name: value for name, value in given.items() if value is not None}


def column_list(text: str) -> list[str]:
    """An argument such as `1,2,chest` or `5-7`, as the `columns` of `FileSource`."""
    columns: list[str] = []
    for part in text.split(","):
        first, dash, last = part.strip().partition("-")
        ranged = dash and first.isdecimal() and last.isdecimal() and int(first) <= int(last) < 10_000
        columns += map(str, range(int(first), int(last) + 1)) if ranged else [part.strip()]
    return columns
