"""Five filters of one's own. Each works wherever the library's do, as in:

corrflow run sysid --set filters=cmcc,examples/own_filters.py:Huber
"""

import numpy as np

from corrflow import Parameter, State, blocks, dsp


class SignError(blocks.CLMS):
    """Only the direction of an error counts: g(e)·e = e/|e|."""

    step = Parameter(0.003, "The step.", above=0, log=True, span=(1e-5, 0.1))

    @staticmethod
    def weighting(error):
        return 1 / error if error > 0 else 0.0


class Huber(blocks.CLMS):  # Or CAP, or CRLS: the same weighting makes each of them robust.
    """Least squares for small errors, and sign-error for large ones."""

    limit = Parameter(1.0, "Errors beyond this count less.", above=0, log=True, span=(0.01, 100))

    @staticmethod
    def weighting(error, limit):
        return 1.0 if error <= limit else limit / error


class ZeroAttracting(blocks.AdaptiveFilter):
    """Least mean squares that draws small weights to zero, for a sparse system."""

    step = Parameter(0.01, "The step.", above=0, log=True, span=(1e-5, 1))
    pull = Parameter(1e-4, "How hard small weights are drawn to zero.", minimum=0, span=(0, 1e-3))

    @staticmethod
    def update(w, x, e, step, pull):
        w += step * np.conj(e) * x - pull * np.sign(w)


class Proportionate(blocks.AdaptiveFilter):
    """Normalised least mean squares in which each weight's step grows with its size."""

    step = Parameter(0.1, "The step, stable below 2.", above=0, log=True, span=(1e-3, 1))
    floor = Parameter(0.05, "The least share of the largest weight's step that any weight gets.", above=0, maximum=1)

    @staticmethod
    def update(w, x, e, step, floor):
        shares = np.maximum(np.abs(w), floor * max(np.abs(w).max(), 0.01))
        shares = shares / shares.mean()
        w += step * np.conj(e) * shares * x / (np.sum(shares * np.abs(x) ** 2) + 1e-6)


class Momentum(blocks.AdaptiveFilter):
    """Least mean squares in which each move repeats a share of the last."""

    step = Parameter(0.005, "The step.", above=0, log=True, span=(1e-5, 1))
    inertia = Parameter(0.5, "The share that is repeated.", minimum=0, maximum=0.99)
    velocity = State(0.0, per_weight=True)

    @staticmethod
    def update(w, x, e, step, inertia, velocity):
        velocity[:] = inertia * velocity + step * np.conj(e) * x
        w += velocity


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    plant = np.array([0, 0, 0.5, 1, 0.5, 0, 0])
    x = rng.standard_normal(5000)
    d = np.convolve(x, plant)[: len(x)] + dsp.noise.AlphaStable(1.5, 0.05).sample(len(x), rng)
    for kind in (blocks.CLMS, blocks.CMCC, SignError, Huber, ZeroAttracting, Proportionate, Momentum):
        adaptive = kind(taps=7, constraint=dsp.Constraint.linear_phase(7))
        adaptive(x, d)
        deviation = np.sum((adaptive.weights - plant) ** 2)
        print(f"{adaptive.name:15} ends {10 * np.log10(deviation):6.1f} dB from the plant")
