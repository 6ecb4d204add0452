"""Writes files with GNU Radio's File Meta Sink, in the working folder. The tests run it with Debian's Python."""

import os

import numpy as np
import pmt
from gnuradio import blocks, gr

RATE, SEGMENT = 250e3, 300
Z = np.load("z.npy")


def tag(offset, key, value):
    made = gr.tag_t()
    made.offset, made.key, made.value = offset, pmt.intern(key), value
    return made


def time(seconds):
    return pmt.make_tuple(pmt.from_uint64(1_700_000_000), pmt.from_double(seconds))


def write(name, source, size, kind, is_complex, detached=False, close=True):
    extras = pmt.to_pmt({"author": "a test", "taps": np.float32([1, 2]), "gain": 1j, "nested": {"on": True}})
    sink = blocks.file_meta_sink(size, name, RATE, 1, kind, is_complex, SEGMENT, extras, detached)
    sink.set_unbuffered(True)
    graph = gr.top_block()
    graph.connect(source, sink)
    graph.run()
    if close:
        sink.close()
    return sink, graph


tunings = [tag(0, "rx_freq", pmt.from_double(1e9)), tag(450, "rx_freq", pmt.from_double(7e8))]
overflow = [tag(0, "rx_time", time(0.25)), tag(700, "rx_time", time(0.5))]
unclosed = []
for detached in (False, True):
    name = "detached" if detached else "attached"
    flat = Z.ravel().tolist()
    write(f"{name}.dat", blocks.vector_source_c(flat, False, 2, tunings), 16, blocks.GR_FILE_FLOAT, True, detached)
    source = blocks.vector_source_c(Z[:, 0].tolist())
    unclosed.append(write(f"killed_{name}.dat", source, 8, blocks.GR_FILE_FLOAT, True, detached, close=False))
write("overflow.dat", blocks.vector_source_c(Z[:, 0].tolist(), False, 1, overflow), 8, blocks.GR_FILE_FLOAT, True)
write("real.dat", blocks.vector_source_f(Z[:, 0].real.tolist()), 4, blocks.GR_FILE_FLOAT, False)
write("mislabelled.dat", blocks.vector_source_f(Z[:, 0].real.tolist()), 4, blocks.GR_FILE_FLOAT, True)
write("shorts.dat", blocks.vector_source_s([-32768, 16384, 8192, 0], False, 2), 4, blocks.GR_FILE_SHORT, True)
os._exit(0)  # As if it were killed: the unclosed sinks never write their last sizes.
