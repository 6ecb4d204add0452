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
from ..time_column import Clock, adopt, is_time, may_be_time, may_count, time_unit
from .layout import NUMBERS, STAMPS, TEXT, find_layout
from .parser import Parser
from .text import LEGACY, TableError, batches, records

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
        self.clocks = {
            index: Clock()
            for index, name in enumerate(layout.header.names)
            if index < _CLOCKS or (name and may_be_time(name)) or (options.time is not None and width <= MOST_CHANNELS)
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
                if clock.backward < 1000 or index == 0:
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
        self.rate = header.rate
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
        self._doubt = ""
        if options.time is not False:
            self._find_time(options.time)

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
        if by_default and not self._transposed:
            if self._doubt:
                self.warn(self._doubt)
            unread = [
                repr(column.name or index)
                for index, column in enumerate(self.columns)
                if index not in picks and (kinds[index] == TEXT or (column.name and self._is_empty(index)))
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

    def _find_time(self, stated: str | int | None) -> None:
        survey, header = self._survey, self._survey.layout.header
        signals = [index for index, column in enumerate(self.columns) if column.signal]
        clocks = {index: survey.clocks[index] for index in signals if index in survey.clocks}
        index = None
        if stated is not None:
            index = find(self, stated)[0]
        elif stamps := [i for i, kind in enumerate(survey.layout.kinds) if kind == STAMPS and i in survey.clocks]:
            index = min(stamps, key=lambda i: survey.clocks[i].gaps)  # A time of day, rather than the date beside it.
        if stated is None and len(signals) > 1:
            named = [i for i, clock in clocks.items() if is_time(header.names[i], header.units[i], clock)]
            for other in named[: len(signals) - 1]:
                self.columns[other].signal = False
            index = named[0] if named else index
        if signals and signals[0] in clocks and signals[0] != index and len(signals) > 1:
            first, clock = signals[0], clocks[signals[0]]
            if any(header.names):
                if may_count(header.names[first]) and clock.counts:
                    self.columns[first].signal &= sum(column.signal for column in self.columns) == 1
                elif index is None and clock.ramp and header.names[first] != "ch0":
                    self._judge_ramp(first, clock, spare=False)
            elif index is None and clock.ramp and not all(other.ramp for other in clocks.values()):
                confirmed = self.rate is not None and clock.rate(1) == self.rate
                index = first if confirmed else self._judge_ramp(first, clock, spare=len(signals) > 2)
        if index is None:
            return
        if index in survey.parser.faults or survey.layout.kinds[index] == TEXT:
            raise self.error(survey.parser.faults.get(index, f"column {stated!r} holds text, not times"))
        if index in survey.parser.stamps and survey.parser.stamps[index].guessed:
            self.time = index
            self.warn(
                f"its dates could have the day or the month first, so the rate is unknown; pass {option('rate', 1)}"
            )
            return
        seconds = 1.0 if index in survey.parser.stamps else time_unit(header.names[index], header.units[index])[1]
        adopt(self, index, survey.clocks[index], seconds, "line")

    def _judge_ramp(self, index: int, clock: Clock, spare: bool) -> int | None:
        """A column that rises evenly is the time only if it is `spare`: unnamed, with an input and an output left."""
        if not spare:
            self._doubt = (
                f"column {index} rises evenly but is read as a signal; if it is the time, pass {option('time', index)}"
            )
            return None
        what = "row numbers" if clock.counts else "the time in seconds"
        self._doubt = (
            f"column {index} rises evenly, so it is taken as {what}; if it is a signal, pass {option('time', False)}"
        )
        self.columns[index].signal = False
        return None if clock.counts else index
