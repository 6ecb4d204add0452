"""With numeric settings each filter is its equation, whatever the types, the constraint and the frames."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from corrflow import blocks, dsp
from equations import EQUATIONS, gradient, regressors
from identification import run
from jig import signal


def random_constraint(M, K, dtype=float, seed=5):
    return dsp.Constraint(signal(M, K, dtype, seed), 0.5 * signal(K, dtype=dtype, seed=seed + 1))


def assert_follows_equation(name, x, d, tolerance=1e-9, **settings):
    equation, numbers = EQUATIONS[name]
    settings = {**numbers, **settings}
    results = run(blocks.FILTERS[name](**settings), x, d)
    for result, expected in zip(results, equation(x, d, **settings), strict=True):
        np.testing.assert_allclose(result, expected, rtol=0, atol=tolerance)
    return results


@pytest.mark.parametrize("name", EQUATIONS)
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(("taps", "channels", "K"), [(1, 1, 0), (7, 1, 3), (1, 8, 1), (3, 3, 0), (9, 3, 4), (40, 1, 0)])
def test_a_filter_matches_numpy(name, dtype, taps, channels, K):
    x, d = signal(200, channels, dtype), signal(200, dtype=dtype, seed=1)
    d[::17] *= 20
    constraint = random_constraint(taps * channels, K, dtype) if K else None
    assert_follows_equation(name, x, d, taps=taps, constraint=constraint)


@pytest.mark.parametrize("name", EQUATIONS)
@pytest.mark.parametrize("complex_one", ["x", "d", "constraint"])
def test_any_complex_part_makes_the_filter_complex(name, complex_one):
    x, d, C = (complex if part == complex_one else float for part in ("x", "d", "constraint"))
    x, d = signal(dtype=x), signal(dtype=d, seed=1)
    results = assert_follows_equation(name, x, d, taps=4, constraint=random_constraint(4, 2, C))
    assert {result.dtype for result in results} == {np.dtype(complex)}


@pytest.mark.parametrize("name", EQUATIONS)
def test_an_open_d_is_zero_and_leading_silence_changes_nothing(name):
    x = np.vstack([np.zeros((9, 4)), signal(100, 4), np.zeros((9, 4)), signal(50, 4)])
    assert_follows_equation(name, x, None, taps=1, constraint=random_constraint(4, 1))


@pytest.mark.parametrize("name", ["cmcc", "capmcc", "crmcc"])
@pytest.mark.parametrize("shape", [1.5, 4])
def test_the_generalised_kernel_matches_numpy(name, shape):
    assert_follows_equation(name, signal(), signal(seed=1), taps=5, shape=shape, constraint=random_constraint(5, 2))


@pytest.mark.parametrize("name", ["clms", "cmcc"])
def test_the_normalised_step_matches_numpy(name):
    x, d = 100 * signal(dtype=complex), signal(dtype=complex, seed=1)
    constraint = random_constraint(5, 2, complex)
    assert_follows_equation(name, x, d, taps=5, step=0.7, normalized=True, delta=0.1, constraint=constraint)


def blocked(taps, channels):
    """Two complex equations on each tap, as Frost's constraint has for two directions."""
    return dsp.Constraint(np.kron(np.eye(taps), signal(channels, 2, complex)), signal(2 * taps) / taps)


@pytest.mark.parametrize("name", ["cmcc", "cap"])
@pytest.mark.parametrize(
    "constraint",
    [
        dsp.Constraint.linear_phase(36),
        dsp.Constraint.linear_phase(36, odd=True) & dsp.Constraint.frequency(36, 0.1, 0),
        dsp.Constraint(np.eye(36, 20) - np.eye(36, 20, -1), 0.01),
        blocked(12, 3),
    ],
    ids=["linear phase", "sparse and dense", "overlapping", "frost"],
)
def test_sparse_constraints_match_the_dense_equation(name, constraint):
    assert_follows_equation(name, signal(150, 3), signal(150, seed=1), taps=12, constraint=constraint)


@pytest.mark.parametrize("name", blocks.FILTERS)
@pytest.mark.parametrize("automatic", [True, False])
@pytest.mark.parametrize(("taps", "dtype"), [(5, np.float64), (5, np.complex64), (21, np.float64), (21, np.complex64)])
def test_the_frame_size_and_the_reader_of_w_change_no_bit(name, automatic, taps, dtype):
    x, d = signal(400, dtype=dtype), signal(400, dtype=dtype, seed=1)
    d[::31] *= 50
    x[200] = np.inf
    settings = {} if automatic else EQUATIONS[name][1]
    block = blocks.FILTERS[name](taps, constraint=dsp.Constraint.linear_phase(taps), every=3, **settings)
    whole = run(copy.deepcopy(block), x, d)
    for results in (run(copy.deepcopy(block), x, d, 1), run(pickle.loads(pickle.dumps(block)), x, d, 7), block(x, d)):
        for result, expected in zip(results, whole, strict=False):
            np.testing.assert_array_equal(result, expected)


def test_a_frame_that_is_taken_in_pieces_matches_numpy():
    x, d = signal(900, 64), signal(900, seed=1)
    y, _, w = run(blocks.CLMS(2, step=0.002, every=100), x, d, frame=900)
    expected = gradient(x, d, 2, 0.002)
    np.testing.assert_allclose(y, expected[0], atol=1e-9)
    np.testing.assert_allclose(w, expected[2][::100], atol=1e-9)


@given(st.integers(1, 40), st.integers(1, 3), st.integers(0, 1000))
def test_a_frozen_filter_gives_the_inner_product_at_any_length(taps, channels, seed):
    x, w = signal(50, channels, complex, seed), signal(taps * channels, dtype=complex, seed=seed + 1)
    block = blocks.CMCC(taps, frozen=True)
    block.weights = w
    np.testing.assert_allclose(block(x).y, regressors(x, taps) @ w.conj(), atol=1e-12)


@pytest.mark.parametrize(
    ("name", "dtype", "settings", "limit"),
    [
        ("cmcc", np.float64, {"step": 0.01, "sigma": 2}, 1e-10),
        ("clms", np.complex128, {"step": 0.01}, 1e-10),
        ("cap", np.float64, {"step": 0.1, "order": 2}, 1e-10),
        ("crls", np.float64, {}, 1e-10),
        ("cmcc", np.complex64, {}, 1e-5),
        ("cmcc", np.float32, {"step": 0.01, "sigma": 2}, 1e-5),
    ],
)
def test_the_constraint_holds_after_ten_million_samples(name, dtype, settings, limit):
    constraint = random_constraint(7, 3)
    block = blocks.FILTERS[name](7, constraint=constraint, **settings)
    x, d = signal(10**5, dtype=dtype), signal(10**5, dtype=dtype, seed=1)
    for _ in range(100):
        block(x, d)
    assert np.abs(constraint.residual(block.weights)).max() < limit
