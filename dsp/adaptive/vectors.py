"""Vector arithmetic for the kernels, written as SIMD instructions.

A vector is a tuple of pointers: one to its real parts and, if it is complex, one to its imaginary parts. So one kernel
serves real and complex data, and a view costs neither a reference count nor a bounds check. Left to itself, LLVM would
run a 7-tap loop in scalars, and would choose the order of a sum by where the arrays happen to lie.

Work goes eight values at a time. The first operand must be zero from its length up to the next multiple of eight, and
stays so. The second need only be readable that far, so it can be a window on a longer signal.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from .instructions import LANES, SIZE, Lanes, Parts, operation, real_type, scalar_type

Array = NDArray[Any]


def padded(length: int) -> int:
    """The room that a vector of this length takes."""
    return max(LANES, -(-length // LANES) * LANES)


def planes(dtype: np.dtype[Any], rows: int, length: int) -> Array:
    """Zeroed room for `rows` vectors, of shape (parts, rows, padded length)."""
    parts, size = (2, dtype.itemsize // 2) if dtype.kind == "c" else (1, dtype.itemsize)
    shape, real = (parts, rows, padded(length)), np.float32 if size == 4 else np.float64
    if length < 8 * LANES:
        return np.zeros(shape, real)
    # Loads that straddle cache lines slow a long loop down.
    room = np.zeros(parts * rows * shape[2] * size + 64, np.uint8)
    return np.ndarray(shape, real, room, -room.ctypes.data % 64)


def split(values: Array, into: Array) -> None:
    """Write real or complex values into planes."""
    for plane, part in zip(into, (values.real, values.imag), strict=False):
        plane[..., : values.shape[-1]] = part


def joined(parts: Array, length: int) -> Array:
    """The values that planes hold, as a new array."""
    return parts[0, ..., :length].copy() if len(parts) == 1 else parts[0, ..., :length] + 1j * parts[1, ..., :length]


@intrinsic
def vector(typing: Any, room: Any, like: Any) -> Any:
    """The first vector in planes. It is complex if `like`, an array or a vector, is. The caller keeps them alive."""
    parts = like.count if isinstance(like, types.UniTuple) else 1 + isinstance(like.dtype, types.Complex)
    kind = types.UniTuple(types.CPointer(room.dtype), parts)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(room)(context, builder, values[0])
        imaginary = builder.gep(array.data, [builder.lshr(array.nitems, SIZE(1))])
        return context.make_tuple(builder, kind, [array.data, imaginary][: kind.count])

    return kind(room, like), generate


@intrinsic
def pointer(typing: Any, array: Any) -> Any:
    """A contiguous array as a bare pointer, which can be indexed."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return types.CPointer(array.dtype)(array), generate


@intrinsic
def address(typing: Any, array: Any) -> Any:
    """Where an array begins, as an integer."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ptrtoint(context.make_array(array)(context, builder, values[0]).data, SIZE)

    return types.intp(array), generate


@intrinsic
def registers(typing: Any, like: Any) -> Any:
    """An unset vector of eight values. LLVM keeps it in registers if no routine sees it and no index into it varies."""

    def emit(lanes: Lanes, unused: Any) -> Any:
        builder, kind = lanes.builder, lanes.type.element.as_pointer()
        parts = [builder.bitcast(cgutils.alloca_once(builder, lanes.type), kind) for _ in range(like.count)]
        return lanes.context.make_tuple(builder, like, parts)

    return operation(like, (like,), emit)


@intrinsic
def at(typing: Any, v: Any, offset: Any) -> Any:
    """v[offset:]."""

    def emit(lanes: Lanes, pointers: Any, start: Any) -> Any:
        moved = [lanes.builder.gep(pointer, [start]) for pointer in cgutils.unpack_tuple(lanes.builder, pointers)]
        return lanes.context.make_tuple(lanes.builder, v, moved)

    return operation(v, (v, types.int64), emit)


@intrinsic
def get(typing: Any, v: Any, index: Any) -> Any:
    """v[index]."""

    def emit(lanes: Lanes, pointers: Any, i: Any) -> Any:
        builder = lanes.builder
        return lanes.scalar_of([builder.load(builder.gep(p, [i])) for p in cgutils.unpack_tuple(builder, pointers)])

    return operation(scalar_type(v), (v, types.int64), emit)


@intrinsic
def put(typing: Any, v: Any, index: Any, value: Any) -> Any:
    """v[index] ← value."""

    def emit(lanes: Lanes, pointers: Any, i: Any, number: Any) -> None:
        builder = lanes.builder
        for pointer, part in zip(cgutils.unpack_tuple(builder, pointers), lanes.parts_of(number, value), strict=True):
            builder.store(part, builder.gep(pointer, [i]))

    return operation(types.void, (v, types.int64, value), emit)


@intrinsic
def like(typing: Any, v: Any, value: Any) -> Any:
    """A number, in the type of v's values."""
    return operation(
        scalar_type(v), (v, value), lambda lanes, _, number: lanes.scalar_of(lanes.parts_of(number, value))
    )


@intrinsic
def times(typing: Any, value: Any, factor: Any) -> Any:
    """value·factor for a real factor, in the type of `value`. Numba would widen both, and make the factor complex."""

    def emit(lanes: Lanes, number: Any, by: Any) -> Any:
        return lanes.scalar_of([lanes.builder.fmul(part, by) for part in lanes.parts_of(number, value)])

    return operation(value, (value, real_type(value)), emit)


@intrinsic
def squared(typing: Any, value: Any) -> Any:
    """|value|², in double precision so that a single-precision value cannot overflow."""

    def emit(lanes: Lanes, number: Any) -> Any:
        builder = lanes.builder
        parts = [lanes.context.cast(builder, part, lanes.real, types.float64) for part in lanes.parts_of(number, value)]
        return functools.reduce(builder.fadd, [builder.fmul(part, part) for part in parts])

    return operation(types.float64, (value,), emit)


def _choice(comparison: str) -> Any:
    """Python's `max` or `min` of two numbers. Numba's own would be compiled anew for each pair of types."""

    def choose(typing: Any, a: Any, b: Any) -> Any:
        kind = types.float64 if isinstance(a, types.Float) or isinstance(b, types.Float) else types.int64

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            compare = builder.fcmp_ordered if kind == types.float64 else builder.icmp_signed
            return builder.select(compare(comparison, values[1], values[0]), values[1], values[0])

        return kind(kind, kind), generate

    return intrinsic(choose)


larger, smaller = _choice(">"), _choice("<")


@intrinsic
def dot(typing: Any, a: Any, b: Any, length: Any) -> Any:
    """aᴴb."""

    def emit(lanes: Lanes, left: Any, right: Any, n: Any) -> Any:
        def group(start: Any, mask: Any, sums: Parts) -> Parts:
            real, *imaginary = lanes.load(left, start)
            return lanes.multiply_add([real, *map(lanes.builder.fneg, imaginary)], lanes.load(right, start, mask), sums)

        return lanes.scalar_of(lanes.sum(n, a.count, group))

    return operation(scalar_type(a), (a, b, types.int64), emit)


@intrinsic
def energy(typing: Any, v: Any, length: Any) -> Any:
    """‖v‖² as a float64. `v` may be a window."""

    def emit(lanes: Lanes, pointers: Any, n: Any) -> Any:
        def group(start: Any, mask: Any, sums: Parts) -> Parts:
            for part in lanes.load(pointers, start, mask):
                sums = [lanes.fused(part, part, sums[0])]
            return sums

        return lanes.context.cast(lanes.builder, lanes.sum(n, 1, group)[0], lanes.real, types.float64)

    return operation(types.float64, (v, types.int64), emit)


@intrinsic
def copy(typing: Any, a: Any, b: Any, length: Any) -> Any:
    """a ← b."""

    def emit(lanes: Lanes, target: Any, source: Any, n: Any) -> None:
        lanes.sweep(n, lambda start, mask: lanes.store(target, start, lanes.load(source, start, mask)))

    return operation(types.void, (a, b, types.int64), emit)


@intrinsic
def clear(typing: Any, a: Any, length: Any) -> Any:
    """a ← 0."""

    def emit(lanes: Lanes, target: Any, n: Any) -> None:
        lanes.sweep(n, lambda start, mask: lanes.store(target, start, [lanes.zero] * a.count))

    return operation(types.void, (a, types.int64), emit)


@intrinsic
def scale(typing: Any, a: Any, factor: Any, length: Any) -> Any:
    """a ← factor·a for a real factor."""

    def emit(lanes: Lanes, target: Any, by: Any, n: Any) -> None:
        spread = lanes.spread(by)

        def group(start: Any, mask: Any) -> None:
            lanes.store(target, start, [lanes.builder.fmul(part, spread) for part in lanes.load(target, start)])

        lanes.sweep(n, group)

    return operation(types.void, (a, real_type(scalar_type(a)), types.int64), emit)


@intrinsic
def add(typing: Any, a: Any, factor: Any, b: Any, length: Any) -> Any:
    """a ← a + factor·b."""

    def emit(lanes: Lanes, target: Any, by: Any, source: Any, n: Any) -> None:
        spread = [lanes.spread(part) for part in lanes.parts_of(by, factor)]

        def group(start: Any, mask: Any) -> None:
            sums = lanes.multiply_add(spread, lanes.load(source, start, mask), lanes.load(target, start))
            lanes.store(target, start, sums)

        lanes.sweep(n, group)

    return operation(types.void, (a, factor, b, types.int64), emit)


@intrinsic
def cross_add(typing: Any, a: Any, s: Any, b: Any, t: Any, length: Any) -> Any:
    """a, b ← a + s·b, b + t·a. Both must be zero past their length."""

    def emit(lanes: Lanes, first: Any, of_second: Any, second: Any, of_first: Any, n: Any) -> None:
        by_s = [lanes.spread(part) for part in lanes.parts_of(of_second, s)]
        by_t = [lanes.spread(part) for part in lanes.parts_of(of_first, t)]

        def group(start: Any, mask: Any) -> None:
            one, other = lanes.load(first, start), lanes.load(second, start)
            lanes.store(first, start, lanes.multiply_add(by_s, other, one))
            lanes.store(second, start, lanes.multiply_add(by_t, one, other))

        lanes.sweep(n, group)

    return operation(types.void, (a, s, b, t, types.int64), emit)
