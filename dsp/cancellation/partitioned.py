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

from . import steps
from .frames import TINY, Array, Spectra, click_kernel, power

_STEADY, _QUICK = 0, 1
_BETWEEN, _WHOLE, _OVERSHOOT = 0, 1, 2  # The running regressions.
_WANDER = (1e-6, 1e-2)  # q, for each.
_SURPRISE = 0.03  # In each block the quick filter suspects a new path, of this share of the power that is left.
_MEMORY = 0.85  # Of the sums that set the blend, for each block.


class PartitionedFilter:
    """The filter on one block at a time. All that it has learned is in its array attributes.

    Args:
        projected: the fewest partitions that are cut back to one block of taps in each step.

    Attributes:
        timing, phase: the evidence and the information that the last block gave on a delay error and a phase error.
        shares: how much of the last block's estimate came by each partition.
        agreement: how much of the steady estimate the last block held, about 1 while the path holds; None if it was
            too faint to tell.
        level: the last block's power.
    """

    def __init__(self, taps: int, block: int, references: int, is_complex: bool, projected: int = 4) -> None:
        self.taps, self.block, self.transform = taps, block, Spectra(is_complex)
        partitions, bins = -(-taps // block), 2 * block if is_complex else block + 1
        self.partitions, self._projected = partitions, max(projected, partitions // 8)
        self._kept = np.zeros((partitions, 2 * block))
        self._kept[:, :block] = (np.arange(partitions * block) < taps).reshape(partitions, block)
        self._profile = 0.7 ** np.maximum(np.arange(partitions) - 2, 0) + 1e-3
        self._profile /= self._profile.sum()
        self._rows = np.arange(2)[:, None, None], np.arange(references)[:, None]
        self._fade = np.minimum(np.arange(1, block + 1) * 4 / block, 1)
        self.window = np.zeros((references, 2 * block), complex if is_complex else float)
        self.spectra = np.zeros((references, partitions, bins), complex)
        self.powers = np.zeros((references, partitions))
        self.weights = np.zeros((2, references, partitions, bins), complex)
        self.variance = np.zeros(self.weights.shape)
        self.moved = np.zeros(self.weights.shape[:3])
        self.content = np.zeros((2, bins))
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
        self.agreement: float | None = None
        self.level = 0.0
        self._shares = np.zeros(partitions)
        self._known_ahead: tuple[Array, Array] | None = None

    def fresh(self) -> PartitionedFilter:
        """A filter like this one that has learned nothing."""
        return PartitionedFilter(self.taps, self.block, len(self.window), self.transform.is_complex, self._projected)

    @property
    def shares(self) -> Array:
        return self._shares

    @property
    def steady_variance(self) -> Array:
        return self.variance[_STEADY]

    @property
    def response(self) -> Array:
        """The blended impulse response, shape (references, taps)."""
        blended = sum(share * weights for share, weights in zip(self.blend, self.weights, strict=True))
        parts = self.transform.inverse(np.asarray(blended))[..., : self.block]
        return parts.reshape(len(parts), -1)[:, : self.taps]

    def start_from(self, response: Array, variance: Array) -> None:
        """Begin at a known response, whose taps have this variance in each partition and bin."""
        self.variance[:] = variance * min(self.taps, self.block)
        self.assumed[:] = -1
        # The steady filter is about to see the same samples again, and can add little.
        self.return_to(response, 0.1 * self.variance[_STEADY])

    def return_to(self, response: Array, steady_variance: Array) -> None:
        """Take up a response that is trusted, in place of what has been learned."""
        padded = np.zeros((len(response), self.partitions * self.block), self.window.dtype)
        padded[:, : self.taps] = response
        self.weights[:] = self.transform.forward(padded.reshape(len(response), -1, self.block), 2 * self.block)
        self.variance[_STEADY] = steady_variance
        self.blend[:], self.sums[:], self.advantage[0] = (1, 0), 0, 0
        self.sums[_WHOLE, :2] = self.noise.shape[1]

    def forecast(self, x: Array, start: int, stop: int) -> Array:
        """The estimate for part of the next block, from as much of its references as has arrived. Nothing is learned.

        The earlier blocks' part is found once. Only the first partition reaches into this one, sample by sample.
        """
        if self._known_ahead is None:
            tail = self.transform.forward(self.window[:, self.block :], 2 * self.block)
            cells = np.zeros((1 + len(x), tail.shape[1]), complex)
            steps.predict_ahead(tail, self.spectra, self._newest, self.weights, self.blend, cells)
            signals = self.transform.inverse(cells)
            self._known_ahead = signals[0, self.block :], signals[1:, self.block - 1 :: -1].copy()
        earlier, first = self._known_ahead
        y = earlier[start:stop].copy()
        steps.convolve(first, x, start, y)
        return y

    def take(self, x: Array) -> None:
        """Take in the references' next block, shape (references, block)."""
        self.counts[0] += 1
        self._known_ahead = None
        self.window[:, : self.block] = self.window[:, self.block :]
        self.window[:, self.block :] = x
        self.spectra[:, self._newest] = self.transform.forward(self.window)
        self.powers[:, 1:] = self.powers[:, :-1]
        self.powers[:, 0] = np.vecdot(x, x).real / self.block

    def explain(self, d: Array, sigma: float, adapt: bool = True) -> Array:
        """Return the part of d that the references explain. Samples of d that are not finite teach nothing."""
        known = np.isfinite(d)
        count, d = np.count_nonzero(known), np.where(known, d, 0)
        self.timing = self.phase = (0.0, 0.0)
        self.agreement, self.level = None, 0.0
        if not np.count_nonzero(d):  # A muted stretch holds no echo, and says nothing about the path.
            return d
        if adapt:
            if not self.counts[1]:
                self.offset[0] = d.sum() / count
            d = (d - self.offset) * known
            self.level = float(np.vdot(d, d).real / count)
            path = self._path_gain(0, self.level, 0.998)
            self._rescale(path)
        echo, doubt = np.zeros(self.noise.shape, complex), np.zeros(self.noise.shape)
        steps.predict(self.spectra, self._newest, self.weights, self.variance, echo, doubt, self._shares)
        estimates = self.transform.inverse(echo)[:, self.block :]
        before = self.blend @ estimates
        if not adapt:
            return before
        self.counts[1] += 1
        shift = max(0.02, 1 / self.counts[1]) * ((d - before) @ known) / count
        self.offset += shift
        self._learn((d - shift) * known, estimates * known, doubt, path, sigma)
        after = self.blend @ estimates
        return before + (after - before) * self._fade if self.counts[1] > 1 else after

    @property
    def _newest(self) -> int:
        return -int(self.counts[0]) % self.partitions

    def _learn(self, d: Array, estimates: Array, doubt: Array, path: Array, sigma: float) -> None:
        rows = np.zeros((5, 2 * self.block), self.window.dtype)
        signals = rows[:, self.block :]
        signals[:2], signals[2], signals[4] = d - estimates, estimates[_STEADY], d
        # What one more sample of delay would add. Taken in frequency, it would mistake the frame's edges for treble.
        signals[3, 1:-1] = (signals[2, :-2] - signals[2, 2:]) / 2 * (signals[2, :-2] != 0) * (signals[2, 2:] != 0)
        signals *= click_kernel(np.minimum(*power(signals[:2])), np.maximum(*power(estimates)), sigma)
        steady, quick, _, _, untouched = np.vecdot(signals, signals).real.tolist()
        cells = self.transform.forward(rows[:4])
        errors, echo = cells[:2], cells[2]
        level, gain = np.empty((2, *self.noise.shape))
        steps.weigh(errors, doubt, float(sigma), self.noise, level, gain)
        steps.discount_leakage(self.spectra, self._newest, path, self.content, gain)
        growth = self._growth(min(steady, quick, untouched) / self.block, path)
        steps.update(
            self.spectra, self._newest, self.weights, self.variance, gain, errors, self._profile, growth, self.moved
        )
        self._project()
        self.timing, self.phase = steps.measure(errors[_STEADY], echo, cells[3], level[_STEADY], self.noise[_STEADY])
        *products, advantage = steps.compare(errors, echo, level)
        self._choose(*products)
        self._rescue(advantage)

    def _path_gain(self, which: int, level: float, memory: float) -> Array:
        """The power gain with which each reference would explain this level. It makes the filter blind to scale."""
        recent, (along, size) = self.powers @ self._profile, self.levels[which]
        along[:], size[:] = memory * along + recent * level, memory * size + recent * recent
        return along / (size + TINY)

    def _rescale(self, gains: Array) -> None:
        """Swap the prior under P when the levels move, which drops what a noise floor seemed to teach."""
        for r, (gain, assumed) in enumerate(zip(gains.tolist(), self.assumed.tolist(), strict=True)):
            if gain > TINY and assumed >= 0 and not assumed / 2 < gain < 2 * assumed:
                old, profile = self.variance[:, r] + TINY, self._profile[:, None]
                learned = np.maximum(1 / old - 1 / (assumed * profile + TINY), 0)
                self.variance[:, r] = 1 / (learned + 1 / (gain * profile))
                self.weights[:, r] *= np.minimum(self.variance[:, r] / old, 1)
                self.assumed[r] = gain

    def _growth(self, left: float, path: Array) -> Array:
        growth = np.zeros((3, 2, len(path)))
        # An estimate that overshoots the mixture belongs to a path that has gone.
        growth[0, _STEADY], growth[0, _QUICK] = _WANDER[0], _WANDER[1] + _share(*self.sums[_OVERSHOOT].tolist())
        # In a pause, any sound is large beside the reference, hence the limit.
        growth[1, _QUICK] = _SURPRISE * np.minimum(self._path_gain(1, left, 0.9), 30 * path)
        growth[2] = path
        return growth

    def _project(self) -> None:
        """Cut the partitions that have moved most back to their own taps; cutting all would triple the cost."""
        chosen = self.moved.argsort(kind="stable")[..., -self._projected :]
        index = *self._rows, chosen
        taps = self.transform.inverse(self.weights[index], overwrite_x=True)
        taps *= self._kept[chosen]
        self.weights[index], self.moved[index] = self.transform.forward(taps), 0

    def _choose(self, se: float, ss: float, sc: float, ce: float, cc: float) -> None:
        """Set the blend by least squares on the last few blocks, from the products that `steps.compare` gives."""
        self.agreement = 1 + se / ss if ss > self.noise.shape[1] / 16 else None
        quick = self._regress(_BETWEEN, ce, cc)
        whole = self._regress(_WHOLE, se + ss + quick * (ce + sc), ss + 2 * quick * sc + quick**2 * cc)
        self.blend[:] = whole * (1 - quick), whole * quick
        self._regress(_OVERSHOOT, sc + cc - se - ce, ss + 2 * sc + cc)

    def _regress(self, which: int, along: float, size: float) -> float:
        """How much of a guess the target has held of late, given this block's ⟨guess, target⟩ and ⟨guess, guess⟩."""
        old, size, enough = self.sums[which].tolist(), max(size, 0.0), self.noise.shape[1] / 2
        if which == _WHOLE and size > enough / 2 and along < 0.2 * size:
            old = [0.0] * 3  # The echo has stopped, and to subtract it any longer would put it back.
        # A block counts for only so much, or a spell of deep cancellation would take seconds to forget.
        part = 1 / max(1, size / enough)
        # Trust in the estimate fades only as new evidence comes, so that it outlasts a pause or a loud second talker.
        memory = _MEMORY ** min(size / enough, 1) if which == _WHOLE else _MEMORY
        sums = memory * old[0] + part * along, memory * old[1] + part * size, memory**2 * old[2] + part**2 * size
        self.sums[which] = sums
        return _share(*sums)

    def _rescue(self, advantage: float) -> None:
        """A filter that has been clearly the worse for a while takes over what the other has learned."""
        self.advantage[0] += 0.1 * (advantage - self.advantage[0])
        if self.advantage[0] > 0.4:
            self.weights[_STEADY], self.variance[_STEADY] = self.weights[_QUICK], 0.3 * self.variance[_QUICK]
            self.moved[_STEADY], self.advantage[0] = self.moved[_QUICK], 0
        elif self.advantage[0] < -2:
            self.weights[_QUICK], self.moved[_QUICK], self.advantage[0] = self.weights[_STEADY], self.moved[_STEADY], 0


def _share(along: float, size: float, variance: float) -> float:
    """The least-squares coefficient along / size, less its likely error. It snaps to 0 or 1 when it is near."""
    return min(max(((along - 2 * variance**0.5) / size - 0.15) / 0.7, 0.0), 1.0) if size > 0 else 0.0
