import json

import numpy as np
import pytest
from scipy.signal import freqz, lfilter

from corrflow import flowgraphs
from corrflow.cli.main import main
from corrflow.cli.roles import assign_roles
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
        (["--taps", "4", "--delay", "599"], "leaves 1 samples"),
        (["--taps", "4", "--degree", "0"], "degree must be"),
        (["--taps", "4", "--degree", "3", "--constraint", "gain=1"], "linear response"),
        (["--taps", "4", "--set", "limit=2"], "crmcc has no such setting; it has: "),
        (["--taps", "4", "--method", "lms"], "FILE.py:Class"),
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


def write(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="", encoding="utf-8")
    return path


@pytest.mark.parametrize(
    "header",
    [
        "output,input",
        "Response (g),Excitation (N)",
        "y,u",
        "y(t),u(t)",
        "V(out),V(in)",
        "Vout,Vin",
        "OutputTemp,heater",
        "level,u1",
        "y,x",
        "temp_out,flow_in",
    ],
)
def test_a_role_is_read_from_many_kinds_of_name(header):
    output, given = header.split(",")
    assert assign_roles([output, given]) == ([given], [output])


def test_columns_named_for_their_role_are_taken_for_it(identify, tmp_path):
    x, header = signal(300), "output,input"
    result = identify(write(tmp_path / "plant.csv", header, lfilter([0.2, 1, -0.5], 1, x), x), "--taps", 3)
    assert f"{result['output']},{result['input']}" == header
    np.testing.assert_allclose(result["impulse_response"], [0.2, 1, -0.5], atol=1e-4)


@pytest.mark.parametrize(
    ("names", "roles"),
    [
        (["note", "y", "u1", "u2"], (["u1", "u2"], ["y"])),
        (["force", "Travel (in)"], (["force"], ["Travel (in)"])),
        (["valve", "flow in litres"], (["valve"], ["flow in litres"])),
        (["controller output", "level"], (["controller output"], ["level"])),
        (["output 1", "output 2"], (["output 1"], ["output 2"])),
        (["x", "y", "z"], None),
    ],
)
def test_names_that_only_look_like_roles_are_left_alone(names, roles):
    assert assign_roles(names) == roles


def test_two_files_are_also_read_by_their_roles(identify, tmp_path):
    x = signal(300)
    files = write(tmp_path / "a.csv", "output", lfilter([1, 0.5], 1, x)), write(tmp_path / "b.csv", "input", x)
    np.testing.assert_allclose(identify(*files, "--taps", 2)["impulse_response"], [1, 0.5], atol=1e-4)


@pytest.mark.parametrize(
    ("files", "taps"),
    [
        (["plants/dryer.dat"], 32),
        (["plants/dryer_spikes.csv"], 32),
        (["plants/gas_furnace.csv"], 16),
        (["amplifier/train_input.csv", "amplifier/train_output.csv"], 8),
    ],
)
def test_clean_public_recordings_get_no_warning(data, identify, files, taps):
    result = identify(*(data / name for name in files), "--taps", taps)
    assert result["warnings"] == []
    assert result["fit_db"] - 1 < result["held_out_fit_db"] < result["fit_db"] + 0.1


def test_a_memory_polynomial_fits_the_amplifier_on_held_out_samples(data, identify, tmp_path):
    files = [data / "amplifier" / name for name in ("train_input.csv", "train_output.csv")]
    result = identify(*files, "--taps", 20, "--degree", "auto", "--out", tmp_path / "h.npy")
    assert result["held_out_fit_db"] > 34.5
    assert result["warnings"] == []
    assert np.load(tmp_path / "h.npy").shape == (20, len(result["terms"]))


def test_a_leading_output_is_a_warning_on_standard_error_and_a_delay_mends_it(identify, tmp_path, capsys):
    x = signal(1025)
    path = write(tmp_path / "late.csv", "input,output", x[:-25], lfilter([0.2, 1, -0.5], 1, x)[25:])
    assert main(["identify", str(path), "--taps", "3"]) == 0
    out, err = capsys.readouterr()
    assert "held out" in out
    assert "corrflow: warning: the output leads the input by about 25 samples" in err
    for delay in ("auto", -25):
        result = identify(path, "--taps", 3, "--delay", delay, "--method", "CRLS")
        assert (result["delay"], result["algorithm"]) == (-25, "crls")
        np.testing.assert_allclose(result["impulse_response"], [0.2, 1, -0.5], atol=1e-4)


OWN_FILTERS = """
import numpy as np
from corrflow import Parameter, blocks

class Huber(blocks.CRLS):
    limit = Parameter(1.0, "Errors beyond this count less.", above=0)

    @staticmethod
    def weighting(error, limit):
        return 1.0 if error <= limit else limit / error

class Sign(blocks.AdaptiveFilter):
    step = Parameter(0.01, "The step.", above=0)

    @staticmethod
    def update(w, x, e, step):
        w += step * np.sign(np.conj(e)) * x
"""


@pytest.mark.parametrize(
    ("name", "options", "within"),
    [("Huber", [], -20), ("Huber", ["--set", "limit=0.3"], -28), ("Sign", ["--step", 1e-4], -25)],
)
def test_a_users_filter_finds_the_dryer_through_its_spikes(data, identify, tmp_path, name, options, within):
    (tmp_path / "mine.py").write_text(OWN_FILTERS)
    h = np.array(identify(data / "plants/dryer.dat", "--taps", 32)["impulse_response"])
    result = identify(
        data / "plants/dryer_spikes.csv", "--taps", 32, "--method", f"{tmp_path}/mine.py:{name}", *options
    )
    assert result["algorithm"] == name
    assert 10 * np.log10(np.sum((result["impulse_response"] - h) ** 2) / np.sum(h**2)) < within


def test_a_users_parameter_is_in_the_units_of_the_data():
    names, x = {"__name__": "mine"}, signal(1000)
    exec(OWN_FILTERS, names)
    d = lfilter([1, 0.5], 1, x) + 0.1 * signal(1000, seed=1) + 20 * (np.arange(1000) % 15 == 7)
    plain, scaled, unscaled = (
        flowgraphs.identify(x, scale * d, 2, method=names["Huber"], limit=limit).impulse_response / scale
        for scale, limit in ((1, 0.2), (1e-3, 0.2e-3), (1e-3, 0.2))
    )
    np.testing.assert_allclose(scaled, plain, rtol=1e-6)
    np.testing.assert_allclose(unscaled, flowgraphs.identify(x, d, 2, method="crls").impulse_response, rtol=1e-4)


def test_the_files_are_written_before_anything_is_printed(table, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError("the console has gone")

    monkeypatch.setattr("corrflow.cli.identify._print", refuse)
    assert main(["identify", str(table), "--taps", "5", "--x", "valve", "--out", str(tmp_path / "h.csv")]) == 2
    assert len(np.loadtxt(tmp_path / "h.csv", skiprows=1)) == 5


@pytest.mark.parametrize("options", [["16000"], ["16000", "--algorithm", "cmcc"], ["100000000000"]])
def test_too_many_taps_are_refused_before_a_constraint_is_built(table, capsys, monkeypatch, options):
    monkeypatch.setattr("corrflow.cli.identify._constraint", None)
    assert main(["identify", str(table), "--constraint", "linear-phase", "--taps", *options]) == 2
    assert options[0] in capsys.readouterr().err
