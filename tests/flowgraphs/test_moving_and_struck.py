"""Arrays with impulses on the sensors, in rooms, and with sources that move."""

import numpy as np
import pytest

from arrays import complex_noise, fidelity, gain, in_room, line, narrow_wave, plane_wave, speech, stable_noise
from corrflow import blocks, dsp
from corrflow.flowgraphs import ArrayRecording, beamform, track
from corrflow.runtime import Flowgraph

RATE = 16000


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def moving(s, positions, path):
    return s[:, None] * np.exp(2j * np.pi * np.outer(np.sin(np.radians(path)), positions[:, 0]))


def walking(s, positions, path):
    """A real wave whose angle goes evenly along a path."""
    knots = np.linspace(0, len(s), len(path))
    fades = (np.interp(np.arange(len(s)), knots, row) for row in np.eye(len(path)))
    return sum(plane_wave(s * fade, positions, angle, RATE) for fade, angle in zip(fades, path, strict=True))


@pytest.mark.parametrize(("look", "others"), [(0, (-25, 30, 60)), (-20, (-50, 5, 40))])
def test_repair_saves_the_signal_from_impulses_and_costs_nothing_without(rng, look, others):
    positions, s = line(16, 0.5), complex_noise(4000, rng)
    x = narrow_wave(s, positions, look) + sum(
        narrow_wave(31.6 * complex_noise(4000, rng), positions, a) for a in others
    )

    def result(noise, **options):
        graph = beamform(ArrayRecording(x + noise, positions, wavelength=1), look, **options)
        return fidelity(graph.run()["output"].data, s)

    impulsive, gaussian = stable_noise(1.2, x.shape, rng), complex_noise(x.shape, rng)
    assert result(impulsive) > 8 > 0 > result(impulsive, declick=False)
    assert result(gaussian) > result(gaussian, declick=False) - 0.1 > 10


@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
def test_repair_gives_a_missing_entry_its_conditional_mean_and_leaves_the_rest(rng, dtype):
    part = np.real if dtype == np.float32 else np.asarray
    mixing = part(complex_noise((6, 2), rng))
    x = (part(complex_noise((4000, 2), rng)) @ mixing.T + 0.1 * part(complex_noise((4000, 6), rng))).astype(dtype)
    R, holed = x.T @ x.conj(), x.copy()
    holed[3000:3020, :2] = np.nan
    out = blocks.Repair(enabled=False, memory=1e5)(holed, last=True)
    np.testing.assert_allclose(
        out[3000:3020, :2].T, R[:2, 2:] @ np.linalg.solve(R[2:, 2:], x[3000:3020, 2:].T), atol=0.06
    )
    np.testing.assert_array_equal(out[np.isfinite(holed)], x[np.isfinite(holed)])


def test_repair_lets_a_sudden_strong_wave_through(rng):
    positions, on = line(5, 0.5), np.arange(4000) % 1000 > 950
    x = narrow_wave(10 * complex_noise(4000, rng), positions, -20) + complex_noise((4000, 5), rng)
    x += narrow_wave(100 * on * complex_noise(4000, rng), positions, 35)
    np.testing.assert_array_equal(blocks.Repair()(x, last=True)[on], x[on])


def test_talkers_in_a_room_are_separated_better_than_by_a_beam(rng):
    positions, truth = line(4, 0.09), (-20, 25)
    images = [in_room(speech(64000, rng), positions, angle, rng) for angle in truth]
    recording = ArrayRecording(sum(images) + 0.01 * rng.standard_normal((64000, 4)), positions, rate=RATE)
    graph = beamform(recording, "all").run()
    assert graph.controls.method == "separate" and sorted(graph.controls.looks) == pytest.approx(truth, abs=2)
    for y, look in zip(graph["output"].data.T, graph.controls.looks, strict=True):
        image = images[int(look > 0)]
        summed = np.mean([plane_wave(image[:, m], -positions[[m]], look, RATE)[:, 0] for m in range(4)], axis=0)
        beam = beamform(recording, look, method="subband").run()["output"].data
        assert fidelity(y, summed) > max(fidelity(beam, summed) + 2, 7)


def test_a_signal_that_comes_by_two_paths_does_not_cancel_itself(rng):
    positions, s = line(8, 0.5), 10 * complex_noise(2000, rng)
    x = narrow_wave(s, positions, -8) + narrow_wave(0.8j * s, positions, 14) + complex_noise((2000, 8), rng)
    assert fidelity(beamform(ArrayRecording(x, positions, wavelength=1), -8).run()["output"].data, s) > 20


def test_two_sources_that_cross_keep_their_tracks_and_a_beam_follows_each(rng):
    positions, n = line(8, 0.5), 6000
    paths, signals = [np.linspace(-40, 20, n), np.linspace(30, -25, n)], [20, 10] * complex_noise((n, 2), rng)
    x = sum(moving(s, positions, path) for s, path in zip(signals.T, paths, strict=True)) + complex_noise((n, 8), rng)
    recording = ArrayRecording(x, positions, wavelength=1)
    tracks = track(recording).run()["bearings"].tracks()
    assert len(tracks) == 2
    y = beamform(recording, "all", tracks=tracks, memory=100).run()["output"].data
    for found, path, s, out in zip(tracks, paths, signals.T, y.T, strict=True):
        assert np.abs(found.angles - path[found.samples]).max() < 2 and np.ptp(found.samples) > 0.9 * n
        assert fidelity(out[-1000:], s[-1000:]) > 5


def test_a_walking_talker_is_followed_in_a_room(rng):
    positions, s = line(8, 0.03), speech(80000, rng)
    x = walking(s, positions, np.linspace(-30, 20, 26)) + 0.7 * in_room(s, positions, None, rng)
    (found,) = track(ArrayRecording(x, positions, rate=RATE)).run()["bearings"].tracks()
    assert np.abs(found.angles - (-30 + 50 * found.samples / 80000)).max() < 2.5 and len(found.samples) > 15


def test_a_graph_feeds_a_found_direction_to_a_filter_s_constraint(rng):
    array, n = dsp.SensorArray.linear(8), 4000
    s, steer, out = complex_noise(n, rng), blocks.Steer(array), blocks.VectorSink()
    beam, graph = blocks.CLMS(step=1e-9, constraint=dsp.Constraint.direction(array, 60)), Flowgraph()
    graph.connect(blocks.VectorSource(np.linspace(-30, 10, n)), steer["angles"])
    graph.connect(blocks.VectorSource(s), steer, blocks.Tracker(array, wavelength=1, tag="constraint"), beam, out).run()
    assert gain(out.data[:60], s[:60]) < -10 and fidelity(out.data[300:], s[300:]) > 20


def test_a_graph_feeds_a_found_direction_to_a_subband_beamformer(rng):
    positions, s = line(4, 0.04), speech(32000, rng)
    x, array = plane_wave(s, positions, 35, RATE) + 0.01 * rng.standard_normal((32000, 4)), dsp.SensorArray(positions)
    beam, out = blocks.SubbandBeamformer(array, np.fft.rfftfreq(512, 1 / RATE), -60, lookahead=0), blocks.VectorSink()
    Flowgraph().connect(
        blocks.VectorSource(x, RATE), blocks.Tracker(array), blocks.STFT(512), beam, blocks.ISTFT(512), out
    ).run()
    assert beam.look == pytest.approx(35, abs=1) and fidelity(out.data[12000:], s[12000:]) > 10


def test_a_direction_scope_forgets_by_its_memory_or_at_once(rng):
    positions = line(6, 0.5)
    first, second = (narrow_wave(complex_noise(2000, rng), positions, a) for a in (-30, 40))
    for memory, forget, wanted in [(None, False, [-30, 40]), (500, False, [40]), (None, True, [40])]:
        scope = blocks.DirectionScope(dsp.SensorArray(positions), wavelength=1)
        scope.memory = memory
        scope(first + 0.1 * complex_noise((2000, 6), rng))
        if forget:
            scope.forget()
        scope(second + 0.1 * complex_noise((2000, 6), rng))
        assert sorted(found.angle for found in scope.directions()) == pytest.approx(wanted, abs=0.5)
