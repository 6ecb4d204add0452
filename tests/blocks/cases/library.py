import numpy as np
from scipy import signal as sp
from scipy.special import ndtri

from corrflow import blocks, dsp
from jig import Case, signal

x, z = signal(), signal(dtype=np.complex128, seed=1)
wide, wide_z = signal(channels=3, seed=2), signal(channels=3, dtype=np.complex128, seed=3)
single, single_z = signal(dtype=np.float32, seed=4), signal(channels=3, dtype=np.complex64, seed=5)
h, hz, w = signal(9, seed=6), signal(5, dtype=np.complex128, seed=7), signal(3, dtype=np.complex128, seed=8)
R = wide_z[:5].T @ wide_z[:5].conj()
k = np.arange(100)
sos = sp.butter(5, 0.2, output="sos")
steering = np.exp(2j * np.pi * np.outer(np.sin(np.radians([-25, 0, 60])), [-0.75, -0.25, 0.25, 0.75]))


def uniform(*shape):
    return np.random.default_rng(1).random(shape)


def impulses():
    rng = np.random.default_rng(1)
    values, out = np.random.default_rng(rng.integers(2**63)), np.zeros((100, 2))
    struck = rng.random(100) < 0.2
    out[struck] = 5 * ndtri(values.random((struck.sum(), 2)))
    return out


def source(make, expected, tolerance=1e-9):
    return Case(make, [], expected, samples=100, tolerance=tolerance)


CASES = [
    source(lambda: blocks.NoiseSource(dsp.noise.Gaussian(2), 3, seed=1), lambda: 2 * ndtri(uniform(100, 3)), 1e-8),
    source(lambda: blocks.NoiseSource("cauchy(2)", seed=1), lambda: 2 * np.tan(np.pi * (uniform(100) - 0.5))),
    source(
        lambda: blocks.GaussianSource(R, seed=1),
        lambda: ndtri(uniform(100, 3, 2)) @ [1, 1j] @ np.linalg.cholesky(R / 2).T,
        1e-8,
    ),
    source(lambda: blocks.ImpulseSource(0.2, 5, channels=2, seed=1), impulses, 1e-8),
    source(
        lambda: blocks.SymbolSource("8psk", 2, seed=1, hold=4),
        lambda: np.repeat(2 * np.exp(2j * np.pi * np.floor(8 * uniform(25)) / 8), 4),
    ),
    source(lambda: blocks.ConstantSource(2j, channels=2), lambda: np.full((100, 2), 2j)),
    source(lambda: blocks.ToneSource(50, 2, -90, rate=800), lambda: 2 * np.sin(2 * np.pi * k / 16)),
    source(lambda: blocks.ToneSource(-0.123, dtype=np.complex64), lambda: np.exp(-2j * np.pi * 0.123 * k), 1e-6),
    source(lambda: blocks.ChirpSource(10, 400, 0.1, rate=1000), lambda: sp.chirp(k / 1000, 10, 0.1, 400)),
    Case(
        lambda: blocks.ChirpSource(0.4, 0.01, 100, log=True, repeat=False),
        [],
        lambda: sp.chirp(k, 0.4, 100, 0.01, "log"),
    ),
    Case(lambda: blocks.FrequencyShift(-30), [wide[:100]], lambda a: a * np.exp(-0.6j * np.pi * k)[:, None], rate=100),
    Case(lambda: blocks.Steer(dsp.SensorArray.linear(4), [-25, 0, 60]), [wide_z], lambda a: a @ steering),
    Case(
        lambda: blocks.Steer(dsp.SensorArray.linear(4), 60),
        [single],
        lambda a: np.outer(a, steering[2]),
        tolerance=1e-6,
    ),
    Case(lambda: blocks.Combine(w), [wide_z], lambda a: a @ w.conj()),
    Case(lambda: blocks.Combine(h[:3]), [wide], lambda a: a @ h[:3]),
    Case(lambda: blocks.FIR(h), [x], lambda a: sp.lfilter(h, 1, a)),
    Case(lambda: blocks.FIR(h), [single_z], lambda a: sp.lfilter(h, 1, a, axis=0), tolerance=1e-6),
    Case(lambda: blocks.FIR(hz), [wide], lambda a: sp.lfilter(hz, 1, a, axis=0)),
    Case(lambda: blocks.FIR(hz), [z], lambda a: sp.lfilter(hz, 1, a)),
    Case(lambda: blocks.IIR(hz, [2, -1j]), [wide], lambda a: sp.lfilter(hz, [2, -1j], a, axis=0)),
    Case(lambda: blocks.IIR(sos=sos), [single_z], lambda a: sp.sosfilt(sos, a, axis=0), tolerance=1e-6),
    Case(lambda: blocks.MovingAverage(12), [wide_z], lambda a: sp.lfilter(np.ones(12), 12, a, axis=0)),
    Case(lambda: blocks.Resample(6, 4), [wide_z], lambda a: sp.resample_poly(a, 3, 2)),
    Case(lambda: blocks.Resample(160, 441), [single], lambda a: sp.resample_poly(a, 160, 441), tolerance=1e-5),
    Case(lambda: blocks.Decimate(3), [z], lambda a: sp.resample_poly(a, 1, 3)),
    Case(lambda: blocks.Decimate(3, filtered=False), [wide], lambda a: a[::3]),
    Case(lambda: blocks.Interpolate(4), [x], lambda a: sp.resample_poly(a, 4, 1)),
    Case(lambda: blocks.Interpolate(3, filtered=False), [z], lambda a: np.kron(a, [1, 0, 0])),
    Case(lambda: blocks.Stack(3), [x, wide, z], lambda a, b, c: np.c_[a, b, c]),
    Case(lambda: blocks.Select(-1), [single_z], lambda a: a[:, 2]),
    Case(lambda: blocks.Select([2, 0]), [wide], lambda a: a[:, ::-2]),
    Case(lambda: blocks.Cast(np.complex64), [wide], np.complex64),
    Case(blocks.Conjugate, [z], lambda a: a.real - 1j * a.imag),
    Case(blocks.Real, [single_z], np.real),
    Case(blocks.Imag, [z], np.imag),
    Case(blocks.Imag, [x], np.zeros_like),
    Case(blocks.Magnitude, [wide_z], lambda a: np.hypot(a.real, a.imag)),
    Case(blocks.Decibels, [single**2], lambda a: 10 * np.log10(a), tolerance=1e-6),
    Case(lambda: blocks.Decibels(amplitude=True, floor=-6), [z], lambda a: np.maximum(20 * np.log10(abs(a)), -6)),
    Case(lambda: blocks.MSD(w), [wide], lambda a: np.linalg.norm(a - w, axis=1) ** 2),
    Case(
        lambda: blocks.MSD([3, 0, 4], normalised=True),
        [single_z],
        lambda a: np.linalg.norm(a - [3, 0, 4], axis=1) ** 2 / 25,
        tolerance=1e-6,
    ),
    Case(blocks.ErrorPower, [wide], np.square),
    Case(
        lambda: blocks.ErrorPower(9), [z], lambda a: [np.mean(abs(a[max(0, i - 8) : i + 1]) ** 2) for i in range(200)]
    ),
    Case(lambda: blocks.SINR(w, R), [wide_z], lambda a: [abs(np.vdot(v, w)) ** 2 / np.vdot(v, R @ v).real for v in a]),
    Case(
        lambda: blocks.SINR(R, np.eye(3)),
        [single_z],
        lambda a: [(np.vdot(v, R @ v) / np.vdot(v, v)).real for v in a],
        tolerance=1e-6,
    ),
]
