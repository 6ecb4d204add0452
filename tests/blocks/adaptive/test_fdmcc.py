"""FDMCC on its own, starting from nothing."""

import itertools
import json
import pickle
from pathlib import Path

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


@pytest.mark.parametrize("delay", [0.1, 0.2])
def test_following_costs_nothing_when_the_echo_starts_late_in_the_filter(delay):
    scene = call(1, 8000, reverberation=0.15, delay=delay, near=0)
    held, follower = blocks.FDMCC(), blocks.FDMCC(follow=True)
    fixed, followed = (scene.fall(f(scene.reference, scene.mixture, rate=8000, last=True).e) for f in (held, follower))
    assert followed > max(fixed - 2, 22) and abs(follower.drift) < 1e-5


def test_the_default_length_is_a_time_at_a_high_rate(tmp_path):
    x = noise(144000, 1)
    d, fdmcc = through(x, room(0.05, 48000, 2), 4800), blocks.FDMCC()
    e = fdmcc(x, d, rate=48000, last=True).e
    assert fdmcc.taps == 12288 and decibels(d[-9000:], e[-9000:]) > 25
    fdmcc.save(tmp_path / "state.npz")
    assert blocks.FDMCC().load(tmp_path / "state.npz").taps == 12288


@pytest.mark.parametrize(("x_offset", "d_offset"), [(0.3, 0), (100, 0), (0, 100), (-3, 7)])
def test_an_offset_does_not_hurt(x_offset, d_offset):
    scene = call(1, 8000, seconds=6, reverberation=0.1, delay=0.01, near=0)
    plain, shifted = (
        blocks.FDMCC(1024)(scene.reference + a, scene.mixture + b, rate=8000, last=True).e - b
        for a, b in ((0, 0), (x_offset, d_offset))
    )
    assert scene.fall(shifted) > max(scene.fall(plain) - 3, 30)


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


@pytest.mark.parametrize(("name", "kind", "given"), [("real", float, 2000), ("complex", complex, 1976)])
def test_a_state_of_the_first_release_carries_on(name, kind, given, tmp_path):
    """The release saved it after 2005 of these samples, when it had given `given` results."""
    x, true = np.convolve(noise(3000, 1, kind), [1, 2, 1], "same"), noise(6, 2, kind)
    d = through(x, true, 3) + 0.01 * noise(3000, 3, kind)
    old = blocks.FDMCC(16).load(Path(__file__).parents[2] / f"released/fdmcc_{name}.npz")
    old.save(tmp_path / "again.npz")
    e = old(x[2005:], d[2005:], last=True).e
    assert len(e) == 3000 - given and decibels(d[given : given + 50], e[:50]) > 40 and decibels(d[given:], e) > 35
    assert np.array_equal(blocks.FDMCC(16).load(tmp_path / "again.npz")(x[2005:], d[2005:], last=True).e, e)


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
    header = json.loads(arrays["header"].tobytes())
    header["settings"]["layout"] += 1
    np.savez(path, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    with pytest.raises(ValueError, match="upgrade corrflow"):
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
