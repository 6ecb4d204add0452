"""A recording of a system, and the passes over it that do not adapt."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .... import blocks
from ....runtime import Block, Flowgraph, Frame, Source, Stream
from .levels import Levels

Runner = Callable[[Flowgraph, bool], object]


class Fit(NamedTuple):
    """Some weights, what they leave of the output, and a view of that."""

    weights: Frame
    left: Levels
    view: blocks.Scope


class Recording:
    """The two sources, which every pass plays from the start: in double precision, and equally long.

    Attributes:
        at_rest: the input only moves within the first `taps` samples, as in an impulse test. It then shows nothing
            unless it is taken to have been zero before.
    """

    def __init__(self, x: Source | ArrayLike, d: Source | ArrayLike, taps: int, run: Runner) -> None:
        self.taps, self.run = taps, run
        self.x, self.d = (given if isinstance(given, Source) else blocks.VectorSource(given) for given in (x, d))
        if self.x.length is None or self.d.length is None:
            raise ValueError("identify needs sources of known length, such as files or arrays")
        self.length = min(self.x.length, self.d.length)
        if self.x.length != self.d.length:
            warnings.warn(
                f"the input has {self.x.length} samples and the output {self.d.length}; using the first {self.length}",
                stacklevel=3,
            )
        if self.x.rate and self.d.rate and not math.isclose(self.x.rate, self.d.rate, rel_tol=1e-9):
            raise ValueError(
                f"the input is at {self.x.rate:g} Hz and the output at {self.d.rate:g} Hz; resample one of them, "
                "or state one rate if a file has it wrong"
            )
        self.rate = self.x.rate or self.d.rate
        self.x_centre: Any = 0
        self.d_centre: Any = 0
        self._measure()

    def play(self, title: str) -> tuple[Flowgraph, Block, Block]:
        """A new graph, and its streams x and d with their centres taken off."""
        graph, ends = Flowgraph(title), []
        for source, name, centre in ((self.x, "x", self.x_centre), (self.d, "d", self.d_centre)):
            source.reset()
            ends.append(_Centre(centre).named(name))
            graph.connect(source, blocks.Head(self.length), ends[-1])
        return graph, ends[0], ends[1]

    def _measure(self) -> None:
        """Find the levels of x and d. A recording that cannot show this many taps is refused."""
        graph, xs, ds = self.play("identify, measuring")
        x, d, later, taps = Levels(), Levels(), Levels(), self.taps
        graph.connect(xs, x).connect(ds, d).connect(xs, blocks.Skip(taps), later).check()
        if d.width != 1:
            raise ValueError(f"the output has {d.width} channels; pick one")
        if self.length <= taps * x.width:
            raise ValueError(f"{self.length} samples cannot determine {taps * x.width} weights; use fewer taps")
        self.run(graph, False)
        for name, levels in (("input", x), ("output", d)):
            if not levels.count:
                raise ValueError(f"the {name} has no finite sample")
            if not np.isfinite(levels.power).all():
                raise ValueError(f"the {name} has values too large to square; scale it down")
            if _is_constant(levels):
                raise ValueError(f"the {name} is constant, so it shows nothing of the system; check the columns")
        self.x_levels, self.d_levels, self.at_rest = x, d, _is_constant(later)

    def fit(self, weights: Frame) -> Fit:
        """Hold these weights against the whole recording."""
        graph, xs, ds = self.play("identify, checking")
        model, left = blocks.CLMS(taps=self.taps, step=0, frozen=True), Levels()
        model.weights = weights
        view = blocks.TimeScope(["output", "model"], samples=min(self.length, 500), title="The end of the recording")
        graph.connect(xs, model["x"]).connect(ds, model["d"]).connect(model["e"], left)
        graph.connect(ds, view["output"]).connect(model["y"], view["model"])
        self.run(graph, False)
        if not left.count:
            raise ValueError(f"no {self.taps} samples in a row are free of missing values; use fewer taps")
        return Fit(weights, left, view)


def _is_constant(levels: Levels) -> bool:
    return bool((np.sqrt(levels.power) <= 1e-14 * abs(levels.mean)).all())


class _Centre(Block):
    def __init__(self, centre: Any) -> None:
        self.centre = centre

    def setup(self, x: Stream) -> Stream:
        return Stream(np.result_type(x.dtype, np.float64, self.centre), x.channels if x.width > 1 else None)

    def work(self, x: Frame) -> Frame:
        stream = self.output_streams[0]
        return np.subtract(x if stream.channels else x.reshape(len(x)), self.centre, dtype=stream.dtype)
