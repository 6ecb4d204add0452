"""The affine projection filters, at O(M·(K + order) + order³) a sample."""

from __future__ import annotations

from typing import Any

from ...dsp.adaptive.affine import AffineProjection
from ...dsp.constraints import Constraint
from ...runtime.stream import whole
from . import weighted
from .base import Setting
from .gradient import CMCC
from .weighted import Weighted

_HIGHEST_ORDER = 64


class _Affine(Weighted):
    _engine_type = AffineProjection
    _tuning = ("step",)
    _fixed_settings = (*Weighted._fixed_settings, "order")
    most_weights = 2**16

    step = weighted.step("The step η, stable below 2.", span=(1e-4, 1))

    def __init__(
        self, taps: int, step: Setting, order: int, delta: Setting, constraint: Constraint | None, options: Any
    ) -> None:
        super().__init__(taps, constraint, **options)
        self.step = step
        self.order = whole(f"{self.name}'s order", order, minimum=1, maximum=_HIGHEST_ORDER)
        self._take_delta(delta, zero_allowed=True)


class CAP(_Affine):
    """Constrained affine projection: faster than CLMS on a coloured input, for noise without impulses.

    w ← P[w + η X (XᴴPX + δI)⁻¹ ē] + q

    X holds the newest regressors, and ē their conjugated errors under the present w.

    Args:
        order: the regressors in X.
        delta: δ; "auto" is 5% of the mean of ‖Px‖².
        taps, every, on_divergence: as in `AdaptiveFilter`.

    Ports:
        x, d -> y, e, w: as in `AdaptiveFilter`

    Example:
        >>> x, adaptive = blocks.NoiseSource(seed=1)(2000), CAP(taps=3, order=2)
        >>> y, e = adaptive(x, blocks.FIR([0.5, 1, 0.5])(x))
        >>> adaptive.impulse_response.round(3)
        array([0.5, 1. , 0.5])
    """

    def __init__(
        self,
        taps: int = 1,
        step: Setting = "auto",
        order: int = 4,
        delta: Setting = "auto",
        constraint: Constraint | None = None,
        **options: Any,
    ) -> None:
        super().__init__(taps, step, order, delta, constraint, options)


class CAPMCC(_Affine):
    """Constrained affine projection with correntropy weighting: for a coloured input and impulses.

    w ← P[w + η X (XᴴPX + δI)⁻¹ g(ē) ē] + q, with g as in `CMCC` for each error

    Args:
        order: the regressors in X.
        delta: δ; "auto" is 5% of the mean of ‖Px‖².
        taps, every, on_divergence: as in `AdaptiveFilter`.

    Ports:
        x, d -> y, e, w: as in `AdaptiveFilter`

    Example:
        >>> x, adaptive = blocks.NoiseSource(seed=1)(2000), CAPMCC(taps=3, order=2)
        >>> y, e = adaptive(x, blocks.FIR([0.5, 1, 0.5])(x) + 100 * (np.arange(2000) % 50 == 0))
        >>> adaptive.impulse_response.round(3)
        array([0.5, 1. , 0.5])
    """

    sigma, shape = weighted.sigma(), weighted.shape()
    weighting = staticmethod(CMCC.weighting)

    def __init__(
        self,
        taps: int = 1,
        step: Setting = "auto",
        order: int = 4,
        delta: Setting = "auto",
        constraint: Constraint | None = None,
        sigma: Setting = "auto",
        *,
        shape: float = 2.0,
        **options: Any,
    ) -> None:
        super().__init__(taps, step, order, delta, constraint, options)
        self.sigma, self.shape = sigma, shape
