"""`PSKReceiver` with its defaults, against theory, a NumPy transmitter and real satellites."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.special import erfc

from corrflow import blocks
from corrflow.runtime import Flowgraph
from transmitter import ORDERS, phase_errors, symbols, waveform


def receive(modulation, sps, x, **options):
    return blocks.PSKReceiver(modulation, sps, **options)(x.astype(np.complex64), last=True)


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
@pytest.mark.parametrize(("sps", "carrier", "ppm"), [(2, 0.5, 100), (3.37, -0.5, -2000)])
def test_the_error_rate_is_within_half_a_decibel_of_theory(modulation, sps, carrier, ppm):
    sent, bits = symbols(modulation, 60_000), np.log2(ORDERS[modulation])
    x = waveform(sent, sps, 6.8 + 10 * np.log10(bits), carrier=carrier, ppm=ppm, gap=10)
    off = phase_errors(modulation, sent, receive(modulation, sps, x))
    rate = (np.sum(off > 0) + np.sum(off == 2)) / (bits * len(sent))
    best, worst = erfc(np.sqrt(10 ** (np.array([7.3, 6.3]) / 10))) / 2
    assert best < rate < worst


@pytest.mark.parametrize(
    ("modulation", "sps", "options"),
    [
        ("bpsk", 40, {"carrier": -0.5}),
        ("bpsk", 4, {"doppler": 2e-4}),
        ("qpsk", 4, {"doppler": 1e-4}),
        ("qpsk", 2.2, {"ppm": 10_000}),
        ("qpsk", 8, {"carrier": 0.3, "pulse": lambda t: 1.0 * (abs(t) < 0.5)}),
        ("8psk", 2, {"carrier": 0.45, "doppler": 1e-5, "ppm": -300}),
    ],
)
def test_it_follows_doppler_and_takes_any_clock_and_pulse(modulation, sps, options):
    sent = symbols(modulation, 4000)
    soft = receive(modulation, sps, waveform(sent, sps, 22, gap=10, **options))
    assert not phase_errors(modulation, sent, soft).any()


@pytest.mark.parametrize("modulation", ORDERS)
@pytest.mark.parametrize("db", [22, np.inf])
def test_bursts_of_any_level_and_carrier_are_right_from_their_first_symbol(modulation, db):
    bursts = [symbols(modulation, 300, seed) for seed in range(6)]
    settings = zip(bursts, [1, 30, 0.5, 4, 1, 100], [0.5, -0.4, 0, 0.21, -0.5, 0.1], strict=True)
    x = [level * waveform(b, 4, db + 20 * np.log10(level), carrier=f, gap=300, delay=f) for b, level, f in settings]
    soft = receive(modulation, 4, np.concatenate(x))
    for index, sent in enumerate(bursts):
        assert not phase_errors(modulation, sent, soft[900 * index + 250 :][:400]).any()


@pytest.mark.parametrize("level", [1e-30, 1e30])
def test_every_symbol_comes_out_at_unit_scale(level):
    sent = symbols("qpsk", 1000)
    soft = receive("qpsk", 5, level * waveform(sent, 5, carrier=0.2, delay=0.3))
    assert len(soft) == len(sent)
    assert not phase_errors("qpsk", sent, soft).any()
    assert abs(soft[100:-100]) == pytest.approx(1, abs=0.06)


def test_nan_and_silence_cost_only_the_symbols_that_they_hit():
    sent = symbols("qpsk", 4000)
    x = waveform(sent, 4, 20, carrier=0.3)
    x[:4000], x[4000:6000], x[9000], x[11000] = np.nan, 0, np.inf, 1e30
    receiver = blocks.PSKReceiver("qpsk", 4)
    soft = receiver(x.astype(np.complex64), last=True)
    assert np.isfinite(soft).all()
    assert not soft[:1400].any()
    assert not phase_errors("qpsk", sent[1502:], soft).any()
    assert receiver.blanker.report() == {"skipped": 4001}


def test_the_bits_and_the_tags_do_not_depend_on_the_frame():
    sent, marked = symbols("qpsk", 2500), [3, 500, 501, 1777, 2499]
    results = []
    for frame in (33, 1000, None):
        source, sink = blocks.VectorSource(sent, tags=[(k, "symbol", k) for k in marked]), blocks.VectorSink()
        channel = blocks.Channel(frequency=0.07, drift=1e-7, clock=3000, noise="gaussian(0.1)", seed=1)
        Flowgraph().connect(source, blocks.PulseShaper(2.7), channel, blocks.PSKReceiver("qpsk", 2.7), sink).run(
            frame=frame
        )
        assert [(tag.offset, tag.value) for tag in sink.received_tags] == [(k, k) for k in marked]
        results.append(sink.data)
    assert not phase_errors("qpsk", sent, results[0]).any()
    np.testing.assert_array_equal(results[0], results[1])
    np.testing.assert_array_equal(results[0], results[2])


def test_more_outputs_a_symbol_start_at_its_centre():
    x = waveform(symbols("qpsk", 1500), 3, 25, carrier=0.1)
    np.testing.assert_allclose(receive("qpsk", 3, x, out_sps=2)[::2], receive("qpsk", 3, x), atol=1e-5)


def test_a_second_stream_starts_afresh():
    x, receiver = waveform(symbols("bpsk", 500), 4, 20), blocks.PSKReceiver("bpsk", 4)
    np.testing.assert_array_equal(receiver(x, last=True), receiver(x, last=True))


@pytest.mark.parametrize("n", [0, 1, 9])
def test_a_stream_may_be_very_short(n):
    assert abs(len(receive("qpsk", 4, np.ones(n))) - n / 4) <= 1


@pytest.fixture
def example():
    return runpy.run_path(str(Path(__file__).parents[3] / "examples" / "decode_ax25.py"))


def test_satellites_give_every_frame_and_nine_in_ten_under_impulses(data, example):
    rng, kept = np.random.default_rng(0), []
    for name, baud, centre, count in (
        ("pwsat2", 1200, 1500, 4),
        ("il01", 9600, 12e3, 1),
        ("shaonian_xing", 9600, 12e3, 4),
    ):
        audio, rate = blocks.read_file(data / "satellites" / f"{name}.wav")
        x = example["baseband"](audio, rate, centre)
        frames = example["decode"](x, rate / baud)
        assert len(frames) == count
        level = np.sqrt(np.convolve(abs(x) ** 2, np.ones(500) / 500).max())
        for _ in range(3):
            impulses = (rng.random(len(x)) < 0.005) * (rng.standard_normal((len(x), 2)) @ [1, 1j]) / np.sqrt(2)
            heard = example["decode"](x + 10 ** (29 / 20) * level * impulses, rate / baud)
            kept += [frame in heard for frame in frames]
    assert np.mean(kept) >= 0.9


def test_the_example_decodes_its_own_pass(example):
    frames = example["decode"](example["baseband"](example["made_up_pass"](), 48e3, 12e3), 5)
    assert [frame[16:] for frame in frames] == [b"Telemetry frame %d" % number for number in range(3)]
