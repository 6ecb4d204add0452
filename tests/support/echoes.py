"""Mixtures with a known answer, for the tests of `cancel`."""

from dataclasses import dataclass

import numpy as np
from scipy import signal


@dataclass
class Scene:
    """A reference, and the two parts of the mixture: what the reference explains and what should stay."""

    reference: np.ndarray
    echo: np.ndarray
    wanted: np.ndarray
    rate: float | None

    @property
    def mixture(self):
        return self.echo + self.wanted

    def fall(self, output, start=0.5, end=1.0):
        """How far the true echo fell over this share of the recording, in dB."""
        part = slice(int(start * len(output)), int(end * len(output)))
        return decibels(self.echo[part], (output - self.wanted)[part])


def decibels(a, b):
    return 10 * np.log10(np.nansum(np.abs(a) ** 2) / max(np.nansum(np.abs(b) ** 2), 1e-300))


def noise(n, seed, kind=float):
    rng = np.random.default_rng(seed)
    return rng.standard_normal(n) + (1j * rng.standard_normal(n) if kind is complex else 0)


def talker(seconds, rate, seed):
    """Syllables with a gliding pitch, three formants and some breath, and pauses between them."""
    rng, parts = np.random.default_rng(seed), []
    voice = rng.uniform(90, 220)
    while sum(map(len, parts)) < seconds * rate:
        n = int(rng.uniform(0.1, 0.35) * rate)
        pitch = voice * np.linspace(*rng.uniform(0.8, 1.25, 2), n)
        pulses = np.diff(np.floor(np.cumsum(pitch) / rate), prepend=0) - pitch / rate
        sound = pulses * (rng.random() < 0.8) + 0.02 * rng.standard_normal(n)
        formants = rng.uniform([300, 900, 2300], [800, 2200, 3400])
        sound = sum(signal.lfilter(*signal.iirpeak(f, 5, rate), sound) * 500 / f for f in formants)
        parts += [
            sound * signal.windows.tukey(n, 0.6) * rng.uniform(0.3, 1),
            np.zeros(int(rng.exponential(0.08) * rate)),
        ]
    speech = np.concatenate(parts)[: int(seconds * rate)]
    return speech / speech.std() + 1e-3 * rng.standard_normal(len(speech))


def room(reverberation, rate, seed):
    """A direct path, then noise that falls by 60 dB in `reverberation` seconds."""
    n = int(reverberation * rate)
    response = noise(n, seed) * 10 ** (-3 * np.arange(n) / n)
    response[0] = 0.7 * np.linalg.norm(response)
    return response / np.linalg.norm(response)


def through(x, response, delay=0, drift=0.0):
    """x through a response, late by `delay + drift·n` samples at sample n."""
    y = signal.fftconvolve(x, response)
    where = np.arange(len(x)) * (1 - drift) - delay
    if drift:
        y, where = signal.resample(y, 16 * len(y)), 16 * where
    return np.interp(where, np.arange(len(y)), y, left=0, right=0)


def call(seed=0, rate=16000, seconds=10, reverberation=0.25, delay=0.04, drift=0.0, near=1.0):
    """A far talker's echo under a near talker whose level, relative to it, is `near`."""
    x = talker(seconds, rate, seed)
    echo = through(x, room(reverberation, rate, seed + 1), round(delay * rate), drift)
    wanted = echo.std() * (near * talker(seconds, rate, seed + 2) + 3e-3 * noise(len(x), seed + 3))
    return Scene(x, echo, wanted, rate)


def changing(delay=0.35, seed=2, gain=1.0, lost=0.0, glide=0.0, drift=0.0):
    """Nine seconds of a far talker at 8 kHz, 350 ms late. From 4 s on, the path has this delay, room and gain.

    `lost` seconds of the reference go missing there, and the old path fades into the new over `glide` seconds.
    """
    x, t = talker(9, 8000, 1), np.arange(72000) / 8000
    old, new = (through(x, room(0.15, 8000, s), round(8000 * lag), drift) for s, lag in ((2, 0.35), (seed, delay)))
    echo = old + np.clip((t - 4) / (glide or 1e-9), 0, 1) * (gain * new - old)
    x = np.concatenate([x[:32000], x[32000 + round(8000 * lost) :], np.zeros(round(8000 * lost))])
    return Scene(x, echo, 3e-3 * noise(72000, 3), 8000)


CHANGES = {
    "a jump to 300 ms later": lambda: changing(0.65),
    "a jump to 300 ms earlier": lambda: changing(0.05),
    "a jump of 2 ms on a drifting clock": lambda: changing(0.352, drift=2e-4),
    "150 ms lost from the reference": lambda: changing(lost=0.15),
    "the volume turned up": lambda: changing(gain=3),
    "another room": lambda: changing(seed=5),
    "another room at another delay": lambda: changing(0.8, seed=5),
    "a path that glides": lambda: changing(seed=5, glide=2),
}


def measured_call(data, far="aew", near="axb", delay=0):
    """Real speech through the measured room, under a second talker who is as loud and never stops."""
    import soundfile

    x, wanted = (
        np.concatenate([soundfile.read(path)[0] for path in sorted(data.glob(f"speech/*_{name}_*.wav"))])
        for name in (far, near)
    )
    echo = through(x, signal.resample_poly(soundfile.read(data / "room/rir_clap.wav")[0], 160, 441), delay)
    echo *= 0.05 / echo.std()
    wanted = np.resize(wanted, len(x))
    return Scene(x, echo, wanted * echo.std() / wanted.std(), 16000)


def hum(seed=0, rate=8000, seconds=10):
    """Mains with harmonics and a wandering frequency, over speech."""
    n = seconds * rate
    phase = 2 * np.pi * np.cumsum(50 + 0.05 * np.sin(np.arange(n) / rate + seed)) / rate
    x = np.sin(phase) + 0.1 * np.sin(3 * phase) + 0.05 * np.sin(5 * phase) + 1e-3 * noise(n, seed)
    echo = 2 * np.sin(phase + 1) + np.sin(3 * phase + 2) + 0.5 * np.sin(5 * phase - 1)
    return Scene(x, echo, talker(seconds, rate, seed + 1), rate)


def radio(seed=0, n=60000, delay=37, turn=0.0):
    """A transmitter's leak through a complex channel, 40 dB above the far station. Its phase turns by `turn` in all."""
    x = signal.lfilter(signal.firwin(41, 0.6), 1, noise(n, seed, complex))
    echo = through(x, noise(6, seed + 1, complex) * 0.5 ** np.arange(6), delay) * np.exp(1j * turn * np.arange(n) / n)
    return Scene(x, echo, 0.007 * echo.std() * noise(n, seed + 2, complex), 1e6)


def heartbeats(n, period, width, seed):
    """Three components of a heart's electrical vector."""
    rng = np.random.default_rng(seed)
    beats = np.cumsum(period * rng.uniform(0.93, 1.07, int(n / period) + 2)) - period / 2
    t = (np.arange(n)[:, None] - beats) / width
    shapes = [np.exp(-(t**2)), t * np.exp(-(t**2)), 0.2 * np.exp(-(((t - 15) / 4) ** 2))]
    return np.stack([shape.sum(axis=1) for shape in shapes], axis=1)


def pregnancy(seed=0, n=2500):
    """Three correlated chest leads, and an abdominal lead with a small, quick heart under the mother's."""
    rng, mother = np.random.default_rng(seed), heartbeats(n, 190, 4, seed)
    chest = 500 * mother @ (1 + 0.5 * rng.standard_normal((3, 3))) + noise((n, 3), seed + 1) + [100, -40, 7]
    wanted = 6 * heartbeats(n, 110, 2, seed + 2)[:, 0] + 0.5 * noise(n, seed + 3)
    echo = mother @ [40, -25, 30]
    return Scene(chest, echo - echo.mean(), wanted + 20, 250)
