"""Run corrflow and its peers in turn, and print median ratios with their spread.

Usage: run.py [WORD ...] runs only the rows and scripts whose names hold one of the words.
"""

import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import ours
import peers
from timing import Missing, Rate, compare

AUTO = {"step": "auto", "sigma": "auto"}
SCRIPTS = (
    "startup",
    "ensemble",
    "scopes",
    "cancel_memory",
    "beamform_memory",
    "receiver",
    "echo",
    "rooms",
    "reading",
    "editor",
)


class Row(NamedTuple):
    work: str
    peer: str
    target: float | None
    ours: Callable[[], Rate]
    theirs: Callable[[], Rate]


def per_tap(taps: int) -> Rate:
    rate = ours.cmcc(taps)
    return lambda: taps * rate()


ROWS = [
    *(
        Row(
            f"complex64 LMS, {taps} taps",
            "GNU Radio",
            target,
            partial(ours.lms, taps),
            partial(peers.gnuradio, "lms", taps),
        )
        for taps, target in ((7, 6), (64, 15), (256, 15))
    ),
    *(
        Row(f"complex64 LMS, {taps} taps", "liquid-dsp", target, partial(ours.lms, taps), partial(peers.liquid, taps))
        for taps, target in ((7, 3), (64, 12), (256, 15))
    ),
    Row(
        "complex64 CMCC, 7 taps, K = 3",
        "GNU Radio LMS",
        3,
        partial(ours.cmcc, 7, np.complex64),
        partial(peers.gnuradio, "lms", 7),
    ),
    Row("float64 CMCC, M = 7, K = 3", "padasip GMCC", 80, partial(ours.cmcc, 7), partial(peers.padasip_gmcc, 7)),
    Row(
        "float64 CMCC, step and σ auto",
        "padasip GMCC",
        None,
        partial(ours.cmcc, 7, **AUTO),
        partial(peers.padasip_gmcc, 7),
    ),
    *(
        Row(
            f"float64 RLS, {taps} taps",
            "best Python RLS",
            target,
            partial(ours.rls, taps),
            partial(peers.python_rls, taps),
        )
        for taps, target in ((7, 50), (64, 10))
    ),
    Row(
        "own weighting (Huber), M = 7, K = 3",
        "our CMCC",
        0.8,
        partial(ours.own, "Huber", True, step=0.01, limit=0.1),
        partial(ours.cmcc, 7),
    ),
    Row(
        "own update (proportionate), M = 7",
        "padasip NLMS",
        25,
        partial(ours.own, "Proportionate", False),
        partial(peers.padasip_nlms, 7),
    ),
    Row(
        "y to Slicer to d, complex64, 64 taps",
        "GNU Radio",
        10,
        partial(ours.decision_directed, 64),
        partial(peers.gnuradio, "lms", 64),
    ),
    *(
        Row(
            f"filtered-x loop, {taps} taps",
            "CMCC alone",
            0.25,
            partial(ours.noise_control, taps, True),
            partial(ours.noise_control, taps, False),
        )
        for taps in (8, 64)
    ),
    Row("ten float32 gains", "GNU Radio", 3, partial(ours.gains, 10), partial(peers.gnuradio, "gains", 10)),
    Row("64-tap FIR on complex64", "GNU Radio", 1, partial(ours.fir, 64), partial(peers.gnuradio, "fir", 64)),
    Row("float32 Gaussian noise", "GNU Radio", 1.5, ours.gaussian, partial(peers.gnuradio, "noise", 0)),
    Row("sysid with 2 threads", "1 thread", 1.5, partial(ours.sysid, 2), partial(ours.sysid, 1)),
    Row("compiled loop", "sample by sample", 100, partial(ours.loop, True), partial(ours.loop, False)),
    Row("CMCC in a graph", "its bare kernel", 0.85, partial(ours.cmcc, 7), partial(ours.bare_cmcc, 7)),
    # A ratio of 1 is a cost in proportion to the size. A quadratic cost would give 1/4, 1/16 and 1/10.
    *(
        Row(f"CMCC scaling: taps/s at {taps}", "at 256 taps", None, partial(per_tap, taps), partial(per_tap, 256))
        for taps in (1024, 4096)
    ),
    Row(
        "scheduler scaling: blocks/s at 1000",
        "at 100 blocks",
        None,
        partial(ours.scheduling, 1000),
        partial(ours.scheduling, 100),
    ),
]


def report(row: Row) -> str:
    try:
        theirs = row.theirs()
    except Missing as missing:
        return f"missing: {missing}"
    ratio = compare(row.ours(), theirs)
    verdict = "" if row.target is None else f"{row.target:>6g}  {'met' if ratio.median >= row.target else 'MISSED'}"
    spread = f"{ratio.low:.3g} to {ratio.high:.3g}"
    return f"{ratio.ours / 1e6:9.3g}{ratio.theirs / 1e6:9.3g}{ratio.median:9.2f}  {spread:20}{verdict}"


def main(words: list[str]) -> None:
    def wanted(name: str) -> bool:
        return not words or any(word.lower() in name.lower() for word in words)

    print(f"{'work':37}{'peer':17}{'ours M/s':>9}{'peer M/s':>9}{'ratio':>9}  {'spread':20}target")
    for row in ROWS:
        if wanted(row.work):
            print(f"{row.work:37}{row.peer:17}{report(row)}", flush=True)
    for script in filter(wanted, SCRIPTS):
        print(f"\n{script}", flush=True)
        subprocess.run([sys.executable, str(Path(__file__).with_name(f"{script}.py"))], check=False)


if __name__ == "__main__":
    main(sys.argv[1:])
