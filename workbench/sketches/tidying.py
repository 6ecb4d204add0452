"""Positions for a sketch's blocks, given their sizes."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

from ..placement import Hop, Layout, Slot
from .sketch import End, Position, Sketch

GRID = 10
_GAP, _ROOM = 24, 26  # Between blocks in a column, and between columns.
_SHAPE = 1.8  # Separate parts are packed to about this width for their height.


def tidy_positions(
    sketch: Sketch, sizes: Mapping[str, tuple[float, float]], drop: Callable[[End, str], float]
) -> dict[str, Position]:
    """Columns in the order of flow. Parts that no wire joins are packed one below or beside the other.

    Args:
        drop: how far below its block's top a port of the "inputs" or "outputs" lies.
    """
    slots = {variable: Slot(*sizes[variable]) for variable in sketch.by_variable}
    links = [
        Hop(slots[source.variable], drop(source, "outputs"), slots[target.variable], drop(target, "inputs"))
        for source, target in sketch.wires
    ]
    for variable in sorted(sketch.held):  # It goes just before its holder.
        links += [Hop(slots[variable], 0, slots[holder], 0) for holder in sketch.holders[variable]]
    delays = {slots[node.variable] for node in sketch.nodes if node.kind == "blocks.Delay"}
    parts = []
    for members in _parts(list(slots.values()), links):
        inside, x = set(members), 0.0
        for column in Layout(members, [link for link in links if link.left in inside], _GAP, delays).columns:
            for slot in column:
                slot.x = x
            x += max(slot.width for slot in column) + _ROOM
        parts.append((members, x, max(slot.y + slot.height for slot in members) + 2 * _GAP))
    tallest = max(600, math.sqrt(sum(width * height for _, width, height in parts) / _SHAPE))
    left = top = right = 0.0
    for members, width, height in parts:
        if top and top + height > tallest:
            left, top = right, 0
        for slot in members:
            slot.x, slot.y = slot.x + left, slot.y + top
        top, right = top + height, max(right, left + width)
    return {variable: on_grid(slot.x, slot.y) for variable, slot in slots.items()}


def on_grid(x: float, y: float) -> Position:
    return round(x / GRID) * GRID, round(y / GRID) * GRID


def _parts(slots: list[Slot], links: list[Hop]) -> list[list[Slot]]:
    """The groups of slots that links join, the largest first."""
    group = {slot: [slot] for slot in slots}
    for link in links:
        large, small = sorted((group[link.left], group[link.right]), key=len, reverse=True)
        if large is not small:
            large += small
            group |= dict.fromkeys(small, large)
    parts: dict[int, list[Slot]] = {}
    for slot in slots:
        parts.setdefault(id(group[slot]), []).append(slot)
    return sorted(parts.values(), key=len, reverse=True)
