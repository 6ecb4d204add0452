"""Streaming rational resampling."""

from __future__ import annotations

import numpy as np

from .checks import Array
from .jit import kernel
from .lanes import floats


def lowpass(factor: int) -> Array:
    """SciPy's choice for `resample_poly`: a sinc cut off at 1/factor of Nyquist, ten lobes a side, Kaiser β = 5."""
    taps = np.sinc(np.arange(-10 * factor, 10 * factor + 1) / factor) * np.kaiser(20 * factor + 1, 5.0)
    return taps / taps.sum()


class Polyphase:
    """out[m] = Σₖ taps[m·down − k·up + centre]·x[k] for frames like `empty`, where centre = (len(taps) − 1) // 2."""

    def __init__(self, taps: Array, up: int, down: int, empty: Array) -> None:
        self._up, self._down, self._centre, self._empty = up, down, (len(taps) - 1) // 2, empty
        phases = np.pad(taps, (0, -len(taps) % up)).reshape(-1, up).T
        self._bank = np.array(phases[:, ::-1], empty.real.dtype, order="C")
        self._past = np.zeros((floats(empty).shape[1], phases.shape[1] - 1), self._bank.dtype)
        self._taken = self._made = 0

    def __call__(self, x: Array) -> Array:
        """The outputs that these samples complete."""
        out, line = self._run(floats(x).T, (self._taken + len(x)) * self._up - self._centre)
        self._past = line[:, len(x) :].copy()
        self._taken += len(x)
        return out

    def flush(self) -> Array:
        """The outputs still owed, with zeros after the end."""
        zeros = np.zeros((len(self._past), self._centre // self._up + 1), self._past.dtype)
        return self._run(zeros, self._taken * self._up)[0]

    def _run(self, columns: Array, end: int) -> tuple[Array, Array]:
        """Make the outputs before `end`, which counts samples at `up` times the input's rate."""
        line = np.ascontiguousarray(np.hstack([self._past, columns]))
        count = max(0, -(-end // self._down) - self._made)
        out = np.empty((count, *self._empty.shape[1:]), self._empty.dtype)
        _apply(
            line, self._bank, self._made * self._down + self._centre - self._taken * self._up, self._down, floats(out)
        )
        self._made += count
        return out, line


@kernel
def _apply(line: Array, bank: Array, first: int, down: int, out: Array) -> None:
    up, length = bank.shape
    hop, turn = divmod(down, up)
    for channel in range(len(line)):
        start, phase = divmod(first, up)
        for m in range(len(out)):
            window, taps = line[channel, start:], bank[phase]
            total = out.dtype.type(0)
            for k in range(length):
                total += taps[k] * window[k]
            out[m, channel] = total
            start, phase = start + hop, phase + turn
            if phase >= up:
                start, phase = start + 1, phase - up
