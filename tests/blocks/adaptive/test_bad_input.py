"""Bad settings, bad samples, divergence, and inputs that excite nothing."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.signal import lfilter

from corrflow import blocks, dsp
from corrflow.runtime import BlockError, GraphError
from equations import EQUATIONS, regressors
from identification import misfit, run
from jig import signal

every_filter = pytest.mark.parametrize("kind", blocks.FILTERS.values())
PLANT = np.array([0.1, 0.5, 1.0, 0.5, 0.1])
SYMMETRIC = dsp.Constraint.linear_phase(5)
x = signal(3000)
d = lfilter(PLANT, 1, x) + 0.01 * signal(3000, seed=1)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("clms", {"step": -0.1}, "step must be at least 0"),
        ("cmcc", {"step": "fast"}, "step.*'auto'"),
        ("cmcc", {"sigma": 0}, "sigma must be above 0"),
        ("cmcc", {"shape": 0.5}, "shape must be at least 1"),
        ("cmcc", {"taps": 0}, "taps"),
        ("cmcc", {"taps": 10**9}, "taps.*limit"),
        ("cmcc", {"every": 0}, "every"),
        ("cmcc", {"on_divergence": "ignore"}, "'raise' or 'mark'"),
        ("cmcc", {"constraint": np.eye(2)}, "dsp.Constraint"),
        ("cmcc", {"taps": 4, "constraint": SYMMETRIC}, "multiple of 4, not 5"),
        ("cmcc", {"max_norm": -1}, "max_norm must be a positive"),
        ("cmcc", {"max_norm": 0.1, "constraint": dsp.Constraint([1, 0], 1)}, "no weights shorter than 1 "),
        ("cap", {"order": 1000}, "order.*limit"),
        ("cap", {"delta": -1}, "delta"),
        ("crls", {"delta": 0}, "delta.*above 0"),
        ("crls", {"forgetting": 1.01}, "forgetting must be at most 1"),
        ("crmcc", {"taps": 5000}, "limit of 4096"),
    ],
)
def test_a_bad_setting_is_refused_at_once(name, settings, message):
    with pytest.raises(ValueError, match=f"{name.upper()}.*{message}"):
        blocks.FILTERS[name](**settings)


@pytest.mark.parametrize(
    ("block", "inputs", "message"),
    [
        (blocks.CMCC(5, constraint=SYMMETRIC), [signal(9, 2)], "5 taps × 2 channels make 10 weights.*not 5"),
        (blocks.CMCC(), [signal(9), signal(9, 2)], "d must have one channel"),
        (blocks.CMCC(), [signal(2, 5000)], "5000 channels.*transposed"),
        (blocks.CRLS(1000), [signal(9, 8)], "8000 weights.*limit of 4096"),
    ],
)
def test_a_wrong_shape_is_refused_before_any_sample(block, inputs, message):
    with pytest.raises(GraphError, match=message):
        run(block, *inputs)


def test_integer_samples_are_converted_not_wrapped():
    samples = np.random.default_rng(0).integers(-32768, 32767, 2000, dtype=np.int16)
    block = blocks.CMCC(2)
    block(samples, np.roll(samples, 1))
    np.testing.assert_allclose(block.weights, [0, 1], atol=1e-6)


@pytest.mark.parametrize("name", blocks.FILTERS)
@pytest.mark.parametrize("automatic", [True, False])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_bad_sample_skips_the_updates_that_it_touches_and_is_reported(name, automatic, bad):
    spoilt_x, spoilt_d = x.copy(), d.copy()
    spoilt_x[[0, 100]], spoilt_d[200] = bad, bad
    block = blocks.FILTERS[name](5, constraint=SYMMETRIC, **({} if automatic else EQUATIONS[name][1]))
    y, e, w = run(block, spoilt_x, spoilt_d)
    assert block.report() == {"skipped": 11}
    assert (w[99:105] == w[99]).all() and (w[200] == w[199]).all()
    np.testing.assert_allclose(y[100:105], regressors(np.nan_to_num(spoilt_x, posinf=0, neginf=0), 5)[100:105] @ w[99])
    assert np.isfinite(y).all() and np.flatnonzero(~np.isfinite(e)).tolist() == [200]
    assert misfit(block.weights, PLANT) < -35


@pytest.mark.parametrize("name", blocks.FILTERS)
@given(samples=arrays(float, (40, 2), elements=st.floats() | st.floats(-2, 2), fill=st.floats(-2, 2)))
def test_no_samples_at_all_make_the_weights_of_a_default_filter_infinite(name, samples):
    block = blocks.FILTERS[name](3, on_divergence="mark")
    block(*samples.T)
    block(x[:20], d[:20])
    assert np.isfinite(block.weights).all()


UNSTABLE = [
    (blocks.CLMS, {"taps": 5, "step": 1}),
    (blocks.CLMS, {"taps": 30, "step": 0.1}),
    (blocks.CLMS, {"taps": 5, "step": 1e30}),
    (blocks.CLMS, {"taps": 5, "step": 2.5, "normalized": True}),
    (blocks.CMCC, {"taps": 5, "step": 5}),
    (blocks.CAP, {"taps": 5, "step": 2.5}),
]


@pytest.mark.parametrize(("kind", "settings"), UNSTABLE)
def test_divergence_is_raised_at_one_sample_whatever_the_frame_with_a_step_that_works(kind, settings):
    errors = []
    for frame in (1, 7, None):
        with pytest.raises(BlockError, match=r"shaky diverged.*try step=\d") as caught:
            run(kind(**settings).named("shaky"), x, d, frame)
        errors.append(caught.value.__cause__)
        assert isinstance(errors[-1], ArithmeticError) and caught.value.sample == errors[0].sample
    block = kind(**{**settings, "step": errors[-1].suggested_step})
    block(x, d)
    assert misfit(block.weights[:5], PLANT) < -25


@pytest.mark.parametrize(("kind", "settings"), UNSTABLE)
@pytest.mark.parametrize("dtype", [np.float64, np.complex64])
def test_a_marked_filter_stays_finite_and_a_new_step_restarts_it(kind, settings, dtype):
    block = kind(**settings, on_divergence="mark")
    inputs = x.astype(dtype), d.astype(dtype)
    assert all(np.isfinite(result).all() for result in run(block, *inputs))
    assert block.report() == {"diverged": True}
    block.step = "auto"
    block(*inputs)
    assert not block.diverged and misfit(block.weights[:5], PLANT) < -25


def test_weights_that_overflow_in_one_update_are_divergence_and_not_bad_samples():
    block = blocks.CLMS(5, step=1e300)
    with pytest.raises(blocks.DivergenceError, match="sample 1: step=1e"):
        block(x, d)
    assert block.skipped == 0 and np.isfinite(block.weights).all()


def test_a_recursive_filter_that_overflows_is_marked_and_new_weights_restart_it():
    block = blocks.CRLS(5, on_divergence="mark")
    block(np.r_[1e-140 * x[:50], 1e100 * x[:50], np.zeros(5)], 1e140 * d[:105])
    assert block.diverged and np.isfinite(block.weights).all()
    block.weights = np.zeros(5)
    block(x, d)
    assert misfit(block.weights, PLANT) < -35


@pytest.mark.parametrize("law", [dsp.noise.Cauchy(1), dsp.noise.AlphaStable(0.6, 0, 1.9)], ids=str)
@pytest.mark.parametrize(("kind", "step"), [(blocks.CLMS, 0.01), (blocks.CLMS, 0.15), (blocks.CAP, 1)])
def test_being_thrown_about_by_heavy_tails_is_not_divergence(law, kind, step):
    block = kind(5, step)
    y, _ = block(signal(300_000), law.sample(300_000, np.random.default_rng(1)))
    assert np.abs(y).max() > 1000 and not block.diverged


def test_one_strike_on_x_is_not_divergence():
    struck, block = x.copy(), blocks.CLMS(1, 0.05)
    struck[1000] = 1e4
    assert np.abs(block(struck, x).y).max() > 1e6
    assert block.weights == pytest.approx(1)


@pytest.mark.parametrize("kind", [blocks.CRLS, blocks.CRMCC])
@pytest.mark.parametrize("constraint", [None, SYMMETRIC])
@pytest.mark.parametrize("dtype", [np.float64, np.complex64])
@pytest.mark.parametrize("level", [0, 1])
def test_a_recursive_filter_survives_a_million_samples_that_excite_nothing(kind, constraint, dtype, level):
    block = kind(5, forgetting=0.9, constraint=constraint)
    block(x.astype(dtype), d.astype(dtype))
    y, _ = block(np.full(10**6, level, dtype), (level + 0.01 * signal(10**6)).astype(dtype))
    assert np.isfinite(y).all() and np.isfinite(block.weights).all()
    block(x[:400].astype(dtype), -d[:400].astype(dtype))
    assert misfit(block.weights, -PLANT) < -35


@every_filter
def test_a_signal_that_fades_to_nothing_and_returns_is_learned_again(kind):
    block, fade = kind(5), np.geomspace(1, 1e-320, 3000)
    block(x * fade, d * fade)
    block(x, -d), block(x, -d)
    assert misfit(block.weights, -PLANT) < -35
    assert np.float64(1e-308) / 100 > 0  # The kernel has left the processor's handling of denormals as it was.


@every_filter
def test_an_input_that_lies_wholly_in_the_constraint_moves_nothing(kind):
    array = dsp.SensorArray.linear(5)
    block = kind(constraint=dsp.Constraint.direction(array, 20))
    block(np.outer(x, array.steering(20)).astype(np.complex64))
    np.testing.assert_allclose(block.weights, block.constraint.quiescent, atol=1e-6)


@every_filter
def test_a_misspelt_or_fixed_setting_is_refused_but_a_subclass_may_add_its_own(kind):
    with pytest.raises(AttributeError, match=r"no setting 'stepsize'.*frozen"):
        kind().stepsize = 0.1
    with pytest.raises(AttributeError, match="taps is not live"):
        kind().taps = 2
    mine = type("Mine", (kind,), {})()
    mine.notes = "kept"
    assert mine.notes == "kept"
