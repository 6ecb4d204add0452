"""Sweep the noise, and plot the receiver's bit error rate beside theory. Usage: error_rate_curve.py [RUNS]

Each run has 20,000 symbols, a carrier 0.4 of the symbol rate off, and a clock 100 parts per million off.
"""

import sys

import numpy as np
from matplotlib.figure import Figure
from scipy.special import erfc

from corrflow import blocks, dsp, flowgraphs
from corrflow.runtime import Flowgraph

SPS, BITS, DECIBELS = 4, {"bpsk": 1, "qpsk": 2}, np.arange(3.0, 9.0)


def build(seed, modulation, ebn0):
    noise = dsp.noise.Gaussian(np.sqrt(SPS / BITS[modulation] / 10 ** (ebn0 / 10)))
    channel = blocks.Channel(frequency=0.4 / SPS, clock=100, noise=noise, seed=seed + 1)
    sent, meter = blocks.SymbolSource(modulation, seed=seed), blocks.ErrorRate(modulation).named("meter")
    graph = Flowgraph().connect(sent, meter["sent"])
    return graph.connect(sent, blocks.PulseShaper(SPS), channel, blocks.PSKReceiver(modulation, SPS), meter["received"])


runs, grid = int(sys.argv[1]) if sys.argv[1:] else 2, {"modulation": list(BITS), "ebn0": DECIBELS}
table = flowgraphs.sweep(build, grid, runs=runs, samples=20_000, measure=lambda graph: graph["meter"].ber)
rates, theory = table.array("value", "mean"), erfc(np.sqrt(10 ** (DECIBELS / 10))) / 2

print("Eb/N0   theory    BPSK      QPSK")
for row in zip(DECIBELS, theory, *rates, strict=True):
    print("{:2.0f} dB   {:.2e}  {:.2e}  {:.2e}".format(*row))

figure = Figure(figsize=(6, 3.6), layout="constrained")
axes = figure.subplots()
axes.semilogy(DECIBELS, theory, "--", color="grey", label="theory")
for modulation, rate, marker in zip(BITS, rates, "ox", strict=True):
    axes.semilogy(DECIBELS, rate, marker, label=modulation.upper())
axes.set(xlabel="Eb/N0 (dB)", ylabel="Bit error rate")
axes.grid(which="both", alpha=0.3)
axes.legend()
figure.savefig("error_rate.png")
