"""The first start and a cached start of a headless scenario, against importing the libraries."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

SCENARIO = [sys.executable, "-m", "corrflow", "run", "sysid", "--headless"]
IMPORTS = [sys.executable, "-c", "import numpy, scipy.signal, numba"]


def turn() -> tuple[float, float, float]:
    """The seconds for a start with no compiled kernel, for the next start, and for the imports."""
    with tempfile.TemporaryDirectory() as cache:
        # The libraries have their bytecode on disk, and so does corrflow once it is installed or has run.
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}

        def seconds(command: list[str]) -> float:
            began = time.perf_counter()
            subprocess.run(command, check=True, capture_output=True, env=environment)
            return time.perf_counter() - began

        return seconds(SCENARIO), seconds(SCENARIO), seconds(IMPORTS)


if __name__ == "__main__":
    turns = [turn() for _ in range(5)]
    print(f"importing NumPy, scipy.signal and Numba: {statistics.median(times[2] for times in turns):.2f} s")
    for index, (name, target) in enumerate([("first", 4), ("cached", 3)]):
        ratios = sorted(times[index] / times[2] for times in turns)
        print(
            f"{name} start: {ratios[2]:.2f} times that ({ratios[0]:.2f} to {ratios[-1]:.2f}; target: at most {target})"
        )
