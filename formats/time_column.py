"""Time columns: knowing one, and finding its unit, the sample rate, and whether its steps are even."""

from __future__ import annotations

import math
import re

import numpy as np

from .columns import split_unit
from .reader import SECONDS, Options, Reader, fold, option
from .samples import Frame
from .stated import simplest_rate

_TIME = re.compile(
    r"(elapsed |sample |rel |relative )?(time|times|time ?stamp|date ?time|zeit|temps|tiempo|tempo|tijd)"
)
_MAYBE_TIME = {"t", "ts", "tout", "elapsed"}
_COUNTERS = {"", "#", "n", "k", "no", "nr", "id", "idx", "index", "row", "sample", "samples", "unnamed: 0"}
_FEWEST_STEPS = 7
_UNEVEN_SHARE = 0.1
_SPREADSHEET_DAYS, _UNIX_SECONDS = (36526, 54789), (9.46e8, 2.53e9)  # The years 2000 to 2050.
_MOST_POINTS = 512
_NO_EPOCH_IN_SECONDS = 1e11  # The year 5138.


class Clock:
    """Watches a column go by, in constant memory.

    Attributes:
        backward, falls: steps that do not go forward, and those of them that go back.
        gaps: steps that are far longer than usual, or do not go forward.
        first_gap: the place and the length of the first of them.
        finest: the shortest step forward.
    """

    def __init__(self) -> None:
        self.first = self.last = self.usual = math.nan
        self.steps = self.gaps = self.backward = self.falls = self.missing = 0
        self._points, self._stride = np.zeros((0, 2)), 1  # The count and the sum of the even steps, at every stride.
        self.first_gap: tuple[int, float] | None = None
        self.finest = math.inf
        self._count, self._sum, self._low, self._high = 0, 0.0, math.inf, -math.inf

    def add(self, times: Frame, places: Frame) -> None:
        if not len(times):
            return
        self.missing += int(np.count_nonzero(~np.isfinite(times)))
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
        self.falls += int((steps < 0).sum())
        self.finest = float(steps[steps > 0].min(initial=self.finest))
        if self.first_gap is None and odd.any():
            self.first_gap = int(places[odd][0]), float(steps[odd][0])
        if len(even := steps[~odd]):
            points = np.column_stack([self._count + 1 + np.arange(len(even)), self._sum + np.cumsum(even)])
            self._stride *= 1 << ((self._count + len(even)) // self._stride // _MOST_POINTS).bit_length()
            points = np.vstack([self._points, points[-(self._count + 1) % self._stride :: self._stride]])
            self._points = points[points[:, 0] % self._stride == 0]
            self._count, self._sum = self._count + len(even), self._sum + float(even.sum())
            self._low, self._high = min(self._low, float(even.min())), max(self._high, float(even.max()))

    @property
    def steady(self) -> bool:
        """Whether nearly every step is of the usual length."""
        return self._count > 0 and self.gaps <= max(_UNEVEN_SHARE * self.steps, self.steps > 2)

    @property
    def wanders(self) -> bool:
        """Whether steps that are each near the usual one add up to a bend, as when the step changes slowly or once.

        Rounding and jitter keep times about as near to a straight line as their steps are to each other.
        """
        if len(self._points) < _FEWEST_STEPS or not 1e-100 < self._sum < 1e100:
            return False
        counts, sums = (self._points - self._points.mean(axis=0)).T
        step = self._sum / self._count
        bend = float(abs(sums - counts * (counts @ sums) / (counts @ counts)).max())
        return bend > min(0.5 * step, max(1.1 * (self._high - self._low), 0.1 * step))

    @property
    def rises(self) -> bool:
        """Whether the values could be uneven times."""
        return self.steps >= _FEWEST_STEPS and not self.falls and self.backward <= _UNEVEN_SHARE * self.steps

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
        if self.steady and not self.wanders:
            step = self._sum / self._count
            slack = (self._high - self._low) * (self.gaps + 1) / self._sum
        elif self.steps and self.last > self.first:
            step, slack = (self.last - self.first) / self.steps, 0
        else:
            return None
        return simplest_rate(1 / (step * unit), slack) if 1e-100 < step < 1e100 else None

    def is_rounded_from(self, step: float) -> bool:
        """Whether these are even times of that step, written with so few digits that many repeat."""
        error = abs(self.last - self.first - self.steps * step)
        repeats = not self.falls and _UNEVEN_SHARE * self.steps < self.backward < self.steps
        return repeats and error <= max(self.finest, 1e-4 * self.steps * step)

    def unit_for(self, rate: float | None) -> float | None:
        """The seconds in the unit in which the times agree with a stated rate, if there is one."""
        own = self.rate(1) if self.steady else None
        return next((u for u in (1, 1e-3, 1e-6, 1e-9) if rate and own and abs(own / u / rate - 1) < 0.02), None)


def time_unit(name: str, unit: str = "") -> tuple[str, float | None]:
    """A column's name without its unit of time, and the seconds in that unit if it has one."""
    stem, bracketed = split_unit(fold(name))
    stem = re.sub(r"^time - .*", "time", stem.replace("_", " ").strip())  # LabVIEW adds the plot's name.
    if match := re.fullmatch(r"(.*?)(?: in |\s*[ /,]\s*|(?<=time))(\w+)", stem):
        stem, bracketed = (match[1], match[2]) if match[2] in SECONDS else (stem, bracketed)
    return stem, SECONDS.get(bracketed) or SECONDS.get(fold(unit).strip("()[]")) or SECONDS.get(stem)


def seconds_in(name: str, unit: str, options: Options) -> float | None:
    """The seconds in a time column's unit, if the user or the file names one."""
    return SECONDS[fold(options.time_unit)] if options.time_unit else time_unit(name, unit)[1]


def may_be_time(name: str, unit: str = "") -> bool:
    stem, seconds = time_unit(name, unit)
    named = seconds is not None and (len(fold(name)) > 1 or fold(unit).strip("()[]") in SECONDS)
    return bool(_TIME.fullmatch(stem)) or stem in _MAYBE_TIME or named  # A lone "s" or "h" is as likely a signal.


def is_time(name: str, unit: str, clock: Clock) -> bool:
    """A column called "time" is one. One called "T" could be a temperature, so it must also rise."""
    if _TIME.fullmatch(time_unit(name, unit)[0]):
        return True
    restarts = clock.steady and clock.steps >= _FEWEST_STEPS
    return may_be_time(name, unit) and ((clock.steady and not clock.backward) or restarts or clock.rises)


def may_count(name: str) -> bool:
    return re.sub(r"[ _](no|nr|number|index|#)$", "", fold(name).rstrip(".")) in _COUNTERS


def adopt(reader: Reader, index: int, clock: Clock, seconds: float | None, place: str, options: Options) -> None:
    """Make a column the file's time column: take its rate, and warn of its faults. `place` is "line" or "sample"."""
    reader.time, reader.columns[index].signal = index, False
    label, stated = f"its time column {reader.columns[index].name or index!r}", reader.rate
    matters = options.resample or not options.rate
    seconds = seconds or clock.unit_for(stated) or (1 / stated if stated and clock.counts else None)
    if seconds is None and matters and (doubt := _doubt_of_unit(clock)):
        reader.warn(f"{label} {doubt}; to give another unit pass one such as {option('time_unit', 'ms')}, or --rate")
    if seconds is None and clock.first > _NO_EPOCH_IN_SECONDS:
        return
    seconds = seconds or 1.0
    reader.rate, reader.span = clock.rate(seconds) or stated, (clock.first, clock.last, seconds)
    if options.resample:
        if clock.falls or clock.missing:
            fault = f"steps back {clock.falls}" if clock.falls else f"lacks a time {clock.missing}"
            raise reader.error(f"{label} {fault} times, so its rows cannot be resampled; sort or mend them first")
        return
    if stated and clock.is_rounded_from(1 / (stated * seconds)):
        reader.rate = stated
        return
    rate = options.rate or reader.rate
    advice = f"{option('resample', 'linear')} or 'hold', with a rate, puts them on an even grid"
    if clock.gaps:
        reader.counts["gaps"] = clock.gaps
    if clock.wanders or (clock.gaps and not clock.steady):
        where = f"the first at {place} {clock.first_gap[0]}" if clock.first_gap else "their length changes on the way"
        result = f"are read as if evenly at {rate:g} Hz" if rate else "have no known rate"
        reader.counts["uneven"] = 1
        reader.warn(f"{label} has gaps or uneven steps ({where}), and the rows {result}; {advice}")
    elif clock.first_gap:
        at, step = clock.first_gap
        more = f", and {clock.gaps - 1} more after it" if clock.gaps > 1 else ""
        reader.warn(
            f"{label} has a {'gap' if step > clock.usual else 'step out of order'} at {place} {at} "
            f"({step * seconds:g} s where {clock.usual * seconds:g} s is usual){more}; the samples are read as they "
            f"stand, with nothing filled in{'' if clock.falls else f'; {advice}'}"
        )
    elif matters and stated and reader.rate and abs(reader.rate / stated - 1) > 0.02:
        reader.warn(
            f"{label} gives {reader.rate:g} Hz, but its settings say {stated:g} Hz; choose with {option('rate', 1000)}"
        )


def _doubt_of_unit(clock: Clock) -> str | None:
    """Why times that name no unit may not be in seconds."""
    if clock.first > _NO_EPOCH_IN_SECONDS:
        return "cannot be in seconds and names no unit, so the rate is unknown"
    if _SPREADSHEET_DAYS[0] < clock.first < _SPREADSHEET_DAYS[1] and clock.usual < 1:
        return "is read as seconds, but may be a spreadsheet's count of days"
    if clock.usual >= 0.999 and not _UNIX_SECONDS[0] < clock.first < _UNIX_SECONDS[1]:
        return f"names no unit and is read as seconds, which makes a step {clock.usual:g} s"
    return None
