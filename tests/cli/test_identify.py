import json

import numpy as np
import pytest
from scipy.signal import freqz, lfilter

from corrflow.cli.main import main
from jig import signal


@pytest.fixture
def identify(capsys):
    def run(*arguments):
        assert main(["identify", *map(str, arguments), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


@pytest.fixture
def table(tmp_path):
    x, path = signal(600), tmp_path / "plant.csv"
    columns = np.c_[np.arange(600) / 100, lfilter([1, 2, 3, 1.5, 0.5], 1, x), x]
    np.savetxt(path, columns, delimiter=",", header="Time,Level,Valve", comments="")
    return path


def test_the_dryer_fits_and_its_spikes_do_not_change_the_response(data, identify):
    clean = identify(data / "plants/dryer.dat", "--taps", 32)
    spiky = identify(data / "plants/dryer_spikes.csv", "--taps", 32)
    h = np.array(clean["impulse_response"])
    assert clean["fit_db"] >= 18.5
    assert abs(h).argmax() == 5
    assert 10 * np.log10(np.sum((spiky["impulse_response"] - h) ** 2) / np.sum(h**2)) < -25
    assert spiky["fit_db"] < 1 < 18 < spiky["inlier_fit_db"]
    assert spiky["outlier_share"] == pytest.approx(0.03, abs=0.01)


@pytest.mark.parametrize("options", [["--algorithm", "cmcc", "--step", 0.05, "--sigma", 2], []])
def test_the_amplifier_fits_and_its_response_is_complex(data, identify, options):
    files = [data / "amplifier" / name for name in ("train_input.csv", "train_output.csv")]
    result = identify(*files, "--taps", 8, *options)
    x, d = (np.loadtxt(file, delimiter=",", skiprows=1) @ [1, 1j] for file in files)
    left = d - lfilter(np.array(result["impulse_response"]) @ [1, 1j], 1, x - x.mean())
    assert result["fit_db"] == pytest.approx(10 * np.log10(d.var() / left.var()), abs=0.1)
    assert result["fit_db"] >= 23.5


def test_one_named_column_leaves_the_other_and_a_folder_gets_both_files(table, identify, tmp_path):
    result = identify(table, "--taps", 5, "--x", "valve", "--out", tmp_path / "found")
    np.testing.assert_allclose(result["impulse_response"], [1, 2, 3, 1.5, 0.5], atol=1e-3)
    assert result["rate"] == pytest.approx(100)
    assert np.loadtxt(tmp_path / "found/impulse_response.csv", skiprows=1).tolist() == result["impulse_response"]
    assert (tmp_path / "found/identify.png").read_bytes().startswith(b"\x89PNG")


def test_constraints_combine_and_hold(table, identify):
    constraints = ["--constraint=linear-phase", "--constraint=null=25", "--constraint=gain=2@10"]
    h = np.array(identify(table, "--taps", 7, "--x", 2, "--d", 1, *constraints)["impulse_response"])
    np.testing.assert_allclose(h, h[::-1], atol=1e-10)
    np.testing.assert_allclose(abs(freqz(h, worN=[25, 10], fs=100)[1]), [0, 2], atol=1e-10)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--taps", "0"], "taps must be"),
        (["--taps", "1000000"], "limit"),
        (["--taps", "4", "--step", "-1"], "step must be"),
        (["--taps", "4", "--algorithm", "clms", "--step", "50"], "try step="),
        (["--taps", "4", "--x", "pump"], "pump"),
        (["--taps", "4", "--x", "1", "--d", "level"], "both pick Level"),
        (["--taps", "4", "--constraint", "flat"], "linear-phase"),
        (["--taps", "4", "--constraint", "gain=1", "--constraint", "null=0"], "inconsistent"),
        (["--taps", "4", "--out", "{table}"], "overwrite the input"),
        (["--taps", "4", "--plot", "{table}.jpeg"], ".png"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(table, capsys, arguments, words):
    before = table.read_bytes()
    assert main(["identify", str(table), *(a.format(table=table) for a in arguments)]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("corrflow: error:")) == ("", 1)
    assert words in err
    assert table.read_bytes() == before
