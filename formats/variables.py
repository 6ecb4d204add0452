"""Files of variables, which act as named columns: what NumPy's, MATLAB's and HDF5's have in common."""

from __future__ import annotations

import contextlib
import errno
import re
import struct
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .columns import find
from .reader import Chunks, Column, Options, Reader, chunk_rows, fold, option
from .samples import Frame, as_floats
from .stated import Stated, meaning_of
from .time_column import Clock, adopt, is_time, may_be_time, seconds_in

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, struct.error)


@dataclass(eq=False)
class Variable:
    """An array of a file, seen as `length` samples of `width` channels.

    Attributes:
        dtype: the type that it streams as.
        place: where its values are, in its reader's own terms.
        axes: which axis of `shape` counts the samples, and which the channels. None stands for an axis of one.
    """

    name: str
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    place: Any
    axes: tuple[int | None, int | None] = (None, None)

    @property
    def length(self) -> int:
        return 1 if self.axes[0] is None else self.shape[self.axes[0]]

    @property
    def width(self) -> int:
        return 1 if self.axes[1] is None else self.shape[self.axes[1]]


Wanted = Mapping[Variable, Sequence[int]]  # The channels to read of each variable, in rising order.
Fetched = Generator[Mapping[Variable, Frame], None, None]


class ArrayReader(Reader):
    has_row_vectors = False  # Whether one row is a signal however short, and never one sample of several channels.

    def __init__(self, path: Path, options: Options) -> None:
        super().__init__(path)
        self._options = options
        self._places: list[tuple[Variable, int]] = []
        self._refusals: dict[str, ValueError] = {}
        self._left_out: dict[str, str] = {}
        self.unusable: list[str] = []
        self.settings: defaultdict[str, Stated] = defaultdict(Stated)  # By the variable or the group that has them.
        with self.guard():
            self.scan()
        if not self.columns:
            if self._refusals:
                raise next(iter(self._refusals.values()))
            reasons = list(dict.fromkeys(self.unusable))[:5]
            raise self.error("; ".join(["it holds no vector or matrix of numbers", *reasons]))
        self._clocks = self._find_times(options.time) if options.time is not False and len(self.columns) > 1 else {}

    def scan(self) -> None:
        """Hook: `add` each variable."""
        raise NotImplementedError

    def fetch(self, wanted: Wanted, spans: Iterable[range]) -> Fetched:
        """Hook: the wanted channels, for one span of samples after another."""
        raise NotImplementedError

    def rows_at_once(self, wanted: Wanted) -> int:
        return chunk_rows(sum(variable.width for variable in wanted))

    def add(self, name: str, dtype: np.dtype[Any], shape: tuple[int, ...], place: Any, flipped: bool = False) -> None:
        """Take an array. With `flipped`, its axes are stored in the reverse of the order that its author knows."""
        label = repr(name) if name else "its array"
        if dtype.hasobject:
            self.unusable.append(f"{label} holds Python objects, which are never unpickled; save plain numbers")
            return
        axes = [axis for axis, size in enumerate(shape) if size != 1 or len(shape) <= 2][:: -1 if flipped else 1]
        if dtype.kind not in "biufc" or len(axes) > 2:
            why = f"{label} is {dtype} of shape {shape}, not (samples,) or (samples, channels) numbers"
            self.unusable.append(why)
            if dtype.kind in "biufc":
                self._left_out[name] = why
            return
        first, second, *_ = *axes, None, None
        variable = Variable(name, as_floats(np.zeros(0, dtype)).dtype, shape, place, (first, second))
        rows, width = variable.length, variable.width
        if not rows * width:
            self.unusable.append(f"{label} has no samples")
            return
        if rows * width == 1 and self.is_setting(variable):
            owner, own = _split(name)
            if meaning_of(own):
                (chunk,) = self._chunks([(variable, 0)], 0, 1)
                self.settings[owner].take(own, chunk[0, 0].real)
            return
        try:
            transpose = self._options.transpose if min(rows, width) > 1 else None
            if (rows == 1 and self.has_row_vectors) or self.lies_in_rows(rows, width, transpose):
                variable.axes = second, first
        except ValueError as error:  # It may be a variable that nobody asks for.
            self._refusals[name] = ValueError(str(error).replace(": it has", f": {label} has", 1))
            return
        for index in range(variable.width):
            own = f"{name}[{index}]" if name and variable.width > 1 else name
            self.columns.append(Column(own, variable.dtype, group=name))
            self._places.append((variable, index))

    def is_setting(self, variable: Variable) -> bool:
        """Whether a lone number is a setting, and no signal of one sample."""
        return variable.name not in ("", "data")

    def refusal(self, name: str) -> ValueError | None:
        refusals = {left: self.error(why) for left, why in self._left_out.items()} | self._refusals
        return next((error for refused, error in refusals.items() if fold(refused) == fold(name)), None)

    def choose(self, picks: Sequence[int], by_default: bool) -> None:
        super().choose(picks, by_default)
        if by_default and self._refusals:
            raise next(iter(self._refusals.values()))
        if by_default and self._left_out:
            self.warn(f"{next(iter(self._left_out.values()))}, and is left out")
        variables = list(dict.fromkeys(self._places[index][0] for index in picks))
        if len({variable.length for variable in variables}) > 1:
            listed = ", ".join(f"{variable.name} has {variable.length}" for variable in variables[:24])
            raise self.error(f"its variables differ in length ({listed}); pick the ones to read by name")
        self.length = variables[0].length
        self.rate, self.carrier = self._setting("rate", variables), self._setting("frequency", variables)
        scopes = _scopes(variables[0].name)
        fitting = [index for index in self._clocks if self._places[index][0].length == self.length]
        if fitting:
            owners = {_split(self.columns[index].name)[0]: index for index in reversed(fitting)}
            index, known = next((owners[scope] for scope in scopes if scope in owners), fitting[0]), self.rate
            seconds = seconds_in(_split(self.columns[index].name)[1], "", self._options)
            adopt(self, index, self._clocks[index], seconds, "sample", self._options)
            self.rate = known or self.rate
        elif self._clocks and self._options.time is not None:
            raise self.error(f"its times {self._options.time!r} differ in length from the {self.length} samples")
        elif not self._options.rate:
            for doubt in {stated.doubt for stated in self.settings.values() if stated.rate == self.rate} - {None}:
                self.warn(str(doubt))

    def chunks(self, start: int) -> Chunks:
        return self._chunks([self._places[index] for index in self.picks], start, self.length)

    def _chunks(self, places: Sequence[tuple[Variable, int]], start: int, end: int) -> Chunks:
        wanted: dict[Variable, list[int]] = {}
        for variable, index in sorted(set(places), key=lambda place: place[1]):
            wanted.setdefault(variable, []).append(index)
        fetched = {place: at for at, place in enumerate((v, index) for v in wanted for index in wanted[v])}
        order, step = [fetched[place] for place in places], self.rows_at_once(wanted)
        spans = (range(first, min(first + step, end)) for first in range(start, end, step))
        with self.guard(), contextlib.closing(self.fetch(wanted, spans)) as results:
            for parts in results:
                chunk = np.hstack([parts[variable].astype(variable.dtype, copy=False) for variable in wanted])
                yield chunk if order == list(range(len(order))) else chunk[:, order]

    def _setting(self, what: str, variables: Sequence[Variable]) -> float | None:
        """The value nearest to each variable; failing that, the file's only one."""
        known = {scope: value for scope, stated in self.settings.items() if (value := getattr(stated, what))}
        nearest = (next((known[s] for s in _scopes(variable.name) if s in known), None) for variable in variables)
        values = sorted(set(filter(None, nearest)) or set(known.values()))
        if len(values) > 1 and what == "rate" and not self._options.rate:
            self.warn(
                f"it states rates of {values[0]:g} and {values[-1]:g} Hz, so the rate is unknown; pick variables that "
                f"share one, or pass {option('rate', 1000)}"
            )
        return values[0] if len(values) == 1 else None

    def _find_times(self, stated: str | int | None) -> dict[int, Clock]:
        """The columns that hold times. They are no channels, and the one nearest to the chosen ones gives the rate."""
        names, clocks = [_split(column.name)[1] for column in self.columns], dict[int, Clock]()
        likely = [index for index, name in enumerate(names) if may_be_time(name) and not self._places[index][1]]
        for index in likely if stated is None else find(self, stated)[:1]:
            clock, done = Clock(), 0
            for chunk in self._chunks([self._places[index]], 0, self._places[index][0].length):
                clock.add(chunk[:, 0].real.astype(np.float64), done + np.arange(len(chunk)))
                done += len(chunk)
            if (stated is not None or is_time(names[index], "", clock)) and len(clocks) < len(names) - 1:
                clocks[index], self.columns[index].signal = clock, False
        return clocks

    @contextlib.contextmanager
    def guard(self) -> Iterator[None]:
        try:
            yield
        except (*_DAMAGE, OSError) as error:
            # A damaged offset gives a seek that fails, and h5py reports damage with no number.
            if isinstance(error, OSError) and error.errno not in (errno.EINVAL, None):
                raise
            raise self.error(f"it is truncated or damaged ({error})") from None


def _split(name: str) -> tuple[str, str]:
    """The struct or the group that a variable is in, and its own name."""
    *owner, own = re.split(r"[./](?!.*[./])", name)
    return "".join(owner), own


def _scopes(name: str) -> list[str]:
    """A variable's name, and those of all that it is in, up to the file itself."""
    return [name, *_scopes(_split(name)[0])] if name else [""]
