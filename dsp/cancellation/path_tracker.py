"""A Kalman filter in each bin of a short-time spectrum, for the part of an echo that changes from moment to moment.

The regressor x holds the references' last few frames and the partitioned filter's estimate; that last weight follows a
changing gain or phase at once. The target is what the partitioned filter left. With a full covariance P, Ψ the recent
power of the error e, and g its correntropy kernel:

    w ← a·w      P ← a²·P + Q      k = g·P·x* / (g·xᵀP·x* + Ψ)      w ← w + k·e      P ← P − k·xᵀP

It learns in a fraction of a second and forgets as fast. Overlapping frames would let it predict a second talker too, so
it is judged by the weights that it had before the present frame began.
"""

from __future__ import annotations

import numpy as np

from ..jit import bare_kernel
from .frames import TINY, Array

OVERLAP = 4  # Frames that hold each sample.
AHEAD = 1.5  # Frames of the references that come before the first arrival.
_FRAMES, _MOST_WEIGHTS = 8, 16  # For each reference, and for all of them.
_KEEP = 0.995  # a.
_PATH_WANDER, _GAIN_WANDER = (
    0.3,
    0.5,
)  # The variances that Q alone would lead to, relative to the error's gain and to 1.
_NEIGHBOURS = 8


class PathTracker:
    """The filters of all bins. All that they have learned is in the array attributes.

    Attributes:
        regressor, weights, old_weights: real and imaginary parts, shape (2, weights, bins).
        covariance: the same for the upper triangle of P, row by row.
        levels: Ψ; and the two sums and the result of the regression of the error's power on the references'.
        evidence: the sums of the two regressions by which the estimates are judged.
    """

    def __init__(self, references: int, bins: int) -> None:
        frames = min(_FRAMES, _MOST_WEIGHTS // max(references, 1))
        profile = 0.75 ** np.abs(np.arange(frames) - AHEAD)
        self._profile = np.repeat(profile / profile.sum(), references)
        size = len(self._profile) + 1
        self.regressor, self.weights, self.old_weights = (np.zeros((2, size, bins)) for _ in range(3))
        self.covariance = np.zeros((2, size * (size + 1) // 2, bins))
        self.levels, self.evidence, self.count = np.zeros((4, bins)), np.zeros((2, 2)), np.zeros(1, np.int64)

    def expect_echo(self) -> None:
        """Start sure that the mixture holds an echo."""
        self.evidence[1] = 30

    def track(self, x: Array, y: Array, e: Array, sigma: float) -> tuple[Array, Array, Array]:
        """Take frames of the references, shape (references, frames, bins), of the estimate, and of what that left.

        Returns the echo found in e before each frame's update and after it, and two shares from 0 to 1 for each frame:
        how far to trust this filter, and how sure it is that the mixture holds any echo. A `sigma` of 0 learns nothing.
        """
        before, after, shares = np.empty_like(e), np.empty_like(e), np.empty((len(e), 2))
        gain, work = np.empty_like(self.weights), np.empty((5, e.shape[1]))
        state = self.regressor, self.weights, self.old_weights, self.covariance, self.levels, self.evidence
        _track(x, y, e, float(sigma), self._profile, int(self.count[0]), *state, gain, work, before, after, shares)
        self.count += len(e)
        return before, after, shares


@bare_kernel
def _track(
    references: Array,
    estimates: Array,
    errors: Array,
    sigma: float,
    profile: Array,
    count: int,
    x: Array,
    w: Array,
    old: Array,
    covariance: Array,
    levels: Array,
    evidence: Array,
    gain: Array,
    work: Array,
    before: Array,
    after: Array,
    shares: Array,
) -> None:
    size, bins = x.shape[1:]
    real, imag, doubt, step, path = work[0], work[1], work[2], work[3], levels[3]
    noise, kernel_width = levels[0], 2 * sigma**2
    for t in range(len(errors)):
        error = errors[t]
        _take(x, references, t, estimates[t])
        _predict(x, old, real, imag)
        _judge(real, imag, estimates[t], error, noise, evidence, shares[t])
        if (count + t) % OVERLAP == 0:
            _path_gain(x, profile, error, levels, work[4], path)
            for i in range(size):
                for k in range(bins):
                    old[0, i, k], old[1, i, k] = w[0, i, k], w[1, i, k]
        _project(x, w, covariance, profile, path, gain, doubt)
        _predict(x, w, real, imag)
        for k in range(bins):
            found = complex(real[k], imag[k])
            left = error[k] - found
            power, unsure = left.real**2 + left.imag**2, max(doubt[k], 0.0)
            # Cauchy's kernel: it has the Gaussian's curvature, costs less, and never quite shuts.
            closeness = 1 / (1 + power / (kernel_width * (noise[k] + unsure) + TINY)) if sigma else 0.0
            noise[k] += 0.2 * (power - noise[k])
            step[k] = closeness / (closeness * unsure + noise[k] + TINY)
            real[k], imag[k] = step[k] * left.real, step[k] * left.imag
            before[t, k], after[t, k] = found, found + complex(unsure * real[k], unsure * imag[k])
        _update(w, covariance, gain, step, real, imag)


@bare_kernel
def _take(x: Array, references: Array, t: int, estimate: Array) -> None:
    """Put frame t at the head of the regressor, and the estimate at its end."""
    count, (last, bins) = len(references), (x.shape[1] - 1, x.shape[2])
    for i in range(last - 1, count - 1, -1):
        for part in range(2):
            for k in range(bins):
                x[part, i, k] = x[part, i - count, k]
    for r in range(min(count, last)):
        for k in range(bins):
            x[0, r, k], x[1, r, k] = references[r, t, k].real, references[r, t, k].imag
    for k in range(bins):
        x[0, last, k], x[1, last, k] = estimate[k].real, estimate[k].imag


@bare_kernel
def _path_gain(x: Array, profile: Array, error: Array, levels: Array, recent: Array, path: Array) -> None:
    """The power gain with which the references would explain the error. It makes the filter blind to scale."""
    bins, noise, along, size = len(path), levels[0], levels[1], levels[2]
    for k in range(bins):
        recent[k] = 0
    for i in range(len(profile)):
        for k in range(bins):
            recent[k] += profile[i] * (x[0, i, k] ** 2 + x[1, i, k] ** 2)
    for k in range(bins):
        # The sums fade only as new evidence comes, or a long pause would blame the second talker on a noise floor.
        fade = 1 - min(0.008, 0.08 * recent[k] ** 2 / (size[k] + TINY))
        along[k] = fade * along[k] + recent[k] * min(error[k].real ** 2 + error[k].imag ** 2, 30 * noise[k])
        size[k] = fade * size[k] + recent[k] ** 2
    for low in range(0, bins, _NEIGHBOURS // 2):
        top = bottom = 0.0
        for k in range(max(low - _NEIGHBOURS, 0), min(low + _NEIGHBOURS * 3 // 2, bins)):
            top, bottom = top + along[k], bottom + size[k]
        for k in range(low, min(low + _NEIGHBOURS // 2, bins)):
            path[k] = top / (bottom + TINY)


@bare_kernel
def _predict(x: Array, w: Array, real: Array, imag: Array) -> None:
    for k in range(len(real)):
        real[k] = imag[k] = 0
    for i in range(x.shape[1]):
        for k in range(len(real)):
            xr, xi, wr, wi = x[0, i, k], x[1, i, k], w[0, i, k], w[1, i, k]
            real[k], imag[k] = real[k] + wr * xr - wi * xi, imag[k] + wr * xi + wi * xr


@bare_kernel
def _judge(real: Array, imag: Array, y: Array, e: Array, noise: Array, evidence: Array, shares: Array) -> None:
    """Regress the error on what the old weights find in it, and the mixture on the whole estimate."""
    ce = cc = ye = yc = yy = 0.0
    for k in range(len(e)):
        c = complex(real[k], imag[k])
        own, whole = c.real**2 + c.imag**2, y[k].real ** 2 + y[k].imag ** 2
        weight = 1 / (len(e) * (noise[k] + 0.3 * (e[k].real ** 2 + e[k].imag ** 2 + own) + 0.01 * whole + TINY))
        ce, cc, yy = ce + weight * (c.conjugate() * e[k]).real, cc + weight * own, yy + weight * whole
        ye, yc = ye + weight * (y[k].conjugate() * e[k]).real, yc + weight * (y[k].conjugate() * c).real
    evidence[0, 0], evidence[0, 1] = 0.97 * evidence[0, 0] + ce, 0.97 * evidence[0, 1] + cc
    shares[0] = min(max((evidence[0, 0] / (evidence[0, 1] + 0.1) - 0.3) / 0.3, 0.0), 1.0)
    along, size = yy + ye + yc + ce, max(yy + 2 * yc + cc, 0.0)
    # A frame counts for only so much, and the past fades only as new evidence comes.
    part, fade = 1 / max(1.0, size), 1 - 0.01 * min(10 * size, 1.0)
    evidence[1, 0], evidence[1, 1] = fade * evidence[1, 0] + part * along, fade * evidence[1, 1] + part * size
    shares[1] = min(max((evidence[1, 0] / (evidence[1, 1] + 1) - 0.2) / 0.15, 0.0), 1.0)


@bare_kernel
def _project(x: Array, w: Array, p: Array, profile: Array, path: Array, g: Array, doubt: Array) -> None:
    """Add Q to P, and set g = P·x* and doubt = xᵀP·x*."""
    size, bins, n = x.shape[1], len(path), 0
    for i in range(size):
        relative, fixed = (_PATH_WANDER * profile[i], 0.0) if i < len(profile) else (0.0, _GAIN_WANDER)
        for k in range(bins):
            p[0, n, k] += (1 - _KEEP**2) * (w[0, i, k] ** 2 + w[1, i, k] ** 2 + relative * path[k] + fixed)
        for k in range(bins):
            g[0, i, k], g[1, i, k] = p[0, n, k] * x[0, i, k], -p[0, n, k] * x[1, i, k]
        n += size - i
    n = 0
    for k in range(bins):
        doubt[k] = 0
    for i in range(size):
        n += 1
        for j in range(i + 1, size):
            for k in range(bins):
                pr, pi, xr, xi = p[0, n, k], p[1, n, k], x[0, j, k], x[1, j, k]
                g[0, i, k], g[1, i, k] = g[0, i, k] + pr * xr + pi * xi, g[1, i, k] + pi * xr - pr * xi
            for k in range(bins):
                pr, pi, xr, xi = p[0, n, k], p[1, n, k], x[0, i, k], x[1, i, k]
                g[0, j, k], g[1, j, k] = g[0, j, k] + pr * xr - pi * xi, g[1, j, k] - pi * xr - pr * xi
            n += 1
        for k in range(bins):
            doubt[k] += g[0, i, k] * x[0, i, k] - g[1, i, k] * x[1, i, k]


@bare_kernel
def _update(w: Array, p: Array, g: Array, step: Array, real: Array, imag: Array) -> None:
    """Learn from the error, given times `step` as real and imag, and let w and P fade for the next frame."""
    size, bins, n = w.shape[1], len(step), 0
    for i in range(size):
        for k in range(bins):
            gr, gi, er, ei = g[0, i, k], g[1, i, k], real[k], imag[k]
            # Adding TINY keeps a long silence from fading into subnormal numbers, which are slow.
            w[0, i, k] = _KEEP * (w[0, i, k] + gr * er - gi * ei) + TINY
            w[1, i, k] = _KEEP * (w[1, i, k] + gr * ei + gi * er) + TINY
        for j in range(i, size):
            for k in range(bins):
                ar, ai, gr, gi = step[k] * g[0, i, k], step[k] * g[1, i, k], g[0, j, k], g[1, j, k]
                p[0, n, k] = _KEEP**2 * (p[0, n, k] - ar * gr - ai * gi) + TINY**2
                p[1, n, k] = _KEEP**2 * (p[1, n, k] - ai * gr + ar * gi) + TINY**2
            n += 1
