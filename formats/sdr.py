"""What SDR (software-defined radio) programs say about a recording, in its name and in a WAV file's extra chunks."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path

from .reader import Reader
from .stated import PREFIXES

CHUNKS = (b"auxi", b"rcvr", b"kiwi")
_GROUPED = re.compile(r"(?<![\d.,])\d{1,3}(?:(?:[.,]\d{3}){2,}|,\d{3}(?= ?[kK]))")  # With marks between thousands.
_NUMBER = r"(?<![\d.])(\d+(?:[.,]\d+)?) ?([kKMG]?)"
_GQRX = re.compile(r"gqrx_[\d.]+_[\d.]+_(\d+)_(\d+)_fc")
_RTL_433 = re.compile(r"_(\d+(?:\.\d+)?)M_(\d+)k$")
_KIWI = re.compile(r"\d{8}T\d{6}Z_(\d+)_.*iq$")
_IQ_WORD = re.compile(r"(?i)(?<![a-z])(iq|baseband|sdruno)(?![a-z])|hdsdr.*_[ri]f")
_AUDIO_WORD = re.compile(r"(?i)_af$|^audio_")
_DATED = re.compile(r"\d{8}_\d{6}Z|_0Hz")  # A program's name for a recording whose frequency it did not know.


def raw_type(path: Path) -> str | None:
    """The sample type that a name gives where its suffix does not."""
    return "cf32" if _GQRX.search(path.stem) and path.suffix.lower() == ".raw" else None


def describe_raw(reader: Reader) -> None:
    """Take the rate from a name. A frequency counts only beside a rate, as "tone_1kHz" tells of no tuner."""
    stem = reader.path.stem
    if match := _GQRX.search(stem):
        frequency, rate = float(match[1]), float(match[2])
    elif match := _RTL_433.search(stem):
        frequency, rate = float(f"{match[1]}e6"), float(f"{match[2]}e3")
    else:
        frequency, rate = _only(stem, "hz"), _only(stem, "sps")
    reader.rate = rate or None
    if rate and frequency:
        reader.tune(frequency)


def describe_wav(reader: Reader, extras: Mapping[bytes, bytes]) -> None:
    """If an SDR program recorded the band, name the channels as I and Q, and take the centre frequency."""
    stem, width = reader.path.stem, len(reader.columns)
    named = float(match[1]) if (match := _KIWI.search(stem)) else _only(stem, "hz")
    recorded = _IQ_WORD.search(stem) and (named or _DATED.search(stem))
    if width % 2 or _AUDIO_WORD.search(stem) or not (extras or recorded):
        return
    for index, column in enumerate(reader.columns):
        column.name, column.aliases = "IQ"[index % 2] + (f"_ch{index // 2}" if width > 2 else ""), (f"ch{index}",)
    stored = _stored_frequency(extras)
    # The chunks have 32 bits for it, which the name can make up for.
    if frequency := named if named >= 2**32 else stored or named:
        reader.tune(frequency)


def _stored_frequency(extras: Mapping[bytes, bytes]) -> float:
    auxi = extras.get(b"auxi", b"")
    if b"SDR-XML" in (text := auxi.replace(b"\0", b"")) or b"<?xml" in text:  # SDR Console's, in UTF-16 or UTF-8.
        match = re.search(rb'RadioCenterFreq="(\d+(?:\.\d+)?)"', text)
        return float(match[1]) if match else 0
    # In SpectraVue's auxi chunk it follows two times of 16 bytes each. Perseus's rcvr chunk begins with it.
    return int.from_bytes(auxi[32:36] or extras.get(b"rcvr", b"")[:4], "little")


def _only(stem: str, unit: str) -> float:
    """The one number with this unit in a name; 0 if there is none, or several."""
    stem = _GROUPED.sub(lambda number: re.sub("[.,]", "", number[0]), stem)
    found = re.findall(f"{_NUMBER}(?i:{unit})(?![a-z])", stem)
    return round(float(found[0][0].replace(",", ".")) * PREFIXES[found[0][1]], 6) if len(found) == 1 else 0
