"""What CMCC, CLMS and their relatives settle to: the optimum, the step bounds, the steady-state MSD and its inverse.

The model is the paper's: d = w*ᴴx + v, with regressors x that are independent, zero-mean and Gaussian with
covariance R, and noise v that is independent of them. Υ = PRP has the eigenvalues λ, and ε = w* − optimum.
`sigma=math.inf` gives CLMS, and `constraint=None` the unconstrained filter.

`optimum` and the plain `step_bound` also hold for circular complex data. Whatever involves the noise law is derived
for real data, and refuses a complex R, constraint or w*.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .checks import Array, hermitian, number, positive, vector
from .constraints import Constraint
from .noise import Gaussian, Law
from .scores import Score

__all__ = ["optimum", "steady_state_msd", "step_bound", "step_for_msd"]

_METHODS = ("score", "paper")
_FLAT = 1e10  # Where σ² exceeds the error's power by this much, g = 1 is closer to the truth than the integrals are.


def optimum(R: ArrayLike, constraint: Constraint | None, w_true: ArrayLike) -> Array:
    """The weights that the filters converge to: w* + R⁻¹C(CᴴR⁻¹C)⁻¹(f − Cᴴw*), so w* itself if it meets Cᴴw = f."""
    return _model(R, constraint, w_true).optimum


def step_bound(
    R: ArrayLike,
    constraint: Constraint | None = None,
    noise: Law | None = None,
    sigma: float = math.inf,
    w_true: ArrayLike | None = None,
) -> float:
    """A step below which the filter is stable in the mean square: 2 / (2·λmax + tr Υ).

    Given `noise` and `sigma`, it is the paper's wider bound, E[g] / E[g²] times that, which holds near the optimum.
    Give `w_true` as well if it does not meet the constraint.
    """
    model = _model(R, constraint, w_true)
    if noise is None and sigma != math.inf:
        raise ValueError("the bound for a given sigma depends on the noise; give its law too")
    return model.bound if noise is None else _Filter(model, noise, sigma).bound


def steady_state_msd(
    R: ArrayLike,
    constraint: Constraint | None,
    w_true: ArrayLike,
    noise: Law,
    step: float,
    sigma: float | Callable[..., Any] | None = None,
    method: str = "score",
    *,
    weighting: Any = None,
) -> float:
    """E‖w − optimum‖² after convergence, linear. A step at or past `step_bound` is refused.

    Give CMCC's `sigma`, or any `weighting` in its place: a function of |e|, or a subclass of CLMS with its parameters.

    "score" is Σ k with k = η·E[ψ²] / (2·E[ψ′] − η·λ·E[(ψ²)″]) for each λ, where ψ(e) = g(e)·e, and e is the noise plus
    a Gaussian of variance εᵀRε + Σ λ·k. It needs no finite variance, symmetry or zero mean, and is exact for CLMS.

    "paper" is the paper's formula: its Gaussian form for Gaussian noise, and its Taylor form otherwise. It takes g(e)
    and e to be independent, which is far off for impulsive noise, and it refuses an infinite variance.
    """
    if (sigma is None) == (weighting is None):
        raise ValueError("give either sigma (math.inf for CLMS) or a weighting")
    step, model = positive("step", step), _model(R, constraint, w_true)
    if sigma is None or callable(sigma):
        if method != "score":
            raise ValueError(f'only method="score" takes any weighting, not {method!r}')
        _check_real(model, noise)
        formula: Callable[[float], float] = functools.partial(
            _score_formula, model, Score(sigma or weighting, noise).expectations, math.inf
        )
    else:
        theory = _Filter(model, noise, sigma)
        formula = theory.formula(method)
        if step >= theory.bound:
            raise ValueError(f"step {step:g} is past the stability bound of {theory.bound:.3g}, where the theory ends")
    if math.isinf(msd := formula(step)):
        raise ValueError(f"the theory finds no steady state at step {step:g}; use a smaller step")
    return msd


def step_for_msd(
    R: ArrayLike,
    constraint: Constraint | None,
    w_true: ArrayLike,
    noise: Law,
    msd: float,
    sigma: float,
    method: str = "score",
) -> float:
    """The step at which `steady_state_msd` equals `msd`, which is linear and not in dB."""
    from scipy.optimize import brentq

    if number("msd", msd) <= 0:
        raise ValueError(f"msd must be above 0, not {msd}; it is linear, so for dB give 10 ** (dB / 10)")
    theory = _Filter(_model(R, constraint, w_true), noise, sigma)
    formula = theory.formula(method)
    if math.isinf(theory.bound):
        raise ValueError("the constraint fixes every weight, so the MSD is 0 at any step")
    low, high = theory.bound * 1e-15, theory.bound * (1 - 1e-9)
    if not (least := formula(low)) <= msd <= (most := formula(high)):
        raise ValueError(f"no stable step gives an MSD of {msd:g}; steps give from {least:.3g} to {most:.3g}")
    return math.exp(brentq(lambda log: 1 - 2 * msd / (msd + formula(math.exp(log))), math.log(low), math.log(high)))


class _Model(NamedTuple):
    optimum: Array
    eigenvalues: Array  # Those of Υ in the directions that the constraint leaves free.
    bias: float  # εᴴRε
    real: bool

    @property
    def bound(self) -> float:
        return float(2 / (2 * self.eigenvalues.max() + self.eigenvalues.sum())) if self.eigenvalues.size else math.inf


def _model(R: ArrayLike, constraint: Constraint | None, w_true: ArrayLike | None) -> _Model:
    covariance = hermitian("R", R)
    M = len(covariance)
    if constraint is not None and not isinstance(constraint, Constraint):
        raise ValueError(f"constraint must be a dsp.Constraint or None, not a {type(constraint).__name__}")
    free, start = (np.eye(M), np.zeros(M)) if constraint is None else (constraint.null_basis, constraint.quiescent)
    w = start if w_true is None else vector("w_true", w_true)
    for name, size in (("the constraint is on", len(start)), ("w_true has", len(w))):
        if size != M:
            raise ValueError(f"R is {M}×{M}, but {name} {size} weights")
    reduced = free.conj().T @ covariance @ free
    eigenvalues, rounding = np.linalg.eigvalsh(reduced), 1e-14 * np.abs(covariance).max()
    if (eigenvalues <= rounding).any() or np.linalg.eigvalsh(covariance)[0] < -1e8 * rounding:
        raise ValueError("R must be a covariance with power in every direction that the constraint leaves free")
    best = start + free @ np.linalg.solve(reduced, free.conj().T @ covariance @ (w - start))
    bias = max(float(np.vdot(w - best, covariance @ (w - best)).real), 0.0)
    return _Model(best, eigenvalues, bias, not any(np.iscomplexobj(array) for array in (covariance, free, w)))


def _check_real(model: _Model, noise: Law) -> None:
    if not model.real:
        raise ValueError(
            "this formula is derived for real data, but R, the constraint or w_true is complex; "
            "simulate with flowgraphs.monte_carlo instead"
        )
    if not isinstance(noise, Law):
        raise ValueError(f"noise must be a law of dsp.noise, such as Gaussian(std=1), not {noise!r}")


class _Filter:
    """The expectations of one kernel in one noise, and the formulas that are built on them."""

    def __init__(self, model: _Model, noise: Law, sigma: float) -> None:
        _check_real(model, noise)
        self.model, self.noise = model, noise
        self.sigma = math.inf if sigma == math.inf or positive("sigma", sigma) > 1e100 else float(sigma)
        self.power = noise.variance + noise.mean**2 if math.isfinite(noise.variance) else math.inf  # E[v²]
        if math.isfinite(self.sigma):
            # g² is the kernel of width σ/√2.
            self.g, self.g_squared = _Kernel(noise, self.sigma), _Kernel(noise, self.sigma / math.sqrt(2))

    @functools.cached_property
    def bound(self) -> float:
        if math.isinf(self.sigma):
            return self.model.bound
        mean, square = self.g.moments(self.model.bias)[0], self.g_squared.moments(self.model.bias)[0]
        if square < 1e-9:
            raise ValueError(f"sigma {self.sigma:g} is so narrow that it rejects nearly all of {self.noise}; widen it")
        return self.model.bound * mean / square

    def formula(self, method: str) -> Callable[[float], float]:
        """The MSD as a function of the step, infinite where there is no steady state."""
        if method not in _METHODS:
            raise ValueError(f"method must be one of {', '.join(_METHODS)}, not {method!r}")
        if math.isinf(self.power) and math.isinf(self.sigma):
            raise ValueError(f"CLMS (sigma = inf) has no finite MSD in {self.noise}, whose variance is infinite")
        if math.isinf(self.power) and method == "paper":
            raise ValueError(
                f"the paper's formula needs the noise's variance, which is infinite for {self.noise}; "
                'use method="score"'
            )
        score = functools.partial(_score_formula, self.model, self._expectations, self.sigma)
        return score if method == "score" else self._paper

    def _paper(self, step: float) -> float:
        """The paper's M² equations, which in the eigenvectors of Υ come apart into one for each λ."""
        bias, eigenvalues = self.model.bias, self.model.eigenvalues
        if math.isinf(self.sigma):
            mean = square = 1.0
        elif isinstance(self.noise, Gaussian):
            mean, square = self.g.moments(bias)[0], self.g_squared.moments(bias)[0]
        else:
            mean, square = self.g.taylor(bias), self.g_squared.taylor(bias)
            if min(mean, square) <= 0:
                raise ValueError('the paper\'s Taylor form fails this far from w_true; use method="score"')
        margins = 2 * (mean - step * square * eigenvalues)
        if (margins <= 0).any():
            return math.inf
        shares = step * square / margins
        room = 1 - eigenvalues @ shares
        return float((self.power + bias) * shares.sum() / room) if room > 0 else math.inf

    def _expectations(self, spread: float) -> tuple[float, float, float]:
        """As `Score.expectations`, to rounding."""
        if self.sigma**2 > _FLAT * (self.power + spread):
            return 1.0, self.power + spread, 2.0
        zeroth, second, fourth = self.g_squared.moments(spread)
        return self.g.moments(spread)[1], max(self.sigma**2 / 2 * (zeroth - second), 0.0), fourth - second


def _score_formula(
    model: _Model, expectations: Callable[[float], tuple[float, ...]], sigma: float, step: float
) -> float:
    """Find the least excess error ξ = Σ λ·k that reproduces itself."""
    from scipy.optimize import brentq

    eigenvalues = model.eigenvalues

    def modes(excess: float) -> Array:
        """The variance k of the weights along each eigenvector, given the excess error."""
        slope, square, curvature = expectations(model.bias + excess)
        margins = 2 * slope - step * curvature * eigenvalues
        return step * square / margins if (margins > 0).all() else np.full(len(margins), math.inf)

    def surplus(excess: float) -> float:
        return float(excess / (eigenvalues @ modes(excess)) - 1)

    first = float(eigenvalues @ modes(0.0))
    if first == 0:
        return 0.0
    low, high = 0.0, min(first, 1e-6 * sigma**2)
    for _ in range(200 if math.isfinite(high) else 0):
        if surplus(high) >= 0:
            return float(modes(brentq(surplus, low, high, xtol=1e-14 * high)).sum())
        low, high = high, 1.5 * high
    return math.inf


class _Kernel:
    """Expectations of a Gaussian kernel of the error, from the noise's characteristic function φ.

    exp(−e²/2τ²) is the mean of exp(j·u·e/τ) over a standard Gaussian u. So its expectation is the mean of φ(u/τ), and
    each two derivatives bring down a factor −u²/τ². This needs no density, which most stable laws lack in closed form.
    """

    def __init__(self, noise: Law, width: float) -> None:
        self.width = width
        before = np.full(3, math.inf)
        for panels in 4 ** np.arange(3, 8):  # A narrow kernel makes φ(u/τ) swing fast, and needs more nodes.
            self._u, self._weights = _gaussian_rule(int(panels))
            self._values = np.real(noise.characteristic(self._u / width))
            now = np.array(self.moments(0.0))
            if np.abs(now - before).max() < 1e-10:
                return
            before = now
        raise ValueError(f"sigma is too narrow to integrate against {noise}; widen it")

    def moments(self, spread: float) -> tuple[float, float, float]:
        """The means of 1, u² and u⁴ times φ(u/τ), with a Gaussian of variance `spread` added to the noise."""
        # Less its value at 0, whose means are known: a wide kernel leaves only small differences from them.
        zeroth, second, fourth = self._weights @ (self._values * np.exp(-spread / 2 * (self._u / self.width) ** 2) - 1)
        return 1 + float(zeroth), 1 + float(second), 3 + float(fourth)

    def taylor(self, spread: float) -> float:
        """The kernel's expectation to first order in `spread`."""
        zeroth, second, _ = self.moments(0.0)
        return zeroth - spread / 2 * second / self.width**2


@functools.cache
def _gaussian_rule(panels: int) -> tuple[Array, Array]:
    """Nodes u ≥ 0, and weights for the means of an even function times 1, u² and u⁴ over a standard Gaussian."""
    even = np.linspace(0, 10, panels + 1)[1:]
    edges = np.concatenate([[0], even[0] * 0.5 ** np.arange(60, 0, -1), even])  # Heavy tails put a cusp in φ at 0.
    nodes, weights = np.polynomial.legendre.leggauss(12)
    half = np.diff(edges)[:, None] / 2
    u = (edges[:-1, None] + half * (nodes + 1)).ravel()
    return u, (half * weights).ravel() * math.sqrt(2 / math.pi) * np.exp(-u * u / 2) * u ** np.array([[0], [2], [4]])
