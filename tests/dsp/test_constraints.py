import copy
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import freqz, lfilter

from corrflow.dsp import Constraint, SensorArray
from jig import signal

LINE = SensorArray.linear(7)


def any_weights(constraint, dtype=np.float64):
    return constraint.project(signal(len(constraint.C), dtype=dtype, seed=9))


def response(w, frequencies, rate=1.0):
    return freqz(np.conj(w), worN=np.array(frequencies, float), fs=rate)[1]


def assert_sound(constraint):
    """Every member against the textbook formulas."""
    C, f, Q, N = constraint.C, constraint.f, constraint.basis, constraint.null_basis
    inverse = np.linalg.pinv(C.conj().T)
    assert Q.shape == C.shape
    assert_allclose(constraint.quiescent, inverse @ f, atol=1e-10)
    assert_allclose(constraint.projector, np.eye(len(C)) - inverse @ C.conj().T, atol=1e-10)
    assert_allclose(np.c_[Q, N].conj().T @ np.c_[Q, N], np.eye(len(C)), atol=1e-13)
    w = signal(4, len(C), np.complex128)
    assert_allclose(constraint.project(w), w @ constraint.projector.T + inverse @ f, atol=1e-10)
    assert_allclose(constraint.residual(w[0]), C.conj().T @ w[0] - f, atol=1e-12)


@given(st.integers(1, 9), st.integers(0, 8), st.sampled_from("dD"), st.integers(0, 999))
def test_members_match_their_formulas_up_to_a_square_c(K, spare, dtype, seed):
    assert_sound(Constraint(signal(K + spare, K, dtype, seed), signal(K, None, dtype, seed + 1)))


@given(st.integers(0, 3), st.integers(0, 3), st.integers(0, 3), st.sampled_from("dD"), st.integers(0, 999))
def test_a_combination_keeps_shared_equations_once(first, shared, second, dtype, seed):
    C, w = signal(9, first + shared + second, dtype, seed), signal(9, None, dtype, seed + 1)
    left, right = C[:, : first + shared], C[:, first:] @ signal(shared + second, shared + second, dtype, seed + 2)
    both = Constraint(left, left.conj().T @ w) & Constraint(right, right.conj().T @ w)
    assert both.C.shape == C.shape
    assert_sound(both)
    assert_allclose(C.conj().T @ (any_weights(both, dtype) - w), 0, atol=1e-9)


def test_the_scale_of_a_column_does_not_matter():
    C, f, scales = signal(6, 3), signal(3), np.array([1e-200, 1, 1e200])
    plain, scaled = Constraint(C, f), Constraint(C * scales, f * scales)
    assert_allclose(scaled.projector, plain.projector, atol=1e-14)
    assert_allclose(scaled.quiescent, plain.quiescent, atol=1e-14)


@pytest.mark.parametrize("odd", [False, True])
@pytest.mark.parametrize("M", [1, 2, 7, 8])
def test_linear_phase_leaves_exactly_the_symmetric_weights_free(M, odd):
    mirror = np.eye(M)[::-1] * (-1 if odd else 1)
    constraint = Constraint.linear_phase(M, odd)
    assert_allclose(constraint.projector, (np.eye(M) + mirror) / 2, atol=1e-15)
    assert_sound(constraint)


def test_a_long_combination_is_built_without_its_square_matrices():
    constraint = Constraint.frequency(4096, [0, 0.1], [1, 2], delay=2047.5) & Constraint.linear_phase(4096)
    w = any_weights(constraint)
    assert constraint.C.shape == (4096, 2050)
    assert_allclose(w, w[::-1], atol=1e-12)
    assert_allclose(abs(response(w, [0, 0.1])), [1, 2], atol=1e-9)
    assert not {"projector", "null_basis"} & vars(constraint).keys()


def test_a_real_filter_gets_real_equations_and_only_one_at_dc_and_nyquist():
    constraint = Constraint.frequency(9, [0, 50, 120, 500], [2, 0, 1 - 1j, -1], rate=1000)
    assert (constraint.C.dtype, constraint.C.shape) == (np.float64, (9, 6))
    assert_allclose(response(any_weights(constraint), [0, 50, 120, 500], 1000), [2, 0, 1 - 1j, -1], atol=1e-12)


def test_a_complex_filter_may_treat_the_two_sides_of_the_spectrum_differently():
    w = any_weights(Constraint.frequency(6, [0.2, -0.2], [1 + 2j, 0], delay=2, real=False), complex)
    assert_allclose(response(w, [0.2, -0.2]), [(1 + 2j) * np.exp(-0.8j * np.pi), 0], atol=1e-12)


@pytest.mark.parametrize(("M", "odd", "gain"), [(9, False, 2), (8, False, 2), (9, True, 2j), (8, True, 2j)])
def test_linear_phase_combines_with_a_gain_and_a_null(M, odd, gain):
    both = Constraint.linear_phase(M, odd) & Constraint.frequency(M, [0.1, 0.3], [gain, 0], delay=(M - 1) / 2)
    w = any_weights(both)
    assert len(both.f) == (M + odd) // 2 + 2
    assert_allclose(w, -w[::-1] if odd else w[::-1], atol=1e-12)
    assert_allclose(abs(response(w, [0.1, 0.3])), [2, 0], atol=1e-12)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize(("frequency", "real"), [(0, True), (0.2, True), (0.5, True), (-0.2, False)])
def test_each_frequency_derivative_flattens_the_response_by_one_order(order, frequency, real):
    w = any_weights(
        Constraint.frequency_derivative(12, frequency, order, delay=3, real=real), float if real else complex
    )
    places = frequency - np.array([0, 1e-4, 2e-4])
    here, near, far = response(w, places) * np.exp(6j * np.pi * places)
    assert abs(far - here) / abs(near - here) == pytest.approx(2 ** (order + 1), rel=0.05)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("array", [LINE, SensorArray.circular(8, 0.7)])
def test_each_direction_derivative_flattens_the_beam_by_one_order(order, array):
    constraint = Constraint.direction(array, 25, 1, 0.9) & Constraint.direction_derivative(array, 25, order, 0.9)
    near, far = abs(any_weights(constraint, complex).conj() @ array.steering([25.05, 25.1], 0.9) - 1)
    assert far / near == pytest.approx(2 ** (order + 1), rel=0.05)


def test_a_line_is_flat_at_endfire_without_any_equation():
    assert Constraint.direction_derivative(LINE, 90).C.shape == (7, 0)


def test_a_plane_wave_comes_out_with_the_gain_of_its_direction():
    w = any_weights(Constraint.direction(LINE, [20, -40, 20], [2j, 0, 2j], wavelength=1.1), complex)
    waves = np.exp(2j * np.pi * np.outer(np.arange(-3, 4) / 2, np.sin(np.radians([20, -40]))) / 1.1)
    assert_allclose(w.conj() @ waves, [2j, 0], atol=1e-12)


@pytest.mark.parametrize(
    ("options", "wanted"), [({}, [0, 0, 1]), ({"delay": 0}, [1]), ({"response": [1j, 0.5]}, [1j, 0.5])]
)
def test_frost_passes_an_aligned_signal_through_the_wanted_response(options, wanted):
    h, s = any_weights(Constraint.frost(3, 5, **options), complex).conj().reshape(5, 3), signal()
    assert_allclose(sum(lfilter(column, 1, s) for column in h.T), lfilter(wanted, 1, s), atol=1e-12)


def test_a_constraint_and_its_copies_cannot_be_changed():
    C = signal(5, 2)
    constraint = Constraint(C, [1, 2])
    C[:] = 0
    for twin in (constraint, copy.deepcopy(constraint), pickle.loads(pickle.dumps(constraint))):
        assert {twin} == {Constraint(signal(5, 2), [1, 2])} != {Constraint(signal(5, 2), [1, 3])}
        assert not any(a.flags.writeable for a in (twin.C, twin.f, twin.basis, twin.quiescent, twin.projector))
        with pytest.raises(AttributeError, match="immutable"):
            twin.f = np.zeros(2)


THIRD_IS_A_SUM = signal(5, 2) @ [[1, 0, 1], [0, 1, 1]]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Constraint(THIRD_IS_A_SUM, [1, 2, 3]), "is rank-deficient: column 2 of C is a combination"),
        (lambda: Constraint(THIRD_IS_A_SUM.astype(np.float32), [1, 2, 3]), "is rank-deficient: column 2"),
        (lambda: Constraint(THIRD_IS_A_SUM, [1, 2, 4]), r"inconsistent.*column 2.*f\[2\] = 4"),
        (lambda: Constraint([[1, 0], [1, 0]], 0), "rank-deficient: column 1 of C is zero"),
        (lambda: Constraint([[1, 0], [1, 0]], [1, 1e-20]), "column 1 of C is zero"),
        (lambda: Constraint([[1, 0], [0, 1], [0, np.nan]], 0), "C must be finite, but row 2, column 1 is nan"),
        (lambda: Constraint(np.eye(2), [0, np.inf]), "f must be finite, but entry 1"),
        (lambda: Constraint(signal(3, 7), np.zeros(3)), "shape 3×7.*transposing"),
        (lambda: Constraint(signal(3, 7), 0), "more equations.*transposing"),
        (lambda: Constraint(np.ones((2, 2, 2)), 0), r"shape \(M, K\)"),
        (lambda: Constraint([[1, 2], [3]], 0), "rows differ in length"),
        (lambda: Constraint("linear", 0), "must hold numbers"),
        (lambda: Constraint.linear_phase(0), "M must be at least 1"),
        (lambda: Constraint.linear_phase(10**6), "above the limit"),
        (lambda: Constraint.linear_phase(5).project(np.ones(4)), "on 5 weights"),
        (lambda: Constraint.linear_phase(5) & Constraint.linear_phase(6), "5 weights with one on 6"),
        (lambda: Constraint.linear_phase(5, odd=True) & Constraint.frequency(5, 0), "inconsistent.*0 of the second"),
        (lambda: Constraint.frequency(9, 0.1) & Constraint.linear_phase(9), "of the first.*delay="),
        (lambda: Constraint.frequency(5, 50), "half the rate"),
        (lambda: Constraint.frequency(5, 0.5, 1j), "must be real"),
        (lambda: Constraint.frequency(2, [0.1, 0.2], [1, 0]), "2 weights, the gain at frequency 0.2"),
        (lambda: Constraint.direction(LINE, [30, 150], [1, 0]), "the gain at 150°"),
        (lambda: Constraint.direction(LINE, [0, 30], [1, 0, 0]), "one for each of the 2"),
        (lambda: Constraint.frost(2, 3, delay=3), "delay must be between 0 and 2"),
        (lambda: Constraint.frost(2, 3, np.ones(4)), "more than the 3 taps"),
    ],
)
def test_a_bad_constraint_is_refused_with_its_cause(build, message):
    with pytest.raises(ValueError, match=message):
        build()
