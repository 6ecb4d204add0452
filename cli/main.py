"""The entry point: picks the command, and turns failures into one message and an exit code."""

from __future__ import annotations

import argparse
import contextlib
import importlib
import os
import sys
import warnings
from collections.abc import Sequence

from .. import __version__
from ..runtime import BlockError
from .messages import compiling_shown, safe_printing, warn

# Each is a module here with `add_arguments(parser)` and `main(args)`. Only the one that is asked for is imported.
COMMANDS = {
    "run": "run a scenario or your own graph, live or headless",
    "edit": "build a graph by hand while it runs",
    "identify": "find the impulse response from an input and an output recording",
    "cancel": "remove from a mixture what a reference explains",
    "beamform": "keep one direction of an array recording and null the others",
    "paper": "compute the CMCC paper's figures and tables",
    "blocks": "show the block reference",
}
BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130


def main(argv: Sequence[str] | None = None) -> int:
    try:
        with safe_printing():
            return _run(list(sys.argv[1:] if argv is None else argv))
    except KeyboardInterrupt:
        lines, code = ["corrflow: interrupted"], INTERRUPTED
    except (ValueError, OSError, MemoryError, BlockError) as error:
        if os.environ.get("CORRFLOW_TRACEBACK"):
            raise
        cause = error.__cause__ if isinstance(error, BlockError) else error
        lack = "there is not enough memory. " * isinstance(error, MemoryError)
        lines = [f"corrflow: error: {lack}{error}", *getattr(error, "__notes__", ())]
        code = BAD_INPUT if isinstance(cause, ValueError | OSError | ArithmeticError) else FAILED
    with safe_printing():
        print(*lines, sep="\n", file=sys.stderr)
    return code


def _run(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="corrflow", description="Signal-flow graphs with robust adaptive filters.")
    parser.add_argument("--version", action="version", version=f"corrflow {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")
        if argv[:1] == [name]:
            module = importlib.import_module(f".{name}", __package__)
            module.add_arguments(command)
    args = parser.parse_args(argv)
    # `run` has its own words for the wait.
    with warnings.catch_warnings(), contextlib.nullcontext() if args.command == "run" else compiling_shown():
        warnings.showwarning = lambda message, *_, **__: warn(str(message))
        return module.main(args) or 0
