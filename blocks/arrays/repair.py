"""The block that repairs struck entries of a snapshot from its other entries."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...dsp.scatter import Mender
from ...runtime import Block, Frame, Parameter, Stream
from ...runtime.stream import whole

__all__ = ["Repair"]


class Repair(Block):
    """Replace the entries of a snapshot that impulses have struck, or that are missing, by what the others predict.

    out[m] = E[x[m] | the sound entries], for a Gaussian x whose covariance R is Tyler's scatter matrix of the stream

    It needs no geometry, only channels that are correlated: more sensors than sources. Up to half of a snapshot's
    entries are repaired, and the others pass unchanged. Use `Declick` for wideband sound, where a sample is better
    predicted from its own past.

    Args:
        batch: snapshots that are learned from at a time; at least four times the number of channels.
        wait: learn from each batch before repairing it, so that the batch is the block's latency. With False there is
            none: the first batch passes unchanged, and so does everything while the block is not enabled.

    Ports:
        x: any type, one channel a sensor -> out: the same

    Example:
        >>> x = np.exp(1j * np.arange(300))[:, None] * dsp.SensorArray.linear(6).steering(20)
        >>> struck = x.copy(); struck[100, 2] = 50
        >>> bool(abs(Repair()(struck, last=True) - x).max() < 0.01)
        True
    """

    enabled = Parameter(True, "Whether struck entries are repaired.")
    threshold: Parameter[float | str] = Parameter(
        "auto",
        'The prediction error, in standard deviations, that marks a strike; "auto" is lower the more often they come.',
        minimum=1,
        span=(1, 10),
        words=("auto",),
    )
    memory = Parameter(1024.0, "How long the past counts.", minimum=1, unit="samples", log=True, span=(100, 1e5))

    def __init__(
        self,
        threshold: float | str = "auto",
        memory: float = 1024.0,
        batch: int = 256,
        enabled: bool = True,
        wait: bool = True,
    ) -> None:
        self.threshold, self.memory, self.enabled = threshold, memory, enabled
        self.batch, self.wait = whole("Repair's batch", batch, minimum=1, maximum=2**20), wait
        self.multiple = self.batch if wait else 1
        self._counts = np.zeros(2, np.int64)

    def setup(self, x: Stream) -> Stream:
        if x.width < 2:
            raise ValueError("it predicts each channel from the others, so it needs at least two; for one, use Declick")
        self._mender = Mender(x.width, x.is_complex)
        self._unlearned, self._filled = np.empty((self.batch, x.width), self._mender.dtype), 0
        self._counts = np.zeros(2, np.int64)
        return x

    def work(self, x: Frame) -> Frame:
        if not (self.enabled or self.wait):
            return x
        threshold = math.inf if not self.enabled else None if isinstance(self.threshold, str) else self.threshold
        out = x.astype(self._mender.dtype)
        for piece in np.split(out, range(self.batch - self._filled, len(out), self.batch)):
            if self.wait:
                self._mender.learn(piece, self.memory)
            else:
                self._unlearned[self._filled : self._filled + len(piece)] = piece
                self._filled = (self._filled + len(piece)) % self.batch
            self._counts += self._mender.mend(piece, threshold)
            if not (self.wait or self._filled):
                self._mender.learn(self._unlearned, self.memory)
        return out.astype(x.dtype, copy=False)

    def report(self) -> dict[str, Any]:
        return {key: int(n) for key, n in zip(("struck", "missing"), self._counts, strict=True) if n}
