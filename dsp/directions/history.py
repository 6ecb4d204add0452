"""Sums over successive stretches of a stream, in bounded memory."""

from __future__ import annotations

from typing import Any, Generic, NamedTuple, TypeVar

Sums = TypeVar("Sums")  # Anything with +.
_PARTS = 4  # Stretches in a memory.


class Stretch(NamedTuple):
    start: int
    end: int
    sums: Any


class History(Generic[Sums]):
    """It is immutable. With no `memory`, neighbours merge so that at most `most` stretches cover the whole stream.

    Attributes:
        length: the samples that the next stretch should hold.
    """

    def __init__(self, length: int, most: int, stretches: tuple[Stretch, ...] = ()) -> None:
        self.length, self._most, self.stretches = length, most, stretches

    def plus(self, start: int, end: int, sums: Sums, memory: float | None) -> History[Sums]:
        kept, length = list(self.stretches), self.length
        if kept and kept[-1].end - kept[-1].start < (length if memory is None else memory / _PARTS):
            kept[-1] = _joined(kept[-1], Stretch(start, end, sums))
        else:
            kept.append(Stretch(start, end, sums))
        if memory is not None:
            kept = [part for part in kept[:-1] if end - (part.start + part.end) / 2 < memory] + kept[-1:]
        elif len(kept) > self._most:
            kept = [*map(_joined, kept[:-1:2], kept[1::2]), *kept[len(kept) // 2 * 2 :]]
            length *= 2
        return History(length, self._most, tuple(kept))

    def total(self) -> Sums | None:
        parts = [part.sums for part in self.stretches]
        return sum(parts[1:], parts[0]) if parts else None


def _joined(earlier: Stretch, later: Stretch) -> Stretch:
    return Stretch(earlier.start, later.end, earlier.sums + later.sums)
