"""The one way in which kernels are compiled."""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# Enough to vectorise sums and fuse multiply-adds. Full fast-math would delete the checks for NaN.
FAST_MATH = {"reassoc", "contract"}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, with the GIL released and the result cached on disk where any cache folder is writable."""
    options = {"nogil": True, "fastmath": FAST_MATH, "error_model": "numpy"}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # A read-only install, and no writable home either.
        return numba.njit(**options)(function)
    # Numba watches only the kernel's own file, and would keep old code that was inlined from another. It has no public
    # way to say so; a test notices if this one goes.
    with contextlib.suppress(AttributeError, OSError):
        index = compiled._cache._cache_file
        index._source_stamp = _stamp(Path(function.__code__.co_filename))
    return compiled


@functools.cache
def _stamp(file: Path) -> str:
    """A digest of this file and of every file that it reaches by relative imports."""
    files = [file]
    for reached in files:
        files += [other for other in _imported_by(reached) if other not in files]
    return hashlib.sha256(b"".join(reached.read_bytes() for reached in files)).hexdigest()


@functools.cache
def _imported_by(file: Path) -> list[Path]:
    found = []
    for dots, module, names in re.findall(r"(?m)^from (\.+)(\S*) import (\([^)]*|.*)", file.read_text("utf-8")):
        base = file.parents[len(dots) - 1].joinpath(*module.split("."))
        paths = [base, *(base / name for name in re.findall(r"\w+", names))] if base.is_dir() else [base]
        found += [source for path in paths if (source := path.with_suffix(".py")).is_file()]
    return list(dict.fromkeys(found))


def inline(function: Callable[..., Any]) -> Any:
    """A piece of a kernel, merged into its caller."""
    return numba.njit(inline="always", fastmath=FAST_MATH, error_model="numpy")(function)
