"""How reading scales: time against a file's length and width, compressed MAT against SciPy, and an hour's memory.

Times are processor times, and each figure is a ratio within one run.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import h5py
import numpy as np
import scipy.io
import soundfile

from corrflow import blocks
from corrflow.formats.tables import reader as tables

RATE = 16000
PEAK = """
import re, sys
from corrflow import Flowgraph, blocks
Flowgraph().connect(blocks.FileSource(sys.argv[1]), blocks.NullSink()).run()
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def save_hdf5(path: Path, samples: np.ndarray) -> None:
    with h5py.File(path, "w") as file:
        file.create_dataset("x", data=samples, compression="gzip", compression_opts=1)


def save_table(path: Path, samples: np.ndarray) -> None:
    names = ",".join(["time", *(f"x{index}" for index in range(samples.shape[1]))])
    rows = np.column_stack([np.arange(len(samples)) / RATE, samples])
    np.savetxt(path, rows, "%.9g", ",", header=names, comments="")


def save(path: Path, samples: np.ndarray) -> None:
    blocks.write_file(path, samples, RATE)


# For each format: how to write it, the values in the smaller file, and whether it can be wide.
FORMATS: dict[str, tuple[Callable[[Path, np.ndarray], object], int, bool]] = {
    ".wav": (save, 1_000_000, True),
    ".flac": (save, 300_000, False),
    ".mp3": (lambda path, samples: soundfile.write(path, samples, RATE), 300_000, False),
    ".sigmf": (save, 1_000_000, True),
    ".npy": (save, 1_000_000, True),
    ".npz": (lambda path, samples: np.savez_compressed(path, np.asfortranarray(samples)), 400_000, True),
    ".mat": (lambda path, samples: scipy.io.savemat(path, {"x": samples}, do_compression=True), 400_000, True),
    ".h5": (save_hdf5, 400_000, True),
    ".csv": (save_table, 300_000, True),
}


def noise(rows: int, channels: int) -> np.ndarray:
    return 0.1 * np.random.default_rng(0).standard_normal((rows, channels))


def seconds(work: Callable[[], object]) -> float:
    """The best of three."""
    spent = []
    for _ in range(3):
        tables._remembered.cache_clear()
        start = time.process_time()
        work()
        spent.append(time.process_time() - start)
    return min(spent)


def stream(path: Path) -> None:
    with blocks.FileSource(path) as source:
        step = (1 << 16) // (source.channels or 1)
        for _ in range(0, source.length, step):
            source(step)


def scaling(folder: Path) -> Iterator[tuple[str, float]]:
    for suffix, (write, values, can_be_wide) in FORMATS.items():
        path = folder / f"a{suffix}"
        shapes = {"long": [(values // 2, 2), (5 * values, 2)], "wide": [(values // 100, 100), (values // 100, 1000)]}
        for name in ("long", "wide")[: 1 + can_be_wide]:
            times = []
            for shape in shapes[name]:
                write(path, noise(*shape))
                times.append(seconds(lambda path=path: stream(path)))
            yield f"{suffix}: time for a file ten times as {name}", times[1] / times[0]


def against_scipy(folder: Path) -> Iterator[tuple[str, float]]:
    path, real = folder / "a.mat", noise(10_000, 256)
    for name, samples in (("real", real), ("complex", real + 1j * real[::-1])):
        scipy.io.savemat(path, {"x": samples}, do_compression=True)
        ours, theirs = seconds(lambda: blocks.read_file(path)), seconds(lambda: scipy.io.loadmat(path))
        yield f"compressed MAT, 256 {name} channels: time over SciPy's", ours / theirs


def memory(folder: Path) -> Iterator[tuple[str, float]]:
    """Peak resident memory, which is read from Linux's /proc."""
    minute = noise(60 * RATE, 1)
    for suffix in (".wav", ".flac", ".mp3"):
        peaks, path = [], folder / f"a{suffix}"
        for minutes in (6, 60):
            with soundfile.SoundFile(path, "w", RATE, 1) as file:
                for _ in range(minutes):
                    file.write(minute)
            peaks.append(int(subprocess.check_output([sys.executable, "-c", PEAK, path])))
        yield f"{suffix}: peak memory for an hour over that for six minutes", peaks[1] / peaks[0]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for part in (scaling, against_scipy, memory):
            if part.__name__ in (sys.argv[1:] or [part.__name__]):
                for label, ratio in part(Path(folder)):
                    print(f"{label:<62}{ratio:6.2f}", flush=True)


if __name__ == "__main__":
    main()
