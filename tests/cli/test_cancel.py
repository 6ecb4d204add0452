"""`corrflow cancel`, and its example on the real foetal ECG."""

import json
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from corrflow import blocks
from corrflow.cli.main import main
from echoes import decibels, noise, through

X = 0.1 * noise(3000, 1)
WANTED = 1e-3 * noise(3000, 2)
D = through(X, [0.5, -0.2], 25) + WANTED


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("x.wav", X, 1000, "FLOAT")
    soundfile.write("d.wav", D, 1000, "FLOAT")
    np.savetxt("pair.csv", np.column_stack([X, D]), delimiter=",", header="Sent,Heard", comments="")
    np.savetxt("three.csv", np.column_stack([D, X, -D]), delimiter=",", header="a,b,c", comments="")


@pytest.fixture
def cancel(capsys):
    def run(*arguments):
        assert main(["cancel", *map(str, arguments), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_the_far_end_echo_falls_by_12_db(data, cancel):
    microphone = data / "echo/farend_singletalk_mic.wav"
    (found,) = cancel(data / "echo/farend_singletalk_lpb.wav", microphone, "--out", "out.wav")["channels"]
    (before, rate), (after, out_rate) = soundfile.read(microphone), soundfile.read("out.wav")
    assert (len(after), out_rate) == (len(before), rate)
    removed = decibels(before[len(before) // 2 :], after[len(before) // 2 :])
    assert removed > 12 and found["second_half_db"] == pytest.approx(removed, abs=0.05)
    assert found["delay"][0] / rate == pytest.approx(0.035, abs=0.002)


def test_the_near_end_talker_is_left_alone(data, cancel):
    microphone = data / "echo/nearend_singletalk_mic.wav"
    cancel(data / "echo/nearend_singletalk_lpb.wav", microphone, "--out", "out.wav")
    before, after = soundfile.read(microphone)[0], soundfile.read("out.wav")[0]
    assert decibels(before, after - before) > 25


@pytest.mark.filterwarnings("ignore:.*has a gap")
def test_the_example_uncovers_the_real_foetal_heartbeat(data, monkeypatch, capsys):
    script = Path(__file__).parents[2] / "examples/cancel_foetal_ecg.py"
    monkeypatch.setattr(sys, "argv", [str(script), str(data / "foetal_ecg/foetal_ecg.dat")])
    runpy.run_path(str(script))
    mother, foetus = map(int, re.findall(r"(\d+) beats", capsys.readouterr().out))
    assert 70 < mother < 90 and 125 < foetus < 145


@pytest.mark.parametrize(
    "arguments",
    [
        "x.wav d.wav",
        "pair.csv",
        "pair.csv --d heard",
        "three.csv --x 1 --d a",
        "x.wav x.wav d.wav --delay 25ms --taps 8",
    ],
)
def test_files_and_columns_can_be_given_in_each_way(arguments, cancel):
    result = cancel(*arguments.split(), "--out", "out.npy")
    assert result["channels"][0]["delay"][0] == 25 and result["samples"] == 3000
    assert decibels(D, np.load("out.npy") - WANTED) > 35


def test_the_other_columns_are_the_mixture_and_keep_their_names_and_rate(cancel):
    cancel("three.csv", "--x", "b", "--rate", "500", "--out", "out.csv")
    with blocks.FileSource("out.csv") as out:
        assert (out.names, out.rate, out.length) == (("a", "c"), pytest.approx(500), 3000)


def test_iq_columns_are_cancelled_as_complex(data, cancel):
    result = cancel(data / "amplifier/train_input.csv", data / "amplifier/train_output.csv", "--out", "out.npy")
    assert np.load("out.npy").dtype == complex and result["channels"][0]["removed_db"] > 24


def test_the_summary_says_what_was_chosen_and_a_picture_is_saved(capsys):
    assert main(["cancel", "x.wav", "d.wav", "--out", "out.flac", "--plot", "out.png"]) == 0
    out, err = capsys.readouterr()
    assert "fdmcc, taps: 16 (16 ms)" in out and "delay    25 (25 ms)" in out and not err
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_a_useless_reference_and_missing_samples_are_warned_of(capsys):
    np.save("other.npy", np.where(np.arange(3000) == 9, np.nan, noise(3000, 7)))
    assert main(["cancel", "other.npy", "d.wav"]) == 0
    err = capsys.readouterr().err
    assert all(part in err for part in ("has a sample rate", "1 values of the reference", "explains next to nothing"))


@pytest.mark.parametrize("flag", ["--method", "--algorithm"])
def test_a_users_filter_can_be_named(flag, cancel):
    Path("mine.py").write_text("from corrflow import blocks\n\nclass Mine(blocks.CRLS):\n    pass\n")
    result = cancel("x.wav", "d.wav", flag, "mine.py:Mine", "--taps", "8")
    assert result["method"] == "Mine" and result["channels"][0]["second_half_db"] > 30


def test_a_real_amplifiers_distortion_goes_with_a_polynomial(data, cancel):
    files = data / "amplifier/train_input.csv", data / "amplifier/train_output.csv"
    (found,) = cancel(*files, "--degree", "auto")["channels"]
    assert found["degree"] > 2 and found["second_half_db"] > 34


def test_a_real_call_is_suppressed(data, cancel):
    files = (data / f"echo/farend_singletalk_{side}.wav" for side in ("lpb", "mic"))
    assert cancel(*files, "--suppress")["channels"][0]["second_half_db"] > 35


def test_a_jump_is_printed(capsys):
    x = 0.1 * noise(20000, 1)
    np.save("x.npy", x)
    np.save("d.npy", np.concatenate([through(x, [1, 0.5], 20)[:10000], through(x, [1, 0.5], 320)[10000:]]))
    assert main(["cancel", "x.npy", "d.npy", "--rate", "1000"]) == 0
    assert re.search(r"jump     by 300 \(300 ms\) at (9\.9\d*|10) s", capsys.readouterr().out)


def test_a_wrong_delay_finds_nothing_and_is_named(capsys):
    assert main(["cancel", "x.wav", "d.wav", "--delay", "700", "--taps", "64", "--json"]) == 0
    out, err = capsys.readouterr()
    assert not json.loads(out)["channels"][0]["found"] and "check --delay and --taps" in err


@pytest.mark.parametrize(
    ("x", "d", "message"),
    [
        (X, 0 * D, "the mixture is silent or constant"),
        (0 * X, D, "reference channel 0 is silent or constant"),
        (X, D + 10 * noise(3000, 5) * (np.arange(3000) > 2000), "much louder than the echo"),
        (X, 0.45 * D + 0.1 * noise(3000, 5), "faint beside the rest"),
        (X, np.where(np.arange(3000) < 2000, D, 0.05 * noise(3000, 5)), "last quarter"),
        (X[:20], D[:20], "too short"),
        (noise(3000, 3, complex), noise(3000, 4, complex), "carrier offset"),
    ],
)
@pytest.mark.filterwarnings("default:.*silent or constant")
def test_one_warning_says_why_nothing_was_removed(x, d, message, capsys):
    np.save("x.npy", x)
    np.save("d.npy", d)
    assert main(["cancel", "x.npy", "d.npy"]) == 0
    err = capsys.readouterr().err
    assert message in err and err.count("warning") == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("x.wav d.wav --out d.wav", "overwrite the input"),
        ("x.wav d.wav --out x.wav", "overwrite the input"),
        ("x.wav d.wav --out out.mp9", "format"),
        ("x.wav d.wav --out old.wav --plot out.txt", ".png"),
        ("x.wav absent.wav --out old.wav", "no such file"),
        ("empty.wav d.wav --out old.wav", "empty"),
        ("x.wav --out old.wav", "--x"),
        ("three.csv", "its signals are a, b, c"),
        ("three.csv --x a,b --d b", "in both"),
        ("three.csv --x z --d a", "z"),
        ("pair.csv --delay 3ms", "--rate"),
        ("pair.csv --out old.wav", "needs a sample rate"),
        ("x.wav d.wav --taps 9999999 --out old.wav", "limit"),
        ("absent.wav d.wav --taps 1e15", "limit"),
        ("x.wav d.wav --taps 1e308s", "limit"),
        ("x.wav d.wav --algorithm mine.py:Huber", "no such file"),
        ("x.wav d.wav --taps 30000 --out old.wav", "3000 samples cannot determine 30000 taps"),
        ("x.wav d.wav --delay 50000 --out old.wav", "none of the reference falls within"),
        ("x.wav d.wav --max-delay 9999s", "limit"),
    ],
)
def test_bad_input_gets_one_message_and_harms_no_file(arguments, message, capsys):
    Path("empty.wav").touch()
    Path("old.wav").write_text("an earlier result")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(["cancel", *arguments.split()]) == 2
    out, err = capsys.readouterr()
    assert message in err and err.count("corrflow: error") == 1 and not out
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
