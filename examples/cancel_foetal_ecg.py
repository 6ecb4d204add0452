"""Uncover a foetal heartbeat by removing the mother's. Usage: cancel_foetal_ecg.py [TABLE]

The table is laid out as DaISy's recording is: time, five abdominal leads, and three chest leads.
"""

import sys

import numpy as np
from scipy.signal import find_peaks

from corrflow import blocks, flowgraphs


def heart(t, beats_a_minute, width):
    """The three components of a heart's electrical vector."""
    beat = ((t * beats_a_minute / 60) % 1 - 0.5) * 60 / beats_a_minute / width
    return np.column_stack([np.exp(-(beat**2)), beat * np.exp(-(beat**2)), 0.2 * np.exp(-((beat / 4 - 3) ** 2))])


table = sys.argv[1] if sys.argv[1:] else "pregnancy.csv"
if not sys.argv[1:]:
    t, rng = np.arange(2500) / 250, np.random.default_rng(1)
    mother, foetus = heart(t, 79, 0.016), heart(t, 137, 0.008)
    abdomen = 50 * mother @ rng.standard_normal((3, 5)) + 12 * foetus[:, :1]
    chest = 500 * mother @ rng.standard_normal((3, 3))
    blocks.write_file(table, np.hstack([abdomen, chest]) + 0.5 * rng.standard_normal((2500, 8)), 250, time=True)

# The same as: corrflow cancel TABLE --x 6-8 --d 1 --out foetal.csv --plot foetal.png
chest_leads, lead = blocks.FileSource(table, columns=[6, 7, 8]), blocks.FileSource(table, columns=1)
graph = flowgraphs.cancel(chest_leads, lead, "foetal.csv", scopes=True).run()
graph["Waveform"].save("foetal.png")

for name, path in ("before", table), ("after", "foetal.csv"):
    signal, rate = blocks.read_file(path, columns=1)
    size = np.abs(signal - np.median(signal))
    beats, _ = find_peaks(size, height=0.6 * np.quantile(size, 0.997), distance=0.25 * rate)
    print(f"{name}: the strongest rhythm has {60 * rate / np.median(np.diff(beats)):.0f} beats a minute")
