"""A file as a sink."""

from __future__ import annotations

import contextlib
import itertools
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...formats.detection import writer_for
from ...formats.reader import Note, PathLike, chunk_rows
from ...formats.safety import WRITING, check_output, members, put_in_place, same, signature, write_error
from ...formats.writer import Plan
from ...runtime import Frame, Sink, Stream
from ...runtime.stream import as_frame


class FileSink(Sink):
    """Write a stream to WAV, FLAC, SigMF, raw samples, NPY, NPZ, or a table of text.

    An existing file is replaced only when the run ends well. Otherwise the samples so far are kept beside it, as the
    valid file NAME.partial.SUFFIX; `written` is the path that holds them. A second run, or call, appends.

    Args:
        path: its suffix gives the format.
        rate: samples a second, in place of the stream's.
        names: a name for each channel, for tables and NPZ.
        store: the sample type of a WAV, FLAC, SigMF or `.bin` file, such as "int16" or "float64". Integers cover ±1,
            and clipping is reported. By default float32 in WAV, int24 in FLAC, and otherwise the stream's.
        iq: let a real format hold each complex channel as two.
        time: begin a table with a time column, which keeps the rate.
        metadata: global fields for SigMF, such as `{"core:author": ...}`.

    Ports:
        x: any type ->

    Example:
        >>> FileSink("pair.csv", names=["x", "d"])([[1, 0.1], [2, 0.2]])
        >>> print(open("pair.csv").read(), end="")
        x,d
        1.0,0.1
        2.0,0.2
    """

    def __init__(
        self,
        path: PathLike,
        *,
        rate: float | None = None,
        names: Iterable[str] | None = None,
        store: str | None = None,
        iq: bool = False,
        time: bool = False,
        metadata: Mapping[str, Any] | None = None,
    ) -> None:
        self.path = Path(path).expanduser()
        self.written: Path | None = None
        check_output(self.path)
        self._make_writer = writer_for(self.path)
        self._target = self.path.absolute()
        listed = None if names is None else (names,) if isinstance(names, str) else tuple(map(str, names))
        self._plan = Plan(self.path, np.dtype(float), None, Stream(rate=rate).rate, listed, store, iq, time, metadata)
        self._running = self._writing = False
        self._told = 0

    def setup(self, x: Stream) -> None:
        plan = replace(self._plan, dtype=x.dtype, channels=x.channels, rate=self._plan.rate or x.rate)
        if plan.names is not None and len(plan.names) != x.width:
            raise plan.error(f"there are {len(plan.names)} names for {x.width} channels")
        writer = self._make_writer(plan)
        self._end(complete=False)
        self._writer, self.written, self._told = writer, None, 0

    def open(self) -> None:
        self._begin()
        self._running, self._checked = True, False

    def work(self, x: Frame) -> None:
        if not self._writing:
            self._begin()
        elif not self._checked:
            self._checked = True
            check_output(self._target)  # By now every source of the graph is open.
        writer, step = self._writer, chunk_rows(x[0].size)
        # A tag's offset counts from the start of its stream, as this block's position does.
        tags = [Note(tag.offset - self.position + writer.count, tag.key, tag.value) for tag in self.tags]
        try:
            for first in range(0, len(x), step):
                writer.write(x[first : first + step], () if first else tags)
        except BaseException as error:
            with contextlib.suppress(OSError):
                self._end(complete=False, quiet=isinstance(error, OSError))
            if isinstance(error, OSError):
                raise write_error(self.path, error, self._outcome()) from error
            raise
        if not self._running:
            self._end(complete=True)

    def close(self) -> None:
        self._running = False
        self._end(complete=True)

    def abort(self) -> None:
        self._running = False
        self._end(complete=False)

    def report(self) -> dict[str, Any]:
        report: dict[str, Any] = {}
        if self.written and self._writer.clipped:
            report["clipped"] = self._writer.clipped
        if self.written not in (None, self._target) and not self._writing:
            report["partial"] = str(self.written)
        return report

    def _begin(self) -> None:
        check_output(self._target)
        if any(same(file, other) for file in members(self._target) for other in WRITING.files()):
            raise ValueError(f"{self.path}: another FileSink is writing it; give each a file of its own")
        if self.written and self._writer.count:
            if not all(file.exists() for file in members(self.written)) or self._versions() != self._version:
                raise ValueError(f"{self.written}: it has changed since the last run; call reset() to write it afresh")
        else:
            self.written = next(name for name in self._places() if not any(map(os.path.exists, members(name))))
        try:
            self._writer.begin(self.written)
        except OSError as error:
            self._discard_if_empty()
            raise write_error(self.path, error) from error
        self._writing = self._checked = True
        WRITING.add(self, members(self._target))

    def _places(self) -> Iterable[Path]:
        yield self._target
        real = Path(os.path.realpath(self._target))  # Beside a link's target, so that a rename can replace it.
        for number in itertools.count(1):
            yield real.with_name(f"{real.stem}.partial{number if number > 1 else ''}{self._target.suffix}")

    def _end(self, complete: bool, quiet: bool = False) -> None:
        if not self._writing or self.written is None:
            return
        self._writing = False
        WRITING.discard(self)
        try:
            self._writer.finish()
            if complete and self.written != self._target:
                for new, old in reversed(list(zip(members(self.written), members(self._target), strict=True))):
                    put_in_place(new, Path(os.path.realpath(old)))
                self.written = self._target
        except OSError as error:
            self._discard_if_empty()
            raise write_error(self.path, error, self._outcome()) from error
        self._version = self._versions()
        if not complete:
            self._discard_if_empty()
            if self.written not in (None, self._target) and not quiet:
                warnings.warn(f"{self.path}: the run did not finish{self._outcome()}", stacklevel=2)
        if self._writer.clipped > self._told:
            self._told = self._writer.clipped
            warnings.warn(
                f"{self.path}: {self._told} values were clipped, as they are beyond the range of its sample type or "
                "not numbers; lower the gain, or store floats (.wav or .npy)",
                stacklevel=2,
            )

    def _versions(self) -> list[tuple[int, int, int]]:
        return [signature(file) for file in members(self.written)] if self.written else []

    def _discard_if_empty(self) -> None:
        if self.written and not self._writer.count:
            for file in members(self.written):
                with contextlib.suppress(OSError):
                    os.unlink(os.path.realpath(file))
            self.written = None

    def _outcome(self) -> str:
        if self.written is None:
            return "; nothing was written"
        if self.written == self._target:
            return f"; it holds the first {self._writer.count} samples"
        return f"; the existing file is unchanged, and the first {self._writer.count} samples are in {self.written}"


def write_file(path: PathLike, data: ArrayLike, rate: float | None = None, **options: Any) -> None:
    """Write a whole array, of shape `(n,)` or `(n, channels)`, with the options of `FileSink`."""
    frame, sink = as_frame(data), FileSink(path, rate=rate, **options)
    sink.setup(Stream.of(frame))
    sink.open()
    if len(frame):
        sink.work(frame)
    sink.close()
