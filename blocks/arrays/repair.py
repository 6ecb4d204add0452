"""The block that repairs struck entries of a snapshot from its other entries."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...dsp import scatter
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
        batch: snapshots that are learned from before they are repaired. It is the block's latency, and should be at
            least four times the number of channels.

    Ports:
        x: any type, one channel a sensor -> out: the same

    Example:
        >>> x = np.exp(1j * np.arange(300))[:, None] * dsp.SensorArray.linear(6).steering(20)
        >>> struck = x.copy(); struck[100, 2] = 50
        >>> bool(abs(Repair()(struck, last=True) - x).max() < 0.01)
        True
    """

    enabled = Parameter(True, "Whether struck entries are repaired. Missing ones always are.")
    threshold: Parameter[float | str] = Parameter(
        "auto",
        'The prediction error, in standard deviations, that marks a strike; "auto" is lower the more often they come.',
        minimum=1,
        span=(1, 10),
        words=("auto",),
    )
    memory = Parameter(1024.0, "How long the past counts.", minimum=1, unit="samples", log=True, span=(100, 1e5))

    def __init__(
        self, threshold: float | str = "auto", memory: float = 1024.0, batch: int = 256, enabled: bool = True
    ) -> None:
        self.threshold, self.memory, self.enabled = threshold, memory, enabled
        self.multiple = whole("Repair's batch", batch, minimum=1, maximum=2**20)
        self._counts = np.zeros(2, np.int64)

    def setup(self, x: Stream) -> Stream:
        if x.width < 2:
            raise ValueError("it predicts each channel from the others, so it needs at least two; for one, use Declick")
        self._shape = np.eye(x.width, dtype=np.result_type(x.dtype, np.float64)) / x.width
        self._worth, self._scale, self._mild = 0.0, 1.0, 0.0
        # The median of a squared Gaussian error, and how much longer its tail is for real samples than for complex.
        self._median, self._tail = (math.log(2), 1.0) if x.is_complex else (0.455, 1.5)
        self._counts = np.zeros(2, np.int64)
        return x

    def work(self, x: Frame) -> Frame:
        out = x.astype(self._shape.dtype)
        for start in range(0, len(out), self.multiple):
            batch = out[start : start + self.multiple]
            precision = self._learn(batch)
            scatter.mend(batch, precision, self._tail * self._limit(), self._counts)
        return out.astype(x.dtype, copy=False)

    def report(self) -> dict[str, Any]:
        return {key: int(n) for key, n in zip(("struck", "missing"), self._counts, strict=True) if n}

    def _learn(self, batch: Frame) -> Frame:
        """Returns R⁻¹, scaled so that the median prediction error is that of Gaussian noise."""
        with np.errstate(all="ignore"):
            power = (np.abs(batch) ** 2).sum(axis=1)
        sound = batch[np.isfinite(power) & (power > 1e-280)]
        if not len(sound):
            return scatter.precision_of(self._shape) / self._scale
        fading = math.exp(-len(sound) / self.memory)
        self._shape = scatter.tyler(sound, self._shape, fading * self._worth)
        precision = scatter.precision_of(self._shape)
        errors = scatter.residuals(sound, precision)
        self._scale = max(np.median(errors) / self._median, 1e-6 * np.median(scatter.distances(sound, precision)))
        worst = errors.max(axis=1) / (self._scale * self._tail)
        self._mild = fading * self._mild + np.count_nonzero((worst > 9) & (worst < 30)) / batch.shape[1]
        self._worth = fading * self._worth + len(sound)
        return precision / self._scale

    def _limit(self) -> float:
        """The squared threshold. Where mild strikes are common, many more hide just above the noise."""
        if not self.enabled:
            return math.inf
        if isinstance(self.threshold, str):
            return float(np.clip(math.log((self._worth + 1e-9) / (self._mild + 1e-13)) - 2.7, 1.7, 8))
        return self.threshold**2
