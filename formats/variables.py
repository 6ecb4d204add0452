"""Files of variables, which act as named columns: the common part, and NumPy's. Nothing is ever unpickled."""

from __future__ import annotations

import contextlib
import errno
import functools
import math
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from .columns import find, fold
from .reader import Chunks, Column, Options, Reader, chunk_rows
from .samples import Frame, as_floats
from .time_column import Clock, adopt, is_time, may_be_time, time_unit

_RATES = {"rate", "fs", "sr", "srate", "samplerate", "samplingrate", "samprate", "samplingfrequency"}
_PERIODS = {"dt", "ts"}
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, struct.error)


@dataclass(frozen=True)
class Variable:
    """A matrix of `length` samples by `width` channels: held in `values`, or stored from `offset` on.

    Attributes:
        planar: stored one channel after another.
        member: the compressed part of the file that holds it, which `offset` counts from.
        field: its name within a record.
        imaginary: the type and the offset of an imaginary part that is stored apart.
        streamed: its type in a stream, where that does not follow from the stored one.
    """

    name: str
    dtype: np.dtype[Any]
    length: int
    width: int
    planar: bool = False
    offset: int = 0
    member: str | int | None = None
    field: str | None = None
    imaginary: tuple[np.dtype[Any], int] | None = None
    streamed: np.dtype[Any] | None = None
    values: Frame | None = None


class ArrayReader(Reader):
    has_row_vectors = False  # Whether one row is a signal however short, and never one sample of several channels.

    def __init__(self, path: Path, options: Options) -> None:
        super().__init__(path)
        self._options = options
        self._places: list[tuple[Variable, int]] = []
        self._unusable: list[str] = []
        self._refusals: dict[str, ValueError] = {}
        with self._guard():
            self.scan()
        if not self.columns:
            if self._refusals:
                raise next(iter(self._refusals.values()))
            raise self.error(
                "it holds no vector or matrix of numbers"
                + "".join(f"; {why}" for why in list(dict.fromkeys(self._unusable))[:5])
            )
        if options.time is not False and len(self.columns) > 1:
            self._find_time(options.time)

    def scan(self) -> None:
        """Hook: `add` each variable."""
        raise NotImplementedError

    def open_member(self, file: IO[bytes], member: Any) -> contextlib.AbstractContextManager[Any]:
        """Hook: a stream of one compressed part."""
        raise NotImplementedError

    def add(self, variable: Variable, shape: tuple[int, ...]) -> None:
        """Take a variable whose length and width are still to be found from its shape."""
        name, dtype = variable.name, variable.dtype[variable.field] if variable.field else variable.dtype
        label = repr(name) if name else "its array"
        if dtype.hasobject:
            self._unusable.append(f"{label} holds Python objects, which are never unpickled; save plain numbers")
            return
        if len(shape) > 2:
            shape = tuple(size for size in shape if size != 1)
        if dtype.kind not in "biufc" or len(shape) > 2:
            self._unusable.append(f"{label} is {dtype} of shape {shape}, not (samples,) or (samples, channels) numbers")
            return
        rows, width = (*shape, 1, 1)[:2]
        if not rows * width:
            self._unusable.append(f"{label} has no samples")
            return
        variable = replace(variable, length=rows, width=width)
        if name not in ("", "data") and rows * width == 1 and not variable.field:  # A setting, not a signal.
            self._take_rate(variable)
            return
        try:
            if (rows == 1 and self.has_row_vectors) or self.lies_in_rows(
                rows, width, self._options.transpose if min(rows, width) > 1 else None
            ):
                variable = replace(variable, length=width, width=rows, planar=not variable.planar)
                variable = replace(variable, values=None if variable.values is None else variable.values.T)
        except ValueError as error:  # It may be a variable that nobody asks for.
            self._refusals[name] = ValueError(str(error).replace(": it has", f": {label} has", 1))
            return
        streamed = variable.streamed or as_floats(np.zeros(1, dtype)).dtype
        for index in range(variable.width):
            self.columns.append(
                Column(f"{name}[{index}]" if name and variable.width > 1 else name, streamed, group=name)
            )
            self._places.append((variable, index))

    def add_stored(self, name: str, stream: IO[bytes], size: int, member: str | None = None) -> None:
        """Take the array in NumPy's format that `stream` begins with."""
        try:
            old = np.lib.format.read_magic(stream) == (1, 0)
            read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            shape, planar, dtype = read(stream)
        except (ValueError, SyntaxError, tokenize.TokenError) as error:
            raise self.error(f"it is truncated, damaged or no NumPy file ({str(error)[:80]})") from None
        if min(shape, default=0) < 0:
            raise self.error(f"it is damaged: its header gives the shape {shape}")
        variable = Variable(name, dtype, 0, 0, planar, stream.tell(), member)
        if not dtype.hasobject and size - variable.offset < math.prod(shape) * dtype.itemsize:
            if planar or not shape or shape[0] == 1:
                raise self.error(f"it is truncated: it has only {size} bytes for an array of shape {shape}")
            held = (size - variable.offset) // (math.prod(shape[1:]) * dtype.itemsize)
            self.cut_short(held, shape[0])
            shape = (held, *shape[1:])
        if not dtype.names or dtype.hasobject:
            self.add(variable, shape)
            return
        for field in dtype.names:
            self.add(replace(variable, name=f"{name}.{field}".lstrip("."), field=field), shape)

    def refusal(self, name: str) -> ValueError | None:
        return next((error for refused, error in self._refusals.items() if fold(refused) == fold(name)), None)

    def choose(self, picks: Sequence[int], by_default: bool) -> None:
        super().choose(picks, by_default)
        if by_default and self._refusals:
            raise next(iter(self._refusals.values()))
        lengths = {variable.name: variable.length for variable, _ in (self._places[index] for index in picks)}
        if len(set(lengths.values())) > 1:
            listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
            raise self.error(f"its variables differ in length ({listed}); pick the ones to read by name")
        self.length = max(lengths.values())

    def chunks(self, start: int) -> Chunks:
        return self._chunks([self._places[index] for index in self.picks], start, self.length)

    def _chunks(self, places: Sequence[tuple[Variable, int]], start: int, end: int) -> Chunks:
        with self._guard(), contextlib.ExitStack() as stack:
            file = stack.enter_context(self.file.open("rb"))

            @functools.cache
            def cursor(member: str | int | None, offset: int) -> Any:
                """A compressed member cannot go back, so each run that is read from it has a stream of its own."""
                return file if member is None else stack.enter_context(self.open_member(file, member))

            @functools.cache
            def rows(member: str | int | None, offset: int, dtype: np.dtype[Any], width: int, span: range) -> Frame:
                stream, size = cursor(member, offset), width * dtype.itemsize
                stream.seek(offset + span.start * size)
                if len(data := stream.read(len(span) * size)) < len(span) * size:
                    raise EOFError("its samples end early")
                return np.frombuffer(data, dtype).reshape(-1, width)

            def column(variable: Variable, index: int, dtype: np.dtype[Any], offset: int, span: range) -> Frame:
                if variable.values is not None:
                    return as_floats(variable.values[span.start : span.stop, index])
                if variable.planar:
                    values = rows(variable.member, offset + index * variable.length * dtype.itemsize, dtype, 1, span)
                else:
                    values = rows(variable.member, offset, dtype, variable.width, span)[:, index : index + 1]
                return as_floats(values[variable.field][:, 0] if variable.field else values[:, 0])

            step = chunk_rows(sum({id(variable): variable.width for variable, _ in places}.values()))
            for first in range(start, end, step):
                span, parts = range(first, min(first + step, end)), []
                for variable, index in places:
                    parts.append(column(variable, index, variable.dtype, variable.offset, span))
                    if variable.imaginary:
                        parts[-1] = parts[-1].astype(np.complex128)
                        parts[-1].imag = column(variable, index, *variable.imaginary, span)
                rows.cache_clear()
                yield np.column_stack(parts)

    def _take_rate(self, variable: Variable) -> None:
        key = fold(variable.name).rpartition(".")[2].replace("_", "")
        if key not in _RATES | _PERIODS:
            return
        (chunk,) = self._chunks([(variable, 0)], 0, 1)
        if 0 < (value := float(chunk[0, 0].real)) < math.inf:
            self.rate = value if key in _RATES else self.rate or 1 / value

    def _find_time(self, stated: str | int | None) -> None:
        names = [column.name.rpartition(".")[2] for column in self.columns]
        for index in [i for i, name in enumerate(names) if may_be_time(name)] if stated is None else find(self, stated):
            clock, done = Clock(), 0
            for chunk in self._chunks([self._places[index]], 0, self._places[index][0].length):
                clock.add(chunk[:, 0].real.astype(np.float64), done + np.arange(len(chunk)))
                done += len(chunk)
            if stated is not None or is_time(names[index], "", clock):
                known = self.rate
                adopt(self, index, clock, time_unit(names[index])[1], "sample")
                self.rate = known or self.rate
                return

    @contextlib.contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except (*_DAMAGE, OSError) as error:
            if isinstance(error, OSError) and error.errno != errno.EINVAL:  # A damaged offset gives a seek that fails.
                raise
            raise self.error(f"it is truncated or damaged ({error})") from None


class NpyReader(ArrayReader):
    def scan(self) -> None:
        with self.file.open("rb") as file:
            self.add_stored("", file, self.file.stat().st_size)


class NpzReader(ArrayReader):
    @contextlib.contextmanager
    def open_member(self, file: IO[bytes], member: Any) -> Iterator[IO[bytes]]:
        with zipfile.ZipFile(file) as archive, archive.open(member) as stream:
            yield stream

    def scan(self) -> None:
        with zipfile.ZipFile(self.file) as archive:
            entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
            if not entries:
                raise self.error("it is a spreadsheet or another zip archive; save the sheet as CSV, or unpack it")
            for entry in entries:
                with archive.open(entry) as stream:
                    self.add_stored(entry.filename.removesuffix(".npy"), stream, entry.file_size, entry.filename)
            # This is how FileSink names the channels of one matrix.
            if any(entry.filename == "names.npy" and entry.file_size < 1 << 20 for entry in entries):
                with archive.open("names.npy") as stream, contextlib.suppress(ValueError):
                    names = np.lib.format.read_array(stream, allow_pickle=False)
                    if names.dtype.kind == "U" and names.shape == (len(self.columns),):
                        for column, name in zip(self.columns, names.tolist(), strict=True):
                            column.name = name
