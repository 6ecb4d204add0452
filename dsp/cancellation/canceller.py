"""The canceller on streams. `FDMCC`, `EchoCanceller` and the `cancel` job are this class with more or fewer stages.

references → Aligner → PartitionedFilter → Residual (PathTracker, Suppressor) → what is explained
                ↑            │
                └── Watch ───┘
"""

from __future__ import annotations

import copy
from collections import deque
from typing import NamedTuple

import numpy as np

from .aligner import Aligner
from .clock import FASTEST_DRIFT, REACH, Alignment
from .frames import Array
from .jumps import Move, Watch
from .partitioned import PartitionedFilter
from .path_tracker import AHEAD, OVERLAP
from .residual import Residual

HOLD, LONGEST_DELAY = 0.032, 1.0  # Seconds, for a live call.
_LIVE_BLOCKS, _LIVE_FRAMES = 7, 2  # The filter's length in blocks, and a block's in frames.
_EARLIEST = -3  # The shortest delay of a live first tap. An arrival between two samples rings before it comes.
_QUEUES = ("queue.d", "queue.waiting", "aligner.x", "residual.x", "residual.pair")  # The arrays whose length varies.
_MIXTURE, _ESTIMATE, _OFFSET, _REFERENCES = range(4)  # The rows of a block's record; the references take the rest.
_PASSED, _GIVEN = range(2)
_BATCH = 16  # Records that go to the residual stage at once.


class Jump(NamedTuple):
    """A move of the delay at a sample of the mixture, which is 0 for one that only found the first echo."""

    sample: int
    change: float
    same_path: bool


class Canceller:
    """Takes frames of any length, and gives each result once the references for it have arrived.

    Args:
        filter: the filter to drive.
        alignment: the delay of each reference's first tap, and the slopes to start with.
        doubt: the standard deviation of those slopes; None holds them fixed.
        watch: follows jumps of the delay. Results then wait for as long as a jump can still change them.
        residual: takes more out of what the filter leaves.
        live: results wait for neither a whole block nor the watch.

    Attributes:
        d: the mixture's samples that the filter has yet to learn from.
        past: the records of the last blocks, in a ring.
        waiting: the mixture and its estimate, where the residual stage has yet to answer.
        counts: the samples of d that were passed on ahead of their block, and the results that were given early.
        jumps: the latest moves of the delay.
    """

    def __init__(
        self,
        filter: PartitionedFilter,
        alignment: Alignment,
        doubt: float | None,
        watch: Watch | None = None,
        residual: Residual | None = None,
        live: bool = False,
    ) -> None:
        self.filter, self.aligner = filter, Aligner(filter, alignment, doubt)
        self.watch, self.residual, self.live = watch, residual, live
        if watch and filter.blend.any():
            watch.trust(filter, self.aligner)
        self._rows, dtype = _REFERENCES + (len(residual.x) if residual else 0), filter.window.dtype
        self.d, self.waiting, self.counts = np.zeros(0, dtype), np.zeros((2, 0), dtype), np.zeros(2, np.int64)
        self.past = np.zeros((watch.kept if watch else 0, self._rows, filter.block), dtype)
        self.jumps: deque[Jump] = deque(maxlen=1000)

    @property
    def arrival(self) -> float | None:
        """The lag of the response's strongest tap; None until an echo has been found."""
        sizes = np.abs(self.filter.response)
        if not sizes.any() and self.watch and self.watch.has_fitted:  # The estimate is set aside for the moment.
            sizes = np.abs(self.watch.responses[1])
        if not sizes.any():
            return None
        reference, tap = divmod(int(sizes.argmax()), self.filter.taps)
        return self.aligner.delays[reference] + float(self.aligner.clock.motion[0]) + tap

    def state(self) -> dict[str, Array]:
        """A copy of every array that changes as it runs."""
        return {
            f"{part}.{name}": value.copy()
            for part, owner in self._parts().items()
            for name, value in vars(owner).items()
            if isinstance(value, np.ndarray) and not name.startswith("_")
        }

    def restore(self, state: dict[str, Array]) -> None:
        """Carry on from the `state` of a canceller with the same sizes."""
        own = self.state()
        for key, like in own.items():
            fixed = slice(-1 if key in _QUEUES else None)
            value = state.get(key)
            if (
                value is None
                or value.dtype != like.dtype
                or value.ndim != like.ndim
                or value.shape[fixed] != like.shape[fixed]
            ):
                raise ValueError(f"its {key} is missing, or is for a filter of another size or type")
        for key in own:
            part, name = key.split(".")
            setattr(self._parts()[part], name, state[key].copy())

    def push(
        self, x: Array, d: Array, sigma: float, adapt: bool = True, last: bool = False, suppression: float = 0.0
    ) -> tuple[Array, Array]:
        """Add references, shape (samples, references), and mixture. Returns the explained part and the rest.

        With `last`, it returns all that it holds. A copy works that out, so the stream can still be carried on.
        """
        self.aligner.add(x)
        self.d = np.concatenate([self.d, d])
        pairs, given = self._drain(sigma, adapt, suppression), int(self.counts[_GIVEN])
        self.counts[_GIVEN] = max(given - pairs.shape[1], 0)
        if last and (held := self._held()):
            rest = copy.deepcopy(self)._drain(sigma, adapt, suppression, last=True)
            pairs, self.counts[_GIVEN] = np.concatenate([pairs, rest[:, :held]], axis=1), held
        mixture, y = pairs[:, given:]
        return y, mixture - y

    def _parts(self) -> dict[str, object]:
        parts = {"queue": self, "filter": self.filter, "aligner": self.aligner, "watch": self.watch}
        parts |= {"clock": self.aligner.clock, "carrier": self.aligner.carrier, "residual": self.residual}
        if self.residual:
            parts |= {"tracker": self.residual.tracker, "suppressor": self.residual.suppressor}
        return {name: part for name, part in parts.items() if part}

    def _held(self) -> int:
        in_ring = 0 if self.live else len(self._recent()) * self.filter.block
        return len(self.d) - int(self.counts[_PASSED]) + in_ring + self.waiting.shape[1]

    def _recent(self) -> Array:
        """The places of the records in the ring, from the oldest."""
        count = self.aligner.position // self.filter.block
        return np.arange(max(count - len(self.past), 0), count) % max(len(self.past), 1)

    def _drain(self, sigma: float, adapt: bool, suppression: float, last: bool = False) -> Array:
        """Work through all that has arrived, and return the rows of the mixture and of what is explained of it."""
        block, records, results = self.filter.block, [], [self.waiting[:, :0]]
        if last:
            self.d = np.concatenate([self.d, np.full(-len(self.d) % block, np.nan)])
        while len(self.d) >= block and (last or self._has_arrived()):
            records += self._step(sigma, adapt)
            if len(records) >= _BATCH:
                results.append(self._finish(records, sigma * adapt, suppression))
                records = []
        if last:
            records += [] if self.live else list(self.past[self._recent()])
            records.append(np.zeros((self._rows, block)))
        elif self.live and (ready := min(len(self.d), self.aligner.arrived(), block)) > self.counts[_PASSED]:
            records.append(self._ahead(self.aligner.peek(), ready))
        if records:
            results.append(self._finish(records, sigma * adapt, suppression))
        return np.concatenate(results, axis=1)

    def _has_arrived(self) -> bool:
        return self.aligner.arrived(self.watch.sooner(self.aligner) if self.watch else 0) >= self.filter.block

    def _step(self, sigma: float, adapt: bool) -> list[Array]:
        """Learn from the next block, and return the records that can be passed on."""
        filter, aligner, watch, block = self.filter, self.aligner, self.watch, self.filter.block
        if not aligner.position:  # References that start before the mixture already echo in its first samples.
            self._prime(filter, aligner)
        x, count = aligner.peek(), aligner.position // block
        passed = [self._ahead(x, block)] if self.live else []
        record = self._learn(filter, aligner, x, self.d[:block], sigma, adapt)
        self.d, self.counts[_PASSED] = self.d[block:], 0
        if not watch:
            aligner.trim(0)
            return passed or [record]
        if not self.live and count >= watch.kept:
            passed = [self.past[count % watch.kept].copy()]
        self.past[count % watch.kept] = record
        if adapt and watch.is_due(filter, aligner):
            d, y = _centred(np.concatenate(self.past[self._recent(), :_REFERENCES], axis=1))
            if move := watch.search(filter, aligner, d, y):
                self._move(watch, move, sigma)
        self.aligner.trim((watch.kept + filter.partitions + 1) * block + watch.reach + watch.lead)
        return passed

    def _prime(self, filter: PartitionedFilter, aligner: Aligner) -> None:
        for back in range(filter.partitions, 0, -1):
            filter.take(aligner.span(-back * filter.block, filter.block))

    def _learn(
        self, filter: PartitionedFilter, aligner: Aligner, x: Array, d: Array, sigma: float, adapt: bool
    ) -> Array:
        aligner.advance()
        filter.take(x)
        y = filter.explain(d, sigma, adapt)
        aligner.follow(filter, _EARLIEST if self.live else -np.inf)
        return self._record(d, y, filter.offset[0], x)

    def _ahead(self, x: Array, stop: int) -> Array:
        """The record of the block that is arriving, from where it was left to `stop`."""
        start, self.counts[_PASSED] = int(self.counts[_PASSED]), stop
        offset = self.filter.offset[0] if self.filter.counts[1] else np.nan_to_num(self.d[0], posinf=0, neginf=0)
        return self._record(self.d[start:stop], self.filter.forecast(x, start, stop), offset, x[:, start:stop])

    def _record(self, d: Array, y: Array, offset: complex, x: Array) -> Array:
        record = np.empty((self._rows, len(d)), self.d.dtype)
        record[_MIXTURE], record[_ESTIMATE], record[_OFFSET] = d, y, offset
        record[_REFERENCES:] = x[: self._rows - _REFERENCES]
        return record

    def _move(self, watch: Watch, move: Move, sigma: float) -> None:
        """Filter the blocks since a move again, and keep the outcome unless it is the worse."""
        aligner, old, places = copy.deepcopy(self.aligner), self.filter, self._recent()[-move.blocks :]
        if move.response is None:
            filter = old.fresh()
        else:
            filter = copy.deepcopy(old)
            filter.return_to(move.response, watch.variances[0])
        aligner.rewind(len(places), move.later, None if move.response is None else watch.slopes[0])
        start = aligner.position
        self._prime(filter, aligner)
        records = [self._learn(filter, aligner, aligner.peek(), d, sigma, True) for d in self.past[places, _MIXTURE]]
        (d, before), (_, after) = (_centred(np.concatenate(rows, axis=1)) for rows in (self.past[places], records))
        if watch.accepts(move, d, before, after):
            self.filter, self.aligner, self.past[places] = filter, aligner, records
            self.jumps.append(Jump(start if watch.has_fitted else 0, move.later, move.response is not None))

    def _finish(self, records: list[Array], sigma: float, suppression: float) -> Array:
        rows = np.concatenate(records, axis=1)
        if not self.residual:
            return rows[:_OFFSET]
        d, y = _centred(rows)
        more = self.residual.push(rows[_REFERENCES:], y, d - y, sigma, suppression)
        pairs = np.concatenate([self.waiting, rows[:_OFFSET]], axis=1)
        self.waiting = pairs[:, len(more) :]
        pairs[_ESTIMATE, : len(more)] += more
        return pairs[:, : len(more)]


def for_call(rate: float, references: int, is_complex: bool) -> Canceller:
    """A live canceller with every stage, which knows nothing of the path and holds back at most `HOLD`."""
    from scipy.fft import next_fast_len

    hop = int(HOLD * rate * (1 - FASTEST_DRIFT) - REACH - 3 + _EARLIEST) // OVERLAP
    while next_fast_len(hop) != hop:
        hop -= 1
    frame, lead = OVERLAP * hop, round(AHEAD * hop)
    filter = PartitionedFilter(_LIVE_BLOCKS * _LIVE_FRAMES * frame, _LIVE_FRAMES * frame, references, is_complex, 2)
    longest = round(LONGEST_DELAY * rate) + frame
    watch, residual = (
        Watch(filter, frame, lead, longest, (_EARLIEST, longest)),
        Residual(filter, frame, lead, references),
    )
    return Canceller(filter, Alignment((0,) * references), 1e-4, watch, residual, live=True)


def _centred(record: Array) -> tuple[Array, Array]:
    """The mixture without its offset, and the estimate. Both are 0 where the mixture is missing."""
    known = np.isfinite(record[_MIXTURE])
    return np.where(known, record[_MIXTURE] - record[_OFFSET], 0), record[_ESTIMATE] * known
