"""Fixed filters, rate changes, steering and meters, beyond what the jig shows."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal as sp

from corrflow import blocks, dsp
from corrflow.runtime import Flowgraph, GraphError
from jig import signal

LINE = dsp.SensorArray.linear(4)


def in_pieces(block, x, size):
    return np.concatenate([block(x[i : i + size], last=i + size >= len(x)) for i in range(0, len(x), size)])


def convolved(taps, x):
    return sp.fftconvolve(x.astype(complex), taps.reshape(-1, *[1] * (x.ndim - 1)), axes=0)[: len(x)]


@given(st.integers(1, 150), st.integers(1, 200), st.sampled_from([None, 1, 5, 70]), st.sampled_from("dD"))
def test_fir_matches_a_convolution_at_any_size(length, n, channels, dtype):
    taps, x = signal(length, dtype=dtype), signal(n, channels, seed=1)
    assert_allclose(in_pieces(blocks.FIR(taps), x, 67), convolved(taps, x), atol=1e-11)


@pytest.mark.parametrize(("kind", "dtype", "channels"), [("d", "d", None), ("d", "F", 2), ("D", "d", 2)])
def test_a_long_fir_is_right_through_a_change_of_taps_and_the_same_bits_at_any_frame_size(kind, dtype, channels):
    old, new, x = signal(5000, dtype=kind), signal(4500, dtype=kind, seed=1), signal(9000, channels, dtype, 2)
    results = []
    for size in (113, 1120, 9000):
        fir = blocks.FIR(old)
        fir.set_at(6001, taps=new)
        results.append(in_pieces(fir, x, size))
        assert_array_equal(results[-1], results[0])
    expected = np.r_[convolved(old, x)[:6001], convolved(new, x)[6001:]]
    assert_allclose(results[0], expected, atol=1e-3 if dtype == "F" else 1e-10)


def test_longer_taps_see_zeros_before_what_the_filter_held():
    fir = blocks.FIR([1, 1])
    fir([1, 2, 3])
    fir.taps = [1, 10, 100]
    assert fir([4, 5]).tolist() == [34, 345]


def test_a_nan_spoils_only_the_outputs_that_it_touches():
    x = signal()
    x[70] = np.nan
    assert np.flatnonzero(np.isnan(blocks.FIR(np.ones(3))(x))).tolist() == [70, 71, 72]


@pytest.mark.parametrize(("kind", "name"), [(blocks.FIR, "taps"), (blocks.Combine, "weights")])
def test_live_coefficients_cannot_change_the_type_of_the_output(kind, name):
    real, complex_ = kind([1.0]), kind([1j])
    real([1.0]), complex_([1.0])
    with pytest.raises(ValueError, match="cannot become complex"):
        setattr(real, name, [1j])
    setattr(complex_, name, [2.0])
    complex_.reset()
    assert complex_([1.0]).dtype == complex


def test_iir_passes_a_nan_on_counts_it_and_carries_on():
    sos, x = sp.ellip(8, 1, 60, 0.05, output="sos"), signal()
    expected = sp.sosfilt(sos, np.where(np.arange(200) == 50, 0, x))
    x[50] = expected[50] = np.nan
    iir = blocks.IIR(sos=sos)
    assert_allclose(iir(x), expected, atol=1e-12)
    assert iir.report() == {"skipped": 1}


@pytest.mark.filterwarnings("error")
def test_an_unstable_iir_warns_but_an_integrator_does_not():
    with pytest.warns(UserWarning, match="unstable.*1.1"):
        blocks.IIR([1], [1, -1.1])
    assert blocks.IIR([1], [1, -3, 3, -1])([1, 0, 0, 0]).tolist() == [1, 3, 6, 10]
    assert blocks.IIR([3], [2])([2]).tolist() == [3]


@pytest.mark.parametrize("spike", [np.nan, np.inf, 1e300])
@pytest.mark.parametrize("length", [1, 16])
def test_a_moving_average_forgets_a_spike_as_soon_as_it_leaves_the_window(spike, length):
    x = signal()
    clean = blocks.MovingAverage(length)(x)
    x[41] = spike
    assert np.flatnonzero(blocks.MovingAverage(length)(x) != clean).tolist() == list(range(41, 41 + length))


def test_a_moving_average_does_not_drift():
    x = np.r_[1e6 + signal(10**6), np.zeros(100)].astype(np.float32)
    assert blocks.MovingAverage(100)(x)[-1] == 0


@given(st.integers(1, 12), st.integers(1, 12), st.integers(1, 90), st.integers(1, 30), st.none() | st.integers(1, 40))
def test_resampling_in_pieces_equals_resample_poly(up, down, n, size, length):
    x, taps = signal(n, 2, complex), None if length is None or up == down else signal(length, seed=1)
    expected = sp.resample_poly(x, up, down, **{} if taps is None else {"window": taps})
    assert_allclose(in_pieces(blocks.Resample(up, down, taps), x, size), expected, atol=1e-12)


def test_decimation_keeps_the_passband_in_time_and_stops_what_would_alias():
    low, high = np.cos(2 * np.pi * np.outer([0.02, 0.2], np.arange(2000)))
    assert_allclose(blocks.Decimate(4)(low + high, last=True)[20:-20], low[::4][20:-20], atol=3e-3)


def test_a_tag_stays_on_its_pulse_and_the_rate_follows():
    pulse, sink, graph = np.arange(400) == 200, blocks.VectorSink(), Flowgraph()
    graph.connect(blocks.VectorSource(pulse, 8000, tags=[(200, "pulse", None)]), blocks.Resample(3, 4), sink)
    graph.run(frame=7)
    assert sink.received_tags[0].offset == sink.data.argmax() == 150
    assert sink.input_streams[0].rate == 6000


def test_a_source_moves_while_the_beam_stays():
    steer = blocks.Steer(LINE, 0)
    steer.set_at(3, angles=30)
    assert_allclose(blocks.Combine(LINE.steering(30) / 4)(steer(np.full(5, 2j))), [0, 0, 0, 2j, 2j], atol=1e-15)
    with pytest.raises(ValueError, match="each of the input's 1 channel"):
        steer.angles = [0, 30]


def test_the_sinr_meter_predicts_the_measured_ratio():
    w, (a, b) = signal(4, dtype=complex), LINE.steering([10, -35]).T
    s, i, v = signal(10**5, None, complex, 1), signal(10**5, None, complex, 2), signal(10**5, 4, complex, 3)
    wanted = blocks.Combine(w)(blocks.Steer(LINE, 10)(2 * s))
    unwanted = blocks.Combine(w)(blocks.Steer(LINE, -35)(3 * i) + v)
    meter = blocks.SINR(2 * a, 9 * np.outer(b, b.conj()) + np.eye(4))
    assert meter([w, 0 * w]) == pytest.approx([wanted.var() / unwanted.var(), 0], rel=0.02)
    meter.interference = np.eye(4)
    assert meter([a]) == pytest.approx(16)


@pytest.mark.filterwarnings("error")
def test_msd_follows_a_new_reference_and_shows_divergence_without_a_warning():
    meter = blocks.MSD([1, 0])
    meter.set_at(1, reference=[0, 2j])
    assert_array_equal(meter([[1, 0], [1, 0], [1e200, 0], [np.nan, 0]]), [0, 5, np.inf, np.nan])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: blocks.FIR([]), "at least one number"),
        (lambda: blocks.FIR([1, np.nan]), "entry 1 is nan"),
        (lambda: blocks.FIR(np.eye(2)), r"shape \(2, 2\)"),
        (lambda: blocks.IIR(np.ones((2, 6))), "either b and a, or sos"),
        (lambda: blocks.IIR(sos=np.ones((2, 5))), r"\(sections, 6\)"),
        (lambda: blocks.IIR([1], [0, 1]), "a0, must not be zero"),
        (lambda: blocks.MovingAverage(0), "at least 1"),
        (lambda: blocks.Resample(1.5, 1), "up must be a whole number"),
        (lambda: blocks.Resample(10**9 + 1, 10**9), "above the limit"),
        (lambda: blocks.Decimate(0), "Decimate's n"),
        (lambda: blocks.Decimate(2, [1, 1], filtered=False), "one or the other"),
        (lambda: blocks.Select(0.5), "by its index"),
        (lambda: blocks.Cast(np.int16), "dtype must be"),
        (lambda: blocks.MSD([0, 0], normalised=True), "not zero"),
        (lambda: blocks.SINR([1, 1], np.eye(3)), "2 sensors, but interference for 3"),
    ],
)
def test_bad_arguments_are_refused_at_once(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (blocks.Select([0, 3]), "channels 0 to 2"),
        (blocks.Select([]), "selects none"),
        (blocks.Cast(float), "lose the imaginary part"),
        (blocks.Steer(LINE, [0, 10]), "angles must have one entry for each of the input's 3"),
        (blocks.Combine([1, 1]), "weights must have one entry"),
        (blocks.MSD([1, 1]), "reference must have one entry"),
        (blocks.SINR([1, 1], np.eye(2)), "signal must have one entry"),
        (blocks.FrequencyShift(100), "give the source a rate"),
    ],
)
def test_a_stream_that_does_not_fit_is_refused_before_any_sample(block, message):
    with pytest.raises(GraphError, match=message):
        block(signal(5, 3, complex))
    assert block.position == 0
