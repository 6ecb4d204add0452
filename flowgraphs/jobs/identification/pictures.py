"""An impulse response against time and against frequency, and what it leaves against the input."""

from __future__ import annotations

import numpy as np

from ....blocks.sinks.scopes.palette import CYCLE, colours
from ....blocks.sinks.scopes.picture import Axis, Curve, Marker, Picture, Style, decibels
from ....dsp.lags import Evidence
from ....runtime import Frame

_MOST_STEMS = 128
_CONFIDENCE = 1.96  # Standard deviations, for 95%.
_DEEPEST_DB = 80  # Below the peak; a band that reaches zero gain has no end in decibels.


def response_pictures(
    response: Frame, rate: float | None, frequencies: Frame, margin: Frame
) -> tuple[Picture, Picture]:
    """`frequencies` are an FFT's, in cycles a sample, and `margin` is each response's standard deviation there."""
    columns = response.reshape(len(response), -1).T
    names = ["h"] if len(columns) == 1 else [f"h from input {index}" for index in range(len(columns))]
    if np.iscomplexobj(response):
        gains = abs(np.fft.fftshift(np.fft.fft(columns, len(frequencies)), axes=1))
        taps, label = abs(columns), "Magnitude"
    else:
        gains, taps, label = abs(np.fft.rfft(columns, 2 * len(frequencies) - 2)), columns, "Value"
        # Only the part of an error that is in phase with the response changes its gain: half, but all at the ends.
        margin = margin * np.sqrt(1 + np.abs(np.sinc(2 * len(response) * np.minimum(frequencies, 0.5 - frequencies))))
    reach = _CONFIDENCE * margin / np.sqrt(2)
    levels, lows, highs = (decibels(np.maximum(gain, 0) ** 2) for gain in (gains, gains - reach, gains + reach))
    bottom = max(min(levels.min() - 3, max(lows.min(), levels.min() - 20)), levels.max() - _DEEPEST_DB)
    style: Style = "stems" if len(response) <= _MOST_STEMS else "line"
    index, looks = np.arange(len(response)), list(zip(names, colours(names), strict=True))
    return (
        Picture(
            "Impulse response",
            Axis("Tap", whole=True),
            Axis(label),
            tuple(Curve(name, index, h, colour, style) for (name, colour), h in zip(looks, taps, strict=True)),
        ),
        Picture(
            "Frequency response, with its 95% confidence band",
            Axis("Frequency", "Hz" if rate else "cycles a sample"),
            Axis("Gain", "dB", (bottom, min(highs.max(), levels.max() + 30) + 2)),
            tuple(
                Curve(name, frequencies * (rate or 1), level, colour, band=(low, high))
                for (name, colour), level, low, high in zip(looks, levels, lows, highs, strict=True)
            ),
        ),
    )


def lag_picture(before: Evidence, beyond: Evidence, taps: int) -> Picture:
    early, late = (side.scores[: max(2 * taps, 32, 2 * side.distance * side.sure)] for side in (before, beyond))
    return Picture(
        "What is left, against the input outside the taps",
        Axis("Lag", "samples", whole=True),
        Axis("Correlation", "standard deviations", (0, 1.1 * max([5, *early, *late]))),
        (
            Curve("test for a lead or feedback", -1 - np.arange(len(early)), early, CYCLE[3]),
            Curve("test for too few taps", taps + np.arange(len(late)), late, CYCLE[0]),
        ),
        (Marker("chance stays below", 4, axis="y"),),
    )
