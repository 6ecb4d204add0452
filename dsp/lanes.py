"""Weighted sums computed for many outputs side by side: the core of FIR filters and of channel mixing.

Every output is the same chain of multiply-adds wherever it falls in a frame, so results do not depend on the frame
size by a single bit. BLAS promises no such thing, and would start threads of its own.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .checks import Array, frozen
from .jit import bare_kernel, kernel

# Eight AVX2 registers of sums: enough independent chains to keep two multiply-add units busy.
LANE_BYTES = 256


def floats(frame: Array) -> Array:
    """A contiguous frame viewed as `(n, real numbers)`, with the parts of a complex value side by side."""
    return (frame[:, None] if frame.ndim == 1 else frame).view(frame.dtype.char.lower())


class Mixer:
    """out = x @ matrix for frames of one dtype. The output is complex if either is."""

    def __init__(self, matrix: Array, dtype: np.dtype[Any]) -> None:
        self._shape = matrix.shape[1:]
        self.dtype = np.result_type(dtype, np.complex64) if matrix.dtype.kind == "c" else dtype
        rows = matrix.reshape(len(matrix), -1)
        if dtype.kind == "c":  # What the real part, and then the imaginary part, of each input adds.
            rows = np.hstack([rows, 1j * rows]).reshape(2 * len(rows), -1)
        self._weights = floats(np.ascontiguousarray(rows, self.dtype)).T.copy()

    def __call__(self, x: Array) -> Array:
        out = np.empty((len(x), *self._shape), self.dtype)
        given, made = frozen(floats(x)), floats(out)
        _mix(given, self._weights, np.zeros((given.shape[1] + 1, LANE_BYTES // made.itemsize), made.dtype), made)
        return out


@intrinsic
def _sum_lanes(typing_context: Any, out: Any, x: Any, stride: Any, weights: Any) -> Any:
    """out[i] = Σₖ weights[k]·x[i + k·stride] for the first LANE_BYTES of `out`. It checks no bounds.

    The vectors are spelt out because LLVM, left alone, keeps such sums in memory rather than in registers.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, source, factors = (
            context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 1, 3)
        )
        bits = out.dtype.bitwidth
        lanes = 8 * LANE_BYTES // bits
        vector = ir.VectorType(context.get_value_type(out.dtype), lanes)
        multiply_add = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{lanes}f{bits}"
        )
        zero = ir.Constant(vector, None)
        total = cgutils.alloca_once_value(builder, zero)
        with cgutils.for_range(builder, factors.nitems) as loop:
            first = builder.insert_element(
                zero, builder.load(builder.gep(factors.data, [loop.index])), ir.IntType(32)(0)
            )
            weight = builder.shuffle_vector(first, zero, ir.Constant(ir.VectorType(ir.IntType(32), lanes), None))
            place = builder.gep(source.data, [builder.mul(loop.index, arguments[2])])
            values = builder.load(builder.bitcast(place, vector.as_pointer()), align=1)
            builder.store(builder.call(multiply_add, [weight, values, builder.load(total)]), total)
        builder.store(builder.load(total), builder.bitcast(target.data, vector.as_pointer()), align=1)

    return types.void(out, x, types.intp, weights), generate


@kernel
def slide(x: Array, stride: int, weights: Array, out: Array) -> None:
    """out[i] = Σₖ weights[k]·x[i + k·stride]. `x` needs LANE_BYTES to spare after the last value that counts."""
    lanes = LANE_BYTES // out.itemsize
    whole = len(out) - len(out) % lanes
    for i in range(0, whole, lanes):
        _sum_lanes(out[i:], x[i:], stride, weights)
    last = np.empty(lanes, out.dtype)
    _sum_lanes(last, x[whole:], stride, weights)
    for i in range(whole, len(out)):
        out[i] = last[i - whole]


@bare_kernel
def _mix(x: Array, weights: Array, tile: Array, out: Array) -> None:
    """out = x @ weights.T, a tile of samples at a time, each tile transposed so that samples lie side by side."""
    lanes = LANE_BYTES // out.itemsize
    sums = tile[len(tile) - 1]  # The tile has a row for each input, and one more.
    for start in range(0, len(x), lanes):
        given, made = x[start : start + lanes], out[start : start + lanes]
        for k in range(x.shape[1]):
            for i in range(len(given)):
                tile[k, i] = given[i, k]
        for m in range(len(weights)):
            _sum_lanes(sums, tile, lanes, weights[m])
            for i in range(len(made)):
                made[i, m] = sums[i]
