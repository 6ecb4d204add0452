"""A file as a source."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from ...formats.columns import Key, names_of, select
from ...formats.detection import open_reader
from ...formats.reader import Chunks, Options, PathLike
from ...formats.resampling import resampled
from ...formats.safety import READING, locate, members, signature
from ...runtime import Frame, Source, Stream
from .playback import replay_tags


class FileSource(Source):
    """Stream a recording: sound, SigMF, raw samples, GNU Radio's File Meta, NPY, NPZ, MAT, HDF5 or a table.

    Integers become float64. Those of sound, SigMF and raw files are scaled to ±1; those of arrays and tables keep
    their values. Stored floats keep their precision. Once it is made, it knows its `rate`, `length`, `dtype`,
    `channels` (None for one), `names`, `time_column` and `metadata`. A radio recording also has its centre
    `frequency` in Hz, and `tunings`: the first sample and the frequency, for the start and for each retune.

    Args:
        path: the format follows its content and its name.
        columns: a name in any case or a 0-based index of the file's own columns, or a list of them. By default, all
            but times, row numbers and text.
        dtype: the stream's type, in place of the file's.
        rate: samples a second, in place of the file's.
        repeat: start again at the end, without limit.
        time: the time column, or False for none. By default it is found.
        iq: True joins the columns in pairs as I and Q, and False joins none. By default their names decide.
        raw: the sample type of a file with no header, such as "cf32", "f32" or "ci16". By default, its suffix.
        channels: how many are interleaved in a file with no header.
        transpose: True if each row of a matrix is a channel.
        delimiter: between a table's cells; " " for any blanks.
        decimal: a table's decimal mark, "." or ",".
        encoding: a table's code page.
        skip: lines to ignore at the top of a table.
        resample: "linear" or "hold" puts unevenly timed rows on an even grid at `rate`, from the first row on.
        time_unit: the unit of the time column, such as "ms".

    Ports:
        -> out: `(n,)` for one channel, else `(n, channels)`; SigMF's annotations come as "annotation" tags,
            and a centre frequency in any format as the "core:frequency" of a "capture" tag

    Example:
        >>> with open("probe.csv", "w") as file:
        ...     print("Time (ms);I;Q", "0;1,5;0", "2;0;-2,5", sep="\\n", file=file)
        >>> source = FileSource("probe.csv")
        >>> source.rate, source(2)
        (500.0, array([1.5+0.j , 0. -2.5j]))
    """

    def __init__(
        self,
        path: PathLike,
        *,
        columns: Key | Iterable[Key] | None = None,
        dtype: DTypeLike | None = None,
        rate: float | None = None,
        repeat: bool = False,
        time: Key | bool | None = None,
        iq: bool | None = None,
        raw: str | None = None,
        channels: int | None = None,
        transpose: bool | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        skip: int = 0,
        resample: str | None = None,
        time_unit: str | None = None,
    ) -> None:
        self.path = locate(Path(path).expanduser())
        self.endless = repeat
        rate = Stream(rate=rate).rate
        self._options = Options(
            time, iq, raw, channels, transpose, delimiter, decimal, encoding, skip, rate, resample, time_unit
        )
        self._keys = list(columns) if isinstance(columns, Iterable) and not isinstance(columns, str) else columns
        self._asked = None if dtype is None else Stream(dtype).dtype
        self._chunks: Chunks | None = None
        self._running = False
        self._describe(self.path)

    def setup(self) -> Stream:
        self._release()
        if self._versions() != self._version:
            self._describe(self._files[0])
        self._held, self._first = self._stream.zeros(0), 0
        return self._stream

    def open(self) -> None:
        self._running = True
        READING.add(self, self._files)

    def work(self, n: int) -> Frame | None:
        size = self._reader.length
        start = self.position % size if self.endless else self.position
        if start >= size:
            return None
        if not self._first <= start < self._first + len(self._held):
            self._load(start)
        if self.endless and len(self._held) >= size and len(self._held) < start + n:
            self._held = np.concatenate([self._held[:size]] * (n // size + 2))  # A short loop still fills a frame.
            self._held.setflags(write=False)
        frame = self._held[start - self._first :][:n]
        replay_tags(self, self._reader.tags, start, len(frame), size)
        return frame

    def close(self) -> None:
        """Let go of the file. A later call or run carries on from the same sample."""
        self._running = False
        self._release()

    def report(self) -> dict[str, Any]:
        return dict(self._reader.counts)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_chunks": None, "_running": False}

    def _describe(self, path: Path) -> None:
        reader = open_reader(path, self._options)
        channels = select(reader, self._keys, self._options.iq)
        picks = [index for channel in channels for index in channel.parts]
        reader.choose(picks, by_default=self._keys is None)
        if not reader.length:
            raise reader.error("it holds no samples")
        self._paired = [len(channel.parts) == 2 for channel in channels]
        stored = np.result_type(*(reader.columns[i].dtype for i in picks), np.complex64 if any(self._paired) else "f4")
        dtype, rate = self._asked, self._options.rate
        if reader.carrier and stored.kind == "c":
            reader.tune(reader.carrier)
        if self._options.resample:
            reader = resampled(reader, self._options.resample, rate)
        if dtype is not None and stored.kind == "c" and dtype.kind != "c":
            raise reader.error(f"its samples are complex, so {dtype} would lose half of each; ask for a complex dtype")
        self.dtype = stored if dtype is None else dtype
        self.channels = len(channels) if len(channels) > 1 else None
        self.rate = rate or reader.rate
        self.length = None if self.endless else reader.length
        self.names = tuple(channel.name for channel in channels)
        self.time_column = None if reader.time is None else names_of(reader.columns)[reader.time]
        self.metadata, self.tunings = reader.metadata, reader.tunings()
        self.frequency = next((frequency for first, frequency in self.tunings if not first), None)
        self._reader, self._stream = reader, Stream(self.dtype, self.channels, self.rate)
        self._files = [
            file
            for file in dict.fromkeys([*members(path.absolute()), reader.file, *reader.companions])
            if file.exists()
        ]
        self._version = self._versions()

    def _versions(self) -> list[tuple[int, int, int]]:
        return [signature(file) for file in self._files]

    def _load(self, start: int) -> None:
        reader = self._reader
        if self._chunks is None or start != self._first + len(self._held):
            self._release()
            for now, then in zip(self._versions(), self._version, strict=True):
                if now != then and not (now[0] == then[0] and now[1] > then[1]):  # A recording may still be growing.
                    raise reader.error("it has changed since it was opened; call reset() to read it afresh")
            READING.add(self, self._files)
            self._chunks = reader.chunks(start)
        try:
            chunk = next(self._chunks, None)
            if chunk is None or not len(chunk):
                raise reader.error(f"it ends at sample {start} of {reader.length}; it was cut while being read")
            self._held, self._first = self._convert(chunk[: reader.length - start]), start
        except BaseException:
            self._release()
            raise
        if start + len(self._held) == reader.length:
            self._release()

    def _convert(self, chunk: Frame) -> Frame:
        try:
            with np.errstate(over="raise"):
                if any(self._paired):
                    frame, place = np.zeros((len(chunk), len(self._paired)), self.dtype), 0
                    for index, paired in enumerate(self._paired):
                        frame[:, index] = chunk[:, place]
                        if paired:
                            frame[:, index].imag = chunk[:, place + 1].real
                        place += 1 + paired
                else:
                    frame = np.ascontiguousarray(chunk if self.dtype.kind == "c" else chunk.real, self.dtype)
        except FloatingPointError:
            raise self._reader.error(f"it has values too large for {self.dtype}; read it in double precision") from None
        # Frames are views of this array, and the runtime copies a view unless its owner is read-only.
        for array in (frame, frame.base):
            if isinstance(array, np.ndarray):
                array.setflags(write=False)
        return frame if self.channels else frame[:, 0]

    def _release(self) -> None:
        if self._chunks is not None:
            self._chunks.close()
            self._chunks = None
        if not self._running:
            READING.discard(self)


def read_file(path: PathLike, **options: Any) -> tuple[Frame, float | None]:
    """Read a whole file, with the options of `FileSource`. Returns its samples, and its rate if it has one."""
    with FileSource(path, **options) as source:
        if source.length is None:
            raise ValueError("read_file cannot repeat a file")
        return source(source.length), source.rate
