"""Small system-identification experiments on the adaptive filters."""

import numpy as np

from corrflow import blocks, dsp
from corrflow.runtime import Flowgraph

PLANT = np.array([0.332, -0.040, -0.094, 0.717, -0.652, -0.072, 0.580])
NOISES = {
    "gaussian": dsp.noise.Gaussian(0.5),
    "mixture": dsp.noise.GaussianMixture((0, 0), (0.01, 100), 0.05),
    "alpha-stable": dsp.noise.AlphaStable(1.5, 0, 0.4),
    "laplace": dsp.noise.Laplace(5),
    "cauchy": dsp.noise.Cauchy(0.1),
}


def run(block, x, d=None, frame=None):
    """y, e and w from a graph."""
    graph, sinks = Flowgraph(), [blocks.VectorSink() for _ in block.outputs]
    for port, samples in (("x", x), ("d", d)):
        if samples is not None:
            graph.connect(blocks.VectorSource(samples), block[port])
    for port, sink in zip(block.outputs, sinks, strict=True):
        graph.connect(block[port], sink)
    graph.run(frame=frame)
    return [sink.data for sink in sinks]


def experiment(draw, noise, runs=1, samples=3000):
    """The paper's set-up with one random R and C: the constraint, and (x, d) for each run."""
    rng = np.random.default_rng(draw)
    mixing, C = rng.standard_normal((14, 7)), rng.standard_normal((7, 3))
    mixing *= np.sqrt(7) / np.linalg.norm(mixing)
    inputs = [rng.standard_normal((samples, 14)) @ mixing for _ in range(runs)]
    return dsp.Constraint(C, C.T @ PLANT), [(x, x @ PLANT + NOISES[noise].sample(samples, rng)) for x in inputs]


def learning_curve(kind, constraint, records, **settings):
    """The mean over the runs of ‖w − plant‖² at each sample."""
    traces = (run(kind(constraint=constraint, **settings), x, d)[2] for x, d in records)
    return np.mean([np.sum((w - PLANT) ** 2, axis=1) for w in traces], axis=0)


def settled(curve):
    """The last 1000 samples of a learning curve, in dB."""
    return 10 * np.log10(curve[-1000:].mean())


def misfit(w, true):
    """‖w − true‖² / ‖true‖² in dB."""
    return 10 * np.log10(np.sum(np.abs(w - true) ** 2) / np.sum(np.abs(true) ** 2) + 1e-300)


def width_contest(draw, noise, widths, runs=12, samples=6000):
    """The settled MSD in dB of CMCC with sigma="auto", and with each fixed width (None: CLMS) at the same speed.

    Speed is the sample at which the mean learning curve has come 90% of the way from its start to where the automatic
    filter settles. The step for each width is found by bisection; one that never gets there scores infinity.
    """
    constraint, records = experiment(draw, noise, runs, samples)
    automatic = learning_curve(blocks.CMCC, constraint, records, step=0.002 if noise == "laplace" else 0.012)
    goal = 0.1 * automatic[0] + 0.9 * automatic[-1000:].mean()
    deadline = np.argmax(automatic < goal) + 1
    starts, scores = [(x[:deadline], d[:deadline]) for x, d in records], []
    for width in widths:
        kind, settings = (blocks.CLMS, {}) if width is None else (blocks.CMCC, {"sigma": width})
        settings["on_divergence"], step = "mark", 5e-4
        while step < 1 and not learning_curve(kind, constraint, starts, step=step, **settings).min() < goal:
            step *= 2
        slow = step / 2
        for _ in range(4 if step < 1 else 0):
            middle = np.sqrt(slow * step)
            in_time = learning_curve(kind, constraint, starts, step=middle, **settings).min() < goal
            slow, step = (slow, middle) if in_time else (middle, step)
        scores.append(settled(learning_curve(kind, constraint, records, step=step, **settings)) if step < 1 else np.inf)
    return settled(automatic), scores
