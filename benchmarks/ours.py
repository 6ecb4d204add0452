"""corrflow's side of each comparison: a whole flowgraph, run with the default frame size on one thread."""

import runpy
from pathlib import Path
from typing import Any

import numpy as np

from corrflow import blocks, dsp, flowgraphs
from corrflow.runtime import Block, Flowgraph
from timing import Rate, rate_of

LENGTH = 1 << 16


def noise(dtype: Any, seed: int = 0, channels: int | None = None) -> Any:
    return blocks.NoiseSource(dsp.noise.Gaussian(1.0), channels, dtype, seed)(LENGTH)


def plant(dtype: Any) -> tuple[Any, Any]:
    """An input and a noisy output. The error never dies away, so every sample makes an update."""
    x = noise(dtype)
    return x, 0.5 * x + 0.1 * noise(dtype, seed=1)


def three_constraints(taps: int, dtype: Any = np.float64) -> dsp.Constraint:
    """Dense, and as complex as the stream."""
    C = noise(dtype, seed=2, channels=3)[:taps]
    return dsp.Constraint(C, 0.5 * C[0].conj())


def graph_rate(graph: Flowgraph, **options: Any) -> Rate:
    return rate_of(lambda count: graph.run(count * 1024, **options), 1024)


def chain(dtype: Any, *path: Block) -> Rate:
    return graph_rate(Flowgraph().connect(blocks.VectorSource(noise(dtype), repeat=True), *path, blocks.NullSink()))


def adaptive(block: blocks.AdaptiveFilter, dtype: Any) -> Rate:
    x, d = (blocks.VectorSource(samples, repeat=True) for samples in plant(dtype))
    return graph_rate(Flowgraph().connect(x, block["x"]).connect(d, block["d"]).connect(block, blocks.NullSink()))


def lms(taps: int, step: Any = None) -> Rate:
    return adaptive(blocks.CLMS(taps, step=step or 0.01 / taps), np.complex64)


def cmcc_block(taps: int, dtype: Any = np.float64, **settings: Any) -> blocks.CMCC:
    return blocks.CMCC(
        taps, constraint=three_constraints(taps, dtype), **{"step": 0.07 / taps, "sigma": 2.0, **settings}
    )


def cmcc(taps: int, dtype: Any = np.float64, **settings: Any) -> Rate:
    return adaptive(cmcc_block(taps, dtype, **settings), dtype)


def bare_cmcc(taps: int) -> Rate:
    """The same filter's kernel alone: no graph, no block, and every array made beforehand."""
    block, (x, d) = cmcc_block(taps), (samples[:8192] for samples in plant(np.float64))
    block(x, d)
    engine, (y, e), no_weights = block._engine, np.empty((2, len(d))), np.empty((0, taps))
    kernel, memory = engine._kernel, engine.memory
    d.setflags(write=False)
    return rate_of(lambda count: [kernel(memory, engine._line, d, y, e, no_weights) for _ in range(count)], len(d))


def own(name: str, constrained: bool, **settings: Any) -> Rate:
    """A filter of `examples/own_filters.py`, with 7 taps."""
    kind = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "own_filters.py"))[name]
    return adaptive(kind(7, constraint=three_constraints(7) if constrained else None, **settings), np.float64)


def decision_directed(taps: int) -> Rate:
    symbols = blocks.SymbolSource("qpsk", dtype=np.complex64, seed=0)(LENGTH)
    received = blocks.VectorSource(symbols + 0.2j * np.roll(symbols, 1) + 0.05 * noise(np.complex64), repeat=True)
    equaliser = blocks.CLMS(taps, step=0.01 / taps)
    graph = Flowgraph().connect(received, equaliser, blocks.NullSink())
    return graph_rate(graph.connect(equaliser["y"], blocks.Slicer("qpsk"), equaliser["d"]))


def noise_control(taps: int, looped: bool) -> Rate:
    """CMCC with a secondary path of 16 taps, or alone."""
    cmcc, path, microphone = blocks.CMCC(taps, 0.01 / taps, 2.0), np.hamming(16) / 8, blocks.Subtract()
    if not looped:
        return adaptive(cmcc, np.float64)
    control, (x, d) = blocks.FilteredX(cmcc, path), (blocks.VectorSource(s, repeat=True) for s in plant(np.float64))
    graph = Flowgraph().connect(d, microphone, blocks.NullSink()).connect(microphone, control["e"])
    return graph_rate(graph.connect(x, control, blocks.FIR(path), microphone[1]))


def rls(taps: int) -> Rate:
    return adaptive(blocks.CRLS(taps, forgetting=0.999), np.float64)


def gains(count: int) -> Rate:
    return chain(np.float32, *(blocks.Gain(1.01) for _ in range(count)))


def fir(taps: int) -> Rate:
    return chain(np.complex64, blocks.FIR(np.hamming(taps)))


def gaussian() -> Rate:
    source = blocks.NoiseSource(dsp.noise.Gaussian(1.0), dtype=np.float32, seed=1)
    return graph_rate(Flowgraph().connect(source, blocks.NullSink()))


def sysid(threads: int) -> Rate:
    return graph_rate(flowgraphs.sysid(), threads=threads)


class ScheduledGain(blocks.Gain):
    """Keeps its loop on the plain path."""

    compile_loop = None


def loop(compiled: bool) -> Rate:
    add, gain = blocks.Add(), (blocks.Gain if compiled else ScheduledGain)(0.5)
    graph = Flowgraph().connect(blocks.VectorSource(noise(np.float64), repeat=True), add, blocks.NullSink())
    return graph_rate(graph.connect(add, gain, blocks.Delay(1), add[1]))


def scheduling(count: int) -> Rate:
    """Building, checking and running a chain in frames so short that only the scheduler's work counts."""

    def run(rounds: int) -> None:
        for _ in range(rounds):
            path = [blocks.Gain(1) for _ in range(count - 2)]
            Flowgraph().connect(blocks.VectorSource(np.ones(1600)), *path, blocks.NullSink()).run(frame=16)

    return rate_of(run, count)
