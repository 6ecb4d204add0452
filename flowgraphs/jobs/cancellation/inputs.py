"""The recordings of a `cancel` job: references on the mixture's rate, and the excerpts that are surveyed."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .... import blocks
from ....blocks.adaptive.fdmcc import MOST_REFERENCES
from ....runtime import Block, Frame, Source, Stream

Recording = str | os.PathLike[str] | Source | ArrayLike

_CHUNK = 1 << 16
_WIDEST_RATIO = 1000
_LARGEST = 1e30


def source_of(recording: Recording, rate: float | None) -> Source:
    """A source of known length, set up and at its first sample."""
    if isinstance(recording, str | os.PathLike):
        recording = blocks.FileSource(recording, rate=rate)
    elif not isinstance(recording, Source):
        recording = blocks.VectorSource(recording, rate)
    if not recording.length:
        raise ValueError(
            f"{label(recording)} is empty or has no end, so it cannot be surveyed; for a live stream, use "
            "blocks.EchoCanceller or blocks.FDMCC"
        )
    recording.reset()
    recording(0)
    return recording


def label(source: Source) -> str:
    return str(getattr(source, "path", "an array" if isinstance(source, blocks.VectorSource) else source.name))


def seconds(source: Source, rate: float | None) -> float:
    """The length in seconds, or in samples where there is no rate."""
    return (source.length or 0) / ((source.output_streams[0].rate or rate) if rate else 1)


class Variation:
    """Which channels have shown more than one finite value."""

    def __init__(self, channels: int) -> None:
        self.seen, self._first = np.zeros(channels, bool), np.full(channels, np.nan, complex)

    @property
    def constant(self) -> list[int]:
        return np.flatnonzero(~self.seen).tolist()

    def take(self, frame: Frame, first_channel: int = 0) -> None:
        for channel, values in enumerate(frame.T, first_channel):
            if not self.seen[channel] and len(values := values[np.isfinite(values)]):
                if np.isnan(self._first[channel]):
                    self._first[channel] = values[0]
                self.seen[channel] = (values != self._first[channel]).any()


class References(Source):
    """Every reference channel at the mixture's rate and precision, and silence once it has ended.

    For a real mixture a complex reference becomes two real ones, so that the output stays real.

    Attributes:
        means: what is taken off each channel.
        shift: samples by which all of them are delayed; negative to advance them.
        missing: how many values were not finite.
        variation: which channels have varied in what was read of them.
        late: a span of samples, and `energies`: that of all channels inside it, and in all.
    """

    def __init__(self, sources: Sequence[Source], mixture: Stream, shift: int = 0) -> None:
        self.sources, self.shift = list(sources), shift
        streams = [source.output_streams[0] for source in sources]
        width = sum(s.width * (2 if s.is_complex and not mixture.is_complex else 1) for s in streams)
        if width > MOST_REFERENCES:
            raise ValueError(
                f"{', '.join(map(label, sources))}: {width} reference channels are above the limit of "
                f"{MOST_REFERENCES}; pick some of the columns, or transpose a file that has a channel in each row"
            )
        self.stream, self.means = mixture.replace(channels=width), np.zeros(width, mixture.dtype)
        self.late = range(0)
        self._ratios = [_ratio(source, mixture.rate) for source in sources]

    def setup(self) -> Stream:
        self.missing, self.variation = 0, Variation(self.stream.width)
        self._resamplers = [blocks.Resample(*ratio.as_integer_ratio()) for ratio in self._ratios]
        self._held: list[Frame | None] = [None] * len(self.sources)
        self._ended = [False] * len(self.sources)
        self._skipped, self.energies = 0, np.zeros(2)
        for source in self.sources:
            source.reset()
        return self.stream

    def open(self) -> None:
        for source in self.sources:
            source.open()

    def close(self) -> None:
        for source in self.sources:
            source.close()

    def report(self) -> dict[str, Any]:
        return {"missing": self.missing} if self.missing else {}

    def work(self, n: int) -> Frame:
        if self.position < self.shift:
            return self.stream.zeros(min(n, self.shift - self.position))
        while (behind := -self.shift - self._skipped) > 0:
            self._skipped += len(self._read(min(behind, _CHUNK)))
        out = self._read(n)
        sizes = np.square(np.abs(out), dtype=float)
        inside = sizes[max(self.late.start - self.position, 0) : max(self.late.stop - self.position, 0)]
        self.energies += inside.sum(), sizes.sum()
        return out

    def _read(self, n: int) -> Frame:
        out, column = self.stream.zeros(n), 0
        for index in range(len(self.sources)):
            part = self._take(index, n)
            if part.dtype.kind == "c" and not self.stream.is_complex:
                part = np.column_stack([part.real, part.imag])
            place = slice(column, column := column + part.shape[1])
            self.variation.take(part, place.start)
            bad = ~np.isfinite(part)
            self.missing += int(np.count_nonzero(bad))
            out[: len(part), place] = np.where(bad, 0, part - self.means[place])
        return out

    def _take(self, index: int, n: int) -> Frame:
        source, held = self.sources[index], self._held[index]
        while held is None or (len(held) < n and not self._ended[index]):
            wanted = int(n / self._ratios[index]) + 1
            frame = source(wanted)
            self._ended[index] = len(frame) < wanted
            frame = frame.reshape(len(frame), source.output_streams[0].width)
            if self._ratios[index] != 1:
                bad = ~np.isfinite(frame)  # The filter would spread each of them over its whole length.
                self.missing += int(np.count_nonzero(bad))
                frame = self._resamplers[index](np.where(bad, 0, frame), last=self._ended[index])
            held = frame if held is None else np.concatenate([held, frame])
        self._held[index] = held[n:]
        return held[:n]


class RunOn(Block):
    """Add zeros after the mixture's end, so that the references that lag it can still arrive."""

    def __init__(self, samples: int) -> None:
        self.samples = samples

    def setup(self, x: Stream) -> Stream:
        self._stream = x
        return x

    def work(self, x: Frame) -> Frame:
        return x

    def flush(self) -> Frame:
        return self._stream.zeros(self.samples)


def excerpts(references: References, mixture: Source, size: int) -> Iterator[tuple[int, Frame, Frame]]:
    """Stretches worth a survey, with their starts: ever fewer of them, and each in which a reference comes to life."""
    loudest, length = np.zeros(references.stream.width), mixture.length or 0
    count = max(round(length / size), 1)
    for index in range(count):
        start = index * size
        n = size if index < count - 1 else length - start
        x, d = references(n), mixture(n)
        for name, values in ("reference", x), ("mixture", d):
            if (peak := np.abs(values[np.isfinite(values)]).max(initial=0)) > _LARGEST:
                raise ValueError(
                    f"the {name} reaches {peak:.3g}, above the limit of {_LARGEST:g}; check its type, or scale it"
                )
        powers = x.var(axis=0, dtype=np.result_type(x, float)).real
        if not index or (powers > 4 * loudest).any() or (index in (1, 4, 16, 64) and powers.any()):
            yield start, x, d.reshape(n, -1)
        loudest = np.maximum(loudest, powers)


def _ratio(source: Source, rate: float | None) -> Fraction:
    own = source.output_streams[0].rate
    if own is None or rate is None:
        if own or rate:
            warnings.warn(
                f"only one of the reference ({label(source)}) and the mixture has a sample rate; both are taken to be "
                f"at {own or rate:g} Hz",
                stacklevel=2,
            )
        return Fraction(1)
    if not 1 / _WIDEST_RATIO <= rate / own <= _WIDEST_RATIO:
        raise ValueError(
            f"{label(source)}: its rate of {own:g} Hz is over {_WIDEST_RATIO} times from the mixture's {rate:g} Hz; "
            "check the unit of its time column, or give the rate"
        )
    # What a simple ratio misses is a few parts in a million, which is followed as drift.
    return Fraction(rate / own).limit_denominator(4096)
