"""A whole receiver for phase-shift keying, made of the other radio blocks."""

from __future__ import annotations

import math

from ...dsp.checks import number
from ...runtime import Subgraph
from .gain_control import AGC, ImpulseBlanker
from .shaping import MatchedFilter
from .staged import samples_a_symbol
from .synchronisers import CarrierSync, CoarseFrequency, SymbolSync


class PSKReceiver(Subgraph):
    """Complex baseband in, and one soft symbol out for each symbol, at the scale of `SymbolSource`.

    ImpulseBlanker → CoarseFrequency → MatchedFilter → AGC → SymbolSync → CarrierSync

    It takes any level, bursts with no preamble, Doppler, a clock that is off and a carrier up to half the symbol rate
    off. The points may come out turned by a multiple of their spacing. It holds back about 1300 symbols (900 for
    BPSK) until the stream ends: on arrays, pass `last=True`.

    Args:
        modulation: "bpsk", "qpsk", "8psk" or "16psk".
        sps: samples a symbol, at least 2; it need not be whole.
        rolloff: of the matched filter. The default serves for pulses of unknown shape.
        out_sps: outputs for each symbol, the first at its centre: 2 for a fractionally spaced equaliser, 8 for an eye.

    Ports:
        x: any type, one channel -> out: complex, at about out_sps / sps times the rate

    Example:
        >>> sent = SymbolSource("bpsk", seed=1)(1000)
        >>> heard = Channel(frequency=0.05, noise="gaussian(0.2)", seed=2)(PulseShaper(4.5)(sent, last=True))
        >>> soft = PSKReceiver("bpsk", 4.5)(heard, last=True)
        >>> int(abs(np.sign(soft.real) @ sent))
        1000
    """

    def __init__(self, modulation: str, sps: float, rolloff: float = 0.35, *, out_sps: int = 1) -> None:
        sps, rolloff = samples_a_symbol(sps), number("rolloff", rolloff, 0, 1)
        narrow = rolloff < 0.3  # Such pulses are longer, and show their timing less.
        self.blanker = ImpulseBlanker(3.0, window=round(16 * sps), bridge=True)
        self.frequency = CoarseFrequency(modulation, sps)
        self.matched = MatchedFilter(sps, rolloff, span=16 if narrow else 8, out_sps=4)
        self.agc = AGC(math.sqrt(1 - rolloff / 4), window=512)  # The RMS value of a train of unit symbols.
        self.timing = SymbolSync(4, window=1536 if narrow else 768, out_sps=out_sps)
        self.carrier = CarrierSync(modulation, sps=out_sps)
        super().__init__(self.blanker, self.frequency, self.matched, self.agc, self.timing, self.carrier)
