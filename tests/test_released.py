"""Programs written against a release keep working, and the files that it stored keep opening.

Each folder of `released` is named for a release's commit, and was written by `support/interface.py` with that release.
"""

import importlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import interface
from corrflow import blocks, flowgraphs
from corrflow.cli.main import main
from needs import missing

FOLDER = Path(__file__).parent / "released" / "06273e2"
RELEASE = json.loads((FOLDER / "interface.json").read_text())
# FDMCC's default is still 4096 taps up to 16 kHz. Above that they were too few for an echo, and it is 256 ms.
CORRECTED = {"FDMCC.__init__ lost taps=4096"}


def breaks(old, new, name):
    """The ways in which a call that suited the old arguments could fail or differ."""
    if isinstance(old, dict):
        gone = [f"{name}.{member} is gone" for member in old if member not in new]
        return gone + [
            f for member in old.keys() & new.keys() for f in breaks(old[member], new[member], f"{name}.{member}")
        ]
    if old is None or new is None:
        return [] if old is None else [f"{name} is no function"]
    now = {text.lstrip("*").partition("=")[0]: text.lstrip("*") for text in new}
    before = {text.lstrip("*").partition("=")[0]: text.lstrip("*") for text in old if not text.startswith("**")}
    in_order = [[text.partition("=")[0] for text in texts if text[0] != "*"] for texts in (old, new)]
    faults = [f"{name} takes {in_order[1]} in order"] if in_order[1][: len(in_order[0])] != in_order[0] else []
    faults += [
        f"{name} lost {text}" for key, text in before.items() if not now.get(key, "").startswith(text.rstrip("?"))
    ]
    required = [text.lstrip("*") for text in new if "=" not in text and not text.startswith(("**", "..."))]
    return faults + [f"{name} now needs {key}" for key in required if before.get(key) != key]


def test_the_comparison_notices_each_kind_of_break():
    old = {"f": ["a", "b=1", "*c=2"], "g": None}
    assert breaks(old, {"f": ["a=0", "b=1", "d=3", "*c=2"], "g": None, "h": None}, "") == []
    for f in (
        ["b=1", "a", "*c=2"],
        ["a", "b=2", "*c=2"],
        ["a", "b=1"],
        ["a", "b=1", "*c=2", "*d"],
        ["a", "*b=1", "*c=2"],
    ):
        assert breaks(old, {"f": f, "g": None}, "")
    assert breaks(old, {"f": old["f"]}, "") == [".g is gone"]


@pytest.mark.parametrize("layer", ["runtime", "dsp", "blocks", "flowgraphs", "gui", "cli"])
def test_every_import_path_name_and_argument_still_works(layer, request):
    if layer == "gui" and not request.config.pluginmanager.hasplugin("pytestqt.plugin"):
        missing("Qt's system libraries are not installed")
    faults = []
    for path, names in RELEASE["paths"].items():
        if path.split(".")[1] != layer:
            continue
        try:
            module = importlib.import_module(path)
        except ImportError as error:
            faults.append(f"{path}: {error}")
            continue
        for name in names:
            if not hasattr(module, name):
                faults.append(f"{path}.{name} is gone")
            elif old := RELEASE["interfaces"].get(f"{path}:{name}"):
                faults += breaks(old, interface.describe(getattr(module, name)), name)
    assert set(faults) <= CORRECTED


def test_a_moved_module_is_still_an_attribute_of_its_package():
    assert blocks.files.FileSource is blocks.FileSource and flowgraphs.montecarlo.sweep is flowgraphs.sweep
    assert not hasattr(blocks, "never_there")


@pytest.mark.parametrize("command", RELEASE["flags"])
def test_every_flag_and_choice_is_still_there(command):
    now = interface.flags(command)
    for flag, choices in RELEASE["flags"][command].items():
        assert flag in now and set(choices) <= set(now[flag] or choices), flag


@pytest.mark.parametrize("name", blocks.FILTERS)
def test_a_filter_gives_the_released_results_and_resumes_from_a_released_state(name):
    (x, d, constraint), expected = interface.signals(), np.load(FOLDER / "outputs.npz")[name]
    np.testing.assert_allclose(blocks.FILTERS[name](taps=4, constraint=constraint)(x, d).y, expected, atol=1e-9)
    np.testing.assert_allclose(
        blocks.load_filter(FOLDER / f"{name}.npz")(x[120:], d[120:]).y, expected[120:], atol=1e-9
    )


@pytest.mark.parametrize(
    ("name", "options"), [("sweep", {}), ("sweep_sensors", {"impulses": "sensors", "repair": False})]
)
def test_a_released_checkpoint_is_read_back(name, options, tmp_path):
    with np.load(path := shutil.copy(FOLDER / f"{name}.npz", tmp_path)) as stored:
        released = stored["point/1/0/mean"]
    np.testing.assert_array_equal(next(iter(interface.resumable_sweep(path, **options)[1].values())).mean, released)


@pytest.mark.parametrize("name", ["sysid", "beamforming"])
def test_a_scenario_that_a_user_copied_from_the_release_runs(name, tmp_path, capsys):
    shutil.copy(FOLDER / f"{name}.txt", tmp_path / f"{name}.py")
    figures = []
    for target in (str(tmp_path / f"{name}.py"), name):
        assert main(["run", target, "--headless", "--json", "--samples", "300"]) == 0
        figures.append(json.loads(capsys.readouterr().out)["filters"]["CMCC"]["msd_db"])
    assert figures[0] == pytest.approx(figures[1])
