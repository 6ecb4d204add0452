"""What the reader of every format provides, and the options that settle what a file leaves open."""

from __future__ import annotations

import codecs
import math
import os
import unicodedata
import warnings
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from .samples import Frame

PathLike = str | os.PathLike[str]
Chunks = Generator[Frame, None, None]

# Every format tells its centre frequency as SigMF does: in a field of the note on the sample where it begins.
CAPTURE, FREQUENCY = "capture", "core:frequency"
MOST_CHANNELS = 1024
SECONDS = {
    name: seconds
    for names, seconds in {
        "s sec secs second seconds": 1.0,
        "ms msec millis millisecond milliseconds": 1e-3,
        "us μs usec micros microsecond microseconds": 1e-6,
        "ns nsec nanosecond nanoseconds": 1e-9,
        "ps": 1e-12,
        "min mins minute minutes": 60.0,
        "h hr hour hours": 3600.0,
        "day days": 86400.0,
    }.items()
    for name in names.split()
}
RESAMPLING = ("linear", "hold")
_CHUNK_VALUES = 1 << 17
_PLAUSIBLE_CHANNELS = 64


class Note(NamedTuple):
    """What a file says about one sample. In a graph it travels as a tag."""

    offset: int
    key: str
    value: Any = None


@dataclass(frozen=True)
class Options:
    """See `FileSource`."""

    time: str | int | bool | None = None
    iq: bool | None = None
    raw: str | None = None
    channels: int | None = None
    transpose: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip: int = 0
    rate: float | None = None
    resample: str | None = None
    time_unit: str | None = None

    def __post_init__(self) -> None:
        count_of("skip", self.skip)
        if self.channels is not None:
            count_of("channels", self.channels, minimum=1, maximum=MOST_CHANNELS)
        if self.time is True:
            raise ValueError("time must be a column's name or index, or False for none")
        if self.resample not in (None, *RESAMPLING):
            raise ValueError(f"resample must be 'linear' or 'hold', not {self.resample!r}")
        if self.time_unit is not None and fold(str(self.time_unit)) not in SECONDS:
            raise ValueError(f"time_unit must be s, ms, us, ns, ps, min, h or day, not {self.time_unit!r}")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n.+-0123456789'):
            raise ValueError(f"delimiter must be one character that is no part of a number, not {self.delimiter!r}")
        try:
            codecs.lookup(self.encoding or "ascii")
        except LookupError:
            raise ValueError(f"{self.encoding!r} is no known text encoding; try one such as 'cp1251'") from None


@dataclass
class Column:
    """One of a file's own columns.

    Attributes:
        name: empty where the file gives none.
        dtype: the type that it streams as.
        aliases: other names that pick it.
        group: the variable that it is a column of.
        signal: False for times, row numbers and text, which are no channels unless they are asked for.
    """

    name: str = ""
    dtype: np.dtype[Any] = np.dtype(np.float64)  # noqa: RUF009
    aliases: tuple[str, ...] = ()
    group: str = ""
    signal: bool = True


class Reader:
    """A description of one file. It holds the file open only while `chunks` is under way.

    Attributes:
        path: as the user wrote it, for messages.
        file: the same, proof against a change of the working folder.
        companions: other files that it depends on.
        time: the index of the time column.
        span: that column's first and last values, and the seconds in its unit, if those are known.
        carrier: a centre frequency among the file's settings, which counts only if the samples turn out complex.
        counts: what the user should hear about, such as missing cells.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.file = path, path.absolute()
        self.columns: list[Column] = []
        self.picks: list[int] = []
        self.length = 0
        self.rate: float | None = None
        self.time: int | None = None
        self.span: tuple[float, float, float] | None = None
        self.carrier: float | None = None
        self.companions: list[Path] = []
        self.tags: list[Note] = []
        self.metadata: dict[str, Any] = {}
        self.counts: dict[str, int] = {}

    def choose(self, picks: Sequence[int], by_default: bool) -> None:
        """Settle on the columns to read. `length` and `rate` are final after this."""
        self.picks = list(picks)

    def chunks(self, start: int) -> Chunks:
        """The chosen columns from sample `start` on, as new arrays of shape `(n, len(picks))`."""
        raise NotImplementedError

    def refusal(self, name: str) -> ValueError | None:
        """Why something of this name, which the file does have, is no column."""
        return None

    def tune(self, frequency: float, offset: int = 0) -> None:
        """Note the centre frequency from a sample on. Calls come in the order of their samples."""
        if self.tags and self.tags[-1].offset == offset:
            self.tags.pop()
        if not self.tags or self.tags[-1].value != {FREQUENCY: frequency}:
            self.tags.append(Note(offset, CAPTURE, {FREQUENCY: float(frequency)}))

    def tunings(self) -> list[tuple[int, float]]:
        """The first sample and the value of each centre frequency that differs from the one before."""
        found: list[tuple[int, float]] = []
        for offset, key, value in self.tags:
            frequency = value.get(FREQUENCY) if key == CAPTURE and isinstance(value, dict) else None
            if is_real(frequency) and (not found or found[-1][1] != frequency):
                found.append((offset, float(frequency)))
        return found

    def picked(self, chunk: Frame) -> Frame:
        return chunk if self.picks == list(range(chunk.shape[1])) else chunk[:, self.picks]

    def error(self, problem: str) -> ValueError:
        return ValueError(f"{self.path}: {problem}")

    def warn(self, problem: str) -> None:
        warnings.warn(f"{self.path}: {problem}", stacklevel=2)

    def compare_length(self, held: int, promised: int) -> None:
        """Warn if the samples that are there are fewer or more than the header says."""
        if promised and not held:
            raise self.error(f"it is truncated: none of the {promised} samples that its header promises is there")
        if held < promised:
            self.counts["truncated"] = promised - held
            self.warn(f"it is truncated: reading the {held} samples that are there, of {promised} in its header")
        elif held > promised:
            self.counts["unlisted"] = held - promised
            said = f"says {promised} samples, which is out of date" if promised else "gives no length"
            self.warn(f"its header {said}, as when a recorder is cut off; reading all {held} that are there")

    def warn_of_gaps(self, gaps: Sequence[int]) -> None:
        """`gaps` are the samples before which the recorder lost some."""
        if gaps:
            self.counts["gaps"] = len(gaps)
            self.warn(
                f"its times show {len(gaps)} gap{'s' * (len(gaps) > 1)}, the first at sample {gaps[0]}; the samples "
                "are read as they stand, with nothing filled in"
            )

    def lies_in_rows(self, rows: int, width: int, transpose: bool | None) -> bool:
        """Whether a matrix has a channel in each row, not in each column."""
        if transpose is None and width > max(rows, _PLAUSIBLE_CHANNELS):
            if rows > 1:
                raise self.error(
                    f"it has {rows} rows of {width} values; if each row is a channel, pass "
                    f"{option('transpose', True)}, and if each is a sample (of at most {MOST_CHANNELS} channels), "
                    f"{option('transpose', False)}"
                )
            transpose = True
        self.check_width(rows if transpose else width)
        return bool(transpose)

    def check_width(self, channels: int) -> None:
        if channels > MOST_CHANNELS:
            raise self.error(f"it has {channels} channels, above the limit of {MOST_CHANNELS}")


def fold(name: str) -> str:
    """A name without the differences that a reader would not notice."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def is_real(value: Any) -> TypeGuard[float]:
    """Whether a value from a header is a finite number."""
    number = value.item() if isinstance(value, np.generic) else value
    return isinstance(number, int | float) and not isinstance(number, bool) and abs(number) < 1e300


def count_of(name: str, value: Any, minimum: int = 0, maximum: float = math.inf) -> int:
    """A count from a header or an option, or an error that names it."""
    if not is_real(value) or value % 1 or value < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}")
    if value > maximum:
        raise ValueError(f"{name} is {value}, above the limit of {maximum}")
    return int(value)


def chunk_rows(width: int) -> int:
    """How many samples to read at once."""
    return max(256, _CHUNK_VALUES // width)


def option(name: str, value: Any) -> str:
    """An option as Python and as the command spell it."""
    flag = "skip-lines" if name == "skip" else name.replace("_", "-")
    if isinstance(value, bool):
        return f"{name}={value} (--{'' if value else 'no-'}{flag})"
    return f"{name}={value!r} (--{flag} {value if str(value).isalnum() else repr(value)})"
