"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba

from .compiling.cache import keep_on_disk
from .compiling.haste import BareCompiler, without_collections

# Enough to vectorise sums and fuse multiply-adds. Full fast-math would delete the checks for NaN.
FAST_MATH = {"reassoc", "contract"}
BARE = {"_nrt": False, "pipeline_class": BareCompiler, "fastmath": FAST_MATH}


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, with the GIL released and the result cached on disk where any cache folder is writable."""
    options = {"nogil": True, "fastmath": FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    compiled = numba.njit(**options)(function)
    compiled.compile = without_collections()(compiled.compile)
    name = f"{function.__module__.rpartition('.')[2]}.{function.__qualname__}"
    keep_on_disk(compiled, function, name, f"the kernel {name}")
    return compiled


def bare_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that makes no array, and so needs no reference counts. It compiles sooner."""
    return kernel(function, **BARE)


def inline(function: Callable[..., Any]) -> Any:
    """A piece of a kernel, merged into its caller."""
    return numba.njit(inline="always", fastmath=FAST_MATH, error_model="numpy")(function)
