import gc
import tracemalloc

import numpy as np
import pytest
import soundfile
from scipy.signal import butter, fftconvolve, sosfiltfilt

from arrays import SPEED, circle, complex_noise, fidelity, gain, lead, line, narrow_wave, plane_wave, talker
from corrflow import blocks
from corrflow.flowgraphs import ArrayRecording, beamform
from corrflow.flowgraphs.jobs.spatial.positions import array_of
from corrflow.runtime import Flowgraph, Tag

RATE = 16000
IRREGULAR = np.random.default_rng(5).uniform(-0.15, 0.15, (16, 2))


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def output(x, positions, look, rate=RATE, frame=None, waves=None, **options):
    graph = beamform(ArrayRecording(x, positions, rate=rate, **waves or {}), look, **options)
    return graph.run(frame=frame)["output"].data


def scene(rng, positions, look, others, rate=RATE, n=32000):
    """The wanted talker at the origin, and the sensors' signals with each other talker 10 dB louder."""
    s = talker(n, rate, rng)
    x = plane_wave(s, positions, look, rate) + 0.01 * rng.standard_normal((n, len(positions)))
    return s, x + sum(3.16 * plane_wave(talker(n, rate, rng), positions, angle, rate) for angle in others)


@pytest.mark.parametrize(
    ("positions", "look", "others", "rate", "level"),
    [
        (line(2, 0.06), 0, [50], 8000, 1e-4),
        (line(4, 0.05) + np.array([3, 4]), 20, [-40], 16000, 1e4),
        (line(8, 0.04), -10, [-60, 35], 48000, 1),
        (circle(6, 0.06), 150, [0, -100], 44100, 1),
        (IRREGULAR, -30, [20, 100, -120], 16000, 1),
    ],
)
def test_the_talker_comes_out_timed_at_the_origin_despite_gain_errors(rng, positions, look, others, rate, level):
    s, x = scene(rng, positions, look, others, rate)
    gains = 10 ** (rng.uniform(-1.5, 1.5, len(positions)) / 20)
    y = output(level * x * gains / gains.mean(), positions, look, rate)
    assert fidelity(y / level, s) > 8  # On the sensors it is −10 to −15 dB.


def test_leading_silence_clicks_and_gaps_do_little_harm(rng):
    positions = line(4, 0.05)
    s, x = scene(rng, positions, 10, [-45])
    clean = fidelity(output(x, positions, 10), s)
    x += (rng.random(x.shape) < 5e-4) * 100 * rng.standard_normal(x.shape)
    x[9000, 2] = np.nan
    y = output(np.vstack([np.zeros((20000, 4)), x]), positions, 10)
    assert fidelity(y[20000:], s) > min(clean - 3, 15) > 10
    assert fidelity(output(x, positions, 10, declick=False), s) < 5


def test_offsets_and_hum_on_one_sensor_are_not_taken_for_gains(rng):
    positions = line(4, 0.05)
    s, x = scene(rng, positions, 10, [-45])
    x += [20, -3, 60, 10]
    x[:, 1] += 5 * np.sin(2 * np.pi * 50 * np.arange(len(x)) / RATE)
    y = sosfiltfilt(butter(4, 120, "high", fs=RATE, output="sos"), output(x, positions, 10))
    assert fidelity(y[1000:-1000], s[1000:-1000]) > 10


def test_a_moving_interferer_stays_nulled(rng):
    positions, n = line(6, 0.04), 48000
    s, x = scene(rng, positions, 0, [], n=n)
    u, knots = 3.16 * talker(n, RATE, rng), np.linspace(0, n, 16)
    for fade, angle in zip(np.eye(16), np.linspace(35, 65, 16), strict=True):
        x += plane_wave(u * np.interp(np.arange(n), knots, fade), positions, angle, RATE)
    assert fidelity(output(x, positions, 0), s) > 10


def test_it_beats_delay_and_sum_in_reverberation(rng):
    positions = circle(6, 0.06)

    def room(s, angle):
        response = plane_wave(np.eye(1, 2400, 20)[0], positions, angle, RATE)
        for at in rng.integers(100, 2300, 60):
            echo = rng.choice([-0.15, 0.15]) * np.exp(-at / 800) * np.eye(1, 2400, at)[0]
            response += plane_wave(echo, positions, rng.uniform(-180, 180), RATE)
        return fftconvolve(s[:, None], response, axes=0)[20 : len(s) + 20]

    s = talker(32000, RATE, rng)
    x = room(s, 40) + room(3.16 * talker(32000, RATE, rng), -80)
    summed = np.mean([plane_wave(x[:, m], -positions[[m]], 40, RATE)[:, 0] for m in range(6)], axis=0)
    assert fidelity(output(x, positions, 40), s) > fidelity(summed, s) + 6


def test_a_sensor_that_dies_on_the_way_is_left_out(rng):
    positions = line(5, 0.05)
    s, x = scene(rng, positions, 0, [50], n=48000)
    x[8000:, 1] = 0
    graph = beamform(ArrayRecording(x, positions, rate=RATE), 0, memory=0.3).run()
    assert fidelity(graph["output"].data[32000:], s[32000:]) > 10
    assert list(graph["beam"].report()["left_out"]) == [1]


def test_frost_keeps_the_talker_at_the_origin_and_nulls_the_other(rng):
    positions = line(4, 0.05) + np.array([1, 2])
    s, x = scene(rng, positions, 20, [-40], n=16000)
    y = output(x, positions, 20, method="frost")
    assert len(y) == len(s) and fidelity(y[2000:], s[2000:]) > 8


def test_the_subband_form_nulls_iq_that_is_too_wide_for_the_narrowband_form(rng):
    positions, rate, carrier, n = line(6, 0.03) + np.array([0.5, 0.2]), 4000, 5000, 16000
    frequencies = carrier + np.fft.fftfreq(n, 1 / rate)

    def wave(s, angle):
        phases = np.outer(frequencies, lead(positions, angle) / SPEED)
        return np.fft.ifft(np.fft.fft(s)[:, None] * np.exp(2j * np.pi * phases), axis=0)

    s = complex_noise(n, rng)
    x = wave(s, 15) + wave(30 * complex_noise(n, rng), -50) + 0.01 * complex_noise((n, 6), rng)
    waves = {"speed": SPEED, "carrier": carrier}
    assert fidelity(output(x, positions, 15, rate, waves=waves, method="subband")[50:-50], s[50:-50]) > 10
    with pytest.warns(UserWarning, match="not narrowband"):
        assert fidelity(output(x, positions, 15, rate, waves=waves), s) < 5


@pytest.mark.parametrize("level", [1e-4, 1e4])
def test_the_narrowband_form_nulls_from_the_first_sample_and_survives_impulses(rng, level):
    positions, n = circle(8, 0.6) + np.array([2, 1]), 6000
    s = complex_noise(n, rng)
    x = narrow_wave(s, positions, 120) + 0.1 * complex_noise((n, 8), rng)
    x += sum(narrow_wave(size * complex_noise(n, rng), positions, at) for at, size in [(0, 100), (-90, 10)])
    hit = np.arange(777, n, 500)
    x[hit, hit % 8] += 1e4
    y = output((level * x).astype(np.complex64), positions, 120, None, waves={"wavelength": 1}) / level
    assert y.dtype == np.complex64
    assert fidelity(y[:300], s[:300]) > 8 and fidelity(np.delete(y, hit), np.delete(s, hit)) > 12


@pytest.mark.parametrize("method", ["subband", "frost"])
def test_the_result_does_not_depend_on_the_frame_size(rng, method):
    positions = line(3, 0.05) + np.array([0.4, 0])
    x = scene(rng, positions, 30, [-30], n=5001)[1]
    results = [output(x, positions, 30, frame=frame, method=method, taps=8, scopes=True) for frame in (37, None)]
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize("method", ["subband", "frost"])
@pytest.mark.parametrize("n", [3, 100, 1025])
def test_a_short_recording_keeps_its_length(rng, method, n):
    y = output(rng.standard_normal((n, 3)), line(3, 0.03), 10, method=method)
    assert y.shape == (n,) and np.isfinite(y).all()


@pytest.mark.parametrize("method", ["subband", "frost", "narrowband"])
def test_the_look_direction_can_be_changed_during_the_run(rng, method):
    n, iq = 40000, method == "narrowband"
    positions, wave = (line(4, 0.5), narrow_wave) if iq else (line(4, 0.04), lambda *a: plane_wave(*a, RATE))
    first, second = (complex_noise(n, rng) if iq else talker(n, RATE, rng) for _ in range(2))
    x = wave(first, positions + np.array([0.5, 0]), -30) + wave(second, positions + np.array([0.5, 0]), 40)
    recording = ArrayRecording(x, positions + np.array([0.5, 0]), rate=RATE, wavelength=1 if iq else None)
    graph = beamform(recording, -30, method=method, scopes=True, memory=0.5).start(paused=True)
    graph.step(24000)
    graph["directions"].picture().markers[0].move(40)
    graph.resume()
    graph.wait()
    y = graph["output"].data
    assert len(y) == n and graph["directions"].picture().markers[0].position == 40
    assert gain(y[2000:12000], first[2000:12000]) > -1 > -12 > gain(y[2000:12000], second[2000:12000])
    assert gain(y[32000:], second[32000:]) > -2 > -12 > gain(y[32000:], first[32000:])


def test_auto_keeps_the_strongest_source(rng):
    positions = circle(5, 0.05)
    x = scene(rng, positions, 0, [110], n=16000)[1]
    assert beamform(ArrayRecording(x, positions, rate=RATE), "auto").controls.look == pytest.approx(110, abs=3)


def test_memory_does_not_grow_with_the_length(rng, tmp_path):
    def peak(seconds):
        soundfile.write(tmp_path / "in.wav", 0.1 * rng.standard_normal((seconds * RATE, 2)), RATE)
        gc.collect()  # So that the collector, which frees the read buffers, starts each turn alike.
        tracemalloc.start()
        try:
            beamform(ArrayRecording(tmp_path / "in.wav", [0, 0.02]), 0, tmp_path / "out.wav").run()
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    output(rng.standard_normal((3000, 2)), [0, 0.02], 0)  # Compiles the kernels.
    assert peak(60) < 1.2 * peak(12)


@pytest.mark.parametrize("method", ["subband", "frost"])
def test_annotations_reach_the_output(rng, tmp_path, method):
    path, tag = tmp_path / "in.sigmf-meta", Tag(1024, "note", 1)
    source = blocks.VectorSource(rng.standard_normal((3000, 2)), RATE, tags=[tag])
    Flowgraph().connect(source, blocks.FileSink(path)).run()
    graph = beamform(ArrayRecording(path, [0, 0.02]), 0, method=method).run()
    assert tag in graph["output"].received_tags


PLANE = [[-0.1, 0], [0.05, 0.02], [0.2, -0.03]]


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("-0.1, .05,2e-1", [[-0.1, 0], [0.05, 0], [0.2, 0]]),
        ("−0.1:0,0.05:0.02,0.2:-0.03", PLANE),
        ("0:0:1,0:1:0", [[0, 0, 1], [0, 1, 0]]),
        ("line:3:0.1", line(3, 0.1)),
        ("circle:4:0.05", circle(4, 0.05)),
    ],
)
def test_positions_as_text(text, wanted):
    np.testing.assert_allclose(array_of(text).positions, wanted, atol=1e-12)


@pytest.mark.parametrize(
    ("table", "wanted"),
    [
        ("-0.1 0\n0.05 0.02\n0.2 -0.03\n", PLANE),
        ("mic,Y,X\n1,0,-0.1\n2,0.02,0.05\n3,-0.03,0.2\n", PLANE),
        ("\ufeffname;x (cm);y_mm\r\nleft;-10;0\r\nmid;5;20\r\nright;20;-30\r\n", PLANE),
        ("-0.1,0,0.1\n", line(3, 0.1)),
        ("-0.1\n0\n0.1\n", line(3, 0.1)),
        ("x,y\n0,0\n1,0\n2,0\n3,0\n", line(4, 1) + np.array([1.5, 0])),
    ],
)
@pytest.mark.filterwarnings("ignore:.*columns with no numbers")
def test_positions_as_a_table(tmp_path, table, wanted):
    (path := tmp_path / "positions.csv").write_bytes(table.encode())
    np.testing.assert_allclose(array_of(str(path)).positions, wanted, atol=1e-12)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("1,0.1,0\n2,0.2,0\n3,0.3,0\n", "may count the sensors"),
        ("x (furlong)\n1\n2.5\n", "unknown unit"),
        ("x,y\n0.1,0\n0.1,0\n", "sensors 0 and 1 are both at"),
    ],
)
def test_a_doubtful_table_of_positions_is_refused_by_name(tmp_path, table, message):
    (path := tmp_path / "positions.csv").write_text(table)
    with pytest.raises(ValueError, match=f"positions.csv.*{message}"):
        array_of(path)
