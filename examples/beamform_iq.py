"""Receive QPSK beside a jammer with ten antennas, although the look direction is 2° off."""

import numpy as np

from corrflow import dsp, flowgraphs

rng, n = np.random.default_rng(1), 20000
wavelength = 299_792_458 / 2.4e9
array = dsp.SensorArray.linear(10, spacing=wavelength / 2)
symbols = 30 * 1j ** rng.integers(4, size=n)
jammer = 300 * np.exp(2j * np.pi * rng.random(n))
iq = np.outer(symbols, array.steering(2, wavelength)) + np.outer(jammer, array.steering(40, wavelength))
iq += dsp.noise.Gaussian(0.7).sample(2 * iq.size, rng).view(complex).reshape(iq.shape)

recording = flowgraphs.ArrayRecording(iq, array, carrier=2.4e9)
bounded = flowgraphs.beamform(recording, look=0).run()["output"].data
plain = iq @ dsp.mvdr(iq.T @ iq.conj() / n, array.steering(0, wavelength)).conj()

for name, output in ("plain MVDR", plain), ("corrflow", bounded):
    gains = 20 * np.log10(np.abs(np.linalg.lstsq(np.column_stack([symbols, jammer]), output)[0]))
    print(f"{name:10} passes the signal at {gains[0]:6.1f} dB and the jammer at {gains[1]:6.1f} dB")
