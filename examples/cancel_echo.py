"""Remove a loudspeaker's echo from under a second voice. Usage: cancel_echo.py [LOUDSPEAKER MICROPHONE]"""

import sys

import numpy as np
from scipy.signal import fftconvolve

from corrflow import blocks, flowgraphs

files = sys.argv[1:]
if not files:
    rate, rng = 8000, np.random.default_rng(1)
    t = np.arange(5 * rate) / rate
    far, near = (0.05 * rng.standard_normal(len(t)) * np.maximum(np.sin(pace * t), 0) for pace in (9, 13))
    room = np.concatenate([np.zeros(400), [0.7], 0.07 * rng.standard_normal(1200) * np.exp(-np.arange(1200) / 200)])
    files = ["loudspeaker.wav", "microphone.wav"]
    blocks.write_file(files[0], far, rate)
    blocks.write_file(files[1], fftconvolve(far, room)[: len(t)] + near + 1e-4 * rng.standard_normal(len(t)), rate)

# The same as: corrflow cancel loudspeaker.wav microphone.wav --out no_echo.wav
graph = flowgraphs.cancel(files[:-1], files[-1], "no_echo.wav").run()

found = graph.summary()["channels"][0]
print(f"the echo comes {found['delay'][0]} samples late; without it the level is {found['removed_db']:.1f} dB lower")
