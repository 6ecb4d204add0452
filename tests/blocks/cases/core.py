import numpy as np
from scipy.signal import lfilter

from corrflow import blocks
from corrflow.runtime import Parameter, State
from jig import Case, signal

x, y, z = signal(), signal(seed=1), signal(dtype=np.complex128, seed=2)
wide, single = signal(channels=3), signal(dtype=np.complex64)


class Leak(blocks.SampleBlock):
    pole = Parameter(0.9)
    memory = State(np.zeros(1))

    @staticmethod
    def rule(x, pole, memory):
        memory[0] = x + pole * memory[0]
        return memory[0]


CASES = [
    Case(lambda: blocks.VectorSource(wide), [], lambda: wide),
    Case(lambda: blocks.VectorSource(z[:9], repeat=True), [], lambda: np.resize(z[:9], 100), samples=100),
    Case(blocks.VectorSink, [wide], lambda a: a, read=lambda sink: sink.data),
    Case(blocks.NullSink, [x], len, read=lambda sink: sink.position),
    Case(lambda: blocks.Gain(-2), [single], lambda a: -2 * a),
    Case(lambda: blocks.Gain(1j), [wide], lambda a: 1j * a),
    Case(lambda: blocks.Add(3), [x, y, z], lambda a, b, c: a + b + c),
    Case(blocks.Add, [wide, x], lambda a, b: a + b[:, None]),
    Case(blocks.Subtract, [x, z], np.subtract),
    Case(blocks.Multiply, [z, z[::-1]], np.multiply),
    Case(lambda: blocks.Delay(0), [x], lambda a: a),
    Case(lambda: blocks.Delay(13), [wide], lambda a: np.vstack([np.zeros((13, 3)), a[:-13]])),
    Case(lambda: blocks.Delay(500), [single], np.zeros_like),
    Case(lambda: blocks.Head(17), [z], lambda a: a[:17]),
    Case(lambda: blocks.Skip(17), [wide], lambda a: a[17:]),
    Case(lambda: blocks.Apply(np.tanh), [wide], np.tanh),
    Case(Leak, [x], lambda a: lfilter([1], [1, -0.9], a)),
]
