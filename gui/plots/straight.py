"""A plot on straight axes. Dragging pans it, the wheel zooms, and a double click returns to following the data."""

from __future__ import annotations

import html
import itertools
import math
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QFontMetrics, QPainterPath, QPen
from PySide6.QtWidgets import QGraphicsPathItem, QGraphicsPixmapItem

from ...blocks.sinks.scopes.picture import Axis, Marker, Picture
from ...runtime import Frame
from .. import theme
from .items import Pin, paint_image
from .plot import Plot
from .ranges import Range, Span, extremes, ticks

_FAR = 20000.0  # Pixels. Qt's rasteriser overflows on points much further out.
_FEWEST_POINTS = 1024  # Thinning so few would cost more than drawing them.
_SIDES = ("bottom", "left")
_TICK_ROOM = (58, 24)  # The fewest pixels between ticks, on each side.


class StraightPlot(Plot):
    """pyqtgraph gives the axes, panning and zooming; the curves lie on the canvas above them.

    Attributes:
        levels: the range of the image's colours.
    """

    def __init__(self) -> None:
        super().__init__()
        self.item = pg.PlotItem(enableMenu=False)
        self.item.hideButtons()
        self.item.layout.setContentsMargins(4, 8, 19, 4)
        self.box = self.item.getViewBox()
        self.box.disableAutoRange()
        self._font = theme.font(11)
        for side in _SIDES:
            axis = self.item.getAxis(side)
            axis.setPen(theme.LINE)
            axis.setTextPen(theme.FAINT)
            axis.setStyle(tickFont=self._font, tickLength=3, hideOverlappingLabels=False)
            axis.enableAutoSIPrefix(False)
            axis.label.setFont(self._font)
        self.setCentralItem(self.item)
        self._grid, self._image = QGraphicsPathItem(self.canvas), QGraphicsPixmapItem(self.canvas)
        self._grid.setPen(QPen(QColor(theme.GRID), 0))
        self._image.setShapeMode(QGraphicsPixmapItem.ShapeMode.BoundingRectShape)
        self.ranges, self.levels = (Range(), Range()), Range()
        self.zoomed = False
        self._axes = (Axis(), Axis())
        self._titles = ["", ""]
        self._framed: object = None
        self._marks_shift = 0.0
        self._scale, self._offset = [1.0, 1.0], [0.0, 0.0]
        self.box.sigRangeChangedManually.connect(self._steered)
        self.box.sigResized.connect(self._resized)

    @property
    def detail(self) -> int:
        low, high = self.ranges[0].span
        zoom = (high - low) * abs(self._scale[0]) / (self.area.width() or 1) if self.zoomed else 1
        return int(min(max(_FEWEST_POINTS, 2 * self.area.width()) * max(zoom, 1), 65536))

    def frame(self, picture: Picture, settled: bool) -> None:
        self._axes = (picture.x or Axis(), picture.y or Axis())
        curves = [curve for curve in picture.curves if curve.name not in self.hidden]
        for name, axis, tracked in zip("xy", self._axes, self.ranges, strict=True):
            if axis.limits and axis.label.startswith("Time"):
                # A zoomed view keeps its origin when the graph pauses, or the curves would leave it.
                tracked.take_time(axis.limits, settled and not self.zoomed)
            elif axis.limits:
                tracked.take(axis.limits, settled)
            else:
                also = [marker.position for marker in picture.markers if marker.axis == name]
                also += [0.0] if name == "y" and any(curve.style == "stems" for curve in curves) else []
                tracked.fit(*extremes((getattr(curve, name) for curve in curves), also), exact=settled)
        if image := picture.image:
            low, high = image.scale.limits or extremes([image.values])
            if low < high and max(abs(low - self.levels.span[0]), abs(high - self.levels.span[1])) > (high - low) / 15:
                self.levels.span = (low, high)
        if self._marks_shift != self.ranges[0].shift:  # The markers of a scrolling axis move with it.
            self._marks_shift = self.ranges[0].shift
            self.moved()
        spans = [tracked.span for tracked in self.ranges]
        framed = (spans, [(axis.text, bool(r.shift)) for axis, r in zip(self._axes, self.ranges, strict=True)])
        if framed != self._framed:
            self._framed = framed
            if not self.zoomed:
                self.box.setRange(None, *(self._squared(spans) if picture.square else spans), padding=0)
            self._rule()

    def redraw(self) -> None:
        super().redraw()
        image = self.picture.image if self.picture else None
        self._image.setVisible(bool(image and image.values.size))
        if image and image.values.size:
            (left, right), (bottom, top) = (self._pixels(i, np.array(image.extent[2 * i :][:2])) for i in (0, 1))
            paint_image(self._image, image.values, self.levels.span, QRectF(left, bottom, right - left, top - bottom))

    def project(self, x: Frame, y: Frame) -> tuple[Frame, Frame]:
        x, y = self._pixels(0, x), self._pixels(1, y)
        if self.zoomed:
            near = np.flatnonzero(np.abs(x) < _FAR)
            part = slice(max(near[0] - 1, 0), near[-1] + 2) if len(near) else slice(0)
            x, y = x[part].clip(-2 * _FAR, 2 * _FAR), y[part]
        if self.zoomed or self._axes[1].limits:
            y = np.minimum(np.maximum(y, -_FAR), _FAR)
        return x, y

    def base(self) -> QPointF:
        return QPointF(0, min(max(self._offset[1], -_FAR), _FAR))

    def position(self, marker: Marker, point: QPointF) -> float:
        side, area = "xy".index(marker.axis), self.area
        pixel = (min(max(point.x(), area.left()), area.right()), min(max(point.y(), area.top()), area.bottom()))[side]
        value = (pixel - self._offset[side]) / self._scale[side] + self.ranges[side].shift
        return round(value, math.ceil(math.log10(abs(self._scale[side]))))

    def place_pins(self) -> None:
        area = self.area
        for pin in self.pins:
            side = "xy".index(pin.marker.axis)
            pixel = min(max(self._pixels(side, pin.marker.position), -_FAR), _FAR)
            inset = 7 if pin.marker.move else 0
            if side:
                pin.place(QPointF(area.left(), pixel), QPointF(area.right() - inset, pixel))
            else:
                pin.place(QPointF(pixel, area.bottom()), QPointF(pixel, area.top() + inset))
            pin.label.patch.setVisible(bool(pin.marker.label) and area.adjusted(-1, -1, 1, 1).contains(pin.knob.pos()))
            self._label(pin, pin.marker.label)
        # Where there is no room for "interferer 1" and "interferer 2", there is for "1" and "2".
        pairs = itertools.permutations([pin for pin in self.pins if pin.marker.label], 2)
        if any(one.label.area.intersects(other.label.area | other.knob.sceneBoundingRect()) for one, other in pairs):
            for pin in self.pins:
                last = pin.marker.label.rpartition(" ")[2]
                self._label(pin, last if last.isdigit() else pin.marker.label)

    def mouseDoubleClickEvent(self, event: Any) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            self.zoomed = False
            self._resized()

    def _label(self, pin: Pin, words: str) -> None:
        pin.label.write(words)
        gap = 6 if pin.marker.move else 1
        if pin.marker.axis == "y":
            pin.label.place(pin.knob.pos() - QPointF(gap, 2), 1, 1, self.area)
        else:
            pin.label.place(pin.knob.pos() + QPointF(gap, 0), 0, 0.5, self.area)

    def _pixels(self, side: int, values: Any) -> Any:
        return values * self._scale[side] + (self._offset[side] - self.ranges[side].shift * self._scale[side])

    def _squared(self, spans: list[Span]) -> list[Span]:
        sizes = max(self.box.width(), 1), max(self.box.height(), 1)
        unit = max((high - low) / size for (low, high), size in zip(spans, sizes, strict=True))
        return [((sum(s) - unit * size) / 2, (sum(s) + unit * size) / 2) for s, size in zip(spans, sizes, strict=True)]

    def _steered(self, *_: object) -> None:
        self.zoomed = True
        self._rule()
        self.redraw()

    def _resized(self, *_: object) -> None:
        self._framed = None
        if self.picture:
            self.display(self.picture)

    def _rule(self) -> None:
        """Lay out the ticks, titles and grid for the present view, and find the map from data to pixels."""
        area = self.box.mapRectToScene(self.box.rect())
        self.place_canvas(area)
        self.box.prepareForPaint()
        grid, metrics = QPainterPath(), QFontMetrics(self._font)
        for side, (axis, span) in enumerate(zip(self._axes, self.box.viewRange(), strict=True)):
            start, size = (area.bottom(), -area.height()) if side else (area.left(), area.width())
            self._scale[side] = (size or 1) / (span[1] - span[0])
            self._offset[side] = start - span[0] * self._scale[side]
            room = max(_TICK_ROOM[side] * (0.4 if axis.whole and not side else 1), abs(size) / 11)
            marks = ticks(span, abs(size) / room, axis.whole, axis.unit == "deg")
            for value, _ in marks:
                pixel = math.floor(value * self._scale[side] + self._offset[side]) + 0.5
                grid.moveTo(*((area.left(), pixel) if side else (pixel, area.top())))
                grid.lineTo(*((area.right(), pixel) if side else (pixel, area.bottom())))
            ruler = self.item.getAxis(_SIDES[side])
            ruler.setTicks([marks])
            title = Axis(f"{axis.label} from now", axis.unit).text if self.ranges[side].shift else axis.text
            title = metrics.elidedText(title, Qt.TextElideMode.ElideMiddle, int(abs(size)) + 24)
            if title != self._titles[side]:
                self._titles[side] = title
                ruler.setLabel(html.escape(title), color=theme.FAINT)
                ruler.resizeEvent()  # Centres the new title.
            # The width only grows, as a plot that changed its size with each new range would shake.
            if side:
                needed = 28 + max((metrics.horizontalAdvance(words) for _, words in marks), default=0)
                if needed > (ruler.fixedWidth or 0):
                    ruler.setWidth(max(needed, 50))
            elif ruler.fixedHeight is None:
                ruler.setHeight(34)
        self._grid.setPath(grid)
        self.moved()
