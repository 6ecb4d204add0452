"""A partitioned frequency-domain Kalman filter with correntropy weighting.

The response is cut into partitions of one block. W(p, k) is the spectrum of partition p, P(p, k) its variance, X(p, k)
the spectrum of the reference p blocks ago, E(k) that of the error, and Ψ(k) the error's recent power:

    μ = g·P / (g·Σ P|X|² + Ψ)      W ← W + μ·X*·E      P ← (1 − μ|X|²/2)·P + q·|W|²

g is the correntropy kernel of E, which closes on the cells that a second talker has just filled. A second kernel, on
the samples of the error, takes out clicks before they spread over all bins.

No single q both rides out double-talk and follows a moving path, so a steady and a quick filter run side by side. The
output blends them, and falls back to the untouched mixture where neither helps.
"""

from __future__ import annotations

import numpy as np

from ..jit import kernel
from .frames import TINY, Array, Spectra, power, smooth

_STEADY, _QUICK = 0, 1
_BETWEEN, _WHOLE, _OVERSHOOT = 0, 1, 2  # The running regressions.
_WANDER = (1e-6, 1e-2)  # q, for each.
_SURPRISE = 0.03  # In each block the quick filter suspects a new path, of this share of the power that is left.
_MEMORY = 0.85  # Of the sums that set the blend, for each block.
_PROJECTED = 6  # Partitions of each filter that are cut back to one block of taps in each step.


@kernel
def _predict(spectra: Array, newest: int, weights: Array, variance: Array, echo: Array, doubt: Array) -> None:
    """echo = Σ W·X and doubt = Σ P|X|², for both filters."""
    filters, references, partitions, bins = weights.shape
    echo[:] = 0
    doubt[:] = 0
    for r in range(references):
        for p in range(partitions):
            x = spectra[r, (newest + p) % partitions]
            for f in range(filters):
                w, v, y, u = weights[f, r, p], variance[f, r, p], echo[f], doubt[f]
                for k in range(bins):
                    y[k] += w[k] * x[k]
                    u[k] += v[k] * (x[k].real ** 2 + x[k].imag ** 2)


@kernel
def _update(
    spectra: Array, newest: int, weights: Array, variance: Array, gain: Array, error: Array, growth: Array, moved: Array
) -> None:
    """The update of W and P, with gain = μ / P.

    `growth` holds q, a constant to add to P, and P's ceiling. `moved` adds up how much each partition has learned.
    """
    filters, references, partitions, bins = weights.shape
    for r in range(references):
        for p in range(partitions):
            x = spectra[r, (newest + p) % partitions]
            for f in range(filters):
                w, v, g, e = weights[f, r, p], variance[f, r, p], gain[f], error[f]
                wander, surprise, ceiling, total = growth[0, f, r, p], growth[1, f, r, p], growth[2, f, r, p], 0.0
                for k in range(bins):
                    step = v[k] * g[k]
                    pull = x[k].conjugate() * e[k]
                    w[k] += complex(step * pull.real, step * pull.imag)
                    learned = step * (x[k].real ** 2 + x[k].imag ** 2)
                    size = w[k].real ** 2 + w[k].imag ** 2
                    v[k] = min(v[k] * (1 - 0.5 * learned) + wander * size + surprise, max(v[k], ceiling, size))
                    total += learned
                moved[f, r, p] += total


class PartitionedFilter:
    """The filter on one block at a time. All that it has learned is in its array attributes.

    Attributes:
        timing, phase: the evidence and the information that the last block gave on a delay error and a phase error.
    """

    def __init__(self, taps: int, block: int, references: int, is_complex: bool) -> None:
        self.taps, self.block, self.transform = taps, block, Spectra(is_complex)
        self._frequencies = self.transform.frequencies(2 * block)
        partitions, bins = -(-taps // block), len(self._frequencies)
        self._kept = np.zeros((partitions, 2 * block))
        self._kept[:, :block] = (np.arange(partitions * block) < taps).reshape(partitions, block)
        self._profile = 0.7 ** np.maximum(np.arange(partitions) - 2, 0) + 1e-3
        self._profile /= self._profile.sum()
        self._fade = np.minimum(np.arange(1, block + 1) * 4 / block, 1)
        self.window = np.zeros((references, 2 * block), complex if is_complex else float)
        self.spectra = np.zeros((references, partitions, bins), complex)
        self.powers = np.zeros((references, partitions))
        self.weights = np.zeros((2, references, partitions, bins), complex)
        self.variance = np.zeros(self.weights.shape)
        self.moved = np.zeros(self.weights.shape[:3])
        self.noise = np.zeros((2, bins))
        # Regressions on each reference's power: of the mixture's over a long time, and of the error's over a short one.
        self.levels = np.zeros((2, 2, references))
        self.assumed = np.zeros(references)  # The path's power gain that P was scaled for; −1 if P was given.
        self.sums = np.zeros((3, 3))
        self.blend = np.zeros(2)
        self.advantage = np.zeros(1)
        self.offset = np.zeros(1, self.window.dtype)
        self.counts = np.zeros(2, np.int64)  # Blocks taken in, and blocks learned from.
        self.timing = self.phase = (0.0, 0.0)

    @property
    def response(self) -> Array:
        """The blended impulse response, shape (references, taps)."""
        parts = self.transform.inverse(np.tensordot(self.blend, self.weights, 1))[..., : self.block]
        return parts.reshape(len(parts), -1)[:, : self.taps]

    def start_from(self, response: Array, variance: Array) -> None:
        """Begin at a known response, whose taps have this variance in each partition and bin."""
        padded = np.zeros((len(response), self.spectra.shape[1] * self.block), self.window.dtype)
        padded[:, : self.taps] = response
        self.weights[:] = self.transform.forward(padded.reshape(len(response), -1, self.block), 2 * self.block)
        self.variance[:] = variance * min(self.taps, self.block)
        self.variance[_STEADY] *= 0.1  # It is about to see the same samples again, and can add little.
        self.assumed[:] = -1
        self.blend[_STEADY] = 1
        self.sums[_WHOLE, :2] = len(self._frequencies)

    def take(self, x: Array) -> None:
        """Take in the references' next block, shape (references, block)."""
        self.counts[0] += 1
        self.window[:, : self.block] = self.window[:, self.block :]
        self.window[:, self.block :] = x
        self.spectra[:, self._newest] = self.transform.forward(self.window)
        self.powers[:, self._newest] = power(x).mean(axis=1)

    def explain(self, d: Array, sigma: float, adapt: bool = True) -> Array:
        """Return the part of d that the references explain. Samples of d that are not finite teach nothing."""
        block, known = self.block, np.isfinite(d)
        d = np.where(known, d, 0)
        self.timing = self.phase = (0.0, 0.0)
        if not d.any():  # A muted stretch holds no echo, and says nothing about the path.
            return d
        if adapt:
            if not self.counts[1]:
                self.offset[0] = d[known].mean()
            self._rescale(self._path_gain(0, power(d - self.offset)[known].mean(), 0.998))
        echo, doubt = np.empty(self.noise.shape, complex), np.empty(self.noise.shape)
        _predict(self.spectra, self._newest, self.weights, self.variance, echo, doubt)
        estimates = self.transform.inverse(echo)[:, block:]
        before = self.blend @ estimates
        if not adapt:
            return before
        self.counts[1] += 1
        self.offset += max(0.02, 1 / self.counts[1]) * ((d - before)[known].mean() - self.offset)
        self._learn((d - self.offset) * known, estimates * known, doubt, sigma)
        after = self.blend @ estimates
        return before + (after - before) * self._fade if self.counts[1] > 1 else after

    @property
    def _newest(self) -> int:
        return -int(self.counts[0]) % self.spectra.shape[1]

    def _learn(self, d: Array, estimates: Array, doubt: Array, sigma: float) -> None:
        rows = np.zeros((5, 2 * self.block), self.window.dtype)
        signals = rows[:, self.block :]
        signals[:2], signals[2], signals[3:] = d - estimates, d, estimates
        signals *= _click_kernel(signals[:2], estimates, sigma)
        cells = self.transform.forward(rows)
        level = smooth(power(cells[:2]), 3) + TINY
        closeness = np.exp(level / (-2 * sigma**2 * (self.noise + doubt / 2 + TINY)))
        self.noise += 0.7 * (level - self.noise)
        gain = closeness / (closeness * doubt + 1.5 * self.noise)
        growth = self._growth(power(signals[:3]).mean(axis=1).min())
        _update(self.spectra, self._newest, self.weights, self.variance, gain, cells[:2], growth, self.moved)
        self._project()
        self._measure_clocks(cells[_STEADY], cells[3], level[_STEADY])
        self._choose(cells[2:], level)
        self._rescue(level)

    def _path_gain(self, which: int, level: float, memory: float) -> Array:
        """The power gain with which each reference would explain this level. It makes the filter blind to scale."""
        recent = self.powers @ self._profile[np.arange(len(self._profile)) - self._newest]
        sums = self.levels[which]
        sums[:] = memory * sums + [recent * level, recent**2]
        return sums[0] / (sums[1] + TINY)

    def _rescale(self, gains: Array) -> None:
        """Swap the prior under P when the levels move, which drops what a noise floor seemed to teach."""
        for r, (gain, assumed) in enumerate(zip(gains.tolist(), self.assumed.tolist(), strict=True)):
            if gain > TINY and assumed >= 0 and not assumed / 2 < gain < 2 * assumed:
                old, profile = self.variance[:, r] + TINY, self._profile[:, None]
                learned = np.maximum(1 / old - 1 / (assumed * profile + TINY), 0)
                self.variance[:, r] = 1 / (learned + 1 / (gain * profile))
                self.weights[:, r] *= np.minimum(self.variance[:, r] / old, 1)
                self.assumed[r] = gain

    def _growth(self, left: float) -> Array:
        growth = np.zeros((3, *self.moved.shape))
        unexplained, whole = self._path_gain(1, left, 0.9), self.levels[0, 0] / (self.levels[0, 1] + TINY)
        unexplained = np.minimum(unexplained, 30 * whole)  # In a pause, any sound is large beside the reference.
        # An estimate that overshoots the mixture belongs to a path that has gone.
        overshoot = _share(*self.sums[_OVERSHOOT].tolist())
        growth[0, _STEADY], growth[0, _QUICK] = _WANDER[_STEADY], _WANDER[_QUICK] + overshoot
        growth[1, _QUICK] = _SURPRISE * unexplained[:, None] * self._profile
        growth[2] = whole[:, None] * self._profile
        return growth

    def _project(self) -> None:
        """Cut the partitions that have moved most back to their own taps; cutting all would triple the cost."""
        _, references, partitions = self.moved.shape
        chosen = np.argsort(self.moved, kind="stable")[..., -max(_PROJECTED, partitions // 6) :]
        index = np.arange(2)[:, None, None], np.arange(references)[:, None], chosen
        self.weights[index] = self.transform.forward(self.transform.inverse(self.weights[index]) * self._kept[chosen])
        self.moved[index] = 0

    def _measure_clocks(self, error: Array, echo: Array, level: Array) -> None:
        # Neighbouring bins of a half-empty frame are not independent, hence the 4.
        weights = 1 / (4 * np.maximum(level, self.noise[_STEADY]))
        turn, strength = weights * (echo.conj() * error).imag, weights * power(echo)
        self.timing = float(-self._frequencies @ turn), float(self._frequencies**2 @ strength)
        self.phase = float(turn.sum()), float(strength.sum())

    def _choose(self, cells: Array, level: Array) -> None:
        """Set the blend by weighted least squares on the last few blocks."""
        # Weights that followed single bins would favour those in which an estimate is right by luck.
        mixture, steady, quick = cells / np.sqrt(smooth(level.sum(axis=0), 9) + 1e-3 * level.mean(axis=1).min())
        share = self._regress(_BETWEEN, mixture - steady, quick - steady)
        self.blend[:] = 1 - share, share
        self.blend *= self._regress(_WHOLE, mixture, steady + share * (quick - steady))
        self._regress(_OVERSHOOT, quick - mixture, quick)

    def _regress(self, which: int, target: Array, guess: Array) -> float:
        """How much of the guess the target has held of late."""
        along, size, enough = np.vdot(guess, target).real, np.vdot(guess, guess).real, len(guess) / 2
        if which == _WHOLE and size > enough / 2 and along < 0.2 * size:
            self.sums[which] = 0  # The echo has stopped, and to subtract it any longer would put it back.
        # A block counts for only so much, or a spell of deep cancellation would take seconds to forget.
        part, sums = 1 / max(1, size / enough), self.sums[which]
        sums[:] = (
            _MEMORY * sums[0] + part * along,
            _MEMORY * sums[1] + part * size,
            _MEMORY**2 * sums[2] + part**2 * size,
        )
        return _share(*sums.tolist())

    def _rescue(self, level: Array) -> None:
        """A filter that has been clearly the worse for a while takes over what the other has learned."""
        steady, quick = level
        self.advantage += 0.1 * (np.log(steady / quick).mean() + np.log(steady.sum() / quick.sum()) - self.advantage)
        if self.advantage[0] > 0.4:
            self.weights[_STEADY], self.variance[_STEADY] = self.weights[_QUICK], 0.3 * self.variance[_QUICK]
            self.moved[_STEADY], self.advantage[0] = self.moved[_QUICK], 0
        elif self.advantage[0] < -2:
            self.weights[_QUICK], self.moved[_QUICK], self.advantage[0] = self.weights[_STEADY], self.moved[_STEADY], 0


def _share(along: float, size: float, variance: float) -> float:
    """The least-squares coefficient along / size, less its likely error. It snaps to 0 or 1 when it is near."""
    return min(max(((along - 2 * variance**0.5) / size - 0.15) / 0.7, 0.0), 1.0) if size > 0 else 0.0


def _click_kernel(errors: Array, estimates: Array, sigma: float) -> Array:
    """Each sample's correntropy weight. The kernel is wider where the echo is loud, as a wrong path errs most there."""
    size = power(errors).min(axis=0)
    rank = len(size) * 3 // 4
    return np.exp(size / (-4 * sigma**2 * (np.partition(size, rank)[rank] + power(estimates).max(axis=0) + TINY)))
