"""What `identify` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ....blocks.sinks.scopes.picture import Picture
from ....blocks.sinks.scopes.saving import png_of
from ....dsp.polynomial import Terms
from ....dsp.regression import columns_of
from ....runtime import Frame
from ....workbench.rich import Row, axes_or_new, bundle


@dataclass(frozen=True)
class Identification:
    """d[n] ≈ offset + Σₖ impulse_response[k]·x[n − delay − k], plus the same sum for each other term of a polynomial.

    Attributes:
        impulse_response: shape `(taps,)`, or `(taps, channels)` for several inputs.
        fit_db: the power of d over the power of what the final filter leaves of it, means removed.
        inlier_fit_db: the same with the wild values of each left out, for a recording whose power is mostly spikes.
        held_out_fit_db, held_out_inlier_fit_db: those two, with each sample predicted by a filter that never saw it.
        outlier_share: of the samples in the last pass, those that the filter all but ignored.
        algorithm: the one that gave the result: "crls" where it explained what "crmcc" took for outliers.
        skipped: updates in the last pass that a missing sample prevented.
        pictures: the response against time and frequency, the recording against the model, and the residual's
            correlation with the input.
        delay: the lag of tap 0, in samples; negative if the output leads.
        degree, conjugate_degree: of the memory polynomial, as in `blocks.Polynomial`.
        terms: for a polynomial, the response to each term by name; "x" is `impulse_response`.
        origin: the terms are those of x − origin. It is the mean of a real input whose mean dwarfs it, and otherwise 0.
        unexcited: the bands in which the input is 30 dB below its mean, in Hz or else in cycles a sample.
        warnings: the reasons to doubt this model.
    """

    impulse_response: Frame
    offset: complex
    fit_db: float
    inlier_fit_db: float
    outlier_share: float
    skipped: int
    algorithm: str
    samples: int
    passes: int
    rate: float | None
    pictures: tuple[Picture, ...] = field(repr=False)
    held_out_fit_db: float = np.nan
    held_out_inlier_fit_db: float = np.nan
    delay: int = 0
    degree: int = 1
    conjugate_degree: int = 0
    terms: dict[str, Frame] = field(default_factory=dict, repr=False)
    origin: Any = 0.0
    unexcited: tuple[tuple[float, float], ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def peak_tap(self) -> int:
        return int(np.abs(self.impulse_response).reshape(len(self.impulse_response), -1).max(axis=1).argmax())

    def predict(self, x: ArrayLike) -> Frame:
        """The model's output for this input. It is NaN where it depends on samples outside x, or on missing ones."""
        x, responses = columns_of(x), np.column_stack(list(self.terms.values()) or [self.impulse_response])
        if x.shape[1] * max(len(self.terms), 1) != responses.shape[1]:
            raise ValueError(f"the model has {responses.shape[1] // max(len(self.terms), 1)} inputs, not {x.shape[1]}")
        if any("|" in name or "conj" in name for name in self.terms):
            x = x.astype(complex)
        regressors = Terms(self.degree, self.conjugate_degree)(x - self.origin)
        gap = len(responses) + abs(self.delay)
        padded = np.pad(regressors, ((gap, gap), (0, 0)), constant_values=np.nan)
        total = np.sum([np.convolve(line, taps) for line, taps in zip(padded.T, responses.T, strict=True)], axis=0)
        return self.offset + total[gap - self.delay :][: len(x)]

    def columns(self, inputs: list[str] | None = None) -> dict[str, Frame]:
        """Each response by name: "h", or one for each input and each term."""
        table = {}
        for term, response in (self.terms or {"": self.impulse_response}).items():
            for index, taps in enumerate(columns := response.reshape(len(response), -1).T):
                source = f" from {inputs[index] if inputs else f'input {index}'}" * (len(columns) > 1)
                table[f"h{f' of {term}' * bool(term)}{source}"] = taps
        return table

    def rows(self) -> list[Row]:
        """A row for each tap, as `pandas.DataFrame` takes them."""
        columns = self.columns()
        return [
            {"tap": tap}
            | ({"time": (self.delay + tap) / self.rate} if self.rate else {})
            | {name: taps[tap].item() for name, taps in columns.items()}
            for tap in range(len(self.impulse_response))
        ]

    def plot(self, ax: Any = None, *, frequency: bool = False) -> Any:
        """Draw the impulse response, or the frequency response, on these matplotlib axes or new ones. Returns them."""
        from ....blocks.sinks.scopes.drawing import draw

        draw(self.pictures[int(frequency)], ax := axes_or_new(ax))
        return ax

    def summary(self) -> dict[str, str]:
        """The main facts in words."""
        seconds = f", at {(self.delay + self.peak_tap) / self.rate:.4g} s" if self.rate else ""
        conjugates = f", with conjugate terms up to order {self.conjugate_degree}" * bool(self.conjugate_degree)
        about = f"; x is the input minus {np.array2string(np.squeeze(self.origin))}" * bool(np.any(self.origin))
        return {
            "algorithm": f"{self.algorithm}, {self.samples} samples, {self.passes} pass{'es' * (self.passes > 1)}",
            **({"delay": f"{self.delay} samples"} if self.delay else {}),
            **({"degree": f"{self.degree}{conjugates}{about}"} if self.terms else {}),
            "fit": _fit_words(self.fit_db, self.inlier_fit_db),
            "held out": _fit_words(self.held_out_fit_db, self.held_out_inlier_fit_db),
            "outliers": f"{self.outlier_share:.1%} of the samples",
            "offset": f"{self.offset:.6g}",
            "peak": f"tap {self.peak_tap}{seconds}",
        }

    def _repr_mimebundle_(self, **unused: Any) -> dict[str, Any]:
        return bundle([self.summary()], png_of(self.pictures[:2]), [f"Warning: {text}." for text in self.warnings])


def _fit_words(fit_db: float, inlier_fit_db: float) -> str:
    return f"{fit_db:.1f} dB" + f" ({inlier_fit_db:.1f} dB without the wild values)" * (inlier_fit_db > fit_db + 1)
