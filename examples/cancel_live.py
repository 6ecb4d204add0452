"""A speakerphone: keep the far talker's echo out of a live call. Usage: cancel_live.py [DEVICE [SECONDS]]

DEVICE is the sound device that carries the call, such as a virtual cable or a telephone adapter; the system's own
loudspeaker and microphone are in the room. With no DEVICE, a made-up call runs through a made-up room.
"""

import sys

import numpy as np
from scipy.signal import fftconvolve

from corrflow import Flowgraph, blocks

RATE = 16000

if sys.argv[1:]:
    device, seconds = int(sys.argv[1]) if sys.argv[1].isdecimal() else sys.argv[1], float([*sys.argv, 60][2])
    from_call, to_call = blocks.AudioSource(RATE, device=device), blocks.AudioSink(device=device)
    microphone, loudspeaker = blocks.AudioSource(RATE), blocks.AudioSink()
else:
    seconds, rng = 4, np.random.default_rng(1)
    far = 0.1 * rng.standard_normal(seconds * RATE) * np.maximum(np.sin(9 * np.arange(seconds * RATE) / RATE), 0)
    room = np.concatenate([np.zeros(2400), [0.7], 0.05 * rng.standard_normal(2000) * np.exp(-np.arange(2000) / 300)])
    heard = fftconvolve(far, room)[: len(far)] + 1e-4 * rng.standard_normal(len(far))
    from_call, to_call = blocks.VectorSource(far, RATE), blocks.NullSink()
    microphone, loudspeaker = blocks.VectorSource(heard, RATE), blocks.NullSink()

canceller = blocks.EchoCanceller()
graph = Flowgraph("speakerphone")
graph.connect(from_call, loudspeaker)
graph.connect(from_call, canceller["x"])
graph.connect(microphone, canceller["d"])
graph.connect(canceller["e"], to_call)
graph.run(samples=round(seconds * RATE))

if canceller.delay is None:
    print("no echo was heard")
else:
    print(
        f"the echo comes {1e3 * canceller.delay / RATE:.0f} ms late; the level is {canceller.removed_db:.0f} dB lower"
    )
