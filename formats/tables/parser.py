"""From a table's lines to arrays: NumPy's reader for a clean run of lines, and cell by cell for any other."""

from __future__ import annotations

import math
import re
from collections.abc import Generator
from contextlib import closing
from pathlib import Path

import numpy as np

from ..reader import option
from ..samples import Frame
from ..stated import Stated
from .cells import BLANKS, MISSING, Stamps, is_comment, is_number, number, split
from .header import take_settings
from .layout import NUMBERS, STAMPS, TEXT, Layout
from .text import TableError, batches, records

_LONGEST_FOOTER = 20
_TOTAL = re.compile(r"(grand )?totals?:?|sum(me)?:?", re.IGNORECASE)
_SUMMARY = re.compile(r"(mean|average|avg|median|(min|max)(imum)?|std|stdev|rms|count):?", re.IGNORECASE)


class Parser:
    """One pass over a table. What it met on the way is left in its attributes.

    Attributes:
        faults: for each column with a cell that is no number, a message on the first.
        complex: the columns with a cell written as a complex number.
        empty_rows: the count and the first line of the rows between samples that could be blank or be missing samples.
        footer: the lines of text after the last sample.
        cut: the number of a last line that breaks off.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout, self.width = layout, len(layout.kinds)
        self.stamps = {index: Stamps() for index, kind in enumerate(layout.kinds) if kind == STAMPS}
        self.faults: dict[int, str] = {}
        self.complex: set[int] = set()
        self.empty_rows = (0, 0)
        self.footer: list[tuple[int, str]] = []
        self.cut: int | None = None
        self._empty = (0, 0)
        self._clean = all(kind == NUMBERS or i in layout.margins.columns for i, kind in enumerate(layout.kinds))

    def parse(self, file: Path, encoding: str) -> Generator[tuple[Frame, Frame], None, None]:
        """Arrays of all the columns, with NaN where there is no number, and the line of each row."""
        with closing(batches(file, encoding)) as texts:
            for first, text in texts:
                if first < self.layout.start:
                    *skipped, text = text.split("\n", self.layout.start - first)
                    first += len(skipped)
                if text:
                    values, places = self._at_once(first, text) or self._by_cell(first, text)
                    if len(values):
                        yield values, places

    def _at_once(self, first: int, text: str) -> tuple[Frame, Frame] | None:
        delimiter = self.layout.delimiter
        if not self._clean or text.isspace():
            return None
        if "," in self.layout.decimals:
            if "." in text or delimiter == "," or "." in self.layout.decimals:
                return None
            text = text.replace(",", ".")
        text = whole = "\n" + text.removesuffix("\n") + "\n"
        if delimiter != BLANKS:
            if text.count(f"{delimiter}\n") == text.count("\n") - 1:
                text = whole = text.replace(f"{delimiter}\n", "\n")
            if not all(self.layout.filled[: self.layout.used]) or 2 * delimiter in text:
                text = text.replace(f'\n""{delimiter}', f"\n{delimiter}")
                for before, after in (("\n", delimiter), (delimiter, "\n"), *[(delimiter, delimiter)] * 2):
                    text = text.replace(before + after, f"{before}nan{after}")
        lines = text.split("\n")[1:-1]
        if not lines[0].strip():
            return None
        try:
            values = np.loadtxt(lines, delimiter=delimiter.strip(" ") or None, comments=None, quotechar='"', ndmin=2)
        except ValueError:
            return None
        if len(values) != len(lines) or not self.layout.used <= values.shape[1] <= self.width:
            return None
        if len(text) != len(whole) and np.isnan(values).all(axis=1).any():  # A row of only separators is no sample.
            return None
        self._resume()
        if spare := self.width - values.shape[1]:
            values = np.column_stack([values, np.full((len(values), spare), math.nan)])
        return values, np.arange(first, first + len(lines))

    def _by_cell(self, first: int, text: str) -> tuple[Frame, Frame]:
        layout, rows, places = self.layout, [], []
        unended = None if text.endswith("\n") else first + text.count("\n")
        for place, line in records(first, text):
            cells = split(line, layout.delimiter)
            if cells and cells[0] in layout.header.labels and (layout.kinds[0] != TEXT or not layout.filled[0]):
                self._repeat_of_header(place, cells)
                continue
            cells = layout.margins.cleared(cells)
            if not any(cells) and not (self.width == 1 and '"' in line):
                if self.width == 1 or line.strip(" "):
                    self._empty = self._empty[0] + 1, self._empty[1] or place
                continue
            if is_comment(line):
                continue
            row = [self._value(index, cell) for index, cell in enumerate(cells[: self.width])]
            if (None in row or not self._clean) and self._is_text(place, line, cells, row):
                continue
            if place == unended and (len(row) < layout.used or (row[-1] is None and _breaks_off(cells[-1]))):
                self.cut = place
                continue
            if len(row) < layout.used or any(cells[self.width :]):
                raise TableError(
                    f"line {place} has {len(cells)} cell{'s' * (len(cells) != 1)} where {layout.used} are usual "
                    f"({line.strip()[:60]!r}); mend the line, and write a missing value as nan"
                )
            self._resume()
            for index, value in enumerate(row):
                if value is None:
                    self.faults.setdefault(index, self._fault(place, index, cells[index]))
                    row[index] = math.nan
                elif isinstance(value, complex):
                    self.complex.add(index)
            rows.append(row + [math.nan] * (self.width - len(row)))
            places.append(place)
        return np.array(rows), np.array(places)

    def _repeat_of_header(self, place: int, cells: list[str]) -> None:
        """Loggers write the header again for each stretch of a recording. Those are joined if they share a rate."""
        self._empty, first = (0, 0), self.layout.header.stated.rate
        take_settings(stated := Stated(), cells)
        if first and stated.rate and abs(stated.rate / first - 1) > 1e-3:
            raise TableError(
                f"line {place} changes the rate from {first:g} to {stated.rate:g} Hz; give each part as a file"
            )

    def _value(self, index: int, cell: str) -> float | complex | None:
        if self.layout.kinds[index] == NUMBERS:
            return number(cell, self.layout.decimals[index])
        if index not in self.stamps or cell.lower() in MISSING:
            return math.nan
        return None if math.isnan(seconds := self.stamps[index].seconds(cell)) else seconds

    def _is_text(self, place: int, line: str, cells: list[str], row: list[float | complex | None]) -> bool:
        """Set aside a line that is no sample: a repeat of the header, or what may turn out to be a footer."""
        labels = [cell for cell, value in zip(cells, row, strict=False) if value is None]
        summary = any(map(_SUMMARY.fullmatch, labels)) or any(map(_TOTAL.fullmatch, cells))
        if not labels and not summary and (len(cells) >= self.layout.used or any(map(is_number, cells))):
            return False
        header = self.layout.header
        if any([*filter(None, cells)] == [*filter(None, row)] for row in (header.names, header.units, *header.others)):
            return True
        faulty = (len(cells) == self.width and any(map(is_number, cells))) or re.match(r"[-+.,]*\d", cells[0])
        if faulty and not summary:
            return False
        self.footer.append((place, line))
        if len(self.footer) > _LONGEST_FOOTER:
            self._resume()
        return True

    def _resume(self) -> None:
        """More samples follow, so what was set aside was not the end of the table."""
        if self.footer:
            place, line = self.footer[0]
            raise TableError(
                f"line {place} ({line.strip()[:60]!r}) is text among the samples; remove it or begin it with #, or if "
                f"the table begins below it pass {option('skip', place)}"
            )
        if self._empty[0]:
            self.empty_rows = self.empty_rows[0] + self._empty[0], self.empty_rows[1] or self._empty[1]
            self._empty = 0, 0

    def _fault(self, place: int, index: int, cell: str) -> str:
        where = f"line {place}, column {self.layout.header.names[index] or index!r}: {cell[:40]!r}"
        if index in self.stamps:
            return f"{where} is not a date or a time; correct it, or pass {option('time', False)}"
        if is_number(cell):
            mark = "comma" if self.layout.decimals[index] == "," else "point"
            return f"{where} does not fit the decimal {mark} of the other cells; use one mark throughout"
        return f"{where} is not a number; correct it, empty the cell, or pick other columns"


def _breaks_off(cell: str) -> bool:
    """Whether a cell is the beginning of a number."""
    return is_number(cell + "0")
