"""How a table is laid out, judged from its first lines: delimiter, decimal mark, header and kinds of column."""

from __future__ import annotations

import functools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from ..reader import Options, option
from .cells import BLANKS, MISSING, is_comment, is_number, is_stamp, number, split
from .header import Header, read_header
from .text import TableError

Lines = Sequence[tuple[int, str]]
NUMBERS, STAMPS, TEXT = "numbers", "stamps", "text"

_DELIMITERS = (";", "\t", ",", "|", BLANKS)  # A tie goes to the earlier one.
_SAMPLE_CELLS = 400
_ALMOST_A_NUMBER = re.compile(r"[-+(<>$€£ ]*[.,]?\d")


@dataclass
class Layout:
    """What the parser needs to know.

    Attributes:
    kinds: NUMBERS, STAMPS or TEXT for each column.
    start: the line of the first sample.
    filled: whether each column has anything in its first rows.
    notes: doubts that the user should hear of.
    """

    delimiter: str
    kinds: list[str]
    filled: list[bool]
    decimal: str = "."
    start: int = 0
    header: Header = field(default_factory=Header)
    notes: list[str] = field(default_factory=list)

    @functools.cached_property
    def used(self) -> int:
        """The cells that a row must have. Separators after them are optional."""
        return len(self.filled) - self.filled[::-1].index(True)


def find_layout(lines: Lines, options: Options) -> Layout:
    """`lines` are the first lines of the file that are not blank."""
    delimiter = options.delimiter
    if lines and (stated := re.fullmatch(r'"?sep=(.)"?[,;\t ]*', lines[0][1], re.IGNORECASE)):
        delimiter, lines = delimiter or stated[1], lines[1:]
    body = [(place, line) for place, line in lines if not is_comment(line)]
    sample = _sample(body)
    stated_delimiter = delimiter is not None
    if delimiter is None:
        # Commas between decimal commas work only with quotes, and then no other delimiter fits.
        unquoted = options.decimal == "," and not any('"' in line for line in sample)
        delimiter = max((d for d in _DELIMITERS if d != "," or not unquoted), key=lambda d: _fit(sample, d))
    layout = _arrange(lines, body, sample, delimiter)
    if delimiter == "," and not stated_delimiter and options.decimal is None and _is_one_column(layout, body):
        layout = _arrange(lines, body, sample, ";")
        layout.decimal = ","
    else:
        layout.decimal = options.decimal or _decimal(layout, body)
    header, width = layout.header, len(layout.kinds)
    if header.misfit and layout.delimiter == "," and options.decimal is None and header.misfit[1] < width:
        rows = [line for place, line in body if place >= layout.start][:100]
        if width <= 2 * header.misfit[1] and all(re.fullmatch(r"[-+\d, ]+", line) for line in rows):
            raise TableError(
                f"line {header.misfit[0]} names {header.misfit[1]} columns but line {layout.start} has {width} cells, "
                "so commas seem to be both the delimiter and the decimal mark; save it with semicolons, or if that "
                f"line is a title pass {option('skip', header.misfit[0])}"
            )
    return layout


def _sample(body: Lines) -> list[str]:
    """Some of the last lines with digits, which are the least likely to be titles."""
    sample: list[str] = []
    cells = 0
    for _, line in reversed(body):
        if re.search(r"(?i)\d|nan|inf", line):
            sample.append(line)
            cells += len(re.findall(r"[,;\t| ]+", line)) + 1
        if len(sample) >= 40 or (cells > _SAMPLE_CELLS and len(sample) >= 5):
            break
    return sample


def _rows(sample: Sequence[str], delimiter: str) -> list[list[str]]:
    """The cells of the lines that hold a value."""
    rows = (split(line, delimiter) for line in sample)
    return [row for row in rows if any(is_number(cell) or is_stamp(cell) for cell in row)]


def _fit(sample: Sequence[str], delimiter: str) -> float:
    """How well a delimiter cuts the lines into equal rows of values, from 0 to 1."""
    rows = [row[:50] for row in _rows(sample, delimiter)]
    if delimiter != BLANKS:
        rows = [row for row in rows if len(row) > 1]
    if not rows:
        return 0
    width = Counter(map(len, rows)).most_common(1)[0][0]
    rows = [row for row in rows if len(row) >= width and not any(row[width:])]
    cells = [cell for row in rows for cell in row if cell.lower() not in MISSING]
    return len(rows) / len(sample) * sum(is_number(cell) or is_stamp(cell) for cell in cells) / len(cells)


def _arrange(lines: Lines, body: Lines, sample: Sequence[str], delimiter: str) -> Layout:
    rows = _rows(sample, delimiter)
    if not rows:
        shown = f"; line {body[-1][0]} is {body[-1][1][:60]!r}" if body else ""
        raise TableError(f"it holds no samples: no row of numbers was found{shown}")
    # Titles can hold numbers too, so rows of nothing but values have the say where there are any.
    rows = [row for row in rows if all(_kind([cell]) != TEXT for cell in row)] or rows
    width = Counter(map(len, rows)).most_common(1)[0][0]
    rows = [row for row in rows if len(row) == width]
    columns = list(zip(*rows, strict=True))
    layout = Layout(delimiter, [_kind(cells) for cells in columns], [any(cells) for cells in columns])
    first = next((i for i, (_, line) in enumerate(body) if _is_data(split(line, delimiter), layout)), 0)
    cells = split(body[first][1], delimiter)
    if cells[:1] == [""] and len(cells) > 1 and cells[1:] == [str(i) for i in range(len(cells) - 1)] and not first:
        first = min(1, len(body) - 1)  # The header that pandas gives to a bare array.
    while first and _is_damaged(split(body[first - 1][1], delimiter), layout, body[: first - 1]):
        first -= 1
    layout.start = body[first][0]
    above = [(place, line) for place, line in lines if place < layout.start]
    layout.header = read_header(above, delimiter, width, layout.used - layout.filled.index(True))
    if first and body[first - 1][0] not in layout.header.places and layout.header.rate is None:
        place, line = body[first - 1]
        if len(cells := split(line, delimiter)) == width > 1 and any(map(is_number, cells)):
            layout.notes.append(f"line {place} ({line[:60]!r}) is neither names nor numbers, and is skipped")
    if not first and width > 1 and cells == [str(i) for i in range(width)] and all("." in c for c in rows[0]):
        layout.notes.append(
            f"line {layout.start} is read as a sample; if it numbers the columns, pass {option('skip', layout.start)}"
        )
    return layout


def _kind(cells: Sequence[str]) -> str:
    # "1.5 V" is a fault in a column of numbers, which must be reported; it does not make the column text.
    kinds = Counter(
        NUMBERS if is_number(cell) else STAMPS if is_stamp(cell) else NUMBERS if _ALMOST_A_NUMBER.match(cell) else TEXT
        for cell in cells
        if cell.lower() not in MISSING
    )
    return kinds.most_common(1)[0][0] if kinds else NUMBERS


def _is_data(cells: Sequence[str], layout: Layout) -> bool:
    filled = layout.filled
    if any(filled[len(cells) :]) or any(cells[len(filled) :]):
        return False
    checked = [
        is_number(cell) if kind == NUMBERS else is_stamp(cell)
        for cell, kind, there in zip(cells, layout.kinds, filled, strict=False)
        if kind != TEXT and there and cell.lower() not in MISSING
    ]
    return bool(checked) and all(checked)


def _is_damaged(cells: Sequence[str], layout: Layout, above: Lines) -> bool:
    """Whether the line above the samples is a faulty sample, which must not pass as a title."""
    values = [cell for cell, kind in zip(cells, layout.kinds, strict=False) if kind != TEXT and cell]
    numbers = [cell for cell in values if is_number(cell)]
    if values and all(cell.lower() in MISSING - {"-", "--"} for cell in values):
        return True
    if not numbers:
        return bool(values) and all(re.match(r"[-+]?\d*[.,]\d+\S*$", cell) for cell in values)
    if all(_ALMOST_A_NUMBER.match(cell) for cell in values):
        return len(cells) > 1 or bool(above) or not numbers[0].isdigit()  # A lone count of rows is a title.
    named = bool(above) and len(names := split(above[-1][1], layout.delimiter)) == len(cells) == len(layout.kinds)
    return named and all(names) and not any(map(is_number, names)) and not all(n.isdigit() for n in numbers[1:] or "x")


def _is_one_column(layout: Layout, body: Lines) -> bool:
    """Whether lines such as 12,5 are single numbers with decimal commas, not pairs of whole numbers."""
    rows = [line.strip() for place, line in body if place >= layout.start]
    if not all(re.fullmatch(r"[-+−]?[\d.]+(,\d+([eE][-+]?\d+)?)?", row) for row in rows):
        return False
    if any(number(row, ",") is None for row in rows) or not any("," in row for row in rows):
        return False
    if len(layout.kinds) == 2 and any(layout.header.names):
        return False
    telling = any("," not in row or re.search(r"^[-−]0,|,0\d|[eE]", row) for row in rows)
    titled = any(place < layout.start for place, _ in body)
    if titled and telling and not any(re.match(r"0\d", row) for row in rows):
        return True
    doubt = (
        f"line {layout.start} ({rows[0]!r}) could be one number with a decimal comma or two whole numbers; pass "
        f"{option('decimal', ',')} for the first, or {option('delimiter', ',')} for the second"
    )
    if telling or titled:
        raise TableError(doubt)
    layout.notes.append(f"{doubt}, which is how it is read")
    return False


def _decimal(layout: Layout, body: Lines) -> str:
    """The mark that some cell can only be read with. Cells that need the other one are faults, found later."""
    rows = [(place, line) for place, line in body if place >= layout.start]
    if not any("," in line and (layout.delimiter != "," or '"' in line) for _, line in rows):
        return "."
    votes: Counter[str] = Counter()
    doubtful = None
    for place, line in rows:
        for cell, kind in zip(split(line, layout.delimiter), layout.kinds, strict=False):
            if kind == NUMBERS and ("," in cell or "." in cell):
                marks = [mark for mark in ".," if number(cell, mark) is not None]
                if len(marks) == 1:
                    votes.update(marks)
                elif marks and "," in cell:
                    doubtful = doubtful or (place, cell)
        if votes.total() > _SAMPLE_CELLS:
            break
    if votes or not doubtful:
        return max(".,", key=votes.__getitem__)
    if layout.delimiter == ";":  # Spreadsheets use semicolons just where the comma is the decimal mark.
        return ","
    raise TableError(
        f"line {doubtful[0]}: the comma in {doubtful[1]!r} could be a decimal mark or separate thousands; pass "
        f"{option('decimal', ',')} or {option('decimal', '.')}"
    )
