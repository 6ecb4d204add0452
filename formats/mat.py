"""MATLAB files in.

SciPy reads only whole variables, and a damaged file of versions 5 to 7 can crash it. So their numeric arrays are
located here and streamed. It reads version 4, which holds little, and h5py version 7.3.
"""

from __future__ import annotations

import math
import struct
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from .hdf5 import Hdf5Reader
from .reader import Options
from .strided import Cursor, Member, Part, StridedReader, strides_of
from .variables import ArrayReader, Fetched, Wanted

_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED = 14, 15  # Types of element.
_STRUCT, _SINGLE, _NUMERIC = 2, 7, range(6, 16)  # Classes of array.
_COMPLEX = 0x800
_HEADER = 128
_LONGEST_NAMES = 1 << 20


class MatReader(StridedReader):
    has_row_vectors = True

    def scan(self) -> None:
        size = self.file.stat().st_size
        with self.file.open("rb") as file:
            head = file.read(_HEADER)
            if head[-2:] not in (b"IM", b"MI"):
                raise self.error("it is truncated or no MAT file; in MATLAB or Octave, save it with -v7")
            self._order = "<" if head[-2:] == b"IM" else ">"
            while (start := file.tell()) + 8 <= size:
                kind, length, _ = self._tag(file)
                if start + 8 + length > size:
                    raise EOFError(f"a variable of {length} bytes begins {size - start} bytes before its end")
                file.seek(start)
                if kind == _COMPRESSED:
                    self._matrix(Cursor(file, member := Member(start + 8, length)), member, None)
                elif kind == _MATRIX:
                    self._matrix(file, None, None)
                file.seek(start + 8 + length)

    def _tag(self, stream: Any) -> tuple[int, int, int]:
        """The type and the size of the element that begins here, and where the next one does."""
        (word,) = struct.unpack(f"{self._order}I", stream.read(4))
        if word >> 16:  # Up to four bytes share eight with their tag.
            return word & 0xFFFF, word >> 16, stream.tell() + 4
        (size,) = struct.unpack(f"{self._order}I", stream.read(4))
        return word, size, stream.tell() + size + -size % 8

    def _content(self, stream: Any) -> bytes:
        _, size, end = self._tag(stream)
        content = stream.read(min(size, _LONGEST_NAMES))
        stream.seek(end)
        return content

    def _matrix(self, stream: Any, member: Member | None, name: str | None) -> None:
        """Take the array that begins here. A field of a struct is given its `name`, and is read to its end."""
        _, size, end = self._tag(stream)
        if not size:
            return
        (flags,) = struct.unpack_from(f"{self._order}I", self._content(stream))
        kind = flags & 0xFF
        if kind in _NUMERIC or kind == _STRUCT:
            shape = tuple(size for (size,) in struct.iter_unpack(f"{self._order}I", self._content(stream)))
            own = self._content(stream).decode(errors="replace")
            label = name or own
            if kind == _STRUCT and math.prod(shape) == 1:
                self._fields(stream, member, label)
            elif kind in _NUMERIC and label:  # The one with no name is MATLAB's own store of objects.
                self._numbers(stream, member, label, flags, shape)
        else:
            self.unusable.append("text, cell arrays, sparse matrices and objects are not read")
        if name:
            stream.seek(end)

    def _fields(self, stream: Any, member: Member | None, owner: str) -> None:
        (width,) = struct.unpack(f"{self._order}I", self._content(stream))
        names = self._content(stream)
        for first in range(0, len(names), max(width, 1)):
            field = names[first : first + width].partition(b"\0")[0].decode(errors="replace")
            self._matrix(stream, member, f"{owner}.{field}")

    def _numbers(self, stream: Any, member: Member | None, name: str, flags: int, shape: tuple[int, ...]) -> None:
        """MATLAB stores each part in the smallest type that holds it, whatever the array's class."""
        parts, end = [], stream.tell()
        for _ in range(2 if flags & _COMPLEX else 1):
            stream.seek(end)
            kind, size, end = self._tag(stream)
            if kind not in _TYPES or size != math.prod(shape) * np.dtype(_TYPES[kind]).itemsize:
                raise EOFError(f"the values of {name!r} do not fit its shape")
            dtype = np.dtype(self._order + _TYPES[kind])
            parts.append(Part(dtype, strides_of(shape, dtype.itemsize, fortran=True), stream.tell(), member))
        real = np.float32 if flags & 0xFF == _SINGLE else np.float64
        self.add(name, np.result_type(real, 1j if flags & _COMPLEX else 1), shape, parts)


class OldMatReader(ArrayReader):
    """Version 4. A variable's `place` is its values."""

    has_row_vectors = True

    def scan(self) -> None:
        from scipy.io import loadmat

        with self.file.open("rb") as file, warnings.catch_warnings(action="ignore"):
            try:
                content = loadmat(file)
            except Exception as error:  # SciPy raises nearly every kind for a damaged file.
                raise self.error(f"it is truncated, damaged or no MAT file ({error})") from None
        for name, value in content.items():
            if isinstance(value, np.ndarray) and value.ndim == 2:
                self.add(name, value.dtype, value.shape, value)

    def fetch(self, wanted: Wanted, spans: Iterable[range]) -> Fetched:
        return ({v: v.place.transpose(v.axes)[span.start : span.stop, wanted[v]] for v in wanted} for span in spans)


def mat_reader(path: Path, options: Options) -> ArrayReader:
    with path.open("rb") as file:
        head = file.read(_HEADER)
    if head.startswith((b"MATLAB 7.3", b"\x89HDF")) or head[124:] in (b"\0\2IM", b"\2\0MI"):
        return Hdf5Reader(path, options)
    return (OldMatReader if 0 in head[:4] else MatReader)(path, options)
