"""Polynomial regressors, with which a linear filter learns distortion."""

from __future__ import annotations

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ...dsp.checks import finite
from ...dsp.polynomial import Terms, orthogonalise
from ...runtime import Block, Frame, Stream

__all__ = ["Polynomial"]


class Polynomial(Block):
    """Powers of each sample as channels, so that any adaptive filter after it learns a memory polynomial.

    out = [x, x², ..., x^degree] for real x, and [x, x·|x|, ..., x·|x|^(degree − 1)] for complex x

    The filter's taps give each term its memory. The plain powers are nearly collinear, which makes a filter slow:
    `Polynomial.fitted(samples, degree)` makes a block whose terms are uncorrelated for a signal like those samples.

    Args:
        degree: the highest order.
        conjugate_degree: for complex x, adds the other products of x and x* of each odd order up to this. 1 adds x*,
            which is IQ imbalance.
        mixing: a matrix that the terms are multiplied by, with a row for each term of each channel.

    Ports:
        x: any type -> out: every channel's first term, then every second, and so on; or a channel for each column of
        `mixing`

    Example:
        >>> Polynomial(3)([2.0])
        array([[2., 4., 8.]])
        >>> x = np.random.default_rng(1).standard_normal(2000)
        >>> d = np.convolve(x - 0.1 * x**3, [1, 0.5])[:2000]
        >>> y, e = blocks.CLMS(taps=2, step=0.01)(Polynomial.fitted(x, 3)(x), d)
        >>> bool(abs(e[-100:]).max() < 1e-3)
        True
    """

    def __init__(self, degree: int = 3, conjugate_degree: int = 0, mixing: ArrayLike | None = None) -> None:
        self._terms = Terms(degree, conjugate_degree)
        self._mixing = None if mixing is None else finite("mixing", mixing)
        if self._mixing is not None and (self._mixing.ndim != 2 or not self._mixing.size):
            raise ValueError(f"mixing must be a matrix with a row for each term, not of shape {self._mixing.shape}")

    @classmethod
    def fitted(cls, samples: ArrayLike, degree: int = 3, conjugate_degree: int = 0) -> Self:
        """A block whose first term is x, and whose others are uncorrelated and as strong on these samples."""
        return cls(degree, conjugate_degree, orthogonalise(Terms(degree, conjugate_degree), samples))

    def setup(self, x: Stream) -> Stream:
        if self._terms.conjugate_degree and not x.is_complex:
            raise ValueError("a real signal has no conjugate terms; leave conjugate_degree at 0")
        size = len(self._terms.exponents(x.is_complex)) * x.width
        if self._mixing is None:
            return x.replace(channels=size)
        if len(self._mixing) != size:
            raise ValueError(f"this input makes {size} terms, but mixing has {len(self._mixing)} rows")
        return Stream(x.complex_dtype if np.iscomplexobj(self._mixing) else x.dtype, self._mixing.shape[1])

    def work(self, x: Frame) -> Frame:
        terms = self._terms(x)
        with np.errstate(over="ignore", invalid="ignore"):
            # Unlike a matrix product, einsum adds in one order whatever the frame size, so the bits stay the same.
            mixed = terms if self._mixing is None else np.einsum("nk,kj->nj", terms, self._mixing)
            return mixed.astype(self.output_streams[0].dtype, copy=False)
