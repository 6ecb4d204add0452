"""The editor's window: the palette, the canvas with its problems and its scopes, and the settings."""

from __future__ import annotations

import functools
import html
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from PySide6.QtCore import QPoint, QSize, Qt, QTimer, Signal
from PySide6.QtGui import QAction, QColor, QKeySequence
from PySide6.QtWidgets import QListWidget, QMainWindow, QMenu, QMessageBox, QSplitter, QToolBar, QVBoxLayout, QWidget

from ...workbench.sketches.catalogue import offers, python_files
from ...workbench.sketches.checking import Problem
from ...workbench.sketches.documents import Document
from ...workbench.sketches.sketch import Wire
from .. import theme
from ..docks import SCOPE_KINDS
from .board import Board
from .canvas import LEGIBLE, Canvas
from .edits import Edits
from .filing import Filing
from .inspector import Inspector
from .runner import Runner
from .shelf import Shelf
from .undoing import History

_ARROWS = {"Left": (-1, 0), "Right": (1, 0), "Up": (0, -1), "Down": (0, 1)}
_MESSAGE_MS = 8000
_PROBLEMS_HEIGHT = 96
_HINTS = {
    "block": "Drag a dot to connect, or press C. Enter goes to the settings, B bypasses, and Shift with arrows moves.",
    "running": "Click a wire to watch it. Sliders act at once, and a change of wiring restarts the graph.",
    "idle": "Drag on bare canvas to select. The middle button pans, and Ctrl with the wheel zooms. F1 lists the keys.",
}


class Editor(QMainWindow):
    """Edits one document at a time.

    Args:
        libraries: files with the user's own blocks, besides those that lie beside the document.

    Attributes:
        commands: every action, by its title.
    """

    closed = Signal()

    def __init__(self, document: Document | None = None, libraries: Sequence[Path] = ()) -> None:
        super().__init__()
        self.setPalette(theme.palette())
        self.setStyleSheet(theme.STYLE + _style())
        self.history, self._libraries = History(), list(libraries)
        self.board = Board(self.history)
        self.canvas, self.shelf = Canvas(self.board), Shelf()
        self.runner = Runner(self.history, self.canvas)
        self.inspector = Inspector(self.board, lambda variable: self.runner.made.get(variable))
        self.edits, self.filing = Edits(self.canvas), Filing(self, self.history)
        self.problems = QListWidget()
        self.problems.setObjectName("problems")
        self.problems.setWordWrap(True)
        self.problems.hide()
        self.problems.setAccessibleName("Problems")
        self.problems.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._listed: list[Problem] = []
        self.hint = theme.label(indent=6, minimumWidth=1)
        self.statusBar().addWidget(self.hint, 1)
        self._saying = QTimer(self, singleShot=True)
        self.commands: dict[str, QAction] = {}
        self._lay_out()
        self._add_commands()
        self._listen()
        self.take(document or Document())

    def take(self, document: Document) -> None:
        """Put a document on the canvas. One with no positions is laid out."""
        self.runner.stop()
        self.runner.watches.clear()
        self.filing.document, sketch = document, document.sketch
        self.board.choose()
        if unplaced := [node.variable for node in sketch.nodes if node.position is None]:
            # Blocks that were added to the file by hand go above those that have their places.
            tidy = self.board.tidied(sketch).by_variable
            lowest = max(tidy[variable].position[1] for variable in unplaced)  # type: ignore[index]
            tops = [node.position[1] - lowest - 160 for node in sketch.nodes if node.position]
            places = {variable: tidy[variable].position or (0, 0) for variable in unplaced}
            sketch = sketch.moved({v: (x, y + min(tops, default=0)) for v, (x, y) in places.items()})
        self.history.start(sketch)
        self._restock()
        self.canvas.setFocus()
        self.canvas.fit(LEGIBLE)
        self.say(" ".join(document.notes))

    def say(self, words: str) -> None:
        if words:
            self.hint.setText(" ".join(words.split()))
            self._saying.start(max(_MESSAGE_MS, 80 * len(words)))

    def toggle_run(self) -> None:
        if self.runner.on:
            self.runner.stop()
        elif self._can_run():
            self.runner.start()

    def sizeHint(self) -> QSize:
        room = self.screen().availableSize()
        return QSize(max(1360, room.width() * 5 // 6), max(800, room.height() * 5 // 6)).boundedTo(room)

    def closeEvent(self, event: Any) -> None:
        self.inspector.commit()
        if self.filing.may_discard():
            self.hide()
            self.runner.stop(wait=True)
            self.closed.emit()
        else:
            event.ignore()

    def _lay_out(self) -> None:
        upper = QWidget()
        column = QVBoxLayout(upper)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(0)
        column.addWidget(self.canvas, 1)
        column.addWidget(self.problems)
        middle, across = QSplitter(Qt.Orientation.Vertical, childrenCollapsible=False), QSplitter()
        for splitter, widgets in ((middle, (upper, self.runner)), (across, (self.shelf, middle, self.inspector))):
            for widget in widgets:
                splitter.addWidget(widget)
        middle.setSizes([5600, 4400])
        across.setStretchFactor(1, 1)
        across.setSizes([186, 800, 300])
        self.setCentralWidget(across)
        self.setMinimumSize(800, 480)

    def _listen(self) -> None:
        stack = self.history.stack
        self.shelf.browsed.connect(self.inspector.show_offer)
        self.shelf.dragged.connect(self.canvas.show_ghost)
        self.shelf.taken.connect(self.edits.place)
        self.canvas.wire_clicked.connect(lambda wire: self.runner.watch(wire.source) if self.runner.on else None)
        self.canvas.opened.connect(self._open)
        self.canvas.menu_wanted.connect(self._offer_menu)
        self.problems.itemClicked.connect(lambda item: self._go_to(self.problems.row(item)))
        self.problems.itemActivated.connect(lambda item: self._go_to(self.problems.row(item)))
        self.filing.opened.connect(self.take)
        self.filing.saved.connect(self._saved)
        self.runner.changed.connect(self._run_changed)
        stack.cleanChanged.connect(self._show_clean)
        for title, signal in (("Undo", stack.canUndoChanged), ("Redo", stack.canRedoChanged)):
            self.commands[title].setEnabled(False)
            signal.connect(self.commands[title].setEnabled)
        for signal in (self.history.changed, self.board.selected, self._saying.timeout):
            signal.connect(self._refresh)
        for speaker in (self.edits, self.runner, self.inspector):
            speaker.said.connect(self.say)

    def _add_commands(self) -> None:
        edits, filing, canvas, stack = self.edits, self.filing, self.canvas, self.history.stack
        # A command marked with * belongs to the canvas, and leaves its key to a text box that has the focus.
        menus: dict[str, list[tuple[str, str, Callable[[], object]] | None]] = {
            "&File": [
                ("New", "Ctrl+N", filing.new),
                ("Open…", "Ctrl+O", filing.open),
                ("Save", "Ctrl+S", filing.save),
                ("Save As…", "Ctrl+Shift+S", filing.save_as),
                None,
                ("Add blocks from a file…", "", self._add_library),
                None,
                ("Quit", "Ctrl+Q; Ctrl+W", self.close),
            ],
            "&Edit": [
                ("Undo", "Ctrl+Z", stack.undo),
                ("Redo", "Ctrl+Shift+Z; Ctrl+Y", stack.redo),
                None,
                ("*Cut", "Ctrl+X", edits.cut),
                ("*Copy", "Ctrl+C", edits.copy),
                ("*Paste", "Ctrl+V", edits.paste),
                ("*Duplicate", "Ctrl+D", edits.duplicate),
                ("*Delete", "Del; Backspace", edits.delete),
                ("*Select all", "Ctrl+A", edits.select_all),
                None,
                ("Find a block", "/; Ctrl+F", self.shelf.ask),
                ("*Connect…", "C", edits.ask_connection),
                ("*Bypass", "B", edits.bypass),
                ("*Open the selection", "Return; Enter", self._open_selection),
                ("Rename", "F2", lambda: self.inspector.name.setFocus(Qt.FocusReason.TabFocusReason)),
                ("Tidy", "Ctrl+L", edits.tidy),
            ],
            "&View": [
                ("Zoom in", "Ctrl++; Ctrl+=", lambda: canvas.zoom_to(canvas.zoom * 1.25)),
                ("Zoom out", "Ctrl+-", lambda: canvas.zoom_to(canvas.zoom / 1.25)),
                ("Show all", "Ctrl+0", canvas.fit),
                None,
                ("*Next wire of the block", "W", edits.next_wire),
                ("Next problem", "F8", lambda: self._go_to(self.problems.currentRow() + 1)),
                ("Back to the canvas", "Esc", self._escape),
            ],
            "&Run": [("Run", "F5", self.toggle_run)],
            "&Help": [("Keys", "F1", self._list_keys)],
        }
        for title, entries in menus.items():
            menu = self.menuBar().addMenu(title)
            menu.addActions([self._command(*entry) if entry else menu.addSeparator() for entry in entries])
        for key, way in _ARROWS.items():
            self._command(f"*Go {key}", key, functools.partial(edits.walk, *way))
            self._command(f"*Add {key}", f"Ctrl+{key}", functools.partial(edits.walk, *way, True))
            self._command(f"*Move {key}", f"Shift+{key}", functools.partial(edits.nudge, *way))
        self.toolbar = bar = QToolBar(movable=False, iconSize=QSize(14, 14))
        bar.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        bar.setContextMenuPolicy(Qt.ContextMenuPolicy.PreventContextMenu)
        for group in (["Run"], ["Open…", "Save"], ["Undo", "Redo"], ["Bypass", "Delete"], ["Tidy", "Show all"]):
            if bar.actions():
                bar.addSeparator()
            bar.addActions([self.commands[title] for title in group])
        self.addToolBar(bar)

    def _command(self, title: str, keys: str, job: Callable[[], object]) -> QAction:
        action = self.commands[title.lstrip("*")] = QAction(title.lstrip("*"), self)
        action.setShortcuts(QKeySequence.listFromString(keys) if keys else [])
        action.setToolTip(f"{action.iconText()} ({action.shortcut().toString(QKeySequence.SequenceFormat.NativeText)})")
        action.triggered.connect(lambda: self._do(job))
        if title[0] == "*":
            action.setShortcutContext(Qt.ShortcutContext.WidgetShortcut)
        (self.canvas if title[0] == "*" else self).addAction(action)
        return action

    def _do(self, job: Callable[[], object]) -> None:
        self.inspector.commit()
        job()

    def _can_run(self) -> bool:
        if self.history.findings.blocking:
            self.history.check_again()
        if obstacle := self.runner.obstacle():
            if self.history.findings.blocking:
                self._go_to(0)
            self.say(f"It cannot run yet: {obstacle}")
        return not obstacle

    def _open(self, thing: str | Wire | None) -> None:
        """A block's settings, a wire's scope, or on bare canvas the search."""
        if isinstance(thing, Wire):
            self._watch(thing)
        elif thing:
            self.runner.bring_up(self.runner.made.get(thing))
            self.inspector.focus_first()
        else:
            self.shelf.ask()

    def _open_selection(self) -> None:
        self._open(next(iter(self.board.chosen), None) or next(iter(self.board.chosen_wires), None))

    def _watch(self, wire: Wire, kind: str = "") -> None:
        if self.runner.on or self._can_run():
            self.runner.watch(wire.source, kind)

    def _offer_menu(self, where: QPoint) -> None:
        menu = QMenu(self)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        titles = ["Find a block", "Paste", "Select all", "Tidy", "Show all"]
        if self.board.chosen:
            titles = ["Connect…", "Bypass", "Rename", "Cut", "Copy", "Duplicate", "Delete"]
        elif self.board.chosen_wires:
            titles = ["Delete"]
            for kind in SCOPE_KINDS:
                menu.addAction(f"Watch: {kind}", functools.partial(self._watch, self.board.chosen_wires[0], kind))
            menu.addSeparator()
        menu.addActions([self.commands[title] for title in titles])
        menu.popup(where)

    def _escape(self) -> None:
        if self.canvas.hasFocus() and not self.canvas.cancel():
            self.board.choose()
        self.canvas.setFocus()

    def _go_to(self, row: int) -> None:
        """Show the block of one of the problems."""
        if self._listed:
            self.problems.setCurrentRow(row := row % len(self._listed))
            self.canvas.zoom_to(max(self.canvas.zoom, LEGIBLE))
            self.canvas.reveal([self._listed[row].variable])
            self.canvas.setFocus()

    def _add_library(self) -> None:
        if path := self.filing.ask_path("Add the blocks of a Python file", self.filing.document.folder):
            self._libraries.append(path)
            self._restock()
            if not any(offer.source == path for offer, _ in self.shelf.items):
                self.say(f"{path.name} defines no further class that derives from a block.")

    def _restock(self) -> None:
        self.shelf.stock(offers(self.history.sketch, [*self._libraries, *python_files(self.filing.document.folder)]))

    def _saved(self) -> None:
        self._refresh()
        sketch, checker = self.history.sketch, self.history.checker
        broken = any(checker.block(sketch, node) is None for node in sketch.nodes if not node.bypassed)
        unfinished = "; it will run once its faults are mended" * bool(broken or self.history.findings.blocking)
        self.say(f"Saved {self.filing.document.path}{unfinished}")

    def _run_changed(self) -> None:
        self._refresh()
        if self.runner.on and not self.runner.failure:  # The scopes are about to take room.
            QTimer.singleShot(0, self, self._keep_in_view)

    def _keep_in_view(self) -> None:
        seen, whole = self.canvas.seen, self.board.extent()
        if not seen.contains(whole) and whole.height() * LEGIBLE < self.canvas.height() * 1.5:
            self.canvas.fit(min(LEGIBLE, self.canvas.zoom))

    def _show_clean(self, clean: bool) -> None:
        self.setWindowModified(not clean)

    def _refresh(self) -> None:
        board, on, commands = self.board, self.runner.on, self.commands
        self.setWindowTitle(f"{self.filing.title}[*] – corrflow edit")
        commands["Run"].setText("Stop" if on else "Run")
        commands["Run"].setIcon(theme.icon("close" if on else "run"))
        for title in ("Cut", "Copy", "Duplicate", "Bypass", "Connect…"):
            commands[title].setEnabled(bool(board.chosen))
        commands["Delete"].setEnabled(bool(board.chosen or board.chosen_wires))
        if not self._saying.isActive():
            self.hint.setText(_HINTS["block" if board.chosen else "running" if on else "idle"])
        self._list_problems([*filter(None, [self.runner.failure]), *self.history.findings.problems])

    def _list_problems(self, problems: list[Problem]) -> None:
        if problems == self._listed:
            return
        self._listed = problems
        self.problems.clear()
        self.problems.addItems([problem.message for problem in problems])
        for row, problem in enumerate(problems):
            self.problems.item(row).setForeground(QColor(theme.ALARM if problem.blocking else theme.FAINT))
            self.problems.item(row).setToolTip("Click to go to the block")
        self.problems.setVisible(bool(problems))
        metrics, room = self.problems.fontMetrics(), self.canvas.width() - 40
        rows = [1 + metrics.horizontalAdvance(problem.message) // room for problem in problems[:6]]
        self.problems.setFixedHeight(min(sum(n * metrics.lineSpacing() + 8 for n in rows) + 8, _PROBLEMS_HEIGHT))

    def _list_keys(self) -> None:
        native = QKeySequence.SequenceFormat.NativeText
        rows = [
            (" or ".join(key.toString(native) for key in action.shortcuts()), title)
            for title, action in self.commands.items()
            if action.shortcuts() and title.split()[-1] not in _ARROWS
        ]
        rows += [("Arrows", "Go to a block"), ("Ctrl+Arrows", "Select it too"), ("Shift+Arrows", "Move the selection")]
        cells = [f"<td><nobr><b>{html.escape(keys)}</b></nobr><td><nobr>{job} &nbsp; </nobr>" for keys, job in rows]
        half = (len(cells) + 1) // 2
        table = "".join(f"<tr>{''.join(cells[row::half])}" for row in range(half))
        box = QMessageBox(self, text=f'<table cellpadding="3">{table}</table>')
        box.setWindowTitle("Keyboard shortcuts")
        box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        box.open()


def _style() -> str:
    return f"""
QSplitter::handle {{ background: {theme.DESK}; }}
QLineEdit, QTextBrowser {{ selection-background-color: {theme.ACCENT}; selection-color: {theme.PAPER}; }}
QDialog {{ background: {theme.PAPER}; }}
QMenuBar {{ background: {theme.PAPER}; }}
QMenuBar::item:selected {{ background: {theme.TINT}; }}
QMenu::item:disabled {{ color: {theme.DIM}; }}
QTreeWidget, QListWidget, QTextBrowser {{ background: {theme.PAPER}; border: none; }}
QTreeWidget::item {{ padding: 1px 0; }}
QListWidget::item {{ padding: 3px 8px; }}
QTreeWidget::item:selected, QListWidget::item:selected {{ background: {theme.TINT}; color: {theme.INK}; }}
QGraphicsView {{ border: 1px solid {theme.PAPER}; }}
Canvas:focus {{ border-color: {theme.LINE}; }}
#chooser {{ background: {theme.PAPER}; border: 1px solid {theme.QUIET}; }}
#problems {{ border-top: 1px solid {theme.LINE}; }}
#problems::item:hover {{ background: {theme.DESK}; }}
"""
