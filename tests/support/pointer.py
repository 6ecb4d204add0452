"""Run under Xvfb: builds the README's graph in `corrflow edit`, with the X server's own pointer and keys.

It only reads where things are. Every click and key goes through xdotool. The weights that the editor's run ends with
are left in weights.npy, and the graph in built.py.
"""

import os
import subprocess
import sys
import time
import traceback

import numpy as np
from PySide6.QtCore import QEventLoop, QPoint, QTimer
from PySide6.QtGui import QCursor
from PySide6.QtWidgets import QApplication

from corrflow.cli.main import main
from corrflow.gui.editor.workspace import Editor
from corrflow.gui.session import start_qt


def pause(milliseconds=10):
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


def until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the editor did not respond"
        pause()


def xdotool(*words):
    subprocess.run(["xdotool", *map(str, words)], check=True)
    QCursor.pos()  # A round trip to the server, after which its events have arrived.
    pause()


def go(point):
    return "mousemove", point.x(), point.y()


def centre(widget, rectangle=None):
    return widget.mapToGlobal((rectangle or widget.rect()).center())


def click(point):
    xdotool(*go(point), "click", 1)


def drag(start, end):
    xdotool(*go(start), "mousedown", 1, *go((start + end) / 2))
    xdotool(*go(end), "mouseup", 1)


class Session:
    def __init__(self, editor):
        self.editor, self.canvas = editor, editor.canvas.viewport()

    def edit(self, deed):
        before = self.editor.history.sketch
        deed()
        until(lambda: self.editor.history.sketch is not before)
        pause()

    def place(self, name, x, y):
        shelf = self.editor.shelf
        click(centre(shelf.search))
        xdotool("key", "ctrl+a", "type", "--delay", 1, name)
        until(lambda: shelf.search.text() == name)
        item = next(item for offer, item in shelf.items if offer.name == name)
        start = centre(shelf.tree.viewport(), shelf.tree.visualItemRect(item))
        self.edit(lambda: drag(start, self.canvas.mapToGlobal(QPoint(x, y))))
        return self.editor.inspector.fields

    def fill(self, field, text):
        click(centre(field.line))
        xdotool("key", "ctrl+a", "type", "--delay", 1, text)
        self.edit(lambda: xdotool("key", "Return"))

    def pick(self, menu, option):
        click(centre(menu))
        until(menu.view().isVisible)
        pause(QApplication.doubleClickInterval())  # A menu ignores a click that follows its opening too closely.
        row = menu.view().visualRect(menu.model().index(menu.findText(option), 0))
        self.edit(lambda: click(centre(menu.view().viewport(), row)))

    def connect(self, source, output, target, input):
        shapes, view = self.editor.board.blocks, self.editor.canvas
        ends = shapes[source].anchor("outputs", output), shapes[target].anchor("inputs", input)
        self.edit(lambda: drag(*(self.canvas.mapToGlobal(view.mapFromScene(end)) for end in ends)))

    def press(self, title):
        click(centre(self.editor.toolbar.widgetForAction(self.editor.commands[title])))

    def build(self):
        self.fill(self.place("NoiseSource", 60, 60)["seed"], "1")
        fields = self.place("NoiseSource", 60, 260)
        self.pick(fields["law"].menu, "AlphaStable")
        self.fill(fields["law"].fields["gamma"], "0.4")
        self.fill(fields["seed"], "2")
        self.fill(self.place("FIR", 260, 160)["taps"].fields["value"], "0.1, 0.5, 1.0, 0.5, 0.1")
        self.place("Add", 460, 220)
        self.fill(self.place("CMCC", 620, 60)["taps"], "5")
        fields = self.place("WeightScope", 820, 200)
        self.fill(fields["inputs"], "[cmcc]")
        self.fill(fields["reference"], "fir.taps")
        self.connect("noise_source", 0, "fir", 0)
        self.connect("fir", 0, "add", 0)
        self.connect("noise_source_2", 0, "add", 1)
        self.connect("add", 0, "cmcc", "d")
        self.connect("noise_source", 0, "cmcc", "x")
        self.connect("cmcc", "w", "weight_scope", 0)

    def run_and_save(self):
        runner = self.editor.runner
        self.press("Run")
        until(lambda: runner.transport)
        xdotool("key", "f")  # Full speed.
        until(lambda: runner.transport.state == "finished", 200)  # A first run compiles the filter.
        until(lambda: runner.cards[0].view.picture.curves[0].y.any())
        np.save("weights.npy", runner.made["cmcc"].impulse_response)
        self.press("Save")
        until(lambda: os.path.exists("built.py"))


def work():
    try:
        editor = next(widget for widget in QApplication.topLevelWidgets() if isinstance(widget, Editor))
        xdotool("windowfocus", "--sync", int(editor.winId()))  # There is no window manager to give it the keyboard.
        until(editor.isActiveWindow)
        session = Session(editor)
        session.build()
        session.run_and_save()
        subprocess.run(["xdotool", "key", "ctrl+q"], check=True)
    except BaseException:
        traceback.print_exc()
        QApplication.primaryScreen().grabWindow().save("failure.png")
        os._exit(1)


if __name__ == "__main__":
    start_qt()
    QTimer.singleShot(0, lambda: QTimer.singleShot(300, work))
    sys.exit(main(["edit", "built.py", "--samples", "5000", "--size", "1500x850"]))
