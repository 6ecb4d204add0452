"""`corrflow edit`: build a graph by hand while it runs."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from .. import gui
from ..flowgraphs import SCENARIOS
from ..formats.safety import check_output
from ..workbench.sketches.documents import Document, open_document, scenario_document
from .run import _count, _size

_SAMPLES = 5000  # For a screenshot of a run.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "target", nargs="?", metavar="FILE.py", help="a file to open (which runs it) or to create, or a scenario's name"
    )
    add("--blocks", action="append", default=[], type=Path, metavar="FILE.py", help="offer this file's blocks too")
    add("--run", action="store_true", help="start the graph at once")
    add("--samples", type=_count(0), metavar="N", help="how many samples each endless source makes in a run")
    add("--theme", choices=("light", "dark"), help="by default as the desktop is")
    add("--size", type=_size, metavar="WxH", help="pixels of the window")
    add("--screenshot", type=Path, metavar="FILE.png", help="save a picture of the editor, and exit")


def main(args: argparse.Namespace) -> None:
    if args.screenshot:
        if args.screenshot.suffix.lower() not in (".png", ".jpg", ".jpeg"):
            raise ValueError(f"--screenshot {args.screenshot}: the name must end in .png or .jpg")
        check_output(args.screenshot)
    for path in args.blocks:
        if not path.is_file():
            raise FileNotFoundError(f"--blocks {path}: there is no such file")
    document = _document(args.target, may_create=not args.screenshot)
    if problem := gui.display_problem(screenshot=bool(args.screenshot)):
        raise OSError(f"the editor cannot open: {problem}")
    from ..gui.editor.launch import edit

    sys.path.append(str(document.folder))  # A user's block may import its neighbours only once it runs.
    edit(
        document,
        libraries=[path.resolve() for path in args.blocks],
        run=args.run,
        samples=_SAMPLES if args.samples is None and args.screenshot else args.samples,
        dark=None if args.theme is None else args.theme == "dark",
        size=args.size,
        screenshot=args.screenshot,
    )


def _document(target: str | None, may_create: bool) -> Document:
    if target is None:
        return Document()
    if target in SCENARIOS and not Path(target).is_file():
        return scenario_document(SCENARIOS[target]())
    try:
        return open_document(target)
    except IsADirectoryError:
        raise ValueError(f"{target} is a folder; name a Python file") from None
    except FileNotFoundError:
        if Path(target).exists():
            raise
        if not may_create or not target.endswith(".py"):
            raise ValueError(f"{target} is neither a Python file nor a scenario ({', '.join(SCENARIOS)})") from None
    check_output(target)
    return Document(path=Path(target).resolve())
