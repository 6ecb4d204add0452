"""A list that pops up, and that typing narrows."""

from __future__ import annotations

from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QFrame, QLineEdit, QListWidget, QVBoxLayout, QWidget

from .. import theme


class Chooser(QFrame):
    """Enter or a click gives a row to `chosen`, and Escape closes it."""

    chosen = Signal(int)

    def __init__(self, over: QWidget, title: str, lines: list[str]) -> None:
        super().__init__(over, Qt.WindowType.Popup)
        self.setObjectName("chooser")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.search, self.list = QLineEdit(placeholderText="Type to narrow the list, and press Enter"), QListWidget()
        self.list.addItems(lines)
        self.list.setCurrentRow(0)
        self.list.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        column = QVBoxLayout(self)
        for widget in (theme.label(title, objectName="title"), self.search, self.list):
            column.addWidget(widget)
        self.resize(420, 280)
        self.move(over.mapToGlobal(over.rect().center()) - self.rect().center())
        self.search.textChanged.connect(self._narrow)
        self.search.returnPressed.connect(self._take)
        self.list.itemClicked.connect(self._take)
        self.search.setFocus()

    def keyPressEvent(self, event: Any) -> None:
        if event.key() in (Qt.Key.Key_Up, Qt.Key.Key_Down):
            self.list.keyPressEvent(event)
        else:
            super().keyPressEvent(event)

    def _narrow(self, words: str) -> None:
        items = [self.list.item(row) for row in range(self.list.count())]
        for item in items:
            item.setHidden(not all(word in item.text().lower() for word in words.lower().split()))
        self.list.setCurrentRow(next((row for row, item in enumerate(items) if not item.isHidden()), -1))

    def _take(self) -> None:
        if (row := self.list.currentRow()) >= 0:
            self.close()
            self.chosen.emit(row)
