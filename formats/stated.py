"""The settings that a file states beside its samples, known by their names in any format."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from .columns import split_unit
from .reader import SECONDS, fold, is_real, option

PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "m": 1e-3}
# Names are compared without their case, spaces and punctuation.
_NAMES = {
    "rate": r"rate|fs|sr|srate|(samp|sample|samples|sampling|scan|acquisition)(rate|freq|frequency)|rxrate",
    "step": r"dt|ts|delta[xt]|[xt]delta|(x|t|time|wf)inc(r|rement)?|increment|timestep|hresolution"
    r"|(t|time|sample|sampling)(interval|period)",
    "frequency": r"fc|(center|centre|carrier|rx)(freq|frequency)|carrier|inputcenter",
    "axis": r"xdimension|(x|h|horizontal|time)units?",
}
_VALUE = re.compile(
    r"(?:[a-z]\w* ?: ?)?(?P<number>\+?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d{1,3})?) ?(?P<unit>[^\W\d][\w/]*)?(?: \w+:.*)?",
    re.IGNORECASE,
)
# "44,100" and "44.100" could be near 44 or 44100.
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3} ?(hz|sa?/s|sps)?", re.IGNORECASE)
_GROUPED = re.compile(r"(?<![\d.,])[1-9]\d{0,2}(?:(?:[ '’\xa0\u202f]\d{3})+|([.,])\d{3}(?:\1\d{3})+)(?!\d)")
_PER_SECOND = re.compile(r"([kKMGm]?)(?i:hz|sa?/s|sps|samples/s)")
_LOOSEST = 1e-3  # A rate is never rounded by more than this share.


@dataclass
class Stated:
    """What a file's settings say.

    Attributes:
        frequency: the centre frequency.
        timed: False if the horizontal axis is said to be something other than time.
        seconds: in the unit of that axis, if one is named.
        unclear: why the settings leave the rate in doubt.
    """

    frequency: float | None = None
    timed: bool = True
    seconds: float | None = None
    unclear: str | None = None
    _rate: float | None = None
    _from_step: float | None = None
    _bare: bool = False  # Whether the step came with no unit.

    @property
    def rate(self) -> float | None:
        if self._rate or not (self._from_step and self.timed):
            return self._rate
        return simplest_rate(self._from_step / self.seconds, 0) if self._bare and self.seconds else self._from_step

    @property
    def doubt(self) -> str | None:
        """A warning, if the rate is unclear, or rests on a step so long that it may not be in seconds."""
        if self.unclear:
            return f"{self.unclear}; give the rate, as in {option('rate', 1000)}"
        if self._rate or self.seconds or not (self._bare and self.rate and self.rate < 1):
            return None
        return f"its stated step of {1 / self.rate:g} names no unit and is read as seconds; if it is not, pass --rate"

    def take(self, name: str, value: Any, unit: str = "") -> bool:
        """Note a setting, given as a number or as text, and tell whether it is one that is understood."""
        if not (meaning := meaning_of(name)):
            return False
        if meaning == "axis":
            self.timed &= not fold(str(value)).startswith(("hz", "freq"))
            if not fold(name).startswith("h"):  # A scope's horizontal unit may be only that of its screen's scale.
                self.seconds = SECONDS.get(fold(str(value)), self.seconds)
            return True
        slack = 0.0
        if isinstance(value, str):
            value = _GROUPED.sub(lambda number: re.sub(r"\D", "", number[0]), value.strip())
            if not (match := _VALUE.fullmatch(value)):
                return False
            if meaning != "step" and _THOUSANDS.fullmatch(value):
                if meaning == "rate" and not self.rate:
                    self.unclear = f"the mark in its stated rate, {value!r}, could be decimal or separate thousands"
                return meaning == "rate"
            digits = Decimal(match["number"].replace(",", "."))
            value, unit = float(digits), match["unit"] or unit
            slack = 0.5 / int("".join(map(str, digits.as_tuple().digits[:18]))) if value else 0
        elif getattr(value, "itemsize", 8) < 8 and value % 1:
            slack = 1e-7
        unit = unit or split_unit(name)[1] or _suffix(name)
        if meaning == "step":
            scale = SECONDS.get(fold(unit) or "s")
        else:
            scale = PREFIXES[per[1]] if (per := _PER_SECOND.fullmatch(unit or "Hz")) else None
        if not scale or not is_real(value) or not 1e-100 < (value := float(value) * scale) < 1e100:
            return False
        if meaning != "frequency" and not self.rate:
            self.unclear = None
        if meaning == "step":
            self._from_step, self._bare = simplest_rate(1 / value, slack), not unit
        elif meaning == "rate":
            self._rate = float(f"{value:.15g}") if scale != 1 else value
        else:
            self.frequency = value
        return True


def meaning_of(name: str) -> str | None:
    """Which of "rate", "step", "frequency" and "axis" a setting's name stands for."""
    if len(name) > 60:
        return None
    bare = split_unit(name.strip(" :="))[0]
    bare = re.sub(r"[\W_]", "", fold(bare.removesuffix(_suffix(bare))))
    return next((meaning for meaning, pattern in _NAMES.items() if re.fullmatch(pattern, bare)), None)


def simplest_rate(rate: float, slack: float) -> float:
    """The rate with the fewest digits, in itself or in its step, within a share `slack` of this one."""
    if math.isfinite(rate):
        for digits in range(13):
            for simple in (float(f"{rate:.{digits}e}"), 1 / float(f"{1 / rate:.{digits}e}")):
                if abs(simple - rate) <= (min(slack, _LOOSEST) + 1e-12) * rate:
                    return simple
    return rate


def _suffix(name: str) -> str:
    """The unit in a name such as "fs_kHz" or "dt_ms"."""
    _, mark, last = name.rpartition("_")
    return last if mark and (_PER_SECOND.fullmatch(last) or (last in SECONDS and len(name) > 3)) else ""
