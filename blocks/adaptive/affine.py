"""The affine projection filters, at O(M·(K + order) + order³) a sample."""

from __future__ import annotations

from typing import Unpack

from ...dsp.adaptive.affine import AffineProjection
from ...dsp.constraints import Constraint
from ...runtime.stream import whole
from . import weighted
from .base import Options, Setting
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
        self, taps: int, step: Setting, order: int, delta: Setting, constraint: Constraint | None, options: Options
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
        taps: samples of each channel in the regressor.
        order: the regressors in X.
        delta: δ; "auto" is 5% of the mean of ‖Px‖².
        every, on_divergence: as in `AdaptiveFilter`.

    Ports:
        x: any type; d: one channel, or open for zero -> y, e: complex if x, d or the constraint is; w: the weights

    Example:
        >>> x = np.random.default_rng(1).standard_normal(2000)
        >>> d = np.convolve(x, [0.5, 1, 0.5])[:2000]
        >>> cap = CAP(taps=3, order=2, constraint=dsp.Constraint.linear_phase(3))
        >>> y, e = cap(x, d)
        >>> cap.impulse_response.round(3)
        array([0.5, 1. , 0.5])
    """

    def __init__(
        self,
        taps: int = 1,
        step: Setting = "auto",
        order: int = 4,
        delta: Setting = "auto",
        constraint: Constraint | None = None,
        **options: Unpack[Options],
    ) -> None:
        super().__init__(taps, step, order, delta, constraint, options)


class CAPMCC(_Affine):
    """Constrained affine projection with correntropy weighting: for a coloured input and impulses.

    w ← P[w + η X (XᴴPX + δI)⁻¹ g(ē) ē] + q, with g as in `CMCC` for each error

    Args:
        taps: samples of each channel in the regressor.
        order: the regressors in X.
        delta: δ; "auto" is 5% of the mean of ‖Px‖².
        every, on_divergence: as in `AdaptiveFilter`.

    Ports:
        x: any type; d: one channel, or open for zero -> y, e: complex if x, d or the constraint is; w: the weights

    Example:
        >>> x = np.random.default_rng(1).standard_normal(2000)
        >>> d = np.convolve(x, [0.5, 1, 0.5])[:2000]
        >>> d[::50] += 100
        >>> capmcc = CAPMCC(taps=3, order=2, constraint=dsp.Constraint.linear_phase(3))
        >>> y, e = capmcc(x, d)
        >>> capmcc.impulse_response.round(3)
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
        **options: Unpack[Options],
    ) -> None:
        super().__init__(taps, step, order, delta, constraint, options)
        self.sigma, self.shape = sigma, shape
