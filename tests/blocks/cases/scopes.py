import numpy as np
from scipy.signal import spectrogram, welch

from corrflow import blocks, dsp
from jig import Case, signal

x, z = signal(), signal(dtype=np.complex128, seed=1)
w, single = signal(channels=5, dtype=np.complex128, seed=2), signal(channels=2, dtype=np.float32)
SEGMENTS = {"fs": 3.0, "window": "hann", "nperseg": 32, "noverlap": 16, "detrend": False}


def heights(scope):
    return np.array([curve.y for curve in scope.picture(points=None).curves])


def db(power):
    return 10 * np.log10(power)


def last_sweep(a):
    start = max(k for k in range(5, len(a) - 14) if a[k - 1] < 1.5 <= a[k]) - 5
    return [a[start : start + 20]]


def mean_and_peak(a):
    power = np.fft.fftshift(spectrogram(a, return_onesided=False, **SEGMENTS)[2], axes=0)
    return db([power[:, -2:].mean(axis=1), power.max(axis=1)])


def beam(a):
    phases = np.pi * np.outer(np.sin(np.radians(np.linspace(-90, 90, 721))), np.arange(5) - 2)
    return [db(abs(np.exp(1j * phases) @ a[-1].conj()) ** 2)]


CASES = [
    Case(lambda: blocks.TimeScope(2, samples=50), [x, z], lambda a, b: [a[-50:], b[-50:].real, b[-50:].imag], heights),
    Case(lambda: blocks.TimeScope(samples="all"), [single], np.transpose, heights),
    Case(lambda: blocks.TimeScope(samples=20, trigger="rising", level=1.5), [x], last_sweep, heights),
    Case(
        lambda: blocks.TimeScope(samples=20, trigger="falling", level=-1.5),
        [-x],
        lambda a: -np.array(last_sweep(-a)),
        heights,
    ),
    Case(
        lambda: blocks.SpectrumScope(size=32, averages=4),
        [x],
        lambda a: [db(welch(a[112:192], **SEGMENTS)[1])],
        heights,
        rate=3.0,
    ),
    Case(lambda: blocks.SpectrumScope(size=32, averages=2, peak_hold=True), [z], mean_and_peak, heights, rate=3.0),
    Case(
        lambda: blocks.Waterfall(size=32, rows=4),
        [x],
        lambda a: db(spectrogram(a, **SEGMENTS)[2].T[-4:]),
        lambda scope: scope.picture().image.values,
        rate=3.0,
    ),
    Case(lambda: blocks.Constellation(samples=30), [z], lambda a: [a[-30:].imag], heights),
    Case(
        lambda: blocks.Histogram(samples=100, bins=8, limits=(-4, 4)),
        [x],
        lambda a: [np.bincount(np.floor(a[-100:] + 4).astype(int), minlength=8) / 100],
        heights,
    ),
    Case(lambda: blocks.Readout(samples=9), [w], lambda a: a[-9:].mean(axis=0), lambda s: list(s.values.values())),
    Case(blocks.LearningCurve, [x**2], lambda a: [db(a)], heights),
    Case(lambda: blocks.WeightScope(reference=np.arange(5)), [w], lambda a: [abs(a[-1]), np.arange(5)], heights),
    Case(lambda: blocks.Beampattern(dsp.SensorArray.linear(5)), [w], beam, heights),
]
