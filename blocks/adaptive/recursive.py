"""The recursive filters, at O(M²) a sample."""

from __future__ import annotations

from typing import Any

from ...dsp.adaptive.recursive import RecursiveLeastSquares
from ...dsp.constraints import Constraint
from ...runtime import Parameter
from . import weighted
from .base import Setting
from .gradient import CMCC
from .weighted import Weighted


class _Recursive(Weighted):
    _engine_type = RecursiveLeastSquares
    _tuning = ("forgetting",)
    most_weights = 4096

    forgetting = Parameter(
        0.998,
        "λ: the memory is about 1/(1 − λ) samples, and 1 keeps all.",
        above=0,
        maximum=1,
        span=(0.9, 1),
        label="Forgetting factor",
    )

    def __init__(
        self, taps: int, forgetting: float, delta: Setting, constraint: Constraint | None, options: Any
    ) -> None:
        super().__init__(taps, constraint, **options)
        self.forgetting = forgetting
        self._take_delta(delta, zero_allowed=False)

    def _work_a_sample(self, size: int) -> int:
        return size * size


class CRLS(_Recursive):
    """Constrained recursive least squares: the fastest to converge, for noise without impulses.

    w(n) minimises Σ λⁿ⁻ⁱ |d(i) − wᴴx(i)|² + δλⁿ‖w‖² under Cᴴw = f

    Args:
        delta: δ; "auto" is 1% of the power of the first input.
        taps, every, on_divergence: as in `AdaptiveFilter`.

    Ports:
        x, d -> y, e, w: as in `AdaptiveFilter`

    Example:
        >>> x, adaptive = blocks.NoiseSource(seed=1)(2000), CRLS(taps=3)
        >>> y, e = adaptive(x, blocks.FIR([0.5, 1, 0.5])(x))
        >>> adaptive.impulse_response.round(3)
        array([0.5, 1. , 0.5])
    """

    def __init__(
        self,
        taps: int = 1,
        forgetting: float = 0.998,
        delta: Setting = "auto",
        constraint: Constraint | None = None,
        **options: Any,
    ) -> None:
        super().__init__(taps, forgetting, delta, constraint, options)


class CRMCC(_Recursive):
    """Constrained recursive maximum correntropy: as fast to converge as CRLS, and impulses do not throw it.

    w(n) minimises Σ λⁿ⁻ⁱ g(e(i)) |d(i) − wᴴx(i)|² + δλⁿ‖w‖² under Cᴴw = f

    e(i) is the error that sample i had when it came, and g is as in `CMCC`.

    Args:
        delta: δ; "auto" is 1% of the power of the first input.
        taps, every, on_divergence: as in `AdaptiveFilter`.

    Ports:
        x, d -> y, e, w: as in `AdaptiveFilter`

    Example:
        >>> x, adaptive = blocks.NoiseSource(seed=1)(2000), CRMCC(taps=3)
        >>> y, e = adaptive(x, blocks.FIR([0.5, 1, 0.5])(x) + 100 * (np.arange(2000) % 50 == 0))
        >>> adaptive.impulse_response.round(3)
        array([0.5, 1. , 0.5])
    """

    sigma, shape = weighted.sigma(), weighted.shape()
    weighting = staticmethod(CMCC.weighting)

    def __init__(
        self,
        taps: int = 1,
        forgetting: float = 0.998,
        delta: Setting = "auto",
        constraint: Constraint | None = None,
        sigma: Setting = "auto",
        *,
        shape: float = 2.0,
        **options: Any,
    ) -> None:
        super().__init__(taps, forgetting, delta, constraint, options)
        self.sigma, self.shape = sigma, shape
