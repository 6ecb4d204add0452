"""What straight and polar plots share: curves kept from one picture to the next, and markers that can be dragged."""

from __future__ import annotations

from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QPainter
from PySide6.QtWidgets import QGraphicsItem, QGraphicsRectItem, QGraphicsScene, QGraphicsView, QWidget

from ...blocks.sinks.scopes.picture import Marker, Picture
from ...runtime import Frame
from .. import theme
from .items import Pin, Trace

_GRAB = 11  # Pixels from a marker within which a press takes hold of it.


class Plot(pg.GraphicsView):
    """Draws pictures on `canvas`, in the view's own pixels.

    The canvas is in a plain Qt view that lies over pyqtgraph's. Painting a pyqtgraph item takes Python's lock from the
    graph; this way that happens only when the axes change.

    Signals:
        dragged: a marker was moved; it carries the reason if that was refused, and otherwise "".
    """

    dragged = Signal(str)

    def __init__(self) -> None:
        self.picture: Picture | None = None
        super().__init__(background=theme.PAPER)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setMinimumSize(160, 96)
        self._sheet = _sheet(self.viewport())
        self.canvas = QGraphicsRectItem()
        self.canvas.setPen(Qt.PenStyle.NoPen)
        self._sheet.scene().addItem(self.canvas)
        self.hidden: set[str] = set()
        self.traces: dict[tuple[str, str, str], Trace] = {}
        self.pins: list[Pin] = []
        self._held: int | None = None
        self._hovering = False
        self._pinned: object = None

    @property
    def area(self) -> QRectF:
        return self.canvas.rect()

    @property
    def detail(self) -> int:
        """How many points of a line are worth drawing."""
        return 2048

    def display(self, picture: Picture, settled: bool = False) -> None:
        """Draw a picture. `settled` says that no other is about to follow, so that axes can fit it exactly."""
        self.picture = picture
        self.frame(picture, settled)
        self.redraw()

    def redraw(self) -> None:
        if not (picture := self.picture):
            return
        curves = {(c.name, c.style, c.colour): c for c in picture.curves if c.name not in self.hidden}
        if curves.keys() != self.traces.keys():
            self.discard(*(item for trace in self.traces.values() for item in (*trace.lines, trace.fill, trace.cloud)))
            lines = [curve for curve in picture.curves if curve.style == "line" and picture.polar]
            self.traces = {
                key: Trace(self.canvas, curve, curve in lines[-1:], self.devicePixelRatioF())
                for key, curve in curves.items()
            }
        base = self.base()
        for key, curve in curves.items():
            self.traces[key].draw(*self.project(curve.x, curve.y), base)
        # Smoothing costs more than all else in a solid band, and cannot be seen there.
        smooth = not all(trace.solid for trace in self.traces.values()) or not self.traces
        self._sheet.setRenderHint(QPainter.RenderHint.Antialiasing, smooth)
        self._pin(picture.markers)

    def discard(self, *items: QGraphicsItem) -> None:
        for item in items:
            item.setParentItem(None)  # type: ignore[arg-type]
            self._sheet.scene().removeItem(item)

    def frame(self, picture: Picture, settled: bool) -> None:
        """Hook: set the axes for a new picture."""
        raise NotImplementedError

    def project(self, x: Frame, y: Frame) -> tuple[Frame, Frame]:
        """Hook: from data to pixels."""
        raise NotImplementedError

    def base(self) -> QPointF:
        """Hook: the pixel of the data's zero."""
        raise NotImplementedError

    def position(self, marker: Marker, point: QPointF) -> float:
        """Hook: the position that a marker would have at this pixel."""
        raise NotImplementedError

    def place_pins(self) -> None:
        """Hook: put the markers and their labels in their places."""
        raise NotImplementedError

    def place_canvas(self, area: QRectF) -> None:
        """For subclasses: the part of the view in which curves are drawn."""
        self.canvas.setRect(area)
        self._sheet.setGeometry(area.toRect())
        self._sheet.setSceneRect(QRectF(area.toRect()))

    def moved(self) -> None:
        """For subclasses: the axes or the size have changed, so the markers must be placed again."""
        self._pinned = None

    def mousePressEvent(self, event: Any) -> None:
        self._held = self._pin_at(event.position()) if event.button() == Qt.MouseButton.LeftButton else None
        if self._held is None:
            super().mousePressEvent(event)

    def mouseMoveEvent(self, event: Any) -> None:
        if self._held is not None and self._held < len(self.pins):
            self._drag(self.pins[self._held].marker, event.position())
            return
        if (hovering := self._pin_at(event.position()) is not None) != self._hovering:
            self._hovering = hovering
            self.viewport().setCursor(Qt.CursorShape.OpenHandCursor if hovering else Qt.CursorShape.ArrowCursor)
        super().mouseMoveEvent(event)

    def mouseReleaseEvent(self, event: Any) -> None:
        if self._held is None:
            super().mouseReleaseEvent(event)
        self._held = None

    def _drag(self, marker: Marker, point: QPointF) -> None:
        try:
            if marker.move:
                marker.move(self.position(marker, point))
        except ValueError as error:
            self.dragged.emit(str(error))
        else:
            self.dragged.emit("")

    def _pin_at(self, point: QPointF) -> int | None:
        near = [(pin.distance(point), index) for index, pin in enumerate(self.pins) if pin.marker.move]
        return min(near)[1] if near and min(near)[0] <= _GRAB else None

    def _pin(self, markers: tuple[Marker, ...]) -> None:
        def looks(marker: Marker) -> object:
            return marker.colour, marker.axis, marker.move is None, marker.faint

        if [looks(marker) for marker in markers] != [looks(pin.marker) for pin in self.pins]:
            self.discard(*(item for pin in self.pins for item in (pin.line, pin.knob, pin.label.patch)))
            self.pins, self._pinned = [Pin(self.canvas, marker) for marker in markers], None
        for pin, marker in zip(self.pins, markers, strict=True):
            pin.marker = marker
        if (places := [(marker.label, marker.position) for marker in markers]) != self._pinned:
            self._pinned = places
            self.place_pins()
            self._part_labels()

    def _part_labels(self) -> None:
        """Move each label down until it covers no label before it, and no knob."""
        shown = [pin for pin in self.pins if pin.label.patch.isVisible() and pin.marker.label]
        taken = [pin.knob.sceneBoundingRect().adjusted(4, 4, -4, -4) for pin in shown if pin.marker.move]
        for pin in shown:
            while any(pin.label.area.intersects(area) for area in taken):
                pin.label.patch.moveBy(0, 4)
            taken.append(pin.label.area)


def _sheet(parent: QWidget) -> QGraphicsView:
    """An opaque view that leaves the mouse to its parent, and is painted whole."""
    sheet = QGraphicsView(parent)
    sheet.setScene(QGraphicsScene(sheet))
    sheet.scene().setItemIndexMethod(QGraphicsScene.ItemIndexMethod.NoIndex)
    sheet.setBackgroundBrush(QColor(theme.PAPER))
    sheet.setFrameShape(QGraphicsView.Shape.NoFrame)
    sheet.setRenderHint(QPainter.RenderHint.Antialiasing)
    sheet.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    sheet.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    sheet.setViewportUpdateMode(QGraphicsView.ViewportUpdateMode.FullViewportUpdate)
    sheet.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    sheet.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
    sheet.viewport().setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
    return sheet
