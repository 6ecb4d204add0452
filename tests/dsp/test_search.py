"""The default search, on cases where the textbook spectra fail."""

import copy
import pickle

import numpy as np
import pytest

from arrays import circle, complex_noise, in_room, line, narrow_wave, plane_wave, point_wave, speech, stable_noise
from corrflow import dsp

RATE, EIGHT = 16000, line(8, 0.5)


def findings(x, positions, sources=None, **options):
    waves = {"wavelength": 1} if np.iscomplexobj(x) else {"rate": RATE}
    finder = dsp.DirectionFinder(dsp.SensorArray(positions), **waves | options)
    finder.add(x)
    return finder.findings(sources=sources)


def angles(found):
    return sorted(direction.angle for direction in found.directions)


def source(rng, positions, angle, size=10, n=1000):
    return narrow_wave(size * complex_noise(n, rng), positions, angle)


@pytest.mark.parametrize("seed", range(3))
def test_three_talkers_20_degrees_apart_in_a_room_are_found(seed):
    rng, positions = np.random.default_rng(seed), line(8, 0.03)
    truth = rng.uniform(-15, 15) + np.array([-20, 0, 20])
    found = findings(sum(in_room(speech(48000, rng), positions, angle, rng) for angle in truth), positions)
    assert angles(found) == pytest.approx(truth, abs=2.5) and not found.doubts()


@pytest.mark.parametrize("noise", ["white", "stable"])
def test_two_talkers_in_a_room_are_found_in_noise(noise):
    rng, positions = np.random.default_rng(3), line(8, 0.03)
    x = sum(in_room(speech(48000, rng), positions, angle, rng) for angle in (-22, 20))
    v = rng.standard_normal(x.shape) if noise == "white" else 0.4 * stable_noise(1.3, x.shape, rng).real
    assert angles(findings(x / x.std() + v, positions)) == pytest.approx([-22, 20], abs=2.5)


@pytest.mark.parametrize("seed", range(4))
def test_sources_6_degrees_apart_are_counted_in_alpha_stable_noise(seed):
    rng = np.random.default_rng(seed)
    truth = rng.uniform(-40, 35) + np.array([0, 6])
    x = sum(source(rng, EIGHT, angle, 2.5, 2000) for angle in truth) + stable_noise(1.2, (2000, 8), rng)
    assert angles(findings(x, EIGHT)) == pytest.approx(truth, abs=1)


@pytest.mark.parametrize(("positions", "gap"), [(EIGHT, 12), (line(5, 0.5), 25), (circle(8, 0.6), 50)])
@pytest.mark.parametrize("seed", range(3))
def test_one_signal_by_two_paths_is_two_directions(positions, gap, seed):
    rng = np.random.default_rng(seed)
    s, first = 10 * complex_noise(1000, rng), rng.uniform(-40, 10)
    x = narrow_wave(s, positions, first) + narrow_wave(0.7 * np.exp(7j * rng.random()) * s, positions, first + gap)
    found = findings(x + complex_noise(x.shape, rng), positions)
    assert angles(found) == pytest.approx([first, first + gap], abs=1) and found.coherent


@pytest.mark.parametrize("seed", range(5))
def test_unequal_noise_and_small_errors_of_real_receivers_make_no_sources(seed):
    rng, positions = np.random.default_rng(seed), circle(5, 0.35)
    x = source(rng, positions, 70, 30) * (1 + 0.1 * complex_noise(5, rng))
    found = findings(x + complex_noise(x.shape, rng) * [0.6, 1.5, 1, 0.8, 1.3], positions)
    assert angles(found) == pytest.approx([70], abs=4) and not found.doubts()


def test_the_uncertainty_is_the_scatter_over_fresh_noise():
    rng = np.random.default_rng(1)
    runs = [findings(source(rng, EIGHT, 30, 1, 200) + complex_noise((200, 8), rng), EIGHT) for _ in range(40)]
    errors, claimed = np.array([(run.directions[0].angle - 30, run.directions[0].uncertainty) for run in runs]).T
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(claimed.mean(), rel=0.35)


def test_a_number_of_sources_that_cannot_be_met_is_said():
    rng = np.random.default_rng(2)
    found = findings(source(rng, EIGHT, 10) + complex_noise((1000, 8), rng), EIGHT, sources=3)
    assert found.directions[0].angle == pytest.approx(10, abs=0.3)
    assert "--sources 3 cannot be met: only 1" in found.doubts(3)[0] and not found.doubts(1)


def test_grating_lobes_are_listed_and_a_sector_decides():
    rng, positions = np.random.default_rng(3), line(4, 0.95)
    x, twin = source(rng, positions, 40) + complex_noise((1000, 4), rng), -24.2  # sin 40° − 1/0.95
    (either,) = (found := findings(x, positions)).directions
    assert sorted([either.angle, *either.aliases]) == pytest.approx([twin, 40], abs=0.3)
    assert "--sector" in found.doubts()[0]
    found = findings(x, positions, sector=(0, 90))
    assert angles(found) == pytest.approx([40], abs=0.3) and not found.doubts()
    assert "outside the sector" in findings(x, positions, sector=(-10, 10)).doubts()[0]


def test_a_sector_may_lie_behind_a_line_or_across_the_back_of_a_ring():
    rng, ring = np.random.default_rng(4), circle(6, 0.4)
    assert angles(findings(source(rng, EIGHT, 150), EIGHT, sector=(90, 270))) == pytest.approx([150], abs=0.3)
    x = source(rng, ring, -170) + source(rng, ring, 20) + complex_noise((1000, 6), rng)
    assert angles(findings(x, ring, sector=(120, -120))) == pytest.approx([-170], abs=0.3)


@pytest.mark.parametrize(
    ("positions", "name", "elevation", "metres"), [(circle(8, 0.6), "elevation", 45, 1e7), (EIGHT, "range", 0, 5)]
)
def test_an_elevation_or_a_range_is_found_or_called_for(positions, name, elevation, metres):
    rng = np.random.default_rng(5)
    x = point_wave(10 * complex_noise(1000, rng), positions, 30, elevation, metres) + complex_noise((1000, 8), rng)
    assert f"--{name} auto" in findings(x, positions).doubts()[0]
    (one,) = (found := findings(x, positions, **{name: "auto"})).directions
    assert (one.angle, one.elevation, one.range or 1e7) == pytest.approx((30, elevation, metres), rel=0.02)
    assert not found.doubts()


@pytest.mark.parametrize(
    ("positions", "name", "elevation", "metres"),
    [(line(8, 0.9 / 7), "range", 0, 0.7), (circle(6, 0.08), "elevation", 40, 1e4)],
)
def test_a_near_or_raised_talker_is_placed(positions, name, elevation, metres):
    rng = np.random.default_rng(6)
    s = speech(32000, rng)
    x = point_wave(s, positions, -25, elevation, metres, RATE) + in_room(s, positions, None, rng)
    assert findings(x, positions).missing == name
    (one,) = findings(x, positions, **{name: "auto"}).directions
    assert (one.angle, one.elevation) == pytest.approx((-25, elevation), abs=4)
    assert (one.range or 1e4) == pytest.approx(metres, rel=0.2)


def test_a_distant_source_has_no_range():
    rng = np.random.default_rng(7)
    assert (
        findings(source(rng, EIGHT, 30) + complex_noise((1000, 8), rng), EIGHT, range="auto").directions[0].range
        is None
    )


def test_unknown_phases_give_a_warning_and_no_direction():
    rng = np.random.default_rng(8)
    x = source(rng, EIGHT, 25) * np.exp(2j * np.pi * rng.random(8)) + complex_noise((1000, 8), rng)
    assert not (found := findings(x, EIGHT)).directions and "--calibrate" in found.doubts()[0]


def test_microphones_in_the_wrong_order_give_a_warning():
    positions = line(8, 0.04)
    x = plane_wave(speech(16000, np.random.default_rng(9)), positions, 40, RATE)
    assert "do not fit" in findings(x[:, [3, 0, 6, 1, 7, 4, 2, 5]], positions).doubts()[0]


def test_a_source_that_moves_is_one_source_and_a_memory_shows_where_it_is():
    rng, path = np.random.default_rng(10), np.linspace(-40, 20, 4000)
    x = 10 * complex_noise((4000, 1), rng) * np.exp(2j * np.pi * np.outer(np.sin(np.radians(path)), EIGHT[:, 0]))
    x += complex_noise(x.shape, rng)
    assert angles(found := findings(x, EIGHT)) == pytest.approx([-10], abs=2) and "--track" in found.doubts()[0]
    assert angles(findings(x, EIGHT, memory=400)) == pytest.approx([19], abs=2)


def test_a_retune_is_followed():
    rng, positions = np.random.default_rng(11), line(4, 0.15)
    x = np.vstack(
        [narrow_wave(10 * complex_noise(n, rng), positions, 35, size) for n, size in [(777, 0.3), (900, 0.43)]]
    )
    found = findings(x + complex_noise(x.shape, rng), positions, wavelength=0.3, tunings=[(777, 0.43)])
    assert angles(found) == pytest.approx([35], abs=0.3)


def test_infrasound_on_a_kilometre_of_sensors_is_found():
    rng = np.random.default_rng(12)
    positions, spectrum = rng.uniform(-500, 500, (6, 2)), np.fft.rfft(rng.standard_normal(12000))
    x = plane_wave(np.fft.irfft(spectrum * (np.arange(6001) < 1800)), positions, -115, 20)
    assert angles(findings(x + 0.2 * rng.standard_normal(x.shape), positions, rate=20)) == pytest.approx([-115], abs=1)


@pytest.mark.parametrize("narrow", [True, False])
def test_the_result_ignores_how_the_samples_are_cut_and_a_copy_is_left_alone(narrow):
    rng, positions = np.random.default_rng(13), line(4, 0.05)
    x = source(rng, 10 * positions, 20, 2, 20000) if narrow else plane_wave(speech(20000, rng), positions, 20, RATE)
    x, array = x + 0.1 * rng.standard_normal(x.shape), dsp.SensorArray(positions)
    whole, pieces = (dsp.DirectionFinder(array, RATE, wavelength=0.1 if narrow else None) for _ in range(2))
    whole.add(x)
    for piece in np.split(x, [1, 8, 5000, 17001]):
        pieces.add(piece)
    copy.copy(pieces).add(x[:, ::-1])
    np.testing.assert_array_equal(whole.spectrum(), pieces.spectrum())


def test_a_direction_is_still_a_pair():
    (found,) = findings(source(np.random.default_rng(14), EIGHT, 10), EIGHT).directions
    angle, level = again = pickle.loads(pickle.dumps(found))
    assert (angle, level, again.uncertainty) == (10, 0, found.uncertainty)
