"""The cards' arrangement: one large scope on top, or the diagram in its place, and the others in a row below."""

from __future__ import annotations

from collections.abc import Sequence

from PySide6.QtCore import QByteArray, Qt, QTimer
from PySide6.QtWidgets import QMainWindow, QTabWidget

from .docks import Card, ScopeCard

_AREA = Qt.DockWidgetArea.LeftDockWidgetArea
_ACROSS, _DOWN = Qt.Orientation.Horizontal, Qt.Orientation.Vertical
_IN_A_ROW = 3  # Further scopes go behind these, as tabs.
_READINGS_WIDTH = (170, 250)


class Desk(QMainWindow):
    """Holds the diagram and the scopes. The user may drag them into any other arrangement."""

    def __init__(self, diagram: Card, scopes: Sequence[ScopeCard]) -> None:
        super().__init__()
        self.setWindowFlags(Qt.WindowType.Widget)
        self.setDockOptions(QMainWindow.DockOption.AllowNestedDocks | QMainWindow.DockOption.AllowTabbedDocks)
        self.setTabPosition(Qt.DockWidgetArea.AllDockWidgetAreas, QTabWidget.TabPosition.North)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.NoContextMenu)
        self.setContentsMargins(8, 8, 0, 0)
        self.cards: list[Card] = []
        self._diagram = diagram
        diagram.closed.connect(lambda: self.show_diagram(False))
        self._row: list[Card] = []
        self._before: QByteArray | None = None
        plots = [card for card in scopes if card.view.plot]
        self._readings = [card for card in scopes if not card.view.plot]
        polar = [card for card in plots if card.view.picture and card.view.picture.polar]
        self._top: Card = next(iter(polar or plots)) if len(plots) > 1 or polar else diagram
        self.addDockWidget(_AREA, self._adopt(self._top))
        for card in plots:
            if card is not self._top:
                self._put_below(self._adopt(card))
        if self._top is not diagram:
            self.splitDockWidget(self._top, self._adopt(diagram), _ACROSS)
        for index, card in enumerate(self._readings):
            beside = self._readings[index - 1] if index else self._top
            if index < 2:
                self.splitDockWidget(beside, self._adopt(card), _DOWN if index else _ACROSS)
            else:
                self.tabifyDockWidget(beside, self._adopt(card))
        if self._top is not diagram:
            diagram.hide()

    def add(self, card: Card) -> None:
        """Put a new card in the lower row."""
        self._go_back()
        self._put_below(self._adopt(card))
        card.show()
        QTimer.singleShot(0, card, card.raise_)  # A new tab can be chosen only once it is laid out.
        self.share_out()

    def remove(self, card: Card) -> None:
        self._go_back()
        self.cards.remove(card)
        if card in self._row:
            self._row.remove(card)
        self.removeDockWidget(card)
        card.deleteLater()

    def bring_up(self, card: Card) -> None:
        self._go_back()
        if card in (self._top, *self._readings) and card.isHidden() and self._top is not self._diagram:
            self.show_diagram(False)
        card.show()
        card.raise_()

    def show_diagram(self, shown: bool) -> None:
        """The diagram takes the place of the large scope, as it needs the width."""
        self._go_back()
        self._diagram.setVisible(shown)
        if self._top is not self._diagram:
            for card in (self._top, *self._readings):
                card.setVisible(not shown)
        QTimer.singleShot(0, self, self.share_out)

    def share_out(self) -> None:
        """Give the cards their proportions."""
        row = [card for card in self._row if not card.visibleRegion().isEmpty()] or self._row[:_IN_A_ROW]
        top = self._diagram if self._top.isHidden() else self._top
        if row:
            upper = round(self.height() * (0.4 if self._top is self._diagram else 0.62))
            self.resizeDocks([top, row[0]], [upper, self.height() - upper], _DOWN)
            self.resizeDocks(row, [self.width() // len(row)] * len(row), _ACROSS)
        if self._readings and not self._readings[0].isHidden():
            width = min(max(_READINGS_WIDTH[0], *(card.bar_width for card in self._readings)), _READINGS_WIDTH[1])
            self.resizeDocks([top, self._readings[0]], [self.width() - width - 16, width], _ACROSS)

    def enlarge(self, card: Card) -> None:
        """Let one card fill the desk; a second time, put the others back."""
        if self._before is not None:
            self._go_back()
            return
        self._before = self.saveState()
        for other in self.cards:
            if other is not card and not other.isFloating():
                other.hide()

    def _go_back(self) -> None:
        if self._before is not None:
            self.restoreState(self._before)
            self._before = None

    def _adopt(self, card: Card) -> Card:
        card.setObjectName(f"card {id(card)}")  # Saving an arrangement needs a name for each.
        card.enlarge_clicked.connect(lambda: self.enlarge(card))
        self.cards.append(card)
        return card

    def _put_below(self, card: Card) -> None:
        row = [other for other in self._row if not other.isFloating() and not (self.isVisible() and other.isHidden())]
        if not row:
            self.addDockWidget(_AREA, card, _DOWN)
        elif len(row) < _IN_A_ROW and not self.tabifiedDockWidgets(row[-1]):
            self.splitDockWidget(row[-1], card, _ACROSS)
        else:
            self.tabifyDockWidget(front := row[-1 - len(row) % _IN_A_ROW], card)
            front.raise_()
        self._row.append(card)
