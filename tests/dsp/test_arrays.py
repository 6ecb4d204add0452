import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import diric

from corrflow.dsp import Constraint, SensorArray, lcmv, mvdr
from jig import signal

LINE = SensorArray.linear(7)


def test_a_wave_from_a_positive_angle_reaches_larger_x_first():
    array = SensorArray([0, 0.34])
    assert_allclose(array.delays(30, speed=340), [0, -0.0005])
    assert_allclose(array.steering(30, wavelength=0.68), [1, 1j])


def test_delays_are_those_from_a_distant_point_and_steering_is_their_phase():
    array, theta, phi = SensorArray(signal(5, 3)), np.radians(-130), np.radians(20)
    point = 1e7 * np.array([np.sin(theta) * np.cos(phi), np.cos(theta) * np.cos(phi), np.sin(phi)])
    delays = (np.linalg.norm(array.positions - point, axis=1) - 1e7) / 343
    assert_allclose(array.delays([0, -130], 343, elevation=20)[:, 1], delays, atol=1e-8)
    assert_allclose(array.steering(-130, 343 / 200, elevation=20), np.exp(-2j * np.pi * 200 * delays), atol=1e-5)


def test_the_standard_geometries():
    assert_allclose(SensorArray.linear(2, 0.3).positions, [[-0.15, 0], [0.15, 0]])
    assert_allclose(SensorArray.circular(4, 2).positions, [[2, 0], [0, 2], [-2, 0], [0, -2]], atol=1e-15)
    assert {pickle.loads(pickle.dumps(LINE))} == {LINE} != {SensorArray.linear(7, 0.4)}


def test_delay_and_sum_has_the_dirichlet_pattern():
    angles = np.linspace(-90, 90, 50)
    expected = abs(diric(np.pi * (np.sin(np.radians(angles)) - 0.5), 7))
    assert_allclose(10 ** (LINE.beampattern(LINE.steering(30) / 7, angles) / 20), expected, atol=1e-12)
    assert_allclose(LINE.beampattern([np.ones(7), np.zeros(7)], 0), [20 * np.log10(7), -300])


@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
@pytest.mark.parametrize("dtype", "dD")
def test_lcmv_and_mvdr_match_their_closed_forms(dtype, scale):
    x, C, f = signal(30, 6, dtype), signal(6, 2, dtype, 1), signal(2, None, dtype, 2)
    R = x.T @ x.conj()
    RC = np.linalg.solve(R, C)
    assert_allclose(lcmv(scale * R, Constraint(C, f)), RC @ np.linalg.solve(C.conj().T @ RC, f), atol=1e-12)
    Ra = np.linalg.solve(R + 0.1 * np.trace(R) / 6 * np.eye(6), C[:, 0])
    assert_allclose(mvdr(scale * R, C[:, 0], loading=0.1), Ra / np.vdot(C[:, 0], Ra), atol=1e-12)


def test_a_singular_covariance_is_enough_where_the_answer_is_unique():
    array = SensorArray.linear(2)
    interferer = array.steering(40)
    w = mvdr(np.outer(interferer, interferer.conj()), array.steering(0))
    assert_allclose(w.conj() @ array.steering([0, 40]), [1, 0], atol=1e-12)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: SensorArray([0, 1, 0]), "sensors 0 and 2 are both at"),
        (lambda: SensorArray(signal(2, 5)), "a row for each sensor"),
        (lambda: SensorArray([]), "a row for each sensor"),
        (lambda: SensorArray([0, np.nan]), "entry 1 is nan"),
        (lambda: SensorArray.linear(2.5), "whole number"),
        (lambda: SensorArray.circular(4, 0), "radius must be above 0"),
        (lambda: LINE.steering(np.nan), "angle must be finite"),
        (lambda: LINE.steering(0, -1), "wavelength must be above 0"),
        (lambda: LINE.beampattern(np.ones(6), 0), "each of the 7 sensors"),
        (lambda: mvdr(np.ones((7, 7)), LINE.steering(20)), "singular.*loading"),
        (lambda: mvdr(np.eye(6), LINE.steering(20)), "6×6.*7 weights"),
        (lambda: mvdr(signal(7, 7), LINE.steering(20)), "Hermitian"),
    ],
)
def test_bad_arguments_are_refused_with_their_cause(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize("metres", [0.7, 30.0])
def test_a_near_source_is_a_spherical_wave(metres):
    positions = np.random.default_rng(1).uniform(-0.4, 0.4, (5, 3))
    theta, phi = np.radians([25, 40])
    source = metres * np.array([np.sin(theta) * np.cos(phi), np.cos(theta) * np.cos(phi), np.sin(phi)])
    d, array = np.linalg.norm(positions - source, axis=1), SensorArray(positions)
    wanted = metres / d * np.exp(2j * np.pi * (metres - d) / 0.3)
    np.testing.assert_allclose(array.steering(25, 0.3, elevation=40, range=metres), wanted, atol=1e-12)
    np.testing.assert_allclose(array.delays(25, 343, elevation=40, range=metres), (d - metres) / 343, atol=1e-15)
    constraint = Constraint.direction(array, 25, wavelength=0.3, elevation=40, range=metres)
    assert np.vdot(constraint.quiescent, wanted) == pytest.approx(1)


@pytest.mark.parametrize("metres", [None, 0.9])
def test_derivative_constraints_follow_elevation_and_range(metres):
    array, place = (
        SensorArray(np.random.default_rng(2).uniform(-0.4, 0.4, (8, 3))),
        {"elevation": 30, "range": metres},
    )
    C, step = Constraint.direction_derivative(array, 20, 3, 0.5, **place).C, 1e-3
    a = array.steering(20 + np.degrees(step) * np.arange(-2, 3), 0.5, **place)
    stencils = np.array([[0, -0.5, 0, 0.5, 0], [0, 1, -2, 1, 0], [-0.5, 1, 0, -1, 0.5]]) / step ** np.c_[[1, 2, 3]]
    np.testing.assert_allclose(C, a @ stencils.T, rtol=1e-3)
