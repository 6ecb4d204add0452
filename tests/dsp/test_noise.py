"""Each law against SciPy's distribution or a characteristic function written out here."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from corrflow.dsp import noise, variates

N = 200_000
# An empirical characteristic function has an RMS error of at most 1/√N.
CLOSE = 4 / np.sqrt(N)
T = np.array([-2.0, -0.7, -0.1, 0.0, 0.03, 0.3, 1.0, 3.0])
MIXTURE = noise.GaussianMixture((-1, 3), (0.25, 16), 0.2)
DISTRIBUTIONS = {
    noise.Gaussian(2): stats.norm(0, 2).cdf,
    noise.Uniform(2): stats.uniform(-2 * 3**0.5, 4 * 3**0.5).cdf,
    noise.Laplace(5): stats.laplace(0, 5 / 2**0.5).cdf,
    noise.Cauchy(0.1): stats.cauchy(0, 0.1).cdf,
    MIXTURE: lambda v: 0.8 * stats.norm.cdf(v, -1, 0.5) + 0.2 * stats.norm.cdf(v, 3, 4),
    noise.AlphaStable(2, 0.5, 2, 1): stats.norm(1, 2).cdf,
    noise.AlphaStable(1, 0, 3, -1): stats.cauchy(-1, 3).cdf,
    noise.AlphaStable(0.5, -1, 2, 1): stats.levy(1, 4).cdf,
}
LAWS = [*DISTRIBUTIONS, noise.Binary(1.5), noise.AlphaStable(1.5, 0, 0.4), noise.AlphaStable(1, 0.7, 2.5, 1)]


def empirical(values, t=T):
    return np.exp(1j * np.outer(t, values)).mean(axis=1)


@pytest.mark.parametrize("law", DISTRIBUTIONS, ids=str)
def test_samples_follow_the_distribution(law):
    assert stats.kstest(law.sample(N, np.random.default_rng(1)), DISTRIBUTIONS[law]).pvalue > 1e-3


def test_binary_noise_takes_two_values_equally_often():
    values, counts = np.unique(noise.Binary(1.5).sample(N, 1), return_counts=True)
    assert values.tolist() == [-1.5, 1.5]
    assert stats.binomtest(counts[0], N).pvalue > 1e-3


@pytest.mark.parametrize("law", LAWS, ids=str)
def test_the_stated_characteristic_function_and_moments_are_those_of_the_samples(law):
    values = law.sample(N, 2)
    np.testing.assert_allclose(empirical(values), law.characteristic(T), atol=CLOSE, rtol=0)
    if np.isfinite(law.variance):
        assert values.var() == pytest.approx(law.variance, rel=0.03)
        assert values.mean() == pytest.approx(law.mean, abs=CLOSE * law.variance**0.5)
    else:
        assert abs(values).max() > 500 * stats.iqr(values)


@pytest.mark.parametrize("beta", [-1, 0, 0.6])
@pytest.mark.parametrize("alpha", [0.3, 0.6, 0.9, 1, 1.2, 1.5, 1.9])
def test_stable_noise_has_the_characteristic_function_of_the_paper(alpha, beta):
    gamma, delta, t = 1.6, -0.5, T[T != 0]
    S = 2 / np.pi * np.log(abs(t)) if alpha == 1 else np.tan(alpha * np.pi / 2)
    expected = np.exp(1j * delta * t - gamma * abs(t) ** alpha * (1 + 1j * beta * np.sign(t) * S))
    law = noise.AlphaStable(alpha, beta, gamma, delta)
    np.testing.assert_allclose(empirical(law.sample(N, 3), t), expected, atol=CLOSE, rtol=0)
    np.testing.assert_allclose(law.characteristic(t), expected, atol=1e-14)


@pytest.mark.parametrize(("alpha", "scipy_beta"), [(1.5, -0.8), (1, 0.8)])
def test_the_documented_conversion_to_scipy_holds(alpha, scipy_beta):
    theirs = stats.levy_stable.rvs(alpha, scipy_beta, 1, 3 ** (1 / alpha), size=20_000, random_state=1)
    assert stats.ks_2samp(noise.AlphaStable(alpha, 0.8, 3, 1).sample(20_000, 4), theirs).pvalue > 1e-3


CIRCULAR = {
    noise.Gaussian(2): lambda t: np.exp(-(t**2)),
    noise.Binary(2): lambda t: special.j0(2 * t),
    noise.Uniform(2**0.5): lambda t: special.j1(2 * t) / t,
    noise.Laplace(2): lambda t: 1 / (1 + t**2),
    noise.Cauchy(2**0.5): lambda t: np.exp(-t),
    noise.GaussianMixture((0, 0), (0.04, 100), 0.1): lambda t: 0.9 * np.exp(-0.01 * t**2) + 0.1 * np.exp(-25 * t**2),
    **{noise.AlphaStable(a, 0, 1.6): lambda t, a=a: np.exp(-1.6 * (t / 2**0.5) ** a) for a in (0.6, 1, 1.5, 2)},
}


@pytest.mark.parametrize("law", CIRCULAR, ids=str)
def test_the_complex_form_is_the_same_along_every_direction(law):
    values, t = law.sample(N, 5, complex), np.array([0.1, 0.5, 1.5])
    for turn in np.exp(1j * np.radians([0, 20, 45, 90])):
        np.testing.assert_allclose(empirical((values * turn).real, t), CIRCULAR[law](t), atol=CLOSE, rtol=0)
    # Independent heavy-tailed parts would put the largest values on the axes.
    largest = values[np.argsort(abs(values))[-2000:]]
    assert stats.kstest(np.angle(largest), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-3
    if np.isfinite(law.variance):
        assert np.mean(abs(values) ** 2) == pytest.approx(law.variance, rel=0.03)


def test_gaussian_values_are_the_exact_quantiles_out_to_the_farthest_tail():
    tail = np.floor(np.geomspace(0.5, 2**52 - 1, 50_000)) * 2.0**-53
    exact = special.ndtri(tail + 2.0**-54)
    np.testing.assert_allclose(variates.normal(tail.copy()), exact, atol=1e-9, rtol=0)
    np.testing.assert_allclose(variates.normal(1 - 2.0**-53 - tail), -exact, atol=1e-9, rtol=0)


class Extremes:
    """Stands in for a generator, giving every combination of its most extreme values."""

    def random(self, shape):
        return np.random.default_rng(0).choice([0, 0.5, 1 - 2.0**-53], shape)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "law", [*LAWS, noise.AlphaStable(1, 1), noise.AlphaStable(1, -1), noise.AlphaStable(1.5, 1)], ids=str
)
def test_the_extreme_uniform_numbers_give_finite_samples(law):
    assert np.isfinite(law.draw(1000, Extremes())).all()
    if not getattr(law, "beta", 0):
        assert np.isfinite(law.draw_circular(1000, Extremes())).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dtype", "fdFD")
def test_the_heaviest_tails_saturate_rather_than_overflow(dtype):
    values = noise.AlphaStable(0.005).sample(10_000, 1, dtype)
    assert np.isfinite(values).all()
    assert values.real.max() == np.finfo(dtype).max


@pytest.mark.parametrize("law", LAWS, ids=str)
def test_a_law_survives_text_and_pickling(law):
    assert noise.parse(str(law)) == law == pickle.loads(pickle.dumps(law))


@given(st.floats(1e-3, 2), st.floats(-1, 1), st.floats(1e-30, 1e30), st.floats(-1e30, 1e30))
def test_text_keeps_every_digit(alpha, beta, gamma, delta):
    law = noise.AlphaStable(alpha, beta, gamma, delta)
    assert noise.parse(str(law)) == law


def test_text_may_be_written_in_several_ways():
    assert noise.parse(" Alpha_Stable(1.5, gamma=.4) ") == noise.AlphaStable(1.5, 0, 0.4)
    assert noise.parse("laplace") == noise.Laplace(1) != noise.Gaussian(1)
    assert noise.parse("mixture(-1, 3, 0.25, 16, 0.2)") == noise.parse(repr(MIXTURE)) == MIXTURE


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pink", "unknown noise law.*gaussian, binary"),
        ("gaussian(1", r"write gaussian\(std\)"),
        ("gaussian(1, 2)", "cannot read"),
        ("gaussian(1)(2)", "cannot read"),
        ("gaussian(print(1))", "cannot read"),
        ("alpha-stable", "alpha, beta, gamma, delta"),
        ("gaussian(-1)", "std must be at least 0"),
        ("cauchy(1e999)", "scale must be a finite number"),
        ("alpha-stable(0)", "alpha must be above 0"),
        ("alpha-stable(2.1)", "alpha must be between 0 and 2"),
        ("alpha-stable(1, 2)", "beta must be between -1 and 1"),
        ("alpha-stable(1, 0, 0)", "gamma must be above 0"),
        ("mixture(0, 0, 1, -1, 0.1)", "variances must be at least 0"),
        ("mixture(0, 0, 1, 1, 2)", "theta must be between 0 and 1"),
        ("mixture(means=[0])", "means must be two numbers"),
    ],
)
def test_a_bad_law_is_refused_with_its_cause(text, message):
    with pytest.raises(ValueError, match=message):
        noise.parse(text)
