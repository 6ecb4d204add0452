"""The file in which a filter keeps its state: an NPZ archive of plain arrays and a JSON header. Nothing is pickled."""

from __future__ import annotations

import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...formats.safety import replacing
from ...runtime import Frame

FORMAT = "corrflow filter state"
VERSION = 1

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class SavedState:
    """What a state file holds.

    Attributes:
        kind: the name of the filter's class.
        settings: whatever JSON can hold.
    """

    path: PathLike
    kind: str
    settings: dict[str, Any]
    arrays: dict[str, Frame]

    def damaged(self, cause: object) -> ValueError:
        """The error to raise for contents that make no sense."""
        return _damaged(self.path, cause)

    def require_kind(self, kind: str) -> None:
        """Refuse the state of another kind of filter."""
        if kind != self.kind:
            raise ValueError(f"{self.path}: it holds the state of a {self.kind} filter, which {kind} cannot take")

    def copy_into(self, targets: Mapping[str, Frame]) -> None:
        """Fill these arrays, or none of them if the file lacks one or has it in another shape or type."""
        for name, target in targets.items():
            found = self.arrays.get(name)
            if found is None or found.shape != target.shape or not np.can_cast(found.dtype, target.dtype, "equiv"):
                raise self.damaged(f"{name!r} must be {target.dtype} of shape {target.shape}")
        for name, target in targets.items():
            target[...] = self.arrays[name]


def write_state(path: PathLike, kind: str, settings: Mapping[str, Any], arrays: Mapping[str, Frame]) -> None:
    """Write a state file under exactly this name. An existing file is replaced only by a whole new one."""
    header = json.dumps({"format": FORMAT, "version": VERSION, "kind": kind, "settings": dict(settings)})
    entries: dict[str, Any] = {"header": np.frombuffer(header.encode(), np.uint8), **arrays}
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, **entries)


def read_state(path: PathLike) -> SavedState:
    """Read a state file. One that is foreign, damaged or from a later corrflow gets a ValueError that says so."""
    foreign = ValueError(f"{path}: this is not a filter's state file; those are made by a filter's save()")
    with Path(path).expanduser().open("rb") as file:
        if file.read(2) != b"PK":
            raise foreign
        file.seek(0)
        try:
            with np.load(file, allow_pickle=False) as entries:
                header = _header(entries)
                known = header.get("format") == FORMAT and header.get("version") == VERSION
                arrays = {name: np.asarray(entries[name]) for name in entries if known and name != "header"}
        # A flipped bit in the archive's own fields can pass for encryption, an unknown method or an endless array.
        except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, OSError, RuntimeError, MemoryError) as error:
            raise _damaged(path, error) from error
    if header.get("format") != FORMAT:
        raise foreign
    version, kind, settings = (header.get(key) for key in ("version", "kind", "settings"))
    if isinstance(version, int) and version > VERSION:
        raise ValueError(
            f"{path}: its format is version {version}, and this corrflow reads {VERSION}; upgrade corrflow"
        )
    if version != VERSION or not isinstance(kind, str) or not isinstance(settings, dict):
        raise _damaged(path, "its header is incomplete")
    return SavedState(path, kind, settings, arrays)


def _header(entries: Any) -> dict[str, Any]:
    """The header, which is empty in an archive that has none of ours."""
    text = np.asarray(entries["header"]).tobytes() if "header" in entries else b""
    header = json.loads(text) if text.startswith(b"{") else {}
    return dict(header)


def _damaged(path: PathLike, cause: object) -> ValueError:
    return ValueError(f"{path}: the state file is damaged or cut short ({cause}); save it again, or use a copy")
