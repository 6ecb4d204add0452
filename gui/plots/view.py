"""A whole picture as a widget: its legend, its plot and its readings."""

from __future__ import annotations

import html

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QTextDocument
from PySide6.QtWidgets import QLabel, QSizePolicy, QVBoxLayout, QWidget

from ...blocks.sinks.scopes.picture import Curve, Picture, Reading
from .. import theme
from .items import viridis
from .plot import Plot
from .polar import PolarPlot
from .straight import StraightPlot

_KEYS = {"dashed": "╍╍", "points": "●", "stems": "●", "rings": "○"}
_BIG_READINGS = 6  # More than these are listed small, so that they fit.


class PictureView(QWidget):
    """Shows one picture after another, and changes only what differs. Clicking a name in the legend hides its curve."""

    dragged = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.picture: Picture | None = None
        self.plot: Plot | None = None
        self.legend, self.readings = QLabel(), QLabel()
        self.column = QVBoxLayout(self)
        self.column.setContentsMargins(0, 0, 0, 0)
        self.column.setSpacing(0)
        for label in (self.legend, self.readings):
            label.setTextFormat(Qt.TextFormat.RichText)
            label.setWordWrap(True)
            label.setContentsMargins(10, 0, 10, 0)
            label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
            self.column.addWidget(label)
            label.hide()
        self.readings.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.legend.setToolTip("Click a name to hide or show its curve")
        self.legend.linkActivated.connect(self._toggle)
        self._hidden: set[str] = set()
        self._keyed: object = None
        self.legend_width = 0.0  # On one line.

    def display(self, picture: Picture, settled: bool = False, numbers: bool = True) -> None:
        """Show a picture. Numbers cannot be read at the rate of curves, so `numbers=False` leaves them as they are."""
        self.picture = picture
        kind = None if picture.x is None or picture.y is None else PolarPlot if picture.polar else StraightPlot
        if kind is not (type(self.plot) if self.plot else None):
            self._replace_plot(kind() if kind else None)
        if self.plot:
            self.plot.display(picture, settled)
        levels = self.plot.levels.span if picture.image and isinstance(self.plot, StraightPlot) else None
        if (keyed := ([(c.name, c.colour, c.style, c.note) for c in picture.curves], levels)) != self._keyed:
            self._keyed = keyed
            named = len(picture.curves) > 1 or any(curve.note or curve.name != "x" for curve in picture.curves)
            keys = [self._key(index, curve) for index, curve in enumerate(picture.curves) if named]
            if picture.image and levels:
                keys.append(_colour_bar(picture.image.scale.text, *levels))
            _write(self.legend, "&nbsp; ".join(keys))
            line = QTextDocument(defaultFont=theme.font(12))
            line.setHtml(self.legend.text())
            self.legend_width = line.idealWidth()
        if numbers:
            _write(self.readings, _inline(picture.readings) if self.plot else _table(picture.readings))

    def _replace_plot(self, plot: Plot | None) -> None:
        if self.plot:
            self.plot.hide()
            self.plot.deleteLater()
        self.plot = plot
        if plot:
            plot.hidden = self._hidden
            plot.dragged.connect(self.dragged)
            self.column.addWidget(plot, 1)

    def _key(self, index: int, curve: Curve) -> str:
        off = curve.name in self._hidden
        mark = f'<span style="color:{theme.LINE if off else curve.colour}">{_KEYS.get(curve.style, "▬")}</span>'
        note = f'&nbsp;<b style="color:{theme.ALARM}">{_unbroken(curve.note)}</b>' if curve.note else ""
        style = f"text-decoration:none; white-space:nowrap; color:{'#a5aeba' if off else theme.INK}"
        return f'<a href="{index}" style="{style}">{mark}&nbsp;{_unbroken(curve.name)}{note}</a>'

    def _toggle(self, index: str) -> None:
        if self.picture:
            self._hidden ^= {self.picture.curves[int(index)].name}
            self._keyed = None
            self.display(self.picture)


def _write(label: QLabel, text: str) -> None:
    if text != label.text():
        label.setText(text)
        label.setVisible(bool(text))


def _unbroken(words: str) -> str:
    return html.escape(words).replace(" ", "&nbsp;")


def _value(reading: Reading) -> str:
    return f'<span style="color:{theme.ALARM if reading.note else theme.INK}">{_unbroken(reading.text)}</span>'


def _inline(readings: tuple[Reading, ...]) -> str:
    return " &nbsp; ".join(
        f'<span style="color:{r.colour}">{_unbroken(r.label)}</span>&nbsp;{_value(r)}' for r in readings
    )


def _table(readings: tuple[Reading, ...]) -> str:
    names = [f'<span style="color:{r.colour}">●</span>&nbsp;{_unbroken(r.label)}' for r in readings]
    if len(readings) > _BIG_READINGS:
        return "<br>".join(f"{name} <b>{_value(r)}</b>" for name, r in zip(names, readings, strict=True))
    return "".join(
        f'<p style="margin:12px 0 0 0">{name}</p><p style="margin:0; font-size:{24 if len(r.text) < 12 else 12}px">'
        f"{_value(r)}</p>"
        for name, r in zip(names, readings, strict=True)
    )


def _colour_bar(title: str, low: float, high: float) -> str:
    bar = "".join(f'<span style="background:#{shade & 0xFFFFFF:06x}">&nbsp;</span>' for shade in viridis()[::15])
    return f"{_unbroken(title)} " + f"{low:.3g}&nbsp;{bar}&nbsp;{high:.3g}".replace("-", "−")
