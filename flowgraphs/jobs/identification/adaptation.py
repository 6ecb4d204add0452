"""The passes in which one filter adapts over a recording."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .... import blocks, dsp
from ....runtime import Block, Flowgraph, Frame, Stream
from ....runtime.stream import whole
from .levels import Levels
from .recording import Fit, Recording

# A short recording is gone over again, until a gradient filter has had this many samples for each weight.
_SAMPLES_A_WEIGHT = 2000
_MOST_PASSES = 30


class Adapted(NamedTuple):
    """What the last pass left."""

    fit: Fit
    offset: complex
    passes: int
    outliers: int
    skipped: int


class _WithConstant(Block):
    """The regressor, and a constant beside it, so that a filter learns the offset with the response."""

    def __init__(self, taps: int, level: float) -> None:
        self.taps, self.level = taps, level

    def setup(self, x: Stream) -> Stream:
        self._past = np.zeros((self.taps - 1, x.width), x.dtype)
        return x.replace(channels=self.taps * x.width + 1)

    def work(self, x: Frame) -> Frame:
        line = np.concatenate([self._past, x.reshape(len(x), -1)])
        self._past = line[len(x) :]
        windows = sliding_window_view(line, self.taps, axis=0)[:, :, ::-1].transpose(0, 2, 1)
        return np.column_stack([windows.reshape(len(x), -1), np.full(len(x), self.level)])


def adapt(
    recording: Recording,
    algorithm: str,
    constraint: dsp.Constraint | None,
    settings: dict[str, Any],
    passes: int | None,
    watch: bool,
) -> Adapted:
    kind, taps = blocks.FILTERS[algorithm], recording.taps
    size = taps * recording.x_levels.width
    recursive, robust = "forgetting" in kind.parameters(), "sigma" in kind.parameters()
    if passes is None:
        # A second pass frees a recursive filter of its regularisation, and of outliers that it could not yet tell.
        passes = (
            2
            if recursive
            else min(max(math.ceil(_SAMPLES_A_WEIGHT * size / recording.length), 1 + robust), _MOST_PASSES)
        )
    passes = whole("passes", passes, minimum=1)
    if recursive and size >= kind.most_weights:
        raise ValueError(f"{size} weights are above the limit of {kind.most_weights - 1} for {algorithm}; use cmcc")
    if recursive and constraint is not None:
        constraint = dsp.Constraint(np.pad(constraint.C, ((0, 1), (0, 0))), constraint.f)

    def middle(levels: Levels) -> Frame:
        return levels.centre if robust else levels.mean

    def make() -> blocks.AdaptiveFilter:
        # The scope needs only the newest weights, so `w` is thinned to about one value a sample.
        return kind(taps=1 if recursive else taps, constraint=constraint, every=taps, **settings)

    x_centre = recording.x_centre = 0 * recording.x_levels.mean if recording.at_rest else middle(recording.x_levels)
    recording.d_centre, adaptive = middle(recording.d_levels), make()
    level = math.sqrt(max(recording.x_levels.tame_power.max(), 0) or recording.x_levels.power.max())
    for index in range(passes):
        graph, xs, ds = recording.play(f"identify, pass {index + 1} of {passes}")
        graph.connect(xs, *([_WithConstant(taps, level).named("Regressor")] if recursive else []), adaptive["x"])
        graph.connect(ds, adaptive["d"])
        if watch and not index:
            _add_scopes(graph, adaptive)
        if not recording.at_rest:  # The first outputs depend on inputs from before the recording.
            adaptive.frozen = True
            adaptive.set_at(adaptive.position + taps - 1, frozen=False)
        outliers, skipped = adaptive.outliers, adaptive.skipped
        recording.run(graph, watch and not index)
        outliers, skipped = adaptive.outliers - outliers, adaptive.skipped - skipped
        weights = adaptive.weights
        if recursive:
            recording.d_centre = recording.d_centre + level * weights[size].conjugate()
            adaptive = make()
            adaptive.weights = np.append(weights[:size], 0)
        if not recursive or index + 1 == passes:
            fit = recording.fit(weights[:size])
        if not recursive:
            recording.d_centre = recording.d_centre + middle(fit.left)
    offset = recording.d_centre - fit.weights.conj().reshape(taps, -1).sum(axis=0) @ x_centre
    return Adapted(fit, offset.item(), passes, outliers, skipped)


def _add_scopes(graph: Flowgraph, adaptive: blocks.AdaptiveFilter) -> None:
    error = blocks.LearningCurve([adaptive], label="Error power", title="Error").named("Learning")
    graph.connect(adaptive["e"], blocks.ErrorPower(), error)
    graph.connect(adaptive["w"], blocks.WeightScope([adaptive]).named("Weights"))
