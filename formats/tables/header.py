"""The lines above a table's samples: which of them holds the names, which the units, and which settings."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from ..stated import Stated, meaning_of
from .cells import BLANKS, MISSING, is_comment, is_number, is_stamp, number, split
from .margins import Margins

_UNIT = re.compile(
    r"[(\[].*[)\]]|[-%1]|°.?|.*/.*|(?:[pnuµμmckMG]?(?:s|V|A|W|Hz|Pa|m|g|N|K|bar|rad|Ohm|Ω))|dB\w*|C|F|h|a\.?u\.?"
    r"|(?i:deg\w*|sec\w*|min|milli\w+|micro\w+|volts?|amp(?:ere)?s?|watts?|counts?|units?|rpm|ppm|psi|celsius|lsb|sequence)"
)
_NAME = re.compile(r"time|[tiq]", re.IGNORECASE)
_COMMENT_MARK = re.compile(r"^\s*(#+|%+|//)\s*")
_IN_ONE_CELL = re.compile(r"([^:=\d]{1,60})[\s:=]+((?:[a-z]\w*: ?)?\+?[.\d].*)", re.IGNORECASE)


@dataclass
class Header:
    """What the lines above the samples say.

    Attributes:
        names, units: for each column; empty where there is none.
        others: further rows of the header, whose cells also pick a column.
        places: the lines that all these came from.
        misfit: the line and the cell count of what looks like names for another number of columns.
        from_instrument: whether there are settings beside the samples.
        labels: the first cell of each line, by which a repeat of the header is known.
    """

    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    others: list[list[str]] = field(default_factory=list)
    places: list[int] = field(default_factory=list)
    misfit: tuple[int, int] | None = None
    stated: Stated = field(default_factory=Stated)
    labels: set[str] = field(default_factory=set)
    from_instrument: bool = False


def read_header(lines: Sequence[tuple[int, str]], delimiter: str, filled: Sequence[bool], margins: Margins) -> Header:
    """`filled` tells which cells of a row of samples hold something."""
    width, full = len(filled), {index for index, there in enumerate(filled) if there}
    header, used = Header([""] * width, [""] * width), len(full)
    rows = {place: _cells(line, delimiter) for place, line in lines}
    firsts = (split(line, delimiter)[:1] for _, line in lines if not is_comment(line))
    header.labels = {c for (c,) in filter(None, firsts) if not (is_number(c) or is_stamp(c) or c.lower() in MISSING)}
    # A setting's value stands after its name, or beneath it.
    found = {place: take_settings(header.stated, cells) for place, cells in rows.items()}
    for (upper, names), (lower, values) in itertools.pairwise(rows.items()):
        for index, (name, value) in enumerate(zip(names, values, strict=False)):
            if index not in full and is_number(value) and header.stated.take(name, value):
                found[upper] = found[lower] = index
    header.from_instrument = bool(margins.notes)
    for note in margins.notes:
        take_settings(header.stated, note)
    plain, commented = [], []
    for place, line in lines:
        if found[place] == 0 or found[place] in full:
            continue
        if not is_comment(line) or (delimiter != BLANKS and line.startswith(f"#{delimiter}")):
            plain.append((place, line))
        else:
            commented.append((place, _COMMENT_MARK.sub("", line)))

    def cut(place: int, line: str) -> list[str]:
        cells = margins.cleared(split(line, delimiter))
        return cells if found[place] is None else [cell * (index in full) for index, cell in enumerate(cells)]

    # NumPy and gnuplot put the names in the last comment.
    for candidates in (plain, commented[-2:]):
        fits = [(place, _names(line, cut(place, line), delimiter, width, used)) for place, line in candidates]
        while fits and not fits[-1][1] and sum(map(_is_word, rows[fits[-1][0]])) < max(used, 2):
            fits.pop()  # A rule or a title between the names and the samples.
        # Only lines that touch belong together, so that a block of settings further up gives no names.
        named = [(place, row) for place, row in itertools.takewhile(lambda fit: fit[1], fits[::-1]) if row][2::-1]
        if not named:
            continue
        if len(named) > 1 and _are_units(named[-1][1], named[-2][1]):
            header.places.append(named[-1][0])
            header.units = named.pop()[1]
        header.places += [place for place, _ in named]
        header.names, header.others = named[-1][1], [row for _, row in named[:-1]]
        return header
    header.names = [margins.sources.get(index, "") for index in range(width)]
    if plain and len(cells := [cell for cell in split(plain[-1][1], delimiter) if cell]) > 1:
        header.misfit = plain[-1][0], len(cells)
    return header


def take_settings(stated: Stated, cells: Sequence[str]) -> int | None:
    """Note the settings among some cells. Returns the index of the first that is understood."""
    found = []
    cells = _with_thousands(cells)
    for index, (name, value, unit) in enumerate(zip(cells, [*cells[1:], ""], [*cells[2:], "", ""], strict=False)):
        if match := _IN_ONE_CELL.fullmatch(name):
            name, value, unit = match[1].strip(), match[2], value
        if value and (stated.take(name, value, unit) or stated.take(name, value)):  # The next cell may be no unit.
            found.append(index)
    if found == [0] and stated.rate and meaning_of(cells[0]) in ("rate", "step"):
        values = {number(cell.replace(",", "."), ".") for cell in cells[1:] if is_number(cell)} - {0}
        if len(values) > 1 and not any(map(_is_word, cells[1:])):  # One for each channel.
            stated.unclear = f"its channels differ in {cells[0]!r}, and all are read at the first's {stated.rate:g} Hz"
    return min(found, default=None)


def _with_thousands(cells: Sequence[str]) -> list[str]:
    """Join again what commas made of "Rate: 48,000 Hz"."""
    joined: list[str] = []
    for cell in cells:
        if joined and re.search(r"[:=] ?\d{1,3}(,\d{3})*$", joined[-1]) and re.fullmatch(r"\d{3} ?\S{0,4}", cell):
            joined[-1] += f",{cell}"
        else:
            joined.append(cell)
    return joined


def _is_word(cell: str) -> bool:
    return any(map(str.isalpha, cell)) and not is_number(cell)


def _cells(line: str, delimiter: str) -> list[str]:
    """The cells of a line that may state settings. It need not use the samples' delimiter."""
    line = _COMMENT_MARK.sub("", line)
    if delimiter != BLANKS and delimiter in line:
        return split(line, delimiter)
    return [cell.strip(' "') for cell in re.split(r"[;\t]|,(?!\d)|(?<!\d),", line.lstrip("; "))]


def _names(line: str, cells: list[str], delimiter: str, width: int, used: int) -> list[str] | None:
    """A line's cells, if they could name the columns."""
    choices = [cells]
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
        if any(":" in cell and cell[0] != "'" and is_stamp(cell) for cell in cells):  # When it was recorded.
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
