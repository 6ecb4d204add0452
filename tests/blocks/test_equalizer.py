"""Equalisers decode truly complex channels. Their exact equations are in the jig's cases."""

import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

from corrflow import Flowgraph, blocks
from corrflow.blocks import CMCC, CRMCC, Equalizer, Slicer
from jig import signal

CHANNEL = [0.4j, 1, -0.5 + 0.3j, 0.2]


def sent(modulation="qpsk", n=4000):
    return blocks.SymbolSource(modulation, seed=3)(n)


def through(symbols, channel=CHANNEL, noise=0.02):
    return np.convolve(symbols, channel)[1 : len(symbols) + 1] + noise * signal(len(symbols), dtype=complex)


def errors(y, symbols, modulation="qpsk"):
    return np.count_nonzero(Slicer(modulation)(y) != symbols)


@pytest.mark.parametrize("kind", [CMCC, blocks.CAPMCC, lambda taps: CRMCC(taps, forgetting=0.99)])
def test_it_trains_at_each_tag_and_then_follows_its_decisions(kind):
    symbols = sent("16qam")
    symbols[2500:3100] = symbols[300:900]
    x = np.r_[through(symbols[:2500]), through(symbols[2500:], np.multiply(CHANNEL, 1j))]
    assert errors(x[1500:2400], symbols[1500:2400], "16qam") > 500
    source, sink = blocks.VectorSource(x, tags=[(300, "sync", 0), (2500, "sync", 0)]), blocks.VectorSink()
    Flowgraph().connect(source, Equalizer(kind(21), "16qam", training=symbols[300:900]), sink).run(frame=333)
    np.testing.assert_array_equal(sink.data[:300], x[:300])
    assert [tag.offset for tag in sink.received_tags] == [300, 2500] and len(sink.data) == len(x)
    assert errors(sink.data[1500:2400], symbols[1500:2400], "16qam") == 0
    assert errors(sink.data[3600:-10], symbols[3600:-10], "16qam") == 0


def test_blindly_it_opens_the_eye_through_impulses():
    symbols = sent(n=8000)
    x = through(symbols)
    x[:7000:200] += 30
    y = Equalizer(CMCC(21, step=0.003, sigma=0.5), blind=True)(x, last=True).y[7100:-10]
    turned = y * np.exp(-1j * np.angle(np.vdot(symbols[7100:-10], y)))
    assert errors(turned, symbols[7100:-10]) == 0 < errors(x[7100:-10], symbols[7100:-10])


def test_fractional_spacing_and_decision_feedback_each_beat_a_channel_with_a_null():
    symbols = sent()
    halves = lfilter([0.5, 1, 0.5], 1, np.kron(symbols, [1, 0])) * np.exp(0.5j) + 0.05 * signal(8000, dtype=complex)

    def deviation(x, **options):
        y = Equalizer(CRMCC(12), training=symbols[:300], tag=None, **options)(x, last=True).y
        return np.mean(abs(y - symbols)[1000:-10] ** 2)

    assert max(deviation(halves, sps=2), deviation(halves[::2], feedback=3)) < 0.015 < 0.05 < deviation(halves[::2])


def test_it_warns_if_its_tag_never_came():
    with pytest.warns(UserWarning, match="never trained, as no 'sync' tag came"):
        Equalizer(CMCC(5), training=sent(n=10))(sent(n=100), last=True)


@pytest.mark.parametrize(("kind", "feedback"), [(CMCC, 2), (CRMCC, 2), (lambda taps: CMCC(taps, step=0.01), 0)])
def test_an_output_that_ignores_the_input_gets_a_warning(kind, feedback):
    symbols = sent()
    x = through(symbols, [0, 1, 0.3j, -0.2])
    with pytest.warns(UserWarning, match="hardly depends on its input"):
        Equalizer(kind(11), feedback=feedback)(1e-3 * x, last=True)
    with warnings.catch_warnings(action="error"):
        y, _ = Equalizer(kind(11), feedback=feedback)(x, last=True)
        Equalizer(kind(11), feedback=feedback)(0 * x, last=True)
    assert errors(y[1000:-10], symbols[1000:-10]) == 0
