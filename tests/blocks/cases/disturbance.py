import numpy as np

from corrflow.blocks import Disturbance
from jig import Case, signal

x, v, d = signal(channels=3), signal(dtype=np.complex128, seed=1), signal(seed=2)
in_turn = np.resize(np.eye(3), x.shape)

CASES = [
    Case(Disturbance, [x, v, d], lambda x, v, d: (x + 0j, d + v, v)),
    Case(lambda: Disturbance("sensors"), [x, v, d], lambda x, v, d: (x + in_turn * v[:, None], d + 0j, v)),
    Case(lambda: Disturbance("sensors"), [d, v, None], lambda x, v, _: (x + v, 0 * v, v)),
]
