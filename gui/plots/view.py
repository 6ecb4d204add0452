"""A whole picture as a widget: its legend, its readings, its plot and its caption."""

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
        self.table = _Table()
        self.column.addWidget(self.table, 1)
        self.caption = theme.label(wordWrap=True, objectName="faint", visible=False)
        self.caption.setContentsMargins(10, 0, 10, 4)
        self.column.addWidget(self.caption)
        self._read = self._captioned = ""
        self.readings.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.legend.setToolTip("Click a name to hide or show its curve")
        self.legend.linkActivated.connect(self._toggle)
        self._hidden: set[str] = set()
        self._keyed: object = None
        self.legend_width = 0.0  # On one line.

    def display(self, picture: Picture, settled: bool = False) -> None:
        """Show a picture. `settled` says that no other is about to follow."""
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
        self.table.display(() if self.plot else picture.readings)
        if (words := _inline(picture.readings) if self.plot else "") != self._read:
            self._read = words
            _write(self.readings, words)
        if picture.caption != self._captioned:
            self._captioned = picture.caption
            _write(self.caption, picture.caption)

    def _replace_plot(self, plot: Plot | None) -> None:
        if self.plot:
            self.plot.hide()
            self.plot.deleteLater()
        self.plot = plot
        self.table.setVisible(plot is None)
        if plot:
            plot.hidden = self._hidden
            plot.dragged.connect(self.dragged)
            self.column.insertWidget(self.column.count() - 1, plot, 1)

    def _key(self, index: int, curve: Curve) -> str:
        off = curve.name in self._hidden
        colour = theme.LINE if off else theme.shade(curve.colour)
        mark = f'<span style="color:{colour}">{_KEYS.get(curve.style, "▬")}</span>'
        note = f'&nbsp;<b style="color:{theme.ALARM}">{_unbroken(curve.note)}</b>' if curve.note else ""
        style = f"text-decoration:none; white-space:nowrap; color:{theme.DIM if off else theme.INK}"
        return f'<a href="{index}" style="{style}">{mark}&nbsp;{_unbroken(curve.name)}{note}</a>'

    def _toggle(self, index: str) -> None:
        if self.picture:
            self._hidden ^= {self.picture.curves[int(index)].name}
            self._keyed = None
            self.display(self.picture)


class _Table(QWidget):
    """Readings with no plot. Its labels are plain and have no layout, so that a new number costs little."""

    def __init__(self) -> None:
        super().__init__()
        self.values: list[QLabel] = []
        self._keys: list[tuple[str, str, bool, bool]] = []

    def display(self, readings: tuple[Reading, ...]) -> None:
        texts = [reading.text for reading in readings]
        keys = [(r.label, r.colour, bool(r.note), len(text) > 11) for r, text in zip(readings, texts, strict=True)]
        if keys != self._keys:
            self._keys = keys
            self._lay_out()
        for label, text in zip(self.values, texts, strict=True):
            label.setText(text)

    def _lay_out(self) -> None:
        for label in self.findChildren(QLabel):
            label.hide()
            label.deleteLater()
        self.values, big = [], len(self._keys) <= _BIG_READINGS
        for index, (name, colour, alarm, long) in enumerate(self._keys):
            top, ink = index * (55 if big else 18), f"color:{theme.ALARM if alarm else theme.INK}"
            self._place("●", 10, top, 18, f"color:{theme.shade(colour)}")
            width = self._place(name, 24, top, 18, "").sizeHint().width()
            if big:
                self.values.append(self._place("", 10, top + 17, 30, f"{ink}; font-size:{12 if long else 24}px"))
            else:
                self.values.append(self._place("", 30 + width, top, 18, f"{ink}; font-weight:bold"))

    def _place(self, words: str, left: int, top: int, height: int, style: str) -> QLabel:
        label = theme.label(words, parent=self, styleSheet=style)
        label.setGeometry(left, top, 400, height)
        label.show()
        return label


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
        f'<span style="color:{theme.shade(r.colour)}">{_unbroken(r.label)}</span>&nbsp;{_value(r)}' for r in readings
    )


def _colour_bar(title: str, low: float, high: float) -> str:
    bar = "".join(f'<span style="background:#{shade & 0xFFFFFF:06x}">&nbsp;</span>' for shade in viridis()[::15])
    return f"{_unbroken(title)} " + f"{low:.3g}&nbsp;{bar}&nbsp;{high:.3g}".replace("-", "−")
