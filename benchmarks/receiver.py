"""`PSKReceiver` against GNU Radio's chain (AGC, FLL Band-Edge, Symbol Sync, Costas Loop) on the same complex64 samples.

Ours runs on one thread, with its impulse blanker; GNU Radio has a thread for each block.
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
CASES = (("bpsk", 2, 4), ("qpsk", 4, 4), ("qpsk", 4, 2), ("qpsk", 4, 8))


def ratio(modulation: str, order: int, sps: int, file: Path) -> Ratio:
    pulses = blocks.PulseShaper(sps)(blocks.SymbolSource(modulation, dtype=np.complex64, seed=1)(2**16), last=True)
    x = blocks.Channel(frequency=0.1 / sps, clock=50, noise="gaussian(0.5)", seed=2)(pulses, last=True)
    x.tofile(file)
    graph = Flowgraph()
    graph.connect(blocks.VectorSource(x, repeat=True), blocks.PSKReceiver(modulation, sps), blocks.NullSink())
    theirs = _printed_by([GNURADIO_PYTHON, *map(str, (HERE / "gnuradio_receiver.py", file, order, sps, SAMPLES))])
    return compare(rate_of(lambda rounds: graph.run(samples=rounds * SAMPLES), SAMPLES), theirs)


def main() -> None:
    _require([GNURADIO_PYTHON, "-c", "import gnuradio.digital"], "apt install gnuradio")
    print(f"| signal | corrflow, MS/s | GNU Radio, MS/s | ratio (target {TARGET:g}) | range |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for modulation, order, sps in CASES:
            r = ratio(modulation, order, sps, Path(folder) / "signal.cf32")
            rates = f"{r.ours / 1e6:.1f} | {r.theirs / 1e6:.1f}"
            print(f"| {modulation}, {sps} samples a symbol | {rates} | {r.median:.1f} | {r.low:.1f} to {r.high:.1f} |")


if __name__ == "__main__":
    try:
        main()
    except Missing as missing:
        sys.exit(f"GNU Radio is needed: {missing}")
