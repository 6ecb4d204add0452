"""A plot round a centre: x is an angle clockwise from the top, and y is the radius."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from PySide6.QtCore import QPointF, QRectF
from PySide6.QtGui import QColor, QPainterPath, QPen
from PySide6.QtWidgets import QGraphicsPathItem

from ...blocks.sinks.scopes.picture import Axis, Marker, Picture
from ...runtime import Frame
from .. import theme
from .items import Label
from .plot import Plot
from .ranges import ticks

_SIDE, _TOP, _FOOT = 64, 30, 24  # Pixels kept round the dial for its labels.


class PolarPlot(Plot):
    """Half a dial if the angles stay within ±90°, and otherwise a whole one."""

    def __init__(self) -> None:
        super().__init__()
        self._grid, self._rim = QGraphicsPathItem(self.canvas), QGraphicsPathItem(self.canvas)
        self._grid.setPen(QPen(QColor(theme.GRID), 0))
        self._rim.setPen(QPen(QColor(theme.LINE), 1.2))
        self._axes = (Axis(), Axis())
        self._angles, self._levels = (-180.0, 180.0), (0.0, 1.0)
        self._centre, self._radius = QPointF(), 1.0
        self._labels: list[Label] = []
        self._bearings: list[Label] = []

    def frame(self, picture: Picture, settled: bool) -> None:
        if (axes := (picture.x or Axis(), picture.y or Axis())) != self._axes:
            self._axes = axes
            self._angles, self._levels = axes[0].limits or (-180, 180), axes[1].limits or (0, 1)
            self._rule()

    def project(self, x: Frame, y: Frame) -> tuple[Frame, Frame]:
        low, high = self._levels
        angle, radius = np.radians(x), (y - low) * (self._radius / (high - low))
        return self._centre.x() + radius * np.sin(angle), self._centre.y() - radius * np.cos(angle)

    def base(self) -> QPointF:
        return self._centre

    def position(self, marker: Marker, point: QPointF) -> float:
        away = point - self._centre
        if marker.axis == "y":
            low, high = self._levels
            return low + (high - low) * min(math.hypot(away.x(), away.y()) / self._radius, 1)
        angle = math.degrees(math.atan2(away.x(), -away.y()))
        return min(max(round(2 * angle) / 2, self._angles[0]), self._angles[1])

    def place_pins(self) -> None:
        low, high = self._levels
        for pin in self.pins:
            marker = pin.marker
            if marker.axis == "y":
                head = self._at(0, self._radius * (marker.position - low) / (high - low))
                pin.place(head - QPointF(12, 0), head)
                pin.label.write(marker.label)
                pin.label.place(head + QPointF(10, 0), 0, 0.5)
                continue
            pin.place(self._centre, self._at(marker.position, self._radius))
            degrees = f"{round(marker.position, 1) + 0.0:g}°".replace("-", "−")
            pin.label.write(marker.label if marker.faint or "°" in marker.label else f"{marker.label}: {degrees}")
            self._outside(pin.label, marker.position, 11)
        bold = [pin.label.area | pin.knob.sceneBoundingRect() for pin in self.pins if not pin.marker.faint]
        for pin in self.pins:
            pin.label.patch.setVisible(not (pin.marker.faint and any(map(pin.label.area.intersects, bold))))
        taken = [pin.label.area.adjusted(-6, -6, 6, 6) for pin in self.pins]
        taken += [pin.knob.sceneBoundingRect() for pin in self.pins]
        for label in self._bearings:
            label.patch.setVisible(not any(label.area.intersects(area) for area in taken))

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        if self.picture:
            self._rule()
            self.redraw()

    def _at(self, degrees: float, radius: float) -> QPointF:
        angle = math.radians(degrees)
        return self._centre + QPointF(radius * math.sin(angle), -radius * math.cos(angle))

    def _outside(self, label: Label, degrees: float, gap: float) -> None:
        angle = math.radians(degrees)
        across, down = (min(max(0.5 + lean, 0), 1) for lean in (-1.5 * math.sin(angle), 0.8 * math.cos(angle)))
        label.place(self._at(degrees, self._radius + gap), across, down, self.area)

    def _rule(self) -> None:
        width, height = self.viewport().width(), self.viewport().height()
        (first, last), (low, high) = self._angles, self._levels
        halves = 1 if first >= -90 and last <= 90 else 2
        self._radius = radius = max(10, min(width / 2 - _SIDE, (height - _TOP - _FOOT) / halves))
        self._centre = QPointF(width // 2 + 0.5, (height + _TOP - _FOOT + (2 - halves) * radius) // 2 + 0.5)
        self.place_canvas(QRectF(0, 0, width, height))
        self.discard(*(label.patch for label in (*self._labels, *self._bearings)))
        self._labels, self._bearings = [], []
        grid = QPainterPath()
        for level, words in ticks(self._levels, radius / 42):
            reach = radius * (level - low) / (high - low)
            grid.addPath(self._arc(reach))
            self._labels.append(Label(self.canvas, words))
            self._labels[-1].place(self._centre + QPointF(reach, 4), 0.5, 0)
        for angle in range(math.ceil(first / 30) * 30, math.floor(last) + 1, 30):
            if angle == first and last - first >= 360:
                continue
            grid.moveTo(self._centre)
            grid.lineTo(self._at(angle, radius))
            self._bearings.append(Label(self.canvas, f"{angle}°".replace("-", "−")))
            self._outside(self._bearings[-1], angle, 7)
        title = Label(self.canvas, f"{self._axes[1].text} against {self._axes[0].label.lower()}")
        corner = self._centre + QPointF(-22, 4) if halves == 1 else QPointF(0, height - 4)
        title.place(corner, 1, halves - 1, self.area)
        self._labels.append(title)
        rim = self._arc(radius)
        if last - first < 360:
            rim.lineTo(self._centre)
            rim.closeSubpath()
        self._grid.setPath(grid)
        self._rim.setPath(rim)
        self.moved()

    def _arc(self, radius: float) -> QPainterPath:
        first, last = self._angles
        square = QRectF(self._centre.x() - radius, self._centre.y() - radius, 2 * radius, 2 * radius)
        path = QPainterPath(self._at(first, radius))
        path.arcTo(square, 90 - first, first - last)
        return path
