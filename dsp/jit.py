"""The one way in which kernels are compiled."""

import contextlib
import functools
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
    with contextlib.suppress(AttributeError):
        index = compiled._cache._cache_file
        index._source_stamp = (index._source_stamp, _package_stamp())
    return compiled


@functools.cache
def _package_stamp() -> tuple[tuple[float, int], ...]:
    states = (file.stat() for file in sorted(Path(__file__).parent.rglob("*.py")))
    return tuple((state.st_mtime, state.st_size) for state in states)


def inline(function: Callable[..., Any]) -> Any:
    """A piece of a kernel, merged into its caller."""
    return numba.njit(inline="always", fastmath=FAST_MATH, error_model="numpy")(function)
