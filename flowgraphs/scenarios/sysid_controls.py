"""The unknown system of `sysid`, its input covariance and its constraint."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import dsp
from ...dsp.checks import frozen, vector
from ...runtime import Frame, Parameter, action
from ...runtime.stream import whole
from .controls import Controls

PAPER_WEIGHTS = (0.332, -0.040, -0.094, 0.717, -0.652, -0.072, 0.580)
# The paper does not publish R and C. This is the first draw whose step bound is the paper's 0.278.
PAPER_DRAW = 30

_MOST_WEIGHTS = 1024


class _Model(NamedTuple):
    covariance: Frame
    constraint: dsp.Constraint
    w_true: Frame
    optimum: Frame


class SysidControls(Controls):
    """The live settings of `sysid`, and the R, constraint, true weights and optimum that follow from them."""

    system = Parameter(
        0,
        "0 is the given system; every other number is another that meets the same constraint.",
        minimum=0,
        maximum=2**31,
        span=(0, 20),
    )
    mismatch = Parameter(
        0.0,
        "Added to each value of f, so that the true weights miss the constraint.",
        minimum=-1e6,
        maximum=1e6,
        span=(-1, 1),
    )

    def __init__(self, weights: ArrayLike, constraints: int, draw: int, **values: Any) -> None:
        given = PAPER_WEIGHTS if weights is PAPER_WEIGHTS else tuple(vector("weights", weights, real=True).tolist())
        whole("the number of weights", len(given), minimum=2, maximum=_MOST_WEIGHTS)
        self._fixed = given, whole("constraints", constraints, 0, len(given) - 1), whole("draw", draw, 0, 2**32 - 1)
        super().__init__("sysid", **values)

    @property
    def covariance(self) -> Frame:
        return self._model.covariance

    @property
    def constraint(self) -> dsp.Constraint:
        return self._model.constraint

    @property
    def w_true(self) -> Frame:
        return self._model.w_true

    @property
    def optimum(self) -> Frame:
        return self._model.optimum

    @action
    def change_system(self) -> None:
        """Put the next unknown system in place."""
        self.system += 1

    @property
    def _model(self) -> _Model:
        return _model(*self._fixed, self.system, self.mismatch)


@functools.lru_cache(maxsize=32)
def _model(weights: tuple[float, ...], constraints: int, draw: int, system: int, mismatch: float) -> _Model:
    # RandomState, unlike a Generator, promises the same numbers in every version of NumPy.
    rng, w = np.random.RandomState(draw), np.array(weights)
    mixing, C = rng.standard_normal((len(w), 2 * len(w))), rng.standard_normal((len(w), constraints))
    R = mixing @ mixing.T
    R *= len(w) / R.trace()
    constraint = dsp.Constraint(C, C.T @ w + mismatch)
    if system:
        free = constraint.projector @ w
        other = constraint.projector @ np.random.RandomState([draw, system]).standard_normal(len(w))
        w = w - free + other * (np.linalg.norm(free) or 1) / np.linalg.norm(other)
    optimum = w + dsp.lcmv(R, dsp.Constraint(C, mismatch))
    return _Model(frozen(R), constraint, frozen(w), frozen(optimum))
