"""A recording of a system, and the passes over it that do not adapt."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .... import blocks
from ....blocks.filters.polynomial import Polynomial
from ....dsp.polynomial import Terms, orthogonalise
from ....runtime import Block, Flowgraph, Frame, Source, Stream
from .levels import Excerpt, Levels, Spectra

Runner = Callable[[Flowgraph, bool], object]

_BLOCKS_A_FOLD = 8


class Model(NamedTuple):
    """d − d_centre ≈ wᴴ(regressors − x_centre)."""

    weights: Frame
    x_centre: Frame
    d_centre: Any


class Inspection(NamedTuple):
    """What a model and its cross-validation leave of the output, and what the checks need of the input."""

    left: Levels
    held_out: Levels
    x: Frame
    d: Frame
    residual: Frame
    held_out_residual: Frame
    spectra: Spectra
    view: blocks.Scope


class Recording:
    """The two sources, which every pass plays from the start: in double precision, aligned, and equally long.

    Attributes:
        at_rest: the input only moves within the first `taps` samples, as in an impulse test. It then shows nothing
            unless it is taken to have been zero before.
        x_levels, d_levels: of the regressors, which are the input's channels or their polynomial terms; of the output.
        x_sample, d_sample: the recording itself, or stretches of a long one.
        terms, origin, mixing: the regressors are `terms(x − origin) @ mixing`; with no mixing they are x.
    """

    def __init__(self, x: Source, d: Source, taps: int, run: Runner, delay: int = 0) -> None:
        self.x, self.d, self.taps, self.run, self.delay = x, d, taps, run, delay
        self._skips = max(-delay, 0), max(delay, 0)
        self.length = min((source.length or 0) - skip for source, skip in zip((x, d), self._skips, strict=True))
        if delay and self.length <= taps:
            raise ValueError(f"a delay of {delay} leaves {max(self.length, 0)} samples in common; give a smaller one")
        self.rate = x.rate or d.rate
        self.terms, self.origin = Terms(), np.zeros(1)
        self.mixing: Frame | None = None
        self._fold: tuple[int, int] | None = None
        self._measure()
        if self.length == len(self.d_sample):  # It is all in memory, so a file need not be read again.
            self.x, self.d = (blocks.VectorSource(sample, self.rate) for sample in (self.x_sample, self.d_sample))
            self._skips = 0, 0

    @property
    def size(self) -> int:
        """The number of weights."""
        return self.taps * self.x_levels.width

    def expanded(self, terms: Terms) -> Self:
        """The same recording, with these terms of the input as its regressors."""
        other, x = copy.copy(self), self.x_sample
        # Powers about a mean that dwarfs the signal would be all but equal. An envelope is always taken about zero.
        offset = np.isrealobj(x) & (np.abs(self.x_levels.mean) ** 2 > self.x_levels.power)
        other.terms, other.origin = terms, np.where(offset, self.x_levels.mean.real, 0)
        other.mixing = orthogonalise(terms, x - other.origin, centred=not self.at_rest)
        graph, xs, _ = other.play("identify, measuring the terms", output=False)
        other.x_levels = Levels()
        other.run(graph.connect(other.regressors(graph, xs, 0), other.x_levels), False)
        return other

    def without(self, fold: int, folds: int) -> Self:
        """The same recording, with the output missing in one of the folds."""
        other = copy.copy(self)
        other._fold = fold, folds
        return other

    def play(self, title: str, output: bool = True) -> tuple[Flowgraph, Block, Block]:
        """A new graph, and its streams x and d."""
        graph = Flowgraph(title)
        ends: list[Block] = []
        for source, skip in list(zip((self.x, self.d), self._skips, strict=True))[: 1 + output]:
            source.reset()
            ends.append(_Centre(0))
            graph.connect(source, *([blocks.Skip(skip)] if skip else []), blocks.Head(self.length), ends[-1])
        if self._fold and output:
            graph.connect(ends[1], hidden := _Hide(self.length, *self._fold))
            ends[1] = hidden
        return graph, ends[0], ends[-1]

    def regressors(self, graph: Flowgraph, xs: Block, centre: Any) -> Block:
        """The stream that a filter takes as x."""
        terms = (
            [] if self.mixing is None else [_Centre(self.origin), Polynomial(**vars(self.terms), mixing=self.mixing)]
        )
        graph.connect(xs, *terms, end := _Centre(centre).named("x"))
        return end

    def target(self, graph: Flowgraph, ds: Block, centre: Any) -> Block:
        """The stream that a filter takes as d."""
        graph.connect(ds, end := _Centre(centre).named("d"))
        return end

    def left_by(self, model: Model) -> tuple[Levels, Frame]:
        """What a model leaves of the output: its levels over the whole recording, and an excerpt."""
        graph, xs, ds = self.play("identify, checking")
        errors = self._apply(graph, self.regressors(graph, xs, model.x_centre), ds, model)["e"]
        left, excerpt = Levels(), Excerpt(2, self.taps)
        self.run(graph.connect(errors, left).connect(xs, excerpt[0]).connect(errors, excerpt[1]), False)
        return left, excerpt.arrays()[1]

    def inspect(self, model: Model, folds: Sequence[Model]) -> Inspection:
        """Hold a model against the whole recording, and each of `folds` against the samples that it was denied."""
        graph, xs, ds = self.play("identify, checking")
        regressors, pick = self.regressors(graph, xs, model.x_centre), _Pick(self.length, len(folds))
        frozen = self._apply(graph, regressors, ds, model)
        for index, fold in enumerate(folds):
            graph.connect(self._apply(graph, regressors, ds, fold)["e"], pick[index])
        left, held_out, excerpt = Levels(), Levels(), Excerpt(4, self.taps)
        graph.connect(xs, excerpt[0]).connect(ds, excerpt[1]).connect(frozen["e"], excerpt[2]).connect(pick, excerpt[3])
        spectra = Spectra(self.taps, self.length, self.at_rest)
        view = blocks.TimeScope(["output", "model"], samples=min(self.length, 500), title="The end of the recording")
        # A delay cuts into the running system, so no model could predict the first outputs.
        unknown = self.taps - 1 if self.delay else 0
        graph.connect(frozen["e"], blocks.Skip(unknown), left).connect(pick, blocks.Skip(unknown), held_out)
        graph.connect(regressors, spectra)
        graph.connect(self.target(graph, ds, model.d_centre), view["output"]).connect(frozen["y"], view["model"])
        self.run(graph, False)
        x, d, residual, held_out_residual = excerpt.arrays()
        return Inspection(left, held_out, x, d[:, 0], residual[:, 0], held_out_residual[:, 0], spectra, view)

    def _apply(self, graph: Flowgraph, regressors: Block, ds: Block, model: Model) -> Block:
        frozen = blocks.CLMS(taps=self.taps, step=0, frozen=True)
        frozen.weights = model.weights
        graph.connect(regressors, frozen["x"]).connect(self.target(graph, ds, model.d_centre), frozen["d"])
        return frozen

    def _measure(self) -> None:
        """Find the levels of x and d. A recording that cannot show this many taps is refused."""
        graph, xs, ds = self.play("identify, measuring")
        x, d, later, excerpt = Levels(), Levels(), Levels(), Excerpt(2, self.taps)
        graph.connect(xs, x).connect(ds, d).connect(xs, blocks.Skip(self.taps), later)
        graph.connect(xs, excerpt[0]).connect(ds, excerpt[1]).check()
        if d.width != 1:
            raise ValueError(f"the output has {d.width} channels; pick one")
        check_length(self.length, self.taps * x.width)
        self.run(graph, False)
        for name, levels in (("input", x), ("output", d)):
            if not levels.count:
                raise ValueError(f"the {name} has no finite sample")
            if not np.isfinite(levels.power).all():
                raise ValueError(f"the {name} has values too large to square; scale it down")
            if _is_constant(levels):
                raise ValueError(f"the {name} is constant, so it shows nothing of the system; check the columns")
        self.x_levels, self.d_levels, self.at_rest = x, d, _is_constant(later)
        self.x_sample, d_sample = excerpt.arrays()
        self.d_sample = d_sample[:, 0]


def sources(x: Source | ArrayLike, d: Source | ArrayLike) -> tuple[Source, Source]:
    """The input and the output as sources that belong together."""
    x, d = (given if isinstance(given, Source) else blocks.VectorSource(given) for given in (x, d))
    if x.length is None or d.length is None:
        raise ValueError("identify needs sources of known length, such as files or arrays")
    if x.rate and d.rate and not math.isclose(x.rate, d.rate, rel_tol=1e-9):
        raise ValueError(
            f"the input is at {x.rate:g} Hz and the output at {d.rate:g} Hz; resample one of them, "
            "or state one rate if a file has it wrong"
        )
    if x.length != d.length:
        lengths = f"the input has {x.length} samples and the output {d.length}"
        warnings.warn(f"{lengths}; using the first {min(x.length, d.length)}", stacklevel=3)
    return x, d


def check_length(samples: int, weights: int) -> None:
    if samples <= weights:
        raise ValueError(f"{samples} samples cannot determine {weights} weights; use fewer taps")


def _is_constant(levels: Levels) -> bool:
    return bool((np.sqrt(levels.power) <= 1e-14 * abs(levels.mean)).all())


def _folds_of(start: int, count: int, length: int, folds: int) -> Frame:
    """The fold of each of these samples. The folds take turns, so each sees every part of the recording."""
    return np.arange(start, start + count) * (folds * _BLOCKS_A_FOLD) // length % folds


class _Centre(Block):
    def __init__(self, centre: Any) -> None:
        self.centre = centre

    def setup(self, x: Stream) -> Stream:
        return Stream(np.result_type(x.dtype, np.float64, self.centre), x.channels if x.width > 1 else None)

    def work(self, x: Frame) -> Frame:
        stream = self.output_streams[0]
        return np.subtract(x if stream.channels else x.reshape(len(x)), self.centre, dtype=stream.dtype)


class _Hide(Block):
    """Marks one fold's samples as missing."""

    def __init__(self, length: int, fold: int, folds: int) -> None:
        self.length, self.fold, self.folds = length, fold, folds

    def setup(self, x: Stream) -> Stream:
        return x

    def work(self, x: Frame) -> Frame:
        return np.where(_folds_of(self.position, len(x), self.length, self.folds) == self.fold, np.nan, x)


class _Pick(Block):
    """Takes each sample from the input that has its fold's number."""

    def __init__(self, length: int, folds: int) -> None:
        self.length, self.inputs = length, tuple(f"fold{index}" for index in range(folds))

    def setup(self, *streams: Stream) -> Stream:
        return Stream(np.result_type(*(stream.dtype for stream in streams)))

    def work(self, *frames: Frame) -> Frame:
        return np.choose(_folds_of(self.position, len(frames[0]), self.length, len(frames)), frames)
