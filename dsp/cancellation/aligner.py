"""The references as the filter needs them: without their offsets, and on the mixture's clock and carrier."""

from __future__ import annotations

import math

import numpy as np

from ..jit import bare_kernel
from .clock import FASTEST_DRIFT, REACH, Alignment, Loop, read_at
from .frames import TINY, Array
from .partitioned import PartitionedFilter

_MEMORY = 2**18  # Samples over which an offset is averaged.


class Aligner:
    """A queue of the references, read one block of the mixture at a time.

    Args:
        filter: gives the sizes.
        alignment: the delay of each reference's first tap, and the slopes to start with.
        doubt: the standard deviation of those slopes; None holds them fixed.

    Attributes:
        counts: the samples dropped from the front of x; the mixture's position; and the samples that the offsets rest
            on, or −1 to leave the offsets in.
        moments: each reference's running mean and variance.
    """

    def __init__(self, filter: PartitionedFilter, alignment: Alignment, doubt: float | None) -> None:
        self.block, self.delays, self.follows = filter.block, alignment.delays, doubt is not None
        self.clock = Loop(alignment.drift, doubt or 0, filter.block, filter.partitions)
        self.carrier = Loop(alignment.carrier, doubt or 0, filter.block, filter.partitions)
        self.x = np.zeros((len(self.delays), 0), filter.window.dtype)
        self.counts = np.zeros(3, np.int64)
        self.moments = np.zeros((2, len(self.delays)), self.x.dtype)

    @property
    def position(self) -> int:
        """The sample of the mixture at which the next block starts."""
        return int(self.counts[1])

    @property
    def lag(self) -> float:
        """The shortest of the present delays."""
        return min(self.delays) + float(self.clock.motion[0])

    def keep_offsets(self) -> None:
        self.counts[2] = -1

    def add(self, x: Array) -> None:
        """Queue samples of shape (samples, references). Those that are not finite count as silence."""
        self.x = np.concatenate(
            [self.x, x.T], axis=1, out=np.empty((len(self.x), self.x.shape[1] + len(x)), self.x.dtype)
        )
        self.counts[2] = _remove_offsets(self.x, self.x.shape[1] - len(x), self.moments, self.counts[2])

    def arrived(self, sooner: int = 0) -> int:
        """How many samples can be read from the position on, at a delay that is shorter by `sooner`."""
        ahead = self.x.shape[1] - (self._place() - min(self.delays) + sooner)
        if not self.follows and not self.clock.motion[1] and not self.clock.motion[0] % 1:
            return ahead
        return ahead - REACH - 2 - math.ceil(self.block * FASTEST_DRIFT)

    def peek(self) -> Array:
        """The next block, shape (references, block)."""
        return self._read(0, self.block, float(self.clock.motion[0]), self.clock.next_slope, self.carrier.next_slope)

    def span(self, start: int, n: int, later: float = 0.0) -> Array:
        """n samples from `start` samples after the position, as the clocks now stand, at a delay longer by `later`."""
        offset, drift, _ = self.clock.motion.tolist()
        return self._read(start, n, offset + later, drift, float(self.carrier.motion[1]))

    def rough_span(self, start: int, n: int) -> tuple[Array, float]:
        """A quicker `span`, of whole samples where the drift is slight. Also returns by how much it is late."""
        offset, drift, _ = self.clock.motion.tolist()
        if abs(drift) * n > 4:
            return self.span(start, n), 0.0
        return self._read(start, n, round(offset), 0.0, float(self.carrier.motion[1])), round(offset) - offset

    def advance(self) -> None:
        self.clock.advance()
        self.carrier.advance()
        self.counts[1] += self.block

    def follow(self, filter: PartitionedFilter, shortest: float) -> None:
        """Correct the clocks by what the filter's last block showed, but to no delay under `shortest`."""
        if not self.follows:
            return
        # Only a signal with nothing but low frequencies, such as hum, has much more to say on phase than on delay.
        # The mains are a far looser clock than a crystal.
        looseness = min(max(filter.phase[1] / (8 * filter.timing[1] + 0.01), 1), 50)
        self.clock.correct(*filter.timing, filter.shares, looseness)
        _, drift, correction = self.clock.motion.tolist()
        drift = min(max(drift, -FASTEST_DRIFT), FASTEST_DRIFT)
        self.clock.motion[1:] = drift, max(correction, shortest - self.lag - drift * self.block)
        if self.x.dtype.kind == "c":
            self.carrier.correct(*filter.phase, filter.shares)

    def rewind(self, blocks: int, later: float, slopes: Array | None) -> None:
        """Go back this many blocks, lengthen the delay, and take up a drift and a carrier if they are given."""
        self.counts[1] -= blocks * self.block
        self.clock.rewind(blocks, later)
        self.carrier.rewind(blocks, 0)
        if slopes is not None:
            self.clock.motion[1], self.carrier.motion[1] = slopes

    def trim(self, kept: int) -> None:
        """Drop what lies over `kept` samples before anything that the next block reads."""
        spent = min(max(self._place() - max(self.delays) - REACH - 1 - kept, 0), self.x.shape[1])
        self.x = self.x[:, spent:]
        self.counts[0] += spent

    def _place(self) -> int:
        """Where the next block starts in the queue, for a reference with no delay."""
        return int(self.counts[1] - self.counts[0]) + math.floor(-self.clock.motion[0])

    def _read(self, start: int, n: int, offset: float, drift: float, carrier: float) -> Array:
        whole, fraction = divmod(-offset - drift * start, 1)
        first, phase = (
            int(self.counts[1] - self.counts[0]) + start + int(whole),
            self.carrier.motion[0] + carrier * start,
        )
        x = np.array(
            [read_at(row, first - lag, fraction, 1 - drift, n) for row, lag in zip(self.x, self.delays, strict=True)]
        )
        return x * np.exp(1j * (phase + carrier * np.arange(n))) if phase or carrier else x


@bare_kernel
def _remove_offsets(x: Array, start: int, moments: Array, count: int) -> int:
    """Take each row's running mean off it from `start` on, if that mean is too large to be chance.

    A signal with no offset passes exactly. Any high-pass filter would take some of it, whose echo would then stay.
    """
    for r in range(len(x)):
        mean, variance = moments[0, r], moments[1, r].real
        for i in range(start, x.shape[1]):
            if not np.isfinite(x[r, i]):
                x[r, i] = 0
            elif count >= 0:
                rate, change = 1 / min(count + i - start + 1, _MEMORY), x[r, i] - mean
                mean += rate * change
                variance = (1 - rate) * (variance + rate * (change.real**2 + change.imag**2))
                plainness = (mean.real**2 + mean.imag**2) / (64 * rate * variance + TINY)
                x[r, i] -= mean * min(max(plainness - 1, 0.0), 1.0)
        moments[0, r], moments[1, r] = mean, variance
    return count + x.shape[1] - start if count >= 0 else count
