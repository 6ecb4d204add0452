"""The stochastic-gradient filters, at O(MK) a sample."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...dsp.adaptive.engine import Engine
from ...dsp.adaptive.lms import LeastMeanSquares
from ...dsp.constraints import Constraint
from ...runtime import Frame, Parameter
from . import weighted
from .base import Setting
from .weighted import Weighted


class _Gradient(Weighted):
    _engine_type = LeastMeanSquares
    _tuning = ("step", "normalized")

    step = weighted.step("The step η.", span=(1e-5, 1))
    normalized = Parameter(False, "Divide the step by ‖Px‖² + δ, so that any step below 2 is stable.")

    def _stable_step(self, engine: Engine, x: Frame) -> float:
        # ‖x‖² where it diverged, or over the whole frame if that is more.
        with np.errstate(over="ignore"):
            mean = np.sum(np.abs(x[np.isfinite(x)]).astype(float) ** 2) * self.taps / len(x)
        power = float(max(engine.state["power"][0], mean))
        return 0.1 / power if power and not self.normalized else super()._stable_step(engine, x)


class CLMS(_Gradient):
    """Constrained least mean squares: the cheapest filter, for noise without impulses.

    w ← P[w + η e* x] + q

    Args:
        delta: added to ‖Px‖² when `normalized`; "auto" is 5% of its mean.
        taps, every, on_divergence: as in `AdaptiveFilter`.

    Ports:
        x, d -> y, e, w: as in `AdaptiveFilter`

    Example:
        >>> x, adaptive = blocks.NoiseSource(seed=1)(2000), CLMS(taps=3, step=0.05)
        >>> y, e = adaptive(x, blocks.FIR([0.5, 1, 0.5])(x))
        >>> adaptive.impulse_response.round(3)
        array([0.5, 1. , 0.5])
    """

    def __init__(
        self,
        taps: int = 1,
        step: Setting = "auto",
        constraint: Constraint | None = None,
        *,
        normalized: bool = False,
        delta: Setting = "auto",
        **options: Any,
    ) -> None:
        super().__init__(taps, constraint, **options)
        self.step, self.normalized = step, normalized
        self._take_delta(delta, zero_allowed=True)


class CMCC(_Gradient):
    """Constrained maximum correntropy: a gradient filter that impulses do not throw.

    w ← P[w + η g(e) e* x] + q, with g(e) = exp(−|e|²/2σ²)

    With another `shape` α, g(e) = |e/σ|^(α−2)·exp(−|e/σ|^α / 2).

    Args:
        delta: added to ‖Px‖² when `normalized`; "auto" is 5% of its mean.
        taps, every, on_divergence: as in `AdaptiveFilter`.

    Ports:
        x, d -> y, e, w: as in `AdaptiveFilter`

    Example:
        >>> x, adaptive = blocks.NoiseSource(seed=1)(2000), CMCC(taps=3)
        >>> y, e = adaptive(x, blocks.FIR([0.5, 1, 0.5])(x) + 100 * (np.arange(2000) % 50 == 0))
        >>> adaptive.impulse_response.round(3)
        array([0.5, 1. , 0.5])
    """

    sigma, shape = weighted.sigma(), weighted.shape()

    @staticmethod
    def weighting(error: float, sigma: float, shape: float) -> float:
        """g(e), where `error` is |e|. Once the exponential is below 1e-21, a sample counts for nothing."""
        ratio = error**2 / sigma**2
        if shape == 2:
            return math.exp(-ratio / 2) if ratio < 100 else 0.0
        slope = (ratio if ratio > 1e-12 else 1e-12) ** (shape / 2 - 1)  # A shape below 2 has a pole at e = 0.
        return slope * math.exp(-ratio * slope / 2) if ratio * slope < 100 else 0.0

    def __init__(
        self,
        taps: int = 1,
        step: Setting = "auto",
        sigma: Setting = "auto",
        constraint: Constraint | None = None,
        *,
        shape: float = 2.0,
        normalized: bool = False,
        delta: Setting = "auto",
        **options: Any,
    ) -> None:
        super().__init__(taps, constraint, **options)
        self.step, self.sigma, self.shape, self.normalized = step, sigma, shape, normalized
        self._take_delta(delta, zero_allowed=True)
