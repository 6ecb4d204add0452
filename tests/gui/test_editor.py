"""The editor, worked with mouse and key events."""

import random
import runpy
import signal

import numpy as np
import pytest
from PySide6.QtCore import QPoint, QPointF, QTimer
from PySide6.QtGui import QImage, QKeySequence
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QLineEdit

from corrflow import dsp
from corrflow.cli.main import main
from corrflow.gui import theme
from corrflow.gui.editor.shapes import Callout
from corrflow.gui.editor.workspace import Editor
from corrflow.workbench.sketches.documents import Document, open_document
from corrflow.workbench.sketches.making import evaluate
from corrflow.workbench.sketches.sketch import End, Sketch, Wire
from hands import LEFT, PATIENCE
from sketching import OFFERS, random_edit, sketch_from


@pytest.fixture
def open_editor(qtbot, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    opened = []

    def open_editor(start=""):
        editor = Editor(start if isinstance(start, Document) else Document(sketch_from(start) if start else Sketch()))
        opened.append(editor)
        editor.resize(1400, 800)
        with qtbot.waitActive(editor):
            editor.show()
            editor.activateWindow()
        return editor

    yield open_editor
    for editor in opened:
        editor.history.stack.setClean()
        editor.close()
        editor.deleteLater()


def keys(*presses):
    """Each is a key such as "Ctrl+Z", or after a colon, text to type. They go wherever the focus is."""
    for press in presses:
        if press[0] == ":":
            QTest.keyClicks(QApplication.focusWidget(), press[1:])
        else:
            QTest.keySequence(QApplication.focusWidget(), QKeySequence(press))
        QApplication.processEvents()


def port(editor, variable, side, key=0):
    return editor.canvas.mapFromScene(editor.board.blocks[variable].anchor(side, key))


def middle(editor, variable):
    return editor.canvas.mapFromScene(editor.board.blocks[variable].box.center())


def pull(editor, start, end, release=True):
    viewport = editor.canvas.viewport()
    QTest.mousePress(viewport, LEFT, pos=start)
    QTest.mouseMove(viewport, (start + end) / 2)
    QTest.mouseMove(viewport, end)
    if release:
        QTest.mouseRelease(viewport, LEFT, pos=end)


def fill(field, text):
    field.setFocus()
    keys("Ctrl+A", f":{text}", "Return")


def pick(menu, option):
    menu.setCurrentText(option)
    menu.activated.emit(menu.currentIndex())


def answer(*titles):
    """Press these buttons of the next message boxes."""

    def press():
        box = QApplication.activeModalWidget()
        if len(titles) > 1:
            answer(*titles[1:])
        next(button for button in box.buttons() if button.text() == titles[0]).click()

    QTimer.singleShot(0, press)


def newest(qtbot, editor, value):
    """Wait until the running graph's scope has this value."""

    def arrived():
        scope = editor.runner.made.get("time_scope")
        return scope is not None and scope.newest()["x"][-1:].tolist() == [value]

    qtbot.waitUntil(arrived, timeout=PATIENCE)


def test_a_graph_is_built_run_and_rewired_from_the_keyboard_alone(open_editor, qtbot):
    editor = open_editor()
    keys("/", ":constants", "Return", "/", ":gain", "Return", "Return", "Ctrl+A", ":3", "Return", "Esc")
    keys("/", ":timesc", "Return", "Left", "C", ":scope", "Return", "C", "Return", "F5")
    newest(qtbot, editor, 3)
    keys("B")
    newest(qtbot, editor, 1)
    keys("Ctrl+Z", "W", "Return")
    newest(qtbot, editor, 3)
    assert len(editor.runner.cards) == 2
    keys("Del")
    assert len(editor.history.sketch.wires) == 1
    keys("Ctrl+Z", "Ctrl+A", "Ctrl+C", "Ctrl+V", "Shift+Down", "Ctrl+L")
    sketch = editor.history.sketch
    assert [node.name for node in sketch.nodes[3:]] == ["ConstantSource_2", "Gain_2", "TimeScope_2"]
    assert len(sketch.wires) == 4 and sketch.by_variable["gain_2"].values == {"k": "3.0"}
    boxes = [shape.box for shape in editor.board.blocks.values()]
    assert sum(a.intersects(b) for a in boxes for b in boxes) == len(boxes)


def test_a_wire_shows_its_stream_and_its_fault_while_it_is_drawn_and_the_message_leads_to_the_block(open_editor):
    editor = open_editor("ConstantSource -> Add; ConstantSource dtype=np.complex64 channels=2 rate=48000")
    pull(editor, port(editor, "constant_source_2", "outputs"), end := port(editor, "add", "inputs", 1), release=False)
    (words,) = [item.text.text() for item in editor.board.items() if isinstance(item, Callout) and item.isVisible()]
    assert words.startswith("complex64×2, 48 kHz\nAdd: its inputs differ in precision")
    QTest.mouseRelease(editor.canvas.viewport(), LEFT, pos=end)
    wire = editor.board.wires[Wire(End("constant_source_2"), End("add", 1))]
    assert wire.pen().color().name() == theme.ALARM and "differ in precision" in editor.problems.item(0).text()
    editor.canvas.centerOn(QPointF(1400, 1400))
    QApplication.processEvents()
    QTest.mouseClick(editor.problems.viewport(), LEFT, pos=QPoint(30, 8))
    assert editor.board.chosen == ["add"] and editor.canvas.seen.contains(editor.board.blocks["add"].box)
    keys("F5")
    assert not editor.runner.on and "differ in precision" in editor.hint.text()


def test_the_pointer_selects_moves_and_lifts_a_wire(open_editor):
    editor = open_editor("ConstantSource -> Gain; Delay")
    pull(editor, middle(editor, "constant_source") - QPoint(90, 50), middle(editor, "gain"))
    pull(editor, middle(editor, "gain"), middle(editor, "gain") + QPoint(30, 20))
    assert [node.position for node in editor.history.sketch.nodes] == [(30, 20), (280, 20), (0, 140)]
    pull(editor, port(editor, "gain", "inputs"), middle(editor, "delay"))
    assert editor.history.sketch.wires == (Wire(End("constant_source"), End("delay")),)
    pull(editor, port(editor, "delay", "inputs"), QPoint(5, 5))
    assert not editor.history.sketch.wires and editor.history.stack.count() == 3


def test_a_live_setting_spares_the_run_and_a_watched_wire_outlasts_a_restart(open_editor, qtbot):
    editor = open_editor("ConstantSource value=2 -> Gain -> TimeScope; Delay")
    keys("F5")
    newest(qtbot, editor, 2)
    transport = editor.runner.transport
    QTest.mouseClick(editor.canvas.viewport(), LEFT, pos=port(editor, "constant_source", "outputs") + QPoint(50, 0))
    QTest.mouseClick(editor.canvas.viewport(), LEFT, pos=middle(editor, "gain"))
    fill(editor.inspector.fields["k"], "4")
    newest(qtbot, editor, 8)
    keys("Esc", "Ctrl+Z")
    newest(qtbot, editor, 2)
    assert editor.runner.transport is transport and editor.inspector.fields["k"].control.text.text() == "1"
    pull(editor, port(editor, "delay", "outputs"), port(editor, "time_scope", "inputs"))
    assert editor.runner.transport is transport, "the last graph that could run goes on"
    pull(editor, port(editor, "gain", "outputs"), port(editor, "delay", "inputs"))
    qtbot.waitUntil(lambda: "delay" in editor.runner.made and editor.runner.cards[1].scope.position > 0)
    assert not transport.graph.running and set(editor.runner.cards[1].scope.newest()["x"]) == {2}


def test_a_block_that_fails_in_the_run_is_listed(open_editor, qtbot):
    editor = open_editor("ConstantSource value=50 -> CMCC:x step=9 sigma=1e300 -> NullSink; constant_source -> cmcc:d")
    keys("F5")
    qtbot.waitUntil(lambda: editor.problems.count() == 1, timeout=PATIENCE)
    keys("F8")
    assert editor.board.chosen == ["cmcc"] and "diverged" in editor.problems.item(0).text()
    fill(editor.inspector.fields["step"], "0.0001")
    qtbot.waitUntil(lambda: editor.problems.count() == 0 and editor.runner.transport.graph.samples > 50)


def test_laws_constraints_and_taps_have_editors(open_editor):
    editor = open_editor("NoiseSource; CMCC taps=7; FIR")

    def value(variable, name):
        return evaluate(editor.history.sketch, f"{variable}.{name}")

    editor.board.choose(["noise_source"])
    pick((law := editor.inspector.fields["law"]).menu, "AlphaStable")
    fill(law.fields["gamma"], "0.4")
    assert value("noise_source", "law") == dsp.noise.AlphaStable(1.5, gamma=0.4)
    fill(law.fields["alpha"], "3")
    assert "alpha" in law.refusal.text()
    fill(law.fields["alpha"], "1 +")
    assert "not a Python expression" in law.fields["alpha"].refusal.text()

    editor.board.choose(["cmcc"])
    constraint = editor.inspector.fields["constraint"]
    constraint.add.click(), constraint.add.click()
    fill(constraint.terms[1].fields["gain"], "0")
    assert value("cmcc", "constraint") == dsp.Constraint.linear_phase(7) & dsp.Constraint.frequency(7, 0.25, 0)
    assert "w ←" in editor.inspector.reference.toPlainText()

    editor.board.choose(["fir"])
    pick((taps := editor.inspector.fields["taps"]).menu, "High-pass")
    fill(taps.fields["cutoff"], "0.3")
    gains = np.abs(np.fft.rfft(value("fir", "taps"), 40))[::4]
    assert gains[:3].max() < 0.01 and abs(gains[3] - 0.5) < 0.01 and gains[4:].min() > 0.99
    pick(taps.menu, "Numbers")
    fill(taps.fields["value"], "1 -2 0.5")
    assert value("fir", "taps").tolist() == [1, -2, 0.5]


def test_every_block_has_a_page_of_settings(open_editor):
    editor = open_editor()
    for offer in OFFERS.values():
        editor.history.start(sketch := offer.placed((0, 0)))
        editor.board.choose([sketch.nodes[-1].variable])
        assert set(editor.inspector.fields) >= set(offer.load().parameters())
        assert editor.inspector.reference.toPlainText().startswith(offer.name) and editor.history.sketch is sketch


def test_users_text_stays_text(open_editor):
    editor = open_editor("TimeScope")
    editor.board.choose(["time_scope"])
    fill(editor.inspector.fields["title"], 'x"); import os #')
    keys("F2", ":<b>&1", "Return")
    (node,) = editor.history.sketch.nodes
    assert node.name == "<b>&1" and evaluate(editor.history.sketch, f"{node.variable}.title") == 'x"); import os #'


@pytest.mark.parametrize("seed", range(3))
def test_random_edits_are_undone_and_redone_one_by_one(open_editor, seed):
    editor, chance = open_editor(), random.Random(seed)
    history, board = editor.history, editor.board

    def state():
        shapes = {variable: (shape.look, shape.pos().toTuple()) for variable, shape in board.blocks.items()}
        return history.sketch, shapes, {wire: shape.path() for wire, shape in board.wires.items()}

    states = [state()]
    while len(states) < 40:
        if chance.random() < 0.2:
            board.choose(chance.sample(sorted(board.blocks), min(len(board.blocks), chance.randint(1, 2))))
            editor.commands[chance.choice(["Cut", "Paste", "Duplicate", "Bypass", "Delete", "Tidy"])].trigger()
        else:
            history.change(random_edit(history.sketch, history.findings, chance), "edit")
        states += [state()] * (history.stack.index() == len(states))
    for title, wanted in (("Undo", states[-2::-1]), ("Redo", states[1:])):
        for expected in wanted:
            editor.commands[title].trigger()
            assert state() == expected


def test_closing_asks_and_a_foreign_file_is_spared(open_editor, tmp_path, monkeypatch):
    code = (
        "from corrflow import *\ngraph = Flowgraph().connect(blocks.ConstantSource(), blocks.VectorSink())  # Mine.\n"
    )
    (tmp_path / "a.py").write_text(code)
    editor = open_editor(open_document("a.py"))
    editor.board.choose(["constant_source"])
    editor.inspector.fields["value"].setFocus()
    keys("Ctrl+A", ":7")  # Typed, and not even entered.
    for presses in (["Cancel"], ["Save", "Cancel"]):
        answer(*presses)
        assert not editor.close() and editor.isVisible() and editor.isWindowModified()
    monkeypatch.setattr(editor.filing, "ask_path", lambda title, start, saving: start)
    answer("Save", "Save As…")
    assert editor.close() and (tmp_path / "a.py").read_text() == code
    assert runpy.run_path("a_edited.py")["build"]().run(samples=1)["VectorSink"].data == [7]


def test_the_palette_finds_blocks_by_any_word_and_has_the_users_own(open_editor, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from corrflow import Parameter, blocks\n"
        "class Huber(blocks.CLMS):\n    limit = Parameter(1.0, 'Errors beyond this count less.', above=0)\n"
        "    @staticmethod\n    def weighting(error, limit): return min(1.0, limit / (error + 1e-300))\n"
    )
    editor = open_editor()
    keys("/", ":correntropy")
    shown = {offer.name for offer, item in editor.shelf.items if not item.isHidden()}
    assert "CMCC" in shown and "Gain" not in shown
    keys("Ctrl+A", ":hub", "Return")
    fill(editor.inspector.fields["limit"], "0.5")
    assert editor.history.sketch.making(editor.history.sketch.nodes[0]) == ["huber = Huber(limit=0.5)"]
    assert isinstance(editor.inspector.fields["taps"].line, QLineEdit)


def test_the_command_takes_a_screenshot_in_either_theme_and_refuses_a_broken_file(qapp, tmp_path, capsys):
    Document().save(sketch_from("ToneSource -> TimeScope"), path := tmp_path / "a.py")
    palette, lightness = qapp.palette(), []
    for look in ("dark", "light"):
        assert main(["edit", str(path), "--run", "--theme", look, "--screenshot", str(tmp_path / "a.png")]) == 0
        image = QImage(str(tmp_path / "a.png")).convertToFormat(QImage.Format.Format_Grayscale8)
        lightness.append(np.array(image.constBits()).mean())
    qapp.setPalette(palette)
    assert lightness[0] < 60 and lightness[1] > 220
    path.write_text("x = 1\ny = z\n")
    assert main(["edit", str(path)]) == 2 and "a.py, line 2: NameError" in capsys.readouterr().err


def test_ctrl_c_puts_unsaved_work_in_a_new_file(qapp, tmp_path, capsys):
    def work():
        (editor,) = [w for w in qapp.topLevelWidgets() if isinstance(w, Editor) and w.isVisible()] or [None]
        if editor:
            timer.stop()
            editor.edits.place(OFFERS["Gain"], None)
            signal.raise_signal(signal.SIGINT)

    timer = QTimer(interval=10)
    timer.timeout.connect(work)
    timer.start()
    assert main(["edit", str(tmp_path / "a.py")]) == 130 and "a_unsaved.py" in capsys.readouterr().err
    assert [node.kind for node in open_document(str(tmp_path / "a_unsaved.py")).sketch.nodes] == ["blocks.Gain"]
