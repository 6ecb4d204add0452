"""Passes over the recording: measure it, adapt, and see what the final filter leaves."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import blocks, dsp
from ...blocks.scopes.picture import Picture
from ...runtime import Flowgraph, Frame, Source
from ...runtime.stream import whole
from .levels import Levels
from .pictures import response_pictures
from .recording import Fit, Recording, Runner

# A short recording is gone over again, until the filter has had this many samples for each weight.
_SAMPLES_A_WEIGHT = 2000
_MOST_PASSES = 30
_RIDGES = (1e-3, 1e-2, 1e-1)  # As white noise on the input, over the share of the output that is unexplained.
_CLEAR_GAIN = 0.9


@dataclass(frozen=True)
class Identification:
    """d ≈ offset + impulse_response ∗ x.

    Attributes:
        impulse_response: shape `(taps,)`, or `(taps, channels)` for several inputs.
        fit_db: the power of d over the power of what the final filter leaves of it, means removed.
        inlier_fit_db: the same with the wild values of each left out, for a recording whose power is mostly spikes.
        outlier_share: of the samples in the last pass, those that the filter all but ignored.
        skipped: updates in the last pass that a missing sample prevented.
        pictures: the response against time and frequency, and the recording against the model.
    """

    impulse_response: Frame
    offset: complex
    fit_db: float
    inlier_fit_db: float
    outlier_share: float
    skipped: int
    algorithm: str
    samples: int
    passes: int
    rate: float | None
    pictures: tuple[Picture, ...]

    @property
    def peak_tap(self) -> int:
        return int(np.abs(self.impulse_response).reshape(len(self.impulse_response), -1).max(axis=1).argmax())


def identify(
    x: Source | ArrayLike,
    d: Source | ArrayLike,
    taps: int,
    *,
    algorithm: str | None = None,
    constraint: dsp.Constraint | None = None,
    passes: int | None = None,
    run: Runner = lambda graph, worth_watching: graph.run(),
    **settings: Any,
) -> Identification:
    """Find the FIR filter that best turns x into d.

    Args:
        x, d: the input (one channel or several) and the output, as arrays or as sources such as `FileSource`.
        algorithm: a name from `blocks.FILTERS`. By default "crmcc", or "cmcc" if a `step` is given.
        passes: how often to adapt over the recording. By default once for a long one, and more for a short one.
        run: runs each graph; its second argument is True for the first pass of adaptation, which has scopes.
        settings: for the filter, such as `step`, `sigma` or `forgetting` (1 by default).
    """
    algorithm = (algorithm or ("cmcc" if "step" in settings else "crmcc")).lower()
    make = _filter_maker(algorithm, taps, constraint, settings)
    adaptive, recording = make(), Recording(x, d, run)
    recursive, robust = "forgetting" in adaptive.parameters(), "sigma" in adaptive.parameters()
    x_levels, d_levels = recording.measure(adaptive.taps)
    if passes is None:
        wanted = 1 if recursive else math.ceil(_SAMPLES_A_WEIGHT * taps * x_levels.width / recording.length)
        # A robust filter's first pass finds the offset, which outliers hide from a plain mean.
        passes = min(max(wanted, 1 + robust), _MOST_PASSES)
    passes = whole("passes", passes, minimum=1)

    def middle(levels: Levels) -> Frame:
        return levels.centre if robust else levels.mean

    recording.x_centre, recording.d_centre = middle(x_levels), middle(d_levels)
    for index in range(passes):
        graph, xs, ds = recording.play(f"identify, pass {index + 1} of {passes}")
        graph.connect(xs, adaptive["x"]).connect(ds, adaptive["d"])
        if not index:
            _add_scopes(graph, adaptive)
        outliers, skipped = adaptive.outliers, adaptive.skipped
        run(graph, not index)
        outliers, skipped = adaptive.outliers - outliers, adaptive.skipped - skipped
        fit = recording.fit(adaptive)
        if index + 1 < passes:
            recording.d_centre = recording.d_centre + middle(fit.left)
            if recursive:  # Begin again, or the outliers that it could not yet recognise would stay in its memory.
                adaptive = make()
                adaptive.weights = fit.weights
    if recursive and robust:
        fit = _restrain(adaptive, fit, recording, x_levels, d_levels)

    response = fit.weights.conj().reshape(taps, -1)
    offset = recording.d_centre + middle(fit.left) - response.sum(axis=0) @ recording.x_centre
    response = response[:, 0] if response.shape[1] == 1 else response
    return Identification(
        impulse_response=response,
        offset=offset.item(),
        fit_db=_decibels(d_levels.power[0], fit.left.power[0]),
        inlier_fit_db=_decibels(d_levels.tame_power[0], fit.left.tame_power[0]),
        outlier_share=outliers / recording.length,
        skipped=skipped,
        algorithm=algorithm,
        samples=recording.length,
        passes=passes,
        rate=recording.rate,
        pictures=(*response_pictures(response, recording.rate), fit.view.picture(points=None)),
    )


def _decibels(power: float, over: float) -> float:
    with np.errstate(all="ignore"):
        return float(10 * np.log10(np.divide(power, over)))


def _restrain(adaptive: Any, fit: Fit, recording: Recording, x: Levels, d: Levels) -> Fit:
    """Add a ridge δ‖w‖² for as long as that clearly improves the fit on the whole recording.

    With a band-limited input, a splice or the recording's start is all that excites the other frequencies. A robust
    filter rejects those samples, and may then grow huge weights there for a slight gain on the rest.
    """
    if not d.tame_power[0] or fit.left.power[0] < 2 * fit.left.tame_power[0]:
        return fit
    misfit = fit.left.tame_power[0] / d.tame_power[0]
    memory = min(recording.length, 1 / max(1 - adaptive.forgetting, 1e-300))
    # An impulse on each channel with no response is exactly that ridge, and a wide kernel lets it in.
    impulses = np.zeros((x.width, adaptive.taps, x.width))
    impulses[:, 0] = np.diag(np.sqrt(memory * misfit * x.tame_power))
    impulses = impulses.reshape(-1, x.width) if x.width > 1 else impulses.ravel()
    adaptive.frozen = True
    adaptive(0 * impulses, np.zeros(len(impulses)))
    adaptive.frozen, adaptive.forgetting, adaptive.sigma = False, 1.0, 1e150
    for ridge in _RIDGES:
        adaptive(math.sqrt(ridge) * impulses, np.zeros(len(impulses)))
        restrained = recording.fit(adaptive)
        if restrained.left.power[0] > _CLEAR_GAIN * fit.left.power[0]:
            break
        fit = restrained
    return fit


def _filter_maker(
    algorithm: str, taps: int, constraint: dsp.Constraint | None, settings: dict[str, Any]
) -> Callable[[], blocks.AdaptiveFilter]:
    if algorithm not in blocks.FILTERS:
        raise ValueError(f"there is no algorithm {algorithm!r}; there are: {', '.join(blocks.FILTERS)}")
    kind = blocks.FILTERS[algorithm]
    for name in settings:
        users = [key for key, other in blocks.FILTERS.items() if name in other.parameters()]
        if users and algorithm not in users:
            raise ValueError(f"{algorithm} has no {name}; that setting is for {', '.join(users)}")
    if "forgetting" in kind.parameters():
        settings = {"forgetting": 1.0, **settings}
    # The scope needs only the newest weights, so `w` is thinned to about one value a sample.
    return lambda: kind(taps=taps, constraint=constraint, every=taps, **settings)


def _add_scopes(graph: Flowgraph, adaptive: blocks.AdaptiveFilter) -> None:
    error = blocks.LearningCurve([adaptive], label="Error power", title="Error").named("Learning")
    graph.connect(adaptive["e"], blocks.ErrorPower(), error)
    graph.connect(adaptive["w"], blocks.WeightScope([adaptive]).named("Weights"))
