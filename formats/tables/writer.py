"""Tables out. Numbers are written with the digits that give them back exactly."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..reader import PathLike
from ..safety import replacing
from ..samples import Frame
from ..writer import Plan, RowWriter
from .cells import is_number

DELIMITERS = {".csv": ",", ".tsv": "\t", ".tab": "\t", ".txt": " ", ".dat": " "}
# A formula, or what a spreadsheet turns into a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"\s*[-=+@'＝＋－＠]|[\t\r\n]|\s*(true|false)\s*$|[\s($€£]*\d[-+\d\s.,:/%e)]*([ap]m)?$"
    r"|(\d+[- ])?(jan|feb|mar|apr|may|jun|jul|aug|sept?|oct|nov|dec)(?(3)[- \d]*|[- ]?\d+)$",
    re.IGNORECASE,
)


class TableWriter(RowWriter):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        plan.refuse("store", "metadata")
        self._delimiter = DELIMITERS[plan.suffix]
        names = list(plan.names or (f"ch{index}" for index in range(plan.width)))
        if plan.is_complex:
            lone = plan.width == 1 and names[0] in ("IQ", "ch0")
            names = ["I", "Q"] if lone else [f"{name}_{part}" for name in names for part in "IQ"]
        self._rate = plan.needed_rate("a time column") if plan.time else None
        names = ["time", *names] if plan.time else names
        # NumPy, MATLAB and gnuplot read a table with spaces unaided only if its header is a comment.
        self._header = (("# " if self._delimiter == " " else "") + _line(map(_name, names), self._delimiter)).encode()

    def header(self) -> bytes:
        return self._header

    def encode(self, frame: Frame) -> bytes:
        values = frame.view(frame.real.dtype).reshape(len(frame), -1)
        if self._rate:
            values = np.column_stack([(self.count + np.arange(len(frame))) / self._rate, values])
        row = self._delimiter.join(["%r"] * values.shape[1]) + "\n"
        return (row * len(values) % tuple(values.ravel().tolist())).encode()

    def whole_rows(self, data: memoryview, size: int, rows: int) -> tuple[int, int]:
        written = bytes(data[:size])
        return written.count(b"\n"), written.rfind(b"\n") + 1


def write_table(path: PathLike, columns: Mapping[str, Sequence[Any] | Frame]) -> None:
    """Write named columns of numbers or text as CSV, or with tabs for `.tsv`, whole or not at all.

    A complex column becomes NAME_I and NAME_Q. None, and the end of a short column, become empty cells.
    """
    cells: list[tuple[str, list[Any]]] = []
    for name, column in columns.items():
        values = [value.item() if isinstance(value, np.generic) else value for value in column]
        if any(isinstance(value, list | tuple | np.ndarray) for value in values):
            raise ValueError(f"{path}: column {name!r} must have one value in each row")
        if any(isinstance(value, complex) for value in values):
            cells.append((f"{name}_I", [None if value is None else value.real for value in values]))
            cells.append((f"{name}_Q", [None if value is None else value.imag for value in values]))
        else:
            cells.append((str(name), [_text(v) if isinstance(v, str) and not is_number(v) else v for v in values]))
    delimiter = "\t" if DELIMITERS.get(Path(path).suffix.lower()) == "\t" else ","
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        file.write(_line((_name(name) for name, _ in cells), delimiter))
        for row in range(max((len(values) for _, values in cells), default=0)):
            file.write(_line((values[row] if row < len(values) else None for _, values in cells), delimiter))


def _text(text: str) -> str:
    return f"'{text}" if _NOT_TEXT.match(text) else text


def _name(name: str) -> str:
    """As `_text`, and proof against being read back as a sample or a comment."""
    return f"'{name}" if is_number(name) or name.startswith(("#", "%", "//")) else _text(name)


def _line(cells: Iterable[Any], delimiter: str) -> str:
    cells = list(cells)
    # A spreadsheet that splits at semicolons or tabs must not find a formula after one.
    risky = any(isinstance(cell, str) and re.search(r"[;\t,]", cell) for cell in cells)
    line = io.StringIO()
    csv.writer(line, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC if risky else csv.QUOTE_MINIMAL).writerow(cells)
    return line.getvalue().removesuffix("\r\n") + "\n"
