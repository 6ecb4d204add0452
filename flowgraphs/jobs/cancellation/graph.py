"""The `cancel` flowgraph: survey an excerpt, then stream the whole recording through the filter that it calls for."""

from __future__ import annotations

import math
import numbers
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .... import blocks
from ....blocks.adaptive.fdmcc import MOST_REFERENCES, MOST_TAPS, check_size
from ....dsp.cancellation.clock import FASTEST_DRIFT
from ....dsp.cancellation.powers import with_powers
from ....dsp.cancellation.survey import Survey, block_for, survey
from ....dsp.polynomial import HIGHEST_DEGREE, Terms
from ....formats.detection import DELIMITERS
from ....formats.safety import check_output
from ....runtime import Block, Flowgraph, Frame, Source, Stream
from ....runtime.stream import whole
from ....workbench.filters import filter_class
from .inputs import Recording, References, excerpts, label, seconds, source_of
from .removal import Plan, connect_filters
from .scopes import Levels, Response

METHODS = ("auto", "fdmcc", *blocks.FILTERS)
MOST_CHANNELS = 64
_EXCERPT = 640  # Blocks: about 20 s of audio.
_LONGEST_EXCERPT = 2**19
_LONGEST_REACH = 2**20
_TIME_DOMAIN_TAPS = 32


class Cancellation(Flowgraph):
    """What `cancel` returns: a flowgraph that also knows what was chosen, and how much it has removed.

    Attributes:
        surveys, filters: what was found for each channel of the mixture, and the filter that works on it.
        output: the sink; with no file to write, its `data` is the result.
    """

    surveys: list[Survey]
    filters: list[Any]
    output: Any

    def __init__(self, method: str, references: References, mixture: Source) -> None:
        super().__init__("cancel")
        self.method, self.references, self.mixture = method, references, mixture
        self.levels = Levels(mixture.length or 0).named("Level")
        references.late = range((mixture.length or 0) * 3 // 4, mixture.length or 0)

    def lost_track(self, channel: int) -> bool:
        """Whether it worked for a time, but removed nothing in the last quarter though the reference was active."""
        late, whole = self.references.energies
        return bool(
            late > 0.05 * whole and self.levels.best_db()[channel] > 3 and self.levels.best_db(True)[channel] < 0.1
        )

    def summary(self) -> dict[str, Any]:
        """The choices and the results so far. Delays are those of the strongest arrival at the start, in samples."""
        removed, late = self.levels.removed_db(), self.levels.removed_db(second_half=True)
        width, channels = self.references.stream.width, []
        for index, (found, filter) in enumerate(zip(self.surveys, self.filters, strict=True)):
            moves, terms = getattr(filter, "jumps", []), found.terms or Terms()
            # With no survey to start from, the filter may still find the echo by itself.
            answered = found.response is not None or bool(moves and removed[index] > 0.1)
            moves = moves if answered else []
            first = self.references.shift + round(sum(move.change for move in moves if not move.sample))
            channels.append(
                {
                    "taps": found.taps,
                    "delay": [delay + first for delay in found.alignment.delays[:width]],
                    "jumps": [{"sample": move.sample, "change": round(move.change)} for move in moves if move.sample],
                    "drift_ppm": 1e6 * getattr(filter, "drift", 0.0),
                    "carrier": getattr(filter, "carrier", 0.0),
                    "degree": terms.degree,
                    "conjugate_degree": terms.conjugate_degree,
                    "found": answered,
                    "removed_db": float(removed[index]),
                    "second_half_db": float(late[index]),
                }
            )
        return {
            "method": self.method,
            "samples": self.mixture.length,
            "rate": self.references.stream.rate,
            "references": width,
            "missing": {"reference": self.references.missing, "mixture": self.levels.missing()},
            "silent": {"reference": self.references.variation.constant, "mixture": self.levels.variation.constant},
            "channels": channels,
        }


def cancel(
    reference: Recording | Sequence[Recording],
    mixture: Recording,
    out: str | os.PathLike[str] | Block | None = None,
    *,
    rate: float | None = None,
    method: str | type[blocks.AdaptiveFilter] = "auto",
    taps: int | None = None,
    delay: int | None = None,
    max_delay: int | None = None,
    drift: float | None = None,
    store: str | None = None,
    scopes: bool = False,
    suppress: bool = False,
    degree: int | str = 1,
) -> Cancellation:
    """Build a graph that removes from the mixture what the references explain. This reads an excerpt of both.

    Args:
        reference: a path, an array or a finite source, or a list of them. Every channel is a reference.
        mixture: a path, an array or a finite source. Each channel gets a filter of its own.
        out: the file to write, or a sink; by default the result is kept in `graph.output.data`.
        rate: of arrays and paths, in samples a second.
        method: "auto" or "fdmcc"; or a sample-by-sample filter, which starts from zero and follows no drift: a
            key of `blocks.FILTERS`, a class, or "FILE.py:Class".
        taps: the filter's length, in place of the one that does best on the excerpt.
        delay: by how many of its samples the mixture lags the references, in place of a search and of following
            its jumps.
        max_delay: how many samples to search on each side; by default 2 s, and 4096 to 131072 samples.
        drift: how much the delay grows in each sample, in place of measuring and following it.
        store: the output's sample type, as in `FileSink`.
        scopes: add the waveforms, the spectra and the response to the levels.
        suppress: also turn down the echo that the filters leave. It is meant for speech.
        degree: of the memory polynomial that models distortion, or "auto" to choose it on held-out samples.
    """
    name, kind = _method(method)
    _check_options(taps, delay, max_delay, drift, degree)
    if kind and (drift or suppress):
        raise ValueError(f"{name} cannot {'follow a drift' if drift else 'suppress'}; use the method fdmcc")
    # A list of numbers is one array; any other list is several recordings.
    listed = isinstance(reference, list | tuple) and not all(isinstance(item, numbers.Number) for item in reference)
    items: Any = reference if listed else [reference]
    sources = [source_of(item, rate) for item in items]
    source = source_of(mixture, rate).named("mixture")
    stream = _check_recordings(sources, source)
    reach = int(min(max(2 * (stream.rate or 16000), 4096), 2**17) if max_delay is None else max_delay)
    # A given delay that is too long to lie within an excerpt is taken out as the references are read.
    shift = int(delay) if delay and abs(delay) > reach else 0
    graph = Cancellation(name, References(sources, stream, shift).named("references"), source)
    graph.output = _sink(out, [*sources, source], stream, store).named("output")
    _check_lengths(sources, source, taps, delay)
    if kind:
        taps = taps or _TIME_DOMAIN_TAPS
        kind(taps).setup(graph.references.stream, stream.replace(channels=None))  # Its own limits.
    check_size(taps or 1, graph.references.stream.width)
    lag = None if delay is None else int(delay) - shift
    graph.surveys = _survey(
        graph.references, source, taps, lag, reach, drift, None if degree == "auto" else int(degree)
    )
    plan = Plan(kind, drift is None, reach if delay is None else 0, suppress)
    graph.filters, result = connect_filters(graph, graph.references, source, graph.surveys, plan)
    for index, filter in enumerate(graph.filters):
        filter.named((kind.__name__ if kind else "FDMCC") + (str(index) if stream.width > 1 else ""))
    graph.connect(result, graph.output)
    views: list[Block] = [graph.levels]
    if scopes:
        ports = ["mixture", "output"]
        size = 2 ** int(math.log2(4 * graph.surveys[0].block))
        views.append(blocks.TimeScope(ports, samples="all").named("Waveform"))
        views.append(blocks.SpectrumScope(ports, size=size, averages=64).named("Spectrum"))
    for view in views:
        graph.connect(source, view["mixture"]).connect(result, view["output"])
    if scopes:
        first = graph.surveys[0]
        lags = [lag - first.lead + graph.references.shift for lag in first.alignment.delays]
        graph.connect(result, Response(graph.filters[0], lags).named("Response"))
    return graph


def _method(method: str | type[blocks.AdaptiveFilter]) -> tuple[str, type[blocks.AdaptiveFilter] | None]:
    """The method's name, and its class if it is a sample-by-sample filter."""
    word = str(method).lower()
    if word in ("auto", "fdmcc"):
        return "fdmcc", None
    if word.isalnum() and word not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, or FILE.py:Class, not {method!r}")
    kind = filter_class(method)
    return word if word in METHODS else kind.__name__, kind


def _check_options(
    taps: int | None, delay: int | None, reach: int | None, drift: float | None, degree: int | str
) -> None:
    if taps is not None:
        whole("taps", taps, minimum=1, maximum=MOST_TAPS)
    if delay is not None:
        whole("delay", delay, minimum=-(2**48))
    if reach is not None:
        whole("the longest delay to search, in samples,", reach, maximum=_LONGEST_REACH)
    if drift is not None and not abs(drift) <= FASTEST_DRIFT:
        raise ValueError(f"the drift must be within ±{FASTEST_DRIFT * 1e6:g} ppm, not {drift * 1e6:g} ppm")
    if degree != "auto":
        whole("degree", degree, minimum=1, maximum=HIGHEST_DEGREE)


def _check_recordings(references: list[Source], mixture: Source) -> Stream:
    """Refuse or warn of recordings that do not go together, and return the mixture's stream."""
    if len({id(source) for source in (*references, mixture)}) <= len(references):
        raise ValueError("one source is given twice; make a source for each use")
    stream = mixture.output_streams[0]
    if stream.width > MOST_CHANNELS:
        raise ValueError(
            f"{label(mixture)}: its {stream.width} channels are above the limit of {MOST_CHANNELS}; pick some of the "
            "columns, or transpose a file that has a channel in each row"
        )
    for source in references:
        if (share := seconds(source, stream.rate) / seconds(mixture, stream.rate)) < 0.9:
            message = f"{label(source)} covers only {share:.0%} of the mixture; it is taken to be silent after that"
            warnings.warn(message, stacklevel=3)
    return stream


def _check_lengths(references: list[Source], mixture: Source, taps: int | None, delay: int | None) -> None:
    """Refuse a filter or a delay that the recordings are too short for."""
    length, rate = mixture.length or 0, mixture.output_streams[0].rate
    if taps and taps > length:
        raise ValueError(
            f"{label(mixture)}: its {length} samples cannot determine {taps} taps; ask for far fewer taps than "
            "samples, or let the length be chosen"
        )
    longest = math.ceil(max(seconds(source, rate) for source in references) * (rate or 1))
    if delay and not -longest < delay < length:
        raise ValueError(
            f"{label(mixture)}: at a delay of {delay}, none of the reference falls within its {length} samples; give a "
            f"delay from {1 - longest} to {length - 1} samples, or let it be found"
        )


def _sink(
    out: str | os.PathLike[str] | Block | None, sources: list[Source], stream: Stream, store: str | None
) -> Block:
    if out is None or isinstance(out, Block):
        return blocks.VectorSink() if out is None else out
    check_output(out, [source.path for source in sources if isinstance(source, blocks.FileSource)])
    mixture = sources[-1]
    timed = stream.rate is not None and Path(out).suffix.lower() in DELIMITERS
    sink = blocks.FileSink(out, names=getattr(mixture, "names", None), store=store, iq=True, time=timed)
    sink.setup(stream)  # A format that cannot hold the result is refused now, and not after the survey.
    return sink


def _survey(
    references: References,
    mixture: Source,
    taps: int | None,
    delay: int | None,
    reach: int,
    drift: float | None,
    degree: int | None,
) -> list[Survey]:
    """Go through the excerpts until each channel of the mixture has shown its path, and rewind."""
    block = block_for(references.stream.rate, mixture.length)
    found: dict[int, Survey] = {}
    means = np.zeros_like(references.means)
    try:
        for start, x, d in excerpts(references, mixture, max(min(_EXCERPT * block, _LONGEST_EXCERPT), 4 * reach)):
            # Zeros at the ends are padding, which has no offset.
            inside = np.logical_or.accumulate(x != 0) & np.logical_or.accumulate(x[::-1] != 0)[::-1]
            if not any(known.response is not None for known in found.values()):
                means = _means(x, inside, references.variation.seen)
            for channel in range(d.shape[1]):
                if channel not in found or found[channel].response is None:
                    pair = (x - means) * inside, d[:, channel]
                    trial = survey(*pair, block, reach, taps, delay, drift)
                    trial = with_powers(*pair, trial, degree, MOST_REFERENCES, drift is None)
                    if channel not in found or trial.response is not None:
                        found[channel] = trial.from_start(start)
            if all(known.response is not None for known in found.values()):
                break
        else:
            where = " at the given delay" if references.shift else ""
            for channel in references.variation.constant:
                message = f"reference channel {channel} is silent or constant{where}, so it explains nothing"
                warnings.warn(message, stacklevel=3)
    finally:
        references.close()
        mixture.close()
    references.means = means
    references.reset()
    mixture.reset()
    return list(found.values())


def _means(x: Frame, inside: Frame, varies: Frame) -> Frame:
    """Each channel's offset. A slight one counts as none: taking it off would turn digital silence into a signal."""
    base = x[inside.argmax(axis=0), np.arange(x.shape[1])]  # So that a constant comes out exactly.
    rest = ((x - base) * inside).sum(axis=0, dtype=np.result_type(x, float))
    means = (base + rest / np.maximum(inside.sum(axis=0), 1)).astype(x.dtype)
    pulse = varies & ((x == base) | ~inside).all(axis=0)  # One level between zeros is the signal itself.
    return means * (~pulse & (np.abs(means) > 0.1 * x.astype(rest.dtype).std(axis=0)))
