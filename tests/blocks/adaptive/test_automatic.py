"""The robust filters, and the settings that need no guess."""

import numpy as np
import pytest
from scipy.signal import lfilter

from corrflow import blocks
from equations import regressors
from identification import PLANT, experiment, learning_curve, misfit, settled, width_contest
from jig import signal

every_filter = pytest.mark.parametrize("kind", blocks.FILTERS.values())
robust_filters = pytest.mark.parametrize("kind", [blocks.CMCC, blocks.CAPMCC, blocks.CRMCC])


@pytest.mark.parametrize("draw", range(3))
@pytest.mark.parametrize("noise", ["mixture", "alpha-stable", "cauchy"])
def test_crmcc_ends_2_db_below_cmcc(draw, noise):
    setting = experiment(draw, noise, runs=20, samples=4000)
    cmcc = learning_curve(blocks.CMCC, *setting, step=0.012, sigma=2)
    assert settled(learning_curve(blocks.CRMCC, *setting, sigma=2)) < settled(cmcc) - 2
    assert settled(learning_curve(blocks.CRMCC, *setting)) < settled(cmcc) - 2


@pytest.mark.parametrize("draw", range(2))
@pytest.mark.parametrize("noise", ["mixture", "alpha-stable", "laplace", "cauchy"])
def test_the_automatic_width_is_within_2_db_of_the_best_fixed_one_at_the_same_speed(draw, noise):
    automatic, fixed = width_contest(draw, noise, (0.25, 0.5, 1, 2, 4, 8, 16))
    assert automatic < min(fixed) + 2


@pytest.mark.parametrize("draw", range(2))
def test_the_automatic_width_is_within_1_db_of_clms_in_gaussian_noise(draw):
    automatic, (clms,) = width_contest(draw, "gaussian", [None])
    assert automatic < clms + 1


@every_filter
@pytest.mark.parametrize("scale", [1e-4, 1e4, 1e-100, 1e100])
def test_scaling_the_signals_leaves_the_weights_as_they_are(kind, scale):
    constraint, [(x, d)] = experiment(0, "mixture")
    plain, scaled = kind(constraint=constraint), kind(constraint=constraint)
    plain(x, d), scaled(scale * x, scale * d)
    np.testing.assert_allclose(scaled.weights, plain.weights, atol=1e-10)
    assert scaled.outliers == plain.outliers


@robust_filters
@pytest.mark.parametrize("noise", [0, 1e-3, 1])
def test_a_filter_recovers_when_the_system_flips_sign(kind, noise):
    _, [(x, d)] = experiment(1, "mixture", samples=8000)
    clean, block = x @ PLANT, kind()
    block(x, clean + noise * (d - clean))
    assert misfit(block.weights, PLANT) < -25
    block(x[:4000], (noise * (d - clean) - clean)[:4000])
    assert misfit(block.weights, -PLANT) < -25


def test_the_automatic_width_reopens_a_filter_that_is_locked_out():
    x = signal(3000)
    d, block = lfilter(PLANT, 1, x), blocks.CMCC(7, step=0.02, sigma=0.1)
    block.weights = PLANT + 1000
    block(x, d)
    assert misfit(block.weights, PLANT) > 50
    block.sigma = "auto"
    block(x, d)
    assert misfit(block.weights, PLANT) < -50


@robust_filters
@pytest.mark.parametrize("strength", [10, 100, 1e4])
@pytest.mark.parametrize("taps", [7, 32])
def test_impulses_in_x_do_not_wreck_a_robust_filter(kind, strength, taps):
    x, h, block = signal(6000), signal(taps, seed=1) / np.sqrt(taps), kind(taps)
    strikes = strength * signal(6000, seed=2) * (np.random.default_rng(3).random(6000) < 0.01)
    strikes[1] = strength
    block(x + strikes, lfilter(h, 1, x) + 0.1 * signal(6000, seed=4))
    assert misfit(block.weights, h) < -22


@robust_filters
def test_the_outliers_counted_are_the_spikes(kind):
    x, block = signal(5000), kind(7)
    d = lfilter(PLANT, 1, x) + 0.1 * signal(5000, seed=1)
    d[20::25] += 30
    block(x, d)
    assert 200 <= block.outliers < 210


def test_the_automatic_step_is_fast_at_first_and_precise_later():
    setting = experiment(2, "gaussian", runs=20)
    automatic = learning_curve(blocks.CLMS, *setting)
    fast, precise = (learning_curve(blocks.CLMS, *setting, step=step) for step in (0.03, 0.008))
    assert automatic[50] < fast[50] < precise[50]
    assert settled(automatic) < settled(precise) < settled(fast)


def test_the_automatic_step_tracks_a_drifting_system_nearly_as_well_as_the_best_fixed_one():
    x, h = signal(20000, 8), np.cumsum(0.003 * signal(20000, 8, seed=1), axis=0)
    clean = np.sum(x * h, axis=1)

    def excess(step):
        return np.mean((blocks.CLMS(step=step)(x, clean + 0.1 * signal(20000, seed=2)).y - clean)[5000:] ** 2)

    assert excess("auto") < 1.6 * min(map(excess, np.geomspace(0.002, 0.1, 8)))


@pytest.mark.parametrize("lead_in", [None, 0, 1e-5])
@pytest.mark.parametrize("seed", range(5))
def test_one_pass_over_a_short_spiky_record_gives_the_clean_response(lead_in, seed):
    rng, h = np.random.default_rng(seed), np.arange(32) * 0.7 ** np.arange(32)
    x = lfilter([1], [1, -0.5], rng.standard_normal(1000))
    x = x if lead_in is None else np.r_[lead_in * rng.standard_normal(600), x]
    clean = lfilter(h, 1, x) + 0.2 * rng.standard_normal(len(x))
    spiky = clean + 100 * rng.standard_normal(len(x)) * (rng.random(len(x)) < 0.03)
    spiky[-1000 + 8 * seed] += 300  # Too early to be told from the response.
    block = blocks.CRMCC(32, forgetting=1)
    block(x, spiky)
    assert misfit(block.weights, np.linalg.lstsq(regressors(x, 32), clean)[0]) < -25
