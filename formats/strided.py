"""Streams the arrays of NumPy and MATLAB, whose values lie at even steps in a file or in a compressed part of it.

Both libraries read only whole arrays from a compressed file, so this is done here.
"""

from __future__ import annotations

import copy
import itertools
import operator
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from .samples import Frame
from .variables import ArrayReader, Fetched, Variable, Wanted

_BLOCK = 1 << 14


@dataclass(frozen=True)
class Member:
    """A part of a file that can only be read forward.

    Attributes:
        bits: zlib's `wbits`; None if it is not compressed.
        checksum: the CRC-32 of its content, where that is not in the compressed stream.
    """

    start: int
    size: int
    bits: int | None = zlib.MAX_WBITS
    checksum: int | None = None


@dataclass(frozen=True)
class Part:
    """Where an array's values are; or only their real or their imaginary parts.

    Attributes:
        offset: counted from the start of `member`, or else of the file.
        inner: for a field, its place in each record.
    """

    dtype: np.dtype[Any]
    strides: tuple[int, ...]
    offset: int
    member: Member | None = None
    inner: int = 0


def strides_of(shape: tuple[int, ...], size: int, fortran: bool) -> tuple[int, ...]:
    steps = tuple(itertools.accumulate(shape if fortran else shape[::-1], operator.mul, initial=size))[:-1]
    return steps if fortran else steps[::-1]


class Cursor:
    """Reads a member. Several can share one file."""

    def __init__(self, file: IO[bytes], member: Member) -> None:
        self._file, self._member = file, member
        self._inflater = None if member.bits is None else zlib.decompressobj(member.bits)
        self._taken = self._position = self._checksum = 0

    def fork(self) -> Cursor:
        """Another one at the same place, which spares inflating all that came before a second time."""
        twin = copy.copy(self)
        twin._inflater = self._inflater and self._inflater.copy()
        return twin

    def tell(self) -> int:
        return self._position

    def seek(self, position: int) -> None:
        while position > self._position and self.read(min(4 * _BLOCK, position - self._position)):
            pass

    def read(self, size: int) -> bytes:
        data = self._stored(size) if self._inflater is None else self._inflated(self._inflater, size)
        self._position += len(data)
        if self._member.checksum is not None:
            self._checksum = zlib.crc32(data, self._checksum)
        return data

    def verify(self) -> None:
        """Read on to the end, where the checksum is due."""
        self.seek(1 << 63)
        if self._member.checksum not in (None, self._checksum):
            raise EOFError("its samples do not match their checksum")

    def _stored(self, size: int) -> bytes:
        self._file.seek(self._member.start + self._taken)
        data = self._file.read(max(0, min(size, self._member.size - self._taken)))
        self._taken += len(data)
        return data

    def _inflated(self, inflater: Any, size: int) -> bytes:
        pieces = []
        while size > 0 and not inflater.eof:
            packed = inflater.unconsumed_tail or self._stored(_BLOCK)
            pieces.append(inflater.decompress(packed, size))
            size -= len(pieces[-1])
            if not packed and not pieces[-1]:
                break
        return b"".join(pieces)


@dataclass(frozen=True)
class _Run:
    """Bytes that are read in order, `step` of them for each sample."""

    member: Member | None
    offset: int
    step: int


class StridedReader(ArrayReader):
    """A variable's `place` is a list of one `Part`, or of its real and imaginary ones."""

    def rows_at_once(self, wanted: Wanted) -> int:
        if all(len(self._runs(v, v.place[0], channels)) == 1 for v, channels in wanted.items()):
            return super().rows_at_once(wanted)
        return max(super().rows_at_once(wanted), 1024)  # A read for each channel is worth only so many.

    def fetch(self, wanted: Wanted, spans: Iterable[range]) -> Fetched:
        plans = {v: [self._runs(v, part, channels) for part in v.place] for v, channels in wanted.items()}
        runs = sorted({run for plan in plans.values() for part in plan for run in part}, key=lambda run: run.offset)
        cursors: dict[_Run, Any] = {}
        furthest: dict[Member, Cursor] = {}

        def read(run: _Run, span: range) -> bytes:
            if run.member and run not in cursors:
                before = furthest.get(run.member)
                fits = before and before.tell() <= run.offset + span.start * run.step
                cursors[run] = furthest[run.member] = before.fork() if before and fits else Cursor(file, run.member)
            stream = cursors.get(run, file)
            stream.seek(run.offset + span.start * run.step)
            if len(data := stream.read(len(span) * run.step)) < len(span) * run.step:
                raise EOFError("its samples end early")
            return data

        with self.file.open("rb") as file:
            for span in spans:
                data, found = {run: read(run, span) for run in runs}, {}
                for variable, plan in plans.items():
                    real, *imaginary = (
                        self._values(variable, part, wanted[variable], [data[run] for run in own], len(span))
                        for part, own in zip(variable.place, plan, strict=True)
                    )
                    found[variable] = real.astype(variable.dtype, copy=False)
                    if imaginary:
                        found[variable].imag = imaginary[0]
                if self.picks and span.stop == self.length:
                    for cursor in furthest.values():
                        cursor.verify()
                yield found

    @staticmethod
    def _runs(variable: Variable, part: Part, channels: Any) -> list[_Run]:
        """One run if the channels are interleaved, and otherwise one for each. The fields of a record share theirs."""
        down, across, inner = _steps(variable, part)
        offset = part.offset + part.inner - inner
        if across < down:
            return [_Run(part.member, offset, down)]
        return [_Run(part.member, offset + channel * across, down) for channel in channels]

    @staticmethod
    def _values(variable: Variable, part: Part, channels: Any, data: list[bytes], rows: int) -> Frame:
        down, across, inner = _steps(variable, part)
        if across >= down:
            return np.ndarray((rows, len(data)), part.dtype, b"".join(data), inner, (down, rows * down))
        values: Frame = np.ndarray((rows, variable.width), part.dtype, data[0], inner, (down, across))
        return values if len(channels) == variable.width else values[:, channels]


def _steps(variable: Variable, part: Part) -> tuple[int, int, int]:
    """The bytes from one sample to the next, from one channel to the next, and from a record's start to its field."""
    size = part.dtype.itemsize
    down, across = (size if axis is None or variable.shape[axis] == 1 else part.strides[axis] for axis in variable.axes)
    extent = size + (across * (variable.width - 1) if across < down else 0)
    return down, across, part.inner if part.inner + extent <= down else 0
