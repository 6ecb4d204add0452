"""The values that a stream takes, whatever their order."""

from __future__ import annotations

import math

import numpy as np

from ....runtime import Frame, Parameter
from ....runtime.stream import whole
from .base import Inputs, Scope, channels, real_parts
from .palette import colours
from .picture import Axis, Picture, Reading, decibels


class Constellation(Scope):
    """Show the newest samples as dots in the complex plane.

    Args:
        inputs: a count, or the inputs' names.
        samples: how many dots.
        limits: of both axes; by default they follow the data.
        title: the picture's title.

    Ports:
        x, or as `inputs` says: any type; the first 16 channels are shown ->

    Example:
        >>> scope = Constellation()
        >>> scope([1 + 2j, 3 - 4j]); scope.picture().curves[0].y
        array([ 2., -4.])
    """

    heading = "Constellation"

    def __init__(
        self, inputs: Inputs = 1, *, samples: int = 1000, limits: tuple[float, float] | None = None, title: str = ""
    ) -> None:
        super().__init__(inputs, title=title, samples=samples)
        self._axes = Axis("In-phase", limits=limits), Axis("Quadrature", limits=limits)

    def draw(self) -> Picture:
        traces = [(port, name, z.real, z.imag) for port, f in self.newest().items() for name, z in channels(port, f)]
        return Picture(self.title, *self._axes, self._curves(traces, "points"), tuple(self.markers), square=True)


class Histogram(Scope):
    """Show the probability density of the newest samples, and count those that fall outside it.

    Args:
        inputs: a count, or the inputs' names.
        samples: how many samples.
        bins: how many bins.
        limits: the range of the bins. By default it covers the data, short of far outliers.
        title: the picture's title.

    Ports:
        x, or as `inputs` says: any type; the first 16 channels are shown ->

    Example:
        >>> scope = Histogram(bins=2, limits=(0, 2))
        >>> scope([0.5, 1.5, 1.5, 7]); scope.picture().curves[0].y
        array([0.25, 0.5 ])
    """

    heading = "Histogram"
    log = Parameter(False, "Show the density in dB, which brings out the tails.")

    def __init__(
        self,
        inputs: Inputs = 1,
        *,
        samples: int = 10000,
        bins: int = 80,
        limits: tuple[float, float] | None = None,
        log: bool = False,
        title: str = "",
    ) -> None:
        super().__init__(inputs, title=title, samples=samples)
        self.bins, self.limits, self.log = (
            whole("bins", bins, minimum=1, maximum=100_000),
            Axis(limits=limits).limits,
            log,
        )

    def draw(self) -> Picture:
        parts = [(port, *part) for port, frame in self.newest().items() for part in real_parts(port, frame)]
        limits, log = self.limits or _bulk(np.concatenate([values for *_, values in parts])), self.log
        traces, outside = [], 0
        for port, name, values in parts:
            counts, edges = np.histogram(values.astype(np.float64), self.bins, limits)
            density = counts / (max(len(values), 1) * np.diff(edges))
            outside += len(values) - int(counts.sum())
            traces.append((port, name, (edges[:-1] + edges[1:]) / 2, 10 * np.log10(density) if log else density))
        axes = Axis("Value", limits=limits), Axis("Density", "dB" if log else "")
        readings = (Reading("Samples outside", outside),)
        return Picture(self.title, *axes, self._curves(traces, "steps"), tuple(self.markers), readings=readings)


class Readout(Scope):
    """Show each input as a number: the mean of its newest finite samples.

    Args:
        inputs: a count, or the inputs' names. A filter in place of a name is marked if it diverges.
        samples: how many samples are averaged.
        db: the inputs are powers; show 10·log10 of the mean.
        unit: shown after each number.
        title: the picture's title.

    Ports:
        x, or as `inputs` says: any type; the first 16 channels are shown ->

    Example:
        >>> meter = Readout("power", samples=2, db=True)
        >>> meter([1, 50, 150]); meter.values
        {'power': 20.0}
    """

    def __init__(
        self, inputs: Inputs = 1, *, samples: int = 1, db: bool = False, unit: str = "", title: str = ""
    ) -> None:
        super().__init__(inputs, title=title, samples=samples)
        self.db, self.unit = db, unit or ("dB" if db else "")

    @property
    def values(self) -> dict[str, complex]:
        """The numbers by name; NaN where there is none."""
        return {reading.label: reading.value for reading in self.picture().readings}

    def draw(self) -> Picture:
        parts = [(port, *part) for port, frame in self.newest().items() for part in channels(port, frame)]
        readings = tuple(
            Reading(name, self._mean(values), self.unit, colour, self._note(port))
            for (port, name, values), colour in zip(parts, colours([part[1] for part in parts]), strict=True)
        )
        return Picture(self.title, readings=readings)

    def _mean(self, values: Frame) -> complex:
        finite = values[np.isfinite(values)]
        if not len(finite):
            return math.nan
        mean = finite.mean(dtype=np.result_type(finite, np.float64))
        return float(decibels(abs(mean))) if self.db else mean.item()


def _bulk(values: Frame) -> tuple[float, float]:
    """The range of the values, cut where far outliers would squeeze all the others into one bin."""
    values = values[np.abs(values) < 1e30].astype(np.float64)
    if not len(values):
        return -1.0, 1.0
    least, low, high, most = map(float, np.quantile(values, [0, 0.05, 0.95, 1]))
    if reach := 2 * (high - low):
        least, most = max(least, low - reach), min(most, high + reach)
    margin = max(0.02 * (most - least), 1e-6 * abs(most)) or 0.5
    return least - margin, most + margin
