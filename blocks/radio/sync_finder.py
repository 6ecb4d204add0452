"""Finding a known word in a stream."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ...dsp.checks import vector
from ...dsp.constellations import constellation, symmetry
from ...dsp.convolution import Convolver
from ...dsp.radio.following import Backlog, Stage
from ...runtime import Frame, Parameter, Stream
from .bits import checked_bits
from .staged import Staged, real_stream


class SyncFinder(Staged):
    """Pass a stream on, and tag the first sample of each sync word in it, at any level and any phase.

    match[k] = |Σᵢ x[k + i]·word*[i]| / (‖x[k], ..., x[k + len(word) − 1]‖·‖word‖)

    The tag goes where the match reaches `threshold` and is the best within a word's length. Its value is the angle in
    degrees by which the word is turned in the output: 180 for inverted bits. `found` counts the tags.

    Args:
        word: symbols, or samples of a waveform; or zeros and ones, for a stream of bits.
        key: of the tags.
        resolve: a modulation ("bpsk" for bits). From each word on, the stream is turned by the multiple of the points'
            spacing that sets the word upright, which settles what carrier recovery cannot.

    Ports:
        x: any type, one channel -> out: the same; complex if `resolve` may turn it by less than half a turn

    Example:
        >>> finder = SyncFinder([1, 1, 1, 0, 0, 1, 0], resolve="bpsk")
        >>> finder([1, 0, 0, 0, 1, 1, 0, 1, 1], last=True), finder.found
        (array([1., 1., 1., 1., 0., 0., 1., 0., 0.]), 1)
    """

    threshold = Parameter(0.8, "The least match that counts; 1 is perfect.", above=0, maximum=1)
    _found = 0

    def __init__(
        self, word: ArrayLike, threshold: float = 0.8, *, key: str = "sync", resolve: str | None = None
    ) -> None:
        word = vector("word", word)
        self._of_bits = set(word) == {0, 1}
        if len(word) < 2 or not word.any():
            raise ValueError("word must have at least 2 values, and not only zeros")
        if not isinstance(key, str) or not key:
            raise ValueError(f"key must be a name, not {key!r}")
        self._word = 2 * word - 1 if self._of_bits else word
        self._turns = 1 if resolve is None else symmetry(constellation(resolve))
        if self._of_bits and self._turns > 2:
            raise ValueError(f"bits can only be inverted; to resolve {resolve}, give the word as symbols")
        self.threshold, self._key, self._gives_complex = threshold, key, self._turns > 2

    @property
    def found(self) -> int:
        return self._found

    def setup(self, x: Stream) -> Stream:
        self._found = 0
        return super().setup(real_stream(x, "bits, which a word of zeros and ones calls for,") if self._of_bits else x)

    def _new_stage(self) -> Stage:
        self._correlate = Convolver(self._word[::-1].conj() / np.linalg.norm(self._word), np.zeros(0, complex))
        self._energy = Convolver(np.ones(len(self._word)), np.zeros(0))
        self._samples, self._matches = Backlog(), Backlog()  # A match is numbered by the word's last sample.
        self._made, self._turn = 0, 0
        return self._search

    def _search(self, x: Frame, last: bool) -> Frame:
        side = len(self._word) - 1
        if len(x):
            self._add(x)
        first, end = self._made, self._samples.end - (0 if last else 2 * side)
        if end <= first:
            self._samples.forget(first)
            return x[:0]
        matches = self._matches.read(first, end + 2 * side)
        sizes, out, done = np.abs(matches), self._samples.read(first, end).copy(), 0
        for k in np.flatnonzero(sizes[side:-side] >= self.threshold * (1 - 1e-12)).tolist():
            if sizes[k : k + 2 * side + 1].argmax() == side:
                self._turn_back(out[done:k])
                angle, done = np.angle(matches[k + side], deg=True), k
                self._turn = round(angle * self._turns / 360) % self._turns
                self.add_tag(k, self._key, float(180 - (180 - angle + 360 * self._turn / self._turns) % 360))
                self._found += 1
        self._turn_back(out[done:])
        self._made = end
        self._samples.forget(end)
        self._matches.forget(end)
        return out

    def _add(self, x: Frame) -> None:
        values = (2 * checked_bits(x) - 1 if self._of_bits else x).astype(complex)
        norms = np.sqrt(np.maximum(self._energy(values.real**2 + values.imag**2), 0))
        whole_word = self._samples.end + np.arange(len(x)) >= len(self._word) - 1
        self._matches.add(self._correlate(values) / np.where(whole_word & (norms > 0), norms, np.inf))
        self._samples.add(x)

    def _turn_back(self, out: Frame) -> None:
        if 2 * self._turn == self._turns:
            out[:] = self._of_bits - out
        elif self._turn:
            out *= np.exp(-2j * np.pi * self._turn / self._turns)
