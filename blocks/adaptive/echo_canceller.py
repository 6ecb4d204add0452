"""The echo canceller for a live call."""

from __future__ import annotations

import math
from typing import Any

from ...dsp.cancellation.canceller import Canceller, for_call
from ...dsp.cancellation.frames import SIGMA, TINY
from ...dsp.cancellation.residual import SUPPRESSION
from ...runtime import Frame, Parameter, Stream
from .archive import PathLike
from .cancelling import CancellerBlock

__all__ = ["EchoCanceller"]

_USUAL_RATE, _LOWEST_RATE, _HIGHEST_RATE = 16000.0, 4000, 192000


class EchoCanceller(CancellerBlock):
    """Remove a loudspeaker's echo from a microphone, with nothing to set.

    e = G·(d − h ∗ x), with h the path from loudspeaker to microphone and G the suppressor's gain in each cell

    It finds a delay of up to 1 s while it runs, and follows its jumps and drift and a path that moves. It is made for 8
    to 48 kHz, and takes a stream with no rate to be at 16 kHz. It holds back at most 32 ms, and gives the last samples
    when the stream ends. A NaN in d gives a NaN in e; one in x counts as 0. `report()` has `delay_ms` and `removed_db`
    once it has found an echo.

    Ports:
        x: what is played, a channel for each loudspeaker; d: the microphone -> e: d without the echo, aligned with it

    Example:
        >>> x = np.random.default_rng(1).standard_normal(24000)
        >>> d = 0.5 * np.concatenate([np.zeros(2000), x[:-2000]])
        >>> canceller = EchoCanceller()
        >>> e = canceller(x, d, rate=8000, last=True)
        >>> round(canceller.delay), bool(e[-8000:].std() < 0.01 * d.std())
        (2000, True)
    """

    outputs = ("e",)

    suppression = Parameter(
        SUPPRESSION,
        "The most by which the echo that the filters leave is turned down; 0 is purely linear.",
        minimum=0,
        maximum=120,
        unit="dB",
        span=(0, 60),
    )

    _kind = "EchoCanceller"
    _rate = _USUAL_RATE

    def __init__(self, *, suppression: float = SUPPRESSION) -> None:
        self.suppression = suppression

    @property
    def delay(self) -> float | None:
        """The samples by which the echo's strongest arrival lags x; None until an echo has been found."""
        return self._canceller.arrival if self._canceller else None

    @property
    def drift(self) -> float:
        """How much the delay grows in each sample."""
        return float(self._canceller.aligner.clock.motion[1]) if self._canceller else 0.0

    @property
    def removed_db(self) -> float:
        """How much weaker e has been than d over about the last half second."""
        if not self._canceller or not self._canceller.residual:
            return 0.0
        before, after = self._canceller.residual.powers.tolist()
        return 10 * math.log10((before + TINY) / (after + TINY))

    def report(self) -> dict[str, Any]:
        if (delay := self.delay) is None:
            return super().report()
        return {
            "delay_ms": round(1e3 * delay / self._rate, 1),
            "removed_db": round(self.removed_db, 1),
        } | super().report()

    def _fresh(self, x: Stream, d: Stream) -> Canceller:
        self._rate = d.rate or x.rate or _USUAL_RATE
        if not _LOWEST_RATE <= self._rate <= _HIGHEST_RATE:
            raise ValueError(
                f"it is for sound at {_LOWEST_RATE} to {_HIGHEST_RATE} Hz, not {self._rate:g} Hz; resample, or use "
                "blocks.FDMCC"
            )
        return for_call(self._rate, x.width, self._stream.is_complex)

    def _push(self, canceller: Canceller, x: Frame, d: Frame, last: bool) -> tuple[Frame, Frame]:
        return canceller.push(x, d, SIGMA, last=last, suppression=self.suppression)

    def _check_fit(self, other: CancellerBlock, x: Stream, d: Stream) -> None:
        super()._check_fit(other, x, d)
        assert isinstance(other, EchoCanceller)
        if (rate := d.rate or x.rate) and rate != other._rate:
            raise ValueError(f"the saved state is for {other._rate:g} Hz, not {rate:g} Hz")

    def _settings(self, canceller: Canceller) -> dict[str, Any]:
        return {"rate": self._rate, "suppression": self.suppression}

    def _rebuilt(self, settings: dict[str, Any], x: Stream) -> EchoCanceller:
        other = EchoCanceller(suppression=settings["suppression"])
        other.setup(x, Stream(x.dtype, rate=settings["rate"]))
        return other

    def _adopt(self, other: EchoCanceller, path: PathLike) -> None:
        self._rate, self.suppression = other._rate, other.suppression
