"""How a table is laid out, judged from its first lines: delimiter, decimal mark, header and kinds of column."""

from __future__ import annotations

import functools
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from ..reader import Options, option
from .cells import BLANKS, MISSING, is_comment, is_number, is_stamp, number, split
from .header import Header, are_ordinals, read_header
from .margins import Margins, find_margins
from .text import TableError

Lines = Sequence[tuple[int, str]]
NUMBERS, STAMPS, TEXT = "numbers", "stamps", "text"

_DELIMITERS = (";", "\t", ",", "|", BLANKS)  # A tie goes to the earlier one.
_SAMPLE_CELLS = 400
_VOTES = 9
_ROWS_WITH_MARGINS = 200
_TORN = re.compile(r"[^\W\d]+[,;][-+]?\d")  # What blanks leave of "1.5 V,2".
_OPENS_WITH_A_VALUE = re.compile(r"""[\s,;|"'(]*[-+−]?[.,]?\d""")
_ALMOST_A_NUMBER = re.compile(r"[-+(<>$€£ ]*[.,]?\d")


@dataclass
class Layout:
    """What the parser needs to know.

    Attributes:
        kinds: NUMBERS, STAMPS or TEXT for each column.
        filled: whether each column has anything in its first rows.
        decimals: the decimal mark of each column.
        start: the line of the first sample.
        notes: doubts that the user should hear of.
    """

    delimiter: str
    kinds: list[str]
    filled: list[bool]
    decimals: list[str] = field(default_factory=list)
    start: int = 0
    header: Header = field(default_factory=Header)
    margins: Margins = field(default_factory=Margins)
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
        layout.decimals = [","]
    else:
        layout.decimals = [options.decimal] * len(layout.kinds) if options.decimal else _decimals(layout, body)
    header, width = layout.header, len(layout.kinds)
    if header.misfit and layout.delimiter == "," and options.decimal is None and header.misfit[1] < width:
        rows = [line for place, line in body if place >= layout.start][:100]
        if width <= 2 * header.misfit[1] and all(re.fullmatch(r"[-+\d, ]+", line) for line in rows):
            raise TableError(
                f"line {header.misfit[0]} names {header.misfit[1]} columns but line {layout.start} has {width} cells, "
                "so commas seem to be both the delimiter and the decimal mark; save it with semicolons, or if that "
                f"line is a title pass {option('skip', header.misfit[0])}"
            )
    if header.misfit and layout.delimiter != BLANKS:
        place, cells = header.misfit
        layout.notes.append(f"line {place} has {cells} cells and the samples {layout.used}, so it names no columns")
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
    # In a short file that reaches up into the settings, whose lines open with a label.
    values = list(filter(_OPENS_WITH_A_VALUE.match, sample))
    return values if len(values) > 1 and values[:2] == sample[:2] else sample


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
    if delimiter == BLANKS and any(_TORN.match(cell) for row in rows for cell in row):
        return 0
    digits = [(cell, sum(map(str.isdigit, cell))) for row in rows for cell in row]
    read = sum(count for cell, count in digits if is_number(cell) or is_stamp(cell))
    share = (read + 1e-9) / (sum(count for _, count in digits) + 1e-9)
    # Tabs and semicolons are there on purpose, so a label such as "run 2" must not hand the table to the blanks.
    return len(rows) / len(sample) * (1 if delimiter in ";\t" and share > 0.6 else share)


def _arrange(lines: Lines, body: Lines, sample: Sequence[str], delimiter: str) -> Layout:
    rows = _rows(sample, delimiter)
    if not rows:
        shown = f"; line {body[-1][0]} is {body[-1][1][:60]!r}" if body else ""
        raise TableError(f"it holds no samples: no row of numbers was found{shown}")
    # Titles can hold numbers too, so rows of nothing but values have the say unless they are rare.
    pure = [row for row in rows if all(_kind([cell]) != TEXT for cell in row)]
    rows = pure if 4 * len(pure) > len(rows) else rows
    width = Counter(map(len, rows)).most_common(1)[0][0]
    rows = [row for row in rows if len(row) == width]
    columns = list(zip(*rows, strict=True))
    layout = Layout(delimiter, [_kind(cells) for cells in columns], [any(cells) for cells in columns])
    starts = (i for i, (_, line) in enumerate(body) if _is_plain_data(split(line, delimiter), layout))
    faulty = (i for i, (_, line) in enumerate(body) if _rows([line], delimiter))
    first = next(itertools.chain(starts, faulty))
    while first and _is_data(split(body[first - 1][1], delimiter)[:width], layout):  # With notes in its margin.
        first -= 1
    cells = split(body[first][1], delimiter)
    _set_margins(layout, body, first)
    while first and _is_damaged(split(body[first - 1][1], delimiter), layout, body[max(0, first - 2) : first - 1]):
        first -= 1
    if not first and len(body) > 1 and layout.filled[0] and cells == ["", *map(str, range(max(1, width - 1)))]:
        first = 1  # The header that pandas gives to a bare array.
    layout.start = body[first][0]
    above = [(place, line) for place, line in lines if place < layout.start]
    layout.header = read_header(above, delimiter, layout.filled, layout.margins)
    if first and body[first - 1][0] not in layout.header.places and layout.header.stated.rate is None:
        place, line = body[first - 1]
        numbers = list(filter(is_number, row := split(line, delimiter)))
        if numbers and (len(row) == width > 1 or not all(map(str.isdigit, numbers))):
            layout.notes.append(f"line {place} ({line[:60]!r}) is neither names nor numbers, and is skipped")
            layout.header.misfit = None
    if not first and width > 1 and cells == [str(i) for i in range(width)] and all("." in c for c in rows[0]):
        layout.notes.append(
            f"line {layout.start} is read as a sample; if it numbers the columns, pass {option('skip', layout.start)}"
        )
    return layout


def _set_margins(layout: Layout, body: Lines, first: int) -> None:
    """Make the columns that are margins text, with any that reach past the usual end of a row."""
    width = len(layout.kinds)
    above = [split(line, layout.delimiter) for _, line in body[max(0, first - 2) : first]]
    rows = (split(line, layout.delimiter) for _, line in body[first : first + _ROWS_WITH_MARGINS])
    samples = list(itertools.takewhile(lambda cells: _is_data(cells[:width], layout), rows))
    layout.margins = find_margins(samples, above, layout.filled)
    more = max([width - 1, *layout.margins.columns]) + 1 - width
    layout.filled += [False] * more
    layout.kinds = [TEXT if i in layout.margins.columns else k for i, k in enumerate(layout.kinds + [NUMBERS] * more)]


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


def _is_plain_data(cells: Sequence[str], layout: Layout) -> bool:
    """Whether a row is a sample with no label in a column that is otherwise empty, as a setting would have."""
    spare = (cell for cell, there in zip(cells, layout.filled, strict=False) if not there)
    return _is_data(cells, layout) and all(is_number(cell) or cell.lower() in MISSING for cell in spare)


def _is_damaged(cells: Sequence[str], layout: Layout, above: Lines) -> bool:
    """Whether the line above the samples is a faulty sample, which must not pass as a title."""
    columns = zip(cells, layout.kinds, layout.filled, strict=False)
    values = [cell for cell, kind, there in columns if kind != TEXT and there and cell]
    numbers = [cell for cell in values if is_number(cell)]
    if values and all(cell.lower() in MISSING - {"-", "--"} for cell in values):
        return True
    if not numbers:
        return bool(values) and all(re.match(r"[-+]?\d*[.,]\d+\S*$", cell) for cell in values)
    if all(cell.startswith("'") for cell in numbers):  # Names that were kept as text.
        return False
    if all(_ALMOST_A_NUMBER.match(cell) for cell in values):
        return len(cells) > 1 or bool(above) or not numbers[0].isdigit()  # A lone count of rows is a title.
    named = bool(above) and len(names := split(above[-1][1], layout.delimiter)) == len(cells) == len(layout.kinds)
    numbered = are_ordinals(numbers) and not any(re.search(r"\d[.,]\d", cell) for cell in values)
    return named and all(names) and not any(map(is_number, names)) and not numbered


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


def _decimals(layout: Layout, body: Lines) -> list[str]:
    """For each column, the mark that some cell can only be read with. Cells that need the other are found later."""
    width = len(layout.kinds)
    rows = [(place, line) for place, line in body if place >= layout.start]
    if not any("," in line and (layout.delimiter != "," or '"' in line) for _, line in rows):
        return ["."] * width
    votes: list[Counter[str]] = [Counter() for _ in range(width)]
    doubts: dict[int, tuple[int, str]] = {}
    for place, line in rows:
        for index, cell in enumerate(split(line, layout.delimiter)[:width]):
            if layout.kinds[index] == NUMBERS and ("," in cell or "." in cell) and votes[index].total() < _VOTES:
                marks = [mark for mark in ".," if number(cell, mark) is not None]
                if len(marks) == 1:
                    votes[index].update(marks)
                elif marks:
                    doubts.setdefault(index, (place, cell))
    # Where a column has both, the mark that came first counts, and the other is the fault.
    own = [vote.most_common(1)[0][0] if vote else "" for vote in votes]
    marks = sorted(set(own) - {""})
    doubtful = [(place, cell) for i, (place, cell) in doubts.items() if not own[i] and (marks or "," in cell)]
    if len(marks) == 1 or not doubtful:
        return [mark or max(marks, default=".") for mark in own]
    if not marks and layout.delimiter == ";":  # Spreadsheets use semicolons just where the comma is the decimal mark.
        return [","] * width
    raise TableError(
        f"line {doubtful[0][0]}: the mark in {doubtful[0][1]!r} could be a decimal mark or separate thousands; name "
        f"the decimal mark with {option('decimal', ',')} or {option('decimal', '.')}"
    )
