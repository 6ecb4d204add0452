"""What the writer of every format provides. Whatever goes wrong, `finish` leaves a valid file."""

from __future__ import annotations

import contextlib
import io
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .reader import Note
from .samples import Frame, SampleType

_REFRESH_BYTES = 1 << 16
_ROOM = 4096  # A disk frees whole blocks.


@dataclass(frozen=True)
class Plan:
    """What is to be written. See `FileSink`. `channels` is None for samples of shape `(n,)`."""

    path: Path
    dtype: np.dtype[Any]
    channels: int | None
    rate: float | None
    names: tuple[str, ...] | None = None
    store: str | None = None
    iq: bool = False
    time: bool = False
    metadata: Mapping[str, Any] | None = None

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower()

    @property
    def width(self) -> int:
        return self.channels or 1

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c"

    def error(self, problem: str) -> ValueError:
        return ValueError(f"{self.path}: {problem}")

    def refuse(self, *options: str) -> None:
        """Refuse options that this format cannot honour."""
        for name in options:
            if getattr(self, name):
                raise self.error(f"{name} does not apply to a {self.suffix} file")

    def needed_rate(self, what: str) -> float:
        if self.rate is None:
            raise self.error(f"{what} needs a sample rate and the stream has none; pass rate= (--rate)")
        return self.rate

    def whole_rate(self, what: str, highest: int) -> int:
        rate = self.needed_rate(what)
        if not 1 <= round(rate) <= highest:
            raise self.error(f"{what} cannot hold a rate of {rate:g} Hz; write .sigmf-meta or .npz instead")
        if abs(round(rate) - rate) > 1e-9 * rate:
            message = f"{self.path}: {what} holds only whole rates, so {rate:g} Hz is written as {round(rate)} Hz"
            warnings.warn(message, stacklevel=2)
        return round(rate)

    def sample_type(self, default: SampleType | None = None, allowed: Sequence[str] = ()) -> SampleType:
        """The type that `store` asks for, or else `default`, or else the stream's; complex if the stream is."""
        kind = default or SampleType("f", np.finfo(self.dtype).bits // 8)
        if self.store:
            asked = SampleType.named(self.store)
            if asked is None or (allowed and asked not in map(SampleType.named, allowed)):
                choices = ", ".join(allowed or ("int8", "uint8", "int16", "int32", "float32", "float64"))
                raise self.error(f"store must be one of {choices}, not {self.store!r}")
            kind = asked
        return replace(kind, is_complex=kind.is_complex or self.is_complex)


class Writer:
    """Making one checks the plan and touches no file.

    Attributes:
        count: samples in the file.
        clipped: values that its sample type could not hold.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.count = self.clipped = 0

    def begin(self, file: Path) -> None:
        """Start a file, or carry on with the one that holds `count` samples."""
        raise NotImplementedError

    def write(self, frame: Frame, tags: Sequence[Note]) -> None:
        """The offsets of the tags count from the start of the file."""
        raise NotImplementedError

    def finish(self) -> None:
        """Make the file valid, and close it."""
        raise NotImplementedError


class RowWriter(Writer):
    """A header of fixed length and then one row after another, so a file can be cut after any row."""

    _file: io.FileIO
    _size = _refreshed = 0  # Bytes after the header.

    def header(self) -> bytes:
        return b""

    def encode(self, frame: Frame) -> bytes:
        raise NotImplementedError

    def whole_rows(self, data: memoryview, size: int, rows: int) -> tuple[int, int]:
        """The rows that are complete in the first `size` bytes of the data of `rows` rows, and their bytes."""
        each = len(data) // rows
        return size // each, size - size % each

    def begin(self, file: Path) -> None:
        self._earlier = self.count
        self._file = io.FileIO(file, "r+" if self.count else "w+")
        try:
            self._refresh()
        except BaseException:
            self._file.close()
            raise

    def write(self, frame: Frame, tags: Sequence[Note]) -> None:
        data, done = memoryview(self.encode(frame)), 0
        try:
            while done < len(data):
                done += self._file.write(data[done:])
        finally:
            rows, size = (len(frame), done) if done == len(data) else self.whole_rows(data, done, len(frame))
            self.count, self._size = self.count + rows, self._size + size
        if self._size > self._refreshed + _REFRESH_BYTES:
            self._refresh()

    def finish(self) -> None:
        with self._file:
            self._wanted = 0
            try:
                self._seal()
            except OSError:
                if not self._wanted:
                    raise
                # The disk is full. The last samples make room for the trailer, without which none could be read.
                # Those of an earlier run had room for theirs, and stay.
                rows = self.count
                self.count = max(self._earlier, rows - (self._wanted + _ROOM) * rows // max(self._size, 1) - 1)
                self._size = self._size * self.count // max(rows, 1)
                with contextlib.suppress(OSError):
                    self._seal()
                raise

    def trailer(self) -> bytes:
        """Hook: what must follow the last row, where rows are of one length. It may read `_file`."""
        return b""

    def _seal(self) -> None:
        self._refresh()
        self._file.truncate()
        trailer = self.trailer()
        self._wanted = len(trailer)
        self._refresh()
        self._put(trailer)

    def _put(self, data: bytes) -> None:
        done = 0
        while done < len(data):
            done += self._file.write(data[done:])

    def _refresh(self) -> None:
        """Bring the header up to date, so that even a process that is killed leaves nearly all its samples."""
        self._file.seek(0)
        self._put(self.header())
        self._file.seek(self._size, io.SEEK_CUR)
        self._refreshed = self._size
