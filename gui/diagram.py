"""The live diagram: blocks with their share of the time, and streams that open a scope when clicked."""

from __future__ import annotations

from collections import deque
from typing import Any

from PySide6.QtCore import QPoint, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QPainter, QPainterPath, QPainterPathStroker, QPen, QPolygonF, QTransform
from PySide6.QtWidgets import QGraphicsPathItem, QGraphicsScene, QGraphicsSimpleTextItem, QGraphicsView

from ..runtime import Flowgraph, Port
from ..workbench.diagram import FAINT, FILLS, INK, SHARE, WIRE, Box, Diagram, Text, Wire, stream_words, time_shares
from . import theme

_USUAL_ROOM = (1000, 340)  # In a window of the default size. A larger diagram is drawn in its compact form.
_LEGIBLE, _LARGEST = 0.85, 1.25  # Fitting stays between these scales; what is still too large scrolls.
_MEMORY = 12  # The shares cover this many refreshes.
_REACH = 14  # The width, in pixels, of the band along a stream that takes a click.
_DARK_FILLS = {"source": "#233a30", "block": "#27344a", "sink": "#3b3528"}


class DiagramView(QGraphicsView):
    """Draws a `Diagram`. Dragging pans it, and Ctrl with the wheel zooms."""

    stream_clicked = Signal(object)
    stream_menu = Signal(object, QPoint)
    block_clicked = Signal(object)

    def __init__(self, graph: Flowgraph) -> None:
        super().__init__()
        self.graph, self.diagram = graph, Diagram(graph)
        if self.diagram.width > _USUAL_ROOM[0] or self.diagram.height > _USUAL_ROOM[1]:
            self.diagram = Diagram(graph, compact=True)
        self._scene = QGraphicsScene(0, 0, self.diagram.width, self.diagram.height, self)
        self.setScene(self._scene)
        self.setRenderHint(QPainter.RenderHint.Antialiasing)
        self.setDragMode(QGraphicsView.DragMode.ScrollHandDrag)
        self.setTransformationAnchor(QGraphicsView.ViewportAnchor.NoAnchor)
        self.setMouseTracking(True)
        self._wires = {wire.port: self._draw_wire(wire) for wire in self.diagram.wires}
        self._boxes = {box: self._draw_box(box) for box in self.diagram.boxes}
        self._lit: Port | None = None
        self._pressed = QPoint()
        self._zoomed = False
        self._timings: deque[dict[str, float]] = deque(maxlen=_MEMORY)

    def refresh(self, troubled: dict[str, str]) -> None:
        """Show the shares of the time, or in their place a word for each block that is in trouble."""
        shares = time_shares(self._recent_seconds())
        for box, (outline, label) in self._boxes.items():
            name = box.block.name
            text = box.share_text(shares.get(name, 0))
            words = troubled.get(name) or (text.words if shares else "")
            if words != label.text():
                label.setText(words)
                label.setBrush(QColor(theme.ALARM if name in troubled else theme.shade(SHARE)))
                outline.setPen(QPen(QColor(theme.ALARM), 2) if name in troubled else QPen(QColor(WIRE), 0.8))
                _place(label, text)

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        if not self._zoomed:
            room = self.maximumViewportSize()
            fit = min((room.width() - 10) / self.diagram.width, (room.height() - 10) / self.diagram.height)
            scale = min(max(fit, _LEGIBLE), _LARGEST)
            self.setTransform(QTransform.fromScale(scale, scale))

    def wheelEvent(self, event: Any) -> None:
        if not event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            super().wheelEvent(event)
            return
        self._zoomed = True
        self.setTransformationAnchor(QGraphicsView.ViewportAnchor.AnchorUnderMouse)
        now = self.transform().m11()
        factor = min(max(now * 1.0015 ** event.angleDelta().y(), 0.1), 4) / now
        self.scale(factor, factor)

    def mousePressEvent(self, event: Any) -> None:
        self._pressed = event.position().toPoint()
        super().mousePressEvent(event)

    def mouseMoveEvent(self, event: Any) -> None:
        super().mouseMoveEvent(event)
        port = self._port_at(event.position().toPoint())
        if port != self._lit:
            for which, colour, width in ((self._lit, WIRE, 1.1), (port, theme.shade(SHARE), 2.5)):
                if which:
                    self._wires[which][0].setPen(QPen(QColor(colour), width))
            self._lit = port
            self.viewport().setCursor(Qt.CursorShape.PointingHandCursor if port else Qt.CursorShape.OpenHandCursor)

    def mouseReleaseEvent(self, event: Any) -> None:
        super().mouseReleaseEvent(event)
        point = event.position().toPoint()
        if event.button() != Qt.MouseButton.LeftButton or (point - self._pressed).manhattanLength() > 4:
            return
        if port := self._port_at(point):
            self.stream_clicked.emit(port)
        elif box := self._box_at(point):
            self.block_clicked.emit(box.block)

    def contextMenuEvent(self, event: Any) -> None:
        if port := self._port_at(event.pos()):
            self.stream_menu.emit(port, event.globalPos())

    def _recent_seconds(self) -> dict[str, float]:
        """The time spent lately. Since the start, it would long be dominated by compiling and loading."""
        now, past = self.graph.timings(), self._timings
        if past and sum(now.values()) < sum(past[-1].values()):
            past.clear()
        if any(now.values()) and (not past or now != past[-1]):
            past.append(now)
        return {name: spent - past[0][name] for name, spent in now.items()} if len(past) > 1 else now

    def _box_at(self, point: QPoint) -> Box | None:
        spot = self.mapToScene(point)
        return next((box for box, (outline, _) in self._boxes.items() if outline.contains(spot)), None)

    def _port_at(self, point: QPoint) -> Port | None:
        if self._box_at(point):
            return None
        spot = self.mapToScene(point)
        near = [port for port, (_, band) in self._wires.items() if band.contains(spot)]
        return next((port for port in near if self._wires[port][0].contains(spot)), near[0] if near else None)

    def _draw_wire(self, wire: Wire) -> tuple[QGraphicsPathItem, QPainterPath]:
        path = QPainterPath()
        for line in wire.lines:
            path.addPolygon(_polygon(line))
        item = self._scene.addPath(path, QPen(QColor(WIRE), 1.1))
        for arrow in wire.arrows:
            self._scene.addPolygon(_polygon(arrow), QPen(Qt.PenStyle.NoPen), QColor(WIRE))
        stroker = QPainterPathStroker()
        stroker.setWidth(_REACH)
        band = stroker.createStroke(path)
        for text in wire.texts:
            band = band.united(_rounded(self._draw_text(text).sceneBoundingRect()))
        tip = self._scene.addPath(band, QPen(Qt.PenStyle.NoPen))
        tip.setToolTip(theme.tip(f"{wire.port}: {', '.join(stream_words(wire.stream))}\nClick to watch it"))
        return item, band

    def _draw_box(self, box: Box) -> tuple[QGraphicsPathItem, QGraphicsSimpleTextItem]:
        shape = _rounded(QRectF(box.x, box.y, box.width, box.height))
        outline = self._scene.addPath(shape, QPen(QColor(WIRE), 0.8), QColor(fill_of(box.role)))
        kind = type(box.block)
        outline.setToolTip(theme.tip(f"{kind.__name__}: {kind.__doc__ or ''}".partition("\n")[0].rstrip(": ")))
        for text in box.texts():
            self._draw_text(text)
        label = self._draw_text(box.share_text(0))
        label.setText("")
        return outline, label

    def _draw_text(self, text: Text) -> QGraphicsSimpleTextItem:
        item = self._scene.addSimpleText(text.words, theme.font(text.size, text.bold))
        item.setBrush(QColor({INK: theme.INK, FAINT: theme.FAINT}.get(text.colour) or theme.shade(text.colour)))
        _place(item, text)
        return item


def fill_of(role: str) -> str:
    """The colour of a source, a sink or any other block."""
    return (_DARK_FILLS if theme.DARK else FILLS)[role]


def _place(item: QGraphicsSimpleTextItem, text: Text) -> None:
    size = item.boundingRect()
    item.setPos(text.x - text.align * size.width(), text.y - size.height() / 2)


def _polygon(points: list[tuple[float, float]]) -> QPolygonF:
    return QPolygonF([QPointF(*point) for point in points])


def _rounded(rectangle: QRectF) -> QPainterPath:
    path = QPainterPath()
    path.addRoundedRect(rectangle, 5, 5)
    return path
