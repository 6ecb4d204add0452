"""Vector arithmetic for the kernels, written as SIMD instructions.

A vector is a tuple of pointers: one to its real parts and, if it is complex, one to its imaginary parts. So one kernel
serves real and complex data, and a view costs neither a reference count nor a bounds check. Left to itself, LLVM would
run a 7-tap loop in scalars, and would choose the order of a sum by where the arrays happen to lie.

Work goes eight values at a time. The first operand must be zero from its length up to the next multiple of eight, and
stays so. The second need only be readable that far, so it can be a window on a longer signal.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from ..jit import FAST_MATH

LANES = 8

Array = NDArray[Any]
Parts = list[Any]  # The real part and, for complex values, the imaginary part, as LLVM values.

_INDEX = ir.IntType(32)
_SIZE = ir.IntType(64)


def routine(function: Callable[..., Any]) -> Any:
    """A function that only kernels call. It is compiled once for all of them, and cached as a part of each."""
    return numba.njit(fastmath=FAST_MATH, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)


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


class _Lanes:
    """Emits the instructions for eight values of one type."""

    def __init__(self, context: Any, builder: Any, kind: Any) -> None:
        self.context, self.builder = context, builder
        self.scalar = _scalar(kind)
        self.real = _real(self.scalar)
        self.type = ir.VectorType(context.get_value_type(self.real), LANES)
        self.zero = ir.Constant(self.type, None)

    def load(self, vector: Any, start: Any, mask: Any = None) -> Parts:
        parts = [self.builder.load(address, align=1) for address in self._addresses(vector, start)]
        return parts if mask is None else [self.builder.select(mask, part, self.zero) for part in parts]

    def store(self, vector: Any, start: Any, parts: Parts) -> None:
        for part, address in zip(parts, self._addresses(vector, start), strict=True):
            self.builder.store(part, address, align=1)

    def parts_of(self, value: Any, kind: Any) -> Parts:
        value = self.context.cast(self.builder, value, kind, self.scalar)
        return [value] if self.scalar == self.real else cgutils.unpack_tuple(self.builder, value, 2)

    def scalar_of(self, parts: Parts) -> Any:
        if len(parts) == 1:
            return parts[0]
        number = self.context.make_complex(self.builder, self.scalar)
        number.real, number.imag = parts
        return number._getvalue()

    def spread(self, value: Any) -> Any:
        first = self.builder.insert_element(ir.Constant(ir.VectorType(value.type, LANES), None), value, _INDEX(0))
        return self._pick(first, [0] * LANES)

    def total(self, lanes: Any) -> Any:
        while (half := lanes.type.count // 2) > 0:
            low, high = (self._pick(lanes, list(range(start, start + half))) for start in (0, half))
            lanes = self.builder.fadd(low, high)
        return self.builder.extract_element(lanes, _INDEX(0))

    def multiply_add(self, a: Parts, b: Parts, c: Parts) -> Parts:
        """a·b + c."""
        fused = self.fused
        if len(a) == 1:
            return [fused(a[0], b[0], c[0])]
        real = fused(self.builder.fneg(a[1]), b[1], fused(a[0], b[0], c[0]))
        return [real, fused(a[1], b[0], fused(a[0], b[1], c[1]))]

    def fused(self, a: Any, b: Any, c: Any) -> Any:
        name = f"llvm.fmuladd.v{LANES}f{self.real.bitwidth}"
        function = cgutils.get_or_insert_function(
            self.builder.module, ir.FunctionType(self.type, [self.type] * 3), name
        )
        return self.builder.call(function, [a, b, c])

    def sweep(self, length: Any, group: Callable[[Any, Any], None]) -> None:
        """Call `group(start, mask)` for each eight values. Only the last call has a mask."""
        last = self._last(length)
        self._loop(_SIZE(0), last, LANES, lambda start: group(start, None))
        group(last, self._mask(length, last))

    def sum(self, length: Any, count: int, group: Callable[[Any, Any, Parts], Parts]) -> Parts:
        """As `sweep`, for `count` sums. Two sets of sums take turns, so that an addition need not wait for the last."""
        builder, last = self.builder, self._last(length)
        even, odd = ([cgutils.alloca_once_value(builder, self.zero) for _ in range(count)] for _ in range(2))

        def gather(sums: Parts, start: Any) -> None:
            for place, value in zip(sums, group(start, None, [builder.load(place) for place in sums]), strict=True):
                builder.store(value, place)

        def gather_pair(start: Any) -> None:
            gather(even, start)
            gather(odd, builder.add(start, _SIZE(LANES)))

        with builder.if_then(builder.icmp_signed(">", last, _SIZE(0))):
            pairs = builder.and_(last, _SIZE(-2 * LANES))
            self._loop(_SIZE(0), pairs, 2 * LANES, gather_pair)
            with builder.if_then(builder.icmp_signed("<", pairs, last)):
                gather(even, pairs)
            for one, other in zip(even, odd, strict=True):
                builder.store(builder.fadd(builder.load(one), builder.load(other)), one)
        return [self.total(lanes) for lanes in group(last, self._mask(length, last), [builder.load(s) for s in even])]

    def _loop(self, start: Any, stop: Any, stride: int, body: Callable[[Any], None]) -> None:
        builder = self.builder
        with builder.if_then(builder.icmp_signed("<", start, stop)):
            before, loop, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
            builder.branch(loop)
            builder.position_at_end(loop)
            index = builder.phi(_SIZE)
            body(index)
            following = builder.add(index, _SIZE(stride))
            index.add_incoming(start, before)
            index.add_incoming(following, builder.block)
            again = builder.cbranch(builder.icmp_signed("<", following, stop), loop, after)
            # Unrolling would triple the time to compile. A loop's metadata must begin with a reference to itself.
            module = builder.module
            rolled = module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.disable")])
            identity = ir.MDValue(module, [], name=str(len(module.metadata)))
            identity.operands = (identity, rolled)
            again.set_metadata("llvm.loop", identity)
            builder.position_at_end(after)

    def _last(self, length: Any) -> Any:
        return self.builder.and_(self.builder.sub(length, _SIZE(1)), _SIZE(-LANES))

    def _mask(self, length: Any, last: Any) -> Any:
        integer = ir.IntType(self.real.bitwidth)
        left = self.spread(self.builder.trunc(self.builder.sub(length, last), integer))
        return self.builder.icmp_signed("<", ir.Constant(left.type, list(range(LANES))), left)

    def _pick(self, lanes: Any, indices: list[int]) -> Any:
        return self.builder.shuffle_vector(lanes, lanes, ir.Constant(ir.VectorType(_INDEX, len(indices)), indices))

    def _addresses(self, vector: Any, start: Any) -> Parts:
        pointers = cgutils.unpack_tuple(self.builder, vector)
        return [self.builder.bitcast(self.builder.gep(p, [start]), self.type.as_pointer()) for p in pointers]


def _real(scalar: Any) -> Any:
    return getattr(scalar, "underlying_float", scalar)


def _scalar(kind: Any) -> Any:
    """The type of one value of a vector, or a scalar's own."""
    if isinstance(kind, types.Number):
        return kind
    real = kind.dtype.dtype
    return real if kind.count == 1 else types.complex64 if real == types.float32 else types.complex128


def _emit(result: Any, kinds: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """The signature and code generator of an operation that works in the type of its first operand."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        made = emit(_Lanes(context, builder, kinds[0]), *values)
        return context.get_dummy_value() if made is None else made

    return result(*kinds), generate


@intrinsic
def vector(typing: Any, room: Any, like: Any) -> Any:
    """The first vector in planes. It is complex if the array `like` is. The caller keeps the planes alive."""
    kind = types.UniTuple(types.CPointer(room.dtype), 2 if isinstance(like.dtype, types.Complex) else 1)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(room)(context, builder, values[0])
        imaginary = builder.gep(array.data, [builder.lshr(array.nitems, _SIZE(1))])
        return context.make_tuple(builder, kind, [array.data, imaginary][: kind.count])

    return kind(room, like), generate


@intrinsic
def pointer(typing: Any, array: Any) -> Any:
    """A contiguous array as a bare pointer, which can be indexed."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return types.CPointer(array.dtype)(array), generate


@intrinsic
def registers(typing: Any, like: Any) -> Any:
    """An unset vector of eight values. LLVM keeps it in registers if no routine sees it and no index into it varies."""

    def emit(lanes: _Lanes, unused: Any) -> Any:
        builder, kind = lanes.builder, lanes.type.element.as_pointer()
        parts = [builder.bitcast(cgutils.alloca_once(builder, lanes.type), kind) for _ in range(like.count)]
        return lanes.context.make_tuple(builder, like, parts)

    return _emit(like, (like,), emit)


@intrinsic
def at(typing: Any, v: Any, offset: Any) -> Any:
    """v[offset:]."""

    def emit(lanes: _Lanes, pointers: Any, start: Any) -> Any:
        moved = [lanes.builder.gep(pointer, [start]) for pointer in cgutils.unpack_tuple(lanes.builder, pointers)]
        return lanes.context.make_tuple(lanes.builder, v, moved)

    return _emit(v, (v, types.int64), emit)


@intrinsic
def get(typing: Any, v: Any, index: Any) -> Any:
    """v[index]."""

    def emit(lanes: _Lanes, pointers: Any, i: Any) -> Any:
        builder = lanes.builder
        return lanes.scalar_of([builder.load(builder.gep(p, [i])) for p in cgutils.unpack_tuple(builder, pointers)])

    return _emit(_scalar(v), (v, types.int64), emit)


@intrinsic
def put(typing: Any, v: Any, index: Any, value: Any) -> Any:
    """v[index] ← value."""

    def emit(lanes: _Lanes, pointers: Any, i: Any, number: Any) -> None:
        builder = lanes.builder
        for pointer, part in zip(cgutils.unpack_tuple(builder, pointers), lanes.parts_of(number, value), strict=True):
            builder.store(part, builder.gep(pointer, [i]))

    return _emit(types.void, (v, types.int64, value), emit)


@intrinsic
def times(typing: Any, value: Any, factor: Any) -> Any:
    """value·factor for a real factor, in the type of `value`. Numba would widen both, and make the factor complex."""

    def emit(lanes: _Lanes, number: Any, by: Any) -> Any:
        return lanes.scalar_of([lanes.builder.fmul(part, by) for part in lanes.parts_of(number, value)])

    return _emit(value, (value, _real(value)), emit)


@intrinsic
def squared(typing: Any, value: Any) -> Any:
    """|value|², in double precision so that a single-precision value cannot overflow."""

    def emit(lanes: _Lanes, number: Any) -> Any:
        builder = lanes.builder
        parts = [lanes.context.cast(builder, part, lanes.real, types.float64) for part in lanes.parts_of(number, value)]
        return functools.reduce(builder.fadd, [builder.fmul(part, part) for part in parts])

    return _emit(types.float64, (value,), emit)


@intrinsic
def dot(typing: Any, a: Any, b: Any, length: Any) -> Any:
    """aᴴb."""

    def emit(lanes: _Lanes, left: Any, right: Any, n: Any) -> Any:
        def group(start: Any, mask: Any, sums: Parts) -> Parts:
            real, *imaginary = lanes.load(left, start)
            return lanes.multiply_add([real, *map(lanes.builder.fneg, imaginary)], lanes.load(right, start, mask), sums)

        return lanes.scalar_of(lanes.sum(n, a.count, group))

    return _emit(_scalar(a), (a, b, types.int64), emit)


@intrinsic
def energy(typing: Any, v: Any, length: Any) -> Any:
    """‖v‖² as a float64. `v` may be a window."""

    def emit(lanes: _Lanes, pointers: Any, n: Any) -> Any:
        def group(start: Any, mask: Any, sums: Parts) -> Parts:
            for part in lanes.load(pointers, start, mask):
                sums = [lanes.fused(part, part, sums[0])]
            return sums

        return lanes.context.cast(lanes.builder, lanes.sum(n, 1, group)[0], lanes.real, types.float64)

    return _emit(types.float64, (v, types.int64), emit)


@intrinsic
def copy(typing: Any, a: Any, b: Any, length: Any) -> Any:
    """a ← b."""

    def emit(lanes: _Lanes, target: Any, source: Any, n: Any) -> None:
        lanes.sweep(n, lambda start, mask: lanes.store(target, start, lanes.load(source, start, mask)))

    return _emit(types.void, (a, b, types.int64), emit)


@intrinsic
def clear(typing: Any, a: Any, length: Any) -> Any:
    """a ← 0."""

    def emit(lanes: _Lanes, target: Any, n: Any) -> None:
        lanes.sweep(n, lambda start, mask: lanes.store(target, start, [lanes.zero] * a.count))

    return _emit(types.void, (a, types.int64), emit)


@intrinsic
def scale(typing: Any, a: Any, factor: Any, length: Any) -> Any:
    """a ← factor·a for a real factor."""

    def emit(lanes: _Lanes, target: Any, by: Any, n: Any) -> None:
        spread = lanes.spread(by)

        def group(start: Any, mask: Any) -> None:
            lanes.store(target, start, [lanes.builder.fmul(part, spread) for part in lanes.load(target, start)])

        lanes.sweep(n, group)

    return _emit(types.void, (a, _real(_scalar(a)), types.int64), emit)


@intrinsic
def add(typing: Any, a: Any, factor: Any, b: Any, length: Any) -> Any:
    """a ← a + factor·b."""

    def emit(lanes: _Lanes, target: Any, by: Any, source: Any, n: Any) -> None:
        spread = [lanes.spread(part) for part in lanes.parts_of(by, factor)]

        def group(start: Any, mask: Any) -> None:
            sums = lanes.multiply_add(spread, lanes.load(source, start, mask), lanes.load(target, start))
            lanes.store(target, start, sums)

        lanes.sweep(n, group)

    return _emit(types.void, (a, factor, b, types.int64), emit)


@intrinsic
def cross_add(typing: Any, a: Any, s: Any, b: Any, t: Any, length: Any) -> Any:
    """a, b ← a + s·b, b + t·a. Both must be zero past their length."""

    def emit(lanes: _Lanes, first: Any, of_second: Any, second: Any, of_first: Any, n: Any) -> None:
        by_s = [lanes.spread(part) for part in lanes.parts_of(of_second, s)]
        by_t = [lanes.spread(part) for part in lanes.parts_of(of_first, t)]

        def group(start: Any, mask: Any) -> None:
            one, other = lanes.load(first, start), lanes.load(second, start)
            lanes.store(first, start, lanes.multiply_add(by_s, other, one))
            lanes.store(second, start, lanes.multiply_add(by_t, one, other))

        lanes.sweep(n, group)

    return _emit(types.void, (a, s, b, t, types.int64), emit)
