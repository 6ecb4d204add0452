"""Chooses the filter, and reports what it found."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .... import blocks, dsp
from ....blocks.sinks.scopes.picture import Picture
from ....runtime import Frame, Source
from .adaptation import adapt
from .levels import Levels
from .pictures import response_pictures
from .recording import Recording, Runner


@dataclass(frozen=True)
class Identification:
    """d ≈ offset + impulse_response ∗ x.

    Attributes:
        impulse_response: shape `(taps,)`, or `(taps, channels)` for several inputs.
        fit_db: the power of d over the power of what the final filter leaves of it, means removed.
        inlier_fit_db: the same with the wild values of each left out, for a recording whose power is mostly spikes.
        outlier_share: of the samples in the last pass, those that the filter all but ignored.
        algorithm: the one that gave the result: "crls" where it explained what "crmcc" took for outliers.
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
    settings = _settings_for(algorithm, settings)
    taps = blocks.FILTERS[algorithm](taps=taps, constraint=constraint, **settings).taps  # Refuses bad ones at once.
    recording = Recording(x, d, taps, run)
    found = adapt(recording, algorithm, constraint, settings, passes, watch=True)
    left = found.fit.left
    if algorithm == "crmcc" and settings.get("sigma", "auto") == "auto" and left.power[0] > 2 * left.tame_power[0]:
        plain = adapt(recording, "crls", constraint, {"forgetting": settings["forgetting"]}, None, watch=False)
        if _explains_the_outliers(plain.fit.left, left, recording.d_levels):
            found, algorithm = plain, "crls"

    fit, output = found.fit, recording.d_levels
    response = fit.weights.conj().reshape(taps, -1)
    response = response[:, 0] if response.shape[1] == 1 else response
    return Identification(
        impulse_response=response,
        offset=found.offset,
        fit_db=_decibels(output.power[0], fit.left.power[0]),
        inlier_fit_db=_decibels(output.tame_power[0], fit.left.tame_power[0]),
        outlier_share=found.outliers / recording.length,
        skipped=found.skipped,
        algorithm=algorithm,
        samples=recording.length,
        passes=found.passes,
        rate=recording.rate,
        pictures=(*response_pictures(response, recording.rate), fit.view.picture(points=None)),
    )


def _explains_the_outliers(plain: Levels, robust: Levels, output: Levels) -> bool:
    """Whether least squares accounts for what the robust filter rejected, and fits the rest too.

    The edges of a step test, or the splices of a band-limited recording, are rare and yet hold all that it shows of
    some frequencies. True spikes fail this test: no filter explains those in d, and fitting those in x spoils the rest.
    """
    sound = plain.tame_power[0] <= 4 * robust.tame_power[0] or plain.power[0] < 0.03 * output.power[0]
    return bool(plain.power[0] < 0.7 * robust.power[0] and sound)


def _decibels(power: float, over: float) -> float:
    with np.errstate(all="ignore"):
        return float(10 * np.log10(np.divide(power, over)))


def _settings_for(algorithm: str, settings: dict[str, Any]) -> dict[str, Any]:
    if algorithm not in blocks.FILTERS:
        raise ValueError(f"there is no algorithm {algorithm!r}; there are: {', '.join(blocks.FILTERS)}")
    kind = blocks.FILTERS[algorithm]
    for name in settings:
        users = [key for key, other in blocks.FILTERS.items() if name in other.parameters()]
        if users and algorithm not in users:
            raise ValueError(f"{algorithm} has no {name}; that setting is for {', '.join(users)}")
    return {"forgetting": 1.0, **settings} if "forgetting" in kind.parameters() else settings
