"""A receiver in impulsive noise: equalisers side by side on one radio link."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .. import blocks, dsp
from ..runtime import Flowgraph, Parameter, action
from .comparison import Filters, LinkedControls, Tuning, make_filters, seeds, watch

ABOUT = (
    "Equalisers remove an echo from the same radio signal; the tighter their dots, the fewer bits are wrong. "
    "Press Fire impulse, and see which one loses the signal and which keeps decoding."
)
SPS, TAPS, RECENT = 4, 11, 500
TUNING: dict[str, dict[str, float]] = {
    "clms": {"step": 0.005},
    "cap": {"step": 0.02, "order": 2},
    "crls": {"forgetting": 0.998},
    "cmcc": {"step": 0.005, "sigma": 0.5},
    "capmcc": {"step": 0.02, "order": 2, "sigma": 0.5},
    "crmcc": {"forgetting": 0.998, "sigma": 0.5},
}


def receiver(
    *,
    filters: Filters = ("clms", "cmcc"),
    step: Tuning = None,
    sigma: Tuning = None,
    modulation: str = "qpsk",
    seed: int | None = 0,
    scopes: bool = True,
) -> Flowgraph:
    """Symbols cross a channel with an echo, noise, and offsets of carrier and clock. Equalisers follow the receiver.

    Args:
        filters: names ("cmcc", "all", "mine.py:Huber"), classes or ready-made filters.
        step, sigma: in place of `TUNING`: one value, or a dictionary by filter name.
        modulation: "bpsk" or "qpsk"; or "8psk", with an echo of 0.1 at most.
        seed, scopes: the seed of the symbols and the noise, and whether there are plots.
    """
    controls = ReceiverControls("receiver")
    graph = Flowgraph("receiver", controls)
    graph.pace, graph.about = 2000, ABOUT

    symbol_seed, noise_seed, impulse_seed = seeds(seed, 3)
    sent = blocks.SymbolSource(modulation, seed=symbol_seed).named("Symbols")
    channel = controls.link(blocks.Channel(clock=50, seed=noise_seed), taps="paths", frequency="shift", noise="law")
    front = blocks.PSKReceiver(modulation, SPS, out_sps=SPS)  # It keeps the samples between symbols, for the eye.
    graph.connect(sent, blocks.PulseShaper(SPS), channel, front)

    # The impulses strike after the receiver, whose blanker would otherwise spare the equalisers.
    impulses = blocks.ImpulseSource(dtype=complex, seed=impulse_seed).named("Impulses")
    struck = controls.disturbance = blocks.Disturbance(target="sensors").named("Struck")
    graph.connect(controls.link(impulses, probability="impulses", size="impulse_size"), struck["v"])
    graph.connect(front, blocks.Decimate(SPS, filtered=False), struck["x"])

    adaptive = make_filters(filters, TUNING, taps=TAPS, step=step, sigma=sigma)
    equalizers = [blocks.Equalizer(f, modulation).named(f.name) for f in adaptive]
    controls.meters = {f.name: blocks.ErrorRate(modulation, reach=16).named(f"{f.name} errors") for f in adaptive}
    for equalizer, meter in zip(equalizers, controls.meters.values(), strict=True):
        graph.connect(struck["x"], equalizer, meter["received"]).connect(sent, meter["sent"])

    if scopes:
        watch(
            graph,
            blocks.Constellation(equalizers, samples=RECENT, limits=(-2, 2), title="Equalised symbols").named(
                "Symbols heard"
            ),
            equalizers,
        )
        graph.connect(front, blocks.EyeScope(SPS, "received", title="The eye before the equalisers").named("Eye"))
        rates = blocks.TimeScope(equalizers, samples=20_000, title="Recent error rate", label="Wrong bits").named(
            "Errors"
        )
        for name, meter in controls.meters.items():
            graph.connect(meter, blocks.MovingAverage(RECENT).named(f"{name} rate"), rates[name])
    return graph


class ReceiverControls(LinkedControls):
    """The live settings, and the channel's `paths`, `shift` and noise `law` that follow from them."""

    samples = 30_000
    snr = Parameter(
        18.0,
        "The symbol energy over the noise density.",
        minimum=-20,
        maximum=100,
        span=(0, 30),
        unit="dB",
        label="Signal to noise",
    )
    echo = Parameter(0.4, "The size of an echo that comes one symbol late.", minimum=0, maximum=0.9, label="Echo")
    carrier = Parameter(
        0.2, "The carrier's offset, in symbol rates.", minimum=-0.5, maximum=0.5, label="Carrier offset"
    )
    impulses = Parameter(
        1e-4, "The chance that a symbol is struck.", minimum=0, maximum=1, span=(0, 0.01), label="Chance of an impulse"
    )
    impulse_size = Parameter(
        30.0, "The size of an impulse; a symbol's is 1.", above=0, log=True, span=(1, 1e3), label="Size of an impulse"
    )

    disturbance: blocks.Disturbance
    meters: dict[str, blocks.ErrorRate]

    def derive(self) -> None:
        self.paths = np.r_[1, np.zeros(SPS - 1), self.echo * np.exp(1j)]
        self.shift, self.law = self.carrier / SPS, dsp.noise.Gaussian(math.sqrt(SPS / 10 ** (self.snr / 10)))

    @action
    def fire_impulse(self) -> None:
        """Strike the next symbol that the equalisers get."""
        self.disturbance.strike(self.impulse_size)

    def figures(self) -> dict[str, dict[str, Any]]:
        """How well each filter has done; NaN if none of its bits could be counted."""
        return {
            name: {"bit_error_rate": meter.ber, "wrong_bits": meter.errors if meter.bits else math.nan}
            for name, meter in self.meters.items()
        }
