"""The peak memory of `corrflow cancel --suppress` on an hour of a call with drifting clocks, and on six minutes."""

from __future__ import annotations

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from scipy.signal import fftconvolve, lfilter

from beamform_memory import LAUNCHER
from corrflow import blocks

RATE = 16000
FAST_CLOCK = 10001, 10000  # The microphone's runs 100 ppm fast.


def measure(short: float = 6, long: float = 60) -> dict[str, Any]:
    """Peak memory, time and depth for calls of these many minutes, and the long one's memory over the short one's."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _cancel(*_record(folder, seconds=3))  # The compiler's own memory must not count.
        results = {key: _cancel(*_record(folder, round(60 * size))) for key, size in (("short", short), ("long", long))}
    return {**results, "ratio": results["long"]["peak_mb"] / results["short"]["peak_mb"]}


def _record(folder: Path, seconds: int) -> tuple[Path, Path]:
    """Bursts of coloured noise, and their echo in a room with a reverberation time of 0.4 s."""
    paths, rng = (folder / "loudspeaker.wav", folder / "microphone.wav"), np.random.default_rng(1)
    room = np.concatenate([np.zeros(800), 0.04 * rng.standard_normal(6400) * np.logspace(0, -3, 6400)])
    clock, before = blocks.Resample(*FAST_CLOCK), np.zeros(len(room) - 1)
    with soundfile.SoundFile(paths[0], "w", RATE, 1) as played, soundfile.SoundFile(paths[1], "w", RATE, 1) as heard:
        for _ in range(seconds):
            far = lfilter([0.02], [1, -0.9], rng.standard_normal(RATE)) * np.repeat(rng.random(5) > 0.3, RATE // 5)
            echo = clock(fftconvolve(np.concatenate([before, far]), room, "valid"))
            before = far[-len(before) :]
            played.write(far)
            heard.write(echo + 3e-4 * rng.standard_normal(len(echo)))
    return paths


def _cancel(reference: Path, mixture: Path) -> dict[str, float]:
    out = mixture.with_name("out.wav")
    command = [sys.executable, "-m", "corrflow.cli", "cancel", str(reference), str(mixture), "--out", str(out)]
    command.append("--suppress")  # So that every stage runs.
    start = time.perf_counter()
    peak = float(subprocess.check_output([sys.executable, "-c", LAUNCHER, *command]))
    seconds, length = time.perf_counter() - start, soundfile.info(mixture).frames
    if soundfile.info(out).frames != length:
        raise RuntimeError("the output is not as long as the mixture")
    before, after = (soundfile.read(path, start=max(length - 10 * RATE, 0))[0].var() for path in (mixture, out))
    return {
        "minutes": length / RATE / 60,
        "peak_mb": peak / (2**20 if sys.platform == "darwin" else 2**10),
        "seconds": seconds,
        "removed_db_at_the_end": float(10 * np.log10(before / after)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, minutes in ("--short", 6), ("--long", 60):
        parser.add_argument(name, type=float, default=minutes, metavar="MINUTES")
    args = parser.parse_args()
    print(json.dumps(measure(args.short, args.long), indent=2))


if __name__ == "__main__":
    main()
