"""How a block and a wire look on the canvas. They are made of Qt's own items, so painting runs no Python."""

from __future__ import annotations

import functools
import re
from typing import NamedTuple

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QFontMetricsF, QPainterPath, QPen
from PySide6.QtWidgets import QGraphicsEllipseItem, QGraphicsItem, QGraphicsPathItem, QGraphicsSimpleTextItem

from ...runtime import Stream
from ...workbench.diagram import role_of, stream_words
from ...workbench.sketches.checking import Problem, Socket
from ...workbench.sketches.sketch import Node
from ...workbench.sketches.tidying import GRID
from .. import theme
from ..diagram import fill_of

_NAME, _SMALL = 13, 11  # Pixels.
_LINE, _PITCH, _DOT, _PAD = 15, 20, 5, 11
_NARROWEST, _ROOMY, _WIDEST, _MOST_SETTINGS = 100, 140, 220, 3


class Look(NamedTuple):
    """All that a block's picture depends on.

    Attributes:
        roomy: it has settings to show.
        labels: for each output, the lines of words on its wires.
        fed: the keys of the inputs that have a wire.
        note: a word on its standing, such as "bypassed".
    """

    name: str
    lines: tuple[str, ...]
    roomy: bool
    inputs: tuple[Socket, ...]
    outputs: tuple[Socket, ...]
    labels: tuple[tuple[str, ...], ...]
    fed: frozenset[str | int]
    note: str
    problem: Problem | None


class Level(NamedTuple):
    """A wire's level stretch, which takes it past blocks."""

    y: float
    left: float = 0
    right: float = 0


class BlockShape(QGraphicsPathItem):
    """A box with its name, its main settings and its ports."""

    def __init__(self, look: Look) -> None:
        super().__init__()
        self.look, self._selected = look, False
        lines = [*look.lines, *filter(None, [look.note])]
        self._top = _up(26 + _LINE * len(lines) + (8 if lines else 6))
        rows = max(len(look.inputs), len(look.outputs))
        self._top += GRID * (rows > 1 and self._top < 36 + _LINE * len(lines) + 3)
        ports = sum(max(_width(s.name) for s in side) + 8 for side in (look.inputs, look.outputs) if len(side) > 1)
        # The width ignores what the settings say, so that changing one never pushes a block over its neighbour.
        wanted = max(_width(look.name, _NAME, True) + 14, ports) + 2 * _PAD
        self.width = _up(min(max(wanted, _ROOMY if look.roomy else _NARROWEST), _WIDEST))
        self.height = self._top + _PITCH * rows - 4 if rows > 1 else self._top
        outline = QPainterPath()
        outline.addRoundedRect(QRectF(0, 0, self.width, self.height), 6, 6)
        self.setPath(outline)
        self.setBrush(QColor(fill_of(role_of(look.inputs, look.outputs))))
        self.setOpacity(0.55 if look.note == "bypassed" else 1)
        room = self.width - 2 * _PAD
        self._write(look.name, _PAD, 19, room - 14 * bool(look.problem), theme.INK, size=_NAME, bold=True)
        for row, line in enumerate(lines):
            self._write(line, _PAD, 36 + _LINE * row, room)
        self.dots = {
            (side, socket.key): self._draw_port(side, socket)
            for side in ("inputs", "outputs")
            for socket in getattr(look, side)
        }
        for socket, label in zip(look.outputs, look.labels, strict=True):
            for row, words in enumerate(label):
                self._write(words, self.width + 9, self.drop("outputs", socket.key) - 9 + 18 * row, 1000)
        if look.problem:
            self._draw_badge(theme.ALARM if look.problem.blocking else theme.QUIET)
        self.setToolTip(theme.tip(look.problem.message if look.problem else "\n".join([look.name, *lines])))
        self._outline()

    @property
    def reach(self) -> float:
        """Its width with the labels of its wires."""
        return self.width + max([24, *(self.label_width(socket.key) for socket in self.look.outputs)])

    @property
    def box(self) -> QRectF:
        return QRectF(self.x(), self.y(), self.width, self.height)

    def drop(self, side: str, key: str | int) -> float:
        """How far below the top a port lies."""
        keys = [socket.key for socket in getattr(self.look, side)]
        return 20 if len(keys) < 2 else self._top + _PITCH * keys.index(key)

    def label_width(self, key: str | int) -> float:
        labels = zip(self.look.outputs, self.look.labels, strict=True)
        return next(max(map(_width, label), default=0) + 9 for socket, label in labels if socket.key == key)

    def anchor(self, side: str, key: str | int) -> QPointF:
        return self.pos() + QPointF(self.width * (side == "outputs"), self.drop(side, key))

    def select(self, selected: bool) -> None:
        if selected != self._selected:
            self._selected = selected
            self._outline()

    def _outline(self) -> None:
        failing = self.look.problem and self.look.problem.blocking
        colour = selection_colour() if self._selected else theme.ALARM if failing else theme.QUIET
        pen = QPen(QColor(colour), 2.5 if self._selected else 1.6 if failing else 1)
        pen.setStyle(Qt.PenStyle.DashLine if self.look.note else Qt.PenStyle.SolidLine)
        self.setPen(pen)
        self.setZValue(2 if self._selected else 1)

    def _draw_port(self, side: str, socket: Socket) -> QGraphicsEllipseItem:
        """An input that still needs a wire is hollow."""
        x, y, leaves = self.width * (side == "outputs"), self.drop(side, socket.key), side == "outputs"
        dot = QGraphicsEllipseItem(-_DOT, -_DOT, 2 * _DOT, 2 * _DOT, self)
        dot.setPos(x, y)
        colour = QColor(theme.ALARM if socket.missing else theme.ACCENT)
        dot.setPen(QPen(colour, 1.4))
        dot.setBrush(colour if leaves or socket.key in self.look.fed else QColor(theme.PAPER))
        optional = " (may be left open)" * (socket.optional and not leaves)
        dot.setToolTip(theme.tip(f"{side[:-1].capitalize()} {socket.name}{optional}: drag to connect"))
        if len(getattr(self.look, side)) > 1:
            self._write(socket.name, x + (-_PAD if leaves else _PAD), y, self.width - 2 * _PAD, theme.INK, right=leaves)
        return dot

    def _draw_badge(self, colour: str) -> None:
        badge = QGraphicsEllipseItem(self.width - 24, 11, 15, 15, self)
        badge.setPen(QPen(Qt.PenStyle.NoPen))
        badge.setBrush(QColor(colour))
        self._write("!", self.width - 16.5 - _width("!", _SMALL, True) / 2, 18.5, 20, theme.PAPER, bold=True)

    def _write(
        self,
        words: str,
        x: float,
        y: float,
        room: float,
        colour: str = "",
        *,
        size: int = _SMALL,
        bold: bool = False,
        right: bool = False,
    ) -> None:
        if words:
            font = theme.font(size, bold)
            words = QFontMetricsF(font).elidedText(" ".join(words.split()), Qt.TextElideMode.ElideRight, room + 1)
            text = QGraphicsSimpleTextItem(words, self)
            text.setFont(font)
            text.setBrush(QColor(colour or theme.FAINT))
            text.setPos(x - right * text.boundingRect().width(), y - text.boundingRect().height() / 2)


class WireShape(QGraphicsPathItem):
    """A curve from an output to an input. It is blue if complex, thick with several channels, and dashed if unknown."""

    def __init__(self) -> None:
        super().__init__()
        self._route: tuple[object, ...] = ()
        self._style: tuple[object, ...] = ()

    def join(self, start: QPointF, end: QPointF, level: Level | None = None, lead: float = 0) -> None:
        """Draw it, by way of a level stretch if one is given. It stays level for `lead`, under its label, if it can."""
        if (route := (start, end, level, lead)) == self._route:
            return
        self._route, path = route, QPainterPath(start)
        stops = [QPointF(level.left, level.y), QPointF(level.right, level.y)] if level else []
        if end.x() < start.x() + 12:
            turn, y = QPointF(44, 0), level.y if level else (start.y() + end.y()) / 2
            right, left = QPointF(start.x(), y), QPointF(end.x(), y)
            path.cubicTo(start + turn, right + turn, right)
            path.lineTo(left)
            path.cubicTo(left - turn, end - turn, end)
        else:
            path.lineTo(start.x() + max(0, min(lead, [*stops, end][0].x() - start.x() - 30)), start.y())
            for stop in (*stops, end):
                pull = QPointF(min((stop.x() - path.currentPosition().x()) * 0.55, 140), 0)
                path.cubicTo(path.currentPosition() + pull, stop - pull, stop)
        self.setPath(path)

    def dress(self, stream: Stream | None, refusal: str = "", lit: bool = False) -> None:
        if (style := (stream, refusal, lit)) == self._style:
            return
        self._style = style
        usual = theme.shade("#2f7fd0") if stream and stream.is_complex else theme.QUIET
        colour = theme.ALARM if refusal else selection_colour() if lit else usual
        pen = QPen(QColor(colour), (2.8 if stream and stream.channels else 1.6) + 1.4 * lit)
        pen.setStyle(Qt.PenStyle.SolidLine if stream else Qt.PenStyle.DashLine)
        self.setPen(pen)
        self.setZValue(0.5 if lit or refusal else 0)


class Callout(QGraphicsPathItem):
    """Words that follow the pointer, at one size whatever the zoom."""

    def __init__(self) -> None:
        super().__init__()
        self.text = QGraphicsSimpleTextItem(self)
        self.text.setFont(theme.font(12))
        self.text.setPos(22, 18)
        self.setFlag(QGraphicsItem.GraphicsItemFlag.ItemIgnoresTransformations)
        self.setZValue(5)
        self.hide()

    def say(self, words: str, place: QPointF, alarm: bool = False) -> None:
        self.text.setText(words)
        self.text.setBrush(QColor(theme.ALARM if alarm else theme.INK))
        outline = QPainterPath()
        outline.addRoundedRect(self.text.boundingRect().translated(22, 18).adjusted(-7, -4, 7, 4), 4, 4)
        self.setPath(outline)
        self.setPen(QPen(QColor(theme.ALARM if alarm else theme.LINE)))
        self.setBrush(QColor(theme.PAPER))
        self.setPos(place)
        self.setVisible(bool(words))


def selection_colour() -> str:
    return "#f2b544" if theme.DARK else "#d9820b"


def stream_label(stream: Stream | None) -> str:
    return ", ".join(stream_words(stream))


def setting_lines(node: Node) -> tuple[str, ...]:
    """The block's kind if its name does not say it, and its first few settings in brief."""
    kind = node.kind.removeprefix("blocks.")
    briefs = {name: _brief(text[:200]) for name, text in node.values.items()}
    lines = [text if node.values[name].startswith("dsp.") else f"{name}: {text}" for name, text in briefs.items()]
    if len(lines) > _MOST_SETTINGS:
        lines[_MOST_SETTINGS - 1 :] = [f"and {len(lines) - _MOST_SETTINGS + 1} more"]
    return (*([] if re.sub(r"_\d+$", "", node.name) == kind else [kind]), *lines)


def _brief(text: str) -> str:
    return (
        text
        if text[0] in "\"'"
        else re.sub(r"\b(dsp\.(noise|Constraint|SensorArray)|np(\.random)?|scipy\.signal)\.", "", text)
    )


@functools.lru_cache(maxsize=4096)
def _width(words: str, size: int = _SMALL, bold: bool = False) -> float:
    return QFontMetricsF(theme.font(size, bold)).horizontalAdvance(words)


def _up(length: float) -> int:
    return -int(-length // GRID) * GRID
