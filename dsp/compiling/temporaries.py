"""A rule's temporary arrays, on the stack.

In `w += step * x` with seven weights, getting the memory for `step * x` from the heap and giving it back takes several
times as long as the arithmetic. A rule that returns nothing cannot let an array escape, so its own stack will do.
"""

from __future__ import annotations

import copy
from typing import Any

from llvmlite import ir
from numba.core import cgutils, compiler

_ROOM = 1 << 16  # Bytes of stack for one call. Whatever does not fit goes to the heap.
_ALIGNMENT = 32


class StackCompiler(compiler.Compiler):
    """A Numba pipeline for a function that returns no array."""

    def compile_extra(self, function: Any) -> Any:
        _Stack(self.state.targetctx, function.__name__)
        return super().compile_extra(function)


class _Stack:
    """Stands between one function and Numba's allocator. An array with no owner record is neither counted nor freed."""

    def __init__(self, context: Any, name: str) -> None:
        self._name, self._used = name, None
        self._data: dict[Any, Any] = {}
        self._call, self._data_of = context.compile_internal, context.nrt.meminfo_data
        context.nrt = copy.copy(context.nrt)
        context.compile_internal, context.nrt.meminfo_data = self._allocate, self._data_in

    def _allocate(self, builder: Any, function: Any, signature: Any, values: Any, **options: Any) -> Any:
        if function.__name__ != "_call_allocator" or self._name not in builder.function.name:
            return self._call(builder, function, signature, values, **options)
        size, pointer = values[1], cgutils.voidptr_t
        if self._used is None:
            self._used = cgutils.alloca_once(builder, size.type)
            with builder.goto_entry_block():
                builder.store(size.type(0), self._used)
        used = builder.add(builder.load(self._used), builder.add(size, size.type(_ALIGNMENT)))
        owner, data = cgutils.alloca_once_value(builder, pointer(None)), cgutils.alloca_once(builder, pointer)
        with builder.if_else(builder.icmp_unsigned("<=", used, size.type(_ROOM)), likely=True) as (fits, too_large):
            with fits:
                room = builder.alloca(ir.IntType(8), size)
                room.align = _ALIGNMENT
                builder.store(room, data)
                builder.store(used, self._used)
            with too_large:
                builder.store(made := self._call(builder, function, signature, values, **options), owner)
                builder.store(self._data_of(builder, made), data)
        record = builder.load(owner)
        self._data[record] = builder.load(data)
        return record

    def _data_in(self, builder: Any, record: Any) -> Any:
        return self._data[record] if record in self._data else self._data_of(builder, record)
