"""Blocks that act on a stream's local level. They look ahead, so they are right from a burst's first sample."""

from __future__ import annotations

from ...dsp.checks import count
from ...dsp.radio.following import Stage
from ...dsp.radio.level import NEIGHBOURS, Blanker, Leveller
from ...runtime import Frame, Parameter, Stream
from .staged import Staged

_LONGEST_WINDOW = 10**7


class AGC(Staged):
    """Automatic gain control: hold the RMS value at `level`, whatever it is at the input. Silence stays silence.

    out[k] = level·x[k] / √(the mean of |x|² under a triangular window centred on k)

    Args:
        window: the triangle's base in samples, rounded down to a multiple of 8.

    Ports:
        x: any type, one channel -> out: the same

    Example:
        >>> AGC(level=2)([1e-6, -1e-6, 1e-6], last=True)
        array([ 2., -2.,  2.])
    """

    level = Parameter(1.0, "The output's RMS value.", above=0, log=True, span=(0.01, 100))

    def __init__(self, level: float = 1.0, window: int = 512) -> None:
        self.level, self._window = level, count("window", window, 8, _LONGEST_WINDOW)

    def _new_stage(self) -> Stage:
        return Leveller(self._window)

    def _run(self, x: Frame, last: bool) -> Frame:
        self._stage.level = self.level
        return self._stage(x, last)


class ImpulseBlanker(Staged):
    """Remove the samples that stand far above the local level. Put it before the first filter, which would smear them.

    out[k] = 0 if |x[k]| > threshold·max(median before k, median after k), and otherwise x[k]

    Args:
        window: the samples on each side over which the median of |x| is taken, at 32 evenly spaced ones. An impulse may
            be up to half as long; anything longer is a burst, and passes.
        bridge: put the mean of its two neighbours in an impulse's place, which suits an oversampled signal.

    Ports:
        x: any type, one channel -> out: the same

    Example:
        >>> ImpulseBlanker()(np.r_[np.ones(40), 50, np.ones(40)], last=True)[39:42]
        array([1., 0., 1.])
    """

    threshold = Parameter(
        3.5, "How many times the median is an impulse.", minimum=1, maximum=1e100, log=True, span=(1, 1e3)
    )
    _blanked = 0

    def __init__(self, threshold: float = 3.5, window: int = 64, *, bridge: bool = False) -> None:
        self.threshold, self._bridge = threshold, bridge
        self._stride = round(count("window", window, NEIGHBOURS, _LONGEST_WINDOW) / NEIGHBOURS)

    def setup(self, x: Stream) -> Stream:
        self._blanked = 0
        return super().setup(x)

    @property
    def blanked(self) -> int:
        """How many samples it has removed."""
        return self._blanked

    def _new_stage(self) -> Stage:
        return Blanker(self._stride, self.threshold, self._bridge)

    def _run(self, x: Frame, last: bool) -> Frame:
        self._stage.threshold, self._stage.blanked = self.threshold, 0
        out = self._stage(x, last)
        self._blanked += self._stage.blanked
        return out
