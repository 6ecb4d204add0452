"""Time columns: knowing one, and finding the sample rate and the gaps in it."""

from __future__ import annotations

import math
import re

import numpy as np

from .columns import fold, split_unit
from .reader import Reader, option
from .samples import Frame

_SECONDS = {
    name: seconds
    for names, seconds in {
        "s sec secs second seconds": 1.0,
        "ms msec millis millisecond milliseconds": 1e-3,
        "us μs usec micros microsecond microseconds": 1e-6,
        "ns nsec nanosecond nanoseconds": 1e-9,
        "ps": 1e-12,
        "min mins minute minutes": 60.0,
        "h hr hour hours": 3600.0,
        "day days": 86400.0,
    }.items()
    for name in names.split()
}
_TIME = re.compile(
    r"(elapsed |sample |rel |relative )?(time|times|time ?stamp|date ?time|zeit|temps|tiempo|tempo|tijd)"
)
_MAYBE_TIME = {"t", "ts", "tout", "elapsed"}
_COUNTERS = {"", "#", "n", "k", "no", "nr", "id", "idx", "index", "row", "sample", "samples", "unnamed: 0"}
_FEWEST_STEPS = 7
_UNEVEN_SHARE = 0.1
_SPREADSHEET_DAYS = 36526, 54789  # The years 2000 to 2050.
_NO_EPOCH_IN_SECONDS = 1e11  # The year 5138.


class Clock:
    """Watches a column go by, in constant memory.

    Attributes:
        gaps: steps that are far longer than usual, or do not go forward.
        first_gap: the place and the length of the first of them.
    """

    def __init__(self) -> None:
        self.first = self.last = self.usual = math.nan
        self.steps = self.gaps = self.backward = 0
        self.first_gap: tuple[int, float] | None = None
        self._count, self._sum, self._low, self._high = 0, 0.0, math.inf, -math.inf

    def add(self, times: Frame, places: Frame) -> None:
        if not len(times):
            return
        if math.isnan(self.first):
            self.first = float(next(iter(times[np.isfinite(times)]), math.nan))
        with np.errstate(all="ignore"):
            steps = np.diff(times, prepend=self.last)
        self.last = float(times[-1])
        known = np.isfinite(steps)
        steps, places = steps[known], places[known]
        if not len(steps):
            return
        if math.isnan(self.usual):
            middle = float(np.quantile(steps, 0.5, method="lower"))
            # Rounded times step by two neighbouring values, and the mean of those is the true step.
            self.usual = float(steps[abs(steps - middle) <= 0.6 * abs(middle)].mean())
        odd = (steps <= max(0, 0.3 * self.usual)) | (steps > 1.7 * self.usual)
        self.steps += len(steps)
        self.gaps += int(odd.sum())
        self.backward += int((steps <= 0).sum())
        if self.first_gap is None and odd.any():
            self.first_gap = int(places[odd][0]), float(steps[odd][0])
        if len(even := steps[~odd]):
            self._count, self._sum = self._count + len(even), self._sum + float(even.sum())
            self._low, self._high = min(self._low, float(even.min())), max(self._high, float(even.max()))

    @property
    def steady(self) -> bool:
        """Whether nearly every step is of the usual length."""
        return self._count > 0 and self.gaps <= max(_UNEVEN_SHARE * self.steps, self.steps > 2)

    @property
    def ramp(self) -> bool:
        """Whether the values alone look like times."""
        return self.steady and not self.backward and self.steps >= _FEWEST_STEPS and self._high <= 1.51 * self._low

    @property
    def counts(self) -> bool:
        """Whether the values number the rows."""
        return self.steady and not self.backward and self._low == self._high == 1 and self.first.is_integer()

    def rate(self, unit: float) -> float | None:
        """The simplest rate that the times allow, so that rounded times still give exactly 44100."""
        if self.steady:
            step = self._sum / self._count
            slack = min((self._high - self._low) * (self.gaps + 1) / self._sum, 1e-3) + 1e-12
        elif self.steps and self.last > self.first:
            step, slack = (self.last - self.first) / self.steps, 1e-12
        else:
            return None
        if not 1e-100 < step < 1e100:
            return None
        rate = 1 / (step * unit)
        for digits in range(13):
            for simple in (float(f"{rate:.{digits}e}"), 1 / float(f"{1 / rate:.{digits}e}")):
                if abs(simple - rate) <= slack * rate:
                    return simple
        return rate


def time_unit(name: str, unit: str = "") -> tuple[str, float | None]:
    """A column's name without its unit of time, and the seconds in that unit if it has one."""
    stem, bracketed = split_unit(fold(name))
    stem = stem.replace("_", " ").strip()
    if match := re.fullmatch(r"(.*?)(?: in |\s*[ /,]\s*|(?<=time))(\w+)", stem):
        stem, bracketed = (match[1], match[2]) if match[2] in _SECONDS else (stem, bracketed)
    return stem, _SECONDS.get(bracketed) or _SECONDS.get(fold(unit).strip("()[]")) or _SECONDS.get(stem)


def may_be_time(name: str, unit: str = "") -> bool:
    stem, seconds = time_unit(name, unit)
    # A lone "s" or "h" is as likely a signal.
    return bool(_TIME.fullmatch(stem)) or stem in _MAYBE_TIME or (seconds is not None and len(fold(name)) > 1)


def is_time(name: str, unit: str, clock: Clock) -> bool:
    """A column called "time" is one. One called "T" could be a temperature, so it must also rise evenly."""
    if _TIME.fullmatch(time_unit(name, unit)[0]):
        return True
    return may_be_time(name, unit) and clock.steady and not clock.backward


def may_count(name: str) -> bool:
    return re.sub(r"[ _](no|nr|number|index|#)$", "", fold(name).rstrip(".")) in _COUNTERS


def adopt(reader: Reader, index: int, clock: Clock, seconds: float | None, place: str) -> None:
    """Make a column the file's time column: take its rate, and warn of its faults. `place` is "line" or "sample"."""
    reader.time, reader.columns[index].signal = index, False
    label, advice = f"its time column {reader.columns[index].name or index!r}", f"state it with {option('rate', 1000)}"
    if seconds is None and clock.first > _NO_EPOCH_IN_SECONDS:
        reader.warn(f"{label} cannot be in seconds and names no unit, so the rate is unknown; {advice}")
        return
    if seconds is None and _SPREADSHEET_DAYS[0] < clock.first < _SPREADSHEET_DAYS[1]:
        reader.warn(f"{label} is read as seconds; if it is a spreadsheet's count of days, the rate is wrong: {advice}")
    seconds = seconds or 1.0
    reader.rate = clock.rate(seconds) or reader.rate
    if clock.first_gap is None:
        return
    (where, step), reader.counts["gaps"] = clock.first_gap, clock.gaps
    if clock.steady:
        more = f", and {clock.gaps - 1} more after it" if clock.gaps > 1 else ""
        reader.warn(
            f"{label} has a {'gap' if step > clock.usual else 'step out of order'} at {place} {where} "
            f"({step * seconds:g} s where {clock.usual * seconds:g} s is usual){more}; the samples are read as they "
            "stand, with nothing filled in"
        )
    else:
        result = "the rate is unknown" if reader.rate is None else f"they are read as if evenly at {reader.rate:g} Hz"
        reader.warn(f"{label} has gaps or uneven steps throughout (the first at {place} {where}); {result}; {advice}")
