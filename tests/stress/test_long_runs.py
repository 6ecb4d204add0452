"""Long runs in single precision: flat memory, finite weights, and the constraint held."""

import numpy as np
import psutil
import pytest

from corrflow import blocks, dsp
from corrflow.runtime import Flowgraph
from rounds import rounds


@pytest.mark.parametrize("sigma", [2.0, "auto"])
@pytest.mark.parametrize(("name", "samples"), [("cmcc", rounds(10**7, 10**9)), ("crmcc", rounds(10**6, 10**8))])
def test_a_long_run_in_single_precision_stays_on_its_constraint_in_flat_memory(name, samples, sigma):
    rng = np.random.default_rng(0)
    w, C = rng.standard_normal(7), rng.standard_normal((7, 3))
    step = {"step": 0.012 if sigma == 2 else "auto"} if name == "cmcc" else {}
    adaptive = blocks.FILTERS[name](taps=7, sigma=sigma, constraint=dsp.Constraint(C, C.T @ w), **step)
    x, measured = blocks.NoiseSource(dsp.noise.Gaussian(1), dtype=np.float32, seed=1), blocks.Add()
    noise = blocks.NoiseSource(dsp.noise.GaussianMixture((0, 0), (0.01, 100), 0.05), dtype=np.float32, seed=2)
    graph = Flowgraph().connect(x, blocks.FIR(w), measured, adaptive["d"], blocks.NullSink())
    graph.connect(x, adaptive["x"]).connect(noise, measured[1])
    memory, drift = [], []
    for _ in range(10):
        graph.run(samples // 10)
        memory.append(psutil.Process().memory_info().rss)
        drift.append(abs(C.T @ (adaptive.weights - w)).max())
    assert adaptive.weights.dtype == np.float32
    assert max(drift) < 1e-4
    assert np.sum((adaptive.weights - w) ** 2) < 0.01
    assert max(memory) - memory[1] < 10 * 2**20
    print(f"{name}, sigma={sigma}: drift {max(drift):.1e}, growth {(max(memory) - memory[1]) / 2**20:.1f} MiB")
