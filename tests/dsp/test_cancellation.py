"""The parts under `cancel`: the transform, the interpolator and the search for the delay."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from corrflow.dsp.cancellation.clock import read_at
from corrflow.dsp.cancellation.delay import find_arrival
from corrflow.dsp.cancellation.frames import Spectra
from echoes import call, hum, noise


@given(st.integers(1, 200), st.sampled_from([8, 24]), st.sampled_from([float, complex]))
def test_frames_reconstruct_a_signal_of_any_length(n, hop, kind):
    x, spectra = noise((2, n), n, kind), Spectra(kind is complex)
    np.testing.assert_allclose(spectra.synthesise(spectra.analyse(x, hop), hop, n), x, atol=1e-12)


@given(st.floats(-0.43, 0.43), st.floats(-3, 3), st.floats(0.998, 1.002))
def test_interpolation_matches_a_tone_between_its_samples(frequency, fraction, step):
    tone = np.exp(2j * np.pi * frequency * np.arange(400))
    expected = np.exp(2j * np.pi * frequency * (50 + fraction + step * np.arange(300)))
    np.testing.assert_allclose(read_at(tone, 50, fraction, step, 300), expected, atol=5e-4)


def test_a_signal_reads_as_zero_past_its_ends():
    assert read_at(np.array([1.0, 2.0]), -2, 0, 1, 5).tolist() == [0, 0, 1, 2, 0]
    assert not read_at(np.ones(5), -99, 0.5, 1, 9).any() and not read_at(np.ones(5), 99, 0.5, 1, 9).any()


@pytest.mark.parametrize(("delay", "drift"), [(0, 0), (1.9, 1e-3), (-1.9, -2e-4), (0.3, -1.5e-3)])
def test_the_delay_and_the_drift_are_found_under_double_talk(delay, drift):
    scene = call(3, 8000, seconds=8, delay=delay, drift=drift)
    arrival = find_arrival(scene.reference[None], scene.mixture, 256, 16000, None, None)
    assert arrival.clear and arrival.alignment.delays[0] == pytest.approx(8000 * delay, abs=1)
    assert arrival.alignment.drift == pytest.approx(drift, abs=1e-5)


def test_an_earlier_and_weaker_arrival_is_noticed():
    x = noise(20000, 1)
    arrival = find_arrival(x[None], 0.5 * np.roll(x, 100) + np.roll(x, 700), 128, 4000, None, None)
    assert (arrival.alignment.delays, arrival.early) == ((700,), 600)


def test_no_delay_is_made_up_for_hum_or_for_an_unrelated_reference():
    scene = hum(seconds=5)
    for x in scene.reference, noise(40000, 9):
        assert abs(find_arrival(x[None], scene.mixture, 256, 16000, None, None).alignment.delays[0]) <= 160
