"""Find a system's impulse response although 3% of its measured output is spikes."""

import numpy as np

from corrflow import blocks, dsp, flowgraphs

true = 0.8 ** np.arange(16) * np.sin(0.7 * np.arange(16))
x = blocks.NoiseSource(dsp.noise.Gaussian(1.0), seed=1)(2000)
noise = blocks.NoiseSource(dsp.noise.GaussianMixture((0, 0), (0.001, 400), 0.03), seed=2)(2000)
d = blocks.FIR(true)(x) + noise

for algorithm in ("crls", "crmcc"):
    found = flowgraphs.identify(x, d, taps=16, algorithm=algorithm)
    error = 10 * np.log10(np.sum((found.impulse_response - true) ** 2) / np.sum(true**2))
    print(f"{algorithm:6} is off by {error:6.1f} dB, and ignored {found.outlier_share:.1%} of the samples")
