"""What the gradient, affine and recursive filters share: the `weighting` hook, δ, and the live parameters."""

from __future__ import annotations

import math
import numbers
from typing import Any, ClassVar

from ...runtime import Parameter
from .base import AdaptiveFilter, Setting


class Weighted(AdaptiveFilter):
    """A filter in which a subclass's `weighting` says how much each sample counts. With none, all count in full."""

    weighting: Any = None

    _hook_name = "weighting"
    _fixed_settings: ClassVar[tuple[str, ...]] = (*AdaptiveFilter._fixed_settings, "delta")
    _tuning: ClassVar[tuple[str, ...]]  # The parameters that its engine takes.

    def _take_delta(self, delta: Setting, zero_allowed: bool) -> None:
        limit = "at least 0" if zero_allowed else "above 0"
        if isinstance(delta, str) and delta == "auto":
            self._delta = delta
        elif isinstance(delta, numbers.Real) and (1e-300 <= float(delta) < math.inf or (zero_allowed and delta == 0)):
            self._delta = float(delta)
        else:
            raise ValueError(f"{self.name}: delta must be a finite number {limit}, or 'auto', not {delta!r}")

    def _engine_settings(self) -> dict[str, Any]:
        settings = {name: self._present(name) for name in self._tuning} | {"delta": self._delta}
        if (hook := self._hook) and hook.has_width:
            settings["sigma"] = self._present("sigma")
            if hook.is_ours:  # Where exp(−|e/σ|^shape / 2) falls below 0.1.
                settings["outlier"] = (2 * math.log(10)) ** (2 / self._present("shape"))
        return settings


def step(doc: str, span: tuple[float, float]) -> Parameter[Any]:
    doc = f'{doc} "auto" follows the data.'
    return Parameter("auto", doc, minimum=0, log=True, span=span, words=("auto",), label="Step size")


def sigma() -> Parameter[Any]:
    doc = 'The kernel width σ: much larger errors are ignored. "auto" follows a robust scale of the error.'
    return Parameter("auto", doc, above=0, log=True, span=(0.01, 100), words=("auto",), label="Kernel width σ")


def shape() -> Parameter[float]:
    doc = "The kernel's exponent: 2 is Gaussian, less suits peaked noise, and more suits bounded noise."
    return Parameter(2.0, doc, minimum=1, maximum=8, label="Kernel shape")
