"""Active noise control."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...dsp.adaptive import stages
from ...dsp.adaptive.window import close_line, open_line
from ...dsp.checks import positive, vector
from ...dsp.fixed_stages import fir_memory, fir_past
from ...dsp.recurrence import Stage
from ...runtime import Frame, Stream
from ...runtime.stream import whole
from .base import AdaptiveFilter
from .holder import Holder

_SEED = 0x5EC0DA27  # Of the probe. It must be none that a user would give the noise itself.
_LEAST_SHARE = 0.02  # Of e that the probe must explain.
_LOOK, _LOOKS_A_FRAME = 32, 8  # The samples that give one level, and the most levels taken of a frame.


class _Runaway:
    """Notices when the loudspeaker makes the noise: e and y both grow tenfold against x, three times in a row.

    A louder x changes neither ratio, and a new noise or an impulse raises them once.
    """

    def __init__(self) -> None:
        self._sizes, self._error, self._drive, self._rises = np.zeros((3, 0)), np.inf, np.inf, 0

    def begins(self, x: Frame, e: Frame, y: Frame) -> bool:
        """True once only."""
        if self._rises >= 3:
            return False
        step = max(len(y) // (_LOOK * _LOOKS_A_FRAME), 1)
        fresh = [np.abs(frame.reshape(len(y), -1)[::step]).max(axis=1) for frame in (x, e, y)]
        sizes = np.hstack([self._sizes, fresh])
        whole_looks = sizes.shape[1] // _LOOK * _LOOK
        self._sizes = sizes[:, whole_looks:]
        medians = np.sort(sizes[:, :whole_looks].reshape(3, -1, _LOOK))[:, :, _LOOK // 2]
        for reference, error, drive in medians.T.tolist():
            if not all(0 < level < np.inf for level in (reference, error, drive)):
                continue
            error, drive = error / reference, drive / reference
            if error > 10 * self._error and drive > 10 * self._drive:
                self._error, self._drive, self._rises = error, drive, self._rises + 1
                if self._rises == 3:
                    return True
            elif error < self._error / 3:
                self._error, self._drive, self._rises = error, drive, 0
        return False


class FilteredX(Holder):
    """Active noise control around any filter: y drives a loudspeaker, and e comes back from a microphone.

    y = wᴴx, and the filter updates with e and with x passed through `secondary`

    The microphone hears e = d − path ∗ y, and `secondary` is a model of that path. y does not depend on e at the same
    sample, so the loop needs no `Delay`. A long path delays the effect of each update, and so needs a small step.

    Args:
        filter: such as `CMCC(taps=32, step=0.001)`. Its parameters stay live.
        secondary: the path's impulse response; or a second filter, such as `CRMCC(32, forgetting=1)`, to find it.
        probe: with such a filter, y is white noise for this many samples first. By default 200 for each of its taps.
        probe_level: the standard deviation of that noise.
        compensate: update with the error that the present weights would have left. That takes the path's delay out of
            the learning, as the affine and recursive filters and an automatic step need.

    Attributes:
        secondary: the model; zeros until it is identified.

    Ports:
        x: any type; e: one channel -> y: complex if any of them is; w: the weights

    Example:
        >>> noise, path = np.random.default_rng(1).standard_normal(4000), [0, 0.8, 0.3]
        >>> x, microphone, heard = blocks.VectorSource(noise), blocks.Subtract(), blocks.VectorSink()
        >>> control = FilteredX(blocks.CLMS(taps=8, step=0.02), secondary=path)
        >>> graph = Flowgraph().connect(x, blocks.FIR([0, 0, 0.8, 0.3]), microphone, heard)
        >>> graph = graph.connect(x, control, blocks.FIR(path), microphone[1]).connect(microphone, control["e"]).run()
        >>> bool(abs(heard.data[-100:]).max() < 1e-6)
        True
    """

    outputs = ("y", "w")
    independent = {"y": "e"}  # noqa: RUF012

    def __init__(
        self,
        filter: AdaptiveFilter,
        secondary: ArrayLike | AdaptiveFilter,
        *,
        probe: int | None = None,
        probe_level: float = 1.0,
        compensate: bool = False,
    ) -> None:
        super().__init__(filter)
        self._identifier, self._probe = None, 0
        self._level, self._compensate = positive("probe_level", probe_level), bool(compensate)
        if secondary is filter:
            raise ValueError("the secondary path needs a filter of its own")
        if isinstance(secondary, AdaptiveFilter):
            self._identifier, self._secondary = secondary, np.zeros(secondary.taps)
            self._probe = 200 * secondary.taps if probe is None else whole("probe", probe, minimum=secondary.taps)
            self.set_at(self._probe)  # Frames are cut there.
        elif probe is not None:
            raise ValueError("probe is for a secondary path that is to be identified; give a filter as `secondary`")
        elif not np.size(secondary) or not (taps := vector("the secondary path", secondary)).any():
            raise ValueError(
                "the secondary path is empty or all zeros; give its impulse response, or a filter to find it"
            )
        else:
            self._secondary = taps

    @property
    def secondary(self) -> Frame:
        return self._secondary.copy()

    def setup(self, x: Stream, e: Stream) -> tuple[Stream, Stream]:
        if e.width != 1:
            raise ValueError(f"e must have one channel, not {e.width}; pick one with blocks.Select")
        if self._identifier:
            self._identifier.reset()
            self._secondary, self._random = np.zeros(self._identifier.taps), np.random.default_rng(_SEED)
            self._powers = np.zeros(2)
        y, w = self._prepare_filter(x, e.is_complex or np.iscomplexobj(self._secondary))
        assert self.filter._engine is not None
        inner, length = self.filter._engine.inner, len(self._secondary) - 1
        self._raw = np.zeros_like(self.filter._engine.history)
        self._past_x, self._past_y = np.zeros((length, x.width), inner), np.zeros(length, inner)
        self._coming = np.zeros(0, inner)  # Probe samples that have been drawn.
        self._runaway = _Runaway()
        return y, w

    def work(self, x: Frame, e: Frame) -> tuple[Frame | None, ...]:
        return self._run(len(x), x, e)

    def preview(self, output: str, x: Frame, e: Frame) -> Frame:  # type: ignore[override]
        return self._next_probe(1) if self.position < self._probe else self.filter._output(x, self._raw)

    def _next_probe(self, n: int) -> Frame:
        fresh = self._level * self._random.standard_normal(max(n - len(self._coming), 0))
        self._coming = np.concatenate([self._coming, fresh])
        return self._coming[:n].copy()

    def _stages(self) -> list[Stage]:
        return [
            Stage(stages.take_reference, reads=("x",), eager=True),
            Stage(stages.give_drive, writes=("y",)),
            Stage(stages.take_error, reads=("e",), constants=(self.filter._engine_type.learn,)),
        ]

    def _begin(self, n: int) -> tuple[Any, list[Frame]]:
        own = self.filter._open(n, n, self.connected("w"))
        raw = open_line(self._raw, n, self._past_x.shape[1])
        path, echo = (
            fir_memory(self._secondary, self._past_x, n),
            fir_memory(self._secondary, self._past_y, n * self._compensate),
        )
        probe = self._next_probe(n) if self.position < self._probe else self._coming[:0]
        return (own, raw, path, echo, self._compensate, probe), [self._room(n), own[2]]

    def _end(self, memory: Any, inputs: Sequence[Any], outputs: list[Frame]) -> Sequence[Frame | None]:
        own, raw, path, echo, _, heard = memory
        close_line(raw, self._raw)
        self._past_x, self._past_y = fir_past(path, self._past_x), fir_past(echo, self._past_y)
        if len(heard):
            self._identify(heard)
        elif len(outputs[0]) and self._runaway.begins(inputs[0], inputs[1], outputs[0]):
            warnings.warn(
                f"{self.name} makes the noise grow; check the sign and the delay of the secondary path, lower the "
                "step, or give compensate=True",
                stacklevel=2,
            )
        return outputs[0], self.filter._close(own, inputs[0], self.connected("w"))

    def _identify(self, heard: Frame) -> None:
        assert self._identifier is not None
        played, self._coming = self._coming[: len(heard)], self._coming[len(heard) :]
        self._identifier(played, -heard)
        self._powers += np.sum(np.abs(heard[np.isfinite(heard)]) ** 2), len(heard)
        if self._identifier.position >= self._probe:
            self._secondary = self._identifier.impulse_response
            explained = self._level**2 * np.sum(np.abs(self._secondary) ** 2) * self._powers[1]
            # A fit to unrelated noise would explain about taps/probe of it.
            if explained <= max(_LEAST_SHARE, 4 * len(self._secondary) / self._probe) * self._powers[0]:
                warnings.warn(
                    f"{self.name} hardly heard its probe in e, so the secondary path is doubtful; raise probe_level "
                    "or probe, or give the filter that identifies it more taps",
                    stacklevel=2,
                )
