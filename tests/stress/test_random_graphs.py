"""Random graphs against whole-array NumPy, at random frame sizes and thread counts."""

import numpy as np
import pytest
from scipy.signal import lfilter

from corrflow import blocks
from corrflow.runtime import Flowgraph
from rounds import rounds
from toys import Count, Every, Hold, Repeat, Total

BOUND = 400


class Builder:
    """Grows a graph and, beside each stream, its whole value. All streams that it joins run at one rate."""

    def __init__(self, rng):
        self.rng, self.graph, self.streams = rng, Flowgraph(), []
        self.endless = set()  # A bounded run does not end these streams, so nothing may wait on them for a flush.

    def source(self):
        if self.rng.random() < 0.3:
            self.endless.add(source := Count())
            return source, np.arange(float(BOUND))
        values = self.rng.integers(-9, 10, self.rng.choice([0, 1, *self.rng.integers(50, BOUND, 8)])).astype(float)
        return blocks.VectorSource(values), values

    def pick(self):
        return self.streams[self.rng.integers(len(self.streams))]

    def after(self, source, *path):
        self.graph.connect(source, *path)
        if source in self.endless:
            self.endless.add(path[-1])
        return path[-1]

    def gain(self):
        source, x = self.pick()
        return self.after(source, blocks.Gain(-2)), -2 * x

    def total(self):
        source, x = self.pick()
        return self.after(source, Total()), np.cumsum(x)

    def delay(self):
        (source, x), n = self.pick(), int(self.rng.integers(60))
        return self.after(source, blocks.Delay(n)), np.r_[np.zeros(n), x][: len(x)]

    def skip(self):
        (source, x), n = self.pick(), int(self.rng.integers(60))
        return self.after(source, blocks.Skip(n)), x[n:]

    def head(self):
        (source, x), n = self.pick(), int(self.rng.integers(BOUND))
        return self.after(source, blocks.Head(n)), x[:n]

    def hold(self):
        source, x = self.pick()
        return (source, x) if source in self.endless else (self.after(source, Hold(int(self.rng.integers(90)))), x)

    def down_and_up(self):
        (source, x), n = self.pick(), int(self.rng.integers(2, 6))
        if source in self.endless or self.rng.random() < 0.5:
            return self.after(source, Repeat(n), Every(n)), x
        return self.after(source, Every(n), Repeat(n)), np.repeat(x[::n], n)

    def add(self):
        (first, x), (second, y), add = self.pick(), self.pick(), blocks.Add()
        self.after(first, add)
        self.graph.connect(second, add[1])
        if second in self.endless:
            self.endless.add(add)
        n = min(len(x), len(y))
        return add, x[:n] + y[:n]

    def loop(self):
        (source, x), n, add = self.pick(), int(self.rng.integers(1, 40)), blocks.Add()
        self.after(source, add)
        self.graph.connect(add, blocks.Delay(n), blocks.Gain(-1) if self.rng.random() < 0.5 else np.negative, add[1])
        return add, lfilter([1], [1, *[0] * (n - 1), 1], x) if len(x) else x

    def grow(self):
        moves = [self.gain, self.total, self.delay, self.skip, self.head, self.hold, self.down_and_up, self.loop]
        moves += [self.add] * 4 + [self.source]
        self.streams.append(self.source())
        for _ in range(self.rng.integers(2, 18)):
            self.streams.append(moves[self.rng.integers(len(moves))]())
        watched = [self.streams[-1], *(self.pick() for _ in range(self.rng.integers(4)))]
        return [(self.after(source, blocks.VectorSink()), values) for source, values in watched]


@pytest.mark.parametrize("batch", range(rounds(quick=6, soak=300)))
def test_a_random_graph_equals_whole_array_numpy(batch):
    for seed in range(25 * batch, 25 * (batch + 1)):
        rng = np.random.default_rng(seed)
        builder = Builder(rng)
        sinks = builder.grow()
        first = int(rng.integers(BOUND + 1))
        for samples in (first, BOUND - first):
            builder.graph.run(samples, frame=int(rng.choice([1, 3, 7, 64, 4096])), threads=int(rng.integers(1, 5)))
        for sink, expected in sinks:
            np.testing.assert_allclose(sink.data, expected, rtol=1e-12, err_msg=f"seed {seed}")
