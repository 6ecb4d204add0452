"""Remove a radio's own transmission from its receiver. Usage: cancel_self_interference.py [SENT RECEIVED]"""

import sys

import numpy as np

from corrflow import blocks, flowgraphs

files = sys.argv[1:]
if not files:
    n, rng = 40000, np.random.default_rng(1)
    sent = blocks.Interpolate(2)(rng.standard_normal(n).view(complex), last=True)
    leak = blocks.Delay(120)(blocks.FIR([0.6 + 0.5j, -0.2j, 0.05 - 0.1j])(sent))
    far_station = 0.01 * 1j ** rng.integers(4, size=n)  # 40 dB under the leak.
    files = ["sent.cf32", "received.cf32"]
    blocks.write_file(files[0], sent)
    blocks.write_file(files[1], leak + far_station)

# The same as: corrflow cancel sent.cf32 received.cf32 --out far_station.cf32
graph = flowgraphs.cancel(files[:-1], files[-1], "far_station.cf32")
constellation = graph.attach(graph.filters[0]["e"], blocks.Constellation(title="What is left"))
graph.run()
constellation.save("far_station.png")

found = graph.summary()["channels"][0]
print(f"the leak comes {found['delay'][0]} samples late; without it the level is {found['removed_db']:.1f} dB lower")
