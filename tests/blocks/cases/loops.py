import numpy as np
from scipy.signal import lfilter

import equations
from corrflow import blocks
from jig import Case, signal

POINTS = np.array([-1 - 1j, 1 - 1j, -1 + 1j, 1 + 1j]) / np.sqrt(2)
x, z, known = signal(), signal(201, dtype=complex), POINTS[np.arange(20) % 3]


def equalized(x, blind):
    """Two samples a symbol, six taps for them and two for decisions, and one symbol of delay."""
    X = equations.regressors(np.r_[x, np.zeros(3)], 6)[1::2]
    w, past, results = np.eye(8)[3], np.zeros(2), []
    for n, samples in enumerate(X):
        y = np.vdot(w, regressor := np.r_[samples, past])
        symbol = known[n - 1] if 1 <= n <= len(known) else equations.nearest(y, POINTS)
        e = (y / abs(y) if blind and len(known) < n < len(X) - 1 else symbol) - y
        w, past = w + (n >= 1) * 0.01 * e.conj() * regressor, np.r_[symbol, past[0]]
        results.append((y, e))
    return tuple(np.array(results[1:]).T)


def equalizer(blind):
    return blocks.Equalizer(blocks.CLMS(8, step=0.01), sps=2, training=known, tag=None, blind=blind, feedback=2)


def driven(x, e):
    moves = 0.05 * e[:, None] * equations.regressors(lfilter([0.5, 1], 1, x), 4)
    return np.sum((np.cumsum(moves, axis=0) - moves) * equations.regressors(x, 4), axis=1)


CASES = [
    Case(blocks.Slicer, [z], lambda a: equations.nearest(a, POINTS)),
    Case(lambda: blocks.Slicer([-3, -1, 1, 3]), [signal(channels=2)], lambda a: np.clip(2 * (a // 2) + 1, -3, 3)),
    Case(lambda: equalizer(False), [z], lambda a: equalized(a, False)),
    Case(lambda: equalizer(True), [z], lambda a: equalized(a, True)),
    Case(lambda: blocks.FilteredX(blocks.CLMS(4, step=0.05), [0.5, 1]), [x, signal(seed=1)], driven),
]
