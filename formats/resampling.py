"""Puts a file's rows on an even grid of times, which starts at the first row."""

from __future__ import annotations

import math
from contextlib import closing

import numpy as np

from .reader import Chunks, Reader, chunk_rows, option
from .samples import Frame

_LONGEST = 1 << 34


class Resampled(Reader):
    """Another reader's chosen columns at `rate`, by `method`: "linear" joins the rows, and "hold" repeats each."""

    def __init__(self, rows: Reader, method: str, rate: float) -> None:
        super().__init__(rows.path)
        self.file, self.companions, self.metadata, self.counts = rows.file, rows.companions, rows.metadata, rows.counts
        self.columns, self.picks, self.time = rows.columns, rows.picks, rows.time
        self._rows, self._hold, self._timed = rows, method == "hold", rows.time is not None
        if rows.time is not None and rows.span:
            rows.picks = [*rows.picks, rows.time]
            self._first, last, seconds = rows.span
        elif rows.time is None and rows.rate:
            self._first, last, seconds = 0, rows.length - 1, 1 / rows.rate
        else:
            raise self.error(f"its times are unknown, so it cannot be resampled; see {option('time_unit', 'ms')}")
        self.rate, self._scale = rate, seconds * rate
        if not (last - self._first) * self._scale < _LONGEST:
            raise self.error(
                f"its {(last - self._first) * seconds:g} s would be {(last - self._first) * self._scale:.3g} samples "
                f"at {rate:g} Hz; lower the rate, or name the unit of its times, as in {option('time_unit', 'ms')}"
            )
        # A time that is meant to be on the grid must not miss it by a rounding error.
        self._slack = min(1e-6 + 4 * math.ulp(max(abs(self._first), abs(last))) * self._scale, 0.01)
        self.length = math.floor(self._places(np.array(float(last)))) + 1
        moved = (note._replace(offset=math.ceil(round(note.offset * self._scale, 6))) for note in rows.tags)
        self.tags = [note for note in moved if note.offset < self.length]

    def chunks(self, start: int) -> Chunks:
        places, values, done = np.zeros(0), None, 0
        with closing(self._rows.chunks(0)) as parts:
            for chunk in parts:
                chunk = chunk[: self._rows.length - done]
                times = chunk[:, -1].real.astype(np.float64) if self._timed else done + np.arange(len(chunk))
                chunk, done = chunk[:, : len(self.picks)], done + len(chunk)
                places = np.concatenate([places[-1:], self._places(times)])
                values = chunk if values is None else np.concatenate([values[-1:], chunk])
                # A sample at the last row's own time waits for the next row, which may have the same time.
                end = self.length if done == self._rows.length else min(math.ceil(places[-1]), self.length)
                for first in range(start, end, step := chunk_rows(len(self.picks))):
                    yield self._at(np.arange(first, min(first + step, end)), places, values)
                start = max(start, end)

    def _places(self, times: Frame) -> Frame:
        """Times as places on the grid."""
        places = (times - self._first) * self._scale
        return np.where(abs(places - np.rint(places)) <= self._slack, np.rint(places), places)

    def _at(self, grid: Frame, places: Frame, values: Frame) -> Frame:
        if self._hold:
            return values[np.searchsorted(places, grid, side="right") - 1]
        return np.column_stack([np.interp(grid, places, column) for column in values.T])


def resampled(reader: Reader, method: str, rate: float | None) -> Reader:
    """`reader` has chosen its columns. One with neither times nor a rate is taken to be at `rate` already."""
    if reader.time is None and not reader.rate and rate:
        reader.warn(
            f"it has no times to resample by, so its rows are taken as evenly at {rate:g} Hz; if a column holds the "
            f"times, name it, as in {option('time', 0)}"
        )
        return reader
    if rate is None:
        known = f" (its rows come at {reader.rate:g} Hz on average)" if reader.rate else ""
        raise reader.error(f"resampling needs the rate of the new grid{known}; pass one, as in {option('rate', 1000)}")
    return reader if reader.time is None and reader.rate == rate else Resampled(reader, method, rate)
