"""The passes in which one filter adapts over a recording."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .... import blocks, dsp
from ....runtime import Block, Flowgraph, Frame, Stream
from ....runtime.stream import whole
from ....workbench.filters import filter_class
from .levels import Levels
from .recording import Model, Recording

# A short recording is gone over again, until a gradient filter has had this many samples for each weight.
_SAMPLES_A_WEIGHT = 2000
_MOST_PASSES = 30


class Adapted(NamedTuple):
    """What the last pass left."""

    model: Model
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


@dataclass(frozen=True)
class Method:
    """A filter's class, and all that it is given but its size."""

    kind: type[blocks.AdaptiveFilter]
    settings: dict[str, Any]
    constraint: dsp.Constraint | None = None
    passes: int | None = None

    @classmethod
    def chosen(cls, algorithm: str | type[blocks.AdaptiveFilter] | None, settings: dict[str, Any]) -> Self:
        """The filter of this name, or the default for these settings."""
        if isinstance(algorithm, str) and algorithm.isidentifier() and algorithm.lower() not in blocks.FILTERS:
            known = ", ".join(blocks.FILTERS)
            raise ValueError(f"there is no algorithm {algorithm!r}; there are: {known}; or give FILE.py:Class")
        method = cls(filter_class(algorithm or ("cmcc" if "step" in settings else "crmcc")), settings)
        for name in settings:
            users = [key for key, other in blocks.FILTERS.items() if name in other.parameters()]
            if users and name not in method.kind.parameters():
                raise ValueError(f"{method.name} has no {name}; that setting is for {', '.join(users)}")
        return replace(method, settings={"forgetting": 1.0, **settings}) if method.recursive else method

    @property
    def name(self) -> str:
        return next((key for key, kind in blocks.FILTERS.items() if kind is self.kind), self.kind.__name__)

    @property
    def recursive(self) -> bool:
        return issubclass(self.kind, blocks.CRLS | blocks.CRMCC)

    @property
    def robust(self) -> bool:
        """Whether it may ignore spikes. A filter with its own `update` is taken to."""
        return self.kind.is_robust() or not issubclass(self.kind, blocks.CLMS | blocks.CAP | blocks.CRLS)

    def make(self, taps: int, **options: Any) -> blocks.AdaptiveFilter:
        return self.kind(taps=taps, **{"constraint": self.constraint, **self.settings, **options})

    def check(self, taps: int, channels: int = 1) -> int:
        """Refuse bad settings, and more weights than this filter takes. Returns the taps as an int."""
        taps = self.make(taps).taps
        if self.recursive and taps * channels >= self.kind.most_weights:
            limit = self.kind.most_weights - 1
            raise ValueError(f"{taps * channels} weights are above the limit of {limit} for {self.name}; use cmcc")
        return taps


def adapt(recording: Recording, method: Method, watch: bool = False) -> Adapted:
    taps, size, recursive = recording.taps, recording.size, method.recursive
    method.check(taps, size // taps)
    # A second pass frees a recursive filter of its regularisation, and of outliers that it could not yet tell.
    needed = min(max(math.ceil(_SAMPLES_A_WEIGHT * size / recording.length), 1 + method.robust), _MOST_PASSES)
    passes = whole("passes", (2 if recursive else needed) if method.passes is None else method.passes, minimum=1)
    constraint = method.constraint
    if recursive and constraint is not None:
        constraint = dsp.Constraint(np.pad(constraint.C, ((0, 1), (0, 0))), constraint.f)

    def middle(levels: Levels) -> Frame:
        return levels.centre if method.robust else levels.mean

    def make() -> blocks.AdaptiveFilter:
        # The scope needs only the newest weights, so `w` is thinned to about one value a sample.
        return method.make(1 if recursive else taps, constraint=constraint, every=taps)

    x_centre = 0 * recording.x_levels.mean if recording.at_rest else middle(recording.x_levels)
    d_centre, adaptive = middle(recording.d_levels), make()
    level = math.sqrt(max(recording.x_levels.tame_power.max(), 0) or recording.x_levels.power.max())
    for index in range(passes):
        graph, xs, ds = recording.play(f"identify, pass {index + 1} of {passes}")
        constant = [_WithConstant(taps, level).named("Regressor")] if recursive else []
        graph.connect(recording.regressors(graph, xs, x_centre), *constant, adaptive["x"])
        graph.connect(recording.target(graph, ds, d_centre), adaptive["d"])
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
            d_centre = d_centre + level * weights[size].conjugate()
            adaptive = make()
            adaptive.weights = np.append(weights[:size], 0)
        else:
            d_centre = d_centre + middle(recording.left_by(Model(weights, x_centre, d_centre))[0])
    return Adapted(Model(weights[:size], x_centre, d_centre), passes, outliers, skipped)


def _add_scopes(graph: Flowgraph, adaptive: blocks.AdaptiveFilter) -> None:
    error = blocks.LearningCurve([adaptive], label="Error power", title="Error").named("Learning")
    graph.connect(adaptive["e"], blocks.ErrorPower(), error)
    graph.connect(adaptive["w"], blocks.WeightScope([adaptive]).named("Weights"))
