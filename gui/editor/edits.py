"""The edits that keys and menus make, and walking about the canvas without a pointer."""

from __future__ import annotations

from pathlib import Path

from PySide6.QtCore import QMimeData, QObject, QPoint, QPointF, QRectF, Signal
from PySide6.QtWidgets import QApplication

from ...workbench.sketches.catalogue import Offer
from ...workbench.sketches.checking import SIDES, message_of
from ...workbench.sketches.from_text import read_module
from ...workbench.sketches.sketch import End, Sketch, Wire
from ...workbench.sketches.tidying import GRID, on_grid
from ...workbench.sketches.to_text import module_text
from .canvas import LEGIBLE, Canvas
from .chooser import Chooser

# Only the editor's own copies are pasted. Any other text on the clipboard would be code of unknown origin.
_MIME = "application/x-corrflow-blocks"
_NEW_BLOCK, _BESIDE = QRectF(0, 0, 150, 90), 100


class Edits(QObject):
    """Each method is one command, on the canvas's selection."""

    said = Signal(str)

    def __init__(self, canvas: Canvas) -> None:
        super().__init__(canvas)
        self._canvas, self._board, self._history = canvas, canvas.board, canvas.board.history
        self._copied: tuple[bytes, Sketch] = (b"", Sketch())
        self._walked = ""  # The block whose wires are being stepped through.

    def place(self, offer: Offer, on_screen: QPoint | None) -> None:
        """Add a block where it was dropped; with no place, beside the selected one."""
        canvas, board = self._canvas, self._board
        if on_screen is None:
            beside = board.extent(board.chosen).topRight() + QPointF(_BESIDE, 0)
            position = board.free_place(beside if board.chosen else canvas.seen.topLeft() + QPointF(40, 40), _NEW_BLOCK)
        elif (point := canvas.point_at(on_screen)) is not None:
            position = on_grid(point.x() - 40, point.y() - 20)
        else:
            return
        try:
            new = offer.placed(position)
        except Exception as error:  # It runs the user's file.
            self.said.emit(f"{offer.name} cannot be placed: {message_of(error)}")
            return
        sketch, variables = self._history.sketch.joined(new)
        self._history.change(sketch, f"add {offer.name}")
        (canvas.reveal if on_screen is None else board.choose)(variables[-1:])
        canvas.setFocus()

    def select_all(self) -> None:
        self._board.choose(self._board.blocks)

    def delete(self) -> None:
        self._history.change(self._history.sketch.without(self._board.chosen, self._board.chosen_wires), "delete")

    def bypass(self) -> None:
        self._history.change(self._history.sketch.bypassing(self._board.chosen), "bypass")

    def tidy(self) -> None:
        self._history.change(self._board.tidied(self._history.sketch), "tidy the layout")
        self._canvas.fit(LEGIBLE)

    def copy(self) -> None:
        """The clipboard gets Python, which a text editor can take too."""
        if self._board.chosen:
            part = self._history.sketch.part(self._board.chosen)
            self._copied, data = (module_text(part, Path.cwd()).encode(), part), QMimeData()
            data.setText(module_text(part))
            data.setData(_MIME, f"{Path.cwd()}\n".encode() + self._copied[0])
            QApplication.clipboard().setMimeData(data)

    def cut(self) -> None:
        self.copy()
        self.delete()

    def paste(self) -> None:
        data = QApplication.clipboard().mimeData()
        folder, _, text = bytes(data.data(_MIME).data() if data else b"").partition(b"\n")
        try:
            if text:
                part = self._copied[1] if text == self._copied[0] else read_module(text.decode(), Path(folder.decode()))
                self._add_copy(self._history.checker.with_usual_keys(part), "paste")
        except Exception as error:  # It comes from another editor, and imports that one's files.
            self.said.emit(f"Not pasted: {message_of(error)}")

    def duplicate(self) -> None:
        self._add_copy(self._history.sketch.part(self._board.chosen), "duplicate")

    def nudge(self, across: int, down: int) -> None:
        sketch, chosen = self._history.sketch, self._board.chosen
        places = {variable: sketch.by_variable[variable].position or (0, 0) for variable in chosen}
        moved = {variable: (x + 2 * GRID * across, y + 2 * GRID * down) for variable, (x, y) in places.items()}
        self._history.change(sketch.moved(moved), "move", tuple(chosen))
        self._canvas.reveal(chosen)

    def walk(self, across: int, down: int, adding: bool = False) -> None:
        """Select the nearest block in a direction."""
        board = self._board
        last = [*(wire.source.variable for wire in board.chosen_wires), *board.chosen][-1:]
        start = board.blocks[last[0]].pos() if last else self._canvas.seen.topLeft()

        def distance(variable: str) -> tuple[bool, float]:
            way = board.blocks[variable].pos() - start
            ahead, aside = way.x() * across + way.y() * down, abs(way.x() * down - way.y() * across)
            return (ahead <= 0, ahead + 2.5 * aside) if last else (False, way.manhattanLength())

        others = [variable for variable in board.blocks if variable not in last]
        if others and not distance(nearest := min(others, key=distance))[0]:
            before = [variable for variable in board.chosen if variable != nearest] if adding else []
            self._canvas.reveal([nearest])
            board.choose([*before, nearest])

    def next_wire(self) -> None:
        """Step through the selected block's wires, and come back to the block."""
        board = self._board
        self._walked = board.chosen[-1] if board.chosen else self._walked
        stops = [None, *board.wires_of(self._walked), None]
        now = next((wire for wire in board.chosen_wires if wire in stops), None)
        wire = stops[stops.index(now) + 1]
        board.choose([] if wire else [self._walked], [wire] if wire else [])

    def ask_connection(self) -> None:
        if len(self._board.chosen) != 1:
            self.said.emit("Select one block to connect.")
            return
        sketch, sockets, chosen = self._history.sketch, self._history.findings.sockets, self._board.chosen[0]
        nodes = [node for node in sketch.nodes if node.variable not in sketch.held]
        outputs, inputs = (
            {End(node.variable, s.key): f"{node.name}.{s.name}" for node in nodes for s in sockets[node.variable][side]}
            for side in SIDES
        )
        fed, here = {wire.target for wire in sketch.wires}, self._board.blocks[chosen].pos()
        wires = [Wire(a, b) for a in outputs if a.variable == chosen for b in inputs if b.variable != chosen]
        wires += [Wire(a, b) for b in inputs if b.variable == chosen for a in outputs if a.variable != chosen]

        def rank(wire: Wire) -> tuple[bool, bool, float]:
            start, end = (self._board.blocks[port.variable].pos() for port in wire)
            return wire.target in fed, end.x() <= start.x(), (start + end - here * 2).manhattanLength()

        wires = sorted((wire for wire in wires if wire not in self._board.wires), key=rank)
        lines = [f"{outputs[a]} → {inputs[b]}" + "  (replaces a wire)" * (b in fed) for a, b in wires]
        chooser = Chooser(self._canvas, f"Connect {sketch.by_variable[chosen].name}", lines)
        chooser.chosen.connect(lambda row: self._history.change(self._history.sketch.connected(*wires[row]), "connect"))
        chooser.show()

    def _add_copy(self, part: Sketch, title: str) -> None:
        """The copy goes below its original, or into the view if that is elsewhere."""
        places = [QPointF(*node.position) for node in part.nodes if node.position]
        if not places:
            return
        whole = QRectF()
        for place in places:
            whole |= _NEW_BLOCK.translated(place)
        seen = self._canvas.seen
        wanted = whole.topLeft() if seen.intersects(whole) else seen.topLeft() + QPointF(40, 40)
        x, y = self._board.free_place(wanted, whole)
        sketch, variables = self._history.sketch.joined(part, on_grid(x - whole.x(), y - whole.y()))
        self._history.change(sketch, title)
        self._canvas.reveal(variables)
