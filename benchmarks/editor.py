"""How long the editor takes to answer with 200 blocks, and to restart a graph after a change of wiring.

Each figure is the median of several tries, from the event until the window has been painted again. Without a display
it paints off screen.
"""

import os
import statistics
import tempfile
import time
from pathlib import Path

if not os.environ.get("DISPLAY") and not os.environ.get("WAYLAND_DISPLAY"):
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

from PySide6.QtCore import QPoint, Qt
from PySide6.QtTest import QTest

from corrflow import Flowgraph, blocks
from corrflow.gui.editor.workspace import Editor
from corrflow.gui.session import start_qt, switching_often
from corrflow.workbench.sketches.documents import open_document, scenario_document
from corrflow.workbench.sketches.sketch import End

FRAME_MS, EDIT_MS, RESTART_MS = 33, 100, 1000
LEFT = Qt.MouseButton.LeftButton


def identifiers(count):
    """Side by side, `count` system identifications of ten blocks each."""
    graph = Flowgraph()
    for seed in range(count):
        x, measured, cmcc = blocks.NoiseSource(seed=seed), blocks.Add(), blocks.CMCC(taps=5)
        graph.connect(x, blocks.FIR([0.1, 0.5, 1.0]), blocks.Delay(), measured[0], cmcc["d"]).connect(x, cmcc["x"])
        graph.connect(blocks.ImpulseSource(seed=seed), blocks.Gain(0.1), measured[1])
        graph.connect(cmcc["e"], blocks.ErrorPower(20), blocks.LearningCurve())
        graph.connect(cmcc["w"], blocks.WeightScope())
    return graph


def report(name, target, deed, tries=9):
    taken = []
    for count in range(tries):
        began = time.perf_counter()
        deed(count)
        app.processEvents()
        app.processEvents()
        taken.append(1000 * (time.perf_counter() - began))
    median = statistics.median(taken)
    verdict = "" if target is None else f"  (at most {target}: {'met' if median <= target else 'MISSED'})"
    print(f"{name:48}{median:7.1f} ms, the worst {max(taken):.0f}{verdict}")


def opened(count):
    editor = Editor(scenario_document(identifiers(count)))
    editor.resize(1600, 900)
    editor.show()
    app.processEvents()
    return editor


def editing(editor):
    canvas, board, history = editor.canvas, editor.board, editor.history
    canvas.fit()
    viewport, start = canvas.viewport(), canvas.mapFromScene(board.blocks["fir"].box.center())
    report("move the pointer", FRAME_MS, lambda n: QTest.mouseMove(viewport, start + QPoint(9 * n, 9 * n)))
    for name, chosen in (("one block", ["fir"]), ("all blocks", list(board.blocks))):
        board.choose(chosen)
        QTest.mousePress(viewport, LEFT, pos=start)
        report(f"drag {name}, all in view", FRAME_MS, lambda n: QTest.mouseMove(viewport, start + QPoint(9 + 5 * n, 0)))
        QTest.mouseRelease(viewport, LEFT, pos=start)
    report("zoom, all in view", FRAME_MS, lambda n: canvas.zoom_to(canvas.zoom * 1.02))
    canvas.zoom_to(1)
    report("scroll", FRAME_MS, lambda n: canvas.verticalScrollBar().setValue(canvas.verticalScrollBar().value() + 40))
    report("select a filter", EDIT_MS, lambda n: board.choose([f"cmcc_{n + 2}"]))
    slider = editor.inspector.fields["step"].control.slider
    report("move a slider", FRAME_MS, lambda n: slider.setValue(100 + 20 * n))
    report("connect", EDIT_MS, lambda n: history.change(history.sketch.connected(End(f"fir_{n + 2}"), End("gain")), ""))
    report("undo", EDIT_MS, lambda n: history.stack.undo())
    report("tidy", None, lambda n: editor.edits.tidy(), 3)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "graph.py"
        report("save", None, lambda n: editor.filing.document.save(history.sketch, path), 3)
        report("open", None, lambda n: editor.take(open_document(str(path))), 3)


def restarting(editor):
    runner, history = editor.runner, editor.history

    def until_drawn(before):
        while runner.transport in (None, before) or runner.cards[0].shown < 1:
            app.processEvents()
            time.sleep(0.002)

    def rewire(count):
        before = runner.transport
        history.change(history.sketch.connected(End("delay" if count % 2 else "fir"), End("add")), "connect")
        until_drawn(before)

    editor.toggle_run()
    until_drawn(None)  # The kernels are compiled or loaded.
    report(f"rewire {len(history.sketch.nodes)} running blocks, until a scope draws", RESTART_MS, rewire, 5)
    runner.stop(wait=True)


if __name__ == "__main__":
    app = start_qt()
    with switching_often():
        large = opened(20)
        print(f"The editor with {len(large.board.blocks)} blocks and {len(large.board.wires)} wires")
        editing(large)
        restarting(large)
        large.hide()
        restarting(opened(1))
