"""Find a system's impulse response although 3% of its measured output is spikes, and its recorder started late."""

import numpy as np

from corrflow import blocks, dsp, flowgraphs

true = 0.8 ** np.arange(16) * np.cos(0.7 * np.arange(16))
x = blocks.NoiseSource(dsp.noise.Gaussian(1.0), seed=1)(2040)
noise = blocks.NoiseSource(dsp.noise.GaussianMixture((0, 0), (0.001, 400), 0.03), seed=2)(2040)
d = blocks.FIR(true)(x) + noise

for algorithm in ("crls", "crmcc"):
    found = flowgraphs.identify(x[:-40], d[40:], taps=16, algorithm=algorithm, delay="auto")
    error = 10 * np.log10(np.sum((found.impulse_response - true) ** 2) / np.sum(true**2))
    print(
        f"{algorithm:6} delay {found.delay}, off by {error:6.1f} dB, ignored {found.outlier_share:.1%} of the samples"
    )
