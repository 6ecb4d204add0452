"""Noise laws, real and circular complex.

The complex form of a law is isotropic about its location, which stays on the real axis, and has E|v − mean|² equal to
the law's `variance`. For all but `Binary` and `Uniform`, its real and imaginary parts each follow the real law scaled
by 1/√2; that also fixes the scale where the variance is infinite.
"""

from __future__ import annotations

import ast
import math
import re
from dataclasses import astuple, dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .checks import Array, number, positive, vector
from .provenance import Recipe, recipe
from .variates import centred, circular_normal, exponential, normal, ring

__all__ = ["AlphaStable", "Binary", "Cauchy", "Gaussian", "GaussianMixture", "Laplace", "Law", "Uniform", "parse"]


class Law:
    """A distribution of independent samples.

    A law of your own fills in `draw`, and `draw_circular` if it has a complex form. To be the same at any frame size,
    each must make a single call of `rng`, with one row for each sample.
    """

    name: ClassVar[str]
    _recipe: ClassVar[Recipe | None] = None

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        self = super().__new__(cls)
        if not hasattr(cls, "__dataclass_fields__"):  # Those say by their fields how they were made.
            vars(self)["_recipe"] = recipe(cls, "", args, kwargs)
        return self

    def sample(
        self, n: int | tuple[int, ...], rng: np.random.Generator | int | None = None, dtype: DTypeLike = np.float64
    ) -> Array:
        """n samples, or an array of that shape, from a generator or a seed. A complex dtype gives the circular form."""
        kind: np.dtype[Any] = np.dtype(dtype)
        if kind.char not in "fdFD":
            raise ValueError(f"dtype must be float32, float64, complex64 or complex128, not {kind}")
        out = np.empty(n, kind)
        draw = self.draw_circular if kind.kind == "c" else self.draw
        values = draw(out.size, np.random.default_rng(rng))
        if self._can_overflow:
            parts, largest = values.view(float), np.finfo(kind).max
            np.clip(parts, -largest, largest, out=parts)
        if values.shape == out.shape and values.dtype == kind and values.base is None:
            return values
        out.reshape(-1)[:] = values
        return out

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Hook: n real samples, as float64."""
        raise NotImplementedError(f"{type(self).__name__} needs a draw method")

    def draw_circular(self, n: int, rng: np.random.Generator) -> Array:
        """Hook: n circular complex samples, as complex128."""
        raise ValueError(f"{type(self).__name__} has no complex form; use a real dtype")

    @property
    def mean(self) -> float:
        """E[v], or NaN where it does not exist."""
        return 0.0

    @property
    def variance(self) -> float:
        """E|v − mean|², which may be infinite."""
        raise NotImplementedError(f"{type(self).__name__} does not give its variance")

    def characteristic(self, t: ArrayLike) -> Array:
        """E[exp(j·t·v)] of the real form."""
        raise NotImplementedError(f"{type(self).__name__} does not give its characteristic function")

    @property
    def _can_overflow(self) -> bool:
        return False


@dataclass(frozen=True)
class _Named(Law):
    """A law that `parse` knows. Unless it says otherwise, its parameters are sizes, which cannot be negative."""

    def __post_init__(self) -> None:
        self._keep(**{field.name: number(field.name, getattr(self, field.name), 0) for field in fields(self)})

    def _keep(self, **values: Any) -> None:
        vars(self).update(values)

    def __str__(self) -> str:
        values = np.hstack(astuple(self)).tolist()
        return f"{self.name}({', '.join(repr(value).removesuffix('.0') for value in values)})"


@dataclass(frozen=True)
class _WithStd(_Named):
    std: float = 1.0

    @property
    def variance(self) -> float:
        return self.std**2


class Gaussian(_WithStd):
    """Zero-mean Gaussian noise with standard deviation `std`."""

    name = "gaussian"

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return normal(rng.random(n), self.std)

    def draw_circular(self, n: int, rng: np.random.Generator) -> Array:
        return circular_normal(rng.random((n, 2)), self.std)

    def characteristic(self, t: ArrayLike) -> Array:
        return np.exp(-self.variance * np.square(t) / 2)


class Uniform(_WithStd):
    """Uniform on ±√3·`std`; in complex form, on the disc of radius √2·`std`."""

    name = "uniform"

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return math.sqrt(12) * self.std * centred(rng.random(n))

    def draw_circular(self, n: int, rng: np.random.Generator) -> Array:
        u = rng.random((n, 2))
        return ring(self.std * np.sqrt(2 * u[:, 0]), u[:, 1])

    def characteristic(self, t: ArrayLike) -> Array:
        return np.sinc(math.sqrt(3) * self.std / np.pi * np.asarray(t))


class Laplace(_WithStd):
    """Laplace noise with standard deviation `std`: the density is exp(−√2·|v| / std) / (√2·std)."""

    name = "laplace"

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        side = centred(rng.random(n))
        return np.copysign(self.std * math.sqrt(0.5) * np.log(1 - 2 * np.abs(side)), side)

    def draw_circular(self, n: int, rng: np.random.Generator) -> Array:
        u = rng.random((n, 3))
        return np.sqrt(exponential(u[:, 0])) * circular_normal(u[:, 1:], self.std)

    def characteristic(self, t: ArrayLike) -> Array:
        return 1 / (1 + self.variance * np.square(t) / 2)


@dataclass(frozen=True)
class Binary(_Named):
    """±`amplitude` with equal chances; in complex form, that magnitude with a uniform phase."""

    name = "binary"
    amplitude: float = 1.0

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return np.copysign(self.amplitude, centred(rng.random(n)))

    def draw_circular(self, n: int, rng: np.random.Generator) -> Array:
        return ring(self.amplitude, rng.random(n))

    @property
    def variance(self) -> float:
        return self.amplitude**2

    def characteristic(self, t: ArrayLike) -> Array:
        return np.cos(self.amplitude * np.asarray(t))


@dataclass(frozen=True)
class Cauchy(_Named):
    """Cauchy noise: the density is scale / (π·(scale² + v²))."""

    name = "cauchy"
    scale: float = 1.0

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.scale * np.tan(np.pi * centred(rng.random(n)))

    def draw_circular(self, n: int, rng: np.random.Generator) -> Array:
        u = rng.random((n, 2))
        return ring(self.scale * np.sqrt(0.5 / (1 - u[:, 0]) ** 2 - 0.5), u[:, 1])

    @property
    def mean(self) -> float:
        return math.nan if self.scale else 0.0

    @property
    def variance(self) -> float:
        return math.inf if self.scale else 0.0

    def characteristic(self, t: ArrayLike) -> Array:
        return np.exp(-self.scale * np.abs(t))


@dataclass(frozen=True)
class GaussianMixture(_Named):
    """(1 − θ)·N(means[0], variances[0]) + θ·N(means[1], variances[1]): a background with rare impulses.

    As text it is `mixture(mean0, mean1, variance0, variance1, theta)`.
    """

    name = "mixture"
    means: tuple[float, float] = (0.0, 0.0)
    variances: tuple[float, float] = (0.01, 100.0)
    theta: float = 0.05

    def __post_init__(self) -> None:
        for name, low in (("means", -math.inf), ("variances", 0)):
            pair = vector(name, getattr(self, name), real=True).tolist()
            if len(pair) != 2:
                raise ValueError(f"{name} must be two numbers, one for each component, not {len(pair)}")
            self._keep(**{name: tuple(number(name, value, low) for value in pair)})
        self._keep(theta=number("theta", self.theta, 0, 1))

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        u = rng.random((n, 2))
        return self._mix(u[:, 0], normal(u[:, 1]))

    def draw_circular(self, n: int, rng: np.random.Generator) -> Array:
        u = rng.random((n, 3))
        return self._mix(u[:, 0], circular_normal(u[:, 1:]))

    def _mix(self, u: Array, unit: Array) -> Array:
        second = np.flatnonzero(u < self.theta)
        out = math.sqrt(self.variances[0]) * unit + self.means[0]
        out[second] = math.sqrt(self.variances[1]) * unit[second] + self.means[1]
        return out

    @property
    def mean(self) -> float:
        return (1 - self.theta) * self.means[0] + self.theta * self.means[1]

    @property
    def variance(self) -> float:
        within = (1 - self.theta) * self.variances[0] + self.theta * self.variances[1]
        return within + self.theta * (1 - self.theta) * (self.means[0] - self.means[1]) ** 2

    def characteristic(self, t: ArrayLike) -> Array:
        t = np.asarray(t)
        first, second = (np.exp(1j * m * t - v * t * t / 2) for m, v in zip(self.means, self.variances, strict=True))
        return (1 - self.theta) * first + self.theta * second


@dataclass(frozen=True)
class AlphaStable(_Named):
    """Stable noise, with characteristic function exp(jδt − γ|t|^α·[1 + jβ·sgn(t)·S]).

    S is tan(απ/2), or (2/π)·log|t| at α = 1. This is the CMCC paper's convention: SciPy's S1 form has the scale
    γ^(1/α) and, except at α = 1, the opposite sign of β. Samples too large for the dtype take its largest value.

    Args:
        alpha: in (0, 2]; the lower, the heavier the tails.
        beta: the skew, in [−1, 1]. The complex form needs 0.
        gamma: the dispersion.
        delta: the location.
    """

    name = "alpha-stable"
    alpha: float
    beta: float = 0.0
    gamma: float = 1.0
    delta: float = 0.0

    def __post_init__(self) -> None:
        self._keep(
            alpha=number("alpha", positive("alpha", self.alpha), 0, 2),
            beta=number("beta", self.beta, -1, 1),
            gamma=positive("gamma", self.gamma),
            delta=number("delta", self.delta),
        )

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """The method of Chambers, Mallows and Stuck, from an angle V and an exponential W."""
        alpha, beta, gamma, u = self.alpha, self.beta, self.gamma, rng.random((n, 2))
        V, W = np.pi * centred(u[:, 0]), exponential(u[:, 1])
        cosine = np.cos(V)
        if alpha == 1:
            lever = 1 + beta * 2 / np.pi * V
            return gamma * (lever * np.tan(V) - beta * 2 / np.pi * np.log(W * cosine / (gamma * lever))) + self.delta
        skew = -beta * math.tan(math.pi * alpha / 2)
        turned = alpha * V + math.atan(skew)
        # One exponential of a sum, since at small α the separate powers overflow and underflow.
        size = (1 - alpha) * np.log(np.abs(np.cos(V - turned)) / (W * cosine)) + math.log(gamma * math.hypot(1, skew))
        with np.errstate(over="ignore"):
            return np.sin(turned) / cosine * np.exp(size / alpha) + self.delta

    def draw_circular(self, n: int, rng: np.random.Generator) -> Array:
        """A circular Gaussian whose variance is positive stable of index α/2, drawn by Kanter's method."""
        if self.beta and self.alpha < 2:
            raise ValueError(f"{self} is skewed, so it has no circular complex form; set beta to 0 or use a real dtype")
        a, u = self.alpha / 2, rng.random((n, 4))
        U, W = np.pi * (1 - u[:, 0]), exponential(u[:, 1])
        sine = np.sin(U)
        size = math.log(self.gamma) + ((1 - a) * np.log(np.sin((1 - a) * U) / (W * sine)) if a < 1 else 0)
        parts = normal(u[:, 2:])
        with np.errstate(over="ignore"):
            parts *= (np.sqrt(np.sin(a * U) / sine) * np.exp(size / self.alpha))[:, None]
        return parts.view(complex)[:, 0] + self.delta

    @property
    def mean(self) -> float:
        return self.delta if self.alpha > 1 else math.nan

    @property
    def variance(self) -> float:
        return 2 * self.gamma if self.alpha == 2 else math.inf

    def characteristic(self, t: ArrayLike) -> Array:
        t = np.asarray(t, float)
        size = np.abs(t)
        S = 2 / np.pi * np.log(np.where(t == 0, 1, size)) if self.alpha == 1 else math.tan(math.pi * self.alpha / 2)
        return np.exp(1j * self.delta * t - self.gamma * size**self.alpha * (1 + 1j * self.beta * np.sign(t) * S))

    @property
    def _can_overflow(self) -> bool:
        return self.alpha < 1


_LAWS = (Gaussian, Binary, Uniform, Laplace, Cauchy, GaussianMixture, AlphaStable)


def parse(text: str) -> Law:
    """The law that text such as "alpha-stable(1.5, 0, 0.4)", "laplace(std=5)" or "cauchy" names; undoes `str`."""
    name, bracket, rest = text.strip().partition("(")
    key = re.sub(r"[-_\s]", "", name).lower()
    kind: Any = next((law for law in _LAWS if key in (law.name.replace("-", ""), law.__name__.lower())), None)
    if kind is None:
        raise ValueError(f"unknown noise law {text!r}; choose from {', '.join(law.name for law in _LAWS)}")
    names = "mean0, mean1, variance0, variance1, theta" if kind is GaussianMixture else ", ".join(kind.__match_args__)
    misread = ValueError(f"cannot read the noise law {text!r}; write {kind.name}({names}) with numbers")
    try:
        call = ast.parse(f"law({rest if bracket else ')'}", mode="eval").body
        if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
            raise misread
        values = [ast.literal_eval(argument) for argument in call.args]
        named = {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in call.keywords}
    except (SyntaxError, ValueError, TypeError):
        raise misread from None
    if kind is GaussianMixture and len(values) >= 4:
        values = [values[:2], values[2:4], *values[4:]]
    try:
        return kind(*values, **named)
    except TypeError:
        raise misread from None
