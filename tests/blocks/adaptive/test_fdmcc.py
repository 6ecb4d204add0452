"""FDMCC on its own, starting from nothing."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from corrflow import blocks
from corrflow.runtime import Flowgraph, GraphError
from echoes import call, decibels, noise, room, through


def leak(n=4000, kind=float, delay=0, drift=0.0):
    x = np.convolve(noise(n, 1, kind), [1, 2, 1], "same")
    return x, through(x, noise(20, 2, kind), delay, drift) + 0.01 * noise(n, 3, kind)


def follower():
    return blocks.FDMCC(64, block=32, delay=-40, drift=2e-4, follow=True)


@pytest.mark.parametrize("kind", [float, complex])
def test_it_finds_the_response_of_each_channel(kind):
    x, true = noise((12000, 2), 1, kind), noise((100, 2), 2, kind)
    d = sum(np.convolve(x[:, r], true[:, r])[:12000] for r in range(2)) + 0.01 * noise(12000, 3, kind)
    fdmcc = blocks.FDMCC(100, block=32)
    y, e = fdmcc(x, d, last=True)
    assert decibels(true, fdmcc.impulse_response - true) > 50
    np.testing.assert_allclose(y + e, d, atol=1e-12)


def test_it_converges_under_double_talk_from_the_first_sample():
    scene = call(1, 8000, seconds=8, delay=0.01)
    assert scene.fall(blocks.FDMCC(2048)(scene.reference, scene.mixture, rate=8000, last=True).e) > 17


def test_the_correntropy_kernel_is_what_rides_out_clicks():
    x, d = leak(12000)
    clicks = 300 * noise(12000, 4) * (np.random.default_rng(5).random(12000) < 0.02)
    left = {s: blocks.FDMCC(64, block=128, sigma=s)(x, d + clicks, last=True).e - clicks for s in (3, 1e6)}
    assert decibels(d[6000:], left[3][6000:]) > max(35, decibels(d[6000:], left[1e6][6000:]) + 15)


def test_it_learns_a_new_path_and_lets_go_of_one_that_has_gone():
    x, floor = noise(30000, 1), 1e-3 * noise(30000, 2)
    first, second = (through(x, room(0.02, 8000, seed)) for seed in (3, 4))
    d = np.concatenate([first[:10000], second[10000:20000], np.zeros(10000)]) + floor
    e = blocks.FDMCC(192, block=64)(x, d, last=True).e
    assert decibels(d[15000:19900], e[15000:19900]) > 40
    assert decibels(e[20200:], floor[20200:]) < 1


@pytest.mark.parametrize("drift", [-1.5e-4, 1.5e-4])
def test_it_measures_a_drift_that_it_was_not_told_of(drift):
    x, d = leak(60000, delay=20, drift=drift)
    fdmcc = blocks.FDMCC(64, block=256, follow=True)
    e = fdmcc(x, d, last=True).e
    assert fdmcc.drift == pytest.approx(drift, rel=0.05)
    assert decibels(d[-9000:-99], e[-9000:-99]) > 35


def test_missing_samples_are_counted_and_leave_the_weights_sound():
    x, d = leak()
    x[500], d[900:1000], d[1500] = np.nan, np.nan, np.inf
    fdmcc = blocks.FDMCC(32, block=32)
    y, e = fdmcc(x, d, last=True)
    assert fdmcc.report() == {"skipped": 102}
    assert np.isfinite(y).all() and np.array_equal(np.isfinite(e), np.isfinite(d))
    assert decibels(d[3000:], e[3000:]) > 40


def test_frozen_holds_the_weights_and_still_filters():
    x, d = leak()
    fdmcc = blocks.FDMCC(32, block=32)
    fdmcc(x[:3200], d[:3200])
    fdmcc.frozen, before = True, fdmcc.impulse_response
    y, _ = fdmcc(x[3200:], -d[3200:], last=True)
    assert np.array_equal(fdmcc.impulse_response, before) and decibels(y, y - d[3200:]) > 40


@settings(max_examples=10)
@given(st.lists(st.integers(0, 1000), max_size=6), st.sampled_from([float, complex]))
def test_any_cut_into_frames_gives_the_same_bits(cuts, kind):
    x, d = leak(1000, kind, delay=-30)
    fdmcc, edges = pickle.loads(pickle.dumps(follower())), [0, *sorted(cuts), 1000]
    parts = [fdmcc(x[a:b], d[a:b]).e for a, b in itertools.pairwise(edges)]
    parts.append(fdmcc(x[:0], d[:0], last=True).e)
    assert np.array_equal(np.concatenate(parts), follower()(x, d, last=True).e)


@pytest.mark.parametrize("kind", [float, complex])
def test_a_saved_state_resumes_exactly(kind, tmp_path):
    x, d = leak(2000, kind, delay=-30)
    first = follower()
    head = first(x[:777], d[:777]).e
    first.save(tmp_path / "state.npz")
    tail = blocks.FDMCC(64).load(tmp_path / "state.npz")(x[777:], d[777:], last=True).e
    assert np.array_equal(np.concatenate([head, tail]), follower()(x, d, last=True).e)


def test_a_state_saved_after_a_graph_has_ended_carries_on_in_the_next(tmp_path):
    x, d = leak(2000, delay=-30)

    def run(fdmcc, part):
        graph, sink = Flowgraph(), blocks.VectorSink()
        graph.connect(blocks.VectorSource(x[part]), fdmcc["x"]).connect(blocks.VectorSource(d[part]), fdmcc["d"])
        graph.connect(fdmcc["e"], sink).run()
        fdmcc.save(tmp_path / "state.npz")
        return sink.data

    assert len(run(follower(), slice(777))) == 777
    resumed = blocks.FDMCC(64).load(tmp_path / "state.npz")
    assert np.array_equal(run(resumed, slice(777, None)), follower()(x, d, last=True).e[777:])
    resumed.reset()
    assert not resumed.impulse_response.any()


def test_a_state_that_does_not_fit_is_refused(tmp_path):
    path, fdmcc, (x, d) = tmp_path / "state.npz", follower(), leak(200)
    with pytest.raises(ValueError, match="no state to save"):
        fdmcc.save(path)
    fdmcc(x, d)
    fdmcc.save(path)
    with pytest.raises(ValueError, match="taps=64"):
        blocks.FDMCC(32).load(path)
    with pytest.raises(GraphError, match="real samples and 1 channels"):
        blocks.FDMCC(64).load(path)(1j * x, d)
    with np.load(path) as entries:
        arrays = dict(entries)
    np.savez(path, **arrays | {"filter.weights": np.zeros(3)})
    with pytest.raises(ValueError, match=r"damaged.*filter\.weights"):
        blocks.FDMCC(64).load(path)


@pytest.mark.parametrize(
    ("options", "shape", "message"),
    [
        ({"taps": 0}, (9,), "taps"),
        ({"taps": 10**6}, (9,), "limit"),
        ({"taps": 2**18}, (9, 9), "limit of 2097152 weights"),
        ({"taps": 2**18, "block": 8}, (9,), "partitions"),
        ({"drift": 100}, (9,), "100 ppm is 1e-4"),
        ({"delay": 0.5}, (9,), "delay"),
        ({"delay": [1, 2]}, (9, 3), "2 delays"),
        ({}, (9, 40), "transposed"),
    ],
)
def test_bad_settings_are_named(options, shape, message):
    with pytest.raises((ValueError, GraphError), match=message):
        blocks.FDMCC(**options)(np.ones(shape), np.ones(9))
