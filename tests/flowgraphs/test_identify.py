import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.signal import firwin, lfilter

from corrflow import blocks
from corrflow.flowgraphs import identify
from jig import signal

H = np.array([0.2, 1.0, -0.6, 0.3])


def error_db(found, true):
    return 10 * np.log10(np.sum(abs(found - true) ** 2) / np.sum(abs(true) ** 2))


def test_crls_gives_least_squares_and_the_fit_is_as_defined():
    x = 5 + signal(40_000)
    d = lfilter(H, 1, x - 5) + 0.3 * signal(len(x), seed=1) - 7
    result = identify(x, d, 6, algorithm="crls")
    regressors = toeplitz(x - x.mean(), np.zeros(6))
    solution = np.linalg.lstsq(np.c_[regressors, np.ones(len(x))][5:], d[5:])[0]
    np.testing.assert_allclose(result.impulse_response, solution[:6], atol=1e-7)
    assert result.fit_db == pytest.approx(10 * np.log10(d.var() / (d - regressors @ result.impulse_response).var()))
    assert result.offset == pytest.approx((d - lfilter(result.impulse_response, 1, x))[6:].mean(), abs=1e-3)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_one_sided_spikes_move_neither_a_complex_response_nor_its_offset(scale):
    h = H * np.exp(1j * np.arange(4))
    x = signal(2000, dtype=complex) + 3j
    d = lfilter(h, 1, x) + 0.02 * signal(len(x), dtype=complex, seed=1) + (2 - 1j)
    d[5::20] += 1000
    result = identify(scale * x, scale * d, 4)
    assert error_db(result.impulse_response, h) < -45
    assert result.offset == pytest.approx(scale * (2 - 1j), rel=0.01)
    assert result.outlier_share == pytest.approx(0.05, abs=0.005)


def test_several_inputs_each_get_a_response_and_missing_samples_are_counted():
    x = signal(3000, channels=2)
    d = lfilter(H, 1, x[:, 0]) + lfilter(H[::-1], 1, x[:, 1]) + 0.01 * signal(len(x), seed=1)
    x[1000, 1] = d[2000] = np.nan
    with pytest.warns(UserWarning, match="skip 5 of 3000"):
        result = identify(x.astype(np.float32), d, 4)
    assert error_db(result.impulse_response, np.c_[H, H[::-1]]) < -50
    assert result.skipped == 4 + 1


def test_splices_in_a_band_limited_recording_do_not_blow_the_weights_up():
    whole = lfilter(firwin(201, 0.2, window=("kaiser", 14)), 1, signal(20_000, dtype=complex))
    whole /= whole.std()
    output = lfilter(H, 1, whole)
    output = output * (1 - 0.03 * abs(output) ** 2) + 0.1 * np.roll(output, -5)  # More than the model can follow.
    kept = np.arange(len(whole)) % 2500 > 400
    x, d = whole[kept], output[kept]
    assert identify(x, d, 8).fit_db > identify(x, d, 8, algorithm="crls").fit_db - 2


def test_a_longer_side_is_cut_with_a_warning():
    x = signal(500)
    with pytest.warns(UserWarning, match="using the first 400"):
        result = identify(x, lfilter(H, 1, x)[:400], 4)
    np.testing.assert_allclose(result.impulse_response, H, atol=1e-6)


@pytest.mark.parametrize(
    ("x", "d", "options", "words"),
    [
        (np.ones(50), signal(50), {}, "input is constant"),
        (signal(50), np.full(50, np.nan), {}, "output has no finite sample"),
        (signal(3), signal(3), {}, "use fewer taps"),
        (signal(50), signal(50, channels=2), {}, "output has 2 channels"),
        (signal(50), signal(50), {"algorithm": "crls", "step": 0.1}, "crls has no step"),
        (signal(50), signal(50), {"algorithm": "lms"}, "no algorithm 'lms'"),
        (blocks.VectorSource(signal(50), 8), blocks.VectorSource(signal(50), 16), {}, "8 Hz .* 16 Hz"),
    ],
)
def test_a_recording_that_cannot_be_identified_is_refused(x, d, options, words):
    with pytest.raises(ValueError, match=words):
        identify(x, d, 4, **options)


@pytest.mark.parametrize("noise", [0, 0.002])
@pytest.mark.parametrize(
    "x",
    [
        np.repeat([0.0, 1.0], [100, 200]),
        np.tile(np.repeat([0.0, 1.0], 100), 10),
        np.repeat(signal(60) > 0, 30) + 4.0,
        np.eye(300)[50],
        np.eye(300)[0],
    ],
    ids=["step", "square", "slow-binary", "impulse", "impulse-at-the-start"],
)
def test_a_test_signal_whose_edges_are_rare_gives_the_response(x, noise):
    settled = np.r_[np.full(8, x[0] if x[1] else 0), x]
    d = lfilter(H, 1, settled)[8:] + 2 + noise * signal(len(x), seed=1)
    result = identify(x, d, 6)
    assert error_db(result.impulse_response, np.r_[H, 0, 0]) < -35
    assert result.offset == pytest.approx(2, abs=0.01)
    assert result.warnings == ()


@pytest.mark.parametrize("hold", [3, 30, 100])
def test_rare_edges_are_told_from_spikes(hold):
    x = np.repeat(signal(3000 // hold) > 0, hold) + 4.0
    d = lfilter(H, 1, x) + 0.005 * signal(len(x), seed=1)
    d[17::41] += 30
    assert error_db(identify(x[9:], d[9:], 6).impulse_response, np.r_[H, 0, 0]) < -35


def test_spikes_in_the_input_alone_do_not_hand_the_result_to_least_squares():
    x = signal(4000)
    d = lfilter(H, 1, x) + 0.02 * signal(len(x), seed=1)
    x[50::100] += 200
    result = identify(x, d, 4)
    assert not result.warnings
    assert result.algorithm == "crmcc"
    assert error_db(result.impulse_response, H) < -45


def test_a_filter_that_shuts_a_third_of_a_clean_recording_out_gives_way_to_least_squares():
    x = np.repeat(np.sign(signal(400, seed=3)), 3) + 5
    h = np.array([-0.65, 0.14, 0.5])  # It passes nearly nothing but the edges.
    d = lfilter(h, 1, x) + lfilter([0.002], [1, -0.99], signal(len(x), seed=1))
    assert error_db(identify(x[9:], d[9:], 3).impulse_response, h) < -35


@pytest.mark.parametrize(("taps", "degree"), [(4, 3), (4, "auto"), (40, "auto")])
def test_a_memory_polynomial_gives_each_terms_response_through_spikes(taps, degree):
    x, h = signal(3000), np.r_[np.zeros(taps - 4), H]
    d = lfilter(h, 1, x - 0.1 * x**3) + lfilter(h**2, 1, 0.05 * x**2) + 2 + 0.002 * signal(len(x), seed=1)
    clean = d.copy()
    d[::50] += 40
    result = identify(x, d, taps, degree=degree)
    assert (result.degree, list(result.terms)) == (3, ["x", "x^2", "x^3"])
    np.testing.assert_allclose(list(result.terms.values()), [h, 0.05 * h**2, -0.1 * h], atol=2e-3)
    np.testing.assert_allclose(result.predict(x)[taps:], clean[taps:], atol=0.03)


def test_a_polynomial_of_an_input_with_a_large_mean_is_taken_about_that_mean():
    wobble = signal(3000)
    x, d = 1e5 + wobble, lfilter(H, 1, np.tanh(wobble / 3))
    result = identify(x, d, 4, degree=7)
    assert result.origin == pytest.approx(x.mean())
    np.testing.assert_allclose(result.predict(x)[4:], d[4:], atol=2e-3)


@pytest.mark.parametrize("algorithm", ["crmcc", "cmcc"])
def test_iq_imbalance_and_compression_are_learned_by_any_filter(algorithm):
    x, h = signal(6000, dtype=complex), H * np.exp(1j * np.arange(4))
    d = lfilter(h, 1, x + 0.05j * x.conj() - 0.04 * x * abs(x) ** 2) + 0.003 * signal(len(x), dtype=complex, seed=1)
    result = identify(x, d, 4, degree="auto", algorithm=algorithm)
    assert (result.degree, result.conjugate_degree) == (3, 1)
    assert error_db(result.terms["conj(x)"], 0.05j * h) < -30
    assert result.held_out_fit_db > 45
