"""The palette: every kind of block by family, with a search box."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from PySide6.QtCore import QEvent, QObject, QPoint, Qt, Signal
from PySide6.QtWidgets import QApplication, QLineEdit, QTreeWidget, QTreeWidgetItem, QVBoxLayout, QWidget

from ...workbench.sketches.catalogue import Offer
from .. import theme

_OFFER = Qt.ItemDataRole.UserRole
_WALKING = (Qt.Key.Key_Down, Qt.Key.Key_Up, Qt.Key.Key_PageDown, Qt.Key.Key_PageUp)


class Shelf(QWidget):
    """Drag a block off it, double-click one, or type and press Enter.

    Signals:
        browsed: an `Offer` is under the cursor.
        dragged: an offer's name and a place on the screen, while it is dragged; then no name.
        taken: an `Offer`, and where on the screen it was dropped, or None.
    """

    browsed = Signal(object)
    dragged = Signal(str, QPoint)
    taken = Signal(object, object)

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("card")
        self.setAttribute(Qt.WidgetAttribute.WA_StyledBackground)
        self.search = QLineEdit(placeholderText="Find a block  ( / )", clearButtonEnabled=True)
        self.search.setAccessibleName("Find a block")
        self.tree = QTreeWidget()
        self.tree.setHeaderHidden(True)
        self.tree.setIndentation(14)
        self.tree.setAccessibleName("Blocks")
        self.nothing = theme.label("No block matches.", objectName="faint", visible=False)
        column = QVBoxLayout(self)
        column.setContentsMargins(8, 8, 2, 4)
        for widget in (self.search, self.nothing, self.tree):
            column.addWidget(widget)
        self.items: list[tuple[Offer, QTreeWidgetItem]] = []
        self._held: tuple[Offer, QPoint] | None = None
        self.search.textChanged.connect(self._narrow)
        self.taken.connect(self.search.clear)
        self.tree.currentItemChanged.connect(self._browse)
        self.tree.itemClicked.connect(self._browse)
        self.tree.itemDoubleClicked.connect(self._take)
        for watched in (self.search, self.tree, self.tree.viewport()):
            watched.installEventFilter(self)

    def stock(self, offers: Sequence[Offer]) -> None:
        self.items = []
        self.tree.clear()
        families: dict[str, QTreeWidgetItem] = {}
        for index, offer in enumerate(offers):
            if offer.family not in families:
                family = families[offer.family] = QTreeWidgetItem(self.tree, [offer.family])
                family.setFont(0, theme.font(12, bold=True))
                family.setFlags(Qt.ItemFlag.ItemIsEnabled)
            item = QTreeWidgetItem(families[offer.family], [offer.name])
            item.setData(0, _OFFER, index)
            item.setToolTip(0, theme.tip(offer.summary))
            self.items.append((offer, item))
        self._narrow(self.search.text())

    def ask(self) -> None:
        self.search.setFocus()
        self.search.selectAll()

    def eventFilter(self, watched: QObject, event: Any) -> bool:
        kind = event.type()
        if kind == QEvent.Type.KeyPress and event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self._take(self.tree.currentItem())
            return True
        if kind == QEvent.Type.KeyPress and watched is self.search and event.key() in _WALKING:
            QApplication.sendEvent(self.tree, event)
            return True
        if watched is not self.tree.viewport():
            return False
        if kind == QEvent.Type.MouseButtonPress and event.button() == Qt.MouseButton.LeftButton:
            offer = self._offer_of(self.tree.itemAt(event.position().toPoint()))
            self._held = (offer, event.globalPosition().toPoint()) if offer else None
        elif self._held and kind == QEvent.Type.MouseMove:
            self.tree.viewport().setCursor(Qt.CursorShape.ClosedHandCursor)
            self.dragged.emit(self._held[0].name, event.globalPosition().toPoint())
            return True
        elif self._held and kind == QEvent.Type.MouseButtonRelease:
            (offer, start), self._held, end = self._held, None, event.globalPosition().toPoint()
            self.tree.viewport().unsetCursor()
            self.dragged.emit("", end)
            if (end - start).manhattanLength() >= QApplication.startDragDistance():
                self.taken.emit(offer, end)
                return True
        return False

    def _offer_of(self, item: QTreeWidgetItem | None) -> Offer | None:
        index = None if item is None or item.isHidden() else item.data(0, _OFFER)
        return self.items[index][0] if index is not None and index < len(self.items) else None

    def _browse(self, item: QTreeWidgetItem | None) -> None:
        if offer := self._offer_of(item):
            self.browsed.emit(offer)

    def _take(self, item: QTreeWidgetItem | None) -> None:
        if offer := self._offer_of(item):
            self.taken.emit(offer, None)

    def _narrow(self, words: str) -> None:
        """Show the blocks that match, with the cursor on the one whose name matches best."""
        found, key = [], words.strip().lower()
        for offer, item in self.items:
            item.setHidden(not offer.matches(words))
            if not item.isHidden():
                name = offer.name.lower()
                found.append(((name != key, not name.startswith(key), key not in name), item))
        for family in filter(None, map(self.tree.topLevelItem, range(self.tree.topLevelItemCount()))):
            family.setHidden(all(item.isHidden() for offer, item in self.items if offer.family == family.text(0)))
            family.setExpanded(True)
        self.nothing.setVisible(not found)
        if key and found:
            self.tree.setCurrentItem(min(found, key=lambda pair: pair[0])[1])
