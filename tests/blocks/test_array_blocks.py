import numpy as np
import pytest
from scipy.optimize import brentq

from arrays import circle, complex_noise, fidelity, line, narrow_wave, plane_wave, talker
from corrflow import blocks, dsp

RATE = 16000


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def test_align_keeps_its_stated_accuracy_at_the_top_of_its_band():
    k = np.arange(400)
    tone = lambda k: np.exp(2j * np.pi * 0.46 * k)  # noqa: E731
    assert fidelity(blocks.Align(0.5)(tone(k), last=True)[50:-50], tone(k - 0.5)[50:-50]) > 70


def test_align_refuses_a_delay_beyond_its_reach():
    with pytest.raises(ValueError, match="within ±3 samples"):
        blocks.Align(1, reach=3).delays = -4


def test_declick_passes_a_bang_that_reaches_every_sensor(rng):
    positions, s = line(4, 0.2), 0.01 * rng.standard_normal(6000)
    s[[1020, 2047, 4000]] = 50
    x = plane_wave(s, positions, 70, RATE)
    np.testing.assert_array_equal(blocks.Declick(0.6 / 343 * RATE)(x, last=True), x)


@pytest.mark.parametrize("burst", [1, 5])
def test_declick_removes_clicks_on_single_sensors(rng, burst):
    clean = plane_wave(talker(RATE, RATE, rng), circle(4, 0.05), 30, RATE) + 0.01 * rng.standard_normal((RATE, 4))
    x = clean.copy()
    for index, start in enumerate(range(700, RATE, 800)):
        x[start : start + burst, index % 4] += 40 * rng.choice([-1, 1], burst)
    block = blocks.Declick(5)
    assert fidelity(x, clean) < 4 and fidelity(block(x, last=True), clean) > 22
    assert 20 * burst <= block.report()["clicks"] <= 30 * burst


def test_declick_fills_and_counts_gaps_even_when_disabled(rng):
    x = complex_noise((1500, 3), rng)
    x[:4], x[600:1200, 1], x[-1, 2], x[50, 0] = np.nan, np.inf, np.nan, 1000
    block = blocks.Declick(enabled=False)
    out = block(x, last=True)
    assert np.isfinite(out).all() and block.report() == {"missing": 613}
    np.testing.assert_array_equal(out[np.isfinite(x)], x[np.isfinite(x)])


@pytest.mark.parametrize("error", [0, 2])
def test_subband_weights_are_the_loaded_mvdr_weights_that_meet_the_bound(rng, error):
    positions = circle(6, 0.9) + np.array([0.3, 0.1])
    array, a = dsp.SensorArray(positions), narrow_wave([1], positions, 30)[0]
    x = complex_noise((8, 6), rng) + narrow_wave(30 * complex_noise(8, rng), positions, 30 + error)
    x += narrow_wave(100 * complex_noise(8, rng), positions, -70)
    beam = blocks.SubbandBeamformer(array, [343.0], look=30, memory=1e12, balance=False)
    beam(x)
    power = np.abs(x @ a.conj() / 6) ** 2
    R = (x.T * np.exp(-power / (2 * np.cumsum(power) / np.arange(1, 9)))) @ x.conj()

    def loaded(exponent):
        w = np.linalg.solve(R + 10**exponent * np.eye(6), a)
        return w / np.vdot(a, w)

    w, bound = beam.weights[0], dsp.norm_bound(array, 30)
    assert 0.98 * bound < np.linalg.norm(w) <= bound
    exponent = brentq(lambda exponent: np.linalg.norm(loaded(exponent)) - np.linalg.norm(w), -6, 9)
    np.testing.assert_allclose(w, loaded(exponent), atol=1e-6)


def test_a_huge_or_missing_spectrum_does_not_move_the_subband_null(rng):
    positions = line(4, 0.5)
    x = narrow_wave(100 * complex_noise(400, rng), positions, 40) + complex_noise((400, 4), rng)
    x[380, 1], x[390, 2] = 1e6, np.nan
    beam = blocks.SubbandBeamformer(dsp.SensorArray(positions), [343.0])
    beam(x)
    assert abs(np.vdot(beam.weights[0], narrow_wave([1], positions, 40)[0])) < 0.01
    assert beam.report() == {"skipped": 1}


def test_the_direction_scope_follows_a_source_only_if_it_has_a_memory(rng):
    positions = line(6, 0.5)
    old, new = (narrow_wave(complex_noise(n, rng), positions, angle) for n, angle in [(9000, -30), (3000, 45)])
    x = np.vstack([old, new]) + 0.1 * complex_noise((12000, 6), rng)
    for memory, wanted in (None, [-30, 45]), (200, [45]):
        scope = blocks.DirectionScope(dsp.SensorArray(positions), wavelength=1, memory=memory)
        assert not len(scope.picture().curves[0].x)
        scope(x)
        np.testing.assert_allclose(scope.picture().curves[1].x, wanted, atol=0.5)
