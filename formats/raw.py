"""Samples with no header, as GNU Radio's File Sink and SDR tools write them."""

from __future__ import annotations

from pathlib import Path

from .reader import Chunks, Column, Reader, chunk_rows
from .samples import Frame, SampleType
from .writer import Plan, RowWriter

UNTYPED = (".bin", ".raw", ".iq", ".pcm")


class RawReader(Reader):
    """Interleaved samples in `size` bytes from `offset` on, or up to the end of the file."""

    def __init__(self, path: Path, kind: SampleType, channels: int, offset: int = 0, size: int | None = None) -> None:
        super().__init__(path)
        self.check_width(channels)
        self.kind, self.offset = kind, offset
        self.columns = [Column(dtype=kind.dtype) for _ in range(channels)]
        self.row = kind.itemsize * channels
        there = max(0, self.file.stat().st_size - offset)
        self.length, spare = divmod(there if size is None else min(size, there), self.row)
        if spare and self.length:
            self.counts["partial_bytes"] = spare
            self.warn(
                f"its last {spare} bytes are not a whole sample of {channels} x {kind}, and are left out; it is "
                "truncated, or of another type"
            )

    def chunks(self, start: int) -> Chunks:
        width = len(self.columns)
        with self.file.open("rb") as file:
            file.seek(self.offset + start * self.row)
            for first in range(start, self.length, step := chunk_rows(width)):
                data = file.read(min(step, self.length - first) * self.row)
                yield self.picked(self.kind.decode(data[: len(data) - len(data) % self.row]).reshape(-1, width))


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
