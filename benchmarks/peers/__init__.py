"""The other tools. Each function returns something to call for a rate in samples a second, or raises `Missing`."""

import atexit
import functools
import importlib
import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from timing import SECONDS, Missing, Rate, rate_of

HERE = Path(__file__).parent
GNURADIO_PYTHON = os.environ.get("GNURADIO_PYTHON", "/usr/bin/python3")


def gnuradio(work: str, size: int) -> Rate:
    _require([GNURADIO_PYTHON, "-c", "import gnuradio.digital"], "apt install gnuradio")
    return _printed_by([GNURADIO_PYTHON, str(HERE / "gnuradio_rate.py"), work, str(size), str(SECONDS)])


def liquid(taps: int) -> Rate:
    return _printed_by([_liquid_program(), str(taps), str(SECONDS)])


def padasip_gmcc(taps: int) -> Rate:
    filters = _library("padasip").filters
    return _padasip(lambda: filters.FilterGMCC(taps, mu=0.04, lambd=0.125, w="zeros"), taps)


def padasip_nlms(taps: int) -> Rate:
    filters = _library("padasip").filters
    return _padasip(lambda: filters.FilterNLMS(taps, mu=0.1, w="zeros"), taps)


def python_rls(taps: int) -> Rate:
    """The faster of padasip's and pyroomacoustics'."""
    filters, adaptive = _library("padasip").filters, _library("pyroomacoustics").adaptive
    first = _padasip(lambda: filters.FilterRLS(taps, mu=0.999, w="zeros"), taps)
    x, d = np.random.default_rng(0).standard_normal((2, 2000))

    def run(rounds: int) -> None:
        for _ in range(rounds):
            rls = adaptive.RLS(taps, lmbd=0.999, dtype=np.float64)
            for sample, wanted in zip(x, d, strict=True):
                rls.update(sample, wanted)

    second = rate_of(run, len(x))
    return lambda: max(first(), second())


def _padasip(make: Any, taps: int) -> Rate:
    rng = np.random.default_rng(0)
    x = rng.standard_normal((2000, taps))
    d = x.mean(axis=1) + 0.1 * rng.standard_normal(len(x))
    return rate_of(lambda rounds: [make().run(d, x) for _ in range(rounds)], len(x))


@functools.cache
def _liquid_program() -> str:
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    program = str(Path(folder) / "liquid_lms")
    command = ["cc", "-O3", "-march=native", str(HERE / "liquid_lms.c"), "-o", program, "-lliquid", "-lm"]
    _require(command, "apt install gcc libliquid-dev")
    return program


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise Missing(f"pip install {name}") from None


def _require(command: list[str], advice: str) -> None:
    if not shutil.which(command[0]) or subprocess.run(command, capture_output=True).returncode:
        raise Missing(advice)


def _printed_by(command: list[str]) -> Rate:
    return lambda: float(subprocess.run(command, capture_output=True, check=True, text=True).stdout.split()[-1])
