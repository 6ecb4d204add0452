"""The editor's model: checking an unfinished graph, saving it, and opening files."""

import importlib
import os
import runpy
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from corrflow import Flowgraph, blocks
from corrflow.runtime import GraphError
from corrflow.workbench.sketches.catalogue import OWN, offers, python_files
from corrflow.workbench.sketches.checking import Checker
from corrflow.workbench.sketches.documents import Document, open_document
from corrflow.workbench.sketches.from_graph import sketch_of, to_python
from corrflow.workbench.sketches.making import build, live_changes
from corrflow.workbench.sketches.sketch import End, Sketch
from corrflow.workbench.sketches.to_text import module_text
from sketching import OFFERS, random_edit, sketch_from

MINE = '''
from corrflow import Block, Parameter

class Triple(Block):
    """Three times, or so."""
    factor = Parameter(3.0)

    def work(self, x):
        return self.factor * x
'''


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def output(graph):
    return graph.run(samples=4)["VectorSink"].data.tolist()


def saved(sketch, path):
    Document().save(sketch, path)
    return open_document(str(path))


@pytest.mark.parametrize(
    ("steps", "culprit"),
    [
        ("ConstantSource -> Add; ConstantSource dtype=np.float32 -> add:1", "add"),
        ("ConstantSource rate=8 -> Add; ConstantSource rate=9 -> add:1", "add"),
        ("ConstantSource -> Add; constant_source -> Decimate -> add:1", "add"),
        ("ConstantSource -> Add -> Gain -> add:1", None),
        ("ConstantSource -> Add -> NullSink", "add"),
        ("ConstantSource channels=3 -> Combine", "combine"),
    ],
)
def test_a_fault_is_placed_on_its_block_with_the_runtimes_own_message(steps, culprit):
    sketch = sketch_from(steps)
    with pytest.raises(GraphError) as refusal:
        build(sketch)[0].check()
    (problem,) = Checker().check(sketch).blocking
    assert problem.message == str(refusal.value) or ("has no delay" in problem.message and culprit is None)
    assert problem.variable == culprit or culprit is None


def test_every_fault_is_found_and_the_streams_are_known_as_far_as_they_go():
    sketch = sketch_from("ConstantSource rate=8000 channels=2 -> Decimate n=4 -> Add -> Gain; Delay; FileSource")
    findings = Checker().check(sketch)
    assert {(p.variable, p.blocking) for p in findings.problems} == {
        ("add", True),
        ("delay", False),
        ("file_source", False),
    }
    assert {end.variable: str(stream) for end, stream in findings.streams.items()} == {
        "constant_source": "float64 x 2 at 8000 Hz",
        "decimate": "float64 x 2 at 2000 Hz",
    }


def test_a_wire_outlasts_the_port_that_a_setting_takes_away():
    sketch = sketch_from("ConstantSource -> Add inputs=3; constant_source -> add:1; constant_source -> add:2")
    findings = Checker().check(sketch.with_setting("add", "inputs", "2"))
    assert "no port 2" in findings.blocking[0].message and findings.sockets["add"]["inputs"][-1].missing


def test_only_live_settings_spare_a_restart():
    sketch = sketch_from("NoiseSource -> FIR -> Gain k=2 -> NullSink")
    assert live_changes(sketch, sketch.with_setting("gain", "k", None)) == [("gain", "k", 1.0)]
    assert live_changes(sketch, sketch.joined(sketch_from("Delay"))[0].moved({"fir": (0, 90)})) == []
    assert live_changes(sketch, sketch.with_setting("noise_source", "seed", "1")) is None
    assert live_changes(sketch, sketch.bypassing(["gain"])) is None
    reading = sketch.with_setting("gain", "k", "fir.taps[0]")
    assert live_changes(reading, reading.with_setting("fir", "taps", "[3]")) is None


def test_a_bypassed_block_is_left_out_of_the_saved_graph_and_comes_back(tmp_path):
    sketch = sketch_from("ConstantSource -> Gain k=2 -> Gain k=5 -> VectorSink; FileSource -> NullSink")
    again = saved(sketch.bypassing(["gain", "file_source"]), tmp_path / "a.py").sketch
    assert output(runpy.run_path("a.py")["build"]()) == output(build(again)[0]) == [5] * 4
    assert output(build(again.bypassing(["gain"]))[0]) == [10] * 4


def test_positions_do_not_disturb_the_code(tmp_path):
    graph = Flowgraph().connect(blocks.ToneSource(0.1), blocks.Gain(2), blocks.VectorSink())
    Document().save(sketch_of(graph).moved({"gain": (30, -40)}), tmp_path / "a.py")
    text = (tmp_path / "a.py").read_text()
    assert all(line.startswith("#") for line in text.removeprefix(to_python(graph)).strip().splitlines())
    assert open_document("a.py").sketch.by_variable["gain"].position == (30, -40)


@settings(max_examples=12)
@given(st.randoms(note_method_calls=False, use_true_random=True))
def test_any_state_of_editing_can_be_saved_and_opened_again(tmp_path_factory, random):
    sketch, checker, path = Sketch(), Checker(), tmp_path_factory.mktemp("saved") / "graph.py"
    for _ in range(30):
        sketch = random_edit(sketch, checker.check(sketch), random)
    again = saved(sketch, path)
    assert set(again.sketch.nodes) == set(sketch.nodes) and set(again.sketch.wires) == set(sketch.wires)
    assert module_text(again.sketch, path.parent) == module_text(sketch, path.parent) and not again.objection()
    assert set(Checker().check(sketch).problems) == set(checker.check(sketch).problems), "nothing stale is remembered"


def test_every_block_of_the_palette_starts_with_settings_that_it_takes():
    for offer in OFFERS.values():
        sketch = offer.placed((0, 0))
        faults = [p.message for p in Checker().check(sketch).problems if "is open" not in p.message]
        assert faults in ([], [f"{offer.name}: it needs a value for 'path'"]) or "Audio" in offer.name


def test_opening_a_script_stops_at_its_run_and_saving_over_it_is_objected_to(tmp_path):
    importlib.import_module("corrflow.gui")  # As the editor has.
    (tmp_path / "a.py").write_text(
        "from corrflow import *\n"
        "graph = Flowgraph().connect(blocks.ConstantSource(2), blocks.Gain(3), blocks.VectorSink())\n"
        "gui.show(graph)\nopen('went_on', 'w')\n"
    )
    document = open_document("a.py")
    assert output(build(document.sketch)[0]) == [6] * 4 and not (tmp_path / "went_on").exists()
    assert "did not write" in document.objection()


def test_a_file_that_is_changed_outside_is_noticed_and_keeps_its_layout(tmp_path):
    path, sketch = tmp_path / "a.py", sketch_from("ConstantSource -> Gain k=2 -> VectorSink; Delay")
    document = saved(sketch, path)
    Document().save(sketch.without(["delay"]), path)
    assert "changed since" in document.objection()
    for edit in ("Gain(4)  # mine", "Gain(2)\n    for _ in 'ab':\n        gain.k += 1"):
        Document().save(sketch, path)
        path.write_text(path.read_text().replace("Gain(2)", edit))
        document = open_document("a.py")
        assert "did not write" in document.objection() and output(build(document.sketch)[0]) == [4] * 4
        assert document.sketch.by_variable["gain"].position == sketch.by_variable["gain"].position


@pytest.mark.parametrize(
    ("edit", "words"),
    [("Gain(", "line 6: SyntaxError"), ("Gian(2)", "line 6: AttributeError.*Gian"), ("Gain(2); 1 / 0", "line 6: Zero")],
)
def test_a_broken_file_gives_its_line_and_cause(tmp_path, edit, words):
    Document().save(sketch_from("ConstantSource -> Gain k=2 -> VectorSink"), path := tmp_path / "a.py")
    path.write_text(path.read_text().replace("Gain(2)", edit))
    with pytest.raises(ValueError, match=f"a.py, {words}"):
        open_document("a.py")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    document = saved(sketch_from("Gain"), path := tmp_path / "a.py")
    before = path.read_bytes()

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="space"):
        document.save(replace(document.sketch, name="new"), path)
    assert path.read_bytes() == before and os.listdir(tmp_path) == ["a.py"]


def test_a_users_block_is_offered_without_running_its_file_and_is_found_from_another_folder(tmp_path):
    (tmp_path / "mine.py").write_text(MINE + "open('ran', 'w').close()\n")
    (offer,) = [offer for offer in offers(Sketch(), python_files(tmp_path)) if offer.family == OWN]
    assert (offer.name, offer.summary) == ("Triple", "Three times, or so.") and not (tmp_path / "ran").exists()
    sketch, (triple,) = sketch_from("ConstantSource; VectorSink").joined(offer.placed((0, 0)))
    sketch = sketch.connected(End("constant_source"), End(triple)).connected(End(triple), End("vector_sink"))
    with pytest.raises(ValueError, match=r"imports Triple from mine\.py"):
        Document().save(sketch, tmp_path / "mine.py")
    (tmp_path / "other").mkdir()
    assert output(build(saved(sketch, tmp_path / "other" / "a.py").sketch)[0]) == [3] * 4
    code = "import runpy; print(runpy.run_path('a.py')['build']().run(samples=1)['VectorSink'].data)"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path / "other", text=True) == "[3.]\n"


@pytest.mark.parametrize("start", [MINE, "from mine import Triple"])
def test_a_scripts_own_blocks_are_imported_by_the_file_that_is_saved_from_it(tmp_path, start):
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "script.py").write_text(
        f"{start}\nfrom corrflow import Flowgraph, blocks\n"
        "def make(k=2): return Flowgraph().connect(blocks.ConstantSource(k), Triple(4), blocks.VectorSink())\n"
    )
    sketch = open_document("script.py").sketch
    assert np.array_equal(output(build(saved(sketch, tmp_path / "a.py").sketch)[0]), [8] * 4)
    assert f"from {'script' if start is MINE else 'mine'} import Triple" in (tmp_path / "a.py").read_text()


def test_a_scripts_lambdas_are_opened_unless_they_need_its_variables(tmp_path):
    code = (
        "import numpy as np\nfrom corrflow import Flowgraph, blocks\nk = 5\n"
        "graph = Flowgraph().connect(blocks.ConstantSource(4), lambda x: np.sqrt(x), "
        "lambda x: x + {}, blocks.VectorSink())"
    )
    (tmp_path / "a.py").write_text(code.format(5))
    saved(open_document("a.py").sketch, tmp_path / "b.py")
    assert output(runpy.run_path("b.py")["build"]()) == [7] * 4
    (tmp_path / "a.py").write_text(code.format("k"))
    with pytest.raises(ValueError, match=r"a\.py: cannot write lambda_2 .* lambda"):
        open_document("a.py")
