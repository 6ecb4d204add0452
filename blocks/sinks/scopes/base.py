"""What all scopes share: named inputs, a lock between the stream and the screen, and saving."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ....runtime import Block, Frame, Sink, Stream, Tag
from ....runtime.stream import whole
from .memory import Window
from .palette import WINE, colours
from .picture import DIVERGED, Axis, Curve, Marker, Picture, Style
from .saving import png_of, save_scopes

Inputs = int | str | Sequence[str | Block]

LONGEST_WINDOW = 1 << 24
MOST_CHANNELS = 16  # Of one input; more curves than this cannot be told apart.
_MOST_LATE = 256  # Frames that wait while a scope is held. Beyond them it moves on, so that memory stays bounded.
_MOST_MARKS = 8


class _Arrival(NamedTuple):
    position: int
    tags: Sequence[Tag]
    frames: tuple[Frame, ...]


class Scope(Sink):
    """The base of all scopes: it keeps the newest samples of each input, and `picture()` describes them.

    A new scope gives `draw`, which reads `newest()`. One that keeps something else gives `clear` and `keep` too, and
    reads what they kept under `self.guard`. `keep` holds the stream up, so leave all real work to `draw`.

    Args:
        inputs: a count, or the inputs' names. A filter in place of a name lends its name, and is marked if it diverges.
        title: the picture's title.
        samples: how many samples to keep.

    Attributes:
        markers, caption: lines across the picture, and a sentence under it. They may be set while the graph runs.

    Ports:
        x, or as `inputs` says: any type ->

    Example:
        >>> from corrflow.blocks.sinks.scopes.picture import Picture, Reading
        >>> class Peak(Scope):
        ...     def draw(self):
        ...         return Picture(self.title, readings=(Reading("peak", abs(self.newest()["x"]).max(initial=0)),))
        >>> peak = Peak(samples=100)
        >>> peak([1, -3, 2]); peak.picture().readings[0].text
        '3'
    """

    heading: ClassVar[str] = ""  # The title, unless one is given or the block is renamed.
    markers: Sequence[Marker] = ()
    caption = ""
    _picture_held = False
    _late_frames: tuple[_Arrival, ...] = ()
    _tagged_marks: tuple[tuple[int, str], ...] = ()  # The newest tags with the key "mark": the sample, and the label.

    def __init__(self, inputs: Inputs = 1, *, title: str = "", samples: int = 1) -> None:
        self.inputs = _port_names(inputs)
        self._filters = {i.name: i for i in inputs if isinstance(i, Block)} if isinstance(inputs, Sequence) else {}
        self._title = title
        self._size = whole("samples", samples, minimum=1, maximum=LONGEST_WINDOW)
        self._windows: list[Window] = []
        self._streams: Sequence[Stream] = [Stream()] * len(self.inputs)

    @property
    def title(self) -> str:
        renamed = not self.name.startswith(type(self).__name__)
        return self._title or (self.name if renamed else self.heading or self.name)

    @property
    def guard(self) -> Any:
        """The lock that is held during `clear` and `keep`."""
        return self._lock

    @property
    def rate(self) -> float | None:
        return next((stream.rate for stream in (*self.input_streams, *self._streams) if stream and stream.rate), None)

    @property
    def samples_shown(self) -> int:
        """How many samples the picture covers. It is behind `position` only while the scope is held."""
        with self.guard:
            return self._late_frames[0].position if self._late_frames else self.position

    def setup(self, *streams: Stream) -> None:
        with self.guard:
            self.clear(*streams)
            self._streams, self._late_frames, self._tagged_marks = streams, (), ()

    def work(self, *frames: Frame) -> None:
        with self.guard:
            if self._picture_held or self._late_frames:
                self._late_frames += (_Arrival(self.position, self.tags, frames),)
                if not self._picture_held or len(self._late_frames) > _MOST_LATE:
                    self._keep_late_frames()
            else:
                self._keep_with_marks(frames)

    def close(self) -> None:
        with self.guard:
            self._picture_held = False
            self._keep_late_frames()

    def hold_picture(self) -> None:
        """Keep the picture as it is until `release_picture`. The stream goes on, and its frames wait for `keep`."""
        with self.guard:
            self._keep_late_frames()
            self._picture_held = True

    def release_picture(self) -> None:
        """Take in the frames that came since `hold_picture`."""

        def catch_up() -> None:
            self._picture_held = False
            with contextlib.suppress(Exception):  # The frame stays, so the graph meets the same error and reports it.
                self._keep_late_frames()

        self._between_frames(catch_up)

    def clear(self, *streams: Stream) -> None:
        """Hook: start with no samples. Raise ValueError to refuse the streams."""
        self._windows = [Window(stream, self._size) for stream in streams]

    def keep(self, *frames: Frame) -> None:
        """Hook: remember what `draw` will need of these frames."""
        for window, frame in zip(self._windows, frames, strict=True):
            window.add(frame)

    def draw(self) -> Picture:
        """Hook: describe what is kept. It runs on the viewer's thread, and perhaps before the first sample."""
        raise NotImplementedError(f"{type(self).__name__} needs a draw method")

    def picture(self, points: int | None = 2000) -> Picture:
        """What the scope shows now. It is safe from any thread.

        Args:
            points: lines are thinned to about this many points, keeping every spike. None gives the values as kept.
        """
        with np.errstate(all="ignore"):
            picture = self.draw()
            if self.caption:
                picture = replace(picture, caption=self.caption)
            return picture if points is None else picture.for_display(whole("points", points, minimum=2))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the picture as .png, .pdf or .svg, or its numbers as .csv."""
        save_scopes([self], path)

    def newest(self) -> dict[str, Frame]:
        """A copy of the kept samples of each input, oldest first."""
        with self.guard:
            frames = [window.read() for window in self._windows] or [np.zeros(0)] * len(self.inputs)
        return dict(zip(self.inputs, frames, strict=True))

    def _repr_png_(self) -> bytes:
        """The picture, for a notebook."""
        return png_of([self.picture()])

    def _keep_with_marks(self, frames: tuple[Frame, ...]) -> None:
        self.keep(*frames)
        for tag in self.tags:
            if tag.key == "mark":
                # After a reset of this block alone, the stream's count is ahead of its own.
                mark = min(tag.offset, self.position + len(frames[0]) - 1), str(tag.value or "")
                self._tagged_marks = (*self._tagged_marks, mark)[-_MOST_MARKS:]

    def _keep_late_frames(self) -> None:
        """Give `keep` the frames that have waited, each with the position and the tags that it came with."""
        present = self._position, self._tags
        try:
            while self._late_frames:
                self._position, self._tags, frames = self._late_frames[0]
                self._keep_with_marks(frames)
                self._late_frames = self._late_frames[1:]
        finally:
            self._position, self._tags = present

    def _marked(self, first: float, factor: float) -> tuple[Marker, ...]:
        """The marks from this sample on, for a time axis. Only the newest is labelled, as they may lie close."""
        marks = [mark for mark in self._tagged_marks if mark[0] >= first]
        return tuple(
            Marker(label if (at, label) == marks[-1] else "", at * factor, WINE, faint=True) for at, label in marks
        )

    def _resize(self, size: int) -> None:
        with self.guard:
            self._size = size
            for window in self._windows:
                window.resize(size)

    def _note(self, port: str) -> str:
        return DIVERGED if getattr(self._filters.get(port), "diverged", False) else ""

    def _curves(self, traces: Sequence[tuple[str, str, Frame, Frame]], style: Style = "line") -> tuple[Curve, ...]:
        """Colour and mark traces of (port, name, x, y)."""
        return tuple(
            Curve(name, x, y, colour, style, self._note(port))
            for (port, name, x, y), colour in zip(traces, colours([trace[1] for trace in traces]), strict=True)
        )

    def _time_axis(self, first: float, last: float, every: int = 1) -> tuple[Axis, float]:
        """An axis for these sample numbers, and the factor that turns sample numbers into its unit."""
        last = max(last, first + 1)
        if not (rate := self.rate):
            return Axis("Time", "samples", (first * every, last * every)), every
        extent = max(abs(first), abs(last)) / rate
        unit, factor = ("s", 1.0) if extent >= 1 else ("ms", 1e3) if extent >= 1e-3 else ("µs", 1e6)
        return Axis("Time", unit, (first * factor / rate, last * factor / rate)), factor / rate


def channels(name: str, frame: Frame) -> Iterator[tuple[str, Frame]]:
    """Each channel that is shown, with its name."""
    if frame.ndim == 1 or frame.shape[1] == 1:
        yield name, frame.reshape(len(frame))
    else:
        yield from ((f"{name}[{index}]", frame[:, index]) for index in range(min(frame.shape[1], MOST_CHANNELS)))


def real_parts(name: str, frame: Frame) -> Iterator[tuple[str, Frame]]:
    """As `channels`, with a complex one as its two parts."""
    for label, values in channels(name, frame):
        if values.dtype.kind == "c":
            yield from ((f"{label} real", values.real), (f"{label} imag", values.imag))
        else:
            yield label, values


def _port_names(inputs: Inputs) -> tuple[str, ...]:
    if isinstance(inputs, str):
        inputs = [inputs]
    if not isinstance(inputs, Sequence):
        count = whole("inputs", inputs, minimum=1, maximum=64)
        return ("x",) if count == 1 else tuple(f"in{index}" for index in range(count))
    names = tuple(item.name if isinstance(item, Block) else item for item in inputs)
    if not names or not all(isinstance(name, str) and name for name in names):
        raise ValueError(f"a scope's inputs must be a count, or a list of names or filters, not {inputs!r}")
    if len(set(names)) < len(names):
        raise ValueError(f"a scope's inputs need different names, not {list(names)}; rename a filter with named()")
    return names
