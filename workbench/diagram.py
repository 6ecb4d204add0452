"""The diagram of a graph: where its blocks and streams go, and a picture of it that needs no window."""

from __future__ import annotations

import graphlib
import itertools
import os
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from ..formats.safety import replacing
from ..runtime import Block, Flowgraph, Link, Port, Stream

__all__ = ["save_diagram"]

Point = tuple[float, float]

# Lengths are pixels at full size, with y downward.
NAME_SIZE, SMALL_SIZE = 12, 10
INK, FAINT, WIRE, SHARE = "#1c2430", "#5f6b7a", "#8793a3", "#3b6ea8"
_FILLS = {"source": "#e9f4ee", "block": "#edf2fa", "sink": "#f5f1e8"}
_LETTER = 0.62  # The width of a letter, as a share of the font's size.
_HEADER, _ROW, _GAP, _BEND, _STUB, _MARGIN = 36, 16, 12, 36, 14, 12
_SWEEPS = 8


@dataclass(frozen=True)
class Text:
    """Words whose middle height is `y`. `align` is 0 if they start at `x`, and 1 if they end there."""

    words: str
    x: float
    y: float
    size: int = SMALL_SIZE
    colour: str = FAINT
    align: int = 0
    bold: bool = False


@dataclass(eq=False)
class Box:
    """A block; or, with no block, the place where a stream crosses a column."""

    block: Block | None
    column: int
    width: float = 0
    height: float = 0
    x: float = 0
    y: float = 0
    pitch: float = _ROW

    @property
    def fill(self) -> str:
        assert self.block
        return _FILLS["source" if not self.block.inputs else "block" if self.block.outputs else "sink"]

    def drop(self, side: str, name: str) -> float:
        """How far below the top a port lies. `side` is "inputs" or "outputs"."""
        names = getattr(self.block, side, ())
        if len(names) < 2:
            return min(self.height, _HEADER) / 2
        return _HEADER + self.pitch * (names.index(name) + 0.3)

    def texts(self) -> list[Text]:
        assert self.block
        texts = [
            Text(self.block.name, self.x + 8, self.y + 11, NAME_SIZE, INK, bold=True),
            Text(_kind(self.block), self.x + 8, self.y + 25),
        ]
        for align, (side, x) in enumerate((("inputs", self.x + 8), ("outputs", self.x + self.width - 8))):
            if len(names := getattr(self.block, side)) > 1:
                texts += [Text(name, x, self.y + self.drop(side, name), align=align) for name in names]
        return texts

    def share_text(self, share: float) -> Text:
        return Text(f"{share:.0%}", self.x + self.width - 8, self.y + 25, colour=SHARE, align=1)


@dataclass
class Wire:
    """An output's stream: a line to each input that it feeds, or a stub if it feeds none."""

    port: Port
    stream: Stream
    lines: list[list[Point]] = field(default_factory=list)
    arrows: list[list[Point]] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)


@dataclass(frozen=True)
class _Hop:
    """The part of a link that joins two neighbouring columns."""

    left: Box
    left_drop: float
    right: Box
    right_drop: float


class Diagram:
    """Blocks in columns in the order of flow, arranged so that streams run straight and cross little."""

    def __init__(self, graph: Flowgraph) -> None:
        links = graph.links
        # A loop is cut after its delay; that stream runs back underneath.
        back = [link for link in links if link.source.block.pure_delay and _closes_loop(link, links)]
        forward = [link for link in links if link not in back]
        self._box = {block: _sized(block, column) for block, column in _columns(graph.blocks, forward).items()}
        self.boxes = list(self._box.values())
        self._lanes: dict[tuple[Port, int], Box] = {}
        routes = {link: self._route(link) for link in forward}
        self._columns: list[list[Box]] = [[] for _ in range(1 + max(box.column for box in self.boxes))]
        for box in (*self.boxes, *self._lanes.values()):
            self._columns[box.column].append(box)
        self._arrange(list(dict.fromkeys(hop for hops in routes.values() for hop in hops)))
        self._exits = self._spread({link.source for link in links})
        self.height = max(box.y + box.height for column in self._columns for box in column) + _MARGIN
        wires = {
            Port(block, name): Wire(Port(block, name), stream)
            for block in self._box
            for name, stream in zip(block.outputs, block.output_streams, strict=True)
        }
        for link, hops in routes.items():
            wires[link.source].lines.append(self._forward_line(hops))
        for link in back:
            wires[link.source].lines.append(self._back_line(link))
        self.wires = [self._finished(wire) for wire in wires.values()]
        self.width = self._exits[-1] + _MARGIN

    def _route(self, link: Link) -> list[_Hop]:
        first, last = self._box[link.source.block], self._box[link.target.block]
        lanes = [self._lanes.setdefault((link.source, c), Box(None, c)) for c in range(first.column + 1, last.column)]
        return [
            _Hop(left, left.drop("outputs", str(link.source.key)), right, right.drop("inputs", str(link.target.key)))
            for left, right in itertools.pairwise([first, *lanes, last])
        ]

    def _arrange(self, hops: list[_Hop]) -> None:
        """Sweep to and fro, moving each box level with its neighbours in the column just passed."""
        pulls: list[dict[Box, list[tuple[Box, float]]]] = [defaultdict(list), defaultdict(list)]
        for hop in hops:
            pulls[0][hop.right].append((hop.left, hop.left_drop - hop.right_drop))
            pulls[1][hop.left].append((hop.right, hop.right_drop - hop.left_drop))
        for column in self._columns:
            _stack(column, dict.fromkeys(column, 0.0))
        for sweep in range(_SWEEPS + 1):
            backward = sweep % 2
            for column in self._columns[:: -1 if backward else 1]:
                levels = {box: [other.y + rise for other, rise in pulls[backward][box]] or [box.y] for box in column}
                wanted = {box: sum(ys) / len(ys) for box, ys in levels.items()}
                column.sort(key=lambda box: wanted[box] + box.height / 2)
                _stack(column, wanted)
        top = min(column[0].y for column in self._columns)
        for box in itertools.chain(*self._columns):
            box.y = round(box.y + _MARGIN - top)

    def _spread(self, connected: set[Port]) -> list[float]:
        """Place the columns, and return where each one's streams are clear of their labels and may bend."""
        exits, x = [], 2.0 * _MARGIN
        for column in self._columns:
            width = max(box.width for box in column)
            labels = [
                words
                for box in column
                if box.block
                for name, stream in zip(box.block.outputs, box.block.output_streams, strict=True)
                if Port(box.block, name) in connected
                for words in stream_words(stream)
            ]
            for box in column:
                box.x, box.width = x, width
            exits.append(x + width + max(_STUB, 8 + max(map(len, labels), default=0) * _LETTER * SMALL_SIZE))
            x = exits[-1] + _BEND
        return exits

    def _forward_line(self, hops: list[_Hop]) -> list[Point]:
        first, last = hops[0], hops[-1]
        points = [(first.left.x + first.left.width, first.left.y + first.left_drop)]
        t = np.linspace(0, 1, 17)
        for hop in hops:
            x0, x1 = self._exits[hop.left.column], hop.right.x - 7
            y0, y1 = hop.left.y + hop.left_drop, hop.right.y + hop.right_drop
            across, down = 1.5 * t - 1.5 * t**2 + t**3, 3 * t**2 - 2 * t**3  # A Bézier curve with level ends.
            points += zip((x0 + (x1 - x0) * across).tolist(), (y0 + (y1 - y0) * down).tolist(), strict=True)
        return [*points, (last.right.x, last.right.y + last.right_drop)]

    def _back_line(self, link: Link) -> list[Point]:
        first, last = self._box[link.source.block], self._box[link.target.block]
        y0, y1 = (
            first.y + first.drop("outputs", str(link.source.key)),
            last.y + last.drop("inputs", str(link.target.key)),
        )
        right, left, below = self._exits[first.column], last.x - 14, self.height
        self.height += _GAP
        return [(first.x + first.width, y0), (right, y0), (right, below), (left, below), (left, y1), (last.x, y1)]

    def _finished(self, wire: Wire) -> Wire:
        box = self._box[wire.port.block]
        x, y = box.x + box.width, box.y + box.drop("outputs", str(wire.port.key))
        if wire.lines:
            wire.arrows = [[(u, v), (u - 7, v - 3), (u - 7, v + 3)] for *_, (u, v) in wire.lines]
            wire.texts = [Text(words, x + 5, y - 7 + 14 * row) for row, words in enumerate(stream_words(wire.stream))]
        else:
            wire.lines = [[(x, y), (x + _STUB, y)]]
        return wire


def stream_words(stream: Stream) -> list[str]:
    """A stream's type, and its rate if it has one."""
    kind = str(stream.dtype) + (f"×{stream.channels}" if stream.channels else "")
    if stream.rate is None:
        return [kind]
    scale, prefix = next(((s, p) for s, p in ((1e9, "G"), (1e6, "M"), (1e3, "k")) if stream.rate >= s), (1, ""))
    return [kind, f"{stream.rate / scale:.5g} {prefix}Hz"]


def time_shares(seconds: dict[str, float]) -> dict[str, float]:
    """Each block's share of the time; empty if none has been spent."""
    total = sum(seconds.values())
    return {name: spent / total for name, spent in seconds.items()} if total else {}


def save_diagram(graph: Flowgraph, path: str | os.PathLike[str]) -> None:
    """Save a graph's diagram as PNG, PDF or SVG: each stream's type and rate, and each block's share of the time."""
    from matplotlib.figure import Figure
    from matplotlib.patches import FancyBboxPatch, Polygon

    kind = os.path.splitext(path)[1].lower().lstrip(".")
    if kind not in ("png", "pdf", "svg"):
        raise ValueError(f"{path}: a diagram is saved as .png, .pdf or .svg; end the name with one of them")
    diagram, shares = Diagram(graph), time_shares(graph.timings())
    title = graph.name + (" (percentages are shares of the time)" if shares else "")
    width, height = max(diagram.width, (len(title) + 6) * _LETTER * NAME_SIZE), diagram.height + 28
    figure = Figure((width / 72, height / 72))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(diagram.height, -28))
    axes.set_axis_off()
    texts = [Text(title, 2 * _MARGIN, -12, NAME_SIZE, INK)]
    for wire in diagram.wires:
        for line in wire.lines:
            axes.plot(*zip(*line, strict=True), color=WIRE, linewidth=1.1, zorder=0)
        for arrow in wire.arrows:
            axes.add_patch(Polygon(arrow, color=WIRE, linewidth=0))
        texts += wire.texts
    for box in diagram.boxes:
        assert box.block
        outline = FancyBboxPatch((box.x, box.y), box.width, box.height, "round,pad=0,rounding_size=5", linewidth=0.8)
        outline.set(facecolor=box.fill, edgecolor=WIRE)
        axes.add_patch(outline)
        texts += box.texts() + ([box.share_text(shares[box.block.name])] if shares else [])
    for text in texts:
        side, weight = ("left", "right")[text.align], "bold" if text.bold else "normal"
        axes.text(
            text.x, text.y, text.words, size=text.size, color=text.colour, ha=side, va="center", weight=weight
        ).set_parse_math(False)
    with replacing(path) as temporary:
        # A long chain would otherwise pass the largest picture that can be made.
        figure.savefig(temporary, format=kind, dpi=min(110, 72 * 16000 / max(width, height)))


def _kind(block: Block) -> str:
    kind = type(block).__name__
    return "" if kind == block.name else kind


def _sized(block: Block, column: int) -> Box:
    rows = max(len(block.inputs), len(block.outputs))
    ports = sum(max(map(len, names)) for names in (block.inputs, block.outputs) if len(names) > 1)
    small = max(len(_kind(block)) + 5, ports + 2) * SMALL_SIZE
    pitch = _ROW + 12 * (len(block.outputs) > 1 and any(stream.rate for stream in block.output_streams))
    height = _HEADER + (pitch * (rows - 0.7) + 10 if rows > 1 else 0)
    return Box(block, column, round(16 + _LETTER * max(1.14 * len(block.name) * NAME_SIZE, small)), height, pitch=pitch)


def _closes_loop(link: Link, links: list[Link]) -> bool:
    after = defaultdict(list)
    for other in links:
        after[other.source.block].append(other.target.block)
    seen, frontier = set(), [link.target.block]
    while frontier:
        if (block := frontier.pop()) not in seen:
            seen.add(block)
            frontier += after[block]
    return link.source.block in seen


def _columns(blocks: list[Block], links: list[Link]) -> dict[Block, int]:
    """Each block as early as its inputs allow; then each as late as its readers allow, if that shortens streams."""
    before: dict[Block, list[Block]] = {block: [] for block in blocks}
    after: dict[Block, list[Block]] = {block: [] for block in blocks}
    for link in links:
        before[link.target.block].append(link.source.block)
        after[link.source.block].append(link.target.block)
    order, column = list(graphlib.TopologicalSorter(before).static_order()), dict.fromkeys(blocks, 0)
    for block in order:
        column[block] = max((column[other] + 1 for other in before[block]), default=0)
    for block in reversed(order):
        if after[block] and len(before[block]) <= 1:
            column[block] = min(column[other] for other in after[block]) - 1
    return column


def _stack(column: list[Box], wanted: dict[Box, float]) -> None:
    """Put the boxes, in their order, as near to where they are wanted as they can be without touching."""
    from scipy.optimize import isotonic_regression

    offsets = np.cumsum([0] + [box.height + _GAP for box in column[:-1]])
    tops = isotonic_regression(np.array([wanted[box] for box in column]) - offsets).x + offsets
    for box, top in zip(column, tops.tolist(), strict=True):
        box.y = top
