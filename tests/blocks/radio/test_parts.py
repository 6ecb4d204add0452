"""The radio blocks one by one: what the jig's references do not show."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from corrflow import blocks
from corrflow.runtime import BlockError, Flowgraph, GraphError
from jig import signal
from transmitter import symbols, waveform

MODULATIONS = {"bpsk": 1, "qpsk": 2, "8psk": 3, "32psk": 5, "16qam": 4, "32qam": 5, "64qam": 6, "128qam": 7}


@given(st.sampled_from(list(MODULATIONS)), st.integers(0, 99), st.booleans())
def test_bits_come_back_and_differential_ones_survive_a_turn(modulation, seed, differential):
    width = MODULATIONS[modulation]
    bits = np.random.default_rng(seed).integers(2, size=50 * width)
    sent = blocks.BitsToSymbols(modulation, differential=differential)(bits)
    turn = np.exp(2j * np.pi * seed / (4 if "qam" in modulation else 2**width)) if differential else 1
    heard = blocks.SymbolsToBits(modulation, differential=differential)(sent * turn)
    np.testing.assert_array_equal(heard[width:], bits[width:])


@pytest.mark.parametrize("modulation", ["qpsk", "8psk", "16qam", "64qam"])
def test_neighbouring_points_differ_by_one_bit(modulation):
    points = np.unique(blocks.SymbolSource(modulation, seed=1)(2000))
    bits = blocks.SymbolsToBits(modulation)(points).reshape(len(points), -1)
    apart = abs(points[:, None] - points) + 9 * np.eye(len(points))
    first, second = np.nonzero(apart < 1.01 * apart.min())
    assert (abs(bits[first] - bits[second]).sum(axis=1) == 1).all()


@pytest.mark.parametrize("frame", [1, 7, 4096])
def test_a_sync_word_is_tagged_at_its_first_symbol_with_its_turn(frame):
    word, x = symbols("qpsk", 32, seed=5), symbols("qpsk", 400)
    x[:32], x[150:182], x[-32:] = word, 1j * word, -1j * word
    sink, source = blocks.VectorSink(), blocks.VectorSource(1e-5 * (x + 0.2 * signal(400, dtype=complex)))
    Flowgraph().connect(source, blocks.SyncFinder(word), sink).run(frame=frame)
    assert [(tag.offset, tag.key) for tag in sink.received_tags] == [(0, "sync"), (150, "sync"), (368, "sync")]
    assert [tag.value for tag in sink.received_tags] == pytest.approx([0, 90, -90], abs=5)


def test_the_meter_finds_a_lead_and_follows_a_slip_without_hiding_a_dropout():
    sent = symbols("qpsk", 6000)
    received = np.r_[sent[700:2748], 1j * sent[2749:], np.zeros(701)]
    received[512:1024] = symbols("qpsk", 512, seed=9)
    meter = blocks.ErrorRate("qpsk")
    wrong = meter(sent, received, last=True)
    assert (meter.lag, meter.turn, meter.report()) == (-701, 90, {"slips": 1})
    assert meter.bits == 2 * 5299
    assert meter.errors == 2 * wrong[512:1024].sum() == pytest.approx(512, abs=50)
    assert meter.ser == np.sum(abs(received[512:1024] - sent[1212:1724]) > 0.1) / 5299


def test_the_meter_takes_arrays_of_different_lengths():
    sent, meter = symbols("bpsk", 500), blocks.ErrorRate("bpsk")
    meter(sent, np.r_[signal(300), -sent, signal(40)], last=True)
    assert (meter.lag, meter.turn, meter.errors, meter.bits) == (300, 180, 0, 500)


def test_the_meter_gives_no_rate_for_unrelated_streams():
    meter = blocks.ErrorRate("bits")
    meter(signal(5000) > 0, signal(5000, seed=1) > 0, last=True)
    assert np.isnan(meter.ber)
    assert meter.report() == {"unaligned": 5000}


def test_carrier_sync_alone_follows_a_small_offset():
    sent = symbols("qpsk", 2000)
    turns = blocks.CarrierSync("qpsk")(sent * np.exp(2j * np.pi * 0.004 * np.arange(2000)), last=True) / sent
    assert abs(np.angle(turns[100:-100] / turns[1000])).max() < 0.05


def test_symbol_sync_opens_the_eye_of_qam():
    sent = blocks.SymbolSource("16qam", seed=1)(3000)
    x = blocks.MatchedFilter(2)(waveform(sent, 2, ppm=200, delay=0.37), last=True)
    assert abs(abs(blocks.SymbolSync(2)(x, last=True)) - abs(sent))[10:-10].max() < 0.1


def test_the_blanker_spares_bursts_and_gaussian_noise():
    x = signal(30_000, dtype=complex) * np.repeat([1, 1000, 1], 10_000)
    blanker = blocks.ImpulseBlanker()
    lost = blanker(x, last=True) != x
    assert lost.sum() == blanker.blanked < 30
    assert not lost[9990:10050].any()


def test_fm_and_am_come_back_through_a_channel():
    message = np.sin(0.05 * np.arange(9000))
    fm = blocks.FMDemodulator(5e3)(1e-4j * blocks.FMModulator(5e3)(message, rate=48e3), rate=48e3)
    am = blocks.AMDemodulator(0.8)(blocks.Channel([3j], frequency=0.01)(blocks.AMModulator(0.8)(message)))
    np.testing.assert_allclose(fm, message, atol=1e-9)
    np.testing.assert_allclose(am[4096:], message[4096:], atol=0.03)


def test_the_channel_adds_the_law_it_is_given_and_changes_live():
    channel = blocks.Channel(noise="gaussian(2)", seed=3)
    noise = blocks.NoiseSource("gaussian(2)", dtype=complex, seed=3)(50)
    np.testing.assert_allclose(channel(np.ones(50)), 1 + noise)
    channel.noise, channel.taps, channel.frequency = "gaussian(0)", [2], 0.5
    np.testing.assert_allclose(channel(np.ones(3)), [2, -2, 2], atol=1e-12)


@pytest.mark.parametrize(
    "make",
    [
        lambda: blocks.PulseShaper(2),
        lambda: blocks.MatchedFilter(4),
        blocks.AGC,
        blocks.ImpulseBlanker,
        lambda: blocks.CoarseFrequency("qpsk", 4),
        lambda: blocks.SymbolSync(4),
        lambda: blocks.CarrierSync("bpsk"),
        lambda: blocks.BitsToSymbols("qpsk", differential=True),
        lambda: blocks.SymbolsToBits("qpsk", differential=True),
        lambda: blocks.SyncFinder([1, -1, 1]),
        lambda: blocks.FMModulator(0.1),
        lambda: blocks.FMDemodulator(0.1),
        blocks.AMModulator,
        blocks.AMDemodulator,
        lambda: blocks.Channel([1, 1j], clock=100),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_nan_counts_as_zero_and_is_reported(make):
    block, x = make(), np.r_[np.zeros(2000), signal(2000) > 0]
    x = x if isinstance(block, blocks.BitsToSymbols | blocks.FMModulator | blocks.AMModulator) else x + 0j
    wanted = make()(x, last=True)
    x[[0, 1000]] = np.nan, np.inf
    np.testing.assert_array_equal(block(x, last=True), wanted)
    assert np.isfinite(wanted).all()
    assert block.report() == {"skipped": 2}


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: blocks.PSKReceiver("qpsk", 1.9), "sps must be at least 2"),
        (lambda: blocks.PSKReceiver("qpsk", np.nan), "sps must be a finite number"),
        (lambda: blocks.PSKReceiver("qspk", 4), "unknown modulation 'qspk'"),
        (lambda: blocks.PSKReceiver("16qam", 4), "must be bpsk, qpsk, 8psk or 16psk"),
        (lambda: blocks.PSKReceiver("qpsk", 4, rolloff="x"), "rolloff must be a finite number"),
        (lambda: blocks.PSKReceiver("qpsk", 4)(np.ones((9, 2))), "one channel"),
        (lambda: blocks.PulseShaper(4, rolloff=2), "rolloff must be between 0 and 1"),
        (lambda: blocks.EyeScope(1), "sps must be at least 2"),
        (lambda: blocks.BitsToSymbols([1, 2, 3]), "2, 4, 8"),
        (lambda: blocks.BitsToSymbols("bpsk")([1, -1]), "bits must be 0 or 1, not -1"),
        (lambda: blocks.SyncFinder([]), "word must be a list"),
        (lambda: blocks.SyncFinder([0, 1])([1j]), "real stream"),
        (lambda: blocks.FMModulator(5000)([1]), "give the source a rate"),
        (lambda: blocks.FMDemodulator(0.1)([1]), "complex baseband"),
        (lambda: blocks.Channel([]), "taps must be a list"),
        (lambda: blocks.Channel(noise="hum"), "hum"),
    ],
)
def test_a_bad_setting_gets_a_clear_error(act, message):
    with pytest.raises((ValueError, GraphError, BlockError), match=message):
        act()
