import numpy as np

from corrflow.blocks.filters.polynomial import Polynomial
from jig import Case, signal

MIXING = signal(7, 3, complex, seed=3)


def iq_terms(x):
    return np.c_[x, x * abs(x), x**2 * x.conj(), x.conj(), x**3, x * x.conj() ** 2, x.conj() ** 3]


CASES = [
    Case(lambda: Polynomial(3), [signal(channels=2)], lambda x: np.c_[x, x**2, x**3]),
    Case(
        lambda: Polynomial(3, 3, MIXING), [signal(dtype=np.complex64)], lambda x: iq_terms(x) @ MIXING, tolerance=1e-6
    ),
]
