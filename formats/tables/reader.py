"""Reads a table in two passes: one to count and check it before any sample runs, and one to stream it."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from ..columns import find
from ..reader import MOST_CHANNELS, Chunks, Column, Options, Reader, option
from ..safety import signature
from ..samples import Frame
from ..time_column import Clock, adopt, may_be_time, seconds_in, time_unit
from .layout import NUMBERS, STAMPS, TEXT, find_layout
from .parser import Parser
from .text import LEGACY, TableError, batches, records
from .times import find_times, is_axis

_HEAD_LINES = 2000
_KEPT_VALUES = 1 << 18  # A table up to this size is parsed only once.
_MOST_TRANSPOSED = 1 << 24
_SLOW_BYTES = 1 << 20
_CLOCKS = 16  # Only so many columns are watched for being times, besides those named so.


class Survey:
    """The first pass over a table."""

    def __init__(self, file: Path, encoding: str, options: Options) -> None:
        head: list[tuple[int, str]] = []
        with closing(batches(file, encoding)) as texts:
            for count, (first, text) in enumerate(texts):
                head += [(n, line) for n, line in records(first, text) if n > options.skip and line.strip(' \t,;"')]
                if len(head) >= _HEAD_LINES or (head and count >= 3):
                    break
        # Refused at a glance, as judging such lines is slow. No number has eight runs of digits.
        wide = [place for place, line in head[-2:] if len(re.findall(r"\d+", line)) > 8 * MOST_CHANNELS]
        if len(wide) == 2 and not options.transpose:
            raise TableError(
                f"line {wide[0]} has more values than the limit of {MOST_CHANNELS} channels; if each row is a "
                f"channel, pass {option('transpose', True)}"
            )
        self.layout = layout = find_layout(head[:_HEAD_LINES], options)
        self.parser, width = Parser(layout), len(layout.kinds)
        self.length = 0
        self.missing, self.first_missing = np.zeros(width, int), np.zeros(width, int)
        watched = set([index for index, there in enumerate(layout.filled) if there][:_CLOCKS])
        self.clocks = {
            index: Clock()
            for index, name in enumerate(layout.header.names)
            if index in watched
            or (name and (may_be_time(name) or is_axis(name)))
            or (options.time is not None and width <= MOST_CHANNELS)
        }
        kept: list[Frame] = []
        room = _MOST_TRANSPOSED if options.transpose or width > 64 else _KEPT_VALUES
        for values, places in self.parser.parse(file, encoding):
            self.length += len(values)
            if (absent := np.isnan(values)).any():
                new = absent.any(axis=0) & (self.missing == 0)
                self.first_missing[new] = places[absent.argmax(axis=0)[new]]
                self.missing += absent.sum(axis=0)
            for index, clock in self.clocks.items():
                if clock.falls < 1000 or index == 0:
                    clock.add(values[:, index].real, places)
            if self.length > MOST_CHANNELS:
                room = _KEPT_VALUES
            kept = [*kept, values] if self.length * width <= room else []
        self.values = np.concatenate(kept) if kept else None


@functools.lru_cache(maxsize=4)
def _remembered(file: Path, encoding: str, options: Options, version: object) -> Survey:
    """A job opens one big table several times, for each of its inputs and passes."""
    return Survey(file, encoding, options)


class TableReader(Reader):
    def __init__(self, path: Path, options: Options, encoding: str) -> None:
        super().__init__(path)
        self._encoding = encoding
        try:
            if self.file.stat().st_size > _SLOW_BYTES:
                survey = _remembered(self.file, encoding, options, signature(self.file))
            else:
                survey = Survey(self.file, encoding, options)
        except TableError as error:
            raise self.error(str(error)) from None
        self._survey, self._values, self.length = survey, survey.values, survey.length
        layout, header = survey.layout, survey.layout.header
        self.rate, self.carrier = header.stated.rate, header.stated.frequency
        self._tell(survey, guessed_encoding=encoding == LEGACY and not options.encoding)
        self._transposed = self.lies_in_rows(self.length, layout.used, options.transpose)
        if self._transposed:
            if survey.values is None:
                raise self.error(f"a table with a channel in each row is limited to {_MOST_TRANSPOSED} values")
            numbers = [index for index, kind in enumerate(layout.kinds[: layout.used]) if kind == NUMBERS]
            self._values, self.length = survey.values[:, numbers].T, len(numbers)
            self.columns = [Column(dtype=survey.values.dtype) for _ in range(survey.length)]
            return
        for index, (name, kind) in enumerate(zip(header.names, layout.kinds, strict=True)):
            dtype = np.dtype(np.complex128 if index in survey.parser.complex else np.float64)
            aliases = tuple(row[index] for row in (*header.others, header.units) if row[index])
            self.columns.append(Column(name, dtype, aliases, signal=kind == NUMBERS and not self._is_empty(index)))
        if not any(column.signal for column in self.columns):
            for column, kind in zip(self.columns[: layout.used], layout.kinds, strict=False):
                column.signal = kind == NUMBERS
        while len(self.columns) > layout.used and not (self.columns[-1].name or self.columns[-1].signal):
            self.columns.pop()
        self._doubt: tuple[int, str] | None = None
        if options.time is not False:
            self._find_time(options)
        if self.time is None and not options.rate and header.stated.doubt:
            self.warn(header.stated.doubt)

    def choose(self, picks: Sequence[int], by_default: bool) -> None:
        super().choose(picks, by_default)
        survey, kinds = self._survey, self._survey.layout.kinds
        sources = range(survey.layout.used) if self._transposed else picks
        for index in sources:
            if index in survey.parser.faults:
                raise self.error(survey.parser.faults[index])
            if kinds[index] != NUMBERS and not self._transposed:
                what = "text" if kinds[index] == TEXT else "dates or times of day"
                raise self.error(f"column {self.columns[index].name or index!r} holds {what}, not samples")
        if gappy := [index for index in sources if survey.missing[index] and kinds[index] == NUMBERS]:
            count = self.counts["missing"] = int(survey.missing[gappy].sum())
            first = min(gappy, key=survey.first_missing.__getitem__)
            self.warn(
                f"{count} missing sample{'s' * (count > 1)}, read as NaN; the first is at line "
                f"{survey.first_missing[first]}, column {survey.layout.header.names[first] or first!r}"
            )
        if not self._transposed and self._doubt and (self._doubt[0] in picks) == self.columns[self._doubt[0]].signal:
            self.warn(self._doubt[1])
        if by_default and not self._transposed:
            axes = (index for index, column in enumerate(self.columns) if is_axis(column.name) or column.name == "X")
            expected = {*picks, *survey.layout.margins.columns, *axes}
            if survey.layout.header.stated.rate and self._is_empty(0):  # It holds the labels of the settings.
                expected.add(0)
            unread = [
                repr(column.name or index)
                for index, column in enumerate(self.columns)
                if index not in expected and (kinds[index] == TEXT or (column.name and self._is_empty(index)))
            ]
            if unread:
                self.warn(f"columns with no numbers are left out: {', '.join(unread)}")

    def chunks(self, start: int) -> Chunks:
        if self._values is not None:
            yield self._values[start:, self.picks]
            return
        done = 0
        try:
            with closing(Parser(self._survey.layout).parse(self.file, self._encoding)) as parts:
                for values, _ in parts:
                    if done + len(values) > start:
                        yield self.picked(values[max(0, start - done) :])
                    done += len(values)
        except TableError as error:
            raise self.error(str(error)) from None

    def _is_empty(self, index: int) -> bool:
        survey = self._survey
        absent = survey.missing[index] == survey.length
        return bool(absent) and not survey.layout.filled[index] and survey.layout.kinds[index] == NUMBERS

    def _tell(self, survey: Survey, guessed_encoding: bool) -> None:
        parser, header = survey.parser, survey.layout.header
        for note in survey.layout.notes:
            self.warn(note)
        if guessed_encoding and not all(name.isascii() for name in header.names):
            self.warn(
                f"it is not UTF-8, so its column names are read as Windows-1252 ({', '.join(header.names)[:80]}); "
                f"if they look wrong, pass its code page, as in {option('encoding', 'cp1251')}"
            )
        if parser.cut:
            self.counts["truncated"] = 1
            self.warn(f"it is truncated: line {parser.cut} breaks off, and is left out")
        if parser.footer:
            self.warn(f"the text from line {parser.footer[0][0]} on ({parser.footer[0][1][:60]!r}) is left out")
        count, first = parser.empty_rows
        if 0 < count < survey.length - 1:  # More than that is double spacing.
            self.counts["empty_rows"] = count
            self.warn(
                f"{count} empty row{'s' * (count > 1)} skipped, the first at line {first}; write nan for a sample that "
                "is missing"
            )

    def _find_time(self, options: Options) -> None:
        survey, header = self._survey, self._survey.layout.header
        signals = [index for index, column in enumerate(self.columns) if column.signal]
        clocks = {index: survey.clocks[index] for index in signals if index in survey.clocks}
        stamps = [i for i, kind in enumerate(survey.layout.kinds) if kind == STAMPS and i in survey.clocks]
        # A time of day, rather than the date beside it.
        known = min(stamps, key=lambda i: survey.clocks[i].gaps, default=None)
        times = find_times(
            header, signals, clocks, known if options.time is None else find(self, options.time)[0], options
        )
        self._doubt, index = times.doubt, times.index
        for spare in times.spare:
            self.columns[spare].signal = False
            if index is None and clocks[spare].gaps:
                self.counts["gaps"] = clocks[spare].gaps
        if index is None:
            return
        if index in survey.parser.faults or survey.layout.kinds[index] == TEXT:
            raise self.error(survey.parser.faults.get(index, f"column {options.time!r} holds text, not times"))
        if index in survey.parser.stamps and survey.parser.stamps[index].guessed:
            self.time = index
            self.warn(
                f"its dates could have the day or the month first, so the rate is unknown; pass {option('rate', 1)}"
            )
            return
        seconds = 1.0 if index in stamps else seconds_in(header.names[index], header.units[index], options)
        clock = survey.clocks[index]
        adopt(self, index, clock, seconds or header.stated.seconds, "line", options)
        for other in times.spare & clocks.keys() - {index}:
            apart = max(abs(clocks[other].first - clock.first), abs(clocks[other].last - clock.last))
            if time_unit(header.names[other]) == time_unit(header.names[index]) and apart > abs(clock.usual) / 2:
                self.warn(f"the times in column {other} differ from those in {index}, which are the ones used")
