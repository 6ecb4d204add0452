"""NumPy files out."""

from __future__ import annotations

import io
import zipfile
import zlib
from typing import Any

import numpy as np

from .samples import Frame
from .writer import Plan, RowWriter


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
