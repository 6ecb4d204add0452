"""How long an MP3 file really is.

libsndfile believes a Xing header, and without one it guesses from the first frame. It then stops at that length, which
may be a small part of the recording. So the frames are counted here.
"""

from __future__ import annotations

import re
import struct
from dataclasses import dataclass
from typing import IO

_KILOBITS = (
    (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0),  # MPEG 2 and 2.5
    (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0),  # MPEG 1
)
_RATES = (44100, 48000, 32000, 0)
_DIVISORS = {3: 1, 2: 2, 0: 4}  # Of the rate, for each version.
_SYNC = re.compile(rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]|ID3")  # Layer III, or a tag.
_WINDOW = 4096
LONGEST_FRAME = 1441


@dataclass(frozen=True)
class Frames:
    """The frames of sound in an MP3 file.

    Attributes:
        samples: in each frame.
        stated: the count in the Xing header, if there is one.
        mends: the bytes, by their place, that would make that header true.
    """

    count: int
    samples: int
    stated: int | None
    mends: dict[int, bytes]


def count_frames(file: IO[bytes], start: int, end: int) -> Frames | None:
    """None if the file holds no run of Layer III frames."""
    first = place = _next_frame(file, start, end)
    count = 0
    while place < end:
        file.seek(place)
        if size := _frame_size(file.read(4)):
            place += size
            count += place <= end
        else:
            place = _next_frame(file, place, end)
    if not count:
        return None
    file.seek(first)
    head = file.read(64)
    samples = 1152 if head[1] & 0x18 == 0x18 else 576
    if not (xing := re.search(rb"(?:Xing|Info)\0\0\0(.).{8}", head, re.DOTALL)) or not xing[1][0] & 1:
        return Frames(count, samples, None, {})
    fields = struct.pack(">II", count - 1, min(end - first, 0xFFFFFFFF))[: 8 if xing[1][0] & 2 else 4]
    return Frames(count - 1, samples, int.from_bytes(xing[0][8:12]), {first + xing.end(1): fields})


def _frame_size(head: bytes) -> int:
    """0 for what begins no frame."""
    if len(head) < 4 or head[0] != 0xFF or not _SYNC.match(head):
        return 0
    version = head[1] >> 3 & 3
    kilobits, rate = _KILOBITS[version == 3][head[2] >> 4], _RATES[head[2] >> 2 & 3] // _DIVISORS[version]
    return (144_000 if version == 3 else 72_000) * kilobits // rate + (head[2] >> 1 & 1) if kilobits and rate else 0


def _next_frame(file: IO[bytes], place: int, end: int) -> int:
    """Pass over tags and rubbish, to a frame that has another after it."""
    while place < end:
        file.seek(place)
        if not (found := _SYNC.search(file.read(_WINDOW))):
            place += _WINDOW - 2
            continue
        place = file.seek(place + found.start())
        head = file.read(10 + LONGEST_FRAME)
        if re.match(rb"ID3[\x02-\x04]\0.[\0-\x7f]{4}", head, re.DOTALL):
            place += 9 + sum(byte << 7 * power for power, byte in enumerate(head[9:5:-1]))
        elif (size := _frame_size(head)) and _frame_size(head[size:]):
            return place
        place += 1
    return end
