"""NumPy and MATLAB files in. Their variables act as named columns, and nothing is ever unpickled."""

from __future__ import annotations

import contextlib
import functools
import math
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...runtime import Frame
from ...runtime.stream import as_frame
from .clock import Clock, adopt, is_time, may_be_time, time_unit
from .columns import find, fold
from .reader import Chunks, Column, Options, Reader, chunk_rows

_RATES = {"rate", "fs", "sr", "srate", "samplerate", "samplingrate", "samprate", "samplingfrequency"}
_PERIODS = {"dt", "ts"}
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


@dataclass(frozen=True)
class Variable:
    """A matrix of `length` samples by `width` channels: held in `values`, or stored from `offset` on.

    Attributes:
        planar: stored one channel after another.
        member: its name within a zip archive.
        field: its name within a record.
    """

    name: str
    dtype: np.dtype[Any]
    length: int
    width: int
    planar: bool = False
    offset: int = 0
    member: str | None = None
    field: str | None = None
    values: Frame | None = None


class ArrayReader(Reader):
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
                "it holds no vector or matrix of numbers" + "".join(f"; {why}" for why in self._unusable[:5])
            )
        if options.time is not False and len(self.columns) > 1:
            self._find_time(options.time)

    def scan(self) -> None:
        """Hook: `add` each variable."""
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
        if name and rows * width == 1 and (self._take_rate(variable) or not shape):
            return
        try:
            if self.lies_in_rows(rows, width, self._options.transpose if min(rows, width) > 1 else None):
                variable = replace(variable, length=width, width=rows, planar=not variable.planar)
                variable = replace(variable, values=None if variable.values is None else variable.values.T)
        except ValueError as error:  # It may be a variable that nobody asks for.
            self._refusals[name] = ValueError(str(error).replace(": it has", f": {label} has", 1))
            return
        streamed = as_frame(np.zeros(1, dtype)).dtype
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
            archive = stack.enter_context(zipfile.ZipFile(file)) if places[0][0].member else None

            @functools.cache
            def cursor(member: str | None, channel: int) -> IO[bytes]:
                """A compressed member cannot go back, so each place that is read from has a stream of its own."""
                return stack.enter_context(archive.open(member)) if archive and member else file

            step = chunk_rows(sum({id(variable): variable.width for variable, _ in places}.values()))
            for first in range(start, end, step):
                count, rows, parts = min(step, end - first), {}, []
                for variable, index in places:
                    if variable.values is not None:
                        parts.append(variable.values[first : first + count, index])
                        continue
                    plane, width = (index, 1) if variable.planar else (0, variable.width)
                    if (key := (variable.member, plane)) not in rows:
                        stream = cursor(*key)
                        stream.seek(
                            variable.offset + (plane * variable.length + first * width) * variable.dtype.itemsize
                        )
                        data = stream.read(count * width * variable.dtype.itemsize)
                        if len(data) < count * width * variable.dtype.itemsize:
                            raise EOFError("its samples end early")
                        rows[key] = np.frombuffer(data, variable.dtype).reshape(count, width)
                    column = rows[key][:, 0 if variable.planar else index]
                    parts.append(column[variable.field] if variable.field else column)
                yield np.column_stack([as_frame(part) for part in parts])

    def _take_rate(self, variable: Variable) -> bool:
        key = fold(variable.name).rpartition(".")[2].replace("_", "")
        if key not in _RATES | _PERIODS:
            return False
        (chunk,) = self._chunks([(variable, 0)], 0, 1)
        if 0 < (value := float(chunk[0, 0].real)) < math.inf:
            self.rate = value if key in _RATES else self.rate or 1 / value
        return True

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
        except _DAMAGE as error:
            raise self.error(f"it is truncated or damaged ({error})") from None


class NpyReader(ArrayReader):
    def scan(self) -> None:
        with self.file.open("rb") as file:
            self.add_stored("", file, self.file.stat().st_size)


class NpzReader(ArrayReader):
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


class MatReader(ArrayReader):
    """SciPy cannot read part of a variable, so a MAT file is held in memory."""

    def scan(self) -> None:
        from scipy.io import loadmat

        with self.file.open("rb") as file, warnings.catch_warnings():
            if file.read(10) == b"MATLAB 7.3":
                raise self.error("MAT version 7.3 is HDF5, which is not read; in MATLAB, save it again with -v7")
            warnings.simplefilter("ignore")
            try:
                file.seek(0)
                content = loadmat(file, simplify_cells=True)
            except Exception as error:  # SciPy raises nearly every kind for a damaged file.
                raise self.error(f"it is truncated, damaged or no MAT file ({error})") from None
        self._add_all("", content)

    def _add_all(self, prefix: str, content: dict[str, Any]) -> None:
        for name, value in content.items():
            if isinstance(value, dict):
                self._add_all(f"{prefix}{name}.", value)
            elif (
                isinstance(value, np.ndarray | float | int | complex) and (array := np.asarray(value)).dtype.kind != "O"
            ):
                values = array.reshape(-1, 1) if array.ndim < 2 else array
                self.add(Variable(prefix + name, array.dtype, 0, 0, values=values), array.shape)
            elif not name.startswith("__"):
                self._unusable.append(f"{prefix + name!r} is text, a cell array or an object")
