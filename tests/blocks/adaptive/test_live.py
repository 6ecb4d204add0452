"""Changing a filter as it runs: settings, the constraint, the weights and the bound on their norm."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.signal import lfilter

from corrflow import blocks, dsp
from equations import EQUATIONS, affine, geometry, regressors
from identification import misfit, run
from jig import signal

every_filter = pytest.mark.parametrize("kind", blocks.FILTERS.values())
PLANT = np.array([0.1, 0.5, 1.0, 0.5, 0.1])
x = signal(3000)
d = lfilter(PLANT, 1, x) + 0.01 * signal(3000, seed=1)
ARRAY = dsp.SensorArray.linear(8)


def snapshots(angles, powers, n):
    sources = signal(n, len(angles), complex) * np.sqrt(powers)
    return sources @ ARRAY.steering(angles).T + signal(n, 8, complex, seed=1)


def gain(block, angle):
    return 20 * np.log10(abs(np.vdot(block.weights, ARRAY.steering(angle))))


def test_step_and_sigma_change_at_exactly_the_sample_given():
    block = blocks.CMCC(5, step=0.01, sigma=2)
    block.set_at(40, step=0.1, sigma=0.5)
    block(x[:80], d[:80])
    w = np.zeros(5)
    for n, regressor in enumerate(regressors(x[:80], 5)):
        (step, sigma), e = (0.01, 2) if n < 40 else (0.1, 0.5), d[n] - w @ regressor
        w += step * np.exp(-(e**2) / (2 * sigma**2)) * e * regressor
    np.testing.assert_allclose(block.weights, w, atol=1e-12)


@every_filter
def test_a_frozen_filter_holds_its_weights_and_learns_again_when_thawed(kind):
    block = kind(5, constraint=dsp.Constraint.linear_phase(5))
    block(x[:500], d[:500])
    held, block.frozen = block.weights, True
    y, _ = block(x[500:], -d[500:])
    np.testing.assert_array_equal(block.weights, held)
    np.testing.assert_allclose(y, lfilter(block.impulse_response, 1, x)[500:], atol=1e-12)
    block.frozen = False
    block(x, -d)
    assert misfit(block.weights, -PLANT) < -30


@every_filter
def test_resteering_meets_the_new_constraint_at_once_and_keeps_the_null(kind):
    block, samples = kind(constraint=dsp.Constraint.direction(ARRAY, 0)), snapshots([22], [1000], 6000)
    block(samples[:3000])
    block.constraint = dsp.Constraint.direction(ARRAY, 1)
    assert abs(gain(block, 1)) < 1e-9
    assert gain(block, 22) < (-45 if kind in (blocks.CRLS, blocks.CRMCC) else -25)
    assert abs(np.vdot(block.constraint.quiescent, ARRAY.steering(22))) > 0.2  # Starting afresh would lose it.
    block(samples[3000:])
    assert abs(gain(block, 1)) < 1e-9
    assert gain(block, 22) < -40


@every_filter
def test_a_constraint_can_come_and_go(kind):
    block = kind(5)
    for constraint in (None, dsp.Constraint(np.eye(5), 1), dsp.Constraint(np.eye(5)[0], 0), None):
        block.constraint = constraint
        block(x, d), block(x, d)
        assert misfit(block.weights, PLANT if constraint is None else constraint.project(PLANT)) < -25
    assert misfit(block.weights, PLANT) < -30


def test_affine_projection_uses_its_old_regressors_under_a_new_constraint():
    constraint = dsp.Constraint(signal(5, 2, complex), [1, 1j])
    z, block = signal(21, dtype=complex, seed=3), blocks.CAP(5, **EQUATIONS["cap"][1])
    block(z[:20], d[:20])
    block.constraint = constraint
    block(z[20:], d[20:21])
    w, X = constraint.project(affine(z[:20], d[:20], 5, **EQUATIONS["cap"][1])[2][-1]), regressors(z, 5)[-3:].T
    U = geometry(constraint, 5)[0] @ X
    w += 0.3 * U @ np.linalg.solve(U.conj().T @ U + 0.01 * np.eye(3), (d[18:21] - w.conj() @ X).conj())
    np.testing.assert_allclose(block.weights, w, atol=1e-12)


def test_a_recursive_filter_that_gains_a_constraint_has_the_constrained_least_squares_solution():
    constraint, z = dsp.Constraint(signal(5, 2, complex), [1, 1j]), lfilter([1, 0.9j], 1, signal(100, dtype=complex))
    late, early = blocks.CRLS(5, 0.99, 0.1), blocks.CRLS(5, 0.99, 0.1, constraint)
    late.set_at(60, constraint=constraint)
    late(z, d[:100]), early(z, d[:100])
    np.testing.assert_allclose(late.weights, early.weights, atol=1e-10)


def test_a_real_filter_refuses_to_turn_complex_and_goes_on():
    block = blocks.CMCC(5)
    block(x, d)
    with pytest.raises(ValueError, match="cannot become complex"):
        block.constraint = dsp.Constraint(np.ones(5), 1j)
    with pytest.raises(ValueError, match="cannot become complex"):
        block.weights = PLANT * 1j
    with pytest.raises(ValueError, match=r"5 rows.*not 10"):
        block.constraint = dsp.Constraint.linear_phase(10)
    block(x, d)
    assert block.constraint is None
    assert misfit(block.weights, PLANT) < -30


@every_filter
def test_assigned_weights_are_projected_and_the_first_ones_survive_a_reset(kind):
    block = kind(5, constraint=dsp.Constraint.linear_phase(5))
    block.weights = [2, 0, 1, 0, 0]
    first = block(x, d)
    assert first.y[0] == pytest.approx(x[0])
    block.weights = [0, 4, 0, 0, 0]
    np.testing.assert_allclose(block.weights, [0, 2, 0, 2, 0], atol=1e-12)
    block.reset()
    np.testing.assert_allclose(block.weights, [1, 0, 1, 0, 1], atol=1e-12)
    np.testing.assert_array_equal(block(x, d), first)


def test_the_impulse_response_of_a_complex_channel_is_ready_for_lfilter():
    z, h, block = signal(500, dtype=complex), np.array([1, 0.5j, -0.2 + 0.3j]), blocks.CRLS(3, delta=1e-6)
    block(z, lfilter(h, 1, z))
    np.testing.assert_allclose(block.impulse_response, h, atol=1e-6)


@every_filter
def test_max_norm_holds_with_the_constraint_at_every_sample_and_saves_a_missteered_signal(kind):
    constraint, samples = dsp.Constraint.direction(ARRAY, 0), snapshots([2, 40], [1000, 10000], 5000)
    bounded, free = kind(constraint=constraint, max_norm=0.4), kind(constraint=constraint)
    w = run(bounded, samples)[2]
    free(samples)
    assert np.linalg.norm(w, axis=1).max() < 0.4 + 1e-9
    assert np.abs(constraint.residual(w)).max() < 1e-10
    assert gain(free, 2) < -15
    assert gain(bounded, 2) > -3
    assert gain(bounded, 40) < (-20 if kind in (blocks.CAP, blocks.CAPMCC) else -25)


def test_a_bounded_recursive_filter_finds_the_diagonally_loaded_solution():
    coloured = lfilter([1], [1, -0.9], signal(20000))
    X, block = regressors(coloured, 5), blocks.CRLS(5, forgetting=0.999, max_norm=0.6)
    block(coloured, X @ [1, -1, 1, 0, 0])

    def loaded(amount):
        return np.linalg.solve(X.T @ X + amount * np.eye(5), X.T @ X @ [1, -1, 1, 0, 0])

    assert misfit(block.weights, loaded(brentq(lambda a: np.linalg.norm(loaded(a)) - 0.6, 0, 1e9))) < -20


@every_filter
def test_the_tightest_bound_leaves_the_quiescent_weights(kind):
    constraint = dsp.Constraint(np.ones(5), 1)
    block = kind(5, constraint=constraint, max_norm=np.sqrt(0.2))
    block(x, d)
    np.testing.assert_allclose(block.weights, 0.2, atol=1e-7)
    with pytest.raises(ValueError, match=r"no weights shorter than 0.894"):
        block.constraint = dsp.Constraint(np.ones(5), 2)
