"""A signal that fades away passes through the denormal numbers, on which x86 processors can be 100 times slower."""

from __future__ import annotations

import contextlib
import platform
from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..jit import bare_kernel

_X86 = platform.machine().lower() in ("x86_64", "amd64")
_AS_ZERO = 0x8040  # The "flush to zero" and "denormals are zero" bits of the MXCSR register.
_WORD = ir.IntType(32)


def _exchange(builder: Any, instruction: str, word: Any) -> Any:
    slot = cgutils.alloca_once_value(builder, word)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{instruction}")
    builder.call(function, [builder.bitcast(slot, cgutils.voidptr_t)])
    return builder.load(slot)


@intrinsic
def flush_denormals(typing: Any) -> Any:
    """Make this thread treat them as zero, and return the mode to restore."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not _X86:
            return _WORD(0)
        mode = _exchange(builder, "stmxcsr", _WORD(0))
        _exchange(builder, "ldmxcsr", builder.or_(mode, _WORD(_AS_ZERO)))
        return mode

    return types.uint32(), generate


@intrinsic
def restore_denormals(typing: Any, mode: Any) -> Any:
    """Undo `flush_denormals`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if _X86:
            _exchange(builder, "ldmxcsr", values[0])
        return context.get_dummy_value()

    return types.void(types.uint32), generate


@bare_kernel
def _switch(mode: int) -> int:
    """Restore this mode; or if it is negative flush, and return the mode to restore."""
    if mode < 0:
        return flush_denormals()
    restore_denormals(mode)
    return mode


@contextlib.contextmanager
def flushed() -> Iterator[None]:
    """The same from Python, around a kernel that may raise an exception."""
    mode = _switch(-1)
    try:
        yield
    finally:
        _switch(mode)
