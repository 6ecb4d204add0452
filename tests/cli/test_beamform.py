import json

import numpy as np
import pytest
import soundfile

from arrays import (
    as_option,
    circle,
    complex_noise,
    fidelity,
    gain,
    lead,
    line,
    narrow_wave,
    plane_wave,
    point_wave,
    talker,
)
from corrflow import blocks
from corrflow.cli.main import main
from corrflow.formats.sigmf_reader import CAPTURE
from corrflow.runtime import Flowgraph

KINECT = "--positions=-0.113,0.036,0.076,0.113"
LINE, RATE = line(4, 0.04), 16000
KEEP = [as_option(LINE), "--look=20", "--out=out.wav"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs the command in a scratch folder, and returns its result and its warnings; or its error, if it must fail."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, fails=False):
        code = main(["beamform", *map(str, arguments), "--json"])
        printed = capsys.readouterr()
        assert code == (2 if fails else 0), printed.err
        return printed.err if fails else (json.loads(printed.out), printed.err)

    return run


@pytest.fixture(scope="module")
def scene():
    rng = np.random.default_rng(1)
    s, other = 0.02 * talker(RATE, RATE, rng), 0.05 * talker(RATE, RATE, rng)
    x = plane_wave(s, LINE, 20, RATE) + plane_wave(other, LINE, -45, RATE) + 1e-4 * rng.standard_normal((RATE, 4))
    x.setflags(write=False)
    return s, x


def wav(name, x, rate=RATE):
    soundfile.write(name, x, rate, "FLOAT")
    return name


def written(name="out.wav"):
    return soundfile.read(name)[0]


def test_the_kinect_talker_is_recovered_from_the_mixture(run, data):
    _, warnings = run(data / "kinect/mixture.wav", KINECT, "--look=15", "--out=out.wav")
    (y, rate), target = soundfile.read("out.wav"), written(data / "kinect/target.wav")
    assert (y.shape, rate, warnings) == (target.shape, 16000, "")
    assert fidelity(y, target) > 12


@pytest.mark.parametrize("finder", ["auto", "capon", "music"])
def test_the_recorded_talkers_are_found_within_5_degrees(run, data, finder):
    kinect = run(*sorted(data.glob("kinect/mic?.wav")), KINECT, "--finder", finder)[0]
    ring = run(data / "circle4/egs.wav", "--positions=circle:4:0.05", "--finder", finder)[0]
    assert kinect["inverted"] == ring["inverted"] == []
    assert kinect["directions"][0]["angle"] == pytest.approx(15, abs=5)
    assert ring["directions"][0]["angle"] == pytest.approx(-10, abs=5)


@pytest.mark.parametrize("interferer", [0, 300])
def test_a_2_degree_error_costs_under_3_db_where_plain_mvdr_loses_the_signal(run, interferer):
    rng, positions, n = np.random.default_rng(2), line(10, 0.5), 20000
    s, u = complex_noise(n, rng), complex_noise(n, rng)
    x = (
        narrow_wave(10**1.5 * s, positions, 2)
        + narrow_wave(interferer * u, positions, 40)
        + complex_noise((n, 10), rng)
    )
    np.save("iq.npy", x)
    run("iq.npy", as_option(positions), "--wavelength=1", "--look=0", "--out=out.npy")
    kept, leaked = np.linalg.lstsq(np.column_stack([10**1.5 * s, 300 * u]), np.load("out.npy"))[0]
    assert -3 < 20 * np.log10(abs(kept)) < 0
    assert 20 * np.log10(abs(leaked)) < -45  # Delay-and-sum lets it through at −22 dB.

    w = np.linalg.solve(x.T @ x.conj(), np.ones(10))
    assert 20 * np.log10(abs(np.vdot(w / w.sum(), narrow_wave([1], positions, 2)[0]))) < -50


@pytest.mark.parametrize("method", ["subband", "frost"])
def test_a_2_degree_error_costs_a_wideband_signal_under_3_db(run, method):
    rng, positions = np.random.default_rng(3), line(10, 343 / RATE)
    s = 0.1 * rng.standard_normal(RATE)
    x = plane_wave(s, positions, 2, RATE) + 0.1 / 10**1.5 * rng.standard_normal((RATE, 10))
    run(wav("in.wav", x), as_option(positions), "--look=0", "--out=out.wav", "--method", method, "--taps=8")
    assert gain(written(), s) > -3


def test_a_file_for_each_sensor_gives_what_one_file_gives(run, scene):
    s, x = scene
    run(wav("all.wav", x), *KEEP)
    whole = written()
    run(*(wav(f"{m}.wav", x[:, m]) for m in range(4)), "--positions", "-0.06,-0.02,0.02,0.06", *KEEP[1:])
    np.testing.assert_allclose(written(), whole, atol=1e-6)
    assert fidelity(whole, s) > 10


def test_auto_looks_at_the_loudest_and_plots(run, scene, tmp_path):
    result, _ = run(wav("in.wav", scene[1]), KEEP[0], "--look=auto", KEEP[2], "--plot=plot.png")
    assert [direction["angle"] for direction in result["directions"]] == pytest.approx([-45, 20], abs=5)
    assert result["look"] == result["directions"][0]["angle"] and gain(written(), scene[0]) < -10
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_without_an_output_it_only_prints_the_directions(run, scene, tmp_path, capsys):
    assert main(["beamform", wav("in.wav", scene[1]), KEEP[0], "--sources=1"]) == 0
    assert float(capsys.readouterr().out.splitlines()[-1].split()[0]) == pytest.approx(-45, abs=3)
    assert [path.name for path in tmp_path.iterdir()] == ["in.wav"]


def test_a_sigmf_recording_gives_its_carrier(run):
    rng, positions = np.random.default_rng(4), circle(5, 0.12)
    x = narrow_wave(complex_noise(2000, rng), positions, -130, 0.299792458) + 0.1 * complex_noise((2000, 5), rng)
    source = blocks.VectorSource(x, 1e6, tags=[(0, CAPTURE, {"core:frequency": 1e9})])
    Flowgraph().connect(source, blocks.FileSink("iq.sigmf-meta")).run()
    result, warnings = run("iq.sigmf-meta", as_option(positions), "--look=auto", "--out=out.sigmf-meta")
    assert result["look"] == pytest.approx(-130, abs=0.5) and not warnings
    assert blocks.read_file("out.sigmf-meta")[1] == 1e6


@pytest.mark.parametrize("fault", [0.0, 0.25, np.nan, "hiss"])
def test_a_dead_channel_is_named_and_left_out(run, scene, fault):
    s, x = scene[0], scene[1].copy()
    x[:, 2] = 1e-4 * np.random.default_rng(5).standard_normal(len(x)) if fault == "hiss" else fault
    result, warnings = run(wav("in.wav", x), *KEEP)
    assert "in.wav, channel 2: this sensor is dead" in warnings and result["dead"] == [2]
    assert fidelity(written(), s) > 10


@pytest.mark.parametrize("channels", [[1], [0], [2, 3]])
def test_a_channel_of_reversed_polarity_is_named_and_inverted(run, scene, channels):
    s, x = scene[0], scene[1].copy()
    x[:, channels] *= -1
    result, warnings = run(wav("in.wav", x), *KEEP)
    assert f"in.wav, channel {channels[0]}: this sensor's polarity" in warnings and result["inverted"] == channels
    assert fidelity(written(), s) > 10


@pytest.mark.parametrize("frequency", [200, 2100, 4290])
def test_a_tone_that_sensors_hear_in_opposite_phase_is_no_reversed_polarity(run, frequency):
    t = np.arange(8000)[:, None] / RATE + LINE[:, 0] / 343
    assert run(wav("in.wav", 0.5 * np.sin(2 * np.pi * frequency * t)), KEEP[0])[0]["inverted"] == []


def test_noise_is_not_taken_for_a_source(run):
    wav("in.wav", 0.1 * np.random.default_rng(7).standard_normal((8000, 4)))
    assert "only noise" in run("in.wav", KEEP[0], "--look=auto", KEEP[2], fails=True)
    result, warnings = run("in.wav", KEEP[0], "--sources=1")
    assert len(result["directions"]) == 1 and "may be chance" in warnings


@pytest.mark.parametrize("job", [KEEP[:1], KEEP, [*KEEP, "--plot=plot.png"]])
@pytest.mark.parametrize(("band", "ending"), [("3000,300", "lower first, as in 300,3000"), ("9000,9500", "of 31.25")])
def test_a_bad_band_is_explained_without_the_wiring(run, scene, job, band, ending):
    assert run(wav("in.wav", scene[1][:2000]), *job, "--band", band, fails=True).strip().endswith(ending)


def test_missing_samples_are_counted_and_filled(run, scene):
    s, x = scene[0], scene[1].copy()
    x[[100, 5000, 9000], [0, 1, 1]] = np.nan, np.inf, np.nan
    result, warnings = run(wav("in.wav", x), *KEEP)
    assert "3 samples are missing" in warnings and result["missing"] == 3
    assert fidelity(written(), s) > 10


def test_files_of_unequal_length_stop_with_the_shortest(run, scene):
    _, warnings = run(*(wav(f"{m}.wav", scene[1][: RATE - 500 * (m == 1), m]) for m in range(4)), *KEEP)
    assert "1.wav has 15500 samples, but 0.wav has 16000" in warnings
    assert fidelity(written(), scene[0][:15500]) > 10


def test_silence_gives_silence_and_no_direction(run):
    assert "every channel is silent" in run(wav("in.wav", np.zeros((3000, 4))), *KEEP)[1]
    assert not written().any()
    assert "no direction can be found" in run("in.wav", KEEP[0], fails=True)


@pytest.mark.parametrize(
    ("arguments", "warning"),
    [
        (["in.wav", "--positions=-6,-2,2,6"], "centimetres"),
        (["in.wav", "--positions=line:4:0.4"], "spatial aliasing"),
        (["iq.npy", "--positions=line:4:1", "--wavelength=1"], "a source at -41° looks like one at 20°"),
        (["iq.npy", "--positions=line:4:15", "--carrier=1e9"], "centimetres"),
        (["iq.npy", "--positions=line:4:0.15", "--carrier=1000"], "carrier is in Hz"),
    ],
)
def test_a_doubtful_geometry_gets_a_warning(run, scene, arguments, warning):
    wav("in.wav", scene[1][:2000])
    np.save("iq.npy", complex_noise((500, 4), np.random.default_rng(6)))
    assert warning in run(*arguments, "--look=20", "--out=out.npy")[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["in.wav", "--positions=0,0.1,0.2"], "in.wav: 4 channels, but 3 positions"),
        (["in.wav", "--positions=0,0.1"], "pass --iq"),
        (["in.wav", "--positions=0,0.1,0.1,0.2"], "sensors 1 and 2 are both at"),
        (["in.wav", "--positions=0,0.1,nan,0.2"], "must be finite"),
        (["in.wav", "--positions=0:0,0.1,0.2,0.3"], "sensor 1 has 1"),
        (["in.wav", "--positions=mics.csv"], "neither a file nor a list of numbers"),
        (["in.wav", "--positions=0,40,80,120"], "centimetres or millimetres"),
        (["in.wav", "--positions=9000,9000.1,9000.2,9000.3"], "from a point near the array"),
        (["in.wav", "--look=100"], "within ±90°"),
        (["in.wav", "--look=nan"], "finite"),
        (["in.wav", "--look=270", "--positions=circle:4:0.05"], "that direction is -90"),
        (["in.wav", "--out=in.wav"], "would overwrite the input"),
        (["in.wav", "--plot=plot.doc"], "must end in"),
        (["in.wav", "--carrier=1e9"], "its samples are real"),
        (["in.wav", "--method=narrowband"], "is for IQ"),
        (["in.wav", "--method=frost", "--taps=5000"], "taps must be from 1 to 256"),
        (["in.wav", "--look=auto", "--sources=4"], "at most 3 sources"),
        (["in.wav", "--look=auto", "--band=9000,12000"], "holds none of the frequencies"),
        (["in.wav", "--method=frost", "--taps=1000000000000"], "taps must be from 1 to 256"),
        (["in.wav", "--algorithm=best"], "method must be one of"),
        (["in.wav", "--sector=30,-30"], "from a lower angle to a higher"),
        (["in.wav", "--elevation=auto"], "not all on one line"),
        (["in.wav", "--range=-1"], "range must be above 0"),
        (["in.wav", "--calibrate=iq.npy"], "one is real and one is IQ"),
        (["in.wav", "--memory=0"], "memory must be above 0"),
        (["one.wav", "--positions=0"], "at least two sensors"),
        (["one.wav", "one.wav", "--positions=0,0.1"], "given twice"),
        (["one.wav", "slow.wav", "--positions=0,0.1"], "slow.wav has a rate of 8000 Hz, but one.wav has 16000 Hz"),
        (["one.wav", "dead.wav", "--positions=0,0.1"], "one.wav: it is the only live sensor"),
        (["wide.wav"], "65 channels, above the limit of 64"),
        (["real.npy"], "pass --rate"),
        (["iq.npy"], "pass --carrier HZ, or --wavelength"),
        (["iq.npy", "--carrier=1e9", "--wavelength=1"], "not both"),
        (["iq.npy", "--carrier=1e9", "--method=frost"], "is for real samples"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_the_output_alone(run, scene, tmp_path, arguments, message):
    x = scene[1][:2000]
    for name, samples in [("in", x), ("one", x[:, 0]), ("dead", 0 * x[:, 0]), ("wide", np.ones((100, 65)))]:
        wav(f"{name}.wav", samples)
    wav("slow.wav", x[:, 1], 8000)
    np.save("real.npy", x)
    np.save("iq.npy", x + 1j * x[::-1])
    (tmp_path / "out.wav").write_text("precious")
    error = run(*KEEP, *arguments, fails=True)
    assert message in error and error.count("error:") == 1
    assert (tmp_path / "out.wav").read_text() == "precious"


def test_an_output_and_a_look_direction_need_each_other(run):
    assert "pass --look" in run("in.wav", KEEP[0], KEEP[2], fails=True)
    assert "needs --out" in run("in.wav", KEEP[0], KEEP[1], fails=True)


def iq(name, x, rng):
    np.save(name, x + complex_noise(x.shape, rng))
    return name


def test_a_retune_inside_a_recording_is_followed(run):
    rng, positions = np.random.default_rng(8), line(4, 0.15)
    s, u = 10 * complex_noise((2, 4000), rng)
    x = np.vstack(
        [
            narrow_wave(s[part], positions, 35, 299792458 / f) + narrow_wave(3 * u[part], positions, -20, 299792458 / f)
            for part, f in [(slice(2000), 1e9), (slice(2000, None), 7e8)]
        ]
    )
    tags = [(0, CAPTURE, {"core:frequency": 1e9}), (2000, CAPTURE, {"core:frequency": 7e8})]
    source = blocks.VectorSource(x + complex_noise(x.shape, rng), 1e6, tags=tags)
    Flowgraph().connect(source, blocks.FileSink("iq.sigmf-meta")).run()
    result, warnings = run("iq.sigmf-meta", as_option(positions), "--look=all", "--out=out.sigmf-meta")
    assert result["look"] == pytest.approx([-20, 35], abs=0.3) and not warnings
    assert fidelity(blocks.read_file("out.sigmf-meta")[0][2100:, 1], s[2100:]) > 15
    assert blocks.FileSource("out.sigmf-meta").tunings == [(0, 1e9), (2000, 7e8)]


def test_a_pilot_calibrates_unknown_gains_and_phases(run):
    rng, positions = np.random.default_rng(9), line(8, 0.5)
    errors, s = rng.uniform(0.6, 1.5, 8) * np.exp(2j * np.pi * rng.random(8)), 10 * complex_noise(1000, rng)
    arguments = iq("in.npy", narrow_wave(s, positions, 25) * errors, rng), as_option(positions), "--wavelength=1"
    result, warnings = run(*arguments)
    assert result["directions"] == [] and "--calibrate" in warnings
    assert "--calibrate" in run(*arguments, "--look=25", "--out=out.npy")[1]
    iq("pilot.npy", narrow_wave(s[::-1], positions, -10) * errors, rng)
    result, warnings = run(*arguments, "--calibrate=pilot.npy@-10", "--look=auto", "--out=out.npy")
    assert result["look"] == pytest.approx(25, abs=0.2) and not warnings
    assert gain(np.load("out.npy"), s) == pytest.approx(20 * np.log10(np.abs(errors)).mean(), abs=0.3)
    iq("noise.npy", np.zeros((1000, 8)), rng)
    assert "noise.npy: it cannot calibrate" in run(*arguments, "--calibrate=noise.npy", fails=True)
    assert "would overwrite" in run(*arguments, "--calibrate=pilot.npy", "--look=0", "--out=pilot.npy", fails=True)


def test_a_pilot_calibrates_the_delays_gains_and_polarities_of_microphones(run):
    rng, late = np.random.default_rng(10), np.outer([0, 0.07, -0.05, 0.12], [0, 1])

    def heard(name, s, angle):
        x = plane_wave(s, np.outer(lead(LINE, angle), [0, 1]) - late, 0, RATE) * [1, -0.7, 1.4, 1]
        return wav(name, 0.05 * x + 1e-4 * rng.standard_normal(x.shape))

    s = talker(RATE, RATE, rng)
    heard("pilot.wav", talker(RATE, RATE, rng), 0)
    result, warnings = run(heard("in.wav", s, 20), KEEP[0], "--calibrate=pilot.wav", "--look=auto", KEEP[2])
    assert result["look"] == pytest.approx(20, abs=1) and not warnings and fidelity(written(), 0.05 * s) > 12


@pytest.mark.parametrize(("options", "warns"), [([], True), (["--elevation=45"], False), (["--elevation=auto"], False)])
def test_a_raised_source_is_kept(run, options, warns):
    rng, positions = np.random.default_rng(11), circle(8, 0.6)
    s = 30 * complex_noise(2000, rng)
    arguments = (
        iq("in.npy", point_wave(s, positions, 30, 45, 1e7), rng),
        as_option(positions),
        "--wavelength=1",
        *options,
    )
    assert ("45° out of the x-y plane" in run(*arguments, "--look=30", "--out=out.npy")[1]) == warns
    assert fidelity(np.load("out.npy"), s) > 20
    (found,) = run(*arguments)[0]["directions"]
    assert (found["angle"], found["elevation"], found["range"]) == (
        pytest.approx(30, abs=0.2),
        pytest.approx(45, abs=0.2),
        None,
    )


def test_a_near_talker_is_placed_and_kept(run):
    rng, positions = np.random.default_rng(12), line(8, 0.9 / 7)
    s = 0.02 * talker(RATE, RATE, rng)
    wav("in.wav", point_wave(s, positions, 25, 0, 0.7, RATE) + 1e-4 * rng.standard_normal((RATE, 8)))
    result, warnings = run("in.wav", as_option(positions), "--look=auto", KEEP[2])
    assert [(one["angle"], one["range"]) for one in result["directions"]] == [pytest.approx((25, 0.7), rel=0.03)]
    assert "m away; going on as with --range auto" in warnings and fidelity(written(), s) > 10


def test_a_moving_source_is_tracked_and_drawn(run, tmp_path):
    rng, path = np.random.default_rng(13), np.linspace(-40, 20, 6000)
    x = 10 * complex_noise((6000, 1), rng) * np.exp(1j * np.pi * np.outer(np.sin(np.radians(path)), np.arange(8)))
    result, warnings = run(iq("in.npy", x, rng), "--positions=line:8:0.5", "--wavelength=1", "--track", "--plot=t.svg")
    (found,) = result["tracks"]
    assert found["angles"] == pytest.approx(path[found["samples"]], abs=0.5) and not warnings
    assert "Bearings" in (tmp_path / "t.svg").read_text()


@pytest.mark.parametrize(("spacing", "rate", "angle"), [(300, 20, 0), (3, 16000, 40)])
def test_a_truly_large_array_gets_no_warning_about_centimetres(run, spacing, rate, angle):
    positions = circle(4, spacing)
    x = plane_wave(np.random.default_rng(14).standard_normal(20000), positions, angle, rate)
    result, warnings = run(wav("in.wav", 0.1 * x, rate), as_option(positions))
    assert result["directions"][0]["angle"] == pytest.approx(angle, abs=1) and not warnings


@pytest.mark.parametrize("name", ["in.wav", "in.npy"])
def test_a_user_s_own_filter_steers_the_beam(run, scene, tmp_path, name):
    (tmp_path / "mine.py").write_text("from corrflow import blocks\nclass Mine(blocks.CRLS):\n    pass\n")
    rng = np.random.default_rng(15)
    iq("in.npy", narrow_wave(complex_noise(500, rng), LINE, 20, 0.08), rng)
    arguments = name, *KEEP[:2], "--out=out.npy", "--taps=4", *["--wavelength=0.08"] * (name == "in.npy")
    wav("in.wav", scene[1][:2000])
    outputs = []
    for option in "--algorithm=mine.py:Mine", "--method=crls", "--method=crmcc":
        assert run(*arguments, option)[0]["method"] == ("frost" if name == "in.wav" else "narrowband")
        outputs.append(np.load("out.npy"))
    assert np.array_equal(*outputs[:2]) and not np.array_equal(*outputs[1:])
