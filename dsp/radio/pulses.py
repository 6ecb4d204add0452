"""Pulse shapes, and a stream's values between its samples."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..checks import Array, frozen
from ..jit import bare_kernel
from ..lanes import floats
from .following import Backlog

_LANES = 16
_PHASES = 1024  # Times are rounded to this fraction of the signal's own time scale, which errs by less than −60 dB.


def root_raised_cosine(t: Array, rolloff: float) -> Array:
    """The pulse of unit energy at the times t, in symbols. This form of it has no pole to step round."""
    quarter = rolloff * t
    slopes = np.sinc(quarter + 0.25) * np.cos(np.pi * (t + 0.25)) + np.sinc(quarter - 0.25) * np.cos(np.pi * (t - 0.25))
    return (1 - rolloff) * np.sinc((1 - rolloff) * t) + rolloff * slopes


class Interpolator:
    """Σₖ response(t − k)·x[k] at any times t, for a response that is zero from ±`half` samples on.

    `scale` is the number of samples over which the response changes as a sinc does over one.
    """

    def __init__(self, response: Callable[[Array], Array], half: float, dtype: np.dtype, scale: float = 1) -> None:
        width = 2 if dtype.kind == "c" else 1
        self.reach = math.ceil(2 * half * width / _LANES) * _LANES // (2 * width)
        phases = math.ceil(_PHASES / scale)
        lags = np.arange(phases + 1)[:, None] / phases + np.arange(self.reach - 1, -self.reach - 1, -1)
        taps = np.where(np.abs(lags) < half, response(lags), 0).astype(np.finfo(dtype).dtype)
        self._bank = taps.repeat(width, axis=1)

    def __call__(self, samples: Backlog, times: Array) -> Array:
        """The values at these rising times. It reads `reach` samples beyond the whole part of each."""
        first = math.floor(times[0])
        line = samples.read(first - self.reach + 1, math.floor(times[-1]) + self.reach + 1)
        out = np.empty(len(times), line.dtype)
        _interpolate(frozen(floats(line).ravel()), first, times, self._bank, floats(out))
        return out


@functools.cache
def sinc_interpolator(half: int, dtype: np.dtype) -> Interpolator:
    """A Kaiser-windowed sinc. It is good to −60 dB over 1 − 2.4/half of the band."""
    return Interpolator(
        lambda t: np.sinc(t) * np.i0(7 * np.sqrt(np.maximum(1 - (t / half) ** 2, 0))) / np.i0(7), half, dtype
    )


class Resampler:
    """A stage whose output m is the stream at the time m·step, through an interpolator."""

    def __init__(self, interpolator: Interpolator, step: float) -> None:
        self._interpolator, self._step = interpolator, step
        self._samples, self._made = Backlog(), 0

    def __call__(self, x: Array, last: bool) -> Array:
        self._samples.add(x)
        reach = self._interpolator.reach
        # The margin keeps a whole ratio from gaining a sample by rounding.
        due = math.ceil((self._samples.end - (0 if last else reach)) / self._step * (1 - 1e-15))
        out = x[:0]
        if due > self._made:
            times = np.arange(self._made, due, dtype=float)
            times *= self._step
            out = self._interpolator(self._samples, times)
            self._made = due
        self._samples.forget(math.floor(self._made * self._step) - reach)
        return out


@bare_kernel
def _interpolate(values: Array, first: int, times: Array, bank: Array, out: Array) -> None:
    width, phases = out.shape[1], len(bank) - 1
    for m in range(len(times)):
        time = times[m] - first
        start = int(time)
        even, odd = _paired_sums(values, start * width, bank, int((time - start) * phases + 0.5))
        if width == 1:
            out[m, 0] = even + odd
        else:
            out[m, 0], out[m, 1] = even, odd


@intrinsic
def _paired_sums(typing_context: Any, values: Any, start: Any, bank: Any, row: Any) -> Any:
    """Σₖ bank[row, k]·values[start + k] over even k and over odd k, for rows of a multiple of _LANES.

    The vectors are spelt out because LLVM's own loop spends most of so short a sum on its remainder.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, taps = (context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 2))
        vector, length = ir.VectorType(context.get_value_type(bank.dtype), _LANES), builder.extract_value(taps.shape, 1)
        firsts = builder.gep(source.data, [arguments[1]]), builder.gep(taps.data, [builder.mul(arguments[3], length)])
        total = cgutils.alloca_once_value(builder, ir.Constant(vector, None))
        with cgutils.for_range(builder, builder.udiv(length, length.type(_LANES))) as loop:
            places = (builder.gep(builder.bitcast(first, vector.as_pointer()), [loop.index]) for first in firsts)
            product = builder.fmul(*(builder.load(place, align=1) for place in places), flags=["contract"])
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        sums = builder.load(total)
        while (half := sums.type.count // 2) > 1:
            masks = (ir.Constant(ir.VectorType(ir.IntType(32), half), list(range(k, k + half))) for k in (0, half))
            sums = builder.fadd(*(builder.shuffle_vector(sums, sums, mask) for mask in masks))
        pair = [builder.extract_element(sums, ir.IntType(32)(k)) for k in (0, 1)]
        return context.make_tuple(builder, signature.return_type, pair)

    return types.UniTuple(bank.dtype, 2)(values, types.intp, bank, types.intp), generate
