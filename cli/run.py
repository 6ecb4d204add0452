"""`corrflow run`: a scenario or the user's own graph, in the window or headless."""

from __future__ import annotations

import argparse
import contextlib
import difflib
import importlib.util
import inspect
import re
import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .. import blocks, gui
from ..blocks.sinks.scopes.saving import PICTURE_FORMATS
from ..flowgraphs import SCENARIOS, save_diagram, summarize
from ..runtime import Flowgraph
from ..runtime.stream import whole
from ..workbench.filters import compile_ahead
from ..workbench.scripts import Script, Target
from ..workbench.settings import SettingError, apply_settings, arguments_of, reseed, split_settings, take_arguments
from ..workbench.summary import save_all_scopes, scopes_of, summary_text
from .jobs import run_job
from .messages import compiling_shown, print_json, warn

_SAMPLES = 10_000  # For an endless graph that suggests no count.
_CHOOSERS = ("filters", "algorithm", "method")  # The arguments that --algorithm sets.
_SIZES = range(200, 8193)  # Pixels.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("target", metavar="NAME_OR_FILE.py", help=f"{', '.join(SCENARIOS)}, a Python file, or FILE.py:NAME")
    add(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="an argument of the graph's function, a control, or BLOCK.parameter; may be repeated",
    )
    add(
        "--algorithm",
        "--method",
        action="append",
        default=[],
        metavar="NAME",
        help="the filters to compare, such as cmcc or mine.py:Huber; may be repeated, and is --set filters=NAME,...",
    )
    add("--samples", type=_count(0), metavar="N", help="how many samples each endless source makes")
    add("--seed", type=_count(0), metavar="N", help="seed the signals and the noise")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--source", action="store_true", help="print a scenario's code, to copy and change")
    mode.add_argument("--headless", action="store_true", help="open no window, and print a summary")
    mode.add_argument("--screenshot", type=Path, metavar="FILE.png", help="save the window after the run, and exit")
    add("--json", action="store_true", help="print the summary as one JSON object")
    add("--out", type=Path, metavar="DIR", help="save the scopes as PNG and CSV, and the diagram")
    add("--diagram", type=Path, metavar="FILE", help="save the graph's diagram (.png, .pdf or .svg)")
    add("--size", type=_size, metavar="WxH", help="pixels of the window, or of the overview picture")
    add("--pace", type=_pace, default=argparse.SUPPRESS, help="samples a second, 'real' for real time, or 'max'")
    add("--frame", type=_count(1), metavar="N", help="the most samples that a block gets at once")
    add("--threads", type=_count(1), metavar="N", help="how many blocks may work at once")


def main(args: argparse.Namespace) -> None:
    if args.source:
        print(source_of(args.target), end="")
        return
    _check_outputs(args)
    launch = _Launch(args)
    # With --json, standard output holds the one object and nothing that a user's file prints.
    with contextlib.redirect_stdout(sys.stderr if args.json else sys.stdout), compiling_shown(always=True):
        if args.target in SCENARIOS:
            launch.take(SCENARIOS[args.target])
        else:
            _run_script(_script(args.target), launch)
    launch.report()


def source_of(name: str) -> str:
    """A scenario's file with its imports made absolute, so that it runs from any folder."""
    if name not in SCENARIOS:
        raise ValueError(f"{name} is not a scenario; there are: {', '.join(SCENARIOS)}")
    module = sys.modules[SCENARIOS[name].__module__]
    return re.sub(
        r"(?m)^from (\.\S*)",
        lambda found: f"from {importlib.util.resolve_name(found[1], module.__package__)}",
        inspect.getsource(module),
    )


class _Launch:
    """One run, with the command line laid over whatever the graph's author chose."""

    def __init__(self, args: argparse.Namespace) -> None:
        self.args, self.settings, self.seed, self.headless = args, split_settings(args.set), args.seed, args.headless
        self.graph: Flowgraph | None = None
        self.arguments: dict[str, Any] = {}

    def take(self, target: Target) -> None:
        """Run a graph, or the graph that a function makes, unless the function runs it itself."""
        if not isinstance(target, Flowgraph):
            self.arguments = arguments_of(target)
            if "seed" in self.arguments and self.seed is not None:
                self.settings["seed"], self.seed = str(self.seed), None
            if self.args.algorithm:
                self._choose_filters()
            values, self.settings = take_arguments(target, self.settings)
            target = target(**values)
        if self.graph is None and isinstance(target, Flowgraph):
            self.run(target)

    def divert(self, original: Callable[..., Any], graph: Flowgraph, *values: Any, **options: Any) -> None:
        """A file's first `graph.run(...)` or `gui.show(...)` becomes the command's run. Later ones are its own."""
        if self.graph is None:
            options |= dict(zip(("samples", "frame"), values, strict=False))
            if original.__name__ == "show" and (self.headless or options.get("pace") == "auto"):
                options.pop("pace", None)
            self.run(graph, **{key: options[key] for key in ("samples", "frame", "pace", "threads") if key in options})
        elif self.headless and original.__name__ == "show":
            warn("a further gui.show() was skipped, since there is no window")
        else:
            original(graph, *values, **options)

    def run(self, graph: Flowgraph, **options: Any) -> None:
        args, self.graph = self.args, graph
        if args.algorithm:
            raise SettingError(f"--algorithm needs a graph whose function has an argument {' or '.join(_CHOOSERS)}")
        if graph.running or graph.error or graph.samples:  # The file has used start() on it.
            graph.reset()
        if self.seed is not None:
            reseed(graph, self.seed)
        apply_settings(graph, self.settings, self.arguments)
        graph.check()
        compile_ahead(graph)
        options |= {key: value for key in ("samples", "frame", "threads") if (value := getattr(args, key)) is not None}
        if "pace" in args:
            options["pace"] = args.pace
        if not self.headless and (problem := gui.display_problem(screenshot=bool(args.screenshot))):
            self._do_without_window(graph, problem)
        if options.get("samples") is None and (self.headless or args.screenshot) and graph.endless:
            options["samples"] = getattr(graph.controls, "samples", _SAMPLES)
        if self.headless:
            run_job(graph, **options)
            return
        words = ["corrflow", "run", args.target, *(["--seed", str(args.seed)] if args.seed is not None else [])]
        command = shlex.join([*words, *(word for line in args.set for word in ("--set", line))])
        gui.show(graph, screenshot=args.screenshot, size=args.size, command=command, **options)
        if graph.error:
            raise graph.error

    def report(self) -> None:
        args, graph = self.args, self.graph
        assert graph is not None
        files = self._save(graph)  # First, since printing can fail.
        if args.out and not scopes_of(graph):
            warn("the graph has no scope, so only its diagram is saved; connect one, such as blocks.TimeScope()")
        if args.json:
            print_json(summarize(graph) | {"files": files})
        elif self.headless:
            print(summary_text(summary := summarize(graph)))
            if not summary["filters"]:
                print()
                graph.describe()
        if args.out:
            print(f"corrflow: saved the pictures in {args.out}", file=sys.stderr)

    def _choose_filters(self) -> None:
        """Turn --algorithm into the --set that means the same, if the graph's function has such an argument."""
        if name := next((name for name in _CHOOSERS if name in self.arguments), None):
            earlier = [self.settings.pop(key) for key in list(self.settings) if key.lower() == name]
            self.settings[name] = ",".join([*earlier, *self.args.algorithm])
            self.args.set, self.args.algorithm = [*self.args.set, f"{name}={self.settings[name]}"], []

    def _do_without_window(self, graph: Flowgraph, problem: str) -> None:
        self.headless = True
        if not self.args.out and not self.args.screenshot:
            self.args.out = Path(re.sub(r"\W+", "-", Path(self.args.target).stem) + "-pictures")
        warn(f"{problem}; running headless and saving the pictures instead")

    def _save(self, graph: Flowgraph) -> list[Path]:
        args, files, diagrams = self.args, [], [self.args.diagram] if self.args.diagram else []
        if args.out:
            args.out.mkdir(parents=True, exist_ok=True)
            files += save_all_scopes(graph, args.out, args.size)
            diagrams.append(args.out / "diagram.png")
        if args.screenshot and self.headless and scopes_of(graph):
            blocks.save_scopes(scopes_of(graph), args.screenshot, title=graph.name, size=args.size)
        elif args.screenshot and self.headless:
            save_diagram(graph, args.screenshot)
        for path in diagrams:
            save_diagram(graph, path)
        return [*files, *diagrams, *([args.screenshot] if args.screenshot else [])]


def _script(target: str) -> Script:
    try:
        return Script(target)
    except (FileNotFoundError, IsADirectoryError):
        close = difflib.get_close_matches(target.lower(), SCENARIOS, n=1)
        hint = f"did you mean {close[0]}?" if close else f"the scenarios are {', '.join(SCENARIOS)}"
        raise ValueError(f"{target} is neither a scenario nor a Python file; {hint}") from None


def _run_script(script: Script, launch: _Launch) -> None:
    with (
        script.running(),
        script.diverting(Flowgraph, "run", launch.divert),
        script.diverting(gui, "show", launch.divert),
    ):
        for as_main in (False, True) if script.has_main else (False,):
            names = script.execute(as_main)
            last_chance = as_main or not script.has_main
            if launch.graph is None and (target := script.find(names, launch.settings, last_chance)):
                launch.take(target)
            if launch.graph:
                break
    if launch.graph is None:
        raise ValueError(
            f"{script.path} gives no graph; define a Flowgraph at its top level, or a function that returns one"
        )
    launch.graph.stop()


def _check_outputs(args: argparse.Namespace) -> None:
    """Refuse now what would otherwise fail only after the run."""
    if args.out and any(path.is_file() for path in (args.out, *args.out.parents)):
        raise ValueError(f"--out {args.out}: a file is in the way; name a folder")
    for option, formats in (("screenshot", (".png",)), ("diagram", PICTURE_FORMATS)):
        if path := getattr(args, option):
            if path.suffix.lower() not in formats:
                raise ValueError(f"--{option} {path}: the name must end in {' or '.join(formats)}")
            if not path.parent.is_dir() and not (option == "diagram" and path.parent == args.out):
                raise ValueError(f"--{option} {path}: the folder {path.parent} does not exist; make it first")


def _count(minimum: int) -> Callable[[str], int]:
    def count(text: str) -> int:
        try:
            return whole("N", int(text) if text.isdigit() else float(text), minimum)
        except (ValueError, OverflowError):
            raise argparse.ArgumentTypeError(f"must be a whole number of at least {minimum}, not {text!r}") from None

    return count


def _size(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d+)[xX×](\d+)", text)
    if not match or not all(int(side) in _SIZES for side in match.groups()):
        raise argparse.ArgumentTypeError(f"must be like 1280x720, from {_SIZES[0]} to {_SIZES[-1]} each, not {text!r}")
    return int(match[1]), int(match[2])


def _pace(text: str) -> float | bool | None:
    if text in ("real", "max"):
        return True if text == "real" else None
    with contextlib.suppress(ValueError):
        if 0 < float(text) < float("inf"):
            return float(text)
    raise argparse.ArgumentTypeError(f"must be a positive number of samples a second, 'real' or 'max', not {text!r}")
