"""What the blocks round the canceller share: its ports' checks, feeding it, and its state file."""

from __future__ import annotations

import copy
from concurrent.futures import Future
from typing import Any, Self

import numpy as np

from ...dsp.cancellation.canceller import Canceller
from ...runtime import Block, Frame, Stream
from .archive import PathLike, read_state, write_state

MOST_REFERENCES = 32
LAYOUT = 2  # Of the canceller's arrays in a state file. A file that names none has layout 1.


class CancellerBlock(Block):
    """A block with the inputs x and d that drives a `Canceller`. A subclass fills in the hooks at the end.

    Attributes:
        skipped: how many samples were missing in x or d.
    """

    skipped = 0

    _kind: str  # What its state files say that they hold.
    _canceller: Canceller | None = None
    _loaded: CancellerBlock | None = None  # The block that a state file describes.

    def save(self, path: PathLike) -> None:
        """Write the settings and the whole state to a file, from which `load` resumes exactly."""
        if self._canceller is None:
            raise ValueError(f"{self.name} has seen no samples, so it has no state to save")
        canceller, state = self._canceller, Future[dict[str, Frame]]()
        self._between_frames(lambda: state.set_result(canceller.state()))
        write_state(path, self._kind, self._settings(canceller) | {"layout": LAYOUT}, state.result())

    def load(self, path: PathLike) -> Self:
        """Take the settings and the state that a block of this kind and size saved. Returns this block."""
        saved = read_state(path)
        saved.require_kind(self._kind)
        settings = dict(saved.settings)
        if isinstance(layout := settings.pop("layout", 1), int) and layout > LAYOUT:
            raise ValueError(f"{path}: its layout is {layout}, and this corrflow reads {LAYOUT}; upgrade corrflow")
        try:
            window = saved.arrays["filter.window"]
            other = self._rebuilt(settings, Stream(window.dtype, len(window)))
            canceller = other._canceller
            assert canceller is not None
            canceller.restore(_from_layout_1(saved.arrays, canceller.state()) if layout == 1 else saved.arrays)
        except (IndexError, KeyError, TypeError, ValueError) as error:
            raise saved.damaged(error) from error
        if self.input_streams:
            self._check_fit(other, *self.input_streams)  # type: ignore[arg-type]
        self._adopt(other, path)

        def take() -> None:
            self._loaded, self._canceller = other, copy.deepcopy(canceller)

        self._between_frames(take)
        return self

    def reset(self) -> None:
        """Forget all that was learned."""
        self._loaded = self._canceller = None

    def report(self) -> dict[str, Any]:
        return {"skipped": self.skipped} if self.skipped else {}

    def setup(self, x: Stream, d: Stream) -> Any:
        if d.width != 1:
            raise ValueError(f"d must have one channel, not {d.width}; pick one with blocks.Select")
        if x.width > MOST_REFERENCES:
            raise ValueError(f"x has {x.width} channels, above the limit of {MOST_REFERENCES}; is it transposed?")
        self._stream = Stream(d.complex_dtype if x.is_complex else d.dtype)
        if self._loaded:
            self._check_fit(self._loaded, x, d)
        self._canceller = copy.deepcopy(self._loaded._canceller) if self._loaded else self._fresh(x, d)
        self.skipped = 0
        return (self._stream,) * len(self.outputs)

    def work(self, x: Frame, d: Frame) -> Any:
        x, d = x.reshape(len(x), -1), d.reshape(len(d))
        self.skipped += len(d) - int(np.count_nonzero(np.isfinite(d) & np.isfinite(x[: len(d)]).all(axis=1)))
        return self._results(x, d, last=False)

    def flush(self) -> Any:
        assert self._canceller is not None
        return self._results(np.zeros((0, len(self._canceller.aligner.delays))), np.zeros(0), last=True)

    def _results(self, x: Frame, d: Frame, last: bool) -> tuple[Frame, ...]:
        assert self._canceller is not None
        y, e = (values.astype(self._stream.dtype) for values in self._push(self._canceller, x, d, last))
        if not np.isfinite(y).all():
            raise ValueError("the filter's arithmetic overflowed; check the inputs' sample type, or scale them down")
        return (y, e)[-len(self.outputs) :]

    def _check_fit(self, other: CancellerBlock, x: Stream, d: Stream) -> None:
        """Refuse streams that a loaded state is not for."""
        saved = other._canceller
        assert saved is not None
        is_complex, references = saved.filter.transform.is_complex, len(saved.aligner.delays)
        if (references, is_complex) != (x.width, x.is_complex or d.is_complex):
            kind = "complex" if is_complex else "real"
            raise ValueError(f"the saved state is for {kind} samples and {references} channels of x")

    def _fresh(self, x: Stream, d: Stream) -> Canceller:
        """Hook: a canceller that has seen nothing."""
        raise NotImplementedError

    def _push(self, canceller: Canceller, x: Frame, d: Frame, last: bool) -> tuple[Frame, Frame]:
        """Hook: call `canceller.push` with the present parameters."""
        raise NotImplementedError

    def _settings(self, canceller: Canceller) -> dict[str, Any]:
        """Hook: what `_rebuilt` needs, in values that JSON can hold."""
        raise NotImplementedError

    def _rebuilt(self, settings: dict[str, Any], x: Stream) -> CancellerBlock:
        """Hook: a block that is set up as the saved one was."""
        raise NotImplementedError

    def _adopt(self, other: Any, path: PathLike) -> None:
        """Hook: take the settings of the rebuilt block, or refuse them."""
        raise NotImplementedError


def _from_layout_1(arrays: dict[str, Frame], fresh: dict[str, Frame]) -> dict[str, Frame]:
    """The arrays of an older file as they are laid out today. Its filter goes on seeing the references' offsets."""
    dropped, position, given = arrays["queue.counts"]
    added = ("queue.past", "queue.waiting", "aligner.moments", "clock.unseen", "carrier.unseen")
    moved = {"aligner.x": arrays["queue.x"], "aligner.counts": np.array([dropped, position, -1])}
    return arrays | {name: fresh[name] for name in added} | moved | {"queue.counts": np.array([0, given])}
