"""Compiles a kernel in a process of its own. Numba compiles one function at a time, and a first run needs several."""

from __future__ import annotations

import contextlib
import functools
import os
import sys
import threading
import warnings
from typing import Any

import numba

from .cache import log


def can_fork() -> bool:
    """A fork starts in milliseconds with the kernels loaded, but is safe only on Linux with no other thread at work."""
    threads = [thread for thread in threading.enumerate() if not type(thread).__module__.startswith("tqdm")]
    return sys.platform == "linux" and len(threads) == 1


def compile_beside(kernel: Any, *arguments: Any) -> None:
    """If this kernel has never been compiled, start on it for these arguments. Its first call takes the result."""
    entries = getattr(kernel._cache, "_cache_file", None)
    if entries is None or entries.coming or not can_fork() or entries.any():
        return
    _start_compiler()
    with contextlib.suppress(OSError), warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # Python counts NumPy's idle threads.
        if child := os.fork():
            entries.coming = functools.partial(os.waitpid, child, 0)
            return
        try:
            log.disabled = True
            kernel.compile(tuple(map(numba.typeof, arguments)))
        finally:
            os._exit(0)  # If it failed, the first call compiles as usual, and reports why.


@functools.cache
def _start_compiler() -> None:
    """Numba's first function costs half a second more, which each process would otherwise pay."""
    numba.njit(lambda: None)()
