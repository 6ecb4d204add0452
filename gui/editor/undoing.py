"""The sketch being edited, what is wrong with it, and its undo stack."""

from __future__ import annotations

import time

from PySide6.QtCore import QObject, Signal
from PySide6.QtGui import QUndoCommand, QUndoStack

from ...workbench.sketches.checking import Checker
from ...workbench.sketches.sketch import Sketch

_ONE_GESTURE = 1.0  # Seconds. Changes of one gesture that follow within this time are undone together.


class History(QObject):
    """Every edit passes through `change`. The views redraw on `changed`."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.stack, self.checker = QUndoStack(self), Checker()
        self.sketch = Sketch()
        self.findings = self.checker.check(self.sketch)

    def start(self, sketch: Sketch) -> None:
        """Begin with another sketch, and nothing to undo."""
        self.stack.clear()
        self.show(sketch)

    def change(self, sketch: Sketch, title: str, gesture: object = None) -> None:
        """Make an edit. `gesture` is the same for all the steps of a slider's drag, say."""
        if sketch != self.sketch:
            self.stack.push(_Change(self, sketch, title, gesture))

    def check_again(self) -> None:
        self.checker.forget()
        self.findings = self.checker.check(self.sketch)
        self.changed.emit()

    def show(self, sketch: Sketch) -> None:
        old, self.sketch = self.sketch, sketch
        if _meaning(old) != _meaning(sketch):
            self.findings = self.checker.check(sketch)
        self.changed.emit()


class _Change(QUndoCommand):
    def __init__(self, history: History, after: Sketch, title: str, gesture: object) -> None:
        super().__init__(title.replace("&", "&&").replace("\n", " "))
        self._history, self._before, self._after = history, history.sketch, after
        self._gesture, self._time = gesture, time.monotonic()

    def redo(self) -> None:
        self._history.show(self._after)

    def undo(self) -> None:
        self._history.show(self._before)

    def id(self) -> int:
        return -1 if self._gesture is None else 1

    def mergeWith(self, other: QUndoCommand) -> bool:
        if not isinstance(other, _Change) or other._gesture != self._gesture or other._time > self._time + _ONE_GESTURE:
            return False
        self._after, self._time = other._after, other._time
        return True


def _meaning(sketch: Sketch) -> object:
    """All but the positions."""
    return [(node.code, node.bypassed) for node in sketch.nodes], sketch.wires, [id(e.value) for e in sketch.imports]
