import numpy as np
from scipy.signal import lfilter

from corrflow import blocks
from jig import Case, signal
from transmitter import symbols, textbook_pulse

x, z = signal(), signal(dtype=np.complex128, seed=1)
single, bits = z.astype(np.complex64), (x > 0) * 1.0
qpsk, k = symbols("qpsk", 400), np.arange(1600)
struck = z * np.where(np.isin(np.arange(200), [0, 70, 71, 120, 199]), 50, 1)
WORD = np.array([1, 1, 1, -1, -1, -1, 1, -1, -1, 1, -1])
words = np.concatenate([qpsk[:20], WORD, qpsk[20:50], 1j * WORD, 1j * qpsk[50:70]])


def pulses(a, sps_in, sps_out):
    t = np.arange(np.ceil(len(a) * sps_out / sps_in))[:, None] / sps_out - np.arange(len(a)) / sps_in
    return np.where(abs(t) < 6 - 1e-9, textbook_pulse(t), 0) @ a / sps_in


def levelled(a):
    ones = np.convolve([1, 2, 3, 4, 3, 2, 1], np.ones(len(a)), "same")
    return 2 * a / np.sqrt(np.convolve([1, 2, 3, 4, 3, 2, 1], abs(a) ** 2, "same") / ones)


def blanked(a):
    sides = np.sort(np.lib.stride_tricks.sliding_window_view(np.pad(abs(a), 32), 32), axis=1)[:, 16]
    return np.where(abs(a) > 3 * np.maximum(sides[: len(a)], sides[33:]), 0, a)


def faded(a):
    n = np.arange(len(a))
    return lfilter([1, 0.3j], 1, a) * np.exp(2j * np.pi * (0.1 * n + 1e-4 * n**2 / 2))


def envelope(a):
    return (abs(a) * np.minimum(np.arange(1, len(a) + 1), 9) / lfilter(np.ones(9), 1, abs(a)) - 1) / 0.5


def eye_centres(scope):
    curve = scope.picture().curves[0]
    return abs(curve.y[curve.x == 0])


shaped = pulses(qpsk, 1, 4)
CASES = [
    Case(lambda: blocks.PulseShaper(4), [single], lambda a: pulses(a, 1, 4), tolerance=1e-5),
    Case(lambda: blocks.PulseShaper(2.37), [x], lambda a: pulses(a, 1, 2.37), tolerance=3e-3),
    Case(lambda: blocks.MatchedFilter(3), [z], lambda a: pulses(a, 3, 3), tolerance=3e-3),
    Case(lambda: blocks.MatchedFilter(5.5, out_sps=2), [z], lambda a: pulses(a, 5.5, 2), tolerance=3e-3),
    Case(lambda: blocks.AGC(2, window=8), [z], levelled),
    Case(lambda: blocks.ImpulseBlanker(3, window=32), [struck], blanked),
    Case(lambda: blocks.CoarseFrequency("qpsk", 4), [shaped * np.exp(0.6j * k)], lambda a: shaped, tolerance=0.1),
    Case(lambda: blocks.SymbolSync(4), [pulses(shaped, 4, 4)], lambda a: a[::4], tolerance=0.03),
    Case(lambda: blocks.SymbolSync(3), [pulses(shaped, 4, 3)], lambda a: a[::3], tolerance=0.03),
    Case(lambda: blocks.CarrierSync("qpsk"), [qpsk * np.exp(0.3j)], lambda a: qpsk),
    Case(
        lambda: blocks.PSKReceiver("qpsk", 4),
        [(1e-3 * shaped * np.exp(0.6j * k)).astype(np.complex64)],
        lambda a: qpsk,
        tolerance=0.4,  # The first symbol has only half of its pulse.
    ),
    Case(lambda: blocks.BitsToSymbols("qpsk"), [bits], lambda a: (1 - 2 * a.reshape(-1, 2)) @ [1j, 1] / np.sqrt(2)),
    Case(lambda: blocks.BitsToSymbols("bpsk", differential=True), [bits], lambda a: np.cumprod(1 - 2 * a)),
    Case(
        lambda: blocks.SymbolsToBits("qpsk"), [single], lambda a: np.column_stack([a.imag < 0, a.real < 0]).ravel() * 1
    ),
    Case(lambda: blocks.SymbolsToBits("bpsk", differential=True), [x], lambda a: np.diff(a < 0, prepend=False) * 1),
    Case(lambda: blocks.SyncFinder(WORD, 0.95, resolve="qpsk"), [words], lambda a: np.r_[a[:61], a[61:] / 1j]),
    Case(lambda: blocks.FMModulator(300), [x], lambda a: np.exp(0.6j * np.pi * np.cumsum(a)), rate=1000.0),
    Case(lambda: blocks.FMDemodulator(0.5), [z], lambda a: np.r_[0, np.angle(a[1:] / a[:-1]) / np.pi]),
    Case(lambda: blocks.AMModulator(0.3), [x], lambda a: 1 + 0.3 * a),
    Case(lambda: blocks.AMDemodulator(window=9), [z], envelope),
    Case(lambda: blocks.Channel([1, 0.3j], frequency=0.1, drift=1e-4), [single], faded, tolerance=1e-6),
    Case(
        lambda: blocks.Channel(clock=1e4),
        [np.exp(1j * k[:200]) * np.hanning(200)],
        lambda a: np.exp(1j * k[:202] / 1.01) * np.sin(np.pi * k[:202] / 1.01 / 199) ** 2,
        tolerance=2e-3,
    ),
    Case(
        lambda: blocks.ErrorRate("qpsk", reach=20),
        [qpsk, -np.roll(np.where(k[:400] % 50, qpsk, 1j * qpsk), 3)],
        lambda a, b: np.r_[[np.nan] * 3, (k[:397] % 50 == 0) / 2],
    ),
    Case(
        lambda: blocks.EyeScope(2.5, traces=9),
        [np.cos(np.pi * k[:200] / 2.5 + 1)],
        lambda a: np.ones(9),
        eye_centres,
        tolerance=2e-3,
    ),
]
