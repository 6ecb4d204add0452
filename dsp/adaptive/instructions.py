"""The LLVM instructions behind `vectors`: loads, sums and loops over eight values at a time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

LANES = 8
SIZE = ir.IntType(64)

Parts = list[Any]  # The real part and, for complex values, the imaginary part, as LLVM values.

_INDEX = ir.IntType(32)


class Lanes:
    """Emits the instructions for eight values of one type."""

    def __init__(self, context: Any, builder: Any, kind: Any) -> None:
        self.context, self.builder = context, builder
        self.scalar = scalar_type(kind)
        self.real = real_type(self.scalar)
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
        self._loop(SIZE(0), last, LANES, lambda start: group(start, None))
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
            gather(odd, builder.add(start, SIZE(LANES)))

        with builder.if_then(builder.icmp_signed(">", last, SIZE(0))):
            pairs = builder.and_(last, SIZE(-2 * LANES))
            self._loop(SIZE(0), pairs, 2 * LANES, gather_pair)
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
            index = builder.phi(SIZE)
            body(index)
            following = builder.add(index, SIZE(stride))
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
        return self.builder.and_(self.builder.sub(length, SIZE(1)), SIZE(-LANES))

    def _mask(self, length: Any, last: Any) -> Any:
        integer = ir.IntType(self.real.bitwidth)
        left = self.spread(self.builder.trunc(self.builder.sub(length, last), integer))
        return self.builder.icmp_signed("<", ir.Constant(left.type, list(range(LANES))), left)

    def _pick(self, lanes: Any, indices: list[int]) -> Any:
        return self.builder.shuffle_vector(lanes, lanes, ir.Constant(ir.VectorType(_INDEX, len(indices)), indices))

    def _addresses(self, vector: Any, start: Any) -> Parts:
        pointers = cgutils.unpack_tuple(self.builder, vector)
        return [self.builder.bitcast(self.builder.gep(p, [start]), self.type.as_pointer()) for p in pointers]


def real_type(scalar: Any) -> Any:
    return getattr(scalar, "underlying_float", scalar)


def scalar_type(kind: Any) -> Any:
    """The type of one value of a vector, or a scalar's own."""
    if isinstance(kind, types.Number):
        return kind
    real = kind.dtype.dtype
    return real if kind.count == 1 else types.complex64 if real == types.float32 else types.complex128


def operation(result: Any, kinds: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """The signature and code generator of an operation that works in the type of its first operand."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        made = emit(Lanes(context, builder, kinds[0]), *values)
        return context.get_dummy_value() if made is None else made

    return result(*kinds), generate
