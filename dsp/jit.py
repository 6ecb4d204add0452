"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba

# Enough to vectorise sums and fuse multiply-adds. Full fast-math would delete the checks for NaN.
FAST_MATH = {"reassoc", "contract"}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, with the GIL released and the result cached on disk where any cache folder is writable."""
    options = {"nogil": True, "fastmath": FAST_MATH, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # A read-only install, and no writable home either.
        return numba.njit(**options)(function)


def inline(function: Callable[..., Any]) -> Any:
    """A piece of a kernel, merged into its caller."""
    return numba.njit(inline="always", fastmath=FAST_MATH, error_model="numpy")(function)
