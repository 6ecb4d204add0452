"""Holds the sources back, for a paced or a paused run."""

from __future__ import annotations

import math
import time

from .errors import GraphError
from .network import Network

TICK = 0.01  # Seconds between the frames of a paced run.

Pace = bool | float | None


def check_pace(pace: Pace) -> Pace:
    if pace is None or pace is False:
        return None
    if pace is not True and not (isinstance(pace, int | float) and 0 < pace < math.inf):
        raise ValueError(f"pace must be True (real time), None, or a positive number of samples a second, not {pace!r}")
    return pace


class Pacer:
    """Moves each source's gate. Amounts count samples of the fastest source; the others keep in proportion."""

    def __init__(self, network: Network) -> None:
        self.sources = network.sources
        plan = network.plan
        unit_rate = {
            plan.root[node.block]: rate / float(plan.speed[node.block])
            for node in self.sources
            if node.block.output_streams and (rate := node.block.output_streams[0].rate)
        }
        speeds = [(plan.root[node.block], float(plan.speed[node.block])) for node in self.sources]
        self.real_time = max((speed * unit_rate[root] for root, speed in speeds if root in unit_rate), default=None)
        fastest: dict[object, float] = {}
        for root, speed in speeds:
            fastest[root] = max(speed, fastest.get(root, 0))
        self.shares = [
            speed * unit_rate[root] / self.real_time if self.real_time and root in unit_rate else speed / fastest[root]
            for root, speed in speeds
        ]
        self.rate: float | None = None
        self.paused = False
        self.moved = self._began = time.monotonic()
        self._bases = [node.count for node in self.sources]

    def set_pace(self, pace: Pace) -> None:
        if pace is True and self.real_time is None:
            raise GraphError("real-time pacing needs a sample rate; give a source rate=..., or pace=SAMPLES_A_SECOND")
        self.rate = self.real_time if pace is True else pace
        if not self.paused:
            self.release()

    def hold(self, allow: int = 0) -> None:
        """Pause, after this many more samples."""
        self.paused = True
        for node, share in zip(self.sources, self.shares, strict=True):
            node.gate = node.count + math.ceil(allow * share)

    def release(self) -> None:
        self.paused = False
        self._began, self._bases = time.monotonic(), [node.count for node in self.sources]
        self.advance()

    def advance(self) -> None:
        """Open the gates as far as the clock allows."""
        self.moved = time.monotonic()
        if self.paused:
            return
        for node, base, share in zip(self.sources, self._bases, self.shares, strict=True):
            free = self.rate is None or node.source.live
            node.gate = math.inf if free else base + int((self.moved - self._began) * (self.rate or 0) * share)
