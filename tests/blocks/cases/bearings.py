import numpy as np

from arrays import complex_noise, line, narrow_wave
from corrflow.blocks.arrays.repair import Repair
from jig import Case

rng, six = np.random.default_rng(0), line(6, 0.5)
waves = narrow_wave(complex_noise(300, rng), six, 20) + narrow_wave(complex_noise(300, rng), six, -45)
struck = waves.astype(np.complex64)
struck[[5, 100, 100, 299], [0, 2, 5, 1]] = 40, np.nan, -30j, 1e6

CASES = [
    Case(lambda: Repair(batch=64), [struck], lambda _: waves, tolerance=1e-3),
    Case(lambda: Repair(batch=32, wait=False), [struck], lambda a: np.vstack([a[:32], waves[32:]]), tolerance=1e-4),
]
