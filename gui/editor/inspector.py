"""The selected block's settings, and below them its reference."""

from __future__ import annotations

import contextlib
import html
import inspect
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtWidgets import QLineEdit, QPushButton, QScrollArea, QSplitter, QTextBrowser, QVBoxLayout, QWidget

from ...runtime import Tunable
from ...workbench.reference import Entry
from ...workbench.sketches.catalogue import Offer
from ...workbench.sketches.making import evaluate
from ...workbench.sketches.signatures import Setting
from ...workbench.sketches.sketch import Node
from .. import theme
from ..knobs import action_label, buttons_of
from .board import Board
from .composers import field_for
from .fields import Context, ControlField, Field, LineField
from .shapes import stream_label

_FOLLOW_MS = 250


class Inspector(QSplitter):
    """Follows the selection.

    Args:
        running: gives the block that is running for a variable, if there is one.

    Attributes:
        fields: the editor of each setting that is shown.
    """

    said = Signal(str)

    def __init__(self, board: Board, running: Callable[[str], Any]) -> None:
        super().__init__(Qt.Orientation.Vertical, childrenCollapsible=False)
        self._board, self._history, self._running = board, board.history, running
        self.sheet = QScrollArea(widgetResizable=True)
        self.sheet.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.sheet.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.reference = QTextBrowser(openLinks=False)
        self.reference.document().setDocumentMargin(10)
        self.reference.setPlaceholderText("A block's reference shows here.")
        self.reference.setAccessibleName("Reference")
        self.addWidget(self.sheet)
        self.addWidget(self.reference)
        self.setSizes([6000, 4000])
        self.setMinimumWidth(280)
        self.fields: dict[str, Field] = {}
        self.name = QLineEdit()
        self._node: Node | None = None
        self._buttons: list[QPushButton] = []
        self._editing = False
        board.selected.connect(self.refresh)
        self._history.changed.connect(self._changed)
        self._timer = QTimer(self, interval=_FOLLOW_MS)
        self._timer.timeout.connect(self._follow_run)
        self._timer.start()
        self.refresh()

    def commit(self) -> None:
        """Take in what has been typed and not yet entered."""
        line = self.focusWidget()
        line = getattr(line, "lineEdit", lambda: line)()
        if isinstance(line, QLineEdit) and line.isModified():
            line.editingFinished.emit()

    def focus_first(self) -> None:
        next(iter(self.fields.values()), self.name).setFocus(Qt.FocusReason.TabFocusReason)

    def show_offer(self, offer: Offer) -> None:
        """A user's file is not run just to be looked at, so only its summary is known."""
        kind = offer.source if inspect.isclass(offer.source) else getattr(offer.source, "value", None)
        words = (
            f"<h3>{html.escape(offer.name)}</h3><p>{html.escape(offer.summary)}<p>In {html.escape(str(offer.source))}"
        )
        self.reference.setHtml(_reference(kind) if kind else words)

    def refresh(self) -> None:
        if self._editing:
            return
        self.commit()
        board, sketch = self._board, self._history.sketch
        self._node = sketch.by_variable.get(board.chosen[0]) if len(board.chosen) == 1 else None
        self.fields, self._buttons, page = {}, [], QWidget()
        page.setObjectName("card")
        column = QVBoxLayout(page)
        column.setContentsMargins(10, 8, 10, 10)
        column.setSpacing(7)
        self.name = QLineEdit(self._node.name if self._node else sketch.name)
        self.name.setObjectName("title")
        self.name.setAccessibleName("Name")
        self.name.setToolTip("Its name in messages, legends and --set" if self._node else "The graph's title")
        self.name.editingFinished.connect(self._renamed)
        column.addWidget(self.name)
        column.addWidget(theme.label(self._subtitle(), wordWrap=True, objectName="faint"))
        if self._node:
            self._fill(self._node, column)
        column.addStretch()
        if old := self.sheet.takeWidget():  # One of its widgets may be what called us.
            old.blockSignals(True)
            for child in old.findChildren(QWidget):
                child.blockSignals(True)
            old.deleteLater()
        self.sheet.setWidget(page)
        self._follow_run()

    def _subtitle(self) -> str:
        board, sketch = self._board, self._history.sketch
        if self._node:
            return f"{self._node.kind}, called {self._node.variable} in expressions"
        if len(board.chosen_wires) == 1 and not board.chosen:
            wire = board.chosen_wires[0]
            names = " to ".join(sketch.by_variable[end.variable].name for end in wire)
            stream = stream_label(self._history.findings.streams.get(wire.source)) or "not known yet"
            return f"The wire from {names}: {stream}.\n\nEnter opens a scope on it, and Delete removes it."
        return f"{len(board.chosen)} blocks are selected." if board.chosen else "Select a block to see its settings."

    def _fill(self, node: Node, column: QVBoxLayout) -> None:
        sketch = self._history.sketch
        maker = sketch.maker(node)
        kind = getattr(maker, "__self__", maker)
        self.reference.setHtml(_reference(kind))
        context = Context(lambda: self._history.sketch, self._weights, self._automatic)
        docs = {n.strip(): meaning for names, meaning in _entry_rows(kind) for n in names.split(",")}
        settings = dict(sketch.settings(node))
        settings |= {name: Setting(name, "attribute", None) for name in node.values if name not in settings}
        for name, setting in settings.items():
            field = self.fields[name] = field_for(setting, node.values.get(name), context, docs.get(name, ""))
            field.edited.connect(lambda name=name: self._edited(name))
            doc = setting.parameter.doc if setting.parameter else docs.get(name, "")
            how = "It acts at once." if setting.parameter else "A change restarts the graph."
            typed = " A Python expression will do." * isinstance(field, LineField)
            field.setToolTip(theme.tip(f"{name}: {doc}\n{how}{typed}"))
            column.addWidget(field)
        for call in node.calls:
            column.addWidget(theme.label(f"then {call[:200]}", wordWrap=True, objectName="faint"))
        block = self._history.checker.block(sketch, node)
        for action in buttons_of(block) if isinstance(block, Tunable) else ():
            button = QPushButton(action_label(action))
            button.setToolTip("While the graph runs")
            button.clicked.connect(lambda _=False, action=action: self._act(action))
            column.addWidget(button)
            self._buttons.append(button)

    def _changed(self) -> None:
        """Show an edit that was made elsewhere, such as by undoing."""
        sketch, node = self._history.sketch, self._node
        now = sketch.by_variable.get(node.variable) if node else None
        if (not now or now.code != node.code) if node else self.name.text() != sketch.name:
            self.name.setModified(False)
            if isinstance(line := self.focusWidget(), QLineEdit) and not self._editing:
                line.setModified(False)
            self.refresh()

    def _edited(self, name: str) -> None:
        node, field, history = self._node, self.fields[name], self._history
        if not node or node.variable not in history.sketch.by_variable:
            return
        try:
            sketch = history.sketch.with_setting(node.variable, name, field.text)
        except ValueError as error:
            field.refuse(str(error))
            return
        self._node = sketch.by_variable[node.variable]
        history.change(sketch, f"set {node.name}'s {name}", (node.variable, name) if field.sliding else None)

    def _renamed(self) -> None:
        history, name, node = self._history, self.name.text().strip(), self._node
        if not self.name.isModified():
            return
        self.name.setModified(False)
        if node is None:
            history.change(replace(history.sketch, name=name or "flowgraph"), "rename the graph")
        elif node.variable in history.sketch.by_variable and name != node.name:
            try:
                sketch, variable = history.sketch.named(node.variable, name)
            except ValueError as error:
                self.name.setText(node.name)
                self.said.emit(f"Not renamed: {error}")
                return
            chosen, had_focus = self._board.chosen, self.name.hasFocus()
            self._editing = True
            history.change(sketch, f"rename {node.name}")
            self._board.choose([variable if other == node.variable else other for other in chosen])
            self._editing = False
            self.refresh()
            if had_focus:
                self._board.views()[0].setFocus()

    def _weights(self) -> int:
        """The selected filter's taps times its channels."""
        sketch, node = self._history.sketch, self._node
        with contextlib.suppress(Exception):
            assert node
            feeds = [source for target, source in sketch.flow.items() if target == (node.variable, "x")]
            streams = [self._history.findings.streams.get(source) for source in feeds]
            return int(evaluate(sketch, node.values.get("taps", "1"))) * max([1, *(s.width for s in streams if s)])
        return 4

    def _automatic(self) -> dict[str, float]:
        return getattr(self._node and self._running(self._node.variable), "automatic", dict)()

    def _act(self, action: str) -> None:
        try:
            getattr(self._node and self._running(self._node.variable), action)()
        except Exception as error:  # A user's own action may raise anything.
            self.said.emit(f"{action_label(action)} failed: {error}")

    def _follow_run(self) -> None:
        for button in self._buttons:
            button.setEnabled(bool(self._node and self._running(self._node.variable)))
        for field in self.fields.values():
            if isinstance(field, ControlField):
                field.control.follow()


def _entry_rows(kind: Any) -> list[tuple[str, str]]:
    """The meanings of a class's arguments, its bases' first."""
    bases = [base for base in reversed(getattr(kind, "__mro__", ())) if issubclass(base, Tunable) and base.__doc__]
    return [row for base in bases for row in Entry.of(base).tables.get("Args", [])]


def _reference(kind: Any) -> str:
    """A block's page, as HTML."""

    def prose(words: str) -> str:
        return re.sub(r"`([^`]+)`", r"<code>\1</code>", html.escape(words))

    if not inspect.isclass(kind) or not issubclass(kind, Tunable):
        return prose(inspect.getdoc(kind) or "")
    entry = Entry.of(kind)
    parts = [f"<h3>{prose(entry.name)}</h3>", f"<p>{prose(entry.summary)}</p>"]
    for paragraph in entry.description:
        equation = not paragraph.endswith((".", ":"))
        style = "white-space:pre-wrap; margin-left:10px" if equation else ""
        parts.append(f"<p style='{style}'>{prose(paragraph)}</p>")
    tables = ({"Ports": [("", entry.ports.replace("->", "→"))]} if entry.ports else {}) | entry.all_tables()
    for title, rows in tables.items():
        parts.append(f"<h4 style='color:{theme.FAINT}'>{title}</h4>")
        parts += [f"<p style='margin:3px 0'><b>{prose(name)}</b> {prose(meaning)}</p>" for name, meaning in rows]
    if entry.example:
        parts.append(f"<h4 style='color:{theme.FAINT}'>Example</h4>")
        parts.append(f"<pre style='white-space:pre-wrap; font-size:11px'>{html.escape(entry.example)}</pre>")
    return "".join(parts)
