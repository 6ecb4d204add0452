"""Signals on sensor arrays, made with NumPy alone so that they can judge the product."""

import numpy as np
from scipy.signal import lfilter

SPEED = 343.0


def line(n, spacing):
    return np.column_stack([(np.arange(n) - (n - 1) / 2) * spacing, np.zeros(n)])


def circle(n, radius):
    turn = 2 * np.pi * np.arange(n) / n
    return radius * np.column_stack([np.cos(turn), np.sin(turn)])


def as_option(positions):
    return "--positions=" + ",".join(f"{x:.9g}:{y:.9g}" for x, y in positions)


def lead(positions, angle):
    """How many metres nearer to the source each sensor is than the origin."""
    return positions @ [np.sin(np.radians(angle)), np.cos(np.radians(angle))]


def plane_wave(s, positions, angle, rate):
    """What the sensors hear of a real wave that is `s` at the origin."""
    size = 2 * len(s)
    phases = np.outer(np.fft.rfftfreq(size, 1 / rate), lead(positions, angle) / SPEED)
    return np.fft.irfft(np.fft.rfft(s, size)[:, None] * np.exp(2j * np.pi * phases), axis=0)[: len(s)]


def narrow_wave(s, positions, angle, wavelength=1.0):
    return np.outer(s, np.exp(2j * np.pi * lead(positions, angle) / wavelength))


def talker(n, rate, rng):
    """Noise with the band and the syllables of speech, at unit power."""
    radius = np.exp(-np.pi * 900 / rate)
    voiced = lfilter([1, 0, -1], [1, -2 * radius * np.cos(2 * np.pi * 1000 / rate), radius**2], rng.standard_normal(n))
    voiced = lfilter([1, -2, 1], np.poly([1 - 2500 / rate] * 2), voiced)
    knots = np.arange(0, n + rate // 8, rate // 8)
    s = voiced * np.interp(np.arange(n), knots, rng.random(len(knots)) ** 2)
    return s / s.std()


def complex_noise(shape, rng):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def fidelity(y, wanted):
    """The power of what is wanted over that of the error, in dB."""
    return 10 * np.log10(np.sum(np.abs(wanted) ** 2) / np.sum(np.abs(y - wanted) ** 2))


def gain(y, s):
    """How much of `s` is in `y`, in dB."""
    return 20 * np.log10(np.abs(np.vdot(s, y) / np.vdot(s, s)))
