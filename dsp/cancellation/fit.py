"""The response that best explains an excerpt, however loud the wanted signal is in places.

It minimises Σ |E(t, k)|² / Ψ(t, k) + Σ |H(p, k)|² / Π(p, k) over the time-frequency cells of the error and of the
response. Ψ is the error's own local power, so the gaps between a talker's words and harmonics decide the fit. Π is the
response's own local power (automatic relevance determination), so a part that the data do not support fades to zero.
Each round re-estimates both and takes some conjugate-gradient steps.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .clock import FASTEST_DRIFT, Alignment, moved_back, read_at
from .frames import SIGMA, Array, Spectra, click_kernel, power, smooth

_STEPS = 10
_FLOOR = 1e-11  # Of the mixture's power: about where single precision ends.


class Fit:
    """One filter length on one excerpt, whose rows of x and whose d have about unit power.

    Attributes:
        response: shape (references, taps).
        variance: the response's uncertainty in each of its cells, for one tap.
        error: what the response leaves of d.
    """

    def __init__(self, x: Array, d: Array, known: Array, hop: int, alignment: Alignment, taps: int, lead: int) -> None:
        from scipy.fft import next_fast_len

        self.x, self.d, self.known, self.hop, self.taps, self.lead = x, d, known, hop, taps, lead
        self.spectra = Spectra(d.dtype.kind == "c")
        self.size = next_fast_len(len(d) + taps, real=True)
        self.response, self.error = np.zeros((len(x), taps), d.dtype), d
        self._align(alignment)
        self._excitation = power(
            self.spectra.analyse(self.spectra.inverse(self._x, self.size)[:, taps:][:, : len(d)], hop)
        )
        shape = self.spectra.analyse(self.response, hop).shape
        # The floor keeps the far end of a long filter able to learn, and within single precision.
        decay = np.maximum(0.75 ** np.abs(np.arange(shape[1]) - lead / hop), 1e-4)
        self._prior = np.broadcast_to(decay[:, None] / min(taps, hop * decay.sum()), shape).astype(np.float32)
        self.variance: Array = self._prior
        self._learned = False

    def start_from(self, other: Fit) -> None:
        """Begin with what a shorter fit has found."""
        self.response[:, self.lead - other.lead :][:, : other.taps] = other.response
        self.error = self.leaves(self.response)

    def leaves(self, response: Array) -> Array:
        """What a response leaves of d; 0 where d is missing."""
        error = self.d - self._filter(response)
        return (error - error[self.known].mean()) * self.known

    def improve(self, used: Array | float = 1.0, follow: bool = False) -> None:
        """One round, on the frames that `used` marks. With `follow` it also refines the drift and the carrier."""
        spectra, hop = self.spectra, self.hop
        error = self._without_clicks() if self._learned else self.error
        level = smooth(power(spectra.analyse(error, hop)), 3)
        heard = power(spectra.analyse(self.d, hop)).any(axis=1)
        floor = 0.03 * np.quantile(level[heard], 0.3, axis=0) + _FLOOR
        weights = (np.multiply(used, heard)[:, None] / (level + floor)).astype(np.float32)
        if self._learned:
            found = smooth(smooth(power(spectra.analyse(self.response, hop)), hop // 32 * 2 + 3), 3, axis=1)
            share = smooth(smooth(1 - self.variance / self._prior, hop // 32 * 2 + 3), 3, axis=1)
            self._prior = np.maximum(found / np.maximum(share, 1e-3) + 1e-3 * self._prior, 1e-20)
        frames = len(weights)
        seen = [
            np.einsum("rtk,tk->rk", self._excitation[:, : max(frames - p, 0)], weights[p:])
            for p in range(self._prior.shape[1])
        ]
        self.variance = 1 / (smooth(np.stack(seen, axis=1), 3) + 1 / self._prior)
        self._descend(error, weights)
        self._learned = True
        if follow:
            self._refine_clocks(weights)
        self.error = self.leaves(self.response)

    def _without_clicks(self) -> Array:
        whole = len(self.d) // self.hop * self.hop
        error, echo = (power(v[:whole]).reshape(-1, self.hop).astype(float) for v in (self.error, self.d - self.error))
        result = self.error.copy()
        result[:whole] *= click_kernel(error, echo, SIGMA).ravel()
        return result

    def _descend(self, error: Array, weights: Array) -> None:
        """Preconditioned conjugate gradients on the normal equations."""
        firmness = 1 / self._prior
        residual = self._correlate(self._weigh(error, weights)) - self._weigh(self.response, firmness)
        direction, previous = np.zeros_like(residual), 1.0
        for _ in range(_STEPS):
            scaled = self._weigh(residual, self.variance)
            size = _dot(residual, scaled)
            if size < 1e-2:  # In units of the estimate's own variance.
                break
            direction, previous = scaled + size / previous * direction, size
            bent = self._correlate(self._weigh(self._filter(direction), weights)) + self._weigh(direction, firmness)
            if not (curvature := _dot(direction, bent)) > 0:
                break
            self.response = self.response + size / curvature * direction
            residual = residual - size / curvature * bent

    def _refine_clocks(self, weights: Array) -> None:
        """A Gauss-Newton step on each slope. One that is 0 stays so unless the evidence is strong."""
        spectra, hop = self.spectra, self.hop
        echo = self._filter(self.response)
        cells, error = spectra.analyse(echo, hop), spectra.analyse((self.d - echo) * self.known, hop)
        times = np.arange(len(cells)) * float(hop)
        changes = {"drift": spectra.analyse(self._filter(self.response, -1j * spectra.frequencies(self.size)), hop)}
        if spectra.is_complex:
            changes["carrier"] = 1j * cells
        alignment, late, turned = self.alignment, 0.0, 0.0
        for name, change in changes.items():
            information = (weights * power(change)).sum(axis=1)
            centre = information @ times / (information.sum() + 1e-30)
            evidence = (weights * (change.conj() * error).real).sum(axis=1) * (times - centre)
            slope = getattr(alignment, name)
            if information.any() and (slope or abs(evidence.sum()) > 6 * np.linalg.norm(evidence)):
                step = float(evidence.sum() / (information @ (times - centre) ** 2 + 1e-30))
                # Beyond a radian at the excerpt's ends the step would be a guess.
                limit = 2 / len(self.d) * float((weights * power(cells)).sum() / information.sum()) ** 0.5
                step = min(max(step, -limit), limit)
                if name == "drift":
                    step = min(max(slope + step, -FASTEST_DRIFT), FASTEST_DRIFT) - slope
                    late = step * centre
                else:
                    turned = step * centre
                alignment = replace(alignment, **{name: slope + step})
        if alignment != self.alignment:
            # A slope pivots on the first sample, so the rest moves to keep the middle of the excerpt in place.
            alignment, self.response = moved_back(alignment, self.response, late, turned)
            self._align(alignment)

    def _align(self, alignment: Alignment) -> None:
        """Transform the references, with `taps` samples of their past in front."""
        self.alignment = alignment
        rows = []
        for row, delay in zip(self.x, alignment.delays, strict=True):
            first, fraction = divmod(self.lead - delay - self.taps * (1 - alignment.drift), 1)
            rows.append(read_at(row, int(first), fraction, 1 - alignment.drift, self.size))
        x = np.array(rows)
        if alignment.carrier:
            x *= np.exp(1j * alignment.carrier * (np.arange(self.size) - self.taps))
        self._x = self.spectra.forward(x.astype(self.d.dtype))

    def _filter(self, response: Array, then: Array | None = None) -> Array:
        product = (self._x * self.spectra.forward(response, self.size)).sum(axis=0)
        if then is not None:
            product *= then
        return self.spectra.inverse(product, self.size)[self.taps :][: len(self.d)] * self.known

    def _correlate(self, error: Array) -> Array:
        padded = np.concatenate([np.zeros(self.taps, error.dtype), error * self.known])
        return self.spectra.inverse(self._x.conj() * self.spectra.forward(padded, self.size), self.size)[:, : self.taps]

    def _weigh(self, x: Array, weights: Array) -> Array:
        return self.spectra.synthesise(self.spectra.analyse(x, self.hop) * weights, self.hop, x.shape[-1])


def _dot(a: Array, b: Array) -> float:
    return float(np.vdot(a.astype(np.complex128), b).real)
