from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from corrflow import blocks, dsp
from corrflow.runtime import Flowgraph
from jig import signal


def test_a_seed_is_an_int_or_a_seed_sequence_and_none_gives_new_noise():
    first = blocks.NoiseSource(seed=7)(50)
    assert_array_equal(first, blocks.NoiseSource(seed=np.random.SeedSequence(7))(50))
    assert_array_equal(first, dsp.noise.Gaussian().sample(50, np.random.default_rng(7)))
    assert_array_equal(first.astype(np.float32), blocks.NoiseSource(dtype=np.float32, seed=7)(50))
    others = [blocks.NoiseSource(seed=seed)(50) for seed in (8, None, None, *np.random.SeedSequence(7).spawn(2))]
    assert len(np.unique([first, *others])) == 300


def test_noise_is_white_and_its_channels_are_independent():
    x = blocks.NoiseSource(channels=2, dtype=complex, seed=1)(50_000).view(float)
    assert_allclose(np.corrcoef(np.c_[x[:-2], x[1:-1], x[2:]].T), np.eye(12), atol=0.02)


def test_the_law_changes_at_exactly_the_sample_asked_for():
    results = []
    for frame in (7, 1000):
        source, sink, graph = blocks.NoiseSource(seed=1), blocks.VectorSink(), Flowgraph()
        source.set_at(40, law="binary(9)")
        graph.connect(source, sink)
        graph.run(samples=100, frame=frame)
        results.append(sink.data)
    assert_array_equal(*results)
    assert_array_equal(abs(results[0]) == 9, np.arange(100) >= 40)


def test_a_law_of_the_users_own_is_a_source_too():
    class Dice(dsp.noise.Law):
        def draw(self, n, rng):
            return np.ceil(6 * rng.random(n))

    assert set(blocks.NoiseSource(Dice(), channels=2, seed=1)(100).flat) == {1, 2, 3, 4, 5, 6}
    with pytest.raises(ValueError, match="Dice has no complex form"):
        blocks.NoiseSource(Dice(), dtype=complex)


@pytest.mark.parametrize("rank", [2, 6])
@pytest.mark.parametrize(("kind", "dtype"), ["dd", "df", "dD", "DD", "DF"])
def test_gaussian_vectors_have_the_covariance_asked_for(kind, dtype, rank):
    root = signal(4, rank, kind) / rank**0.5
    R = root @ root.conj().T
    x = blocks.GaussianSource(R, dtype, seed=1)(100_000)
    assert x.dtype == dtype
    assert_allclose(x.T @ x.conj() / len(x), R, atol=0.03)
    assert np.linalg.matrix_rank(x[:100]) == min(rank, 4)
    if np.iscomplexobj(x):
        assert_allclose(x.T @ x / len(x), 0, atol=0.03)


@pytest.mark.parametrize("together", [True, False])
def test_impulses_have_their_probability_and_size(together):
    x = blocks.ImpulseSource(0.05, 30, channels=2, dtype=complex, seed=1, together=together)(100_000)
    assert np.mean(x != 0) == pytest.approx(0.05, rel=0.05)
    assert np.mean(x.all(axis=1)) == pytest.approx(0.05 if together else 0.0025, rel=0.2)
    assert np.sqrt(np.mean(abs(x[x != 0]) ** 2)) == pytest.approx(30, rel=0.03)


def test_firing_strikes_one_sample_and_leaves_the_rest_alone():
    struck, plain = (blocks.ImpulseSource(0.1, 7, channels=3, dtype=complex, seed=1) for _ in range(2))
    before = struck(20)
    struck.fire()
    x = np.r_[before, struck(1), struck(79)]
    assert np.flatnonzero((x != plain(100)).any(axis=1)).tolist() == [20]
    assert_allclose(abs(x[20]), 7)


@pytest.mark.parametrize(
    ("name", "order", "spacing"),
    [("BPSK", 2, 2), ("qpsk", 4, 2**0.5), ("psk8", 8, 2 * np.sin(np.pi / 8))]
    + [(f"{m}-QAM", m, 2 / energy**0.5) for m, energy in ((16, 10), (32, 20), (64, 42), (128, 82), (256, 170))],
)
def test_symbols_are_equally_likely_points_of_the_textbook_constellation(name, order, spacing):
    points, counts = np.unique(blocks.SymbolSource(name, seed=1)(20_000), return_counts=True)
    assert len(points) == order
    assert np.mean(abs(points) ** 2) == pytest.approx(1)
    assert np.sort(abs(points[:, None] - points))[:, 1] == pytest.approx(spacing)
    assert stats.chisquare(counts).pvalue > 1e-3


def test_a_tone_is_exact_to_rounding_and_still_in_phase_after_a_billion_samples():
    tone = blocks.ToneSource(1234.567, rate=48000, dtype=complex)
    for start, tolerance in ((0, 1e-14), (10**9, 1e-9)):
        tone._position = start
        cycles = [float(Fraction(1234.567) * k / 48000 % 1) for k in range(start, start + 500)]
        assert_allclose(tone(500), np.exp(2j * np.pi * np.array(cycles)), atol=tolerance, rtol=0)


def test_a_new_frequency_carries_on_from_the_present_phase():
    tone, shift = blocks.ToneSource(0.11, dtype=complex), blocks.FrequencyShift(0.11)
    for block in (tone, shift):
        block.set_at(33, frequency=-0.07)
    expected = np.exp(2j * np.pi * np.cumsum([0] + [0.11] * 33 + [-0.07] * 66))
    assert_allclose(tone(100), expected, atol=1e-12)
    assert_allclose(shift(np.ones(100)), expected, atol=1e-12)


@pytest.mark.parametrize("start", [0, 10**9])
def test_a_chirp_repeats_with_no_jump_in_phase(start):
    chirp = blocks.ChirpSource(-0.1003, 0.3, 250, dtype=complex)
    chirp._position = start
    x = chirp(1001)
    halfway = -0.1003 + 0.4003 * (np.arange(1000) % 250 + 0.5) / 250
    assert_allclose(np.angle(x[1:] / x[:-1]) / (2 * np.pi), halfway, atol=1e-9)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: blocks.NoiseSource(1.0), "law must be a law of dsp.noise"),
        (lambda: blocks.NoiseSource("alpha-stable(1.5, 1)", dtype=complex), "skewed"),
        (lambda: blocks.NoiseSource(seed=-1), "seed must be"),
        (lambda: blocks.NoiseSource(seed=np.random.default_rng(1)), "seed must be"),
        (lambda: blocks.NoiseSource(dtype=int), "dtype must be"),
        (lambda: blocks.GaussianSource([[1, 2], [2, 1]]), "semi-definite.*eigenvalue -1"),
        (lambda: blocks.GaussianSource([[1, 1], [0, 1]]), "symmetric"),
        (lambda: blocks.GaussianSource([1, 2]), "square matrix"),
        (lambda: blocks.GaussianSource([[2, 1j], [-1j, 2]], float), "needs a complex dtype"),
        (lambda: blocks.ImpulseSource(2), "probability must be at most 1"),
        (lambda: blocks.SymbolSource("7qam"), "unknown modulation"),
        (lambda: blocks.SymbolSource("qpsk", dtype=float), "needs a complex dtype"),
        (lambda: blocks.ConstantSource(1j, dtype=float), "needs a complex dtype"),
        (lambda: blocks.ToneSource(440), "give the source a rate"),
        (lambda: blocks.ToneSource(5000, rate=8000), "±4000 Hz"),
        (lambda: blocks.ChirpSource(0, 0.4, 100, log=True), "cannot reach or cross 0"),
        (lambda: blocks.ChirpSource(0, 0.4, 0.1), "less than one sample"),
    ],
)
def test_bad_arguments_are_refused_at_once(build, message):
    with pytest.raises(ValueError, match=message):
        build()
