import numpy as np

from corrflow import blocks
from jig import Case, signal

# With nothing played there is no echo, so the microphone comes out as it went in, past every stage's buffers.
CASES = [
    Case(blocks.EchoCanceller, [np.zeros(700), signal(700)], lambda x, d: d, rate=8000),
    Case(
        blocks.EchoCanceller,
        [np.zeros((600, 2), np.float32), signal(600, dtype=np.float32)],
        lambda x, d: d,
        rate=8000,
    ),
]
