"""The window's look. It is light unless `use` says otherwise, so that curves look as they do in saved figures."""

from __future__ import annotations

import html
from typing import Any

from PySide6.QtCore import QPointF, QRectF, QSize, Qt
from PySide6.QtGui import QColor, QFont, QGuiApplication, QIcon, QPainter, QPalette, QPen, QPixmap, QPolygonF
from PySide6.QtWidgets import QLabel, QToolButton

from ..workbench import diagram

# Read these as `theme.INK` when a widget is made or painted, since `use` changes them.
_LIGHT = (
    diagram.INK,
    diagram.FAINT,
    "#ffffff",
    "#eef1f5",
    "#d3d9e1",
    "#e9ecf1",
    "#33475f",
    "#dde5ef",
    "#8793a3",
    "#aeb7c3",
    "#b3261e",
    "#fff4d6",
    "#fde7e5",
)
_DARK = (
    "#e6eaf0",
    "#a4afbd",
    "#1e232b",
    "#14181e",
    "#434d5b",
    "#2c333e",
    "#9dbbe0",
    "#323e4e",
    "#8793a3",
    "#626d7c",
    "#ff8a80",
    "#4a3f1c",
    "#55211e",
)
INK, FAINT, PAPER, DESK, LINE, GRID, ACCENT, TINT, QUIET, DIM, ALARM, NOTICE, TROUBLE = _LIGHT
DARK = False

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


def use(dark: bool) -> None:
    """Choose the light or the dark look for the widgets that are made from now on."""
    global INK, FAINT, PAPER, DESK, LINE, GRID, ACCENT, TINT, QUIET, DIM, ALARM, NOTICE, TROUBLE, DARK, STYLE
    INK, FAINT, PAPER, DESK, LINE, GRID, ACCENT, TINT, QUIET, DIM, ALARM, NOTICE, TROUBLE = _DARK if dark else _LIGHT
    DARK, STYLE = dark, _style()
    QGuiApplication.styleHints().setColorScheme(Qt.ColorScheme.Dark if dark else Qt.ColorScheme.Light)


def shade(colour: str) -> str:
    """A curve's colour, lightened if it would be lost on dark paper."""
    made = QColor(colour)
    if DARK and made.lightnessF() < 0.62:
        made = QColor.fromHslF(max(made.hslHueF(), 0), made.hslSaturationF(), 0.62)
    return made.name()


def tip(words: str) -> str:
    """A tooltip that shows these words as they are. Qt would otherwise take any tags in them for markup."""
    return f'<p style="white-space:pre-wrap">{html.escape(words)}</p>' if words else ""


def label(words: str = "", **properties: Any) -> QLabel:
    """A label that shows words as they are."""
    return QLabel(words, textFormat=Qt.TextFormat.PlainText, **properties)


def icon(name: str, colour: str = "") -> QIcon:
    """Icons are drawn, because a desktop may have no icon theme and a font no such symbols."""
    pixmap, colour = QPixmap(64, 64), colour or ACCENT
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
    made.setText(words.replace("&", "&&"))
    if picture:
        made.setIcon(icon(picture, QUIET))
        made.setIconSize(QSize(12, 12))
        made.setToolTip(tip(words))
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


def _style() -> str:
    return f"""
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
QToolButton:disabled, QLabel:disabled, QPushButton:disabled {{ color: {DIM}; }}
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
QSlider::handle:horizontal:focus {{ background: {INK}; }}
QSlider[idle="true"]::handle:horizontal {{ background: {DIM}; }}
QScrollBar {{ background: transparent; }}
QScrollBar:vertical {{ width: 8px; }}
QScrollBar:horizontal {{ height: 8px; }}
QScrollBar::handle {{ background: {DIM}; border-radius: 4px; min-width: 8px; min-height: 8px; }}
QScrollBar::add-line, QScrollBar::sub-line {{ width: 0; height: 0; }}
QScrollBar::add-page, QScrollBar::sub-page {{ background: none; }}
QScrollArea, QGraphicsView {{ border: none; background: {PAPER}; }}
QTabBar::tab {{ background: {DESK}; color: {FAINT}; padding: 5px 10px; }}
QTabBar::tab:selected {{ background: {PAPER}; color: {INK}; }}
QMenu {{ background: {PAPER}; }}
QMenu::item:selected {{ background: {TINT}; }}
#about {{ background: {PAPER}; font-size: 13px; padding: 7px 14px; border-bottom: 1px solid {LINE}; }}
QToolTip {{ background: {PAPER}; border: 1px solid {LINE}; padding: 4px; }}
#card, #titlebar {{ background: {PAPER}; }}
#titlebar QToolButton {{ padding: 2px 5px; color: {FAINT}; }}
#title {{ font-size: 13px; font-weight: 600; }}
QPushButton#section {{ background: none; border: none; border-top: 1px solid {GRID}; border-radius: 0;
    color: {INK}; font-weight: 600; padding: 7px 0; text-align: left; }}
QPushButton#section:hover, QPushButton#section:focus {{ background: {DESK}; }}
#refusal {{ color: {ALARM}; font-size: 11px; }}
#banner {{ background: {NOTICE}; }}
#banner[alarm="true"] {{ background: {TROUBLE}; }}
"""


STYLE = _style()
