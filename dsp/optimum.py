"""The beamformers that are optimal for a known covariance."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .checks import Array, hermitian, number, vector
from .constraints import Constraint

__all__ = ["lcmv", "mvdr"]


def lcmv(R: ArrayLike, constraint: Constraint, loading: float = 0.0) -> Array:
    """The weights of least output power wᴴRw under the constraint: R⁻¹C(CᴴR⁻¹C)⁻¹f.

    Args:
        R: E[xxᴴ]; for snapshots in the rows of x, `x.T @ x.conj() / len(x)`. It may be singular, provided that it
            has power in every direction that the constraint leaves free.
        constraint: Cᴴw = f.
        loading: this share of R's mean diagonal is added to its diagonal.
    """
    covariance, Q, q = hermitian("R", R), constraint.basis, constraint.quiescent
    M = len(q)
    if len(covariance) != M:
        raise ValueError(f"R is {len(covariance)}×{len(covariance)}, but the constraint is on {M} weights")
    power = np.abs(covariance.diagonal()).mean() or 1.0
    covariance = covariance / power + number("loading", loading, 0) * np.eye(M)
    PR = covariance - Q @ (Q.conj().T @ covariance)
    # PRP + QQᴴ acts as R where the weights are free, and is invertible whenever the answer is unique.
    system = PR - (PR @ Q - Q) @ Q.conj().T
    eigenvalues = np.linalg.eigvalsh(system)
    if eigenvalues[0] <= 4 * np.finfo(float).eps * eigenvalues[-1]:
        raise ValueError("R is singular or not positive definite; use more snapshots, or a loading such as 1e-3")
    return constraint.project(q - np.linalg.solve(system, PR @ q))


def mvdr(R: ArrayLike, a: ArrayLike, loading: float = 0.0) -> Array:
    """The weights of least output power with wᴴa = 1: R⁻¹a / (aᴴR⁻¹a). `R` and `loading` are as in `lcmv`."""
    return lcmv(R, Constraint(vector("a", a), 1), loading)
