"""A user's Python file as a flowgraph to run."""

from __future__ import annotations

import contextlib
import functools
import inspect
import sys
import traceback
import types
import weakref
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

from ..runtime import BlockError, Flowgraph, GraphError
from .settings import SettingError, missing_arguments

_MODULE = "__corrflow_script__"
_USUAL_NAMES = ("graph", "flowgraph", "build", "build_graph", "make_graph")

_FILES: weakref.WeakKeyDictionary[type, str] = weakref.WeakKeyDictionary()  # Of the classes that scripts defined.

Target = Flowgraph | Callable[..., Any]


class _Reached(BaseException):
    """Ends a file's code at its first run of a graph. The file's own `except Exception` lets it pass."""


class Script:
    """A file that defines a Flowgraph, or a function that returns one, or that runs a graph itself.

    Args:
        target: "FILE.py", or "FILE.py:NAME" to pick one graph or function.
    """

    def __init__(self, target: str) -> None:
        file, colon, name = target.rpartition(":")
        picked = bool(colon) and name.isidentifier() and not Path(target).exists()
        self.path, self.choice = (Path(file), name) if picked else (Path(target), "")
        self._file = str(self.path.resolve())
        self._source = self.path.read_bytes()

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """While the file's code may run: it imports its neighbours, sees no options, and its errors name the line."""
        saved = sys.argv, sys.path, sys.modules["__main__"]
        outer = sys.modules.get(_MODULE)  # One file may load another, as it does by naming a filter.
        sys.argv, sys.path = [str(self.path)], [str(Path(self._file).parent), *sys.path]
        try:
            yield
        except SystemExit as error:
            if error.code:
                raise ValueError(f"{self._place(error) or self.path}: the file exited with {error.code!r}") from error
        except (BlockError, BrokenPipeError) as error:
            if place := self._place(error.__cause__):
                error.add_note(f"  at {place}")
            raise
        except Exception as error:
            if isinstance(error, SettingError) or not (place := self._place(error)):
                raise
            text = error.msg if isinstance(error, SyntaxError) else error
            kind = "" if type(error) in (ValueError, GraphError) else f"{type(error).__name__}: "
            raise ValueError(f"{place}: {kind}{text}") from error
        finally:
            sys.argv, sys.path, sys.modules["__main__"] = saved
            sys.modules.pop(_MODULE, None)
            sys.modules.update({_MODULE: outer} if outer else {})

    def execute(self, as_main: bool = False) -> dict[str, Any]:
        """Run the file's code, and return its names. Only `as_main` enters an `if __name__ == "__main__"`."""
        module = types.ModuleType("__main__" if as_main else _MODULE)
        module.__file__ = self._file
        self._names = vars(module)
        sys.modules[module.__name__] = module  # Dataclasses and pickle look a class's module up.
        try:
            exec(compile(self._source, self._file, "exec", dont_inherit=True), vars(module))
        finally:
            for value in list(vars(module).values()):
                if inspect.isclass(value) and value.__module__ == module.__name__ and value not in _FILES:
                    _FILES[value] = self._file
        return vars(module)

    def execute_until_run(self, as_main: bool = False) -> tuple[dict[str, Any], Flowgraph | None]:
        """As `execute`, but stop where the file would run a graph. Returns its names so far, and that graph."""
        graph = self.call_until_run(lambda: self.execute(as_main) and None)
        return self._names, graph

    def call_until_run(self, function: Callable[[], Any]) -> Any:
        """The function's result, or else the first graph that the file tries to run meanwhile."""

        def stop(original: Callable[..., Any], graph: Flowgraph, *values: Any, **options: Any) -> None:
            raise _Reached(graph)

        shows = [(window, "show")] if (window := sys.modules.get("corrflow.gui")) else []  # Loaded by the editor.
        with contextlib.ExitStack() as stack:
            for owner, name in ((Flowgraph, "run"), (Flowgraph, "start"), *shows):
                stack.enter_context(self.diverting(owner, name, stop))
            try:
                return function()
            except _Reached as reached:
                return reached.args[0]

    @property
    def has_main(self) -> bool:
        return b"__main__" in self._source

    def find(self, names: dict[str, Any], given: Collection[str], last_chance: bool) -> Target | None:
        """The graph among the file's names, or else the function or Flowgraph subclass that makes one.

        Args:
            given: the arguments for which there are values.
            last_chance: take a function even if it lacks an argument, or nothing shows that it makes a graph.
        """
        if self.choice:
            if not (isinstance(found := names.get(self.choice), Flowgraph) or callable(found)):
                raise ValueError(f"{self.path} defines no graph or function named {self.choice!r}")
            return found
        graphs = {name: value for name, value in names.items() if isinstance(value, Flowgraph)}
        own: dict[str, Any] = {
            name: value
            for name, value in names.items()
            if (inspect.isfunction(value) or (inspect.isclass(value) and issubclass(value, Flowgraph)))
            and value.__module__ == names["__name__"]
            and not name.startswith("_")
            and (last_chance or not missing_arguments(value, given))
        }
        candidates: dict[str, Any] = (
            graphs
            or {
                n: f
                for n, f in own.items()
                if inspect.isclass(f) or "Flowgraph" in str(f.__annotations__.get("return"))
            }
            or {n: f for n, f in own.items() if n in (*_USUAL_NAMES, self.path.stem)}
            or {n: f for n, f in own.items() if "Flowgraph" in f.__code__.co_names}
            or (own if last_chance and len(own) == 1 else {})
        )
        if len(set(candidates.values())) <= 1:
            return next(iter(candidates.values()), None)
        for name in (*_USUAL_NAMES, self.path.stem):
            if name in candidates:
                return candidates[name]
        raise ValueError(
            f"{self.path} has several graphs ({', '.join(candidates)}); pick one, "
            f"as in {self.path}:{next(iter(candidates))}"
        )

    @contextlib.contextmanager
    def diverting(self, owner: Any, name: str, handler: Callable[..., None]) -> Iterator[None]:
        """Send the file's own calls of `owner.name(graph, ...)` to `handler(original, graph, ...)`."""
        original = getattr(owner, name)

        def diverted(graph: Flowgraph, *args: Any, **kwargs: Any) -> Any:
            if sys._getframe(1).f_code.co_filename != self._file:
                return original(graph, *args, **kwargs)
            handler(original, graph, *args, **kwargs)
            return graph

        setattr(owner, name, diverted)
        try:
            yield
        finally:
            setattr(owner, name, original)

    def _place(self, error: BaseException | None) -> str | None:
        """The innermost line of the file that an error passed through."""
        if isinstance(error, SyntaxError) and error.filename in (self._file, None):
            return f"{self.path}, line {error.lineno or 1}"
        steps = traceback.walk_tb(error.__traceback__) if error else ()
        lines = [line for frame, line in steps if frame.f_code.co_filename == self._file]
        return f"{self.path}, line {lines[-1]}" if lines else None


def names_of(path: Path) -> dict[str, Any]:
    """What a file defines before it runs a graph. It is run once for each version, so its classes stay the same."""
    return _names_of(path, path.resolve(), path.read_bytes())


@functools.lru_cache(maxsize=32)
def _names_of(path: Path, *identity: object) -> dict[str, Any]:
    script = Script(str(path))
    with script.running():
        script.execute_until_run()
    return script._names


def script_of(thing: Any) -> Path | None:
    """The file of a class or a function that a script defined, and whose module therefore has no name to import."""
    if (module := getattr(thing, "__module__", None)) not in (_MODULE, "__main__"):
        return None
    if inspect.isclass(thing):
        file = _FILES.get(thing) or getattr(sys.modules.get(module), "__file__", None)
    else:
        file = getattr(inspect.unwrap(thing), "__globals__", {}).get("__file__")
    return Path(file).resolve() if file and file.endswith(".py") else None
