"""A PSK transmitter and an error count in plain NumPy, which share no code with the radio blocks."""

import numpy as np
from scipy.signal import correlate

ORDERS = {"bpsk": 2, "qpsk": 4, "8psk": 8}


def textbook_pulse(t, rolloff=0.35):
    t = np.asarray(t) + 1e-7  # Off the formula's removable poles.
    top = np.sin(np.pi * t * (1 - rolloff)) + 4 * rolloff * t * np.cos(np.pi * t * (1 + rolloff))
    return top / (np.pi * t * (1 - (4 * rolloff * t) ** 2))


def symbols(modulation, n, seed=0):
    order = ORDERS[modulation]
    return np.exp(2j * np.pi * (np.random.default_rng(seed).integers(order, size=n) + (order == 4) / 2) / order)


def waveform(sent, sps, db=np.inf, *, carrier=0, doppler=0, ppm=0, gap=0, delay=0.0, pulse=textbook_pulse, seed=1):
    """`db` is Es/N0. Time is in symbols: `carrier` is the offset half way through, and `doppler` its slope."""
    t = np.arange(int((len(sent) + 2 * gap) * sps * (1 + ppm / 1e6))) / sps / (1 + ppm / 1e6) - gap - delay
    table, x = pulse(np.arange(-8 * 2048, 8 * 2048 + 1) / 2048), np.zeros(len(t), complex)
    for step in range(-6, 8):
        k = np.floor(t).astype(int) + step
        x += (
            np.where((k >= 0) & (k < len(sent)), sent[k % len(sent)], 0)
            * table[np.rint((t - k + 8) * 2048).astype(int)]
        )
    rng = np.random.default_rng(seed)
    x *= np.exp(2j * np.pi * (carrier * t + doppler * (t - len(sent) / 2) ** 2 / 2 + rng.random()))
    return x + rng.standard_normal((len(t), 2)) @ [1, 1j] * np.sqrt(sps / 2 / 10 ** (db / 10))


def phase_errors(modulation, sent, soft):
    """For each symbol sent, by how many points it is off, under one lag and one turn for the whole stream."""
    order, sums = ORDERS[modulation], correlate(soft, sent[:2000], "valid")
    lag = abs(sums).argmax()
    steps = np.angle(soft[lag : lag + len(sent)] * sent.conj()) * order / (2 * np.pi)
    return (np.rint(steps) - np.rint(np.angle(sums[lag]) * order / (2 * np.pi))) % order
