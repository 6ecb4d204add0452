"""How much a sample counts, given its error: the call of a filter's `weighting`, and the checks on its answer."""

from __future__ import annotations

from typing import Any

from ..compiling.routines import rare_routine, routine
from .hooks import call

_LARGEST = 1e308


@routine
def weigh(f: Any, power: float, sharpness: float, trust: float, sample: int) -> float:
    """g·trust for the newest sample, from |e|² and 1/σ². It is 1 in a filter with no weighting."""
    settings = f.settings
    if not settings.robust:
        return 1.0
    return checked(f, call(settings.rule, (power, sharpness, 1, settings.values)), power, sharpness, trust, sample)


@routine
def checked(f: Any, g: float, power: float, sharpness: float, trust: float, sample: int) -> float:
    """g·trust, once the weighting has given g. An outlier is counted."""
    settings = f.settings
    if not 0 <= g <= _LARGEST:
        return _refuse(settings, f.state, g, power, sharpness, sample)
    if (power * sharpness > settings.outlier if settings.outlier else g < 0.1) or trust < 0.1:
        f.state.outliers += 1
    return g * trust


@routine
def weigh_again(settings: Any, power: float, sharpness: float) -> float:
    """g for an earlier sample's present error. The weighting's state is left as it is."""
    g = call(settings.rule, (power, sharpness, 0, settings.values))
    return g if 0 <= g <= _LARGEST else 0.0


@rare_routine
def _refuse(settings: Any, state: Any, g: float, power: float, sharpness: float, sample: int) -> float:
    """A negative weight is the rule's fault. One that is not finite skips the sample; 1/|e| is so at e = 0."""
    if g < 0:
        state.diverged_at, settings.failed = sample, True
        settings.failed_power, settings.failed_sharpness = power, sharpness
    elif power > 0:
        state.skipped += 1
    return 0.0
