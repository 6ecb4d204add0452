"""What GNU Radio's File Meta Sink writes: runs of raw samples, each with a header before it or in NAME.hdr.

A header is two dictionaries in GNU Radio's own serial form (PMT): the fixed fields, and the stream's latest tags.
"""

from __future__ import annotations

import io
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from .raw import RawReader
from .reader import Options, count_of, is_real, option
from .samples import SampleType
from .stated import Stated

MARK = rb"[\x07\x09]\x07\x02\0.(strt|bytes|cplx|type|size|rx_time|rx_rate|version)"
# Byte, short, int, long, long long, float and double.
_TYPES = (("i", 1), ("i", 2), ("i", 4), ("i", 4), ("i", 8), ("f", 4), ("f", 8))
_FIXED = ("strt", "bytes", "cplx", "type", "size", "version")
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x05: ">dd", 0x0B: ">Q", 0x0D: ">q"}
_TRUE, _FALSE, _SYMBOL, _NULL, _PAIR, _VECTOR, _DICT, _UNIFORM, _TUPLE = 0, 1, 2, 6, 7, 8, 9, 10, 12
_UNIFORM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)
_LONGEST_HEADER = 1 << 24
_DAMAGE = (struct.error, LookupError, TypeError, ValueError, RecursionError)


def begins_with_header(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return re.match(MARK, file.read(32), re.DOTALL) is not None


class MetaReader(RawReader):
    """`path` is the file of samples, or that of its detached headers."""

    def __init__(self, path: Path, options: Options) -> None:
        super().__init__(path)
        if self.file.suffix == ".hdr":
            self.file = self.file.with_suffix("")
            if not self.file.is_file():
                raise FileNotFoundError(f"{path}: its samples, {self.file.name}, are missing")
        self._attached = begins_with_header(self.file)
        self.companions = [] if self._attached else [Path(f"{self.file}.hdr")]
        with [self.file, *self.companions][-1].open("rb") as file:
            try:
                first = _header(file)
                kind, channels = self._sample_type(first, options.iq)
            except _DAMAGE as error:
                raise self.error(f"it is truncated, damaged or not from a File Meta Sink ({error})") from None
            self.rate = float(rate) if is_real(rate := first.get("rx_rate")) and rate > 0 else None
            self.metadata = {key: value for key, value in first.items() if key not in _FIXED}
            self._gaps: list[int] = []
            self._rate_changes: list[int] = []
            self.lay_out(kind, channels, self._pieces(file, first))
        self.tags = [note for note in self.tags if note.offset < self.length]
        self.compare_length(self.length, self._promised)
        self.warn_of_gaps(self._gaps)
        if changes := self._rate_changes:
            self.warn(f"its rate changes at sample {changes[0]}, but all of it is read at the first, {rate:g} Hz")

    def _sample_type(self, header: dict[str, Any], iq: bool | None) -> tuple[SampleType, int]:
        kind = SampleType(*_TYPES[count_of("type", header["type"])], is_complex=bool(header["cplx"]))
        size = count_of("size", header["size"], minimum=1)
        if kind.is_complex and size == kind.size and not iq:  # The sink calls any stream complex unless it is told.
            kind = SampleType(kind.kind, kind.size)
            if iq is None:
                self.warn(
                    f"its header says complex, but an item has room for one real value, and is read so; if I and Q "
                    f"take turns, pass {option('iq', True)}"
                )
        if size % kind.itemsize and size != kind.size:
            raise ValueError(f"an item of {size} bytes is no whole number of {kind}")
        return kind, max(1, size // kind.itemsize)

    def _pieces(self, file: IO[bytes], first: dict[str, Any]) -> Iterator[tuple[int, int]]:
        """Each header's samples. `length` counts those before it."""
        header: dict[str, Any] | None = first
        place, end = file.tell() if self._attached else 0, self.file.stat().st_size
        headers_end, due, promised = file.seek(0, io.SEEK_END), None, 0
        file.seek(first["strt"])
        while header:
            if any(header.get(key) != first.get(key) for key in ("type", "size", "cplx")):
                raise self.error(f"its sample type changes at sample {self.length}")
            size = header["bytes"]
            due, promised = self._follow(header, due), promised + size
            following = file.seek(min(place + size, end)) if self._attached else file.tell()
            try:
                header = _header(file) if following < headers_end else None
            except _DAMAGE:
                if size and following + first["strt"] < headers_end:
                    raise self.error(f"its header at byte {following} is damaged") from None
                header = None
            # A header gets its size when the next one begins, so the last has none if the graph was killed.
            yield place, end - place if header is None and not (size and self._attached) else size
            place = file.tell() if self._attached else place + size
        self._promised = promised // self.row

    def _follow(self, header: dict[str, Any], due: float | None) -> float | None:
        """Note a retune, a new rate, or a time later than is `due`. Returns when the next header is due."""
        stated, rate = Stated(), header.get("rx_rate")
        for key in sorted(header, key=lambda key: key == "rx_freq"):
            stated.take(key, header[key])
        if stated.frequency:
            self.tune(stated.frequency, self.length)
        if not self.rate or not is_real(rate) or rate <= 0:
            return None
        if abs(rate / self.rate - 1) > 1e-9:
            self._rate_changes.append(self.length)
        match header.get("rx_time"), self.metadata.get("rx_time"):
            case (int(seconds), float(fraction)), (int(origin), _):
                time = seconds - origin + fraction
            case _:
                return None
        # The sink does not move its time on at a tag, so a time that lags is no fault.
        if due is None or time > due + 0.5 / rate:
            if due is not None:
                self._gaps.append(self.length)
            due = time
        return due + header["bytes"] // self.row / rate


def _header(file: IO[bytes]) -> dict[str, Any]:
    """The header that begins here, with its tags. The file is left at its end."""
    begin, fixed = file.tell(), dict(_value(file))
    count_of("bytes", fixed["bytes"])
    size = count_of("strt", fixed["strt"], file.tell() - begin, _LONGEST_HEADER) - (file.tell() - begin)
    if len(extra := file.read(size)) < size:
        raise ValueError("a header breaks off")
    return {**{str(key): value for key, value in (_value(io.BytesIO(extra)) if extra else ())}, **fixed}


def _value(file: IO[bytes]) -> Any:
    """One PMT value. A dictionary comes as a list of pairs, and a vector of numbers as its bytes."""

    def unpack(form: str) -> Any:
        values = struct.unpack(form, file.read(struct.calcsize(form)))
        return complex(*values) if form == ">dd" else values[0]

    kind = unpack("B")
    if kind in _NUMBERS:
        return unpack(_NUMBERS[kind])
    if kind in (_TRUE, _FALSE, _NULL):
        return [] if kind == _NULL else kind == _TRUE
    if kind == _SYMBOL:
        return file.read(unpack(">H")).decode(errors="replace")
    if kind in (_PAIR, _DICT):
        head, tail = _value(file), _value(file)
        return [head, *tail] if isinstance(tail, list) and not isinstance(head, str) else (head, tail)
    if kind in (_VECTOR, _TUPLE):
        return tuple(_value(file) for _ in range(unpack(">I")))
    if kind == _UNIFORM:
        size = _UNIFORM_BYTES[unpack("B") & 0x7F] * unpack(">I")
        file.read(unpack("B"))
        return file.read(min(size, _LONGEST_HEADER))
    raise ValueError(f"a value of the unknown kind {kind}")
