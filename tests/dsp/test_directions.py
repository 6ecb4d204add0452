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
    assert -11 < found[1].level < -4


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
