"""EchoCanceller on made-up talkers in made-up rooms, through each way in which a path changes."""

import functools
import itertools
import runpy
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from corrflow import blocks
from corrflow.runtime import GraphError
from echoes import CHANGES, Scene, call, decibels, noise, room, talker, through
from soundcard import SoundCard

RATE = 8000


def run(scene, **options):
    block = blocks.EchoCanceller(**options)
    e = block(scene.reference, scene.mixture, rate=scene.rate, last=True)
    assert e.shape == scene.mixture.shape
    return e, block


@pytest.mark.parametrize(("rate", "delay"), [(8000, 0), (8000, 1), (16000, 0.1), (44100, 0.1), (48000, 0.3)])
def test_it_finds_the_delay_from_a_cold_start(rate, delay):
    scene = call(1, rate, seconds=3 + delay, reverberation=0.15, delay=delay, near=0)
    e, block = run(scene)
    start = round((2 + delay) * rate)
    assert decibels(scene.mixture[start:], e[start:]) > 30
    assert block.delay == pytest.approx(delay * rate, abs=2)
    assert block.report()["delay_ms"] == pytest.approx(1e3 * delay, abs=0.3) and block.report()["removed_db"] > 20


@pytest.mark.parametrize("name", CHANGES)
def test_it_is_back_within_3_s_of_a_change(name):
    scene = CHANGES[name]()
    (e, _), (linear, _) = run(scene), run(scene, suppression=0)
    assert decibels(scene.mixture[7 * RATE :], e[7 * RATE :]) > 35
    assert scene.fall(linear, 7 / 9) > 18


def test_it_follows_a_jump_under_double_talk():
    scene = CHANGES["a jump to 300 ms later"]()
    scene.wanted = scene.echo.std() * talker(9, RATE, 8)
    e, block = run(scene, suppression=0)
    assert scene.fall(e, 7 / 9) > 14 and block.delay == pytest.approx(0.65 * RATE, abs=2)


def test_a_near_talker_comes_through_and_the_echo_in_the_pauses_does_not():
    scene = call(2, RATE, seconds=9, reverberation=0.15, near=0)
    near = np.zeros(9 * RATE)
    near[4 * RATE : 7 * RATE] = talker(3, RATE, 7)
    scene.wanted = scene.wanted + scene.echo.std() * near
    e, _ = run(scene)
    assert decibels(scene.wanted, e - scene.wanted) > decibels(scene.wanted, scene.echo) + 10
    assert scene.fall(e, 4 / 9, 7 / 9) > 14 and decibels(scene.mixture[8 * RATE :], e[8 * RATE :]) > 40


@pytest.mark.parametrize("level", [0, 1e-4, 1], ids=["silence", "a noise floor", "headphones"])
def test_a_near_talker_alone_is_left_alone(level):
    d = talker(5, RATE, 2)
    e, block = run(Scene(level * (talker(5, RATE, 1) if level == 1 else noise(len(d), 1)), 0 * d, d, RATE))
    assert decibels(d, e - d) > 35 and block.delay is None and block.report() == {}


def test_two_loudspeakers_are_cancelled():
    x = np.column_stack([talker(6, RATE, 1), talker(6, RATE, 2)])
    echo = through(x[:, 0], room(0.1, RATE, 3), 1600) + through(x[:, 1], room(0.1, RATE, 4), 1750)
    scene = Scene(x, echo, 3e-3 * noise(len(x), 5), RATE)
    assert scene.fall(run(scene, suppression=0)[0], 0.7) > 22


def test_a_complex_path_is_cancelled():
    x = noise(3 * RATE, 1, complex)
    scene = Scene(x, through(x, noise(30, 2, complex), 3000), 0.01 * noise(len(x), 3, complex), RATE)
    assert scene.fall(run(scene, suppression=0)[0], 0.7) > 25


def test_clicks_offsets_and_missing_samples_do_not_unsettle_it():
    scene = call(3, RATE, seconds=6, reverberation=0.1, near=0)
    scene.wanted = scene.wanted + 5 + 30 * noise(6 * RATE, 1) * (noise(6 * RATE, 2) > 3.2)
    scene.reference = scene.reference - 20
    scene.reference[9000], scene.wanted[12000:12100] = np.nan, np.nan
    e, block = run(scene, suppression=0)
    assert np.array_equal(np.isnan(e), np.isnan(scene.wanted)) and block.report()["skipped"] == 101
    assert scene.fall(e, 0.7) > 20


def test_a_muted_microphone_stays_silent():
    scene = call(4, RATE, seconds=4, reverberation=0.1, near=0)
    d = np.where(np.arange(4 * RATE) < 3 * RATE, scene.mixture, 0)
    e = blocks.EchoCanceller(suppression=0)(scene.reference, d, rate=RATE, last=True)
    assert decibels(d[-2 * RATE : -RATE], e[-RATE + 300 :]) > 50


def test_suppression_is_a_live_limit_in_decibels():
    x = talker(5, RATE, 1)
    d = through(np.clip(x, -1, 1), room(0.1, RATE, 2), 400) + 1e-3 * noise(len(x), 3)
    block, late = blocks.EchoCanceller(suppression=0), slice(3 * RATE + 300, None)
    linear = block(x, d, rate=RATE, last=True)
    block.reset()
    block.set_at(3 * RATE, suppression=12)
    e = block(x, d, rate=RATE, last=True)
    assert np.array_equal(e[: 3 * RATE - 300], linear[: 3 * RATE - 300])
    assert decibels(linear[late], e[late]) == pytest.approx(12, abs=1)


@pytest.mark.parametrize("rate", [8000, 11025, 16000, 48000])
def test_it_holds_back_at_most_32_ms(rate):
    x = noise(rate // 2, 1)
    d, block, given = through(x, [1, 0.5], 2, -2e-4), blocks.EchoCanceller(), 0
    for start in range(0, len(x), step := rate // 400 + 3):
        given += len(block(x[start : start + step], d[start : start + step], rate=rate))
        assert min(start + step, len(x)) - given <= 0.032 * rate


@functools.cache
def jumpy():
    x = np.convolve(noise(20000, 1), [1, 2, 1], "same")
    early, late = (through(x, room(0.03, RATE, 2), delay, 2e-4) for delay in (2500, 300))
    d = np.concatenate([early[:14000], late[14000:]]) + 0.01 * noise(20000, 3)
    block = blocks.EchoCanceller()
    e = block(x, d, rate=RATE, last=True)
    assert block.delay == pytest.approx(304, abs=2)
    return x, d, e


@settings(max_examples=4)
@given(st.lists(st.integers(0, 20000), max_size=8), st.integers(50, 900))
def test_any_cut_into_frames_gives_the_same_bits(cuts, step):
    (x, d, whole), block = jumpy(), blocks.EchoCanceller()
    edges = sorted([*cuts, *range(0, 20000, step), 20000])
    parts = [block(x[a:b], d[a:b], rate=RATE, last=b == 20000) for a, b in itertools.pairwise(edges) if a < b]
    assert np.array_equal(np.concatenate(parts), whole)


def test_the_result_does_not_depend_on_the_levels():
    x, d, e = jumpy()
    assert decibels(e, 1e5 * blocks.EchoCanceller()(1e6 * x, 1e-5 * d, rate=RATE, last=True) - e) > 30


@pytest.mark.parametrize("cut", [100, 14321])
def test_a_saved_state_resumes_exactly(cut, tmp_path):
    (x, d, whole), first = jumpy(), blocks.EchoCanceller()
    head = first(x[:cut], d[:cut], rate=RATE)
    first.save(tmp_path / "call.npz")
    second = blocks.EchoCanceller(suppression=3).load(tmp_path / "call.npz")
    assert np.array_equal(np.concatenate([head, second(x[cut:], d[cut:], rate=RATE, last=True)]), whole)
    with pytest.raises(GraphError, match="8000 Hz, not 16000 Hz"):
        blocks.EchoCanceller().load(tmp_path / "call.npz")(x, d, rate=16000)
    with pytest.raises(ValueError, match="EchoCanceller"):
        blocks.FDMCC().load(tmp_path / "call.npz")


def test_it_holds_no_more_as_a_call_goes_on():
    (x, d, _), block, sizes = jumpy(), blocks.EchoCanceller(), []
    tracemalloc.start()
    for _ in range(4):
        block(x, d, rate=RATE)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] < 1.1 * sizes[1]


@pytest.mark.parametrize(
    ("options", "shape", "rate", "message"),
    [({"suppression": -1}, 9, RATE, "at least 0"), ({}, (9, 2), RATE, "one channel"), ({}, 9, 250, "not 250 Hz")],
)
def test_bad_settings_are_named(options, shape, rate, message):
    with pytest.raises((ValueError, GraphError), match=message):
        blocks.EchoCanceller(**options)(np.ones(9), np.ones(shape), rate=rate)


def test_the_example_runs_between_sound_devices(monkeypatch, capsys):
    scene = call(1, seconds=3, reverberation=0.1, delay=0.2, near=0)
    cards = {"cable": SoundCard(0.05 * scene.reference), None: SoundCard(0.05 * scene.mixture)}
    devices, outputs = SoundCard(), {"cable": SoundCard(), None: SoundCard()}
    devices.InputStream = lambda **given: cards[given["device"]].InputStream(**given)
    devices.OutputStream = lambda **given: outputs[given["device"]].OutputStream(**given)
    monkeypatch.setitem(sys.modules, "sounddevice", devices)
    monkeypatch.setattr(sys, "argv", ["cancel_live.py", "cable", "3"])
    runpy.run_path(str(Path(__file__).parents[3] / "examples/cancel_live.py"))
    sent, played = (np.concatenate(card.played).ravel() for card in outputs.values())
    np.testing.assert_allclose(played, 0.05 * scene.reference, atol=1e-6)
    assert decibels(0.05 * scene.mixture[32000:], sent[32000:]) > 30 and "200 ms late" in capsys.readouterr().out
