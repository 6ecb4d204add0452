"""The adaptive filter for responses of thousands of taps."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from ...dsp.cancellation.canceller import Canceller
from ...dsp.cancellation.clock import FASTEST_DRIFT, Alignment
from ...dsp.cancellation.frames import SIGMA
from ...dsp.cancellation.jumps import Watch
from ...dsp.cancellation.partitioned import PartitionedFilter
from ...dsp.cancellation.residual import Residual
from ...dsp.cancellation.survey import Survey, block_for
from ...dsp.provenance import remembered
from ...runtime import Frame, Parameter, Stream
from ...runtime.stream import whole
from .archive import PathLike
from .cancelling import MOST_REFERENCES as MOST_REFERENCES
from .cancelling import CancellerBlock

__all__ = ["FDMCC"]

MOST_TAPS, MOST_WEIGHTS, LONGEST_DELAY = 2**18, 2**21, 2**24
_USUAL_TAPS, _USUAL_BLOCK = 4096, 512
_MOST_PARTITIONS = 4096


class FDMCC(CancellerBlock):
    """A partitioned frequency-domain filter with correntropy weighting, for long responses, double-talk and clicks.

    W ← W + g(E)·P·X*·E / (g(E)·Σ P|X|² + Ψ) in each bin of each partition, with P the variance of W and Ψ that of E

    It needs no step. It gives its results a block at a time, and the last of them when the stream ends. Where its
    estimate does not help, y is 0. A NaN in d gives a NaN in e; one in x counts as 0. It ignores an offset in
    either input, and that of d stays in e.

    Args:
        taps: the length of each channel's response; by default 4096, or about 256 ms of audio if that is more.
        block: samples between updates; by default about 32 ms, or 512 with no rate.
        delay: the lag of the first tap, in samples, or one for each channel of x. It may be negative.
        drift: how much the delay grows in each sample, such as 1e-4 for clocks that differ by 100 ppm.
        follow: go on measuring the drift, and the carrier offset of complex signals, and correct for them.

    Ports:
        x: any type, up to 32 channels; d: one channel -> y: what x explains of d; e: d − y

    Example:
        >>> x = np.random.default_rng(1).standard_normal(20000)
        >>> d = 0.5 * np.concatenate([np.zeros(700), x[:-700]])
        >>> fdmcc = FDMCC(taps=1024)
        >>> y, e = fdmcc(x, d, last=True)
        >>> int(fdmcc.impulse_response.argmax()), round(float(fdmcc.impulse_response.max()), 2)
        (700, 0.5)
    """

    outputs = ("y", "e")

    sigma = Parameter(
        SIGMA,
        "The kernel's width, in units of the error's running scale.",
        minimum=1,
        maximum=1e6,
        log=True,
        span=(1, 100),
    )
    frozen = Parameter(False, "Hold the weights, and go on filtering.")

    _kind = "FDMCC"
    _survey: Survey | None = None

    def __init__(
        self,
        taps: int | None = None,
        *,
        block: int | None = None,
        delay: int | Sequence[int] = 0,
        drift: float = 0.0,
        follow: bool = False,
        sigma: float = SIGMA,
        frozen: bool = False,
    ) -> None:
        self._chooses_taps = taps is None
        self.taps = _USUAL_TAPS if taps is None else whole(f"{self.name}'s taps", taps, minimum=1, maximum=MOST_TAPS)
        self.block = None if block is None else whole(f"{self.name}'s block", block, minimum=8, maximum=2**16)
        self._delays = tuple(
            whole(f"{self.name}'s delay", lag, minimum=-LONGEST_DELAY, maximum=LONGEST_DELAY)
            for lag in np.ravel(delay).tolist()
        )
        if not isinstance(drift, int | float | np.floating) or not abs(drift) <= FASTEST_DRIFT:
            raise ValueError(
                f"{self.name}'s drift must be a number within ±{FASTEST_DRIFT:g} (100 ppm is 1e-4), not {drift!r}"
            )
        self._drift, self.follow = float(drift), bool(follow)
        self.sigma, self.frozen = sigma, frozen

    @classmethod
    @remembered
    def from_survey(cls, survey: Survey, follow: bool = True) -> Self:
        """A filter with the length, the delays and the starting response that a survey found."""
        delays = [delay - survey.lead for delay in survey.alignment.delays]
        made = cls(survey.taps, block=survey.block, delay=delays, drift=survey.alignment.drift, follow=follow)
        made._survey = survey
        return made

    @property
    def impulse_response(self) -> Frame:
        """The response from the lag `delay` on, shape (taps,) or (taps, channels), ready for `scipy.signal.lfilter`."""
        if self._canceller is None:
            return np.zeros(self.taps)
        response = self._canceller.filter.response.T
        return response[:, 0] if response.shape[1] == 1 else response

    @property
    def delay(self) -> tuple[float, ...]:
        """The present lag of each channel's first tap."""
        if self._canceller is None:
            return self._delays
        aligner = self._canceller.aligner
        return tuple(delay + float(aligner.clock.motion[0]) for delay in aligner.delays)

    @property
    def drift(self) -> float:
        """How much the delay now grows in each sample."""
        return float(self._canceller.aligner.clock.motion[1]) if self._canceller else self._drift

    @property
    def carrier(self) -> float:
        """The frequency of d less that of x, in cycles a sample."""
        return float(self._canceller.aligner.carrier.motion[1]) / math.tau if self._canceller else 0.0

    def _fresh(self, x: Stream, d: Stream) -> Canceller:
        usual = block_for(d.rate or x.rate)
        if self._chooses_taps:
            self.taps = _USUAL_TAPS * max(usual, _USUAL_BLOCK) // _USUAL_BLOCK
        check_size(self.taps, x.width)
        if len(self._delays) not in (1, x.width):
            raise ValueError(f"it has {len(self._delays)} delays for the {x.width} channels of x")
        if self.taps > _MOST_PARTITIONS * (block := self.block or usual):
            raise ValueError(
                f"{self.taps} taps in blocks of {block} make over {_MOST_PARTITIONS} partitions; lengthen block"
            )
        core, survey, doubt = PartitionedFilter(self.taps, block, x.width, self._stream.is_complex), self._survey, 1e-4
        if survey and survey.response is not None and survey.variance is not None:
            core.start_from(survey.response, survey.variance)
            doubt = 2e-6
        delays = self._delays * (x.width // len(self._delays))
        alignment = Alignment(delays, self._drift, survey.alignment.carrier if survey else 0.0)
        canceller = Canceller(core, alignment, doubt if self.follow else None, *self._stages(core))
        if survey:  # Its response is for the references as they are.
            canceller.aligner.keep_offsets()
        return canceller

    def _stages(self, core: PartitionedFilter) -> tuple[Watch | None, Residual | None]:
        """Hook: the stages round the filter."""
        return None, None

    def _push(self, canceller: Canceller, x: Frame, d: Frame, last: bool) -> tuple[Frame, Frame]:
        return canceller.push(x, d, self.sigma, not self.frozen, last)

    def _settings(self, canceller: Canceller) -> dict[str, Any]:
        settings = {"taps": self.taps, "block": canceller.filter.block, "delay": canceller.aligner.delays}
        return settings | {"follow": canceller.aligner.follows, "sigma": self.sigma, "frozen": self.frozen}

    def _rebuilt(self, settings: dict[str, Any], x: Stream) -> FDMCC:
        other = FDMCC(**settings)
        other.setup(x, Stream(x.dtype))
        return other

    def _adopt(self, other: FDMCC, path: PathLike) -> None:
        if other.taps != self.taps and not self._chooses_taps:
            raise ValueError(f"{path}: it has taps={other.taps}, but {self.name} has taps={self.taps}")
        self.taps, self.sigma, self.frozen = other.taps, other.sigma, other.frozen


def check_size(taps: int, channels: int) -> None:
    if taps * channels > MOST_WEIGHTS:
        raise ValueError(f"{taps} taps × {channels} channels are above the limit of {MOST_WEIGHTS} weights")
