"""New, Open and Save, with the questions that keep work from being lost."""

from __future__ import annotations

import itertools
from pathlib import Path

from PySide6.QtCore import QObject, Qt, Signal
from PySide6.QtWidgets import QFileDialog, QMessageBox, QWidget

from ...workbench.sketches.checking import message_of
from ...workbench.sketches.documents import Document, open_document
from .undoing import History

_PYTHON = "Python (*.py)"


class Filing(QObject):
    """Holds the document. Its commands return whether they were carried out.

    Signals:
        opened: a `Document` that should take the canvas.
        saved: the document has a new state on disk.
    """

    opened = Signal(object)
    saved = Signal()

    def __init__(self, window: QWidget, history: History) -> None:
        super().__init__(window)
        self._window, self._history = window, history
        self.document = Document()

    @property
    def title(self) -> str:
        return self.document.path.name if self.document.path else "Untitled"

    def new(self) -> None:
        if self.may_discard():
            self.opened.emit(Document())

    def open(self) -> None:
        if self.may_discard() and (path := self.ask_path("Open, which runs the file's code", self.document.folder)):
            try:
                self.opened.emit(open_document(str(path)))
            except Exception as error:  # It runs the user's code.
                self.ask(f"{path.name} cannot be opened.", message_of(error), "Close")

    def save(self) -> bool:
        if self.document.path is None:
            return self.save_as()
        try:
            objection = self.document.objection()
        except OSError as error:
            objection = f"{self.title} cannot be read to see what it holds: {error}"
        if not objection:
            return self._write(self.document.path)
        advice = "Save the graph under another name, to keep that file as it is."
        answer = self.ask(objection, advice, "Save As…", "Overwrite", "Cancel")
        return self.save_as() if answer == "Save As…" else answer == "Overwrite" and self._write(self.document.path)

    def save_as(self) -> bool:
        path = self.ask_path("Save the graph as Python", self._free_name("edited"), saving=True)
        return path is not None and self._write(path)

    def may_discard(self) -> bool:
        """Whether the canvas may be cleared: its work is saved, or the user lets it go."""
        if self._history.stack.isClean():
            return True
        answer = self.ask(f"Save the changes to {self.title}?", "They are lost otherwise.", "Save", "Discard", "Cancel")
        return self.save() if answer == "Save" else answer == "Discard"

    def rescue(self) -> Path | None:
        """Put unsaved work in a new file, when there is no asking."""
        if self._history.stack.isClean():
            return None
        self.document.save(self._history.sketch, path := self._free_name("unsaved"))
        self._history.stack.setClean()
        return path

    def ask(self, question: str, detail: str, *answers: str) -> str:
        """The answer that was picked. The first is the default, and Escape gives the last."""
        box = QMessageBox(self._window, text=f"{question}\n\n{detail}", textFormat=Qt.TextFormat.PlainText)
        box.setWindowTitle("corrflow")
        buttons = [box.addButton(answer, QMessageBox.ButtonRole.ActionRole) for answer in answers]
        box.setDefaultButton(buttons[0])
        box.setEscapeButton(buttons[-1])
        box.exec()
        box.deleteLater()
        return dict(zip(buttons, answers, strict=True)).get(box.clickedButton(), answers[-1])  # type: ignore[call-overload]

    def ask_path(self, title: str, start: Path, saving: bool = False) -> Path | None:
        dialog = QFileDialog(self._window, title, str(start.parent if saving else start), _PYTHON)
        if saving:
            dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)  # It asks before it takes an existing file.
            dialog.setDefaultSuffix("py")
            dialog.selectFile(start.name)
        else:
            dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
        accepted = dialog.exec()
        dialog.deleteLater()
        return Path(dialog.selectedFiles()[0]) if accepted else None

    def _free_name(self, ending: str) -> Path:
        path = self.document.path
        stem = f"{path.stem}_{ending}" if path else "my_graph" if ending == "edited" else f"my_graph_{ending}"
        paths = (self.document.folder / f"{stem}{n if n > 1 else ''}.py" for n in itertools.count(1))
        return next(path for path in paths if not path.exists())

    def _write(self, path: Path) -> bool:
        try:
            self.document.save(self._history.sketch, path)
        except (OSError, ValueError) as error:
            return self.ask("The graph was not saved.", str(error), "Save As…", "Cancel") != "Cancel" and self.save_as()
        self._history.stack.setClean()
        self.saved.emit()
        return True
