import numpy as np

from arrays import complex_noise, line, narrow_wave
from corrflow import blocks, dsp
from jig import Case

rng, six = np.random.default_rng(0), line(6, 0.5)
waves = narrow_wave(complex_noise(300, rng), six, 20) + narrow_wave(complex_noise(300, rng), six, -45)
struck = waves.astype(np.complex64)
struck[[5, 100, 100, 299], [0, 2, 5, 1]] = 40, np.nan, -30j, 1e6

array, path = dsp.SensorArray(six), np.linspace(10, 13, 300)
s = complex_noise(300, rng)
moving = s[:, None] * np.exp(2j * np.pi * np.outer(np.sin(np.radians(path)), six[:, 0]))
still = narrow_wave(s, six, 20)
talkers = complex_noise((300, 2), rng) * (np.arange(300)[:, None] // [7, 11] % 2)
mixed = narrow_wave(talkers[:, 0], six, 20) + narrow_wave(talkers[:, 1], six, -45)

CASES = [
    Case(lambda: blocks.Steer(array), [s, path], lambda *_: moving),
    Case(
        lambda: blocks.Tracker(array, wavelength=1),
        [still],
        lambda a: (a, np.where(np.arange(300) < 64, np.nan, 20)),
    ),
    Case(
        lambda: blocks.BearingScope(array, wavelength=1),
        [moving],
        lambda _: path[[32, 64, 128, 192]],
        read=lambda scope: scope.tracks()[0].angles,
        tolerance=0.01,
    ),
    Case(lambda: blocks.Separator(array, [343.0], [20, -45], span=128), [mixed], lambda _: talkers, tolerance=0.02),
    Case(lambda: blocks.Repair(batch=64), [struck], lambda _: waves, tolerance=1e-3),
    Case(
        lambda: blocks.Repair(batch=32, wait=False), [struck], lambda a: np.vstack([a[:32], waves[32:]]), tolerance=1e-4
    ),
]
