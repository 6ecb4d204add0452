"""The library's blocks give the same bits however a stream is cut, in every dtype, and from a pickled copy."""

import copy
import pickle

import numpy as np
import pytest

from corrflow import blocks, dsp
from jig import signal

N = 300
CUTS = np.cumsum([0, 1, 1, 1, 2, 3, 7, 7, 1, 31, 64, 65, 1, 116])
LAWS = ["gaussian", "binary", "uniform", "laplace", "cauchy", "mixture", "alpha-stable(1.2)", "alpha-stable(1)"]
SOURCES = {
    **{law: lambda dtype, law=law: blocks.NoiseSource(law, None, dtype, seed=1) for law in LAWS},
    "vectors": lambda dtype: blocks.GaussianSource(np.eye(3) + 1, dtype, seed=1),
    "impulses": lambda dtype: blocks.ImpulseSource(0.3, 7, 3, dtype, seed=1, together=False),
    "symbols": lambda dtype: blocks.SymbolSource([-3, -1, 1, 3], 0.3, 2, dtype, seed=1, hold=5),
    "tone": lambda dtype: blocks.ToneSource(0.0123, 0.7, 10, dtype=dtype),
    "chirp": lambda dtype: blocks.ChirpSource(0.01, 0.4, 77, 0.7, dtype=dtype, log=True),
}
BLOCKS = [
    blocks.FIR(signal(64)),
    blocks.FIR(signal(5, dtype=complex)),
    blocks.IIR([1, 2, 3], [1, -0.5, 0.3]),
    blocks.MovingAverage(10, partial=True),
    blocks.Resample(3, 7),
    blocks.FrequencyShift(0.0123),
    blocks.Steer(dsp.SensorArray.circular(5, 0.4), [10, 20, -70]),
    blocks.Combine(signal(3, dtype=complex)),
    blocks.MSD(signal(3)),
    blocks.ErrorPower(6),
    blocks.SINR(signal(3, dtype=complex), np.eye(3) + 1),
    blocks.Magnitude(),
    blocks.Decibels(),
]


def assert_same(pieces, whole, dtype):
    assert whole.real.dtype == np.finfo(dtype).dtype
    np.testing.assert_array_equal(np.concatenate(pieces), whole, strict=True)


@pytest.mark.parametrize("dtype", "fdFD")
@pytest.mark.parametrize("name", SOURCES)
def test_a_source_gives_the_same_bits(name, dtype):
    source = SOURCES[name](dtype)
    twin = pickle.loads(pickle.dumps(source))
    assert_same([twin(n) for n in np.diff(CUTS)], source(N), dtype)


@pytest.mark.parametrize("dtype", "fdFD")
@pytest.mark.parametrize("block", BLOCKS, ids=lambda block: block.name)
def test_a_block_gives_the_same_bits(block, dtype):
    x, twin = signal(N, 3, dtype), pickle.loads(pickle.dumps(block))
    assert_same([twin(piece) for piece in np.split(x, CUTS[1:-1])], copy.deepcopy(block)(x), dtype)
