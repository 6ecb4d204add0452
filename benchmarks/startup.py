"""The first start and a cached start of a headless scenario, against importing the libraries."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

SCENARIO = [sys.executable, "-m", "corrflow", "run", "sysid", "--headless"]
IMPORTS = [sys.executable, "-c", "import numpy, scipy.signal, numba"]


def measure() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as cache:

        def seconds(command: list[str]) -> float:
            began = time.perf_counter()
            subprocess.run(command, check=True, capture_output=True, env={**os.environ, "NUMBA_CACHE_DIR": cache})
            return time.perf_counter() - began

        first = seconds(SCENARIO)
        pairs = [(seconds(SCENARIO), seconds(IMPORTS)) for _ in range(5)]
    cached, imports = map(statistics.median, zip(*pairs, strict=True))
    ratios = [ours / theirs for ours, theirs in pairs]
    return {"first": first, "cached": cached, "imports": imports, "low": min(ratios), "high": max(ratios)}


if __name__ == "__main__":
    m = measure()
    print(f"importing NumPy, scipy.signal and Numba: {m['imports']:.2f} s")
    print(f"first start: {m['first']:.1f} s, {m['first'] / m['imports']:.1f} times that (target: at most 4)")
    print(f"cached start: {m['cached']:.2f} s, {m['cached'] / m['imports']:.2f} times that", end=" ")
    print(f"({m['low']:.2f} to {m['high']:.2f}; target: at most 3)")
