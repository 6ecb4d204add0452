"""Preparing an array's channels for a beamformer: repairing them, and moving them in time."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...dsp import clicks
from ...dsp.checks import number, vector
from ...runtime import Block, Frame, Parameter, Stream
from ...runtime.stream import whole

__all__ = ["Align", "Declick"]

_LONGEST_REACH = 2**20
_HALF_WIDTH = 32  # Of the interpolator, in samples.


class Align(Block):
    """Delay or advance each channel by any fraction of a sample, keeping the stream's length.

    out[k, m] = x[k − delays[m], m], with zeros outside the stream

    Whole delays are exact. The others are within −70 dB up to 0.46 of the rate.

    Args:
        reach: the largest size that a delay may take later; by default that of the first ones.
        pad: samples to add at the end, for a later filter's delay.

    Ports:
        x: any type -> out: the same

    Example:
        >>> Align([1, -1])([[1, 1], [2, 2], [3, 3]], last=True)
        array([[0., 2.],
               [1., 3.],
               [2., 0.]])
    """

    delays: Parameter[Any] = Parameter(
        (0.0,), "One for each channel, or one for all; below 0 advances.", unit="samples"
    )

    def __init__(self, delays: ArrayLike = 0.0, reach: float | None = None, pad: int = 0) -> None:
        largest = np.abs(vector("delays", delays, real=True)).max() if reach is None else reach
        self.reach = math.ceil(number("Align's reach", largest, 0, _LONGEST_REACH))
        self.pad = whole("Align's pad", pad, maximum=_LONGEST_REACH)
        self._margin = self.reach + _HALF_WIDTH
        self.delays = delays

    def check(self, name: str, value: Any) -> Any:
        delays = tuple(vector("delays", value, real=True).tolist())
        if max(map(abs, delays)) > self.reach:
            raise ValueError(f"delays must stay within ±{self.reach} samples; make the block with a larger reach")
        for stream in filter(None, self.input_streams):
            _check_count(delays, stream)
        return delays

    def setup(self, x: Stream) -> Stream:
        _check_count(self.delays, x)
        self._held = np.zeros((x.width, self._margin), x.dtype)
        self.changed("delays")
        return x

    def changed(self, name: str) -> None:
        self._filters = []
        for delay in np.broadcast_to(self.delays, len(self._held)):
            steps = math.floor(delay)
            t = np.arange(1 - _HALF_WIDTH, _HALF_WIDTH + 1) - (delay - steps)
            taps = np.sinc(t) * np.i0(7.5 * np.sqrt(1 - (t / _HALF_WIDTH) ** 2)) / np.i0(7.5)
            self._filters.append((self._margin - steps, None if delay == steps else taps.astype(self._held.real.dtype)))

    def work(self, x: Frame) -> Frame | None:
        samples = np.concatenate([self._held, x.reshape(len(x), -1).T], axis=1)
        n = max(samples.shape[1] - 2 * self._margin, 0)
        self._held = samples[:, n:].copy()
        if not n:
            return None
        out = np.empty((n, len(samples)), x.dtype)
        for m, (first, taps) in enumerate(self._filters):
            if taps is None:
                out[:, m] = samples[m, first : first + n]
            else:
                out[:, m] = np.convolve(samples[m, first - _HALF_WIDTH : first + n + _HALF_WIDTH - 1], taps, "valid")
        return out.reshape(n, *x.shape[1:])

    def flush(self) -> Frame | None:
        return self.work(self.output_streams[0].zeros(self._margin + self.pad)) if self.position else None


class Declick(Block):
    """Replace the clicks that strike single sensors of an array, and missing samples, by their linear prediction.

    A sample is a click if its prediction error is `threshold` times both the usual peak error of its own sensor and
    the peak error of the other sensors at that moment. A sound that reaches all sensors passes unchanged.

    Args:
        crossing: the most samples that a wave takes to cross the array.

    Ports:
        x: any type, one channel a sensor -> out: the same

    Example:
        >>> x = np.sin(0.3 * np.arange(2000))[:, None] * [1, 1, 1]
        >>> struck = x.copy(); struck[1500, 1] = 50
        >>> bool(abs(Declick()(struck, last=True) - x).max() < 0.01)
        True
    """

    multiple = 512
    enabled = Parameter(True, "Whether clicks are repaired. Missing samples always are.")
    threshold = Parameter(4.0, "How far a click stands out.", minimum=1, maximum=1e6, log=True, span=(2, 100))

    def __init__(self, crossing: float = 0.0, threshold: float = 4.0, enabled: bool = True) -> None:
        self.threshold, self.enabled = threshold, enabled
        self._reach = math.ceil(number("Declick's crossing", crossing, 0, _LONGEST_REACH)) + clicks.RINGING
        self._margin = self._reach + clicks.ORDER
        self._counts = np.zeros((2, 1), np.int64)

    def setup(self, x: Stream) -> Stream:
        dtype = np.result_type(x.dtype, np.float64)
        self._raw, self._clean = np.zeros((2, x.width, self._margin), dtype)
        self._predictor = np.zeros(clicks.ORDER, dtype)
        self._counts = np.zeros((2, x.width), np.int64)
        return x

    def work(self, x: Frame) -> Frame:
        self._raw = np.concatenate([self._raw, x.reshape(len(x), -1).T], axis=1)
        return self._repair(self._raw)

    def flush(self) -> Frame:
        left = self._raw.shape[1] - self._margin
        # Zeros would look like a click on whichever sensor ends furthest from zero; a gap looks like nothing.
        gap = np.full((len(self._raw), -left % self.multiple + self._margin), np.nan)
        out = self._repair(np.concatenate([self._raw, gap], axis=1))
        self._counts[1] -= len(out) - left
        self._raw = self._raw[:, : self._margin]
        return out[:left]

    def report(self) -> dict[str, Any]:
        return {key: int(n) for key, n in zip(("clicks", "missing"), self._counts.sum(axis=1), strict=True) if n}

    def _repair(self, raw: Frame) -> Frame:
        past, stream = self._margin, self.output_streams[0]
        n = max(raw.shape[1] - 2 * past, 0) // self.multiple * self.multiple
        clean = raw.copy()
        clean[:, :past] = self._clean
        threshold = self.threshold if self.enabled else math.inf
        clicks.repair(
            np.ascontiguousarray(raw), clean, self._reach, self.multiple, threshold, self._predictor, self._counts
        )
        self._raw, self._clean = raw[:, n:].copy(), clean[:, n : n + past].copy()
        out = np.ascontiguousarray(clean[:, past : past + n].T, stream.dtype)
        return out if stream.channels else out[:, 0]


def _check_count(delays: tuple[float, ...], stream: Stream) -> None:
    if len(delays) not in (1, stream.width):
        raise ValueError(f"there are {len(delays)} delays for {stream.width} channels; give one, or one for each")
