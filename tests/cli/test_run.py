import io
import json
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from corrflow import flowgraphs, gui
from corrflow.cli.main import main
from corrflow.runtime import Flowgraph
from needs import missing

IMPORTS = "from corrflow import blocks, gui\nfrom corrflow.runtime import Flowgraph\n"
CHAIN = "connect(blocks.VectorSource([3.0], repeat=True), blocks.Gain(2), blocks.Readout())"


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    def run(*words):
        assert main(["run", *words, "--json", "--headless"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


@pytest.fixture
def refuse(capsys):
    def refuse(*words):
        assert main(["run", *words, "--headless"]) == 2
        output = capsys.readouterr()
        assert not output.out
        return output.err

    return refuse


def write(code, name="mine.py"):
    Path(name).write_text(IMPORTS + textwrap.dedent(code).replace("CHAIN", CHAIN))
    return name


def test_the_command_gives_what_the_function_gives(run):
    settings = ["filters=cmcc,crmcc", "noise=laplace(2)", "interferer2=40", "cmcc.SIGMA=auto", "shape=3"]
    words = [word for setting in settings for word in ("--set", setting)]
    result = run("beamforming", *words, "--seed", "4", "--samples", "5e2", "--frame", "9", "--threads", "2")
    graph = flowgraphs.beamforming(
        filters=["cmcc", "crmcc"], noise="laplace(2)", interferers=[-25, 40, 60], sigma={"cmcc": "auto"}, seed=4
    )
    graph.set("shape", 3)
    graph.run(500)
    assert (result["samples"], list(result["filters"])) == (500, ["CMCC", "CRMCC"])
    for name, figures in result["filters"].items():
        np.testing.assert_array_equal(np.array(figures["weights"]) @ [1, 1j], graph[name].weights)


def test_the_table_has_a_row_for_each_filter_and_marks_a_diverged_one(capsys):
    assert main(["run", "sysid", "--headless", "--set", "CLMS.step=5"]) == 0
    rows = {line.split()[0]: line.split() for line in capsys.readouterr().out.splitlines() if line}
    expected = flowgraphs.sysid().run(3000).controls.figures()["CMCC"]["msd_db"]
    assert float(rows["CMCC"][1]) == pytest.approx(expected, abs=0.051)
    assert rows["CLMS"][-1] == "diverged"


def test_out_saves_every_scope_and_the_diagram(run):
    result = run("sysid", "--samples", "300", "--out", "a/b", "--size", "800x600", "--diagram", "graph.svg")
    scopes = {f"{name}.{kind}" for name in ("learning", "weights", "impulses", "steady-msd") for kind in ("png", "csv")}
    assert {path.name for path in Path("a/b").iterdir()} == {"overview.png", "diagram.png", *scopes}
    assert all(Path(file).stat().st_size for file in result["files"])
    assert imread("a/b/overview.png").shape[:2] == (600, 800)
    weights = np.genfromtxt("a/b/weights.csv", delimiter=",", names=True)
    np.testing.assert_array_equal(weights["Tap"], np.arange(7))
    np.testing.assert_array_equal(weights["CMCC"], result["filters"]["CMCC"]["weights"])


def test_a_headless_run_imports_neither_qt_nor_matplotlib():
    script = write("graph = Flowgraph().CHAIN\ngui.show(graph)\ngui.show(graph)")
    code = f"""
        import sys
        from corrflow.cli.main import main
        assert main(["run", "sysid", "--headless", "--samples", "10"]) == main(["run", "{script}", "--headless"]) == 0
        assert not {{"PySide6", "pyqtgraph", "matplotlib"}} & set(sys.modules)
        assert main(["run", "{script}", "--headless", "--out", "pictures"]) == 0
        assert not {{"PySide6", "pyqtgraph"}} & set(sys.modules)
    """
    done = subprocess.run([sys.executable, "-c", textwrap.dedent(code)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("words", "picture"), [([], "mine-pictures/overview.png"), (["--screenshot", "s.png"], "s.png")]
)
def test_with_no_window_it_says_why_runs_headless_and_saves_the_pictures(words, picture, monkeypatch, capsys):
    monkeypatch.setattr(gui, "display_problem", lambda screenshot: "Qt needs libEGL.so.1")
    assert main(["run", write("graph = Flowgraph().CHAIN"), *words]) == 0
    output = capsys.readouterr()
    assert "libEGL.so.1" in output.err
    assert "x = 6" in output.out
    assert imread(picture).std() > 0


@pytest.mark.parametrize("name", flowgraphs.SCENARIOS)
def test_a_scenarios_source_runs_as_a_file_of_ones_own(name, run, capsys):
    assert main(["run", name, "--source"]) == 0
    Path("copy.py").write_text(capsys.readouterr().out, encoding="utf-8")
    assert run("copy.py", "--set", "sigma=3", "--seed", "2") == run(name, "--set", "sigma=3", "--seed", "2")


@pytest.mark.parametrize(
    "code",
    [
        "anything = Flowgraph().CHAIN",
        "def helper(): pass\ndef mixer(): return Flowgraph().CHAIN",
        "from corrflow import runtime as r\nF = r.Flowgraph\ndef mixer(): return F().CHAIN",
        "class Top(Flowgraph):\n  def __init__(self):\n    super().__init__()\n    self.CHAIN",
        "def build(): return Flowgraph().CHAIN\nif __name__ == '__main__':\n  raise RuntimeError",
        "def main(argv): Flowgraph().CHAIN.run(5)\nif __name__ == '__main__':\n  raise SystemExit(main([]))",
        "if __name__ == '__main__':\n  Flowgraph().CHAIN.run(samples=5)",
        "from corrflow.gui import show\nshow(Flowgraph().CHAIN, pace=0.001)",
        "graph = Flowgraph().CHAIN\ngraph.start(5).wait()",
    ],
)
def test_a_file_may_give_its_graph_in_any_usual_way(code, run):
    result = run(write(code), "--set", "Gain.k=5", "--samples", "40")
    assert (result["samples"], result["readings"]) == (40, {"Readout": {"x": 15}})


HUBER = f"{Path(__file__).resolve().parents[2] / 'examples' / 'own_filters.py'}:Huber"


@pytest.mark.parametrize(
    "words",
    [
        ["--set", f"filters=cmcc,{HUBER}"],
        ["--algorithm", "cmcc", "--method", HUBER],
        ["--set", "filters=cmcc", "--algorithm", HUBER],
    ],
)
def test_a_users_filter_runs_by_name_with_its_own_setting(words, run):
    narrow, wide = (run("sysid", *words, "--set", f"Huber.limit={limit}")["filters"] for limit in (0.2, 100))
    assert list(narrow) == ["CMCC", "Huber"]
    assert narrow["Huber"]["msd_db"] < wide["Huber"]["msd_db"] - 15


def test_an_algorithm_for_a_graph_with_no_such_argument_is_refused(refuse):
    assert "argument filters" in refuse(write("graph = Flowgraph().CHAIN"), "--algorithm", "cmcc")


def test_the_results_are_written_even_if_nothing_can_be_printed(monkeypatch):
    class Closed(io.StringIO):
        def write(self, text):
            raise OSError("the console has gone")

    monkeypatch.setattr(sys, "stdout", Closed())
    assert main(["run", write("graph = Flowgraph().CHAIN"), "--headless", "--out", "kept"]) != 0
    assert Path("kept/readout.csv").exists()


def test_a_file_that_runs_its_graph_runs_it_once_and_goes_on_with_the_result(capsys):
    Path("neighbour_of_mine.py").write_text("COUNT = 7")
    script = write("""
        from neighbour_of_mine import COUNT
        graph = Flowgraph().CHAIN
        graph.run(COUNT)
        print("saw", graph["Readout"].values["x"])
    """)
    original = Flowgraph.run
    assert main(["run", script, "--headless", "--json", "--set", "k=-1"]) == 0
    output = capsys.readouterr()
    assert json.loads(output.out)["samples"] == 7
    assert "saw -3.0" in output.err
    assert Flowgraph.run is original


def test_a_finite_graph_runs_to_its_end_and_the_seed_reaches_its_sources(run):
    script = write("""
        graph = Flowgraph().connect(blocks.NoiseSource(), blocks.Head(20_000), blocks.Readout())
    """)
    first, again, other = (run(script, "--seed", seed) for seed in "112")
    assert first["samples"] == 20_000
    assert first["readings"] == again["readings"] != other["readings"]


def test_one_of_several_graphs_is_picked_by_name(run, refuse):
    script = write("a = Flowgraph('first').CHAIN\nb = Flowgraph('second').CHAIN")
    assert "mine.py:a" in refuse(script)
    assert run("mine.py:b")["name"] == "second"
    assert "no graph or function named 'c'" in refuse("mine.py:c")


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("x = (", "mine.py, line 3: SyntaxError"),
        ("\nimport no_such_module", "mine.py, line 4: ModuleNotFoundError"),
        ("def build():\n  blocks.CMCC(step=-1)", "mine.py, line 4: CMCC: step must be at least 0"),
        ("def build(taps): pass", "--set taps=VALUE"),
        ("def build(): pass", "gives no graph"),
        ("x = 1", "gives no graph"),
        ("raise SystemExit('stop')", "mine.py, line 3: the file exited with 'stop'"),
        ("graph = Flowgraph().connect(blocks.NoiseSource(), blocks.Add())", "in1"),
        (
            "def bad(x):\n  return x if not len(x) else 1 // 0\ngraph = Flowgraph().connect(blocks.NoiseSource(), bad)",
            "at mine.py, line 4",
        ),
    ],
)
def test_a_fault_in_a_file_gets_one_message_with_its_line(code, message, refuse):
    assert message in refuse(write(code))


@pytest.mark.parametrize("setting", ["k=loud", "absent=1"])
def test_a_bad_setting_is_not_blamed_on_the_file(setting, refuse):
    error = refuse(write("Flowgraph().CHAIN.run(10)"), "--set", setting)
    assert setting.partition("=")[0] in error and "mine.py" not in error


@pytest.mark.parametrize(
    ("words", "messages"),
    [
        (["sysid", "--set", "sgima=2"], ["did you mean 'sigma'", "forgetting", "impulse_size", "CMCC.step"]),
        (["sysid", "--set", "cmcc.taps=3"], ["CMCC.taps is not live", "sigma"]),
        (["sysid", "--set", "sigma"], ["NAME=VALUE"]),
        (["sysid", "--set", "CMCC.sigma=wide"], ["--set CMCC.sigma=wide", "finite number or 'auto'"]),
        (["sysid", "--set", "dtype=int"], ["choose from float32"]),
        (["sysid", "--set", "filters=5"], ["no filter 5"]),
        (["sysid", "--set", "scopes=maybe"], ["true or false"]),
        (["sysid", "--pace", "real"], ["needs a sample rate"]),
        (["sysid", "--diagram", "graph.txt"], [".png or .pdf or .svg"]),
        (["sysid", "--diagram", "absent/graph.png"], ["does not exist"]),
        (["sysid", "--out", __file__], ["name a folder"]),
        (["beamformin"], ["did you mean beamforming"]),
        (["absent.py"], ["neither a scenario nor a Python file"]),
    ],
)
def test_bad_input_exits_with_2_and_names_the_fix(words, messages, refuse):
    error = refuse(*words)
    assert all(message in error for message in messages), error


@pytest.mark.parametrize("words", [["--samples", "-1"], ["--size", "big"], ["--pace", "0"], ["--threads", "1.5"]])
def test_a_bad_option_is_refused_by_name(words, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["run", "sysid", *words])
    assert f"argument {words[0]}: must be" in capsys.readouterr().err


def test_a_screenshot_is_the_real_window_at_the_size_and_count_asked_for(capsys):
    if problem := gui.display_problem(screenshot=True):
        missing(problem)
    assert main(["run", "sysid", "--screenshot", "w.png", "--size", "1280x720", "--samples", "500", "--json"]) == 0
    output = capsys.readouterr()
    assert "headless" not in output.err
    assert imread("w.png").shape[:2] == (720, 1280)
    assert json.loads(output.out)["filters"]["CMCC"]["weights"] == flowgraphs.sysid().run(500)["CMCC"].weights.tolist()
