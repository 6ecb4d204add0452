"""The WAV header: what it promises, which libsndfile does not tell, and writing one.

WAV is written here because libsndfile stamps the time of day into a float file, so equal runs would differ, and
cannot turn a file that outgrows 4 GiB into RF64.
"""

from __future__ import annotations

import contextlib
import struct
from dataclasses import dataclass
from pathlib import Path

from .raw import RawWriter
from .reader import MOST_CHANNELS
from .samples import SampleType
from .writer import Plan

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_UNSTATED = 0xFFFFFFFF
_LARGEST_RIFF = _UNSTATED - 1
_MOST_CHUNKS = 1000


@dataclass(frozen=True)
class WavLayout:
    """`kind` is None for a compressed file, and `size` where the header leaves it open."""

    kind: SampleType | None
    channels: int
    rate: int
    row: int
    offset: int
    size: int | None


def wav_layout(path: Path) -> WavLayout | None:
    """Where a WAV file's samples are. None for any other file, and for one too damaged to tell."""
    with path.open("rb") as file, contextlib.suppress(struct.error):
        head = file.read(12)
        if head[:4] not in (b"RIFF", b"RIFX", b"RF64") or head[8:] != b"WAVE":
            return None
        order, form, long_size = ">" if head[:4] == b"RIFX" else "<", b"", None
        for _ in range(_MOST_CHUNKS):
            name, size = struct.unpack(f"{order}4sI", file.read(8))
            offset = file.tell()
            if name == b"fmt ":
                form = file.read(min(size, 40))
            elif name == b"ds64":
                (long_size,) = struct.unpack("<8xQ", file.read(16))
            elif name == b"data":
                code, channels, rate, row = struct.unpack_from(f"{order}HHI4xH", form)
                if code == _EXTENSIBLE:
                    (code,) = struct.unpack_from(f"{order}I", form, 24)
                if not channels or not row:
                    return None
                width, kind = row // channels, None
                if (code == _PCM and 1 <= width <= 8) or (code == _FLOAT and width in (4, 8)):
                    kind = SampleType("f" if code == _FLOAT else "u" if width == 1 else "i", width, order=order)
                # An empty data chunk is true only if the header's own size reaches past it.
                unstated = size == _UNSTATED or (not size and struct.unpack(f"{order}I", head[4:8])[0] <= offset)
                return WavLayout(kind, channels, rate, row, offset, long_size if unstated else size)
            file.seek(offset + size + size % 2)
    return None


def sound_channels(plan: Plan, what: str, most: int) -> int:
    if plan.is_complex and not plan.iq:
        raise plan.error(
            f"{what} holds real samples and the stream is complex; write .sigmf-meta, .cf32, .npy or .csv, or pass "
            "iq=True to store I and Q as two channels"
        )
    channels = plan.width * (1 + plan.is_complex)
    if channels > most:
        raise plan.error(f"{what} holds at most {most} channels, not {channels}; write .npy instead")
    return channels


class WavWriter(RawWriter):
    def __init__(self, plan: Plan) -> None:
        plan.refuse("time", "metadata")
        allowed = ("uint8", "int16", "int24", "int32", "float32", "float64")
        super().__init__(plan, plan.sample_type(SampleType("f", 4), allowed))
        self._channels = sound_channels(plan, "a WAV file", MOST_CHANNELS)
        self._rate = plan.whole_rate("a WAV file", 2**31 - 1)

    def header(self) -> bytes:
        row, floats = self._channels * self.kind.size, self.kind.kind == "f"
        size = self.count * row
        speed = min(self._rate * row, _UNSTATED)
        form = struct.pack(
            "<HHIIHH", _FLOAT if floats else _PCM, self._channels, self._rate, speed, row, 8 * self.kind.size
        )
        middle = _chunk(b"fmt ", form + b"\0\0" * floats)
        if floats:
            middle += _chunk(b"fact", struct.pack("<I", min(self.count, _UNSTATED)))
        # The JUNK chunk keeps room for the 64-bit sizes of RF64.
        total = 4 + 36 + len(middle) + 8 + size + size % 2
        if total <= _LARGEST_RIFF:
            start = struct.pack("<4sI4s", b"RIFF", total, b"WAVE") + _chunk(b"JUNK", bytes(28))
            return start + middle + struct.pack("<4sI", b"data", size)
        sizes = _chunk(b"ds64", struct.pack("<QQQI", total, size, self.count, 0))
        return (
            struct.pack("<4sI4s", b"RF64", _UNSTATED, b"WAVE")
            + sizes
            + middle
            + struct.pack("<4sI", b"data", _UNSTATED)
        )

    def trailer(self) -> bytes:
        return bytes(self._size % 2)


def _chunk(name: bytes, content: bytes) -> bytes:
    return struct.pack("<4sI", name, len(content)) + content
