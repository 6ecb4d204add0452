"""`identify` says when its model is not to be trusted, and says nothing when it is."""

import re

import numpy as np
import pytest
from scipy.signal import butter, lfilter, max_len_seq

from corrflow.blocks import VectorSource
from corrflow.dsp import Constraint
from corrflow.flowgraphs import identify
from corrflow.flowgraphs.jobs.identification import levels
from jig import signal

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

H = np.array([0.2, 1.0, -0.5])
INPUTS = {
    "white": lambda w: w,
    "red": lambda w: lfilter([0.3], [1, -0.95], w),
    "resonant": lambda w: lfilter([0.5], [1, -1.2, 0.8], w),
    "binary": lambda w: np.repeat(np.sign(w.real), 3)[: len(w)] + 5,
    "bursts": lambda w: w * (np.sin(np.arange(len(w)) / 40) ** 4 + 0.01),
    "periodic": lambda w: np.resize(max_len_seq(6)[0] * 2.0, len(w)),
}
NOISES = {
    "gaussian": lambda rng, n: rng.standard_normal(n),
    "drifting": lambda rng, n: lfilter([0.14], [1, -0.99], rng.standard_normal(n)),
    "cauchy": lambda rng, n: 0.3 * rng.standard_cauchy(n),
    "hum": lambda rng, n: np.sin(0.7 * np.arange(n)) + 0.3 * rng.standard_normal(n),
    "none": lambda rng, n: np.zeros(n),
}


def recording(h=H, n=2000, colour="white", lead=0, dtype=float, noise=0.02, seed=0):
    """Cut out of a running system, with the output's recorder started `lead` samples late."""
    x = INPUTS[colour](signal(n + 1000, dtype=dtype, seed=seed))
    d = lfilter(h, 1, x) + noise * signal(len(x), dtype=dtype, seed=seed + 1)
    return x[500:][:n], d[500 + lead :][:n]


def loop(controller, spread, pole, seed=0):
    """The plant [0, 0.5, 0.3] under x = r − controller ∗ d, with coloured noise on d."""
    r, v = spread * signal(3000, seed=seed), lfilter([1], [1, -pole], signal(3000, seed=seed + 1))
    closed = np.polynomial.polynomial.polyadd([1], np.convolve(controller, [0, 0.5, 0.3]))
    x = lfilter([1], closed, r - lfilter(controller, 1, v))
    return x, lfilter([0, 0.5, 0.3], 1, x) + v


def only_warning(result):
    (message,) = result.warnings
    return message


@pytest.mark.parametrize("seed", range(0, 30, 2))
def test_a_clean_recording_gets_no_warning_and_stays_linear(seed):
    rng = np.random.default_rng(seed)
    n, inputs, dtype = rng.choice([150, 600, 3000]), rng.choice([1, 1, 2]), rng.choice([float, float, complex])
    colour, noise = list(INPUTS)[seed // 2 % (6 if inputs == 1 else 5)], list(NOISES)[seed // 6]
    x = np.column_stack([INPUTS[colour](signal(n + 50, dtype=dtype, seed=seed + 100 * k + 50)) for k in range(inputs)])
    d = sum(lfilter(signal(4, dtype=dtype, seed=seed + k), 1, line) for k, line in enumerate(x.T))[50:]
    result = identify(x[50:], d + 0.05 * d.std() * NOISES[noise](rng, n), 5, degree="auto")
    assert (result.warnings, result.degree) == ((), 1)


@pytest.mark.parametrize(
    ("lead", "colour", "dtype"), [(1, "white", float), (1, "binary", float), (25, "red", complex), (400, "red", float)]
)
def test_a_leading_output_is_measured_and_delay_auto_finds_the_response(lead, colour, dtype):
    h = H * np.exp(1j * np.arange(3)) if dtype is complex else H
    x, d = recording(h, colour=colour, lead=lead, dtype=dtype)
    d[::40] += 30
    assert f"leads the input by about {lead} sample" in only_warning(identify(x, d, 6))
    found = identify(x, d, 6, delay="auto")
    assert (found.delay, found.warnings) == (-lead, ())
    np.testing.assert_allclose(found.impulse_response, np.r_[h, 0, 0, 0], atol=0.02)


@pytest.mark.parametrize("delay", [-7, 0, 300])
def test_a_given_delay_moves_the_taps_and_the_prediction(delay):
    x, d = recording(lead=-delay)
    given, found = identify(x, d + 4, 3, delay=delay), identify(x, d, 3, delay="auto")
    assert given.delay == found.delay == delay
    np.testing.assert_allclose(given.impulse_response, H, atol=0.003)
    left = d + 4 - given.predict(x)
    assert np.isnan(left).sum() <= abs(delay) + 2
    assert np.sqrt(np.nanmean(left**2)) == pytest.approx(0.02, rel=0.1)


def test_unrelated_signals_get_no_delay_but_a_warning():
    result = identify(signal(2000), signal(2000, seed=1), 4, delay="auto")
    assert result.delay == 0
    assert "explains little" in only_warning(result)


@pytest.mark.parametrize("colour", ["white", "resonant"])
@pytest.mark.parametrize(
    "h", [0.9 ** np.arange(60), np.r_[H, np.zeros(150), 0.2], 0.1 * signal(200) * 0.98 ** np.arange(200)]
)
def test_a_longer_response_is_reported_with_taps_that_are_enough(h, colour):
    x, d = recording(h, n=4000, colour=colour)
    message = only_warning(identify(x, d, 8))
    assert "longer than 8 taps" in message
    taps = int(re.search(r"--taps (\d+)", message)[1])
    assert np.sum(h[taps:] ** 2) < 0.05 * np.sum(h**2)
    assert taps < 2 * len(h)


@pytest.mark.parametrize(
    ("controller", "spread", "pole"),
    [([0.9], 0.1, 0.8), ([0.9], 0.5, 0), ([0.5], 1, 0.8), ([0, 0.7], 0.1, 0), ([0, 0.7], 1, 0.8), ([0, 0, 0.4], 3, 0)],
)
def test_feedback_is_reported(controller, spread, pole):
    assert "show feedback" in only_warning(identify(*loop(controller, spread, pole), 6))


@pytest.mark.parametrize("colour", ["white", "red", "resonant"])
def test_an_inverting_gain_is_no_controller(colour):
    assert identify(*recording([-1.1], colour=colour, noise=0.2), 4).warnings == ()


def test_the_held_out_fit_is_what_new_samples_get_and_overfitting_is_reported():
    (x, d), (new_x, new_d) = recording(n=4000, noise=0.3), recording(n=20_000, noise=0.3, seed=7)
    for n, taps, doubtful in ((4000, 3, False), (400, 100, True)):
        result = identify(x[:n], d[:n], taps)
        true = 10 * np.log10(new_d.var() / np.nanvar(new_d - result.predict(new_x)))
        assert true - 2.5 * doubtful - 0.3 < result.held_out_fit_db < true + 0.3
        assert ["overfitted" in message for message in result.warnings] == [True] * doubtful


def test_the_band_that_the_input_never_excited_is_named_in_hertz():
    x = lfilter(*butter(8, [100, 200], "band", fs=1000), signal(5000))
    result = identify(VectorSource(x, 1000), lfilter(H, 1, x) + 0.01 * signal(5000, seed=1), 32)
    assert re.search(r"never excited the band from 0 to \d+.* to 500 Hz", only_warning(result))
    np.testing.assert_allclose(result.unexcited, [(0, 75), (245, 500)], atol=25)


@pytest.mark.parametrize("factor", [2, 0])
def test_an_input_that_copies_another_or_stands_still_excites_nothing(factor):
    x, d = recording()
    assert "apart from the others" in only_warning(identify(np.c_[x, factor * x], d, 3))


def test_a_binary_input_cannot_show_distortion():
    assert "too few values to show 2 of the terms" in only_warning(identify(*recording(colour="binary"), 3, degree=3))


def test_a_single_step_shows_a_long_response_a_lead_and_the_delay():
    x = np.repeat([0.0, 1.0], [500, 1000])
    d = lfilter([0, 0, 0.1], [1, -0.9], x) + 0.002 * signal(1500)
    assert "longer than 8 taps" in only_warning(identify(x, d, 8))
    assert "leads the input by about 28" in only_warning(identify(x[:-30], d[30:], 64))
    found = identify(x, d, 64, delay="auto")
    assert (found.delay, found.warnings) == (2, ())


def test_gaps_in_the_input_do_not_move_the_delay_and_too_many_are_refused():
    x, d = recording()
    x[::5] = np.nan
    assert identify(x, d, 3, delay="auto").delay == 0
    with pytest.raises(ValueError, match="no 8 samples in a row"):
        identify(x, d, 8)


@pytest.mark.parametrize("dtype", [float, complex])
def test_the_confidence_band_holds_the_true_response_19_times_in_20(dtype):
    h, inside = H * np.exp(1j * np.arange(3)) if dtype is complex else H, []
    for seed in range(8):
        x = lfilter([1], [1, 0.8j if dtype is complex else -0.8], signal(1500, dtype=dtype, seed=seed))
        noise = lfilter([0.05], [1, 0.7], signal(1500, dtype=dtype, seed=100 + seed))
        (curve,) = identify(x, lfilter(h, 1, x) + noise, 24).pictures[1].curves
        true = 20 * np.log10(abs(np.exp(-2j * np.pi * np.outer(curve.x, np.arange(3))) @ h))
        inside.append((curve.band[0] < true) & (true < curve.band[1]))
    assert np.mean(inside) == pytest.approx(0.95, abs=0.04)


def test_a_long_recording_is_checked_where_its_input_is_strongest(monkeypatch):
    monkeypatch.setattr(levels, "_EXCERPT_VALUES", 1)
    x = signal(60_000) * np.repeat([1e-4, 1, 1e-4, 1], [30_000, 9000, 15_000, 6000])
    d = np.roll(lfilter(H, 1, x), -90) + 0.01 * signal(len(x), seed=1)
    found = identify(x, d, 3, delay="auto")
    assert (found.delay, found.samples, found.warnings) == (-90, 59_910, ())


def test_each_doubt_is_also_a_python_warning():
    with pytest.warns(UserWarning, match="leads the input"):
        identify(*recording(lead=25), 4)


@pytest.mark.parametrize(
    ("colour", "dtype", "spike", "options", "remedy"),
    [
        ("red", float, 0, {"step": 1e-3}, "another step"),
        ("white", complex, 0, {"step": 5e-5}, "another step"),
        ("white", float, 100, {"algorithm": "crls"}, "ignores spikes"),
        ("white", float, 0, {"constraint": Constraint.linear_phase(3)}, "leave out the constraint"),
    ],
)
def test_a_filter_that_missed_the_best_response_says_so(colour, dtype, spike, options, remedy):
    x, d = recording(colour=colour, dtype=dtype)
    d[::40] += spike * (-1) ** np.arange(50)
    found = identify(x, d, 3, **options)
    assert np.linalg.norm(found.impulse_response - H) > 0.1
    assert len(found.warnings) == 1 and re.search(f"missed the best response.*{remedy}", found.warnings[0])
    assert not identify(x, d, 3).warnings
