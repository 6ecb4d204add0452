"""The scene: a shape for each block and wire of the sketch, and which of them are selected."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from PySide6.QtCore import QPointF, QRectF, Signal
from PySide6.QtGui import QPainterPathStroker
from PySide6.QtWidgets import QGraphicsScene

from ...workbench.diagram import stream_words
from ...workbench.sketches.checking import SIDES, Findings, Problem
from ...workbench.sketches.sketch import End, Position, Sketch, Wire
from ...workbench.sketches.tidying import on_grid, tidy_positions
from .shapes import BlockShape, Level, Look, WireShape, setting_lines
from .undoing import History

_MARGIN = 1500  # Empty canvas round the blocks.
_LONG, _CLEAR, _DETOUR = 140, 12, 120  # A wire this long keeps this clear of blocks, going at most this far round.


class Board(QGraphicsScene):
    """Follows a history, and makes anew only the shapes whose look has changed.

    Attributes:
        chosen, chosen_wires: the selection, in the order in which it was made.
    """

    selected = Signal()

    def __init__(self, history: History) -> None:
        super().__init__()
        self.setItemIndexMethod(QGraphicsScene.ItemIndexMethod.NoIndex)  # Shapes move too often for an index to pay.
        self.history = history
        self.blocks: dict[str, BlockShape] = {}
        self.wires: dict[Wire, WireShape] = {}
        self.chosen: list[str] = []
        self.chosen_wires: list[Wire] = []
        self._touching: dict[str, list[Wire]] = {}
        self._boxes: dict[str, tuple[float, float, float, float]] = {}  # Left, top, right and bottom.
        self._hovered: Wire | None = None
        self._refusals: dict[End, str] = {}
        self.setSceneRect(-_MARGIN, -_MARGIN, 2 * _MARGIN, 2 * _MARGIN)
        history.changed.connect(self._follow)

    def choose(self, variables: Iterable[str] = (), wires: Iterable[Wire] = ()) -> None:
        before = self.chosen, self.chosen_wires
        self.chosen = [variable for variable in dict.fromkeys(variables) if variable in self.blocks]
        self.chosen_wires = [wire for wire in wires if wire in self.wires]
        inside = set(self.chosen)
        for variable, shape in self.blocks.items():
            shape.select(variable in inside)
        for wire in (*before[1], *self.chosen_wires):
            self._dress(wire)
        if before != (self.chosen, self.chosen_wires):
            self.selected.emit()

    def hover(self, wire: Wire | None) -> None:
        before, self._hovered = self._hovered, wire
        for which in filter(None, (before, wire)):
            self._dress(which)

    def slide(self, positions: dict[str, Position]) -> None:
        """Show blocks at other places, while they are dragged."""
        for variable, position in positions.items():
            self._put(variable, position)
        for wire in {wire for variable in positions for wire in self._touching.get(variable, ())}:
            self._join(wire)

    def extent(self, variables: Iterable[str] | None = None) -> QRectF:
        whole = QRectF()
        for variable in self.blocks if variables is None else variables:
            whole |= self.blocks[variable].box
        return whole

    def wires_of(self, variable: str) -> list[Wire]:
        return self._touching.get(variable, [])

    def block_at(self, point: QPointF) -> str | None:
        return max(reversed(self._near(point)), key=lambda variable: self.blocks[variable].zValue(), default=None)

    def port_at(self, point: QPointF, reach: float, sides: Iterable[str] = SIDES) -> tuple[str, End] | None:
        """The side and the port that is nearest, if it is within reach."""
        distances = {
            (side, End(variable, key)): (self.blocks[variable].anchor(side, key) - point).manhattanLength()
            for variable in self._near(point, reach)
            for side, key in self.blocks[variable].dots
            if side in sides
        }
        nearest = min(distances, key=distances.__getitem__, default=None)
        return nearest if nearest and distances[nearest] <= 1.3 * reach else None

    def wire_at(self, point: QPointF, reach: float) -> Wire | None:
        spot = QRectF(point, point).adjusted(-reach, -reach, reach, reach)
        near = [wire for wire, shape in self.wires.items() if shape.boundingRect().intersects(spot)]
        stroker = QPainterPathStroker()
        for width in (reach / 2, 2 * reach):
            stroker.setWidth(width)
            for wire in near:
                if stroker.createStroke(self.wires[wire].path()).contains(point):
                    return wire
        return None

    def free_place(self, wanted: QPointF, size: QRectF) -> Position:
        """The first place from there downward at which a box of this size covers no block."""
        box = QRectF(QPointF(*on_grid(wanted.x(), wanted.y())), size.size())
        while any(shape.box.intersects(box.adjusted(-20, -15, 20, 15)) for shape in self.blocks.values()):
            box.translate(0, 20)
        return on_grid(box.x(), box.y())

    def tidied(self, sketch: Sketch) -> Sketch:
        """The sketch in a tidy layout."""
        looks = _looks(sketch, self.history.checker.check(sketch))
        shapes = {v: self.blocks[v] if self._shows(v, look) else BlockShape(look) for v, look in looks.items()}
        sizes = {variable: (shape.reach, shape.height) for variable, shape in shapes.items()}
        return sketch.moved(tidy_positions(sketch, sizes, lambda end, side: shapes[end.variable].drop(side, end.key)))

    def _put(self, variable: str, position: Position) -> None:
        shape, (x, y) = self.blocks[variable], position
        shape.setPos(x, y)
        self._boxes[variable] = x, y, x + shape.width, y + shape.height

    def _near(self, point: QPointF, reach: float = 0) -> list[str]:
        x, y = point.x(), point.y()
        return [v for v, box in self._boxes.items() if box[0] - reach <= x <= box[2] + reach and box[1] <= y <= box[3]]

    def _shows(self, variable: str, look: Look) -> bool:
        return variable in self.blocks and self.blocks[variable].look == look

    def _follow(self) -> None:
        sketch, findings = self.history.sketch, self.history.findings
        looks, moved = _looks(sketch, findings), set()
        for variable in [variable for variable, shape in self.blocks.items() if looks.get(variable) != shape.look]:
            self.removeItem(self.blocks.pop(variable))
            del self._boxes[variable]
        for node in sketch.nodes:
            if node.variable not in self.blocks:
                self.blocks[node.variable] = BlockShape(looks[node.variable])
                self.addItem(self.blocks[node.variable])
            if self._boxes.get(node.variable, ())[:2] != (position := node.position or (0, 0)):
                self._put(node.variable, position)
                moved.add(node.variable)
        for wire in self.wires.keys() - set(sketch.wires):
            self.removeItem(self.wires.pop(wire))
        self._refusals = {end: problem.message for problem in findings.problems for end in problem.inputs}
        self._touching = defaultdict(list)
        for wire in sketch.wires:
            if is_new := wire not in self.wires:
                self.wires[wire] = WireShape()
                self.addItem(self.wires[wire])
            for variable in dict.fromkeys(end.variable for end in wire):
                self._touching[variable].append(wire)
            is_long = self._boxes[wire.target.variable][0] > self._boxes[wire.source.variable][2] + _LONG
            if is_new or is_long or any(end.variable in moved for end in wire):
                self._join(wire)
            self._dress(wire)
        if moved:
            self.setSceneRect(self.sceneRect() | self.extent(moved).adjusted(-_MARGIN, -_MARGIN, _MARGIN, _MARGIN))
        self.choose(self.chosen, self.chosen_wires)

    def _join(self, wire: Wire) -> None:
        first, last = (self.blocks[end.variable] for end in wire)
        start, end = first.anchor("outputs", wire.source.key), last.anchor("inputs", wire.target.key)
        if end.x() < start.x() + 12:  # It runs back between its two blocks, or else below them.
            upper, lower = sorted((first.box, last.box), key=QRectF.top)
            between = lower.top() > upper.bottom() + 20
            level = Level((upper.bottom() + lower.top()) / 2 if between else max(upper.bottom(), lower.bottom()) + 18)
        else:
            level = self._way_past(start, end) if end.x() > start.x() + _LONG else None  # type: ignore[assignment]
        self.wires[wire].join(start, end, level, first.label_width(wire.source.key))

    def _way_past(self, start: QPointF, end: QPointF) -> Level | None:
        """The nearest height at which a long wire clears the blocks between its ends, if any is in its way."""
        x0, x1, (low, high) = start.x() + 30, end.x() - 30, sorted((start.y(), end.y()))
        boxes = [
            b
            for b in self._boxes.values()
            if x0 < b[0] and b[2] < x1 and low - _DETOUR < b[3] and b[1] < high + _DETOUR
        ]
        if not any(low - _CLEAR < bottom and top < high + _CLEAR for _, top, _, bottom in boxes):
            return None
        heights = {start.y(), end.y(), *(box[1] - _CLEAR for box in boxes), *(box[3] + _CLEAR for box in boxes)}
        for y in sorted(heights, key=lambda y: (max(low - y, y - high, 0), abs(y - start.y()))):
            if low - _DETOUR < y < high + _DETOUR and not any(b[1] - _CLEAR < y < b[3] + _CLEAR for b in boxes):
                return Level(y, min(box[0] for box in boxes), max(box[2] for box in boxes))
        return None

    def _dress(self, wire: Wire) -> None:
        if shape := self.wires.get(wire):
            lit = wire == self._hovered or wire in self.chosen_wires
            shape.dress(self.history.findings.streams.get(wire.source), self._refusals.get(wire.target, ""), lit)


def _looks(sketch: Sketch, findings: Findings) -> dict[str, Look]:
    problems: dict[str, Problem] = {problem.variable: problem for problem in reversed(findings.problems)}
    read, fed = {wire.source for wire in sketch.wires}, defaultdict(set)
    for wire in sketch.wires:
        fed[wire.target.variable].add(wire.target.key)
    looks = {}
    for node in sketch.nodes:
        variable, sockets = node.variable, findings.sockets[node.variable]
        ends = [End(variable, socket.key) for socket in sockets["outputs"]]
        words = [stream_words(findings.streams.get(end)) if end in read else () for end in ends]
        labels = tuple(lines if len(ends) == 1 else (", ".join(lines),) for lines in words)
        holders = sketch.holders[variable] if variable in sketch.held else []
        note = "bypassed" if node.bypassed else f"used by {sketch.by_variable[holders[0]].name}" if holders else ""
        lines, ports = setting_lines(node), (sockets["inputs"], sockets["outputs"])
        roomy = bool(note or sketch.settings(node).keys() - {"inputs"})
        looks[variable] = Look(
            node.name, lines, roomy, *ports, labels, frozenset(fed[variable]), note, problems.get(variable)
        )
    return looks
