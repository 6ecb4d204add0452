"""Drives one block for a graph or a direct call: set-up, sample-exact settings, and checks on what it returns."""

from __future__ import annotations

import functools
import math
from collections import namedtuple
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .errors import GraphError
from .stream import Frame, Stream, Tag, as_frame

Block = Any  # A `block.Block`. That module is built on this one.

Frames = Sequence[Frame | None]  # One for each port; None where there is nothing.


class Driver:
    """The runtime's side of a block."""

    def __init__(self, block: Block) -> None:
        self.block = block
        self.ready = False
        self.resetting = False
        self.stopping: Callable[[], bool] | None = None  # Set while a run has the block open.
        self.connected: frozenset[str] = frozenset()
        self.schedule: list[tuple[int, dict[str, Any]]] = []
        self.new_tags: list[Tag] = []  # Offsets count from the start of what the present call returns.
        self.origins: list[ArrayLike] = []  # What `place_outputs` was given during the present call.
        self.returned = 0
        self._past: list[tuple[int, dict[str, Any]]] = []
        self._overridden: dict[str, tuple[Any, Any]] = {}  # What a tag or a plan replaced, and with what.
        self._alone = False  # It was last set up for a call on arrays.
        self._held: Frames = ()
        self._held_tags: list[Tag] = []
        self._declared: tuple[Stream, ...] = ()
        self._shapes: list[tuple[np.dtype[Any], tuple[int, ...]]] = []

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "stopping": None}

    @property
    def taken(self) -> int:
        """The `position` of the next sample to arrive."""
        return self.block.position + length(self._held)

    def prepare(self, streams: Sequence[Stream | None]) -> tuple[Stream, ...]:
        """Set the block up for these inputs, unless it already is, and return its output streams."""
        block, streams, self._alone = self.block, tuple(streams), False
        given = [stream for stream in streams if stream is not None]
        if len(given) > 1 and len({stream.real_dtype for stream in given}) > 1:
            raise ValueError("its inputs differ in precision; give the sources one precision, or insert blocks.Cast")
        rates = [stream.rate for stream in given if stream.rate is not None]
        if len(rates) > 1 and not all(math.isclose(rate, rates[0], rel_tol=1e-9) for rate in rates):
            raise ValueError("its inputs differ in sample rate; bring them to one rate with blocks.Resample")
        before, block.__dict__["input_streams"] = block.input_streams, streams
        try:
            if not self.ready or (streams != before and not block.position):
                self._set_up()
            elif _without_rates(streams) != _without_rates(before):
                had = ", ".join(map(str, before))
                raise ValueError(f"it holds state from samples of another type ({had}); call its reset() first")
        except Exception:
            block.input_streams = before
            raise
        rate = rates[0] if rates else getattr(block, "rate", None) if not streams else None
        outputs = list(self._declared)
        if rate is not None:
            for index, (name, stream) in enumerate(zip(block.outputs, self._declared, strict=True)):
                if (ratio := block.output_ratio(name)) is not None and (streams or stream.rate is None):
                    outputs[index] = stream.replace(rate=rate * ratio)
        block.__dict__["output_streams"] = tuple(outputs)
        return block.output_streams

    def restart(self, states: Iterable[str]) -> None:
        """Forget all samples."""
        block = self.block
        for name in states:
            block.__dict__.pop(name, None)
        for helper in list(vars(block).values()):
            if isinstance(driver := getattr(helper, "_driver", None), Driver) and driver._alone and helper.position:
                helper.reset()
        for name, (before, after) in self._overridden.items():
            if getattr(block, name) is after:
                setattr(block, name, before)
        self._overridden = {}
        block._position = 0
        self.schedule[:0], self._past = self._past, []
        self._held, self._held_tags, self.new_tags, self.origins = (), [], [], []
        if self.ready:
            self._set_up()

    def feed(self, frames: Frames, n: int, tags: Sequence[Tag] = (), start: int = 0) -> Frames:
        """Process n samples, the first of which has the tag offset `start`."""
        block = self.block
        block._enter()
        try:
            if tags or self.schedule or block.multiple != 1:
                return self._feed_in_pieces(frames, n, tags, start)
            outputs = self._conform(block.work(*frames))
            block.__dict__["_position"] = block._position + n
            return outputs
        finally:
            block._leave()

    def preview(self, output: str, frames: Frames, tags: Sequence[Tag]) -> Frame | None:
        """The next sample of an independent output, under the settings that are due at that sample."""
        block = self.block
        block._enter()
        try:
            for each in (block, *block.held_blocks()):
                each._driver._apply_schedule()
            for tag in tags:
                if name := self._parameter_named(tag.key):
                    self._override(name, tag.value)
            sample = _convert(block.preview(output, *frames), self._declared[block.outputs.index(output)])
            if sample is None or len(sample) != 1:
                raise ValueError(f"its independent output {output} must give one sample for each that it takes")
            return sample
        finally:
            block._leave()

    def generate(self, n: int) -> Frames | None:
        """Ask a source for up to n samples. None means that it has ended."""
        block = self.block
        block._enter()
        try:
            if self.schedule:
                n = min(n, self._apply_schedule())
            result = block.work(n)
            if result is None:
                return None
            outputs = self._conform(result)
            made = length(outputs)
            if made > n:
                raise ValueError(f"work({n}) returned {made} samples, more than it was asked for")
            block._position += made
            return outputs
        finally:
            block._leave()

    def finish(self, tags: Sequence[Tag] = ()) -> Frames:
        """The stream has ended: process an incomplete multiple, then flush, with the tags that lie just past it."""
        block = self.block
        block._enter()
        try:
            parts = [self._work(self._held, self._held_tags)] if length(self._held) else []
            self._held, self._held_tags, block._tags = (), [], tags
            return self._join([*parts, self._conform(block.flush())])
        finally:
            self.returned, block._tags = 0, ()
            block._leave()

    def call(self, arrays: Sequence[ArrayLike | None], rate: float | None, last: bool) -> Any:
        """Run the block on arrays, with no graph."""
        block = self.block
        frames = self.frames_of(arrays)
        if rate is None:
            rate = next((s.rate for s in block.input_streams if s is not None and s.rate), None)
        self._prepare_alone([None if frame is None else Stream.of(frame, rate) for frame in frames])
        n = length(frames) if block.sample_limit is None else min(length(frames), block.sample_limit - block.position)
        parts = [self.feed([None if f is None else read_only(f[:n]) for f in frames], n)] if n > 0 else []
        return self._result([*parts, self.finish()] if last else parts)

    def call_source(self, n: int) -> Any:
        """Take n samples from a source, with no graph."""
        self._prepare_alone([])
        parts = []
        while n > 0 and (outputs := self.generate(n)) is not None and length(outputs):
            parts.append(outputs)
            n -= length(outputs)
        return self._result(parts)

    def _set_up(self) -> None:
        block = self.block
        self.ready = False
        made = block.setup(*block.input_streams)
        if made is None:  # A set-up that only makes state leaves the types as they are.
            made = (next((s for s in block.input_streams if s is not None), Stream()),) * len(block.outputs)
        made = (made,) if isinstance(made, Stream) else tuple(made)
        if len(made) != len(block.outputs) or not all(isinstance(stream, Stream) for stream in made):
            raise ValueError(f"setup must return one Stream for each of its outputs {list(block.outputs)}")
        self._declared = made
        self._shapes = [(stream.dtype, (stream.channels,) if stream.channels else ()) for stream in made]
        self.ready = True

    def _prepare_alone(self, streams: Sequence[Stream | None]) -> None:
        block = self.block
        self.connected = frozenset(block.outputs) - frozenset(block.optional_outputs)
        try:
            self.prepare(streams)
            self._alone = True
        except ValueError as error:
            has = "; ".join(f"{name} is {s}" for name, s in zip(block.inputs, streams, strict=True) if s is not None)
            raise GraphError(f"{block.name}: {error}" + (f" ({has})" if has else "")) from error

    def frames_of(self, arrays: Sequence[ArrayLike | None]) -> Frames:
        """Frames of one length and one precision, promoted as NumPy would."""
        block = self.block
        if len(arrays) > len(block.inputs):
            raise TypeError(f"{block.name} takes the inputs {list(block.inputs)}, but got {len(arrays)} arrays")
        arrays = [*arrays, *[None] * (len(block.inputs) - len(arrays))]
        frames: dict[int, Frame] = {}
        for index, (name, array) in enumerate(zip(block.inputs, arrays, strict=True)):
            if array is None and name not in block.optional_inputs:
                raise TypeError(f"{block.name} needs an array for its input {name!r}")
            if array is not None:
                try:
                    frames[index] = as_frame(array)
                except ValueError as error:
                    raise GraphError(f"{block.name}.{name}: {error}") from error
        if len({len(frame) for frame in frames.values()}) > 1:
            sizes = ", ".join(f"{block.inputs[index]} has {len(frame)}" for index, frame in frames.items())
            raise GraphError(f"{block.name}: its inputs must have the same length ({sizes})")
        precision = np.result_type(np.float32, *(frame.dtype.type(0).real for frame in frames.values()))
        for index, frame in frames.items():
            dtype = np.result_type(frame.dtype, precision)
            known = block.input_streams[index] if block.position and block.input_streams else None
            if known is not None and np.can_cast(dtype, known.dtype):
                dtype = known.dtype
            frames[index] = frame.astype(dtype, copy=False)
        return [frames.get(index) for index in range(len(arrays))]

    def _result(self, parts: list[Frames]) -> Any:
        block = self.block
        self.new_tags.clear()
        self.origins.clear()
        arrays = {
            name: stream.zeros(0) if frame is None else frame if frame.flags.writeable else frame.copy()
            for name, stream, frame in zip(block.outputs, self._declared, self._join(parts), strict=True)
            if name not in block.optional_outputs
        }
        return self.package(arrays)

    @staticmethod
    def package(arrays: dict[str, Frame]) -> Any:
        """What a direct call returns: a named tuple, one array, or None."""
        if len(arrays) > 1:
            return _tuple_type(tuple(arrays))(*arrays.values())
        return next(iter(arrays.values()), None)

    def _feed_in_pieces(self, frames: Frames, n: int, tags: Sequence[Tag], start: int) -> Frames:
        """Cut the frames wherever a parameter changes, and hold back an incomplete multiple."""
        multiple = self.block.multiple
        if held := length(self._held):
            frames = [
                None if new is None else read_only(np.concatenate([old, new]))  # type: ignore[arg-type]
                for old, new in zip(self._held, frames, strict=True)
            ]
            n, start, tags = n + held, start - held, [*self._held_tags, *tags]
        usable, done, parts = n - n % multiple, 0, []
        settings = [(tag, name) for tag in reversed(tags) if (name := self._parameter_named(tag.key))]
        try:
            while done < usable:
                end = min(usable, done + self._apply_schedule())
                while settings and settings[-1][0].offset - start < done + multiple:
                    tag, name = settings.pop()
                    self._override(name, tag.value)
                if settings:
                    end = min(end, settings[-1][0].offset - start)
                end -= end % multiple
                inside = [tag for tag in tags if done <= tag.offset - start < end]
                parts.append(self._work([None if f is None else f[done:end] for f in frames], inside))
                done = end
        finally:
            self.returned = 0
        self._held = [None if f is None else read_only(f[usable:].copy()) for f in frames] if usable < n else ()
        self._held_tags = [tag for tag in tags if tag.offset - start >= usable]
        return self._join(parts)

    def _work(self, frames: Frames, tags: Sequence[Tag]) -> Frames:
        block = self.block
        block._tags = tags
        try:
            outputs = [frame if frame is None else frame.copy() for frame in self._conform(block.work(*frames))]
        finally:
            block._tags = ()
        block._position += length(frames)
        self.returned += length(outputs)
        return outputs

    def _apply_schedule(self) -> int:
        """Apply the settings that are due, and return the number of samples until the next."""
        block = self.block
        while self.schedule and self.schedule[0][0] < block.position + block.multiple:
            self._past.append(self.schedule.pop(0))
            for name, value in self._past[-1][1].items():
                self._override(name, value)
        return self.schedule[0][0] - block.position if self.schedule else 2**62

    def _override(self, name: str, value: Any) -> None:
        """Set a parameter for this run. A reset undoes it, unless somebody has set the parameter since."""
        present = getattr(self.block, name)
        before, after = self._overridden.get(name, (present, present))
        setattr(self.block, name, value)
        self._overridden[name] = (before if present is after else present, getattr(self.block, name))

    def _parameter_named(self, key: str) -> str | None:
        owner, _, name = key.rpartition(".")
        known, addressed = self.block.parameters(), owner.lower() == self.block.name.lower()
        if addressed and name not in known:
            raise ValueError(f"the tag {key!r} names none of its live parameters, {list(known)}")
        return name if name in known and (addressed or not owner) else None

    def _conform(self, result: Any) -> Frames:
        """What `work` returned, as one frame of the declared type (or None) for each output."""
        shapes = self._shapes
        if type(result) is np.ndarray and len(shapes) == 1 and result.ndim == 1 and (result.dtype, ()) == shapes[0]:
            return (result,)
        if result is None or not shapes:
            return (None,) * len(shapes)
        results = result if isinstance(result, tuple) else (result,)
        if len(results) != len(shapes):
            raise ValueError(f"work returned {len(results)} frames for the outputs {list(self.block.outputs)}")
        for frame, (dtype, tail) in zip(results, shapes, strict=True):
            if frame is not None and not (
                type(frame) is np.ndarray and frame.dtype == dtype and frame.ndim and frame.shape[1:] == tail
            ):
                return [f if f is None else _convert(f, s) for f, s in zip(results, self._declared, strict=True)]
        return results

    def _join(self, parts: list[Frames]) -> Frames:
        columns = [[part[i] for part in parts if part[i] is not None] for i in range(len(self._shapes))]
        return [np.concatenate(c) if len(c) > 1 else c[0] if c else None for c in columns]  # type: ignore[arg-type]


def length(frames: Frames) -> int:
    """The length of the first frame that is there."""
    for frame in frames:
        if frame is not None:
            return len(frame)
    return 0


def read_only(frame: Frame) -> Frame:
    frame.setflags(write=False)
    return frame


def _without_rates(streams: Sequence[Stream | None]) -> list[Stream | None]:
    return [stream and stream.replace(rate=None) for stream in streams]


def _convert(result: Any, stream: Stream) -> Frame | None:
    frame = as_frame(result)
    made = Stream.of(frame)
    if not len(frame):
        return None
    if made.channels != stream.channels or (made.is_complex and not stream.is_complex):
        raise ValueError(
            f"work returned {made}, but the output is {stream.replace(rate=None)}; "
            "declare its type in a setup method, or wrap a function as runtime.Apply(f, dtype=..., channels=...)"
        )
    return frame.astype(stream.dtype, copy=False)


@functools.cache
def _tuple_type(names: tuple[str, ...]) -> Any:
    return namedtuple("Outputs", names, rename=True)
