"""Hard decisions."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from ...dsp.adaptive.equalizing import nearest_point
from ...dsp.constellations import constellation
from ...runtime import Stream
from ..basic.per_sample import SampleBlock


class Slicer(SampleBlock):
    """The nearest point of a modulation. From a filter's `y` to its `d`, it makes a decision-directed equaliser.

    A value that is not finite gives 0.

    Args:
        modulation: as in `SymbolSource`: a name, for points of unit mean power, or the points themselves.

    Ports:
        x: any type -> out: the same, or complex if the points are

    Example:
        >>> Slicer("bpsk")([0.2, -3.0])
        array([ 1., -1.])
    """

    inputs = ("x",)

    def __init__(self, modulation: str | ArrayLike = "qpsk") -> None:
        self._points = constellation(modulation)

    def setup(self, x: Stream) -> Stream:  # type: ignore[override]
        return x.replace(dtype=x.complex_dtype) if self._points.dtype.kind == "c" else x

    @staticmethod
    def rule(x: Any, points: Any) -> Any:
        return nearest_point(x, points)

    def rule_settings(self) -> list[Any]:
        return [self._points.astype(self.output_streams[0].dtype)]
