"""Remove mains hum, given a pick-up of the mains. Usage: cancel_hum.py [MAINS RECORDING]"""

import sys

import numpy as np

from corrflow import blocks, flowgraphs

files = sys.argv[1:]
if not files:
    rate, rng = 1000, np.random.default_rng(1)
    t = np.arange(20 * rate) / rate
    phase = 2 * np.pi * np.cumsum(50 + 0.05 * np.sin(t / 2)) / rate  # The mains never hold their frequency.
    mains = np.sin(phase) + 0.1 * np.sin(3 * phase) + 1e-3 * rng.standard_normal(len(t))
    muscle = 0.05 * rng.standard_normal(len(t)) * (0.1 + (np.sin(t) > 0))
    files = ["mains.wav", "electrode.wav"]
    blocks.write_file(files[0], 0.5 * mains, rate)
    blocks.write_file(files[1], muscle + 0.4 * np.sin(phase + 1) + 0.2 * np.sin(3 * phase - 2), rate)

# The same as: corrflow cancel mains.wav electrode.wav --out no_hum.npz
graph = flowgraphs.cancel(files[:-1], files[-1], "no_hum.npz").run()

print(f"without the hum the level is {graph.summary()['channels'][0]['removed_db']:.1f} dB lower")
