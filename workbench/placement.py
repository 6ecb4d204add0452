"""Places boxes in columns in the order of flow, so that the links between them run straight and cross little."""

from __future__ import annotations

import graphlib
import itertools
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_SWEEPS = 8


@dataclass(eq=False)
class Slot:
    """The room for one box; or, with no size, the place where a link crosses a column."""

    width: float = 0
    height: float = 0
    column: int = 0
    x: float = 0
    y: float = 0


class Hop(NamedTuple):
    """A link, or its part between two neighbouring columns. A drop is how far below a slot's top it ends."""

    left: Slot
    left_drop: float
    right: Slot
    right_drop: float


class Layout:
    """Gives each slot its `column` and its `y`, from 0 down. The caller spreads the columns.

    Args:
        gap: the least room between two slots of a column.
        cut_after: where a loop is best cut.

    Attributes:
        columns: the slots from top to bottom, with those of the links that cross.
        routes: the hops of each link. Those that close a loop have none.
    """

    def __init__(self, slots: Sequence[Slot], links: Iterable[Hop], gap: float, cut_after: Collection[Slot] = ()):
        links, self._gap = list(links), gap
        forward = _without_loops(slots, links, cut_after)
        _assign_columns(slots, forward)
        lanes: dict[tuple[Slot, float, int], Slot] = {}
        self.routes: dict[Hop, list[Hop]] = {}
        for link in forward:
            between = range(link.left.column + 1, link.right.column)
            crossed = [lanes.setdefault((link.left, link.left_drop, c), Slot(column=c)) for c in between]
            stops = [(link.left, link.left_drop), *((lane, 0.0) for lane in crossed), (link.right, link.right_drop)]
            self.routes[link] = [Hop(*left, *right) for left, right in itertools.pairwise(stops)]
        self.columns: list[list[Slot]] = [[] for _ in range(1 + max((slot.column for slot in slots), default=-1))]
        for slot in (*slots, *lanes.values()):
            self.columns[slot.column].append(slot)
        self._arrange(dict.fromkeys(hop for hops in self.routes.values() for hop in hops))

    def _arrange(self, hops: Iterable[Hop]) -> None:
        """Sweep to and fro, moving each slot level with its neighbours in the column just passed."""
        pulls: list[dict[Slot, list[tuple[Slot, float]]]] = [defaultdict(list), defaultdict(list)]
        for hop in hops:
            pulls[0][hop.right].append((hop.left, hop.left_drop - hop.right_drop))
            pulls[1][hop.left].append((hop.right, hop.right_drop - hop.left_drop))
        for column in self.columns:
            self._stack(column, dict.fromkeys(column, 0.0))
        for sweep in range(_SWEEPS + 1):
            backward = sweep % 2
            for column in self.columns[:: -1 if backward else 1]:
                levels = {s: [other.y + rise for other, rise in pulls[backward][s]] or [s.y] for s in column}
                wanted = {slot: sum(ys) / len(ys) for slot, ys in levels.items()}
                column.sort(key=lambda slot: wanted[slot] + slot.height / 2)
                self._stack(column, wanted)
        top = min((column[0].y for column in self.columns), default=0)
        for slot in itertools.chain(*self.columns):
            slot.y = round(slot.y - top)

    def _stack(self, column: list[Slot], wanted: dict[Slot, float]) -> None:
        """Put the slots, in their order, as near to where they are wanted as they can be without touching."""
        from scipy.optimize import isotonic_regression

        offsets = np.cumsum([0] + [slot.height + self._gap for slot in column[:-1]])
        tops = isotonic_regression(np.array([wanted[slot] for slot in column]) - offsets).x + offsets
        for slot, top in zip(column, tops.tolist(), strict=True):
            slot.y = top


def _without_loops(slots: Sequence[Slot], links: list[Hop], cut_after: Collection[Slot]) -> list[Hop]:
    """Cut loops until none is left: after a preferred slot, or else before the member that is met first."""
    order = {slot: index for index, slot in enumerate(slots)}
    while True:
        try:
            graphlib.TopologicalSorter(_before(slots, links)).prepare()
        except graphlib.CycleError as error:
            cut = min(itertools.pairwise(error.args[1]), key=lambda pair: (pair[0] not in cut_after, order[pair[1]]))
            links = [link for link in links if (link.left, link.right) != cut]
        else:
            return links


def _before(slots: Sequence[Slot], links: list[Hop]) -> dict[Slot, list[Slot]]:
    before: dict[Slot, list[Slot]] = {slot: [] for slot in slots}
    for link in links:
        before[link.right].append(link.left)
    return before


def _assign_columns(slots: Sequence[Slot], links: list[Hop]) -> None:
    """Each slot as early as its inputs allow; then each as late as its readers allow, if that shortens links."""
    before, after = _before(slots, links), defaultdict(list)
    for link in links:
        after[link.left].append(link.right)
    order = list(graphlib.TopologicalSorter(before).static_order())
    for slot in order:
        slot.column = max((other.column + 1 for other in before[slot]), default=0)
    for slot in reversed(order):
        if after[slot] and len(before[slot]) <= 1:
            slot.column = min(other.column for other in after[slot]) - 1
