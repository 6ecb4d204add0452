import numpy as np
import pytest

from corrflow import blocks, flowgraphs
from corrflow.runtime import Flowgraph


def playing(samples):
    return Flowgraph().connect(blocks.VectorSource(samples), blocks.VectorSink())


def test_numpys_global_generator_follows_the_run_and_not_the_worker():
    def build(seed):
        # A spawned worker cannot import this file, so nothing here may name its other functions.
        samples = np.random.rand(40)  # noqa: NPY002
        return Flowgraph().connect(blocks.VectorSource(samples), blocks.VectorSink())

    generator = np.random.get_bit_generator()
    alone, shared = (flowgraphs.monte_carlo(build, 20, workers=workers)["VectorSink"] for workers in (1, 2))
    np.testing.assert_array_equal(alone.mean, shared.mean)
    assert alone.std.mean() == pytest.approx(12**-0.5, rel=0.1)
    assert np.random.get_bit_generator() is generator


def test_runs_that_ignore_their_seed_are_reported():
    with pytest.warns(RuntimeWarning, match="not independent"):
        flowgraphs.monte_carlo(lambda seed: playing(np.random.default_rng(0).random(40)), 3, workers=1)
