"""Changes of sample rate. The filter's delay is taken out, so output sample m lies at the time of input m·down/up."""

from __future__ import annotations

from fractions import Fraction

from numpy.typing import ArrayLike

from ...dsp.checks import vector
from ...dsp.polyphase import Polyphase, lowpass
from ...runtime import Block, Frame, Stream
from ...runtime.stream import whole

__all__ = ["Decimate", "Interpolate", "Resample"]

_LARGEST_FACTOR = 10**6


class Resample(Block):
    """Change the rate by up/down through an anti-aliasing filter, as `scipy.signal.resample_poly` does.

    out[m] = up·Σₖ taps[m·down − k·up + (len(taps) − 1) // 2]·x[k]

    n samples give ceil(n·up/down). The filter looks ahead, so the last outputs come when the stream ends.

    Args:
        up, down: the ratio, which is reduced to its lowest terms; or the new rate and the old one.
        taps: a real low-pass filter of unit gain, at the reduced `up` times the input's rate. The default is a
            Kaiser-windowed sinc of 20·max(up, down) + 1 taps.

    Ports:
        x: any type -> out: the same, at up/down times the rate

    Example:
        >>> len(Resample(16000, 44100)(np.ones(441), last=True))
        160
    """

    def __init__(self, up: int, down: int, taps: ArrayLike | None = None) -> None:
        self.rate_ratio = ratio = Fraction(whole("up", up, minimum=1), whole("down", down, minimum=1))
        self.up, self.down = ratio.as_integer_ratio()
        if max(self.up, self.down) > _LARGEST_FACTOR:
            raise ValueError(f"the ratio {ratio} has a term above the limit of {_LARGEST_FACTOR}; use a simpler one")
        self._taps = None if taps is None else vector("taps", taps, real=True)
        self._filtered = taps is not None or ratio != 1

    def setup(self, x: Stream) -> Stream:
        if self._filtered:
            taps = lowpass(max(self.up, self.down)) if self._taps is None else self._taps
            self._polyphase = Polyphase(self.up * taps, self.up, self.down, x.zeros(0))
        return x

    def work(self, x: Frame) -> Frame:
        if self._filtered:
            return self._polyphase(x)
        if self.up == 1:
            return x[-self.position % self.down :: self.down]
        out = self.output_streams[0].zeros(len(x) * self.up)
        out[:: self.up] = x
        return out

    def flush(self) -> Frame | None:
        return self._polyphase.flush() if self._filtered else None

    def _drop_filter(self) -> None:
        if self._taps is not None:
            raise ValueError("taps have no use with filtered=False; give one or the other")
        self._filtered = False


class Decimate(Resample):
    """Lower the rate by a whole factor: `Resample(1, n)`.

    Args:
        n: the factor.
        taps: as in `Resample`.
        filtered: if False, just keep samples 0, n, 2n, ..., and let the spectrum alias.

    Ports:
        x: any type -> out: the same, at 1/n of the rate

    Example:
        >>> Decimate(2, filtered=False)([1, 2, 3, 4, 5])
        array([1., 3., 5.])
    """

    def __init__(self, n: int, taps: ArrayLike | None = None, *, filtered: bool = True) -> None:
        super().__init__(1, whole("Decimate's n", n, minimum=1), taps)
        if not filtered:
            self._drop_filter()


class Interpolate(Resample):
    """Raise the rate by a whole factor: `Resample(n, 1)`.

    Args:
        n: the factor.
        taps: as in `Resample`; a pulse shape, for symbols.
        filtered: if False, just put n − 1 zeros after each sample.

    Ports:
        x: any type -> out: the same, at n times the rate

    Example:
        >>> Interpolate(2, taps=[0.25, 0.5, 0.25])([2, 4], last=True)
        array([2., 3., 4., 2.])
    """

    def __init__(self, n: int, taps: ArrayLike | None = None, *, filtered: bool = True) -> None:
        super().__init__(whole("Interpolate's n", n, minimum=1), 1, taps)
        if not filtered:
            self._drop_filter()
