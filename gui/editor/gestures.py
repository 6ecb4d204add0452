"""What a drag on the canvas does: move blocks, draw a wire, sweep out a selection, or pan."""

from __future__ import annotations

import textwrap

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPen
from PySide6.QtWidgets import QGraphicsView

from ...workbench.sketches.sketch import End, Position, Sketch, Wire
from ...workbench.sketches.tidying import on_grid
from .board import Board
from .shapes import Callout, WireShape, selection_colour, stream_label


class Gesture:
    """Begins at a press. Points are in the scene. Either `finish` or `cancel` ends it."""

    def move(self, point: QPointF) -> None:
        """Hook: the pointer has moved."""

    def finish(self, point: QPointF) -> None:
        """Hook: the button was let go."""
        self.cancel()

    def cancel(self) -> None:
        """Hook: take away whatever it shows."""


class Moving(Gesture):
    def __init__(self, board: Board, start: QPointF) -> None:
        self._board, self._start = board, start
        self._from = {variable: board.blocks[variable].pos() for variable in board.chosen}

    def move(self, point: QPointF) -> None:
        self._board.slide(self._positions(point))

    def finish(self, point: QPointF) -> None:
        self.move(point)
        history = self._board.history
        history.change(history.sketch.moved(self._positions(point)), "move")

    def cancel(self) -> None:
        self.move(self._start)

    def _positions(self, point: QPointF) -> dict[str, Position]:
        dx, dy = on_grid(point.x() - self._start.x(), point.y() - self._start.y())
        return {v: (round(p.x()) + dx, round(p.y()) + dy) for v, p in self._from.items() if v in self._board.blocks}


class Sweeping(Gesture):
    def __init__(self, board: Board, start: QPointF) -> None:
        self._board, self._start, self._before = board, start, board.chosen
        colour = QColor(selection_colour())
        pen = QPen(colour, 0, Qt.PenStyle.DashLine)
        colour.setAlpha(28)
        self._band = board.addRect(QRectF(), pen, colour)
        self._band.setZValue(4)

    def move(self, point: QPointF) -> None:
        self._band.setRect(area := QRectF(self._start, point).normalized())
        swept = [variable for variable, shape in self._board.blocks.items() if shape.box.intersects(area)]
        self._board.choose([*self._before, *swept])

    def cancel(self) -> None:
        self._board.removeItem(self._band)


class Panning(Gesture):
    def __init__(self, view: QGraphicsView, start: QPointF) -> None:
        self._view, self._start = view, start

    def move(self, point: QPointF) -> None:
        shift = (self._start - point) * self._view.transform().m11()
        for bar, step in ((self._view.horizontalScrollBar(), shift.x()), (self._view.verticalScrollBar(), shift.y())):
            bar.setValue(bar.value() + round(step))


class Connecting(Gesture):
    """Draws a wire from a port. Over a port that could take it, it says at once what the runtime would make of that.

    Taking hold of an input that has a wire lifts that wire, to put it down elsewhere or to throw it away.
    """

    def __init__(self, board: Board, side: str, port: End, reach: float) -> None:
        self._board, self._reach = board, reach
        self._lifted = next((wire for wire in board.wires if side == "inputs" and wire.target == port), None)
        self._side, self._port = ("outputs", self._lifted.source) if self._lifted else (side, port)
        self._other = "inputs" if self._side == "outputs" else "outputs"
        self._verdicts: dict[Wire, str] = {}
        self._shape, self._callout = WireShape(), Callout()
        board.addItem(self._shape)
        board.addItem(self._callout)
        if self._lifted:
            board.wires[self._lifted].hide()

    def move(self, point: QPointF) -> None:
        board, wire = self._board, self._wire_to(point)
        fixed = board.blocks[self._port.variable].anchor(self._side, self._port.key)
        end = wire and wire[self._side == "outputs"]
        loose = board.blocks[end.variable].anchor(self._other, end.key) if end else point
        start, stop = (fixed, loose) if self._side == "outputs" else (loose, fixed)
        self._shape.join(start, stop)
        source = wire.source if wire else self._port if self._side == "outputs" else None
        stream = board.history.findings.streams.get(source) if source else None
        refusal = self._verdict(wire) if wire else ""
        self._shape.dress(stream, refusal, lit=True)
        unknown = "the type is not known yet" if source else ""
        words = [stream_label(stream) or unknown, *textwrap.wrap(refusal, 56, max_lines=6)]
        self._callout.say("\n".join(words), point, bool(refusal))

    def finish(self, point: QPointF) -> None:
        wire, history = self._wire_to(point), self._board.history
        self.cancel()
        if wire != self._lifted:
            history.change(self._with(wire), "connect" if wire else "disconnect")

    def cancel(self) -> None:
        self._board.removeItem(self._shape)
        self._board.removeItem(self._callout)
        if self._lifted in self._board.wires:
            self._board.wires[self._lifted].show()

    def _with(self, wire: Wire | None) -> Sketch:
        sketch = self._board.history.sketch.without(wires=[self._lifted] if self._lifted else [])
        return sketch.connected(*wire) if wire else sketch

    def _verdict(self, wire: Wire) -> str:
        if wire not in self._verdicts:
            problems = self._board.history.checker.check(self._with(wire)).problems
            self._verdicts[wire] = next((problem.message for problem in problems if wire.target in problem.inputs), "")
        return self._verdicts[wire]

    def _wire_to(self, point: QPointF) -> Wire | None:
        """The wire to the port under the pointer; over the rest of a block, to its first free port."""
        board = self._board
        if found := board.port_at(point, self._reach, [self._other]):
            end = found[1]
        elif (variable := board.block_at(point)) not in (None, self._port.variable):
            look = board.blocks[str(variable)].look
            free = [s for s in getattr(look, self._other) if self._other == "outputs" or s.key not in look.fed]
            if not free:
                return self._lifted if self._lifted and self._lifted.target.variable == variable else None
            end = End(str(variable), free[0].key)
        else:
            return None
        return Wire(self._port, end) if self._side == "outputs" else Wire(end, self._port)
