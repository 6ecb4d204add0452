import numpy as np
from scipy.io import wavfile

from corrflow import blocks
from jig import Case, signal

wide, z = signal(channels=3), signal(dtype=np.complex64)
pcm = (signal(channels=2) * 5000).astype(np.int16)


def source(name, save, **options):
    def make(folder):
        save(folder / name)
        return blocks.FileSource(folder / name, **options)

    return make


def sink(name, **options):
    return lambda folder: blocks.FileSink(folder / name, **options)


CASES = [
    Case(source("a.npy", lambda path: np.save(path, wide)), [], lambda: wide),
    Case(source("a.wav", lambda path: wavfile.write(path, 8000, pcm)), [], lambda: pcm / 32768),
    Case(source("a.dat", lambda path: np.savetxt(path, wide), columns=[2, 0]), [], lambda: wide[:, [2, 0]]),
    Case(source("a.cf32", z[:9].tofile, repeat=True), [], lambda: np.resize(z[:9], 100), samples=100),
    Case(sink("a.npy"), [z], lambda a: a, read=lambda block: np.load(block.path)),
    Case(sink("a.txt"), [wide], lambda a: a, read=lambda block: np.loadtxt(block.path)),
    Case(sink("a.wav", rate=8000), [wide], np.float32, read=lambda block: wavfile.read(block.path)[1]),
]
