"""From a line to its cells, and from a cell to its value."""

from __future__ import annotations

import csv
import datetime
import math
import re
import unicodedata

BLANKS = " "  # As a delimiter: any run of spaces and tabs.
MISSING = {"", "na", "n/a", "#n/a", "#nv", "<na>", "null", "none", "missing", "-", "--", "—", "–", "?", "."}
MISSING |= {"#div/0!", "#value!", "#num!", "#ref!", "1.#qnan", "1.#ind", "-1.#ind", "-nan(ind)"}

_COMMENT = re.compile(r"\s*(#|%|//)")
_REMARK = re.compile(r"\s+(#|%|//)\s[^\"]*$")
_WORD = re.compile(r'"((?:[^"]|"")*)"|([^ \t]+)')
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) +([+-]) +(?=[\d.,]+(?:[eE][+-]?\d+)?[ij]\b)")
_SIGNS = str.maketrans({"−": "-", "–": "-", "‐": "-", "’": "'", "∞": "inf"})
_LEDGER = re.compile(r"\(([\d.,' ]+)\)|([\d.,' ]+)-")  # Negative numbers in a spreadsheet's accounting formats.
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,' ])\d{3}(\1\d{3})*(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.' ])\d{3}(\1\d{3})*(,\d*)?"),
}
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_STAMP = re.compile(
    r"(?:(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ])(?P<b>\d{1,2}|[a-z]{3,9}),?(?P=mark)(?P<c>\d{1,4}))?[t ,_]*"
    r"(?:(?P<hour>\d+):(?P<minute>\d\d)(?::(?P<second>\d\d))?(?P<fraction>[.,]\d+)? ?(?P<half>[ap]m)?"
    r" ?(?:z|utc|gmt|(?P<sign>[+-])(?P<east>\d\d):?(?P<east_minutes>\d\d)?)?)?"
)


def split(line: str, delimiter: str) -> list[str]:
    """The trimmed cells of a line, without a remark at its end."""
    if "#" in line or "%" in line or "//" in line:
        line = _REMARK.sub("", line)
    if delimiter == BLANKS:
        if "i" in line or "j" in line:
            line = _SPACED_COMPLEX.sub(r"\1", line)
        if '"' not in line and line.isascii():
            return line.split()
        return [(bare or quoted.replace('""', '"')).strip() for quoted, bare in _WORD.findall(line.strip())]
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # A cell too long for the csv module is no number either.
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line)) and re.split(r"[,;|\s]", line.strip().lower(), maxsplit=1)[0] not in MISSING


def number(cell: str, decimal: str) -> float | complex | None:
    """The value of a cell: NaN if it is missing, and None if it is no number."""
    if "_" not in cell and (decimal == "." or "." not in cell):
        try:
            return float(cell if decimal == "." else cell.replace(",", "."))
        except ValueError:
            pass
    text = cell.lower()
    if text in MISSING:
        return math.nan
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_SIGNS) if not re.search("[²³¹⁰-⁹]", text) else ""
    # Spreadsheets keep a number as text with '1.5 or ="1.5".
    text = text.removeprefix("=").strip("'\" ")
    if match := _LEDGER.fullmatch(text):
        text = f"-{match[1] or match[2]}"
    if grouped := _GROUPED[decimal].fullmatch(text):
        text = text.replace(grouped[1], "")
    if "_" in text or (decimal == "," and "." in text):
        return None
    text = text.replace(decimal, ".")
    try:
        if text.rstrip(")").endswith(("i", "j")) and len(text.strip("()+-")) > 1:
            return complex(re.sub(r"\*?[ij](?=\)?$)", "j", re.sub(r" *([+-]) *", r"\1", text).replace("+-", "-")))
        return float(re.sub(r"(?<=[\d.])d(?=[+-]?\d)", "e", text))  # Fortran writes 1.5D+03.
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark. A missing one is not."""
    if cell.lower() in MISSING or cell.strip(",") != cell:
        return False
    return number(cell, ".") is not None or number(cell, ",") is not None


def is_stamp(cell: str) -> bool:
    return not math.isnan(Stamps().seconds(cell))


class Stamps:
    """Reads the dates and times of day of one column, in order, as seconds from its first day.

    Only the steps matter. So 01/02/2024 is read both ways, and the way with the shorter step counts.

    Attributes:
        guessed: whether that choice made a difference.
    """

    def __init__(self) -> None:
        self.guessed = False
        self._date: tuple[str, ...] = ()
        self._days: dict[str, int] = {}
        self._elapsed, self._time = 0, 0.0

    def seconds(self, cell: str) -> float:
        """NaN for what is no date or time."""
        match = _STAMP.fullmatch(cell.lower().strip("'[]"))
        if not match or not (match["a"] or match["hour"]):
            return math.nan
        hour, minute = int(match["hour"] or 0), int(match["minute"] or 0)
        if match["half"]:
            hour = hour % 12 + 12 * (match["half"] == "pm")
        time = 60.0 * hour + minute
        if match["second"] or not match["fraction"]:  # Otherwise it is 12:34.5, in minutes and seconds.
            time = 60 * time + int(match["second"] or 0)
        time += float((match["fraction"] or "0").replace(",", "."))
        if not match["a"]:
            self._elapsed += time < self._time - 43200  # Past midnight.
        elif (date := match.group("a", "b", "c")) != self._date:
            if not (days := _readings(*date)):
                return math.nan
            steps = {days[order] - self._days[order] for order in days if order in self._days}
            step = min(steps, key=abs, default=0)
            self.guessed |= len(steps) > 1 and not (match["hour"] and step == 1 and time < self._time)
            self._date, self._days, self._elapsed = date, days, self._elapsed + step
        self._time = time
        east = (
            int(f"{match['sign']}1") * (60 * int(match["east"]) + int(match["east_minutes"] or 0))
            if match["sign"]
            else 0
        )
        return 86400.0 * self._elapsed + time - 60 * east


def _readings(*fields: str) -> dict[str, int]:
    """The day that a date stands for in each order of its fields that gives one."""
    days = {}
    for order in ["ymd"] if len(fields[0]) == 4 and fields[0].isdigit() else ["dmy", "mdy"]:
        year, month, day = (fields[order.index(part)] for part in "ymd")
        try:
            index = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
            days[order] = datetime.date(int(year) + 2000 * (len(year) < 3), index, int(day)).toordinal()
        except ValueError:
            continue
    return days
