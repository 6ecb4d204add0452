"""Filters whose coefficients are given. Each treats its channels alike and apart."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...dsp.checks import Array, finite, vector
from ...dsp.convolution import Convolver
from ...dsp.fixed_stages import fir_memory, fir_past, fir_stage, iir_stage
from ...dsp.lanes import floats
from ...dsp.recurrence import Stage
from ...dsp.smoothing import Averager, cascade
from ...runtime import Block, Frame, Parameter, Stream
from ...runtime.stream import whole
from ..basic.coefficients import match_output
from ..basic.compilable import Compilable

__all__ = ["FIR", "IIR", "MovingAverage"]

LONGEST_AVERAGE = 10**7
# Rounding moves a repeated pole on the unit circle by about this much.
_UNSTABLE_RADIUS = 1.001


class FIR(Compilable):
    """A finite impulse response filter, as `scipy.signal.lfilter(taps, 1, x)`.

    out[k] = Σᵢ taps[i]·x[k − i]

    New taps act at once on the samples that the filter holds. Beyond 4096 taps it uses FFTs, with no added delay.

    Ports:
        x: any type -> out: the same, or complex if the taps are

    Example:
        >>> FIR([1, 0.5])([2, 0, 4])
        array([2., 1., 4.])
    """

    taps: Parameter[Any] = Parameter((1.0,), "The impulse response.")

    def __init__(self, taps: ArrayLike) -> None:
        self.taps = taps

    def check(self, name: str, value: Any) -> Any:
        return match_output(name, vector(name, value), self) if name == "taps" else value

    def setup(self, x: Stream) -> Stream:
        out = x.replace(dtype=x.complex_dtype) if self.taps.dtype.kind == "c" else x
        self._convolver = Convolver(self.taps, out.zeros(0))
        return out

    def changed(self, name: str) -> None:
        self._convolver.retune(self.taps)

    def work(self, x: Frame) -> Frame:
        return self._convolver(x)

    def _stages(self) -> list[Stage]:
        return [Stage(fir_stage, self.inputs, self.outputs)]

    def _begin(self, n: int) -> tuple[Any, list[Frame]]:
        return fir_memory(self.taps, self._convolver.past, n), [self._room(n)]

    def _end(self, memory: Any, inputs: Sequence[Any], outputs: list[Frame]) -> Sequence[Frame]:
        self._convolver.skip(len(outputs[0]), fir_past(memory, self._convolver.past))
        return outputs


class IIR(Compilable):
    """A recursive filter, as `scipy.signal.lfilter(b, a, x)` or `sosfilt(sos, x)`, computed in double precision.

    Σᵢ a[i]·out[k − i] = Σᵢ b[i]·x[k − i]

    A NaN or infinite value passes through, counts as zero in the filter's memory, and is reported as skipped.

    Args:
        b, a: the numerator and the denominator.
        sos: in their place, second-order sections as rows of b0 b1 b2 a0 a1 a2. High orders need this form.

    Ports:
        x: any type -> out: the same, or complex if the coefficients are

    Example:
        >>> IIR([1], [1, -0.5])([4, 0, 0])
        array([4., 2., 1.])
    """

    skipped = 0

    def __init__(self, b: ArrayLike | None = None, a: ArrayLike | None = None, *, sos: ArrayLike | None = None) -> None:
        sections = _sections(b, a, sos)
        if not sections[:, 1, 0].all():
            raise ValueError("the denominator's first coefficient, a0, must not be zero")
        self._b, self._a = (sections[:, part] / sections[:, 1, :1] for part in (0, 1))
        radius = max(np.abs(np.roots(row)).max(initial=0) for row in self._a)
        if radius > _UNSTABLE_RADIUS:
            warnings.warn(
                f"the IIR filter is unstable, with a pole at radius {radius:.4g}; for a high order, give it as sos",
                stacklevel=2,
            )

    def setup(self, x: Stream) -> Stream:
        self._complex = self._b.dtype.kind == "c"
        # Real coefficients treat the two parts of a complex stream as channels.
        columns = x.width * (2 if x.is_complex and not self._complex else 1)
        self._state = np.zeros((columns, *self._b.shape), self._b.dtype)
        self._dtype = x.complex_dtype if self._complex else x.dtype
        self.skipped = 0
        return x.replace(dtype=self._dtype)

    def work(self, x: Frame) -> Frame:
        out = x.astype(np.result_type(x, self._b))
        self.skipped += cascade(
            out.reshape(len(x), -1) if self._complex else floats(out), self._b, self._a, self._state
        )
        return out.astype(self._dtype, copy=False)

    def report(self) -> dict[str, Any]:
        return {"skipped": self.skipped} if self.skipped else {}

    def _stages(self) -> list[Stage]:
        return [Stage(iir_stage, self.inputs, self.outputs)]

    def _begin(self, n: int) -> tuple[Any, list[Frame]]:
        sample = np.zeros((1, self.output_streams[0].width), np.result_type(self._dtype, self._b))
        columns = sample if self._complex else floats(sample)
        return (sample[0], columns, self._b, self._a, self._state, np.zeros(1, int)), [self._room(n)]

    def _end(self, memory: Any, inputs: Sequence[Any], outputs: list[Frame]) -> Sequence[Frame]:
        self.skipped += int(memory[-1][0])
        return outputs


class MovingAverage(Block):
    """The mean of the newest samples. It never drifts, and forgets a NaN or a spike once that leaves the window.

    out[k] = (x[k] + ... + x[k − length + 1]) / length

    Args:
        length: samples in the window; the cost does not depend on it.
        partial: at the start, average the samples so far rather than count zeros before them.

    Ports:
        x: any type -> out: the same

    Example:
        >>> MovingAverage(2)([2, 4, 8])
        array([1., 3., 6.])
    """

    def __init__(self, length: int, *, partial: bool = False) -> None:
        self._length, self._partial = whole("length", length, minimum=1, maximum=LONGEST_AVERAGE), partial

    def setup(self, x: Stream) -> Stream:
        self._averager = Averager(self._length, self._partial, x.zeros(0))
        return x

    def work(self, x: Frame) -> Frame:
        return self._averager(x)


def _sections(b: ArrayLike | None, a: ArrayLike | None, sos: ArrayLike | None) -> Array:
    """Either form as an array of (section, numerator or denominator, coefficient)."""
    if sos is not None and b is None and a is None:
        rows = np.atleast_2d(finite("sos", sos))
        if rows.shape[1:] != (6,) or not len(rows):
            raise ValueError(f"sos must have shape (sections, 6), not {rows.shape}")
        return rows.reshape(-1, 2, 3)
    if sos is not None or b is None or a is None:
        raise ValueError("IIR needs either b and a, or sos=sections")
    parts = vector("b", b), vector("a", a)
    return np.array([[np.pad(part, (0, max(map(len, parts)) - len(part))) for part in parts]])
