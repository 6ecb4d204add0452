"""Keep a melody from 20° while a noise 15 dB louder comes from −45°, with six microphones."""

import numpy as np

from corrflow import blocks, dsp, flowgraphs

rate, array = 16000, dsp.SensorArray.linear(6, spacing=0.04)
t = np.arange(3 * rate) / rate
pitch = np.repeat([523, 659, 784, 1047, 784, 659], rate // 2)
melody = 0.02 * np.sin(2 * np.pi * pitch * t) * np.sin(2 * np.pi * t) ** 2
noise = blocks.FIR([1, 0, -1])(blocks.NoiseSource(dsp.noise.Gaussian(0.035), seed=1)(len(t)))


def heard(signal, angle):
    """A plane wave reaches each microphone with its own delay."""
    return blocks.Align(array.delays(angle, speed=343) * rate)(np.tile(signal[:, None], len(array)), last=True)


microphones = heard(melody, 20) + heard(noise, -45)
blocks.write_file("microphones.wav", microphones, rate)

# The same as: corrflow beamform microphones.wav --positions line:6:0.04 --look 20 --out melody.wav
recording = flowgraphs.ArrayRecording("microphones.wav", array)
flowgraphs.beamform(recording, look=20, out="melody.wav").run()

for name, rest in ("one microphone", heard(noise, -45)[:, 0]), ("the beam", blocks.read_file("melody.wav")[0] - melody):
    print(f"melody over the rest, in {name}: {10 * np.log10(melody.var() / rest.var()):.1f} dB")
