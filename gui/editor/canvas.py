"""The view of the board: it turns the pointer into gestures, and zooms."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from PySide6.QtCore import QEvent, QPoint, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QPainter, QTransform
from PySide6.QtWidgets import QApplication, QGraphicsView, QVBoxLayout

from .. import theme
from .board import Board
from .gestures import Connecting, Gesture, Moving, Panning, Sweeping
from .shapes import Callout

LEGIBLE = 0.7  # The smallest zoom at which a block's words can be read.
_ZOOMS = (0.05, 3.0)
_REACH = 9  # Pixels within which the pointer takes a port or a wire.
_ADDING = Qt.KeyboardModifier.ControlModifier | Qt.KeyboardModifier.ShiftModifier
_WELCOME = (
    "Drag a block here from the list on the left, or press / and type its name.\n"
    "Drag from one block's dot to another's to connect them. F5 runs the graph.\n\n"
    "A first try: ToneSource into TimeScope."
)


class Canvas(QGraphicsView):
    """Shows a board.

    Signals:
        wire_clicked: a `Wire`.
        opened: a double click, on a block's variable, a `Wire`, or None.
        menu_wanted: where on the screen. What was under the pointer is selected by then.
    """

    wire_clicked = Signal(object)
    opened = Signal(object)
    menu_wanted = Signal(QPoint)

    def __init__(self, board: Board) -> None:
        super().__init__(board)
        self.board = board
        self.setRenderHint(QPainter.RenderHint.Antialiasing)
        self.setViewportUpdateMode(QGraphicsView.ViewportUpdateMode.BoundingRectViewportUpdate)
        self.setTransformationAnchor(QGraphicsView.ViewportAnchor.NoAnchor)
        self.setMouseTracking(True)
        self.setAccessibleName("Canvas")
        self.setMinimumSize(240, 140)
        self._gesture: Gesture | None = None
        self._pressed, self._dragged = QPoint(), False
        self._fitted: float | None = None  # As given to `fit`, until the user takes the view elsewhere.
        self._ghost = Callout()
        board.addItem(self._ghost)
        self._welcome = theme.label(_WELCOME, alignment=Qt.AlignmentFlag.AlignCenter, wordWrap=True, objectName="faint")
        self._welcome.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        QVBoxLayout(self).addWidget(self._welcome)
        board.history.changed.connect(self._changed)

    @property
    def zoom(self) -> float:
        return self.transform().m11()

    @property
    def seen(self) -> QRectF:
        return self.mapToScene(self.viewport().rect()).boundingRect()

    def zoom_to(self, zoom: float, anchor: QPoint | None = None) -> None:
        """The point of the view at `anchor`, by default its middle, stays where it is."""
        anchor = self.viewport().rect().center() if anchor is None else anchor
        held, zoom = self.mapToScene(anchor), min(max(zoom, _ZOOMS[0]), _ZOOMS[1])
        self._fitted = None
        self.setTransform(QTransform.fromScale(zoom, zoom))
        Panning(self, held).move(self.mapToScene(anchor))

    def fit(self, least: float = 0.0) -> None:
        """Show the whole graph; or if that takes a zoom below `least`, its start."""
        whole, room = self.board.extent().adjusted(-24, -20, 24, 20), self.viewport().size()
        self.zoom_to(max(min(room.width() / whole.width(), room.height() / whole.height(), 1.0), least))
        seen, middle = self.seen, whole.center()
        if whole.width() > seen.width() + 8 or whole.height() > seen.height() + 8:
            first = min((shape.box for shape in self.board.blocks.values()), key=lambda box: (box.x(), box.y()))
            slack = max(0, whole.height() - seen.height()) / 2
            middle.setX(min(middle.x(), whole.left() + seen.width() / 2))
            middle.setY(min(max(first.center().y(), middle.y() - slack), middle.y() + slack))
        self.centerOn(middle)
        self._fitted = least

    def reveal(self, variables: Iterable[str]) -> None:
        """Select blocks, and scroll to them."""
        self.board.choose(variables)
        if self.board.chosen and not self.seen.contains(extent := self.board.extent(self.board.chosen)):
            self._fitted = None
            self.ensureVisible(extent, 30, 20)

    def point_at(self, on_screen: QPoint) -> QPointF | None:
        """The point of the scene at a place on the screen, if the canvas shows there."""
        point = self.viewport().mapFromGlobal(on_screen)
        return self.mapToScene(point) if self.viewport().rect().contains(point) else None

    def show_ghost(self, words: str, on_screen: QPoint) -> None:
        """Show what is being dragged in from the palette."""
        point = self.point_at(on_screen)
        self._ghost.say("" if point is None else words, point or QPointF())

    def cancel(self) -> bool:
        """End a gesture with no effect. Returns whether there was one."""
        gesture, self._gesture = self._gesture, None
        if gesture:
            gesture.cancel()
        return gesture is not None

    def resizeEvent(self, event: Any) -> None:
        fitted = self._fitted
        super().resizeEvent(event)
        if fitted is not None:
            self.fit(fitted)

    def scrollContentsBy(self, dx: int, dy: int) -> None:
        super().scrollContentsBy(dx, dy)
        self._fitted = None

    def mousePressEvent(self, event: Any) -> None:
        board, point = self.board, self.mapToScene(event.position().toPoint())
        self._pressed, self._dragged = event.position().toPoint(), False
        if self._gesture and event.button() == Qt.MouseButton.LeftButton:  # The second click of a wire.
            self._finish(point)
        elif self.cancel():
            return
        elif event.button() == Qt.MouseButton.MiddleButton or event.modifiers() & Qt.KeyboardModifier.AltModifier:
            self._gesture = Panning(self, point)
        elif event.button() == Qt.MouseButton.LeftButton:
            if port := board.port_at(point, self._port_reach):
                self._gesture = Connecting(board, *port, _REACH / self.zoom + 6)
                self._gesture.move(point)
            else:
                self._gesture = self._pick(point, adding=bool(event.modifiers() & _ADDING))

    def mouseMoveEvent(self, event: Any) -> None:
        where = event.position().toPoint()
        point = self.mapToScene(where)
        self._dragged |= (where - self._pressed).manhattanLength() >= QApplication.startDragDistance() / 2
        if not self._gesture:
            self._hover(point)
        elif self._dragged:
            self._gesture.move(point)
            if not isinstance(self._gesture, Panning) and not self.viewport().rect().contains(where):
                self.ensureVisible(QRectF(point, point), 0, 0)

    def mouseReleaseEvent(self, event: Any) -> None:
        point = self.mapToScene(event.position().toPoint())
        if self._dragged:
            self._finish(point)
        elif isinstance(self._gesture, Connecting):
            self._dragged = True  # A click on a port: the wire follows the pointer until the next click.
        elif isinstance(self._gesture, Panning):
            self.cancel()
        elif self.cancel() and not event.modifiers() & _ADDING:
            if variable := self.board.block_at(point):
                self.board.choose([variable])
            elif self.board.chosen_wires:
                self.wire_clicked.emit(self.board.chosen_wires[0])

    def mouseDoubleClickEvent(self, event: Any) -> None:
        point = self.mapToScene(event.position().toPoint())
        self.cancel()
        if event.button() == Qt.MouseButton.LeftButton:
            self.opened.emit(self.board.block_at(point) or self.board.wire_at(point, _REACH / self.zoom))

    def contextMenuEvent(self, event: Any) -> None:
        self.cancel()
        if event.reason() == event.Reason.Mouse:
            self._pick(self.mapToScene(event.pos()), adding=False).cancel()
        self.menu_wanted.emit(event.globalPos())

    def wheelEvent(self, event: Any) -> None:
        if event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            self.zoom_to(self.zoom * 1.0015 ** event.angleDelta().y(), event.position().toPoint())
        else:
            super().wheelEvent(event)

    def leaveEvent(self, event: QEvent) -> None:
        self.board.hover(None)

    @property
    def _port_reach(self) -> float:
        """Far out, the ports would otherwise cover their block, and it could not be moved."""
        return min(_REACH / self.zoom, 16)

    def _pick(self, point: QPointF, adding: bool) -> Gesture:
        """Select what is at this point, and return what a drag from there does."""
        board = self.board
        blocks, wires = (board.chosen, board.chosen_wires) if adding else ([], [])
        if variable := board.block_at(point):
            if adding or variable not in board.chosen:
                board.choose([v for v in blocks if v != variable] if variable in blocks else [*blocks, variable], wires)
            return Moving(board, point)
        if wire := board.wire_at(point, _REACH / self.zoom):
            board.choose(blocks, [w for w in wires if w != wire] if wire in wires else [*wires, wire])
            return Gesture()
        board.choose(blocks, wires)
        return Sweeping(board, point)

    def _finish(self, point: QPointF) -> None:
        gesture, self._gesture = self._gesture, None
        if gesture:
            gesture.finish(point)

    def _hover(self, point: QPointF) -> None:
        board, shapes = self.board, Qt.CursorShape
        port, variable = board.port_at(point, self._port_reach), board.block_at(point)
        wire = None if port or variable else board.wire_at(point, _REACH / self.zoom)
        board.hover(wire)
        cursor = shapes.CrossCursor if port else shapes.PointingHandCursor if wire else shapes.ArrowCursor
        self.viewport().setCursor(cursor)

    def _changed(self) -> None:
        if isinstance(gesture := self._gesture, Moving):  # A key has edited the sketch in mid-drag.
            self._gesture = None
            self.board.slide({node.variable: node.position or (0, 0) for node in self.board.history.sketch.nodes})
        elif gesture:
            self.cancel()
        self._fitted = None
        self._welcome.setVisible(not self.board.blocks)
