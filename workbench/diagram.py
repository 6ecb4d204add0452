"""The diagram of a graph: where its blocks and streams go, and a picture of it that needs no window."""

from __future__ import annotations

import functools
import os
from collections.abc import Sized
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..formats.safety import replacing
from ..runtime import Block, BlockError, Flowgraph, GraphError, Link, Port, Stream
from .placement import Hop, Layout, Slot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["save_diagram"]

Point = tuple[float, float]

# Lengths are pixels at full size, with y downward.
NAME_SIZE, SMALL_SIZE = 12, 10
INK, FAINT, WIRE, SHARE = "#1c2430", "#5f6b7a", "#8793a3", "#3b6ea8"
FILLS = {"source": "#e9f4ee", "block": "#edf2fa", "sink": "#f5f1e8"}
_LETTER = 0.62  # The width of a letter, as a share of the font's size.
_HEADER, _ROW, _GAP, _BEND, _STUB, _MARGIN = 36, 16, 12, 36, 14, 12


@dataclass(frozen=True)
class Text:
    """Words whose middle height is `y`. `align` is 0 if they start at `x`, 1 if they end there."""

    words: str
    x: float
    y: float
    size: int = SMALL_SIZE
    colour: str = FAINT
    align: float = 0
    bold: bool = False


class Box(Slot):
    """A block, and its place. A compact one leaves out the block's kind."""

    def __init__(self, block: Block, compact: bool = False) -> None:
        rows = max(len(block.inputs), len(block.outputs))
        ports = sum(max(map(len, names)) for names in (block.inputs, block.outputs) if len(names) > 1)
        self.block, self._kind = block, "" if compact else _kind(block)
        self._inline = compact and rows > 1  # Its share of the time then stands between the ports.
        self._header = _HEADER - 4 * compact - 8 * self._inline
        has_rates = len(block.outputs) > 1 and any(stream.rate for stream in block.output_streams)
        self.pitch = _ROW - 2 * compact + 12 * has_rates
        small = max(len(self._kind) + 5, ports + 2 + 4 * self._inline) * SMALL_SIZE
        width = round(16 + _LETTER * max(1.14 * len(block.name) * NAME_SIZE, small))
        super().__init__(width, self._header + (self.pitch * (rows - 0.7) + 10 if rows > 1 else 0))

    @property
    def role(self) -> str:
        return role_of(self.block.inputs, self.block.outputs)

    def drop(self, side: str, name: str) -> float:
        """How far below the top a port lies. `side` is "inputs" or "outputs"."""
        names = getattr(self.block, side)
        return self._header / 2 if len(names) < 2 else self._header + self.pitch * (names.index(name) + 0.3)

    def texts(self) -> list[Text]:
        texts = [
            Text(self.block.name, self.x + 8, self.y + 11, NAME_SIZE, INK, bold=True),
            Text(self._kind, self.x + 8, self.y + 25),
        ]
        for align, (side, x) in enumerate((("inputs", self.x + 8), ("outputs", self.x + self.width - 8))):
            if len(names := getattr(self.block, side)) > 1:
                texts += [Text(name, x, self.y + self.drop(side, name), align=align) for name in names]
        return texts

    def share_text(self, share: float) -> Text:
        if self._inline:
            return Text(f"{share:.0%}", self.x + self.width / 2, self.y + self._header + 4, colour=SHARE, align=0.5)
        return Text(f"{share:.0%}", self.x + self.width - 8, self.y + self._header - 10, colour=SHARE, align=1)


@dataclass
class Wire:
    """An output's stream: a line to each input that it feeds, or a stub if it feeds none."""

    port: Port
    stream: Stream | None
    lines: list[list[Point]] = field(default_factory=list)
    arrows: list[list[Point]] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)


class Diagram:
    """A graph's blocks and streams, laid out. The streams of a graph that fails its check have no types.

    Args:
        compact: save room, with short types such as c128×7 and without the blocks' kinds.
    """

    def __init__(self, graph: Flowgraph, compact: bool = False) -> None:
        self._compact = compact
        try:
            blocks, links, typed = graph.blocks, graph.links, True
        except (GraphError, BlockError):
            (blocks, links), typed = graph._wiring.flatten(), False
        self._box = {block: Box(block, compact) for block in blocks}
        self.boxes = list(self._box.values())
        hops = {link: self._hop(link) for link in links}
        layout = Layout(
            self.boxes, hops.values(), _GAP - 4 * compact, {box for box in self.boxes if box.block.pure_delay}
        )
        slots = [slot for column in layout.columns for slot in column]
        for slot in slots:
            slot.y += _MARGIN
        self.height = max((slot.y + slot.height for slot in slots), default=0) + _MARGIN
        wires = {
            Port(block, name): Wire(Port(block, name), block.output_streams[index] if typed else None)
            for block in blocks
            for index, name in enumerate(block.outputs)
        }
        self._exits = self._spread(layout.columns, [wires[link.source] for link in links])
        for link, hop in hops.items():
            route = layout.routes.get(hop)
            wires[link.source].lines.append(self._forward_line(route) if route else self._back_line(hop))
        self.wires = [self._finished(wire) for wire in wires.values()]
        self.width = max(self._exits, default=0) + _MARGIN

    def _hop(self, link: Link) -> Hop:
        left, right = self._box[link.source.block], self._box[link.target.block]
        return Hop(left, left.drop("outputs", str(link.source.key)), right, right.drop("inputs", str(link.target.key)))

    def _spread(self, columns: list[list[Slot]], connected: list[Wire]) -> list[float]:
        """Place the columns, and return where each one's streams are clear of their labels and may bend."""
        letters = [0] * len(columns)
        for wire in connected:
            index = self._box[wire.port.block].column
            letters[index] = max([letters[index], *map(len, stream_words(wire.stream, self._compact))])
        exits, x = [], (2.0 - self._compact) * _MARGIN
        for column, longest in zip(columns, letters, strict=True):
            width = max(slot.width for slot in column)
            for slot in column:
                slot.x, slot.width = x, width
            exits.append(x + width + max(_STUB, 8 - 6 * self._compact + longest * _LETTER * SMALL_SIZE))
            x = exits[-1] + _BEND - 12 * self._compact
        return exits

    def _forward_line(self, hops: list[Hop]) -> list[Point]:
        first, last = hops[0], hops[-1]
        points = [(first.left.x + first.left.width, first.left.y + first.left_drop)]
        t = np.linspace(0, 1, 17)
        for hop in hops:
            x0, x1 = self._exits[hop.left.column], hop.right.x - 7
            y0, y1 = hop.left.y + hop.left_drop, hop.right.y + hop.right_drop
            across, down = 1.5 * t - 1.5 * t**2 + t**3, 3 * t**2 - 2 * t**3  # A Bézier curve with level ends.
            points += zip((x0 + (x1 - x0) * across).tolist(), (y0 + (y1 - y0) * down).tolist(), strict=True)
        return [*points, (last.right.x, last.right.y + last.right_drop)]

    def _back_line(self, hop: Hop) -> list[Point]:
        """A link that closes a loop runs back underneath."""
        first, last = hop.left, hop.right
        y0, y1 = first.y + hop.left_drop, last.y + hop.right_drop
        right, left, below = self._exits[first.column], last.x - 14, self.height
        self.height += _GAP
        return [(first.x + first.width, y0), (right, y0), (right, below), (left, below), (left, y1), (last.x, y1)]

    def _finished(self, wire: Wire) -> Wire:
        box = self._box[wire.port.block]
        x, y = box.x + box.width, box.y + box.drop("outputs", str(wire.port.key))
        if wire.lines:
            wire.arrows = [[(u, v), (u - 7, v - 3), (u - 7, v + 3)] for *_, (u, v) in wire.lines]
            lines = stream_words(wire.stream, self._compact)
            wire.texts = [Text(words, x + 4, y - 7 + 14 * row) for row, words in enumerate(lines)]
        else:
            wire.lines = [[(x, y), (x + _STUB, y)]]
        return wire


def role_of(inputs: Sized, outputs: Sized) -> str:
    """The key of a block's colour in `FILLS`."""
    return "source" if not inputs else "block" if outputs else "sink"


@functools.lru_cache(maxsize=256)
def stream_words(stream: Stream | None, short: bool = False) -> tuple[str, ...]:
    """A stream's type, and its rate if it has one."""
    if stream is None:
        return ()
    kind = f"{stream.dtype.kind}{8 * stream.dtype.itemsize}" if short else str(stream.dtype)
    kind += f"×{stream.channels}" if stream.channels else ""
    if stream.rate is None:
        return (kind,)
    scale, prefix = next(((s, p) for s, p in ((1e9, "G"), (1e6, "M"), (1e3, "k")) if stream.rate >= s), (1, ""))
    return kind, f"{stream.rate / scale:.5g} {prefix}Hz"


def time_shares(seconds: dict[str, float]) -> dict[str, float]:
    """Each block's share of the time; empty if none has been spent."""
    total = sum(seconds.values())
    return {name: spent / total for name, spent in seconds.items()} if total else {}


def save_diagram(graph: Flowgraph, path: str | os.PathLike[str]) -> None:
    """Save a graph's diagram as PNG, PDF or SVG: each stream's type and rate, and each block's share of the time."""
    kind = os.path.splitext(path)[1].lower().lstrip(".")
    if kind not in ("png", "pdf", "svg"):
        raise ValueError(f"{path}: a diagram is saved as .png, .pdf or .svg; end the name with one of them")
    figure = diagram_figure(graph)
    with replacing(path) as temporary:
        figure.savefig(temporary, format=kind, dpi="figure")


def diagram_figure(graph: Flowgraph) -> Figure:
    """The diagram as a matplotlib figure. The graph may be unfinished."""
    from matplotlib.figure import Figure
    from matplotlib.patches import FancyBboxPatch, Polygon

    diagram = Diagram(graph)
    shares = time_shares(graph.timings()) if graph.samples else {}
    title = graph.name + (" (percentages are shares of the time)" if shares else "")
    width, height = max(diagram.width, (len(title) + 6) * _LETTER * NAME_SIZE), diagram.height + 28
    # A long chain would pass the largest picture that can be made, were the resolution not lowered.
    figure = Figure((width / 72, height / 72), dpi=min(110, 72 * 16000 / max(width, height)))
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
        outline = FancyBboxPatch((box.x, box.y), box.width, box.height, "round,pad=0,rounding_size=5", linewidth=0.8)
        outline.set(facecolor=FILLS[box.role], edgecolor=WIRE)
        axes.add_patch(outline)
        texts += box.texts() + ([box.share_text(shares[box.block.name])] if shares else [])
    for text in texts:
        side, weight = ("left", "center", "right")[round(2 * text.align)], "bold" if text.bold else "normal"
        axes.text(
            text.x, text.y, text.words, size=text.size, color=text.colour, ha=side, va="center", weight=weight
        ).set_parse_math(False)
    return figure


def _kind(block: Block) -> str:
    kind = type(block).__name__
    return "" if kind == block.name else kind
