"""The peak memory of `corrflow beamform` on an hour of four-channel audio, against that on six minutes."""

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

RATE, SENSORS = 16000, 4
SPACING = 2 * 343 / RATE  # So that a wave from 30° gains one sample from each sensor to the next.
# A child's peak starts from its parent's, so a small process stands between the caller and the command.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def measure(short: float = 6, long: float = 60, method: str = "auto") -> dict[str, Any]:
    """Run the command on recordings of these lengths in minutes, each in a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        _run(Path(folder), 1 / 60, method)  # Compiles the kernels, which takes more memory than any recording.
        runs = {"short": _run(Path(folder), short, method), "long": _run(Path(folder), long, method)}
    return {**runs, "ratio": runs["long"]["peak_mb"] / runs["short"]["peak_mb"]}


def _run(folder: Path, minutes: float, method: str) -> dict[str, float]:
    source, out, rng = folder / "in.wav", folder / "out.wav", np.random.default_rng(1)
    seconds = round(60 * minutes)
    with soundfile.SoundFile(source, "w", RATE, SENSORS, "PCM_16") as file:
        for _ in range(seconds):
            wanted, other = rng.standard_normal((2, RATE + SENSORS))
            file.write(np.column_stack([0.03 * wanted[:RATE] + 0.1 * other[m : m + RATE] for m in range(SENSORS)]))
    command = ["beamform", str(source), f"--positions=line:{SENSORS}:{SPACING}", "--look=0", f"--out={out}"]
    command.append(f"--method={method}")
    began = time.perf_counter()
    launch = [sys.executable, "-c", LAUNCHER, sys.executable, "-m", "corrflow.cli", *command]
    peak = float(subprocess.run(launch, stdout=subprocess.PIPE, check=True).stdout)
    if soundfile.info(out).frames != seconds * RATE:
        raise RuntimeError(f"corrflow {' '.join(command)} lost samples")
    peak /= 2**20 if sys.platform == "darwin" else 2**10
    return {"minutes": minutes, "peak_mb": peak, "seconds": time.perf_counter() - began}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", type=float, default=6, metavar="MINUTES")
    parser.add_argument("--long", type=float, default=60, metavar="MINUTES")
    parser.add_argument("--method", default="auto", help="as for corrflow beamform, such as separate")
    print(json.dumps(measure(**vars(parser.parse_args())), indent=2))


if __name__ == "__main__":
    main()
