import numpy as np
from scipy.signal import ShortTimeFFT, get_window

from arrays import complex_noise, line, narrow_wave
from corrflow import blocks, dsp
from jig import Case, signal

x, wide, single = signal(), signal(channels=3), signal(channels=2, dtype=np.complex64)


def spectra(a, size=16, hop=4):
    """SciPy centres window p on sample p·hop, so its first window is ours."""
    mode = "twosided" if np.iscomplexobj(a) else "onesided"
    transform = ShortTimeFFT(get_window("hann", size), hop, 1, fft_mode=mode, phase_shift=None)
    out = np.moveaxis(transform.stft(a, axis=0, p1=(len(a) + size // 2 - 1) // hop + 1), -1, 0)
    return out.reshape(len(out), -1)


def tones(k):
    return np.sin(0.4 * k) + np.cos(1.3 * k)


k = np.arange(1100.0)
pulse = lambda k: tones(k) * np.exp(-(((k - 100) / 15) ** 2))  # noqa: E731
steady = np.column_stack([tones(k), tones(k + 1), tones(k - 2)])
struck = steady.copy()
struck[[700, 1023], [0, 2]] = 40, np.nan

line4, rng = line(4, 0.5), np.random.default_rng(0)
heard = narrow_wave(complex_noise(200, rng), line4, 20)

CASES = [
    Case(lambda: blocks.STFT(16), [x], spectra),
    Case(lambda: blocks.STFT(16), [single], spectra, tolerance=1e-6),
    Case(lambda: blocks.ISTFT(16, length=200), [spectra(wide)], lambda _: wide),
    Case(
        lambda: blocks.ISTFT(16, real=False), [spectra(single).astype(np.complex64)], lambda _: single, tolerance=1e-6
    ),
    Case(lambda: blocks.Align(-3), [single], lambda a: np.vstack([a[3:], np.zeros((3, 2))])),
    Case(
        lambda: blocks.Align([2.3, -7.5]),
        [np.column_stack([pulse(k[:200])] * 2)],
        lambda _: pulse(k[:200, None] - [2.3, -7.5]),
        tolerance=3e-4,
    ),
    Case(lambda: blocks.Declick(3), [struck], lambda _: steady, tolerance=1e-2),
    Case(blocks.Declick, [single], lambda a: a, tolerance=0),
    Case(
        lambda: blocks.SubbandBeamformer(dsp.SensorArray(line4), [343.0], look=20, lookahead=5),
        [heard],
        lambda a: a[:, :1] / narrow_wave([1], line4, 20)[0, 0],
    ),
    Case(
        lambda: blocks.DirectionScope(dsp.SensorArray(line4), wavelength=1, method="capon"),
        [heard],
        lambda _: [20],
        read=lambda scope: [direction.angle for direction in scope.directions()],
        tolerance=1e-3,
    ),
]
