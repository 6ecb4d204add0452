"""Curves, images and markers, placed in pixels.

They are Qt's own items, with no method overridden, so Qt paints them while the graph has Python's lock.
"""

from __future__ import annotations

import functools

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QBrush, QColor, QImage, QPainterPath, QPen, QPixmap, QTransform
from PySide6.QtWidgets import (
    QGraphicsEllipseItem,
    QGraphicsItem,
    QGraphicsLineItem,
    QGraphicsPathItem,
    QGraphicsPixmapItem,
    QGraphicsRectItem,
    QGraphicsSimpleTextItem,
)

from ...blocks.scopes.picture import Curve, Marker
from ...runtime import Frame
from .. import theme
from .ranges import Span

# Pixels of line. Qt fills a wide line as an outline, which is very slow for a long, jagged one.
_LONGEST_BOLD = 6000
_FEW_DOTS = 256


class Trace:
    """One curve. A `leading` one is drawn bolder, over the others, and with its inside tinted."""

    def __init__(self, parent: QGraphicsItem, curve: Curve, leading: bool) -> None:
        self.line, self.dots = QGraphicsPathItem(parent), QGraphicsPathItem(parent)
        self.style, self.colour, self.leading = curve.style, QColor(curve.colour), leading
        self._width = -1.0
        self._bold = 2.6 if leading else 1.7 if self.style == "line" else 1.3
        self.line.setZValue(2 + leading)
        self.dots.setZValue(2)
        if leading:
            tint = QColor(self.colour)
            tint.setAlpha(34)
            self.dots.setPen(Qt.PenStyle.NoPen)
            self.dots.setBrush(tint)
            self.dots.setZValue(1)

    def draw(self, x: Frame, y: Frame, base: QPointF) -> None:
        """`base` is where the data's zero lies: the foot of a stem, or the centre of a polar plot."""
        if self.style in ("line", "dashed", "steps"):
            self._draw_line(*(_stairs(x, y) if self.style == "steps" else (x, y)), base)
            return
        known = np.isfinite(x + y)
        x, y = x[known], y[known]
        if self.style == "rings":
            path = QPainterPath()
            for centre in zip(x.tolist(), y.tolist(), strict=True):
                path.addEllipse(QPointF(*centre), 6.5, 6.5)
            self._set_width(1.3)
            self.line.setPath(path)
            return
        if self.style == "stems":
            self._set_width(1.3)
            self.line.setPath(_segments(x, np.full_like(y, base.y()), x, y))
        # A dot is a very short stroke of a wide pen.
        size, cap = 6 if self.style == "stems" else 3, Qt.PenCapStyle.RoundCap
        if len(x) > _FEW_DOTS:
            size, cap = 2, Qt.PenCapStyle.SquareCap
        self.dots.setPen(QPen(QBrush(self.colour), size, Qt.PenStyle.SolidLine, cap))
        self.dots.setPath(_segments(x, y, x + 0.1, y))

    def _draw_line(self, x: Frame, y: Frame, base: QPointF) -> None:
        length = float(np.abs(y[1:] - y[:-1]).sum())
        gaps = length != length
        if gaps:
            length = float(np.nansum(np.abs(y[1:] - y[:-1])))
        # Two thresholds, so that a curve near the limit does not flicker between the widths.
        self._set_width(self._bold if length < _LONGEST_BOLD * (1 if self._width else 0.6) else 0)
        path = pg.arrayToQPath(x, y, "finite" if gaps else "all", finiteCheck=gaps)
        self.line.setPath(path)
        if self.leading:
            path.lineTo(base)
            self.dots.setPath(path if len(x) else QPainterPath())

    def _set_width(self, width: float) -> None:
        if width != self._width:
            self._width = width
            style = Qt.PenStyle.DashLine if self.style == "dashed" else Qt.PenStyle.SolidLine
            self.line.setPen(QPen(QBrush(self.colour), width, style, Qt.PenCapStyle.FlatCap))


class Label:
    """Words on a patch of paper, so that they can be read across a curve."""

    def __init__(self, parent: QGraphicsItem, words: str = "", colour: str = theme.FAINT, bold: bool = False) -> None:
        self.patch = QGraphicsRectItem(parent)
        self.patch.setPen(Qt.PenStyle.NoPen)
        self.patch.setBrush(QColor(255, 255, 255, 215))
        self.patch.setZValue(5)
        self._text = QGraphicsSimpleTextItem(self.patch)
        self._text.setFont(theme.font(11, bold))
        self._text.setBrush(QColor(colour))
        self.write(words)

    def write(self, words: str) -> None:
        self._text.setText(words)
        self.patch.setRect(self._text.boundingRect().adjusted(-2, 0, 2, 0))

    def place(self, point: QPointF, across: float, down: float, within: QRectF | None = None) -> None:
        """Put at `point` the spot that is these shares of the way across and down the words."""
        size = self.patch.rect()
        x, y = point.x() - across * size.width() + 2, point.y() - down * size.height()
        if within:
            x = max(within.left() + 2, min(x, within.right() - size.width()))
            y = max(within.top(), min(y, within.bottom() - size.height()))
        self.patch.setPos(round(x), round(y))

    @property
    def area(self) -> QRectF:
        return self.patch.mapRectToParent(self.patch.rect())


class Pin:
    """A marker: its line, its label, and a knob if it can be dragged."""

    def __init__(self, parent: QGraphicsItem, marker: Marker) -> None:
        self.marker = marker
        self.line = QGraphicsLineItem(parent)
        self.line.setPen(QPen(QColor(marker.colour), 1.2, Qt.PenStyle.DotLine))
        self.line.setZValue(1.5)
        self.knob = QGraphicsEllipseItem(-7, -7, 14, 14, parent)
        self.knob.setPen(QPen(QColor(theme.PAPER), 2))
        self.knob.setBrush(QColor(marker.colour))
        self.knob.setZValue(6)
        self.knob.setVisible(marker.move is not None)
        self.label = Label(parent, marker.label, marker.colour, bold=marker.move is not None)

    def place(self, foot: QPointF, head: QPointF) -> None:
        self.line.setLine(QLineF(foot, head))
        self.knob.setPos(head)

    def distance(self, point: QPointF) -> float:
        """From the line or the label, in pixels."""
        if self.label.area.contains(point):
            return 0
        foot, along = self.line.line().p1(), self.line.line().p2() - self.line.line().p1()
        share = QPointF.dotProduct(point - foot, along) / (QPointF.dotProduct(along, along) or 1)
        return QLineF(point, foot + along * min(max(share, 0), 1)).length()


def paint_image(item: QGraphicsPixmapItem, values: Frame, levels: Span, area: QRectF) -> None:
    """Colour the values and stretch them over `area`, whose top left is the corner of `values[0, 0]`."""
    low, high = levels
    shades = np.fmin(np.fmax((values - low) * (255 / ((high - low) or 1)), 0), 255).astype(np.uint8, order="C")
    rows, columns = shades.shape
    # Shrinking by the strongest, not by sampling, keeps a narrow line or a brief burst in sight.
    for axis, room in enumerate((abs(area.height()), abs(area.width()))):
        if shades.shape[axis] > room >= 1:
            starts = np.linspace(0, shades.shape[axis], int(room), endpoint=False).astype(int)
            shades = np.ascontiguousarray(np.maximum.reduceat(shades, starts, axis))
            rows, columns = shades.shape
    image = QImage(shades.data, columns, rows, columns, QImage.Format.Format_Indexed8)
    image.setColorTable(viridis())
    item.setPixmap(QPixmap.fromImage(image))
    item.setTransform(QTransform(area.width() / columns, 0, 0, area.height() / rows, area.x(), area.y()))


@functools.cache
def viridis() -> list[int]:
    """256 colours as 0xAARRGGBB."""
    return [colour.rgb() for colour in pg.colormap.get("viridis").getLookupTable(nPts=256, mode=pg.ColorMap.QCOLOR)]


def _segments(x0: Frame, y0: Frame, x1: Frame, y1: Frame) -> QPainterPath:
    x, y = np.empty((2, 2 * len(x0)))
    x[::2], x[1::2], y[::2], y[1::2] = x0, x1, y0, y1
    return pg.arrayToQPath(x, y, "pairs", finiteCheck=False)


def _stairs(x: Frame, y: Frame) -> tuple[Frame, Frame]:
    if len(x) < 2:
        return x, y
    edges = np.concatenate([[1.5 * x[0] - 0.5 * x[1]], (x[1:] + x[:-1]) / 2, [1.5 * x[-1] - 0.5 * x[-2]]])
    return np.repeat(edges, 2)[1:-1], np.repeat(y, 2)
