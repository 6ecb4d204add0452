"""Small graphs for the Monte Carlo tests, and an exact comparison of their results."""

import numpy as np

from corrflow import blocks
from corrflow.runtime import Flowgraph


def draws(seed, size=3):
    return np.random.default_rng(seed).standard_normal(size)


def playing(values):
    return Flowgraph().connect(blocks.VectorSource(values), blocks.VectorSink().named("x"))


def scaled(seed, gain=1.0, offset=0.0):
    return playing(gain * draws(seed) + offset)


def assert_same(first, second):
    """Two sweeps, or lists of ensembles, agree bit for bit."""
    for a, b in zip(first, second, strict=True):
        assert (list(a), a.settings, a.runs, a.diverged) == (list(b), b.settings, b.runs, b.diverged)
        assert (a.diverged_blocks, a.diverged_seeds) == (b.diverged_blocks, b.diverged_seeds)
        for name in a:
            np.testing.assert_equal(vars(a[name]), vars(b[name]))
