"""Chooses the delay, the terms and the filter, and reports what they found."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .... import blocks, dsp
from ....dsp.lags import find_delay
from ....dsp.polynomial import Terms, choose_terms
from ....dsp.regression import spike_limit
from ....runtime import Frame, Source
from ....runtime.stream import whole
from .adaptation import Adapted, Method, adapt
from .doubts import Doubts
from .levels import Levels
from .pictures import lag_picture, response_pictures
from .recording import Model, Recording, Runner, check_length, sources
from .result import Identification

Filter = str | type[blocks.AdaptiveFilter]

_POOR_FIT_DB = 3
_SAMPLES_A_WEIGHT_TO_HALVE, _SAMPLES_A_WEIGHT_FOR_ONE_PASS = 40, 10_000
_TAPS_TO_CHOOSE, _SAMPLES_TO_CHOOSE = 32, 2**15


def identify(
    x: Source | ArrayLike,
    d: Source | ArrayLike,
    taps: int,
    *,
    algorithm: Filter | None = None,
    method: Filter | None = None,
    constraint: dsp.Constraint | None = None,
    passes: int | None = None,
    delay: int | Literal["auto"] = 0,
    degree: int | Literal["auto"] = 1,
    run: Runner = lambda graph, worth_watching: graph.run(),
    **settings: Any,
) -> Identification:
    """Find the FIR filter that best turns x into d. Each reason to doubt it is a warning, and is kept in the result.

    Args:
        x, d: the input (one channel or several) and the output, as arrays or as sources such as `FileSource`.
        algorithm, method: either gives the filter: a name from `blocks.FILTERS`, a class, or "mine.py:Huber". By
            default "crmcc", or "cmcc" if a `step` is given.
        passes: how often to adapt over the recording. By default once for a long one, and more for a short one.
        delay: the samples by which d lags x before tap 0; negative if d leads.
        degree: above 1, a memory polynomial of that degree. "auto" chooses it on held-out samples.
        run: runs each graph; its second argument is True for the first pass of adaptation, which has scopes.
        settings: for the filter, such as `step`, `sigma` or `forgetting` (1 by default), in the units of the data.
    """
    if algorithm and method and algorithm != method:
        raise ValueError("algorithm and method are two names for one choice; give one of them")
    chosen = replace(Method.chosen(algorithm or method, settings), constraint=constraint, passes=passes)
    taps = chosen.check(taps)
    wanted = None if degree == "auto" else Terms(degree).degree
    if wanted != 1 and constraint is not None:
        raise ValueError("a constraint is for a linear response; leave it out, or keep the degree at 1")
    x, d = sources(x, d)
    recording = Recording(x, d, taps, run, 0 if delay == "auto" else whole("delay", delay, minimum=-(2**53)))
    if delay == "auto" and (lag := find_delay(recording.x_sample, recording.d_sample, taps)):
        recording = Recording(x, d, taps, run, lag)
    if wanted != 1 and (terms := _terms(recording, chosen, wanted)) != Terms():
        recording = recording.expanded(terms)
        check_length(recording.length, recording.size)
    result = _report(recording, *_fit(recording, chosen, watch=True))
    for message in result.warnings:
        warnings.warn(message, stacklevel=2)
    return result


def _terms(recording: Recording, method: Method, degree: int | None) -> Terms:
    """Choose on the part of a long recording, and of a long response, that holds the most."""
    x, d, taps = recording.x_sample, recording.d_sample, recording.taps
    if degree and np.isrealobj(x):
        return Terms(degree)
    if taps > (few := max(_TAPS_TO_CHOOSE // x.shape[1], 1)):
        response = adapt(recording, method).model.weights.conj().reshape(taps, -1)
        first = int(np.convolve(np.sum(abs(response) ** 2, axis=1), np.ones(few), "valid").argmax())
        response[first : first + few] = 0
        others = np.sum([np.convolve(line, h, "valid") for line, h in zip(x.T, response.T, strict=True)], axis=0)
        d = np.concatenate([np.full(taps - 1, np.nan), d[taps - 1 :] - others])
        x, d, taps = x[: len(x) - first], d[first:], few
    moved = np.cumsum(np.nan_to_num(np.abs(x - recording.x_levels.mean).sum(axis=1)))
    start = (
        int((moved[_SAMPLES_TO_CHOOSE:] - moved[:-_SAMPLES_TO_CHOOSE]).argmax()) if len(x) > _SAMPLES_TO_CHOOSE else 0
    )
    return choose_terms(x[start:][:_SAMPLES_TO_CHOOSE], d[start:][:_SAMPLES_TO_CHOOSE], taps, degree)


def _fit(recording: Recording, method: Method, watch: bool = False) -> tuple[Method, Adapted]:
    """Adapt. Where an automatic kernel may have taken signal for outliers, two wider views get a hearing."""
    found = adapt(recording, method, watch)
    if method.kind is not blocks.CRMCC or method.settings.get("sigma", "auto") != "auto":
        return method, found
    (left, errors), output = recording.left_by(found.model), recording.d_levels
    wild = left.power[0] / max(left.tame_power[0], 1e-300)
    shut_out = wild > 2 or found.outliers > 0.1 * left.count
    if wild > 1.1 or shut_out:
        squares = Method(blocks.CRLS, {"forgetting": method.settings["forgetting"]}, method.constraint)
        plain = adapt(recording, squares)
        if _explains_the_outliers(recording.left_by(plain.model)[0], left, output, shut_out):
            return squares, plain
    if shut_out and (sigma := 2 * float(np.sqrt(output.tame_power[0]))):
        wide = replace(method, settings={**method.settings, "sigma": sigma})
        tolerant = adapt(recording, wide)
        if _leaves_fewer_spikes(recording.left_by(tolerant.model)[1], errors):
            return wide, tolerant
    return method, found


def _leaves_fewer_spikes(errors: Frame, others: Frame) -> bool:
    """Whether a kernel as wide as the output, which lets edges in and keeps true spikes out, fits more samples."""
    limit = spike_limit(errors)
    return limit <= 2 * spike_limit(others) and bool(np.sum(abs(errors) > limit) < 0.8 * np.sum(abs(others) > limit))


def _explains_the_outliers(plain: Levels, robust: Levels, output: Levels, shut_out: bool) -> bool:
    """Whether least squares accounts for what the robust filter rejected, and fits the rest too.

    The edges of a step test, or the splices of a band-limited recording, are rare and yet hold all that it shows of
    some frequencies. True spikes fail this test: no filter explains those in d, and fitting those in x spoils the rest.
    Unless the robust filter has shut much out, least squares must fit the rest just as well.
    """
    sound = plain.tame_power[0] <= 4 * robust.tame_power[0] or plain.power[0] < 0.03 * output.power[0]
    much = shut_out and plain.power[0] < 0.7 * robust.power[0] and sound
    at_no_cost = plain.power[0] < 0.95 * robust.power[0] and plain.tame_power[0] <= 1.02 * robust.tame_power[0]
    return bool(much or at_no_cost)


def _cross_validate(recording: Recording, method: Method) -> list[Model]:
    """For each fold of the recording, the model that the other folds give."""
    if recording.length >= _SAMPLES_A_WEIGHT_FOR_ONE_PASS * recording.size:
        return [adapt(recording.without(fold, 2), replace(method, passes=1)).model for fold in range(2)]
    # Half of a short recording would give a far worse model than the whole, so it gets more folds.
    folds = 2 if recording.length >= _SAMPLES_A_WEIGHT_TO_HALVE * recording.size else 4
    return [_fit(recording.without(fold, folds), method)[1].model for fold in range(folds)]


def _report(recording: Recording, method: Method, found: Adapted) -> Identification:
    model, output, mixing = found.model, recording.d_levels, recording.mixing
    seen = recording.inspect(model, _cross_validate(recording, method))
    if not seen.left.count or found.skipped > recording.length - recording.taps:
        raise ValueError(f"no {recording.taps} samples in a row are free of missing values; use fewer taps")
    learned, width = model.weights.conj().reshape(recording.taps, -1), seen.x.shape[1]
    raw = learned if mixing is None else learned @ mixing.T
    responses: list[Frame] = [part[:, 0] if width == 1 else part for part in np.hsplit(raw, raw.shape[1] // width)]
    names = recording.terms.names(np.iscomplexobj(seen.x))
    doubts = Doubts(recording, seen, learned[:, :width], method.robust)
    unexcited, faint = doubts.unexcited()
    margin = doubts.margin(np.eye(width) if mixing is None else mixing[:width])
    result = Identification(
        impulse_response=responses[0],
        offset=(model.d_centre - learned.sum(axis=0) @ model.x_centre).item(),
        fit_db=_decibels(output.power[0], seen.left.power[0]),
        inlier_fit_db=_decibels(output.tame_power[0], seen.left.tame_power[0]),
        held_out_fit_db=_decibels(output.power[0], seen.held_out.power[0]),
        held_out_inlier_fit_db=_decibels(output.tame_power[0], seen.held_out.tame_power[0]),
        outlier_share=found.outliers / recording.length,
        skipped=found.skipped,
        algorithm=method.name,
        samples=recording.length,
        passes=found.passes,
        rate=recording.rate,
        pictures=(
            *response_pictures(responses[0], recording.rate, doubts.frequencies, margin),
            seen.view.picture(points=None),
            lag_picture(doubts.before, doubts.beyond, recording.taps),
        ),
        delay=recording.delay,
        degree=recording.terms.degree,
        conjugate_degree=recording.terms.conjugate_degree,
        terms={} if mixing is None else dict(zip(names, responses, strict=True)),
        origin=recording.origin.squeeze()[()],
        unexcited=tuple(unexcited),
    )
    messages = doubts.misplaced() or _unexplained(result, method, doubts)
    messages += doubts.overfitting(result.fit_db, result.held_out_fit_db) + faint
    if mixing is not None and (lost := mixing.shape[0] - mixing.shape[1]):
        messages.append(
            f"the input takes too few values to show {lost} of the terms, which are left at 0; lower --degree"
        )
    if result.skipped:
        messages.append(f"missing or infinite samples made it skip {result.skipped} of {result.samples} updates")
    return replace(result, warnings=tuple(messages))


def _unexplained(result: Identification, method: Method, doubts: Doubts) -> list[str]:
    if result.outlier_share > 0.5:
        advice = "try a larger --sigma, or auto" if "sigma" in method.kind.parameters() else "widen the weighting"
        return [f"{result.outlier_share:.0%} of the samples were taken for outliers; {advice}"]
    tracking = method.settings.get("forgetting", 1) < 1  # It describes the end, and need not fit the whole.
    if not tracking and (shortfall := doubts.shortfall_db()):
        return [
            f"the filter missed the best response: the same taps can fit {shortfall:.0f} dB better; {_remedy(method)}"
        ]
    if result.fit_db < _POOR_FIT_DB and not result.inlier_fit_db > _POOR_FIT_DB:
        advice = "check the columns, or try --degree auto for distortion"
        changed = "; if the system changed, this response is that of the recording's end" * tracking
        return [f"the input explains little of the output; {advice}{changed}"]
    return []


def _remedy(method: Method) -> str:
    """For a filter that ended far from the best response."""
    remedies = ["leave out the constraint, which the system may not obey"] * (method.constraint is not None)
    if not method.recursive:
        remedies.append("try another step or more --passes")
    if method.kind is not blocks.CRMCC:
        remedies.append("use --algorithm crmcc, which settles quickly and ignores spikes")
    return ", or ".join(remedies) or "try another --sigma, or --algorithm crls"


def _decibels(power: float, over: float) -> float:
    with np.errstate(all="ignore"):
        return float(10 * np.log10(np.divide(power, over)))
