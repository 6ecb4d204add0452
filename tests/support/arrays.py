"""Signals on sensor arrays, made with NumPy alone so that they can judge the product."""

import numpy as np
from scipy.signal import fftconvolve, lfilter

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


def point_wave(s, positions, angle, elevation, metres, rate=None):
    """A spherical wave that is `s` at the origin: real at this rate, or else narrowband with a wavelength of 1."""
    theta, phi = np.radians([angle, elevation])
    source = metres * np.array([np.sin(theta) * np.cos(phi), np.cos(theta) * np.cos(phi), np.sin(phi)])
    distances = np.linalg.norm(np.column_stack([positions, np.zeros(len(positions))]) - source, axis=1)
    if rate is None:
        return np.outer(s, metres / distances * np.exp(2j * np.pi * (metres - distances)))
    return plane_wave(s, np.outer(metres - distances, [0, 1]), 0, rate) * metres / distances


def speech(n, rng):
    """At 16 kHz: syllables of noise, each with a resonance of its own, and pauses between them."""
    s, at = np.zeros(n + 4000), rng.integers(2000)
    while at < n:
        size, radius = rng.integers(1200, 4000), rng.uniform(0.7, 0.95)
        voiced = lfilter([1], [1, -2 * radius * np.cos(rng.uniform(0.15, 1.3)), radius**2], rng.standard_normal(size))
        s[at : at + size] = voiced / voiced.std() * np.hanning(size) ** 0.5 * rng.uniform(0.3, 1)
        at += size + rng.integers(200, 2500)
    return s[:n] / s[:n].std()


def in_room(s, positions, angle, rng):
    """At 16 kHz: the direct wave, unless the angle is None, and as much in echoes from all round that last 0.4 s."""
    delays = rng.uniform(80, 4000, 150)
    sizes = rng.standard_normal(150) * 10 ** (-3 * delays / 6400)
    towards = rng.standard_normal((3, 150))
    leads = positions @ (towards / np.linalg.norm(towards, axis=0))[:2] / SPEED * 16000
    times = np.rint(16 * (20 + delays - leads)).astype(int)  # In sixteenths of a sample.
    fine = np.array([np.bincount(row, sizes / np.linalg.norm(sizes), 2**16 + 2**12) for row in times])
    response = np.fft.irfft(np.fft.rfft(fine)[:, : 2**11 + 2**7 + 1]).T
    echoes = fftconvolve(s[:, None], response, axes=0)[20 : len(s) + 20]
    return echoes if angle is None else echoes + plane_wave(s, positions, angle, 16000)


def stable_noise(alpha, shape, rng):
    """Isotropic alpha-stable noise: a complex Gaussian whose variance is positive and stable, by Kanter's formula."""
    a, u, e = alpha / 2, rng.uniform(0, np.pi, shape), rng.exponential(size=shape)
    variance = np.sin(a * u) / np.sin(u) ** (1 / a) * (np.sin((1 - a) * u) / e) ** ((1 - a) / a)
    return np.sqrt(variance) * complex_noise(shape, rng)
