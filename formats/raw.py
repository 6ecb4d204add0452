"""Samples with no header, as GNU Radio's File Sink and SDR tools write them."""

from __future__ import annotations

import bisect
from array import array
from collections.abc import Generator, Iterable
from contextlib import closing
from typing import Self

from .reader import Chunks, Column, Reader, chunk_rows
from .samples import Frame, SampleType
from .writer import Plan, RowWriter

UNTYPED = (".bin", ".raw", ".iq", ".pcm")


class RawReader(Reader):
    """Interleaved samples, in one or more pieces of a file."""

    def lay_out(self, kind: SampleType, channels: int, pieces: Iterable[tuple[int, int]] | None = None) -> Self:
        """`pieces` gives the place and the size in bytes of each run of samples. By default they fill the file."""
        self.check_width(channels)
        self.kind, self.row = kind, kind.itemsize * channels
        self.columns = [Column(dtype=kind.dtype) for _ in range(channels)]
        end, spare = self.file.stat().st_size, 0
        self._places, self._ends = array("q"), array("q")  # A piece's first byte, and the sample that follows it.
        for place, size in [(0, end)] if pieces is None else pieces:
            rows, left = divmod(max(0, min(size, end - place)), self.row)
            self.length, spare = self.length + rows, spare + left
            self._places.append(min(place, end))
            self._ends.append(self.length)
        if spare and self.length:
            self.counts["partial_bytes"] = spare
            self.warn(
                f"its last {spare} bytes are not a whole sample of {channels} x {kind}, and are left out; it is "
                "truncated, or of another type"
            )
        return self

    def chunks(self, start: int) -> Chunks:
        with closing(self.stored(start)) as parts:
            for data in parts:
                whole = data[: len(data) - len(data) % self.row]
                yield self.picked(self.kind.decode(whole).reshape(-1, len(self.columns)))

    def stored(self, start: int) -> Generator[bytes, None, None]:
        """The bytes of the samples from `start` on."""
        step = chunk_rows(len(self.columns))
        with self.file.open("rb") as file:
            for piece in range(bisect.bisect_right(self._ends, start), len(self._ends)):
                begin, end = self._ends[piece - 1] if piece else 0, self._ends[piece]
                for first in range(max(begin, start), end, step):
                    file.seek(self._places[piece] + (first - begin) * self.row)
                    yield file.read(min(step, end - first) * self.row)


class RawWriter(RowWriter):
    def __init__(self, plan: Plan, kind: SampleType) -> None:
        super().__init__(plan)
        self.kind = kind

    def encode(self, frame: Frame) -> bytes:
        data, clipped = self.kind.encode(frame)
        self.clipped += clipped
        return data


def raw_writer(plan: Plan) -> RawWriter:
    plan.refuse("time", "metadata")
    named = SampleType.named(plan.suffix[1:])
    if named and plan.is_complex and not named.is_complex and not plan.iq:
        raise plan.error(f"a {plan.suffix} file is real and the stream is complex; write .cf32, or pass iq=True")
    if named:
        plan.refuse("store")
    return RawWriter(plan, plan.sample_type(named))
