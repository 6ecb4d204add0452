"""The window's look. It is light on every desktop, so that a curve has the colour that it has in saved figures."""

from __future__ import annotations

from PySide6.QtCore import QPointF, QRectF, QSize, Qt
from PySide6.QtGui import QColor, QFont, QIcon, QPainter, QPalette, QPen, QPixmap, QPolygonF
from PySide6.QtWidgets import QToolButton

from ..workbench.diagram import FAINT, INK

PAPER, DESK, LINE, GRID = "#ffffff", "#eef1f5", "#d3d9e1", "#e9ecf1"
ACCENT, TINT, QUIET, ALARM = "#33475f", "#dde5ef", "#8793a3", "#b3261e"

STYLE = f"""
QWidget {{ color: {INK}; font-size: 12px; }}
QMainWindow, QStatusBar {{ background: {DESK}; }}
QMainWindow::separator {{ background: {DESK}; width: 8px; height: 8px; }}
QMainWindow::separator:hover {{ background: {TINT}; }}
QStatusBar::item {{ border: none; }}
QStatusBar, QStatusBar QLabel, #faint {{ color: {FAINT}; }}
QToolBar {{ background: {PAPER}; border: none; border-bottom: 1px solid {LINE}; padding: 4px 8px; spacing: 4px; }}
QToolBar::separator {{ background: {LINE}; width: 1px; margin: 5px 6px; }}
QToolButton {{ border: none; border-radius: 4px; padding: 4px 6px; background: transparent; }}
QToolButton:hover, QToolButton:checked {{ background: {TINT}; }}
QToolButton:disabled, QLabel:disabled, QPushButton:disabled {{ color: #a5aeba; }}
QToolButton::menu-indicator {{ image: none; }}
QPushButton {{ background: {DESK}; border: 1px solid {LINE}; border-radius: 4px; padding: 4px 8px; }}
QPushButton:hover, QPushButton:focus {{ background: {TINT}; }}
QPushButton:pressed, QPushButton:checked {{ background: {ACCENT}; border-color: {ACCENT}; color: {PAPER}; }}
QPushButton#word {{ padding: 2px 6px; }}
QLineEdit {{ background: {PAPER}; border: 1px solid {LINE}; border-radius: 4px; padding: 2px 4px; }}
QComboBox, QSpinBox {{ background: {PAPER}; }}
QLineEdit:focus {{ border-color: {ACCENT}; }}
QLineEdit:read-only {{ background: {DESK}; color: {FAINT}; }}
QSlider {{ min-height: 16px; }}
QSlider::groove:horizontal {{ height: 4px; border-radius: 2px; background: {LINE}; }}
QSlider::handle:horizontal {{ width: 14px; margin: -5px 0; border-radius: 7px; background: {ACCENT}; }}
QSlider::handle:horizontal:focus {{ background: #0f1b2a; }}
QSlider[idle="true"]::handle:horizontal {{ background: #b4bdc9; }}
QScrollBar {{ background: transparent; }}
QScrollBar:vertical {{ width: 8px; }}
QScrollBar:horizontal {{ height: 8px; }}
QScrollBar::handle {{ background: #b4bdc9; border-radius: 4px; min-width: 8px; min-height: 8px; }}
QScrollBar::add-line, QScrollBar::sub-line {{ width: 0; height: 0; }}
QScrollBar::add-page, QScrollBar::sub-page {{ background: none; }}
QScrollArea, QGraphicsView {{ border: none; background: {PAPER}; }}
QTabBar::tab {{ background: {DESK}; color: {FAINT}; padding: 5px 10px; }}
QTabBar::tab:selected {{ background: {PAPER}; color: {INK}; }}
QToolTip {{ background: {PAPER}; border: 1px solid {LINE}; padding: 4px; }}
#card, #titlebar {{ background: {PAPER}; }}
#titlebar QToolButton {{ padding: 2px 5px; color: {FAINT}; }}
#title {{ font-size: 13px; font-weight: 600; }}
QPushButton#section {{ background: none; border: none; border-top: 1px solid {GRID}; border-radius: 0;
    color: {INK}; font-weight: 600; padding: 7px 0; text-align: left; }}
QPushButton#section:hover, QPushButton#section:focus {{ background: {DESK}; }}
#refusal {{ color: {ALARM}; font-size: 11px; }}
#banner {{ background: #fff4d6; }}
#banner[alarm="true"] {{ background: #fde7e5; }}
"""

# Each icon is polygons or lines on a 16 by 16 grid.
_SHAPES: dict[str, list[list[tuple[float, float]]]] = {
    "run": [[(4, 2), (14, 8), (4, 14)]],
    "pause": [[(x, 2), (x + 3.5, 2), (x + 3.5, 14), (x, 14)] for x in (3, 9.5)],
    "step": [[(2, 2), (11, 8), (2, 14)], [(11.5, 2), (14, 2), (14, 14), (11.5, 14)]],
    "reset": [[(1, 1), (1, 7), (7, 7)]],
    "open": [[(3, 5), (13, 5), (8, 11)]],
    "shut": [[(5, 3), (11, 8), (5, 13)]],
}
_STROKES: dict[str, list[list[tuple[float, float]]]] = {
    "close": [[(3, 3), (13, 13)], [(13, 3), (3, 13)]],
    "enlarge": [[(9, 2), (14, 2), (14, 7)], [(2, 9), (2, 14), (7, 14)], [(13, 3), (10, 6)], [(3, 13), (6, 10)]],
    "save": [[(8, 1.5), (8, 9)], [(4.5, 6.5), (8, 10), (11.5, 6.5)], [(2, 14), (14, 14)]],
    "settings": [[(1, 4.5), (15, 4.5)], [(5, 2), (5, 7)], [(1, 11.5), (15, 11.5)], [(11, 9), (11, 14)]],
}


def icon(name: str, colour: str = ACCENT) -> QIcon:
    """Icons are drawn, because a desktop may have no icon theme and a font no such symbols."""
    pixmap = QPixmap(64, 64)
    pixmap.fill(Qt.GlobalColor.transparent)
    with QPainter(pixmap) as painter:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.scale(4, 4)
        painter.setPen(QPen(QColor(colour), 1.9))
        for stroke in _STROKES.get(name, ()):
            painter.drawPolyline([QPointF(*point) for point in stroke])
        if name == "reset":
            painter.drawArc(QRectF(3, 3, 11, 11), 200 * 16, 305 * 16)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(QColor(colour))
        for shape in _SHAPES.get(name, ()):
            painter.drawPolygon(QPolygonF([QPointF(*point) for point in shape]))
    return QIcon(pixmap)


def button(words: str, picture: str = "") -> QToolButton:
    """A flat button. With an icon, its words become its tip."""
    made = QToolButton()
    made.setText(words)
    if picture:
        made.setIcon(icon(picture, QUIET))
        made.setIconSize(QSize(12, 12))
        made.setToolTip(words)
    return made


def font(pixels: int, bold: bool = False) -> QFont:
    made = QFont()
    made.setPixelSize(pixels)
    made.setBold(bold)
    return made


def palette() -> QPalette:
    made = QPalette(QColor(PAPER), QColor(PAPER))
    made.setColor(QPalette.ColorRole.Highlight, QColor(ACCENT))
    made.setColor(QPalette.ColorRole.PlaceholderText, QColor(FAINT))
    return made
