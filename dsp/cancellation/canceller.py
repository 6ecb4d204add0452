"""The partitioned filter on streams: it reads the references on the mixture's clock, and keeps them in step."""

from __future__ import annotations

import copy
import math

import numpy as np

from .clock import FASTEST_DRIFT, REACH, Alignment, Loop, read_at
from .frames import Array
from .partitioned import PartitionedFilter


class Canceller:
    """Takes frames of any length, and gives each block's result once the references for it have arrived.

    Args:
        filter: the filter to drive.
        alignment: the delay of each reference's first tap, and the slopes to start with.
        doubt: the standard deviation of those slopes; None holds them fixed.
    """

    def __init__(self, filter: PartitionedFilter, alignment: Alignment, doubt: float | None) -> None:
        self.filter, self.delays, self.follows = filter, alignment.delays, doubt is not None
        self.clock = Loop(alignment.drift, doubt or 0, filter.block)
        self.carrier = Loop(alignment.carrier, doubt or 0, filter.block)
        self.x = np.zeros((len(self.delays), 0), filter.window.dtype)
        self.d = np.zeros(0, filter.window.dtype)
        self.counts = np.zeros(3, np.int64)  # Samples dropped from the front of x and of d, and those of d given early.

    @property
    def delay_change(self) -> float:
        """How many samples the delay has grown by so far."""
        return float(self.clock.motion[0])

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
            queue = key in ("queue.x", "queue.d")
            fixed = slice(-1 if queue else None)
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

    def push(self, x: Array, d: Array, sigma: float, adapt: bool = True, last: bool = False) -> tuple[Array, Array]:
        """Add references, shape (samples, references), and mixture. Returns the explained part and the rest.

        With `last`, it returns all that it holds. A copy works that out, so the stream can still be carried on.
        """
        self.x = np.concatenate([self.x, np.where(np.isfinite(x), x, 0).T], axis=1)
        self.d = mixture = np.concatenate([self.d, d])
        y, given = self._drain(sigma, adapt, last=False), int(self.counts[2])
        self.counts[2] = len(self.d) if last else max(given - len(y), 0)
        if last and len(self.d):
            y = np.concatenate([y, copy.deepcopy(self)._drain(sigma, adapt, last=True)])
        return y[given:], (mixture[: len(y)] - y)[given:]

    def _drain(self, sigma: float, adapt: bool, last: bool) -> Array:
        block, parts, done = self.filter.block, [self.d[:0]], 0
        while done < len(self.d) and (last or (done + block <= len(self.d) and self._has_arrived())):
            mixture = self.d[done : done + block]
            if len(mixture) < block:
                mixture = np.concatenate([mixture, np.full(block - len(mixture), np.nan)])
            parts.append(self._step(mixture, sigma, adapt))
            done += block
        y, self.d = np.concatenate(parts)[: len(self.d)], self.d[done:]
        if self.counts[1]:
            spent = min(max(self._place() - max(self.delays) - REACH - 1, 0), self.x.shape[1])
            self.x = self.x[:, spent:]
            self.counts[0] += spent
        return y

    def _parts(self) -> dict[str, object]:
        return {"queue": self, "filter": self.filter, "clock": self.clock, "carrier": self.carrier}

    def _place(self) -> int:
        """Where the next block starts in the queue of x, for a reference with no delay."""
        return int(self.counts[1] - self.counts[0]) + math.floor(-self.delay_change)

    def _span(self) -> int:
        """The samples of a reference that one block reads, counted from its start."""
        still = not self.follows and not self.clock.motion[1]
        return self.filter.block if still else math.ceil(self.filter.block * (1 + FASTEST_DRIFT)) + REACH + 2

    def _has_arrived(self) -> bool:
        return self._place() - min(self.delays) + self._span() <= self.x.shape[1]

    def _step(self, d: Array, sigma: float, adapt: bool) -> Array:
        block, place = self.filter.block, self._place()
        if not self.counts[1]:  # References that start before the mixture already echo in its first samples.
            drift, carrier = float(self.clock.motion[1]), float(self.carrier.motion[1])
            for back in range(self.filter.spectra.shape[1] * block, 0, -block):
                self._take(-back, drift * back, drift, -carrier * back, carrier)
        delay, drift = self.clock.advance()
        self._take(place, -delay - math.floor(-delay), drift, *self.carrier.advance())
        y = self.filter.explain(d, sigma, adapt)
        self.counts[1] += block
        if self.follows:
            # Only a signal with nothing but low frequencies, such as hum, has much more to say on phase than on delay.
            # The mains are a far looser clock than a crystal.
            looseness = min(max(self.filter.phase[1] / (8 * self.filter.timing[1] + 0.01), 1), 50)
            self.clock.correct(*self.filter.timing, looseness)
            self.clock.motion[1] = min(max(self.clock.motion[1], -FASTEST_DRIFT), FASTEST_DRIFT)
            if self.x.dtype.kind == "c":
                self.carrier.correct(*self.filter.phase)
        return y

    def _take(self, place: int, fraction: float, drift: float, phase: float, carrier: float) -> None:
        block, rows = self.filter.block, []
        for row, delay in zip(self.x, self.delays, strict=True):
            start = max(place - delay - REACH + math.floor(fraction), 0)
            near = row[start : start + self._span() + 2 * REACH]
            rows.append(read_at(near, place - delay - start, fraction, 1 - drift, block))
        x = np.array(rows)
        self.filter.take(x * np.exp(1j * (phase + carrier * np.arange(block))) if phase or carrier else x)
