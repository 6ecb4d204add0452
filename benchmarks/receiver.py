"""`PSKReceiver` against GNU Radio's chain (AGC, FLL Band-Edge, Symbol Sync, Costas Loop) on the same complex64 samples.

Ours includes its impulse blanker, and runs on one thread or on two; GNU Radio has a thread for each block.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from corrflow import blocks
from corrflow.runtime import Flowgraph
from peers import GNURADIO_PYTHON, HERE, _printed_by, _require
from timing import Missing, Ratio, compare, rate_of

SAMPLES, TARGET = 2**21, 2.0
ORDERS = {"bpsk": 2, "qpsk": 4}
CASES = (("bpsk", 4, 1), ("qpsk", 4, 1), ("qpsk", 8, 1), ("qpsk", 2, 1), ("qpsk", 4, 2), ("qpsk", 2, 2))


def ratio(modulation: str, sps: int, threads: int, file: Path) -> Ratio:
    pulses = blocks.PulseShaper(sps)(blocks.SymbolSource(modulation, dtype=np.complex64, seed=1)(2**16), last=True)
    x = blocks.Channel(frequency=0.1 / sps, clock=50, noise="gaussian(0.5)", seed=2)(pulses, last=True)
    x.tofile(file)
    graph = Flowgraph()
    graph.connect(blocks.VectorSource(x, repeat=True), blocks.PSKReceiver(modulation, sps), blocks.NullSink())
    theirs = _printed_by(
        [GNURADIO_PYTHON, *map(str, (HERE / "gnuradio_receiver.py", file, ORDERS[modulation], sps, SAMPLES))]
    )
    return compare(rate_of(lambda rounds: graph.run(samples=rounds * SAMPLES, threads=threads), SAMPLES), theirs)


def main() -> None:
    _require([GNURADIO_PYTHON, "-c", "import gnuradio.digital"], "apt install gnuradio")
    print(
        f"| signal | sps | threads | ours, MS/s | GNU Radio | ratio (target {TARGET:g}) | range |\n" + "|---" * 7 + "|"
    )
    with tempfile.TemporaryDirectory() as folder:
        for modulation, sps, threads in CASES:
            r = ratio(modulation, sps, threads, Path(folder) / "signal.cf32")
            rates = f"{r.ours / 1e6:.1f} | {r.theirs / 1e6:.1f}"
            print(f"| {modulation} | {sps} | {threads} | {rates} | {r.median:.1f} | {r.low:.1f} to {r.high:.1f} |")


if __name__ == "__main__":
    try:
        main()
    except Missing as missing:
        sys.exit(f"GNU Radio is needed: {missing}")
