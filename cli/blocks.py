"""`corrflow blocks`: the block reference."""

from __future__ import annotations

import argparse
import dataclasses
import shutil
import textwrap

from ..workbench import reference
from .messages import print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="a block to describe; by default all are listed")
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print one JSON object")
    form.add_argument("--markdown", action="store_true", help="print Markdown")


def main(args: argparse.Namespace) -> None:
    width = max(60, shutil.get_terminal_size((120, 40)).columns)
    if args.name:
        entry = reference.lookup(args.name)
        if args.json:
            print_json(dataclasses.asdict(entry))
        else:
            print(entry.markdown() if args.markdown else entry.text(width))
    elif args.json:
        print_json({"blocks": [dataclasses.asdict(e) for entries in reference.families().values() for e in entries]})
    else:
        print(reference.markdown() if args.markdown else _listing(width))


def _listing(width: int) -> str:
    families = reference.families()
    column = max(len(entry.name) for entries in families.values() for entry in entries) + 4
    lines = []
    for family, entries in families.items():
        lines.append(reference.title_of(family))
        for entry in entries:
            lead = f"  {entry.name}".ljust(column)
            lines.append(textwrap.fill(entry.summary, width, initial_indent=lead, subsequent_indent=" " * column))
        lines.append("")
    return "\n".join([*lines, "`corrflow blocks NAME` describes one."])
