import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arrays import SPEED, circle, complex_noise, lead, line, narrow_wave, plane_wave, talker
from corrflow import dsp
from corrflow.dsp.tolerance import field_of_view, first_alias

METHODS = ["capon", "music", "srp-phat"]
IRREGULAR = np.random.default_rng(5).uniform(-0.15, 0.15, (7, 2))


def angles(*arguments, **options):
    return [direction.angle for direction in dsp.find_directions(*arguments, **options)]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("positions", "truth", "rate", "level"),
    [
        (line(2, 0.1), [33], 16000, 1e-4),
        (line(6, 0.05), [-50, 20], 8000, 1e4),
        (line(4, 0.05)[:, ::-1], [130], 16000, 1),
        (circle(6, 0.06), [180, -70], 48000, 1),
        (IRREGULAR + np.array([5, -3]), [-120, 10, 95], 16000, 1),
    ],
)
def test_talkers_are_found_and_counted_despite_gain_errors_clicks_and_gaps(method, positions, truth, rate, level):
    rng, n = np.random.default_rng(2), 24000
    x = sum(plane_wave(talker(n, rate, rng), positions, angle, rate) for angle in truth)
    x = (x + 0.03 * rng.standard_normal(x.shape)) * rng.uniform(0.8, 1.2, len(positions))
    x[:3000], x[5000::4000, 0], x[7000, 1] = 0, 300, np.nan
    found = np.array(angles(level * x, dsp.SensorArray(positions), rate, method=method))
    assert len(found) == len(truth)
    assert np.abs((found[:, None] - truth + 180) % 360 - 180).min(axis=0).max() < 3


@pytest.mark.parametrize("noise", [0, 0.3])
def test_a_single_tone_is_found(noise):
    positions = line(4, 0.05)
    x = np.sin(2 * np.pi * 700 * (np.arange(16000)[:, None] / 16000 + lead(positions, 40) / SPEED))
    x += noise * np.random.default_rng(3).standard_normal(x.shape)
    assert angles(x, dsp.SensorArray(positions), 16000) == pytest.approx([40], abs=1.5)


def test_a_band_picks_the_source_that_is_in_it():
    positions, t = line(4, 0.04), np.arange(8000)[:, None] / 16000
    x = sum(np.sin(2 * np.pi * f * (t + lead(positions, angle) / SPEED)) for f, angle in [(1000, -20), (3000, 50)])
    assert angles(x, dsp.SensorArray(positions), 16000, band=(500, 1500)) == pytest.approx([-20], abs=1)


@pytest.mark.parametrize("method", ["capon", "music"])
def test_narrowband_sources_within_a_beamwidth_are_resolved_and_ranked_by_power(method):
    rng, positions = np.random.default_rng(4), line(8, 0.5)
    x = complex_noise((4000, 8), rng)
    x += sum(narrow_wave(size * complex_noise(4000, rng), positions, at) for at, size in [(10, 10), (16, 31.6)])
    x[:, 3] = 0
    found = dsp.find_directions(x, dsp.SensorArray(positions), wavelength=1, method=method)
    assert [direction.angle for direction in found] == pytest.approx([16, 10], abs=0.3)
    assert found[1].level == pytest.approx(-10, abs=0.5)


@pytest.mark.parametrize("method", ["capon", "music"])
@pytest.mark.parametrize(("gap", "pause"), [(20, 0), (20, 3000), (20, 5700), (50, 0), (50, 3000)])
def test_narrowband_levels_are_true_despite_a_pause_and_impulses(method, gap, pause):
    rng, positions = np.random.default_rng(6), line(8, 0.5)
    x = sum(narrow_wave(10 ** (db / 20) * complex_noise(6000, rng), positions, at) for at, db in [(10, 0), (-40, gap)])
    x[:pause] = 0
    x += 0.03 * complex_noise(x.shape, rng)
    x[100:3000:500] += 1e4 * complex_noise((6, 8), rng) * (pause > 0)
    found = dsp.find_directions(x, dsp.SensorArray(positions), wavelength=1, method=method)
    assert [direction.angle for direction in found] == pytest.approx([-40, 10], abs=0.3)
    assert found[1].level == pytest.approx(-gap, abs=1)


def test_a_sidelobe_is_not_listed_for_a_source_that_it_hides():
    rng, positions = np.random.default_rng(7), line(8, 0.5)
    x = sum(narrow_wave(size * complex_noise(2000, rng), positions, at) for at, size in [(10, 1), (-40, 300)])
    assert angles(x, dsp.SensorArray(positions), wavelength=1, method="srp-phat") == pytest.approx([-40], abs=0.3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("claps", [1, 8])
def test_claps_between_long_pauses_are_one_source(method, claps):
    positions, s = line(4, 0.04), np.zeros(32000)
    s[3000 : 4000 * claps : 4000] = 0.5
    x = plane_wave(s, positions, 20, 16000) + 1e-4 * np.random.default_rng(8).standard_normal((32000, 4))
    assert angles(x, dsp.SensorArray(positions), 16000, method=method) == pytest.approx([20], abs=1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("low", "high", "pause"), [(1000, 1700, 0), (440, 3000, 0), (1000, 1700, 8000)])
def test_two_tones_are_two_sources(method, low, high, pause):
    positions, t = line(4, 0.04), np.arange(16000)[:, None] / 16000
    x = sum(np.sin(2 * np.pi * f * (t + lead(positions, angle) / SPEED)) for f, angle in [(low, 20), (high, -40)])
    x[:pause] = 0
    x += 0.005 * np.random.default_rng(9).standard_normal(x.shape)
    assert sorted(angles(x, dsp.SensorArray(positions), 16000, method=method)) == pytest.approx([-40, 20], abs=1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("sensors", "n"), [(2, 600), (4, 20000), (12, 3000)])
def test_noise_has_no_direction(method, sensors, n):
    x, array = complex_noise((n, sensors), np.random.default_rng(10)), dsp.SensorArray(line(sensors, 0.04))
    assert angles(x.real, array, 16000, method=method) == angles(x, array, wavelength=0.08, method=method) == []


def test_silence_has_no_direction():
    assert angles(np.zeros((4000, 3)), dsp.SensorArray(line(3, 0.1)), 8000) == []


@given(sensors=st.integers(2, 12), look=st.floats(-70, 70), error=st.floats(-2, 2))
def test_no_weights_within_the_norm_bound_lose_over_2_db_within_the_tolerance(sensors, look, error):
    positions = line(sensors, 0.5)
    assumed, true = (narrow_wave([1], positions, angle)[0] for angle in (look, look + error))
    q = assumed / sensors
    across = true - assumed * np.vdot(q, true)
    room = np.sqrt(dsp.norm_bound(dsp.SensorArray(positions), look) ** 2 - 1 / sensors)
    assert 20 * np.log10(abs(np.vdot(q, true)) - room * np.linalg.norm(across)) > -2.1


def test_a_line_aliases_where_the_grating_equation_says():
    array = dsp.SensorArray.linear(16, 1.0)
    assert first_alias(array, 30, 0.6) is None
    waves, angle = first_alias(array, 30, 2)
    assert waves == pytest.approx(1 / (1 + np.sin(np.radians(30))), rel=0.05) and angle < -70


def test_only_a_line_is_blind_to_half_the_circle():
    assert field_of_view(dsp.SensorArray(line(3, 1) + np.array([2, 5]))) == (-90, 90)
    assert field_of_view(dsp.SensorArray([[0, 0], [1, 1]])) == (-135, 45)
    assert field_of_view(dsp.SensorArray(circle(3, 1))) == (-180, 180)
