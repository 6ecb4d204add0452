from functools import partial

import numpy as np

from corrflow import blocks, dsp
from equations import EQUATIONS
from jig import Case, signal

real = [signal(120), signal(120, seed=1)]
wide = [signal(120, channels=2, dtype=np.complex64), signal(120, dtype=np.complex64, seed=1)]
SYMMETRIC = dsp.Constraint.linear_phase(5)
STEERED = dsp.Constraint(signal(6, channels=2, dtype=complex, seed=2), [1, 1j])


def case(name, inputs, tolerance, **settings):
    equation, numbers = EQUATIONS[name]
    make = partial(blocks.FILTERS[name], **numbers, **settings)
    return Case(lambda: make(), inputs, partial(equation, **numbers, **settings), tolerance=tolerance)


CASES = [
    *(case(name, real, 1e-9, taps=5, constraint=SYMMETRIC) for name in EQUATIONS),
    *(case(name, wide, 1e-4, taps=3, constraint=STEERED) for name in EQUATIONS),
]
