"""The lines above a table's samples: which of them holds the names, which the units, and which a sample rate."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from .cells import BLANKS, is_comment, is_number, split

_UNIT = re.compile(
    r"[(\[].*[)\]]|[-%1]|°.?|.*/.*|(?:[pnuµμmckMG]?(?:s|V|A|W|Hz|Pa|m|g|N|K|bar|rad|Ohm|Ω))|dB\w*|C|F|h|a\.?u\.?"
    r"|(?i:deg\w*|sec\w*|min|milli\w+|micro\w+|volts?|amp(?:ere)?s?|watts?|counts?|units?|rpm|ppm|psi|celsius|lsb)"
)
_NAME = re.compile(r"time|[tiq]", re.IGNORECASE)
_RATE = re.compile(
    r"""[#%;/"\s]*(?:sampl(?:e|ing)[ _]?(?:rate|frequency)|rate|fs)\s*(?:[(\[](?P<before>[km]?)hz[)\]])?["\s:=,;]+"""
    r"""(?P<value>\d+(?!\.\d{3}\b)(?:\.\d+)?(?:e\+?\d)?)["\s,;]*(?:(?P<after>[km]?)(?:hz|sa?/s|sps))?["\s,;]*""",
    re.IGNORECASE,
)
_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "m": 1e-3}


@dataclass
class Header:
    """What the lines above the samples say.

    Attributes:
    names, units: for each column; empty where there is none.
    others: further rows of the header, whose cells also pick a column.
    places: the lines that all these came from.
    misfit: the line and the cell count of what looks like names for another number of columns.
    """

    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    others: list[list[str]] = field(default_factory=list)
    places: list[int] = field(default_factory=list)
    misfit: tuple[int, int] | None = None
    rate: float | None = None


def read_header(lines: Sequence[tuple[int, str]], delimiter: str, width: int, used: int) -> Header:
    """`width` counts all the cells of a row of samples, and `used` leaves out the empty ones at its ends."""
    header = Header([""] * width, [""] * width)
    plain, commented = [], []
    for place, line in lines:
        if (match := _RATE.fullmatch(line)) and float(match["value"]):
            header.rate = float(match["value"]) * _PREFIXES[match["before"] or match["after"] or ""]
        elif not is_comment(line) or (delimiter != BLANKS and line.startswith(f"#{delimiter}")):
            plain.append((place, line))
        else:
            commented.append((place, re.sub(r"^\s*(#+|%+|//)\s*", "", line)))
    # NumPy and gnuplot put the names in the last comment.
    for candidates in (plain, commented[-2:]):
        rows = [(place, row) for place, line in candidates if (row := _names(line, delimiter, width, used))][-3:]
        if not rows:
            continue
        if len(rows) > 1 and _are_units(rows[-1][1], rows[-2][1]):
            header.places.append(rows[-1][0])
            header.units = rows.pop()[1]
        header.places += [place for place, _ in rows]
        header.names, header.others = rows[-1][1], [row for _, row in rows[:-1]]
        return header
    if plain and len(cells := [cell for cell in split(plain[-1][1], delimiter) if cell]) > 1:
        header.misfit = plain[-1][0], len(cells)
    return header


def _names(line: str, delimiter: str, width: int, used: int) -> list[str] | None:
    """A line's cells, if they could name the columns."""
    choices = [split(line, delimiter)]
    if delimiter == BLANKS or (delimiter == "\t" and "\t" not in line):
        # Names may hold single spaces, a unit belongs to the name before it, and a header may use other marks.
        choices += [re.split(r"\s*\t\s*|\s{2,}", line.strip()), re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", line)]
        choices += [split(line, ",")] if width > 1 else [[line.strip().strip('"')]]
    if (
        line.startswith('"')
        and len(choices[0]) == width - 1 > 0
        and line.count('"') == 2 * (width - 1)
        and used == width
    ):
        choices.append(["", *choices[0]])  # R gives its row numbers no name.
    for cells in choices:
        count = sum(map(bool, cells))
        if any(cells[width:]) or not count or count < used - 1 or (len(cells) < used):
            continue
        # One cell and then separators is a title from a spreadsheet, unless the gap is above the row numbers.
        if count < used and count == 1 and cells[0]:
            continue
        if not are_ordinals([cell for cell in cells if is_number(cell) and cell[0] != "'"]) or cells[0].endswith(":"):
            continue
        return [_unguarded(cell) for cell in [*cells, *[""] * width][:width]]
    return None


def are_ordinals(numbers: Sequence[str]) -> bool:
    """Whether cells count 0, 1, 2 or 1, 2, 3, as the names of channels may."""
    return any(list(numbers) == [str(first + index) for index in range(len(numbers))] for first in (0, 1))


def _are_units(cells: Sequence[str], above: Sequence[str]) -> bool:
    if any(map(_NAME.fullmatch, cells)) != any(map(_NAME.fullmatch, above)):
        return any(map(_NAME.fullmatch, above))
    filled = [cell for cell in cells if cell]
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in filled) >= len(filled) or len(set(filled)) < len(filled)


def _unguarded(name: str) -> str:
    """Without the apostrophe that keeps a name as text in a spreadsheet, or the single quotes round it."""
    return name[1:].removesuffix("'").strip() if name.startswith("'") else name
