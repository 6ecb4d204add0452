"""Root-raised-cosine pulses. The filters' delay is taken out, so symbol k is centred on sample k·sps."""

from __future__ import annotations

from fractions import Fraction

from ...dsp.checks import count, number
from ...dsp.radio.following import Stage
from ...dsp.radio.pulses import Interpolator, Resampler, root_raised_cosine
from .staged import Staged, samples_a_symbol


class _RootRaisedCosine(Staged):
    tag_shift = Fraction(-1, 2)

    def __init__(self, sps_in: float, sps_out: float, rolloff: float, span: int) -> None:
        self._sps, self._rolloff, self._span = sps_in, number("rolloff", rolloff, 0, 1), count("span", span, 2, 256)
        self.rate_ratio = Fraction(sps_out).limit_denominator(10**9) / Fraction(sps_in).limit_denominator(10**9)

    def _new_stage(self) -> Stage:
        sps = self._sps
        pulse = Interpolator(
            lambda t: root_raised_cosine(t / sps, self._rolloff) / sps, self._span * sps / 2, self._out.dtype, sps
        )
        return Resampler(pulse, float(1 / Fraction(self.rate_ratio or 1)))


class PulseShaper(_RootRaisedCosine):
    """Turn symbols into a train of root-raised-cosine pulses p, of the same mean power.

    out[m] = Σₖ x[k]·p(m / sps − k)

    Args:
        sps: samples a symbol, at least 2; it need not be whole.
        rolloff: the band is 1 + rolloff symbol rates wide.
        span: the pulse's length in symbols.

    Ports:
        x: any type, one channel -> out: the same, at sps times the rate

    Example:
        >>> PulseShaper(2)([0, 0, 1, 0, 0], last=True)[2:7].round(2)
        array([-0.08,  0.61,  1.1 ,  0.61, -0.08])
    """

    def __init__(self, sps: float, rolloff: float = 0.35, span: int = 12) -> None:
        super().__init__(1, samples_a_symbol(sps), rolloff, span)


class MatchedFilter(_RootRaisedCosine):
    """The filter that matches `PulseShaper`: after both, each symbol's centre holds that symbol alone.

    out[m] = Σₖ x[k]·p(m / out_sps − k / sps) / sps

    Args:
        sps, rolloff, span: as in `PulseShaper`.
        out_sps: samples a symbol at the output; by default `sps`. With 1 it gives the symbols, if the timing is known.

    Ports:
        x: any type, one channel -> out: the same, at out_sps / sps times the rate

    Example:
        >>> pulses = PulseShaper(2.5)([0, 0, 0, 1, -1, 1, 0, 0, 0], last=True)
        >>> MatchedFilter(2.5, out_sps=1)(pulses, last=True)[3:6].round(1)
        array([ 1., -1.,  1.])
    """

    def __init__(self, sps: float, rolloff: float = 0.35, span: int = 12, *, out_sps: float | None = None) -> None:
        sps = samples_a_symbol(sps)
        super().__init__(sps, sps if out_sps is None else number("out_sps", out_sps, 1, 10_000), rolloff, span)
