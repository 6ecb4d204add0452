"""Compiled code on disk, in the folders that Numba chooses, but with a file for each entry and a wider test of age.

Numba watches only a kernel's own file, and so would keep old code that came from another. It also numbers its entries
in a shared index, which two processes that compile at once can cross.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import logging
import pickle
import re
import secrets
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize

log = logging.getLogger("corrflow.compiling")


def keep_on_disk(compiled: Any, neighbour: Callable[..., Any], name: str, title: str) -> None:
    """Give a Numba function a cache, if any folder is writable.

    Args:
        neighbour: a function whose file decides the folder. A change to that file, or to any that it imports, renews
            the cache.
        name: sets this function's entries apart from all others.
        title: what the log calls it when it has to be compiled.
    """
    with contextlib.suppress(RuntimeError, OSError):
        cache = caching.FunctionCache(neighbour)
        cache._cache_file = _Entries(Path(cache.cache_path), name, stamp(neighbour.__code__.co_filename), title)
        compiled._cache = cache


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


@functools.cache
def stamp(file: str) -> str:
    """A digest of this file, of every file that it reaches by relative imports, and of the compiler."""
    files = [Path(file)]
    for reached in files:
        files += [other for other in _imported_by(reached) if other not in files]
    return digest(numba.__version__, hashlib.sha256(b"".join(map(Path.read_bytes, files))).digest())


@functools.cache
def _imported_by(file: Path) -> list[Path]:
    found = []
    for dots, module, names in re.findall(r"(?m)^from (\.+)(\S*) import (\([^)]*|.*)", file.read_text("utf-8")):
        base = file.parents[len(dots) - 1].joinpath(*module.split("."))
        paths = [base, *(base / name for name in re.findall(r"\w+", names))] if base.is_dir() else [base]
        found += [source for path in paths if (source := path.with_suffix(".py")).is_file()]
    return list(dict.fromkeys(found))


class _Entries:
    """Takes the place of Numba's index. An entry that cannot be read or written only costs a compilation."""

    coming: Callable[[], object] | None = None  # Waits for another process that is compiling an entry.

    def __init__(self, folder: Path, name: str, version: str, title: str) -> None:
        self._folder, self._version, self._title = folder, version, title
        self._name = re.sub(r"[^\w.]", "", f"{name}.{sys.implementation.cache_tag}")

    def any(self) -> bool:
        return any(self._folder.glob(f"{self._name}.{self._version}.*.nbc"))

    def load(self, key: Any) -> Any:
        if self.coming or not self._file(key).exists():
            log.info("compiling %s", self._title)
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            wait, self.coming = self.coming, None
            if wait:
                wait()
            return pickle.loads(self._file(key).read_bytes())
        return None

    def save(self, key: Any, data: Any) -> None:
        temporary = self._folder / f"{secrets.token_hex(8)}.tmp"
        with contextlib.suppress(OSError):
            try:
                temporary.write_bytes(serialize.dumps(data))
                temporary.replace(self._file(key))
            finally:
                temporary.unlink(missing_ok=True)
            for file in self._folder.glob(f"{self._name}.*.nbc"):
                if self._version not in file.name:
                    file.unlink()

    def flush(self) -> None:
        for file in self._folder.glob(f"{self._name}.*.nbc"):
            file.unlink(missing_ok=True)

    def _file(self, key: Any) -> Path:
        return self._folder / f"{self._name}.{self._version}.{digest(key)}.nbc"
