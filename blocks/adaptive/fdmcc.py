"""The adaptive filter for responses of thousands of taps."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any, Self

import numpy as np

from ...dsp.cancellation.canceller import Canceller
from ...dsp.cancellation.clock import FASTEST_DRIFT, Alignment
from ...dsp.cancellation.frames import SIGMA
from ...dsp.cancellation.partitioned import PartitionedFilter
from ...dsp.cancellation.survey import Survey, block_for
from ...runtime import Block, Frame, Parameter, Stream
from ...runtime.stream import whole
from .archive import PathLike, read_state, write_state

__all__ = ["FDMCC"]

MOST_TAPS, MOST_REFERENCES, MOST_WEIGHTS, LONGEST_DELAY = 2**18, 32, 2**21, 2**24
_MOST_PARTITIONS = 4096


class FDMCC(Block):
    """A partitioned frequency-domain filter with correntropy weighting, for long responses, double-talk and clicks.

    W ← W + g(E)·P·X*·E / (g(E)·Σ P|X|² + Ψ) in each bin of each partition, with P the variance of W and Ψ that of E

    It needs no step. It gives its results a block at a time, and the last of them when the stream ends. Where its
    estimate does not help, y is 0. A NaN in d gives a NaN in e; one in x counts as 0.

    Args:
        taps: the length of each channel's response.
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

    _canceller: Canceller | None = None
    _survey: Survey | None = None
    _loaded: Canceller | None = None

    def __init__(
        self,
        taps: int = 4096,
        *,
        block: int | None = None,
        delay: int | Sequence[int] = 0,
        drift: float = 0.0,
        follow: bool = False,
        sigma: float = SIGMA,
        frozen: bool = False,
    ) -> None:
        self.taps = whole(f"{self.name}'s taps", taps, minimum=1, maximum=MOST_TAPS)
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
        self.sigma, self.frozen, self.skipped = sigma, frozen, 0

    @classmethod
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
        return tuple(delay + self._canceller.delay_change for delay in self._canceller.delays)

    @property
    def drift(self) -> float:
        """How much the delay now grows in each sample."""
        return float(self._canceller.clock.motion[1]) if self._canceller else self._drift

    @property
    def carrier(self) -> float:
        """The frequency of d less that of x, in cycles a sample."""
        return float(self._canceller.carrier.motion[1]) / math.tau if self._canceller else 0.0

    def save(self, path: PathLike) -> None:
        """Write the settings and the whole state to a file, from which `load` resumes exactly."""
        if (canceller := self._canceller) is None:
            raise ValueError(f"{self.name} has seen no samples, so it has no state to save")
        state: Future[dict[str, Frame]] = Future()
        self._between_frames(lambda: state.set_result(canceller.state()))
        settings = {"taps": self.taps, "block": canceller.filter.block, "delay": canceller.delays}
        settings |= {"follow": canceller.follows, "sigma": self.sigma, "frozen": self.frozen}
        write_state(path, "FDMCC", settings, state.result())

    def load(self, path: PathLike) -> Self:
        """Take the settings and the state that a filter with as many taps saved. Returns this filter."""
        saved = read_state(path)
        saved.require_kind("FDMCC")
        try:
            other, window = FDMCC(**saved.settings), saved.arrays["filter.window"]
            other.setup(Stream(window.dtype, len(window)), Stream(window.dtype))
            assert other._canceller is not None
            other._canceller.restore(saved.arrays)
        except (KeyError, TypeError, ValueError) as error:
            raise saved.damaged(error) from error
        if other.taps != self.taps:
            raise ValueError(f"{path}: it has taps={other.taps}, but {self.name} has taps={self.taps}")
        if self.input_streams:
            _check_kind(other._canceller, *self.input_streams)  # type: ignore[arg-type]
        self.sigma, self.frozen = other.sigma, other.frozen

        def take() -> None:
            self._loaded, self._canceller = other._canceller, copy.deepcopy(other._canceller)

        self._between_frames(take)
        return self

    def reset(self) -> None:
        """Forget all that was learned."""
        self._loaded = self._canceller = None

    def report(self) -> dict[str, Any]:
        return {"skipped": self.skipped} if self.skipped else {}

    def setup(self, x: Stream, d: Stream) -> tuple[Stream, Stream]:
        if d.width != 1:
            raise ValueError(f"d must have one channel, not {d.width}; pick one with blocks.Select")
        if x.width > MOST_REFERENCES:
            raise ValueError(f"x has {x.width} channels, above the limit of {MOST_REFERENCES}; is it transposed?")
        check_size(self.taps, x.width)
        if len(self._delays) not in (1, x.width):
            raise ValueError(f"it has {len(self._delays)} delays for the {x.width} channels of x")
        self._stream = Stream(d.complex_dtype if x.is_complex else d.dtype)
        if self._loaded:
            _check_kind(self._loaded, x, d)
        self._canceller, self.skipped = copy.deepcopy(self._loaded) or self._fresh(x, d), 0
        return self._stream, self._stream

    def work(self, x: Frame, d: Frame) -> tuple[Frame, Frame]:
        x, d = x.reshape(len(x), -1), d.reshape(len(d))
        self.skipped += len(d) - int(np.count_nonzero(np.isfinite(d) & np.isfinite(x[: len(d)]).all(axis=1)))
        return self._push(x, d, last=False)

    def flush(self) -> tuple[Frame, Frame]:
        return self._push(np.zeros((0, len(self.delay))), np.zeros(0), last=True)

    def _fresh(self, x: Stream, d: Stream) -> Canceller:
        block = self.block or block_for(d.rate or x.rate)
        if self.taps > _MOST_PARTITIONS * block:
            raise ValueError(
                f"{self.taps} taps in blocks of {block} make over {_MOST_PARTITIONS} partitions; lengthen block"
            )
        core, survey, doubt = PartitionedFilter(self.taps, block, x.width, self._stream.is_complex), self._survey, 1e-4
        if survey and survey.response is not None and survey.variance is not None:
            core.start_from(survey.response, survey.variance)
            doubt = 2e-6
        delays = self._delays * (x.width // len(self._delays))
        alignment = Alignment(delays, self._drift, survey.alignment.carrier if survey else 0.0)
        return Canceller(core, alignment, doubt if self.follow else None)

    def _push(self, x: Frame, d: Frame, last: bool) -> tuple[Frame, Frame]:
        assert self._canceller is not None
        y, e = self._canceller.push(x, d, self.sigma, not self.frozen, last)
        y, e = y.astype(self._stream.dtype), e.astype(self._stream.dtype)
        if not np.isfinite(y).all():
            raise ValueError("the filter's arithmetic overflowed; check the inputs' sample type, or scale them down")
        return y, e


def _check_kind(saved: Canceller, x: Stream, d: Stream) -> None:
    is_complex = saved.filter.transform.is_complex
    if (len(saved.delays), is_complex) != (x.width, x.is_complex or d.is_complex):
        kind = "complex" if is_complex else "real"
        raise ValueError(f"the saved state is for {kind} samples and {len(saved.delays)} channels of x")


def check_size(taps: int, channels: int) -> None:
    if taps * channels > MOST_WEIGHTS:
        raise ValueError(f"{taps} taps × {channels} channels are above the limit of {MOST_WEIGHTS} weights")
