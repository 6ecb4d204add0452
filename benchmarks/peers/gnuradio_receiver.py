"""Prints the samples a second of GNU Radio's PSK receiver. It runs under the Python that has GNU Radio.

Usage: gnuradio_receiver.py FILE.cf32 ORDER SPS SAMPLES
"""

import sys
import time

import numpy as np
from gnuradio import analog, blocks, digital, filter, gr

ROLLOFF, BANK, SPAN = 0.35, 32, 11


def seconds(path: str, order: int, sps: int, samples: int) -> float:
    """The chain of GNU Radio's PSK tutorial, with the matched filter inside Symbol Sync."""
    pulse = filter.firdes.root_raised_cosine(BANK, BANK * sps, 1.0, ROLLOFF, SPAN * sps * BANK)
    points = (digital.constellation_bpsk() if order == 2 else digital.constellation_qpsk()).base()
    detector, interpolator = digital.TED_SIGNAL_TIMES_SLOPE_ML, digital.IR_PFB_MF
    graph = gr.top_block()
    graph.connect(
        blocks.vector_source_c(np.fromfile(path, np.complex64).tolist(), True),
        blocks.head(8, samples),
        analog.agc_cc(1e-3, 1.0, 1.0),
        digital.fll_band_edge_cc(sps, ROLLOFF, SPAN * sps + 1, 0.01),
        digital.symbol_sync_cc(detector, sps, 0.045, 1.0, 1.0, 1.5, 1, points, interpolator, BANK, pulse),
        digital.costas_loop_cc(0.06, order),
        blocks.null_sink(8),
    )
    began = time.perf_counter()
    graph.run()
    return time.perf_counter() - began


if __name__ == "__main__":
    order, sps, samples = map(int, sys.argv[2:])
    print(samples / seconds(sys.argv[1], order, sps, samples))
