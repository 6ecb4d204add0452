"""Find three transmitters with a ring of eight antennas, by the default search and by the textbook spectra."""

import numpy as np

from corrflow import blocks, dsp

array, angles = dsp.SensorArray.circular(8, radius=0.6), [-100, 0, 60]
signals = blocks.NoiseSource(dsp.noise.Gaussian(3.0), channels=3, dtype=np.complex128, seed=1)(2000)
noise = blocks.NoiseSource(dsp.noise.Gaussian(1.0), channels=8, dtype=np.complex128, seed=2)(2000)
iq = signals @ array.steering(angles).T + noise

print("true    ", angles)
scopes = [blocks.DirectionScope(array, method=name, wavelength=1) for name in ("auto", "srp-phat", "capon", "music")]
for scope in scopes:
    scope(iq)
    print(f"{scope.method:8}", sorted(direction.angle for direction in scope.directions()))
blocks.save_scopes(scopes, "directions.png")
