"""Prints the samples a second of one GNU Radio flowgraph. It runs under the Python that has GNU Radio.

Usage: gnuradio_rate.py WORK SIZE SECONDS
"""

import sys
import time
from typing import Any

import numpy as np
from gnuradio import analog, blocks, digital, filter, gr


def lms(taps: int) -> tuple[Any, list[Any], int]:
    rng = np.random.default_rng(0)
    symbols = np.exp(0.5j * np.pi * (rng.integers(4, size=1 << 16) + 0.5))
    received = symbols + 0.2j * np.roll(symbols, 1) + 0.05 * rng.standard_normal(len(symbols))
    rule = digital.adaptive_algorithm_lms(digital.constellation_qpsk().base(), 0.01 / taps)
    return blocks.vector_source_c(received.tolist(), True), [digital.linear_equalizer(taps, 1, rule)], 8


def gains(count: int) -> tuple[Any, list[Any], int]:
    return blocks.null_source(4), [blocks.multiply_const_ff(1.01) for _ in range(count)], 4


def fir(taps: int) -> tuple[Any, list[Any], int]:
    return blocks.null_source(8), [filter.fir_filter_ccf(1, np.hamming(taps).tolist())], 8


def noise(_: int) -> tuple[Any, list[Any], int]:
    return analog.noise_source_f(analog.GR_GAUSSIAN, 1.0, 1), [], 4


def seconds(work: str, size: int, samples: int) -> float:
    source, chain, itemsize = {"lms": lms, "gains": gains, "fir": fir, "noise": noise}[work](size)
    graph = gr.top_block()
    graph.connect(source, blocks.head(itemsize, samples), *chain, blocks.null_sink(itemsize))
    began = time.perf_counter()
    graph.run()
    return time.perf_counter() - began


if __name__ == "__main__":
    work, size, wanted, samples = sys.argv[1], int(sys.argv[2]), float(sys.argv[3]), 1 << 16
    while (taken := seconds(work, size, samples)) < 0.7 * wanted:
        samples = int(samples * min(20, wanted / taken))
    print(samples / taken)
