"""Small blocks for tests of the runtime, written as a user would write them."""

from fractions import Fraction

import numpy as np

from corrflow import blocks
from corrflow.runtime import Block, Flowgraph, Sink, Source, State


class Count(Source):
    """0, 1, 2, ... so that a lost or doubled sample shows."""

    def __init__(self, rate=None):
        self.rate = rate

    def work(self, n):
        return np.arange(self.position, self.position + n, dtype=float)


class Every(Block):
    def __init__(self, n):
        self.rate_ratio, self.multiple = Fraction(1, n), n

    def work(self, x):
        return x[:: self.multiple]


class Repeat(Block):
    def __init__(self, n):
        self.rate_ratio = n

    def work(self, x):
        return np.repeat(x, self.rate_ratio, axis=0)


class Hold(Block):
    """Passes everything, but n samples late."""

    def __init__(self, n):
        self.n = n

    def setup(self, x):
        self.held = x.zeros(0)
        return x

    def work(self, x):
        both = np.concatenate([self.held, x])
        cut = max(0, len(both) - self.n)
        self.held = both[cut:]
        return both[:cut]

    def flush(self):
        return self.held


class Total(Block):
    total = State(0.0)

    def work(self, x):
        sums = self.total + np.cumsum(x)
        self.total = sums[-1]
        return sums


class FailAt(Block):
    def __init__(self, sample):
        self.sample = sample

    def work(self, x):
        if self.position + len(x) > self.sample:
            raise ZeroDivisionError("it broke")
        return x


class Diary(Sink):
    def __init__(self):
        self.events = []

    def open(self):
        self.events.append("open")

    def work(self, x):
        pass

    def close(self):
        self.events.append("close")

    def abort(self):
        self.events.append("abort")


def chain(*endpoints):
    """A graph of these in a row, and the sink at its end."""
    sink = blocks.VectorSink()
    return Flowgraph().connect(*endpoints, sink), sink
