"""An impulse response, drawn against time and against frequency."""

from __future__ import annotations

import numpy as np

from ....blocks.sinks.scopes.palette import colours
from ....blocks.sinks.scopes.picture import Axis, Curve, Picture, Style, decibels
from ....runtime import Frame

_MOST_STEMS = 128


def response_pictures(response: Frame, rate: float | None) -> tuple[Picture, Picture]:
    columns = response.reshape(len(response), -1).T
    names = ["h"] if len(columns) == 1 else [f"h from input {index}" for index in range(len(columns))]
    size = max(1024, 4 * len(response))
    if np.iscomplexobj(response):
        frequencies = np.fft.fftshift(np.fft.fftfreq(size, 1 / (rate or 1)))
        spectra, taps, label = np.fft.fftshift(np.fft.fft(columns, size), axes=1), abs(columns), "Magnitude"
    else:
        frequencies = np.fft.rfftfreq(size, 1 / (rate or 1))
        spectra, taps, label = np.fft.rfft(columns, size), columns, "Value"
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
            "Frequency response",
            Axis("Frequency", "Hz" if rate else "cycles a sample"),
            Axis("Gain", "dB"),
            tuple(
                Curve(name, frequencies, decibels(abs(spectrum) ** 2), colour)
                for (name, colour), spectrum in zip(looks, spectra, strict=True)
            ),
        ),
    )
