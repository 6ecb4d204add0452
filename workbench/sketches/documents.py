"""Opens a Python file as a sketch, and saves one. The editor has no other format."""

from __future__ import annotations

import contextlib
import hashlib
import inspect
import re
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ...formats.safety import replacing, same
from ...runtime import Block, Flowgraph
from ..scripts import Script
from ..settings import missing_arguments
from .checking import Checker, message_of
from .from_graph import Unwritable, sketch_of
from .from_text import read_module, with_layout
from .imports import Import, refer_to
from .sketch import Sketch
from .to_text import LAYOUT, module_text

_SEAL = re.compile(r"^# checksum (\w+), by which the editor knows a file as its own\.\n\Z", re.MULTILINE)
_UNGUARDED = (
    "A file saved from here imports from {}, which runs a graph as it is imported; "
    'put that run under `if __name__ == "__main__":`.'
)


@dataclass
class Document:
    """A sketch, and the file that it came from.

    Attributes:
        notes: what the user should hear about it.
        seen: the file's bytes, when it was last read or written.
    """

    sketch: Sketch = field(default_factory=Sketch)
    path: Path | None = None
    notes: list[str] = field(default_factory=list)
    seen: bytes | None = None

    @property
    def folder(self) -> Path:
        return self.path.parent if self.path else Path.cwd()

    def objection(self) -> str:
        """Why saving to its file might lose something; empty if it cannot."""
        if self.path is None or not self.path.exists():
            return ""
        if not is_sealed(now := self.path.read_bytes()):
            return f"{self.path.name} holds code that the editor did not write, and saving would lose it."
        return "" if now == self.seen else f"{self.path.name} has been changed since it was opened here."

    def save(self, sketch: Sketch, path: Path) -> None:
        """Write the file, which replaces an older one only once it is whole."""
        path = path.expanduser().resolve()
        if path.suffix != ".py":
            raise ValueError(f"{path.name}: a graph is saved as Python; end the name with .py")
        for entry in sketch.part(sketch.by_variable).imports:
            if path.stem == entry.module or (entry.file and same(entry.file, path)):
                raise ValueError(f"the graph imports {entry.member} from {path.name}; save it under another name")
        text = module_text(sketch, path.parent)
        data = f"{text}# checksum {_digest(text)}, by which the editor knows a file as its own.\n".encode()
        with replacing(path) as temporary:
            temporary.write_bytes(data)
        self.sketch, self.path, self.seen = sketch, path, data


def open_document(target: str) -> Document:
    """Open "FILE.py" or "FILE.py:NAME", which runs its code. A fault raises a ValueError with its line and cause."""
    script = Script(target)
    path = script.path.resolve()
    document = Document(path=path, seen=path.read_bytes())
    text = _text(document.seen or b"")
    if not text.strip():
        return document
    with warnings.catch_warnings(record=True, action="default") as heard, _neighbours_forgotten(path.parent):
        sketch = _read(script, text) if LAYOUT in text and not script.choice else None
        if sketch is None:
            sketch = with_layout(_run(script), text)
            sketch = sketch.with_nodes(*(replace(node, bypassed=False) for node in sketch.nodes))
        sketch = replace(sketch, imports=tuple(_located(entry, path.parent) for entry in sketch.imports))
    document.sketch, document.notes = sketch, [str(warning.message) for warning in heard]
    return document


def scenario_document(graph: Flowgraph) -> Document:
    """A ready-made graph, as a document that has no file yet."""
    with warnings.catch_warnings(record=True, action="always") as heard:
        sketch = sketch_of(graph)
    return Document(sketch, notes=[str(warning.message) for warning in heard])


def is_sealed(data: bytes) -> bool:
    """Whether these are the contents of a file as the editor wrote it. An empty file has nothing to lose either."""
    text = _text(data)
    return found[1] == _digest(text[: found.start()]) if (found := _SEAL.search(text)) else not text.strip()


def _text(data: bytes) -> str:
    return data.decode("utf-8-sig", errors="replace").replace("\r\n", "\n")


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _read(script: Script, text: str) -> Sketch | None:
    """The sketch, if the file still has the plain form that the editor gave it."""
    try:
        with script.running():
            sketch = read_module(text, script.path.resolve().parent)
        return Checker().with_usual_keys(sketch)
    except Exception:  # Running the file will show what it makes, or the line that is at fault.
        return None


def _run(script: Script) -> Sketch:
    """The graph that the file defines, or first tries to run. The graph itself is not run."""
    with script.running():
        for as_main in (False, True) if script.has_main else (False,):
            names, graph = script.execute_until_run(as_main)
            found = graph if graph and not script.choice else script.find(names, (), as_main or not script.has_main)
            if found is not None and not isinstance(found, Flowgraph):
                if missing := missing_arguments(found, ()):
                    raise ValueError(
                        f"{script.path}: {found.__name__} needs a value for {missing[0]}; give it a default"
                    )
                found = script.call_until_run(found)
            if isinstance(found, Flowgraph):
                try:
                    sketch = sketch_of(found, script.path.read_bytes())
                except Unwritable as error:
                    raise ValueError(f"{script.path}: {message_of(error)}") from None
                if graph and not as_main and any(entry.module == script.path.stem for entry in sketch.imports):
                    warnings.warn(_UNGUARDED.format(script.path.name), stacklevel=1)
                return _with_own_blocks(sketch, names)
    raise ValueError(
        f"{script.path} gives no graph; define a Flowgraph at its top level, or a function that returns one"
    )


def _with_own_blocks(sketch: Sketch, names: dict[str, Any]) -> Sketch:
    """The sketch, importing too the kinds of block that the file has and does not use, for the palette."""
    imports = list(sketch.imports)
    for value in names.values():
        if inspect.isclass(value) and issubclass(value, Block) and not value.__module__.startswith("corrflow."):
            with contextlib.suppress(ValueError):
                refer_to(value, imports, sketch.by_variable)
    return replace(sketch, imports=tuple(imports))


def _located(entry: Import, folder: Path) -> Import:
    """An import that says where its module is, if that was found only because it lies beside the file."""
    home = folder / entry.module.partition(".")[0]
    beside = next((place for place in (home.with_suffix(".py"), home / "__init__.py") if place.is_file()), None)
    return entry if entry.file or not beside else replace(entry, file=home if home.is_dir() else beside)


@contextlib.contextmanager
def _neighbours_forgotten(folder: Path) -> Iterator[None]:
    """Afterwards unload the modules beside the file, so that the next file gets its own, and as they then are."""
    before = set(sys.modules)
    try:
        yield
    finally:
        for name in sys.modules.keys() - before:
            if getattr(sys.modules[name], "__file__", None) == str(folder / f"{name}.py"):
                del sys.modules[name]
