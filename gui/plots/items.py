"""Curves, images and markers, placed in pixels.

They are Qt's own items, with no method overridden, so Qt paints them while the graph has Python's lock.
"""

from __future__ import annotations

import cmath
import functools
import math

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QImage, QPainterPath, QPen, QPixmap, QTransform
from PySide6.QtWidgets import (
    QGraphicsEllipseItem,
    QGraphicsItem,
    QGraphicsLineItem,
    QGraphicsPathItem,
    QGraphicsPixmapItem,
    QGraphicsRectItem,
    QGraphicsSimpleTextItem,
)

from ...blocks.sinks.scopes.picture import Curve, Marker
from ...runtime import Frame
from .. import theme
from .ranges import Span

_LONGEST_BOLD = 12  # Widths of the plot. A line that rises and falls further is a band of noise, best as a hairline.
_FEW = 64  # Up to this many points are drawn as larger dots.


class Trace:
    """One curve. A `leading` one is drawn bolder, over the others, and with its inside tinted.

    Qt fills a wide line as an outline, which is many times slower than a hairline. So a bold line is a few hairlines,
    each a fraction of a pixel aside.
    """

    def __init__(self, parent: QGraphicsRectItem, curve: Curve, leading: bool, density: float) -> None:
        self.style, self.leading, self._bold = curve.style, leading, True
        self.solid = False  # Whether it rises and falls so often that it fills an area.
        self._canvas, colour = parent, QColor(theme.shade(curve.colour))
        count, reach = (4, 0.7) if leading else (1, 0.0) if self.style == "dashed" else (3, 0.4)
        count = 0 if self.style == "points" else round(count * density)
        self.lines = [QGraphicsPathItem(parent) for _ in range(count)]
        for index, line in enumerate(self.lines):
            offset = cmath.rect(reach, 2 * math.pi * index / count)
            line.setPos(offset.real, offset.imag)
            line.setPen(QPen(colour, 0, Qt.PenStyle.DashLine if self.style == "dashed" else Qt.PenStyle.SolidLine))
            line.setZValue(2 + leading)
        self.fill = QGraphicsPathItem(parent)
        self.fill.setZValue(1 if leading else 2)
        self.fill.setPen(Qt.PenStyle.NoPen)
        self.cloud = QGraphicsPixmapItem(parent)
        self.cloud.setZValue(2)
        self.cloud.setShapeMode(QGraphicsPixmapItem.ShapeMode.BoundingRectShape)
        self._colour, self._density = QColor(colour), density
        colour.setAlpha(36 if leading else 255)
        self.fill.setBrush(colour)

    def draw(self, x: Frame, y: Frame, base: QPointF) -> None:
        """`base` is where the data's zero lies: the foot of a stem, or the centre of a polar plot."""
        if self.style in ("line", "dashed", "steps"):
            path = self._line(*(_stairs(x, y) if self.style == "steps" else (x, y)))
        elif self.style == "points":
            self._dots(x, y)
            return
        else:
            path = self._spots(x, y, base)
        for line in self.lines if self._bold else self.lines[:1]:
            line.setPath(path)
        if self.leading:
            path.lineTo(base)
            self.fill.setPath(path if len(x) else QPainterPath())

    def _line(self, x: Frame, y: Frame) -> QPainterPath:
        rises = np.abs(y[1:] - y[:-1])
        gaps = math.isnan(length := rises.sum())
        # Two thresholds, so that a curve near the limit does not flicker between the widths.
        longest = _LONGEST_BOLD * self._canvas.rect().width() * (1 if self._bold else 0.6)
        bold = bool((np.nansum(rises) if gaps else length) < longest)
        self.solid = bool(length > 2 * longest and len(y) > self._canvas.rect().width() * 1.2)
        if bold != self._bold:
            self._bold = bold
            for line in self.lines[1:]:
                line.setVisible(bold)
        return pg.arrayToQPath(x, y, "finite" if gaps else "all", finiteCheck=gaps)

    def _dots(self, x: Frame, y: Frame) -> None:
        """Round dots, stamped into a mask: Qt takes many times as long to fill a thousand small circles."""
        area, density = self._canvas.rect().toRect(), self._density
        radius = (3 if len(x) <= _FEW else 2) * density
        reach = math.ceil(radius)
        width, height = (math.ceil(side * density) + 2 * reach for side in (area.width(), area.height()))
        x, y = (x - area.x()) * density, (y - area.y()) * density
        seen = (x >= 0) & (x < width - 2 * reach) & (y >= 0) & (y < height - 2 * reach)
        corners, mask = y[seen].astype(np.intp) * width + x[seen].astype(np.intp), np.zeros(height * width, np.uint8)
        for cover, offsets in _stamp(radius, width):
            mask[corners[:, None] + offsets] = cover
        image = QImage(mask.data, width, height, width, QImage.Format.Format_Indexed8)
        image.setColorTable(_fading(self._colour.rgb()))
        pixmap = QPixmap.fromImage(image)
        pixmap.setDevicePixelRatio(density)
        self.cloud.setPixmap(pixmap)
        self.cloud.setPos(area.x() - reach / density, area.y() - reach / density)

    def _spots(self, x: Frame, y: Frame, base: QPointF) -> QPainterPath:
        path, dots, foot = QPainterPath(), QPainterPath(), base.y()
        dots.setFillRule(Qt.FillRule.WindingFill)
        for across, down in zip(x.tolist(), y.tolist(), strict=True):
            if not math.isfinite(across + down):
                continue
            if self.style == "rings":
                path.addEllipse(across - 6.5, down - 6.5, 13, 13)
                continue
            dots.addEllipse(across - 3, down - 3, 6, 6)
            if self.style == "stems":
                path.moveTo(across, foot)
                path.lineTo(across, down)
        self.fill.setPath(dots)
        return path


class Label:
    """Words on a patch of paper, so that they can be read across a curve."""

    def __init__(self, parent: QGraphicsItem, words: str = "", colour: str = "", bold: bool = False) -> None:
        self.patch = QGraphicsRectItem(parent)
        self.patch.setPen(Qt.PenStyle.NoPen)
        paper = QColor(theme.PAPER)
        paper.setAlpha(215)
        self.patch.setBrush(paper)
        self.patch.setZValue(5)
        self._text = QGraphicsSimpleTextItem(self.patch)
        self._text.setFont(theme.font(11, bold))
        self._text.setBrush(QColor(colour or theme.FAINT))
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
        self.marker, colour = marker, theme.shade(marker.colour)
        self.line = QGraphicsLineItem(parent)
        self.line.setPen(QPen(QColor(colour), 0, Qt.PenStyle.DashLine if marker.faint else Qt.PenStyle.DotLine))
        self.line.setOpacity(0.55 if marker.faint else 1)
        self.line.setZValue(1.5)
        self.knob = QGraphicsEllipseItem(-7, -7, 14, 14, parent)
        self.knob.setPen(QPen(QColor(theme.PAPER), 2))
        self.knob.setBrush(QColor(colour))
        self.knob.setZValue(6)
        self.knob.setVisible(marker.move is not None)
        self.label = Label(parent, marker.label, colour, bold=marker.move is not None)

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
            # `reduceat` would do, but is several times slower and keeps Python's lock.
            edges = np.arange(int(room) + 1) * shades.shape[axis] // int(room)
            members = [np.minimum(edges[:-1] + k, edges[1:] - 1) for k in range(np.diff(edges).max())]
            shades = functools.reduce(np.maximum, (shades.take(member, axis) for member in members))
            rows, columns = shades.shape
    image = QImage(shades.data, columns, rows, columns, QImage.Format.Format_Indexed8)
    image.setColorTable(viridis())
    item.setPixmap(QPixmap.fromImage(image))
    item.setTransform(QTransform(area.width() / columns, 0, 0, area.height() / rows, area.x(), area.y()))


@functools.cache
def viridis() -> list[int]:
    """256 colours as 0xAARRGGBB."""
    return [colour.rgb() for colour in pg.colormap.get("viridis").getLookupTable(nPts=256, mode=pg.ColorMap.QCOLOR)]


@functools.lru_cache(maxsize=16)
def _stamp(radius: float, width: int) -> list[tuple[int, Frame]]:
    """A dot's pixels in an image of this width, from its top left corner, by quarters of cover, faintest first."""
    reach = math.ceil(radius)
    down, across = np.mgrid[: 2 * reach + 1, : 2 * reach + 1]
    quarters = np.round(4 * np.clip(radius + 0.5 - np.hypot(down - reach, across - reach), 0, 1))
    return [(cover, (down * width + across)[quarters == cover]) for cover in range(1, 5) if (quarters == cover).any()]


def _fading(colour: int) -> list[int]:
    """A colour as 0xAARRGGBB, for none to four quarters of cover."""
    return [(255 * cover // 4) << 24 | colour & 0xFFFFFF for cover in range(5)]


def _stairs(x: Frame, y: Frame) -> tuple[Frame, Frame]:
    if len(x) < 2:
        return x, y
    edges = np.concatenate([[1.5 * x[0] - 0.5 * x[1]], (x[1:] + x[:-1]) / 2, [1.5 * x[-1] - 0.5 * x[-2]]])
    return np.repeat(edges, 2)[1:-1], np.repeat(y, 2)
