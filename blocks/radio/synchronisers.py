"""Recovery of the carrier's frequency, the symbols' timing and the carrier's phase.

None is a feedback loop. Each estimates from the samples on both sides of a moment, so it needs no preamble to lock, and
nothing that came long before can mislead it. The price is that it holds back about a window of samples.
"""

from __future__ import annotations

from ...dsp.checks import count, number
from ...dsp.constellations import psk_points
from ...dsp.radio.carrier import CarrierFrequency, CarrierPhase
from ...dsp.radio.following import Stage
from ...dsp.radio.pulses import Resampler, sinc_interpolator
from ...dsp.radio.symbol_timing import GRID, SymbolClock
from ...runtime import Frame, Stream
from .staged import Staged, samples_a_symbol

_LONGEST_WINDOW = 2**16


class CoarseFrequency(Staged):
    """Find the carrier of a PSK signal and shift it to zero, following Doppler and starting anew with each burst.

    out[k] = x[k]·exp(−j·2π·(f[0] + ... + f[k − 1])), where M·f is the line in the spectrum of xᴹ, for M points

    Args:
        modulation: "bpsk", "qpsk", "8psk" or "16psk".
        sps: samples a symbol, at least 2; it need not be whole.
        reach: the largest offset, in symbol rates. Of several signals in or beside that range, it takes the strongest.
        window: symbols in each spectrum; by default 128 for BPSK, 512 for 16PSK, and otherwise 256. More find a weaker
            signal, and fewer a faster drift.

    Ports:
        x: any type, one channel -> out: complex

    Example:
        >>> pulses = PulseShaper(4)(SymbolSource("qpsk", seed=1)(3000))
        >>> coarse = CoarseFrequency("qpsk", 4)
        >>> centred = coarse(FrequencyShift(100)(pulses, rate=1000), rate=1000); round(coarse.offset)
        100
    """

    _gives_complex = True
    _offset = 0.0

    def __init__(self, modulation: str, sps: float, reach: float = 0.6, window: int | None = None) -> None:
        self._order, self._sps = len(psk_points(modulation)), samples_a_symbol(sps)
        self._reach = number("reach", reach, 0.01, self._sps / 2)
        usual = {2: 128, 16: 512}.get(self._order, 256)
        self._window = count("window", usual if window is None else window, 32, _LONGEST_WINDOW)

    @property
    def offset(self) -> float:
        """The carrier's offset at the newest output, in Hz; on a stream with no rate, in cycles a sample."""
        return self._offset * (self.output_streams[0].rate or 1) if self.position else 0.0

    def _new_stage(self) -> Stage:
        return CarrierFrequency(self._order, self._sps, self._window, self._reach)

    def _run(self, x: Frame, last: bool) -> Frame:
        out = self._stage(x, last)
        self._offset = self._stage.offset
        return out


class SymbolSync(Staged):
    """Find the symbols' centres and sample there, following a clock that is off. Put it after the matched filter.

    out[k] = x(t[k]), where t[k] are the peaks of the line that |x|² has at the symbol rate

    It suits any linear modulation, at any carrier phase. A tag moves to the nearest output.

    Args:
        sps: samples a symbol, at least 2; it need not be whole, and may be off by 1%.
        window: the most symbols that are averaged. Fewer are used where the clock is off or a burst is short.
        out_sps: outputs for each symbol, the first at its centre; 2 suits a fractionally spaced equaliser.

    Ports:
        x: any type, one channel -> out: the same, at about out_sps / sps times the rate

    Example:
        >>> SymbolSync(4)(np.cos(np.pi * (np.arange(200) - 1.5) / 4), last=True)[20:24].round(2)
        array([ 1., -1.,  1., -1.])
    """

    rate_ratio = None

    def __init__(self, sps: float, window: int = 768, *, out_sps: int = 1) -> None:
        self._sps, self._out_sps = samples_a_symbol(sps), count("out_sps", out_sps, 1, 64)
        self._window = count("window", window, 128, _LONGEST_WINDOW)

    def setup(self, x: Stream) -> Stream:
        return super().setup(x).replace(rate=x.rate and x.rate * self._out_sps / self._sps)

    def _new_stage(self) -> Stage:
        self._to_grid = Resampler(sinc_interpolator(12, self._out.dtype), self._sps / GRID)
        return SymbolClock(self._window, self._out_sps)

    def _run(self, x: Frame, last: bool) -> Frame:
        out = self._stage(x if self._sps == GRID else self._to_grid(x, last), last)
        if len(out):
            self.place_outputs(self._first + (self._stage.times / GRID + 0.5 / self._out_sps) * self._sps)
        return out


class CarrierSync(Staged):
    """Turn PSK symbols on to their points, following the carrier's phase and a small offset of its frequency.

    out[k] = x[k]·exp(−j·φ[k]), where M·φ is the phase of the local mean of xᴹ, for M points

    The result may be turned by any multiple of 1/M of a turn; differential coding or a `SyncFinder` settles that.

    Args:
        modulation: "bpsk", "qpsk", "8psk" or "16psk".
        window: the most symbols that are averaged; by default 64·M. Fewer are used where the phase moves, up to an
            offset of 4 / (M·window) of the symbol rate.
        sps: a whole number of samples a symbol, the first at its centre, as `SymbolSync` gives them.

    Ports:
        x: any type, one channel -> out: complex

    Example:
        >>> CarrierSync("bpsk")(np.array([1, -1, -1, 1]) * np.exp(0.5j), last=True).real.round(6)
        array([ 1., -1., -1.,  1.])
    """

    _gives_complex = True

    def __init__(self, modulation: str, window: int | None = None, *, sps: int = 1) -> None:
        self._points, self._sps = psk_points(modulation), count("sps", sps, 1, 64)
        self._window = 64 * len(self._points) if window is None else count("window", window, 64, _LONGEST_WINDOW)

    def _new_stage(self) -> Stage:
        return CarrierPhase(self._points, self._window, self._sps)
