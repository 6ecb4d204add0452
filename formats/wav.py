"""The WAV header: what it promises, which libsndfile does not tell, and writing one.

WAV is written here because libsndfile stamps the time of day into a float file, so equal runs would differ, assigns
sensors to loudspeakers, and through soundfile cannot turn a file that outgrows 4 GiB into RF64.
"""

from __future__ import annotations

import contextlib
import itertools
import struct
from dataclasses import dataclass
from typing import IO

from .iff import BIG, LITTLE, chunks_from
from .raw import RawWriter
from .reader import MOST_CHANNELS
from .samples import SampleType
from .sdr import CHUNKS
from .writer import Plan

_PCM, _FLOAT, MP3, _EXTENSIBLE = 1, 3, 0x55, 0xFFFE
_GUID_END = bytes.fromhex("00001000800000aa00389b71")  # An extensible file's format is its code and then this.
_SPEAKERS = {1: 0x4, 2: 0x3}  # Centre; left and right. More channels are sensors, which belong to no loudspeaker.
UNSTATED = 0xFFFFFFFF
_LARGEST_RIFF = UNSTATED - 1
_MOST_CHUNKS = 1000


@dataclass(frozen=True)
class WavLayout:
    """What a WAV file's header says.

    Attributes:
        kind: None for a compressed file.
        row: bytes in a sample of all the channels.
        heads: the form of its chunks' heads, which begins with the byte order.
        offset: where the samples begin.
        stated: their size in bytes, which is written at `size_at`; None if the header leaves it open.
        extras: the chunks of SDR programs.
    """

    code: int
    kind: SampleType | None
    channels: int
    rate: int
    row: int
    heads: str
    offset: int
    stated: int | None
    size_at: int
    extras: dict[bytes, bytes]


def wav_layout(file: IO[bytes]) -> WavLayout | None:
    """None for any other file, and for one too damaged to tell."""
    file.seek(0)
    head = file.read(12)
    if head[:4] not in (b"RIFF", b"RIFX", b"RF64") or head[8:] != b"WAVE":
        return None
    heads = BIG if head[:4] == b"RIFX" else LITTLE
    order, form, extras = heads[0], b"", {}
    long_size: tuple[int, int] | None = None
    with contextlib.suppress(struct.error):
        for name, offset, size in itertools.islice(chunks_from(file, 12, heads), _MOST_CHUNKS):
            if name == b"fmt ":
                form = file.read(min(size, 40))
            elif name == b"ds64":
                long_size = struct.unpack("<8xQ", file.read(16))[0], offset + 8
            elif name in CHUNKS:
                extras[name] = file.read(min(size, 1 << 16))
            elif name == b"data":
                code, channels, rate, row = struct.unpack_from(f"{order}HHI4xH", form)
                if code == _EXTENSIBLE:
                    (code,) = struct.unpack_from(f"{order}I", form, 24)
                if not channels or not row:
                    return None
                width, kind = row // channels, None
                if (code == _PCM and 1 <= width <= 8) or (code == _FLOAT and width in (4, 8)):
                    kind = SampleType("f" if code == _FLOAT else "u" if width == 1 else "i", width, order=order)
                stated, size_at = (long_size or (None, offset - 4)) if size == UNSTATED else (size, offset - 4)
                return WavLayout(code, kind, channels, rate, row, heads, offset, stated, size_at, extras)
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
        row, bits = self._channels * self.kind.size, 8 * self.kind.size
        size, code = self.count * row, _FLOAT if self.kind.kind == "f" else _PCM
        form = struct.pack("<HIIHH", self._channels, self._rate, min(self._rate * row, UNSTATED), row, bits)
        if self._channels <= 2 and bits <= 16:
            middle = _chunk(b"fmt ", struct.pack("<H", code) + form)
        else:
            extension = struct.pack("<HHII", 22, bits, _SPEAKERS.get(self._channels, 0), code) + _GUID_END
            middle = _chunk(b"fmt ", struct.pack("<H", _EXTENSIBLE) + form + extension)
            middle += _chunk(b"fact", struct.pack("<I", min(self.count, UNSTATED)))
        # The JUNK chunk keeps room for the 64-bit sizes of RF64.
        total = 4 + 36 + len(middle) + 8 + size + size % 2
        if total <= _LARGEST_RIFF:
            start = struct.pack("<4sI4s", b"RIFF", total, b"WAVE") + _chunk(b"JUNK", bytes(28))
            return start + middle + struct.pack("<4sI", b"data", size)
        sizes = _chunk(b"ds64", struct.pack("<QQQI", total, size, self.count, 0))
        return (
            struct.pack("<4sI4s", b"RF64", UNSTATED, b"WAVE") + sizes + middle + struct.pack("<4sI", b"data", UNSTATED)
        )

    def trailer(self) -> bytes:
        return bytes(self._size % 2)


def _chunk(name: bytes, content: bytes) -> bytes:
    return struct.pack("<4sI", name, len(content)) + content
