"""`flowgraphs.cancel` with its defaults, on mixtures whose echo is known."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import resample_poly

from corrflow import blocks, flowgraphs
from corrflow.flowgraphs.jobs.cancellation import graph as module
from echoes import CHANGES, Scene, call, decibels, hum, measured_call, noise, pregnancy, radio, room, talker, through


def run(scene, reference=None, mixture=None, **options):
    reference = scene.reference if reference is None else reference
    graph = flowgraphs.cancel(reference, scene.mixture if mixture is None else mixture, rate=scene.rate, **options)
    output = graph.run().output.data
    assert output.shape == np.shape(scene.mixture if mixture is None else mixture)
    return output, graph.summary()["channels"][0]


def short_call(seed, **options):
    return call(seed, 8000, **{"seconds": 4, "reverberation": 0.1} | options)


def stereo():
    voice = talker(4, 8000, 1)
    x = np.column_stack([through(voice, room(0.05, 8000, seed)) for seed in (2, 3)]) + 0.02 * noise((32000, 2), 4)
    echo = through(x[:, 0], room(0.1, 8000, 5), 200) + through(x[:, 1], room(0.1, 8000, 6), 260)
    return Scene(x, echo, echo.std() * talker(4, 8000, 7), 8000)


def unlike_references():
    early, late = short_call(10, delay=-0.2), short_call(20, delay=0.3)
    x = np.column_stack([1e-4 * early.reference, 1e4 * late.reference + 3e4])
    return Scene(x, early.echo + late.echo, early.wanted, 8000)


def clicks():
    scene = short_call(6, near=0.03)
    return replace(scene, wanted=scene.wanted + 30 * noise(32000, 1) * (noise(32000, 2) > 2.8))


def mains_against_a_made_tone():
    t = np.arange(20000) / 2000
    return Scene(np.sin(2 * np.pi * 60 * t), np.sin(2 * np.pi * 60.02 * t + 1), 0.1 * noise(20000, 1), 2000)


SCENES = {
    "a slow clock and a long delay": (lambda: short_call(1, delay=0.9, drift=4e-4), 25),
    "a fast clock and a lagging reference": (lambda: short_call(2, delay=-0.8, drift=-1e-4), 25),
    "a near talker 20 dB louder": (lambda: short_call(3, near=10, seconds=8), 15),
    "48 kHz": (lambda: call(4, 48000, seconds=2.5, reverberation=0.1), 20),
    "correlated references": (stereo, 22),
    "references of unlike level, offset and delay": (unlike_references, 22),
    "clicks": (clicks, 35),
    "hum": (lambda: hum(rate=8000, seconds=4), 25),
    "mains against a made tone": (mains_against_a_made_tone, 25),
    "IQ": (lambda: radio(n=20000), 48),
    "IQ with a carrier offset": (lambda: radio(1, n=20000, delay=-500, turn=20), 38),
    "a foetal ECG": (pregnancy, 22),
}


@pytest.mark.parametrize("name", SCENES)
def test_the_echo_falls(name):
    make, least = SCENES[name]
    scene = make()
    assert scene.fall(run(scene)[0], start=0) > least


def test_a_pure_tone_does_not_unsettle_the_filter():
    scene = mains_against_a_made_tone()
    assert scene.fall(run(scene, taps=64)[0], 0.5, 0.9) > 40


def test_the_echo_of_a_measured_room_falls_by_20_db_under_a_second_talker(data):
    scene = measured_call(data)
    assert scene.fall(run(scene)[0]) > 20


def test_the_result_does_not_depend_on_the_levels_or_the_frame_size():
    scene = radio(n=6000, delay=-300, turn=3)
    plain, _ = run(scene)
    scaled, _ = run(scene, scene.reference * 1e4, scene.mixture * 1e-4)
    assert decibels(plain, scaled * 1e4 - plain) > 40
    graph = flowgraphs.cancel(scene.reference, scene.mixture, rate=scene.rate)
    assert np.array_equal(graph.run(frame=7).output.data, plain)
    graph.reset()
    assert np.array_equal(graph.run(threads=2).output.data, plain)


def test_a_path_that_changes_is_cancelled_before_and_after():
    x = noise(24000, 1)
    first, second = (through(x, room(0.05, 2000, seed), 40) for seed in (2, 3))
    scene = Scene(x, np.concatenate([first[:8000], second[8000:]]), 0.01 * noise(24000, 4), 2000)
    output, _ = run(scene)
    assert scene.fall(output, 0, 0.3) > 35 and scene.fall(output, 0.6, 1) > 35


@pytest.mark.parametrize(
    ("name", "change"),
    [("a jump to 300 ms later", 2400), ("a jump to 300 ms earlier", -2400), ("150 ms lost from the reference", 1200)],
)
def test_a_jump_is_followed_and_reported(name, change):
    scene = CHANGES[name]()
    output, found = run(scene)
    assert scene.fall(output, 0, 0.43) > 35 and scene.fall(output, 0.55, 0.95) > 35 and found["delay"] == [2800]
    assert found["jumps"] == [{"sample": pytest.approx(33000, abs=3000), "change": change}]


def test_an_iq_reference_that_gains_samples_is_followed_with_its_phase_at_any_frame_size():
    scene = radio(n=30000, turn=5)
    x = np.concatenate([scene.reference[:18000], noise(700, 9, complex), 1j * scene.reference[18000:]])
    output, found = run(scene, x)
    assert scene.fall(output, 0.7) > 35 and [jump["change"] for jump in found["jumps"]] == [-700]
    assert np.array_equal(flowgraphs.cancel(x, scene.mixture, rate=scene.rate).run(frame=333).output.data, output)


def clipping():
    x = talker(4, 8000, 1)
    return Scene(
        x, through(np.clip(x, -x.max() / 4, x.max() / 4), room(0.1, 8000, 2), 300), 1e-3 * noise(32000, 3), 8000
    )


def test_the_suppressor_takes_what_a_clipping_loudspeaker_leaves():
    scene = clipping()
    assert scene.fall(run(scene)[0]) < 20 and decibels(scene.mixture, run(scene, suppress=True)[0]) > 26


def test_the_suppressor_leaves_a_near_talker_alone():
    scene = Scene(talker(3, 8000, 1), np.zeros(24000), talker(3, 8000, 2), 8000)
    assert decibels(scene.wanted, run(scene, suppress=True)[0] - scene.wanted) > 40


def test_a_polynomial_takes_out_a_loudspeakers_distortion():
    x = talker(4, 8000, 1)
    scene = Scene(x, through(x - 0.005 * x**3, room(0.1, 8000, 2), 300), 1e-3 * noise(32000, 3), 8000)
    output, found = run(scene, degree="auto")
    assert found["degree"] in (3, 4, 5) and found["delay"] == [300]
    assert scene.fall(output) > scene.fall(run(scene)[0]) + 8


def test_a_polynomial_takes_out_a_radios_distortion_and_imbalance():
    scene = radio(n=5000)
    x = scene.reference
    scene.echo = through(x + 0.03 * x.conj() - 0.03 * x * abs(x) ** 2, [1, 0.3j, -0.1], 37)
    output, found = run(scene, degree="auto")
    assert (found["degree"], found["conjugate_degree"]) == (3, 1) and scene.fall(output) > 42


@pytest.mark.parametrize("make", [lambda: radio(n=4000), lambda: short_call(1)], ids=["a radio", "a room"])
def test_a_linear_path_stays_linear(make):
    found = run(make(), degree="auto")[1]
    assert (found["degree"], found["conjugate_degree"]) == (1, 0)


def test_the_picture_of_the_levels_shows_the_decibels_removed():
    scene = radio(n=4000)
    graph = flowgraphs.cancel(scene.reference, scene.mixture).run()
    (reading,) = graph.levels.picture().readings
    assert (reading.label, reading.value) == (
        "removed",
        pytest.approx(decibels(scene.mixture, graph.output.data), abs=0.1),
    )


def test_a_reference_that_starts_after_a_long_silence_is_still_surveyed(monkeypatch):
    monkeypatch.setattr(module, "_EXCERPT", 100)
    x = np.concatenate([np.zeros(40000), np.convolve(noise(20000, 1), [1, 2, 1], "same")])
    scene = Scene(x, through(x, room(0.02, 2000, 2), 900, 3e-4), 0.01 * noise(60000, 3), 2000)
    output, found = run(scene, max_delay=1500)
    assert scene.fall(output, 0.7) > 30 and found["drift_ppm"] == pytest.approx(300, abs=5)


@pytest.mark.parametrize("kind", ["noise", "speech", "hum"])
def test_a_reference_that_explains_nothing_changes_next_to_nothing(kind):
    x = {"noise": noise(24000, 1), "speech": talker(3, 8000, 1), "hum": hum(seconds=3).reference}[kind]
    d = noise(24000, 2) if kind == "noise" else talker(3, 8000, 2)
    output, found = run(Scene(x, 0 * d, d, 8000))
    assert decibels(d, output - d) > 30 and not found["found"]


@pytest.mark.parametrize("level", [0, 3.3])
def test_a_dead_reference_gets_a_warning_and_changes_nothing(level):
    scene = Scene(np.full(3000, level), np.zeros(3000), noise(3000, 1), None)
    with pytest.warns(UserWarning, match="channel 0 is silent or constant"):
        assert np.array_equal(run(scene)[0], scene.wanted)


def test_a_reference_at_another_rate_and_of_another_length_serves():
    x = resample_poly(noise(6000, 1), 2, 1)
    scene = Scene(x, through(x, [1, -0.5], 30), 0.01 * noise(12000, 2), 8000)
    fast = resample_poly(x, 441, 80)
    longer, _ = run(scene, blocks.VectorSource(np.concatenate([fast, fast]), 44100))
    with pytest.warns(UserWarning, match="covers only 50%"):
        shorter, _ = run(scene, blocks.VectorSource(fast[: len(fast) // 2], 44100))
    assert scene.fall(longer, 0, 0.99) > 35 and scene.fall(shorter, 0, 0.49) > 35
    assert decibels(scene.mixture[7000:], (shorter - scene.mixture)[7000:]) > 30


def test_each_channel_of_a_mixture_gets_its_own_delay_and_keeps_its_offset_and_precision():
    x, wanted = noise(5000, 1), 0.01 * noise((5000, 2), 2) + [5, -2]
    mixture = np.column_stack([through(x, [1, 0.5], 300), through(x, [-2], -70)]) + wanted
    graph = flowgraphs.cancel([x], mixture.astype(np.float32)).run()
    assert [channel["delay"] for channel in graph.summary()["channels"]] == [[300], [-70]]
    assert graph.output.data.dtype == np.float32
    np.testing.assert_allclose(graph.output.data[400:], wanted[400:], atol=0.05)


def test_a_real_mixture_stays_real_with_a_complex_reference():
    both = radio(n=6000)
    scene = Scene(both.reference, both.echo.real, both.wanted.real, None)
    output, _ = run(scene)
    assert output.dtype == float and scene.fall(output) > 30


def test_missing_samples_are_counted_and_stay_missing():
    scene = radio(n=8000)
    x, d = scene.reference.copy(), scene.mixture.copy()
    x[100], d[::50], d[1001:1040] = np.nan, np.nan, np.nan
    graph = flowgraphs.cancel(x, d).run()
    assert graph.summary()["missing"] == {"reference": 1, "mixture": 199}
    assert np.array_equal(np.isnan(graph.output.data), np.isnan(d)) and scene.fall(graph.output.data) > 40


@pytest.mark.filterwarnings("ignore:.*silent or constant")
@pytest.mark.parametrize("n", [1, 2, 7, 40, 200])
def test_a_very_short_recording_is_not_made_worse(n):
    x = noise(n, 1) + 1j
    output, _ = run(Scene(x, 0.5 * x, 0.01 * noise(n, 2), None))
    assert output.var() <= 1.01 * (0.5 * x + 0.01 * noise(n, 2)).var()


@pytest.mark.parametrize("delay", [-6000, -50, 6000])
def test_a_given_delay_and_length_are_kept(delay):
    scene = replace(radio(n=16000, delay=delay), rate=None)
    output, found = run(scene, delay=delay, max_delay=100, taps=24, drift=0)
    assert (found["delay"], found["taps"], found["drift_ppm"]) == ([delay], 24, 0)
    assert scene.fall(output, 0.4, 0.6) > 40


def test_a_filter_of_hundreds_of_blocks_gives_a_sound_result():
    x = noise(24000, 1)
    scene = Scene(x, through(x, [1, 0.5], 30), 0.01 * noise(24000, 2), 1000)
    output, _ = run(scene, taps=24000, drift=0)
    assert np.isfinite(output).all() and scene.fall(output) > 30


@pytest.mark.parametrize(("cycles", "delay"), [(0.002, None), (-0.05, None), (0.37, 37)])
def test_a_carrier_offset_is_found_anywhere_in_the_band(cycles, delay):
    scene = radio(n=12000, turn=2 * np.pi * cycles * 12000)
    output, found = run(scene, delay=delay)
    assert scene.fall(output) > 38 and found["carrier"] == pytest.approx(cycles, abs=1e-5)


def test_a_reference_tone_is_not_moved_onto_a_wanted_tone():
    x, wanted = np.exp(0.3j * np.arange(8000)), 3 * np.exp(0.9j * np.arange(8000)) + 0.01 * noise(8000, 1, complex)
    scene = Scene(x, x, wanted, None)
    assert scene.fall(run(scene)[0]) > 15


@pytest.mark.parametrize("end", [1001, 2000, 4000])
def test_an_impulse_a_pulse_or_a_step_is_a_live_reference(end):
    x = np.zeros(4000)
    x[1000:end] = 1
    scene = Scene(x, through(x, [0.5, -0.3], 40), 1e-5 * noise(4000, 1), None)
    graph = flowgraphs.cancel(x, scene.mixture).run()
    assert graph.summary()["silent"] == {"reference": [], "mixture": []}
    assert np.var(graph.output.data) < (1e-3 if end == 1001 else 0.2) * np.var(scene.mixture)


def test_with_no_response_the_picture_says_so_and_draws_no_line():
    graph = flowgraphs.cancel(noise(3000, 1), np.zeros(3000), scopes=True).run()
    picture = next(block for block in graph.blocks if block.name == "Response").picture()
    assert picture.readings[0].text == "none found" and np.isnan(picture.curves[0].y).all()


def test_limits_are_checked_before_the_survey(monkeypatch):
    monkeypatch.delattr(module, "_survey")
    with pytest.raises(ValueError, match="limit of 4096"):
        flowgraphs.cancel(np.ones(100000), np.ones(100000), method="crmcc", taps=100000)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_an_overflow_in_the_filter_is_an_error_and_not_a_result():
    with pytest.raises(ValueError, match="overflowed"):
        blocks.FDMCC(16)(1e200 * noise(3000, 1), 1e200 * noise(3000, 1))


def test_a_time_domain_filter_can_be_asked_for():
    x = noise(4000, 1)
    scene = Scene(x, through(x, [1, 0.5], -100), 0.01 * noise(4000, 2) + 7, None)
    assert scene.fall(run(scene, method="crmcc", taps=8)[0]) > 25
    scene.echo = through(x - 0.1 * x**3, [1, 0.5], -100)
    assert scene.fall(run(scene, method="crmcc", taps=8, degree=3)[0]) > 25


def test_streaming_holds_no_more_for_a_longer_recording(monkeypatch):
    monkeypatch.setattr(module, "_EXCERPT", 20)
    peaks = []
    for n in 140_000, 140_000, 700_000:  # The first run also compiles.
        x = noise(n, 1)
        graph = flowgraphs.cancel(x, np.roll(x, -9), blocks.NullSink(), rate=64000, taps=16, max_delay=99)
        tracemalloc.start()
        graph.run(frame=4096)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


@pytest.mark.parametrize(
    ("reference", "mixture", "options", "message"),
    [
        (np.ones(0), np.ones(9), {}, "empty"),
        (blocks.VectorSource([1], repeat=True), np.ones(9), {}, "FDMCC"),
        (np.ones((9, 40)), np.ones(9), {}, "40 reference channels"),
        (np.ones(9), np.ones((9, 70)), {}, "70 channels"),
        (blocks.VectorSource([1], 1), blocks.VectorSource([1], 1e6), {}, "time column"),
        (np.ones(9), np.ones(9), {"taps": 10**7}, "limit"),
        (np.ones(9), np.ones(9), {"delay": -9}, "from -8 to 8"),
        (np.ones(9), np.full(9, 1e200), {}, "mixture reaches 1e.200"),
        (np.ones(9), np.ones(9), {"method": "best"}, "one of auto"),
        (np.ones(9), np.ones(9), {"drift": 0.1}, "2000 ppm"),
        (np.ones(9), np.ones(9), {"drift": 1e-4, "method": "cmcc"}, "cannot follow"),
        (np.ones(9), np.ones(9), {"suppress": True, "method": "cmcc"}, "cannot suppress"),
        (np.ones(9), np.ones(9), {"degree": 99}, "degree"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*covers only")
def test_bad_input_is_named(reference, mixture, options, message):
    with pytest.raises(ValueError, match=message):
        flowgraphs.cancel(reference, mixture, **options)
