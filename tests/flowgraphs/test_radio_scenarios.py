"""The `receiver` and `noise-control` scenarios show what they say that they show."""

import math

import pytest

from corrflow.flowgraphs.noise_control import noise_control
from corrflow.flowgraphs.receiver import receiver


def calm(build, samples, **options):
    graph = build(**options)
    graph.controls.impulses = 0
    return graph.run(samples=samples)


def test_an_impulse_costs_lms_the_signal_and_cmcc_a_few_bits():
    graph = calm(receiver, 8000)
    meters = graph.controls.meters
    before = {name: meter.errors for name, meter in meters.items()}
    assert all(meter.bits > 12_000 and meter.ber < 1e-3 for meter in meters.values())
    graph.controls.fire_impulse()
    graph.run(samples=3000)
    assert meters["CMCC"].errors - before["CMCC"] < 10 < 50 < meters["CLMS"].errors - before["CLMS"]
    assert [len(graph[name].picture().curves) for name in ("Symbols heard", "Eye", "Errors")] == [2, 1, 2]


def test_the_receiver_hears_its_controls():
    graph = calm(receiver, 4000, scopes=False)
    graph.controls.snr, graph.controls.carrier = 6, -0.4
    graph.run(samples=8000)
    assert graph["CoarseFrequency"].offset == pytest.approx(-0.1, abs=1e-3)
    assert graph.controls.figures()["CMCC"]["bit_error_rate"] > 0.01


@pytest.mark.parametrize("identify", [False, True])
def test_a_knock_makes_lms_loud_and_leaves_cmcc_quiet(identify):
    graph = calm(noise_control, 24_000, identify=identify)
    assert all(figures["reduction_db"] > 25 for figures in graph.controls.figures().values())
    graph.controls.fire_impulse()
    figures = graph.run(samples=4000).controls.figures()
    assert figures["CLMS"]["reduction_db"] < 20 and figures["CMCC"]["reduction_db"] > 28


def test_bits_that_were_never_counted_are_not_reported_as_right():
    figures = receiver(filters=["cmcc"], scopes=False).run(300).controls.figures()
    assert math.isnan(figures["CMCC"]["wrong_bits"])
