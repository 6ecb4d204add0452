import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import eval_hermitenorm

from corrflow.blocks.filters.polynomial import Polynomial
from corrflow.dsp.polynomial import Terms, choose_terms, orthogonalise
from jig import signal

H = np.array([0.2, 1 - 0.3j, -0.5j])


@pytest.mark.parametrize("scale", [1e-4, 1, 3e4])
@pytest.mark.parametrize(("dtype", "terms"), [(float, Terms(9)), (complex, Terms(7, 5))])
def test_orthogonalised_terms_start_with_x_and_are_uncorrelated_and_equally_strong(dtype, terms, scale):
    x = scale * signal(3000, 2, dtype) * [1, 5]
    out = terms(x) @ orthogonalise(terms, x)
    assert out.shape[1] == 2 * len(terms.names(dtype is complex))
    np.testing.assert_array_equal(out[:, :2], x)
    for channel in (0, 1):
        own = out[:, channel::2] / np.linalg.norm(x[:, channel])
        np.testing.assert_allclose(own.conj().T @ own, np.eye(own.shape[1]), atol=1e-7)


def test_centred_terms_of_gaussian_noise_are_hermite_polynomials():
    x = signal(200_000)
    out = Terms(3)(x) @ orthogonalise(Terms(3), x, centred=True)
    for order in (2, 3):
        assert np.corrcoef(out[:, order - 1], eval_hermitenorm(order, x))[0, 1] > 0.999


def test_terms_that_a_binary_signal_cannot_show_are_dropped():
    assert orthogonalise(Terms(5), np.sign(signal()) + 4, centred=True).shape == (5, 1)


def test_the_bits_do_not_depend_on_the_frame():
    x = signal(dtype=complex)
    block = Polynomial.fitted(x, 5, 3)
    np.testing.assert_array_equal(block(x), np.concatenate([block(x[n : n + 1]) for n in range(len(x))]))


@pytest.mark.parametrize("seed", range(24))
def test_a_linear_system_stays_linear(seed):
    dtype, n = (float, complex)[seed % 2], (150, 1500)[seed // 2 % 2]
    x = lfilter([1], [1, -0.9 * (seed % 3 == 0)], signal(n, dtype=dtype, seed=seed))
    noise = np.random.default_rng(seed).standard_t((1, 3, 50)[seed // 4 % 3], n) * 0.05 * (seed < 20)
    d = lfilter(H if dtype is complex else H.real, 1, x) + lfilter([1], [1, -0.8], noise) + 3
    assert choose_terms(x, d, 3) == Terms(1)


@pytest.mark.parametrize(
    ("dtype", "distort", "terms"),
    [
        (float, lambda x: x + 0.05 * x**2, Terms(2)),
        (float, lambda x: x - 0.1 * x**3 + 0.01 * x**5, Terms(5)),
        (complex, lambda x: x - 0.1j * x * abs(x) ** 2, Terms(3)),
        (complex, lambda x: x + 0.05 * x.conj(), Terms(1, 1)),
        (complex, lambda x: x + 0.05 * x.conj() ** 3, Terms(3, 3)),
    ],
)
def test_the_true_terms_are_chosen_through_spikes_and_gaps(dtype, distort, terms):
    x = signal(3000, dtype=dtype)
    d = lfilter(H if dtype is complex else H.real, 1, distort(x)) + 0.002 * signal(len(x), dtype=dtype, seed=1)
    d[::40] += 30
    x[500], d[900] = np.nan, np.inf
    assert choose_terms(x, d, 3) == terms


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Polynomial(0), "degree must be between 1 and 15"),
        (lambda: Polynomial(3, 5), "conjugate_degree must be between 0 and 3"),
        (lambda: Polynomial(3, 1)([1.0]), "real signal has no conjugate"),
        (lambda: Polynomial(3, mixing=np.eye(2))([1.0]), "makes 3 terms"),
        (lambda: Polynomial.fitted([np.nan]), "no finite sample"),
    ],
)
def test_bad_settings_are_refused(make, words):
    with pytest.raises(ValueError, match=words):
        make()
