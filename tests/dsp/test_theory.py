import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from corrflow import blocks, dsp
from corrflow.dsp import noise, theory

W = np.array([0.332, -0.040, -0.094, 0.717, -0.652, -0.072, 0.580])
_rng = np.random.default_rng(3)
_A = _rng.standard_normal((7, 21))
R = 7 * _A @ _A.T / (_A**2).sum()
C = _rng.standard_normal((7, 3))
MET, UNMET = dsp.Constraint(C, C.T @ W), dsp.Constraint(C, C.T @ W + [0.5, -0.4, 0.3])
MIXTURE = noise.GaussianMixture((0, 0), (0.01, 100), 0.05)
SIX = {
    "gaussian": (noise.Gaussian(0.9), 8),
    "binary": (noise.Binary(1), 2),
    "laplace": (noise.Laplace(1), 1),
    "mixture": (MIXTURE, 2),
    "stable": (noise.AlphaStable(1.5, 0, 0.4, 0), 2),
    "cauchy": (noise.Cauchy(0.1), 2),
}


def db(value):
    return 10 * np.log10(value)


def simulated(constraint, law, step, sigma, n=400_000, block=None):
    """The time average of one long run, after convergence."""
    rng = np.random.default_rng(1)
    x = rng.standard_normal((n, 7)) @ np.linalg.cholesky(R).T
    d = x @ W + law.sample(n, rng)
    kind = {"step": step, "constraint": constraint}
    block = block or (blocks.CLMS(**kind) if math.isinf(sigma) else blocks.CMCC(sigma=sigma, **kind))
    best, errors = theory.optimum(R, constraint, W), []
    for start in range(0, n, 250):
        block(x[start : start + 250], d[start : start + 250])
        errors.append(np.sum((block.weights - best) ** 2))
    return np.mean(errors[40:])


@pytest.mark.parametrize("step", [0.01, 0.05])
@pytest.mark.parametrize("name", SIX)
def test_the_score_formula_is_within_half_a_decibel_of_simulation(name, step):
    law, sigma = SIX[name]
    assert abs(db(theory.steady_state_msd(R, MET, W, law, step, sigma) / simulated(MET, law, step, sigma))) < 0.5


@pytest.mark.parametrize("step", [0.01, 0.05])
def test_the_papers_formula_is_within_half_a_decibel_in_gaussian_noise(step):
    law, sigma = SIX["gaussian"]
    predicted = theory.steady_state_msd(R, MET, W, law, step, sigma, "paper")
    assert abs(db(predicted / simulated(MET, law, step, sigma))) < 0.5


@pytest.mark.parametrize(
    ("constraint", "law", "sigma"),
    [
        (UNMET, MIXTURE, 2),
        (None, noise.Laplace(1), 1),
        (MET, noise.AlphaStable(1.3, 0.9, 0.2, 0.4), 2),
        (MET, noise.GaussianMixture((0.5, 6), (0.1, 4), 0.1), 2),
        (UNMET, noise.GaussianMixture((1, 3), (0.1, 1), 0.2), math.inf),
    ],
    ids=["unmet", "unconstrained", "skewed", "offset", "clms"],
)
def test_the_score_formula_holds_outside_the_papers_assumptions(constraint, law, sigma):
    predicted = theory.steady_state_msd(R, constraint, W, law, 0.02, sigma)
    assert abs(db(predicted / simulated(constraint, law, 0.02, sigma))) < 0.5


def kronecker_form(constraint, step, mean, square, power):
    """The paper's M² equations as printed, with a pseudo-inverse for the directions that the constraint fixes."""
    P, eye = constraint.projector, np.eye(7)
    upsilon, A = P @ R @ P, (eye - step * mean * R) @ P
    F = np.kron(A, A) + step**2 * (2 * square - mean**2) * np.kron(R @ P, R @ P)
    F += step**2 * square * np.outer(R.ravel(), upsilon.ravel())
    return step**2 * power * square * upsilon.ravel() @ np.linalg.solve(np.eye(49) - F, eye.ravel())


def bias_of(constraint):
    gain = np.linalg.solve(R, C)
    error = gain @ np.linalg.solve(C.T @ gain, C.T @ W - constraint.f)
    return error @ R @ error


def test_the_gaussian_form_equals_the_printed_equations():
    power = bias_of(UNMET) + 0.81
    expected = kronecker_form(UNMET, 0.05, 2 / math.sqrt(4 + power), 2 / math.sqrt(4 + 2 * power), power)
    assert theory.steady_state_msd(R, UNMET, W, noise.Gaussian(0.9), 0.05, 2, "paper") == pytest.approx(expected)


def test_the_taylor_form_equals_the_printed_equations():
    def expect(function):
        return 2 * integrate.quad(lambda v: function(v) * stats.laplace.pdf(v, scale=0.5**0.5), 0, np.inf)[0]

    bias = bias_of(UNMET)
    mean = expect(lambda v: (1 + bias / 2 * (v**2 / 16 - 1 / 4)) * np.exp(-(v**2) / 8))
    square = expect(lambda v: (1 + bias * (2 * v**2 / 16 - 1 / 4)) * np.exp(-(v**2) / 4))
    expected = kronecker_form(UNMET, 0.05, mean, square, bias + 1)
    assert theory.steady_state_msd(R, UNMET, W, noise.Laplace(1), 0.05, 2, "paper") == pytest.approx(expected)


@pytest.mark.parametrize("sigma", [0.05, 2, 300])
def test_a_small_step_gives_the_score_integrals_of_the_density(sigma):
    def expect(function):
        edges = [0, 0.1, 1, 10, 100, 1e3, 1e4]
        return integrate.quad(lambda v: function(v) * stats.cauchy.pdf(v, scale=0.1), 0, 1e4, points=edges[1:-1])[0]

    square = expect(lambda v: v**2 * np.exp(-(v**2) / sigma**2))
    slope = expect(lambda v: (1 - v**2 / sigma**2) * np.exp(-(v**2) / sigma**2 / 2))
    found = theory.steady_state_msd(R, MET, W, noise.Cauchy(0.1), 1e-8, sigma)
    assert found == pytest.approx(1e-8 * 4 * square / (2 * slope), rel=1e-4)


@pytest.mark.parametrize("sigma", [1e3, 1e5, 1e9, 1e200, math.inf])
@pytest.mark.parametrize("method", ["score", "paper"])
def test_a_wide_kernel_gives_the_closed_form_of_lms(sigma, method):
    found = theory.steady_state_msd(np.eye(7), None, W, noise.Uniform(0.5), 0.1, sigma, method)
    assert found == pytest.approx(0.1 * 7 * 0.25 / (2 - 0.1 * 9), rel=1e-4)


def test_the_optimum_is_the_constrained_minimum_for_complex_data():
    rng = np.random.default_rng(0)
    A, columns, w, f = (rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in [(5, 9), (5, 2), (5,), (2,)])
    covariance = A @ A.conj().T
    system = np.block([[covariance, columns], [columns.conj().T, np.zeros((2, 2))]])
    expected = np.linalg.solve(system, np.concatenate([covariance @ w, f]))[:5]
    np.testing.assert_allclose(theory.optimum(covariance, dsp.Constraint(columns, f), w), expected)
    np.testing.assert_allclose(theory.optimum(covariance, None, w), w)


def test_both_step_bounds_follow_the_paper():
    upsilon = MET.projector @ R @ MET.projector
    plain = 2 / (2 * np.linalg.eigvalsh(upsilon)[-1] + np.trace(upsilon))
    assert theory.step_bound(R, MET) == pytest.approx(plain)
    power = 1 + bias_of(UNMET)
    wider = plain * math.sqrt((4 + 2 * power) / (4 + power))
    assert theory.step_bound(R, UNMET, noise.Gaussian(1), 2, W) == pytest.approx(wider)


@given(st.sampled_from(list(SIX)), st.floats(1e-6, 0.15), st.floats(1, 30))
def test_the_step_for_an_msd_inverts_the_formula(name, step, sigma):
    law = SIX[name][0]
    msd = theory.steady_state_msd(R, UNMET, W, law, step, sigma + 1)
    assert theory.step_for_msd(R, UNMET, W, law, msd, sigma + 1) == pytest.approx(step, rel=1e-5)


def test_the_inverse_serves_the_papers_formula_too():
    law = noise.Laplace(1)
    expected = optimize.brentq(lambda step: theory.steady_state_msd(R, MET, W, law, step, 2, "paper") - 0.01, 1e-4, 0.1)
    assert theory.step_for_msd(R, MET, W, law, 0.01, 2, "paper") == pytest.approx(expected)


def test_no_noise_or_no_freedom_leaves_no_error():
    assert theory.steady_state_msd(R, MET, W, noise.Gaussian(0), 0.01, 2) < 1e-25
    assert theory.steady_state_msd(R, dsp.Constraint(np.eye(7), W), W, MIXTURE, 0.01, 2) == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"noise": noise.Cauchy(0.1), "method": "paper"}, 'infinite.*method="score"'),
        ({"noise": noise.AlphaStable(1.5), "sigma": math.inf}, "CLMS.*no finite MSD"),
        ({"step": 0.6}, "past the stability bound"),
        ({"step": -1}, "step must be above 0"),
        ({"sigma": "auto"}, "sigma must be a finite number"),
        ({"noise": noise.Binary(1), "sigma": 0.01}, "widen"),
        ({"w_true": W * 1j}, "real data"),
        ({"w_true": W[:5]}, "w_true has 5"),
        ({"R": -R}, "must be a covariance"),
        ({"noise": 0.1}, "law of dsp.noise"),
        ({"method": "exact"}, "score, paper"),
    ],
)
def test_what_the_theory_does_not_cover_is_refused(change, message):
    arguments = {"R": R, "constraint": MET, "w_true": W, "noise": MIXTURE, "step": 0.01, "sigma": 2} | change
    with pytest.raises(ValueError, match=message):
        theory.steady_state_msd(**arguments)


@pytest.mark.parametrize(("msd", "message"), [(-30, "it is linear"), (1e6, "no stable step")])
def test_an_msd_out_of_reach_is_refused(msd, message):
    with pytest.raises(ValueError, match=message):
        theory.step_for_msd(R, MET, W, MIXTURE, msd, 2)


@pytest.mark.parametrize("step", [0.003, 0.02])
@pytest.mark.parametrize("name", ["Huber", "SignError"])
def test_the_theory_predicts_a_users_weighting_within_half_a_decibel(name, step):
    block = runpy.run_path(str(Path(__file__).parents[2] / "examples/own_filters.py"))[name](step=step, constraint=MET)
    predicted = theory.steady_state_msd(R, MET, W, MIXTURE, step, weighting=block)
    assert abs(db(predicted / simulated(MET, MIXTURE, step, None, block=block))) < 0.5


@pytest.mark.parametrize("name", SIX)
def test_a_gaussian_weighting_gives_what_the_characteristic_function_does(name):
    law, sigma = SIX[name]
    given = theory.steady_state_msd(R, UNMET, W, law, 0.02, lambda error: math.exp(-((error / sigma) ** 2) / 2))
    assert abs(db(given / theory.steady_state_msd(R, UNMET, W, law, 0.02, sigma))) < 0.05


@pytest.mark.parametrize(
    ("weighting", "message"),
    [
        (lambda error: 1.0, "no steady MSD"),
        (lambda error: -1.0, "at least 0"),
        (blocks.CMCC, "CMCC.sigma changes"),
        (blocks.CRLS, "for a plain step"),
        (None, "either sigma"),
    ],
)
def test_a_weighting_that_the_theory_cannot_serve_is_refused(weighting, message):
    with pytest.raises(ValueError, match=message):
        theory.steady_state_msd(R, MET, W, noise.Cauchy(0.1), 0.01, weighting=weighting)
