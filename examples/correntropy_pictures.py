"""Make the three pictures of docs/correntropy.md. Usage: correntropy_pictures.py [FOLDER]"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from corrflow import Flowgraph, blocks, dsp, flowgraphs
from corrflow.blocks.sinks.scopes.palette import BLUE, VERMILION
from corrflow.blocks.sinks.scopes.picture import Axis, Curve, Picture
from corrflow.blocks.sinks.scopes.saving import save_pictures

folder, size = Path(sys.argv[1] if sys.argv[1:] else "."), (1000, 330)
plant = np.hanning(17)[1:-1] * np.sinc(np.arange(-7, 8) / 3)  # A symmetric low-pass filter.
rare_impulses = dsp.noise.GaussianMixture((0, 0), (0.01, 100), 0.005)


def identify(filters, noise, samples):
    """Let filters learn the plant, and return scopes on the noise and on the error of their weights."""
    x, v, d = blocks.NoiseSource(seed=1), blocks.NoiseSource(noise, seed=2), blocks.Add()
    trace = blocks.TimeScope("noise", samples=samples, title="The noise")
    errors = blocks.LearningCurve(filters, title="The error of the weights", label="Squared error")
    graph = Flowgraph().connect(x, blocks.FIR(plant), d[0]).connect(v, d[1]).connect(v, trace)
    for f in filters:
        graph.connect(x, f["x"]).connect(d, f["d"]).connect(f["w"], blocks.MSD(plant), errors[f.name])
    graph.run(samples)
    return trace, errors


def first_move(f, error):
    """With x = 1 and a step of 1, a filter's first update is g(e)·e."""
    f([1.0], [error])
    return f.weights[0]


pair = [blocks.CLMS(15, step=0.01).named("LMS"), blocks.CMCC(15, step=0.01, sigma=2).named("MCC")]
blocks.save_scopes(identify(pair, rare_impulses, 3000), folder / "impulses.png", size=size)

e = np.linspace(-10, 10, 100)
lms = np.array([first_move(blocks.CLMS(step=1), error) for error in e])
mcc = np.array([first_move(blocks.CMCC(step=1, sigma=2), error) for error in e])
pictures = [
    Picture(title, Axis("Error e"), axis, (Curve("LMS", e, a, VERMILION), Curve("MCC, σ = 2", e, b, BLUE)))
    for title, axis, a, b in (
        ("How much a sample counts", Axis("g(e)"), lms / e, mcc / e),
        ("How far it moves the weights", Axis("g(e)·e", limits=(-4, 4)), lms, mcc),
    )
]
save_pictures(pictures, folder / "weighting.png", size=size)

known = {"nothing known": None, "symmetric": dsp.Constraint.linear_phase(15)}
filters = [blocks.CMCC(15, step=0.004, sigma=2, constraint=c).named(name) for name, c in known.items()]
_, errors = identify(filters, dsp.noise.AlphaStable(1.5, 0, 0.2, 0), 6000)
beams = flowgraphs.beamforming(filters="cmcc").run(20_000)["Patterns"]
pictures = [errors.picture(), replace(beams.picture(), title="A beam that must keep 0 dB at 0°")]
save_pictures(pictures, folder / "constraint.png", size=size)
for curve in errors.picture(points=None).curves:
    print(f"{curve.name}: {10 * np.log10(np.mean(10 ** (curve.y[curve.x > 2000] / 10))):.1f} dB")
