"""Whether the recording supports the model: each doubt, with what to do about it."""

from __future__ import annotations

import math

import numpy as np

from ....dsp import excitation, lags
from ....dsp.regression import Regression, lagged, ordinary, span
from ....runtime import Frame
from .recording import Inspection, Recording

# Shares of the output's power. Real systems always leave something outside their taps; less than this is no fault.
_WORTH_MENTIONING, _LARGE = 0.002, 0.02
_FAINT, _ABSENT = 1e-3, 1e-5  # The input's power at a frequency, over its mean.
_NARROWEST_BAND = 0.03  # Of the whole band.
_ROLL_OFF = 0.45  # Cycles a sample. Above this, any recorder's own filter takes the input away.
_MOST_BANDS_NAMED = 4
_SHORT_LEAD = 8
_MOST_REFITTED = 1024  # Weights. Least squares on more would take longer than the filter did.
_FEEDBACK = (
    "the data show feedback: the input depends on the output, so this response is not the plant's, and may be the "
    "inverse of the controller; record with the loop open, or take a signal from outside the loop as the input (with "
    "no loop, the recorders were slightly out of step: use --delay auto)"
)


class Doubts:
    """The checks of one model.

    Attributes:
        before, beyond: how the residual correlates with the input on each side of the taps.
        misplaced: what the model leaves out before or beyond its taps, as messages.
        frequencies: in cycles a sample.
        noise: the residual's spectral density, as `Spectra` resolves it.
    """

    def __init__(self, recording: Recording, seen: Inspection, response: Frame, robust: bool) -> None:
        self._recording, self._seen, self._response = recording, seen, response
        self._start = start = 0 if recording.at_rest else recording.taps - 1
        # The first outputs depend on unknown inputs, so their errors say nothing of the model.
        residual = np.where(np.arange(len(seen.residual)) < start, np.nan, seen.residual)
        self._residual = residual
        output = seen.d - np.nanmedian(seen.d.real) - (1j * np.nanmedian(seen.d.imag) if np.iscomplexobj(seen.d) else 0)
        usual = span(seen.d)
        self.before = lags.before(residual, seen.x, usual)
        self.beyond = lags.beyond(residual, seen.x, recording.taps, usual)
        self.rows = max(min(seen.left.count, recording.length - start), 1)
        count = max(1024, 4 * recording.taps)
        whole = np.iscomplexobj(response)
        self.frequencies = np.fft.fftshift(np.fft.fftfreq(count)) if whole else np.fft.rfftfreq(count)
        self._density = seen.spectra.sums.density
        tame = residual[ordinary(residual)]
        spectra = excitation.CrossSpectra(len(self._density), 1)
        spectra.add(np.resize(tame, max(len(tame), spectra.size)))
        self._tame_power = float(np.mean(np.abs(tame) ** 2)) if len(tame) else 0.0
        spikes = 0.0 if robust else max(float(np.nanmean(np.abs(residual) ** 2)) - self._tame_power, 0)
        # A fit leaves less of the noise than there is, by one part for each weight.
        self._noise = (spectra.density[:, 0, 0].real + spikes) * self.rows / max(self.rows - recording.size, 1)
        self._output_power = float(np.mean(np.abs(output[ordinary(residual)]) ** 2)) if len(tame) else 0.0

    def margin(self, sums: Frame) -> Frame:
        """The standard deviation of the frequency responses that the rows of `sums` make of the regressors' own."""
        density, taps = self._density[:, : sums.shape[1], : sums.shape[1]], self._recording.taps
        return np.sqrt(excitation.response_variance(density, self._noise, taps, self.rows, sums, self.frequencies))

    def misplaced(self) -> list[str]:
        """What the input explains from outside the taps."""
        before, beyond, messages = self.before, self.beyond, []
        longer = self._matters(beyond) and (beyond.share > 0.1 or self._matters(beyond, _LARGE))
        if self._like_a_controller():
            return [_FEEDBACK]
        # A repetitive input shows a long tail at earlier lags too, only weaker.
        if self._matters(before) and not (longer and before.power < beyond.power / 2):
            messages.append(self._leading())
        if longer and not (messages and beyond.power < before.power):
            taps = self._recording.taps
            start = lags.find_delay(self._seen.x, self._seen.d, taps)
            delay = f", or --delay auto, since it starts only at about tap {start}" if start > taps / 2 else ""
            messages.append(
                f"the response is longer than {taps} tap{'s' * (taps > 1)}: earlier input explains {beyond.share:.0%} "
                f"of what the model leaves; try --taps {_rounded_up(taps + beyond.distance)}{delay}"
            )
        return messages

    def shortfall_db(self) -> float:
        """How much better the same taps could fit, by least squares on what the model leaves, without its spikes.

        It is scored on held-out samples, and is 0 unless the gain is at least 3 dB and worth mentioning.
        """
        x, taps = self._seen.x, self._recording.taps
        if (size := taps * x.shape[1]) > _MOST_REFITTED or len(x) - taps < 4 * size:
            return 0.0
        rows = lagged(x - np.nanmean(x, axis=0), taps)
        at = np.sort(np.random.default_rng(0).permutation(len(rows))[: max(4096, 8 * size)])
        errors = self._residual[taps - 1 :][at]
        fit = Regression(rows[at], np.where(ordinary(errors), errors, np.nan))
        left, least = fit.held_out_errors([np.arange(0), np.arange(size)]).sum(axis=1)
        if left < 2 * least or left - least <= _WORTH_MENTIONING * self._output_power * fit.used.sum():
            return 0.0
        return float(10 * np.log10(left / max(least, 1e-10 * left)))

    def overfitting(self, fit_db: float, held_out_db: float) -> list[str]:
        """Medians are compared, which neither spikes nor the few edges of a step test move."""
        size, linear = self._recording.size, self._recording.mixing is None
        pair = np.abs([self._residual, self._seen.held_out_residual]) ** 2
        pair = pair[:, np.isfinite(pair).all(axis=0)]
        learned, held_out = np.median(pair, axis=1) if pair.size else (0.0, 0.0)
        if held_out <= 1e-7 * self._output_power:
            return []
        # An excellent model may lose more before that matters.
        allowed = 10 ** (np.clip(0.15 * held_out_db, 3, 6) / 10)
        if (self.rows < 10 * size and held_out > allowed * learned) or (not linear and fit_db > held_out_db + 6):
            return [
                f"the model is overfitted: it fits by {fit_db:.1f} dB, but held-out samples by {held_out_db:.1f} dB, "
                f"with {size} weights for {self.rows} samples; use fewer --taps{'' if linear else ', a lower --degree'}"
                " or a longer recording"
            ]
        return []

    def unexcited(self) -> tuple[list[tuple[float, float]], list[str]]:
        """The bands in which some input is faint, and a message if that leaves the response unknown there."""
        recording, width = self._recording, self._seen.x.shape[1]
        density = self._density[:, :width, :width]
        level = excitation.seen_level(density, recording.taps, self.frequencies)
        gain = np.sqrt(self._output_power / np.maximum(recording.x_levels.power[:width], 1e-300))
        unknown = (level < _ABSENT) | (level < _FAINT) & (self.margin(np.eye(width)) > 0.3 * gain[:, None])
        bands = self._bands(level.min(axis=0) < _FAINT)
        unknown &= np.abs(self.frequencies) < _ROLL_OFF
        if unknown.any(axis=0).mean() < _NARROWEST_BAND or not bands:
            return bands, []
        advice = "excite that band, or lower the rate" if width == 1 else "vary each input there, apart from the others"
        where = band_words(bands, recording.rate)
        return bands, [f"the input never excited the band {where}, so the response there is unknown; {advice}"]

    def _bands(self, chosen: Frame) -> list[tuple[float, float]]:
        edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
        at = np.append(self.frequencies[:-1], 0.5) * (self._recording.rate or 1)
        return [(float(at[a]), float(at[b - 1])) for a, b in edges if b - a >= _NARROWEST_BAND * len(chosen)]

    def _matters(self, evidence: lags.Evidence, least: float = _WORTH_MENTIONING) -> bool:
        return evidence.sure and evidence.power > least * self._output_power

    def _leading(self) -> str:
        seen, before, recording = self._seen, self.before, self._recording
        if lags.in_a_loop(seen.x, seen.d, before.distance):
            return _FEEDBACK
        lead = -lags.find_delay(seen.x, seen.d, recording.taps)
        lead = lead if lead > 0 else before.distance
        seconds = f" ({lead / recording.rate:.3g} s)" if recording.rate else ""
        # A controller that is the only cause of the input looks just like an output that is a little early.
        loop = ", or the data show feedback from a controller" * (lead <= _SHORT_LEAD and lags.is_coloured(seen.x))
        return (
            f"the output leads the input by about {lead} sample{'s' * (lead > 1)}{seconds}; if the two were recorded "
            f"out of step, use --delay auto or --delay {recording.delay - lead}; if not, they are swapped{loop}"
        )

    def _like_a_controller(self) -> bool:
        """A controller that acts within the sample hides in tap 0, and leaves only faint traces.

        They are enough where the rest fits too: a real input that is coloured, and a noisy response that starts at
        once. Where that start is negative, as negative feedback makes it, they may be fainter still.
        """
        x, d, h, before = self._seen.x, self._seen.d, self._response, self.before
        if np.iscomplexobj(h) or self._recording.delay or self._tame_power < 1e-6 * self._output_power:
            return False
        if not len(before.scores) or before.share > 0.3 or not lags.is_coloured(x) or not lags.is_restless(x):
            return False
        first, trace = h[0, np.abs(h[0]).argmax()], before.scores[:2].max() ** 2
        needed = 9 if first < 0 else 20
        if abs(first) == np.abs(h).max() and trace > max(needed, 1e-3 * self.rows):
            return first < 0 or lags.in_a_loop(x, d, 2) or not self._matters(before)
        # In a short recording the coincidence that looks like a controller is not rare enough.
        return x.shape[1] == 1 and self.rows > 500 and lags.odds_of_a_controller(x[:, 0], d) > (4 if first < 0 else 16)


def band_words(bands: list[tuple[float, float]], rate: float | None) -> str:
    """Such as "from 200 to 500 Hz"."""
    top = (rate or 1) / 2
    scale, unit = next((s, u) for s, u in ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz"), (1, "Hz")) if top >= s or s == 1)
    parts = [f"from {low / scale:.3g} to {high / scale:.3g}" for low, high in bands[:_MOST_BANDS_NAMED]]
    more = f" (and {len(bands) - len(parts)} more)" * (len(bands) > len(parts))
    return f"{' and '.join(parts)} {unit if rate else 'cycles a sample'}{more}"


def _rounded_up(taps: int) -> int:
    """A fifth more, with two digits."""
    grain = 10 ** max(len(str(taps)) - 2, 0)
    return math.ceil(1.2 * taps / grain) * grain
