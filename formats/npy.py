"""NumPy files, in and out. Nothing is ever unpickled."""

from __future__ import annotations

import contextlib
import io
import math
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from .samples import Frame
from .strided import Cursor, Member, Part, StridedReader, strides_of
from .variables import Variable
from .writer import Plan, RowWriter

_LONGEST_HEADER = 1 << 20
_ZIP_BITS = {zipfile.ZIP_STORED: None, zipfile.ZIP_DEFLATED: -zlib.MAX_WBITS}


class NpyReader(StridedReader):
    _tabular = False  # Whether the array in hand is of records with only numbers in them, and so a table.

    def scan(self) -> None:
        with self.file.open("rb") as file:
            self.add_stored("", file, self.file.stat().st_size)

    def is_setting(self, variable: Variable) -> bool:
        return super().is_setting(variable) and not self._tabular

    def add_stored(self, name: str, stream: Any, size: int, member: Member | None = None) -> None:
        """Take the array in NumPy's format that `stream` begins with."""
        try:
            shape, fortran, dtype = _read_header(stream)
        except (ValueError, TypeError, SyntaxError, struct.error, tokenize.TokenError) as error:
            raise self.error(f"it is truncated, damaged or no NumPy file ({str(error)[:80]})") from None
        if min(shape, default=0) < 0:
            raise self.error(f"it is damaged: its header gives the shape {shape}")
        offset, strides = stream.tell(), strides_of(shape, dtype.itemsize, fortran)
        if not dtype.hasobject and size - offset < math.prod(shape) * dtype.itemsize:
            if fortran or not shape or shape[0] == 1:
                raise self.error(f"it is truncated: it has only {size} bytes for an array of shape {shape}")
            self.compare_length(held := (size - offset) // strides[0], shape[0])
            shape = (held, *shape[1:])
        fields = list(_fields(name, dtype, 0))
        self._tabular = bool(dtype.names) and not any(own.shape for _, own, _ in fields)
        for label, own, inner in fields:
            part = Part(own.base, strides + strides_of(own.shape, own.base.itemsize, False), offset, member, inner)
            self.add(label, own.base, shape + own.shape, [part])


class NpzReader(NpyReader):
    def scan(self) -> None:
        with self.file.open("rb") as file, zipfile.ZipFile(file) as archive:
            entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
            if not entries:
                raise self.error("it is a spreadsheet or another zip archive; save the sheet as CSV, or unpack it")
            for entry in entries:
                if entry.compress_type not in _ZIP_BITS or entry.flag_bits & 1:
                    raise self.error("it is damaged, encrypted or not packed by NumPy; unpack it, or use numpy.savez")
                file.seek(entry.header_offset)
                start = entry.header_offset + 30 + sum(struct.unpack("<26xHH", file.read(30)))  # Past its name.
                member = Member(start, entry.compress_size, _ZIP_BITS[entry.compress_type], entry.CRC)
                self.add_stored(entry.filename.removesuffix(".npy"), Cursor(file, member), entry.file_size, member)
            # This is how FileSink names the channels of one matrix.
            if any(entry.filename == "names.npy" and entry.file_size < 1 << 20 for entry in entries):
                with archive.open("names.npy") as stream, contextlib.suppress(ValueError):
                    names = np.lib.format.read_array(stream, allow_pickle=False)
                    if names.dtype.kind == "U" and names.shape == (len(self.columns),):
                        for column, name in zip(self.columns, names.tolist(), strict=True):
                            column.name = name


def _read_header(stream: Any) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """NumPy offers no reader for a header of version 3, so each version is handed to it as one of version 2."""
    version, _ = np.lib.format.read_magic(stream)
    if version not in (1, 2, 3):
        raise ValueError(f"version {version} is unknown")
    (size,) = struct.unpack("<H", stream.read(2)) if version == 1 else struct.unpack("<I", stream.read(4))
    text = stream.read(min(size, _LONGEST_HEADER))
    if len(text) < size:
        raise ValueError("its header breaks off")
    if version == 3:
        text = text.decode().encode("latin-1", "backslashreplace")  # It is Python's syntax, which has such escapes.
    return np.lib.format.read_array_header_2_0(io.BytesIO(struct.pack("<I", len(text)) + text), len(text))


def _fields(name: str, dtype: np.dtype[Any], offset: int) -> Iterator[tuple[str, np.dtype[Any], int]]:
    """The name, the type and the place of each innermost field; or of the whole, if it is no record."""
    if not dtype.fields or dtype.hasobject:
        yield name, dtype, offset
        return
    for field in dtype.names or ():
        yield from _fields(f"{name}.{field}" if name else field, dtype[field], offset + dtype.fields[field][1])


class NpyWriter(RowWriter):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        plan.refuse("store", "time", "metadata")

    def header(self) -> bytes:
        """NumPy pads it so that its length stays the same as the first axis grows."""
        header, shape = io.BytesIO(), (self.count, self.plan.channels) if self.plan.channels else (self.count,)
        fields = {"descr": self.plan.dtype.str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(header, fields)
        return header.getvalue()

    def encode(self, frame: Frame) -> bytes:
        return frame.tobytes()


class NpzWriter(NpyWriter):
    """The samples are the first member, `data`, which grows in place; `rate` and `names` follow it.

    zipfile cannot go back into a member to mend its shape, so it is only given the finished member to list.
    """

    _checksum = 0

    def header(self) -> bytes:
        return self._entry().FileHeader(zip64=True) + super().header()

    def trailer(self) -> bytes:
        self._file.seek(len(self._entry().FileHeader(zip64=True)))
        self._checksum = 0
        while data := self._file.read(1 << 16):
            self._checksum = zlib.crc32(data, self._checksum)
        tail = _Tail(self._file.tell())
        with zipfile.ZipFile(tail, "w") as archive:
            archive.filelist.append(self._entry())
            for name, value in {"rate": self.plan.rate, "names": self.plan.names}.items():
                if value is not None:
                    with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as member:
                        np.save(member, value)
        return tail.getvalue()

    def _entry(self) -> zipfile.ZipInfo:
        entry = zipfile.ZipInfo("data.npy")
        entry.file_size = entry.compress_size = len(super().header()) + self._size
        entry.CRC, entry.header_offset, entry.external_attr = self._checksum, 0, 0o644 << 16
        return entry


class _Tail(io.BytesIO):
    """The end of a file, from `start` on, held in memory."""

    def __init__(self, start: int) -> None:
        super().__init__()
        self._start = start

    def tell(self) -> int:
        return self._start + super().tell()

    def seek(self, position: Any, whence: int = io.SEEK_SET) -> int:
        return self._start + super().seek(position - self._start * (whence == io.SEEK_SET), whence)
