"""Files made of named chunks, such as WAV, AIFF and CAF: where their samples really end.

A recorder writes the size of its samples now and then, or last. If it is cut off, that size is stale; past 4 GiB it
wraps round. So what follows the stated end is samples, unless it has the form of more chunks.
"""

from __future__ import annotations

import io
import re
import struct
from collections.abc import Iterator
from typing import IO

LITTLE, BIG, CAF = "<4sI", ">4sI", ">4sQ"  # The forms of a chunk's head: its name and its size.
_NAME = re.compile(rb"[ -~]{4}")
# These count as chunks even if they are cut short or have rubbish after them.
_COMMON = {b"LIST", b"id3 ", b"ID3 ", b"cue ", b"smpl", b"bext", b"iXML", b"JUNK", b"PEAK", b"auxi", b"kiwi", b"data"}
_APPENDED_TAG = re.compile(rb"ID3[\x02-\x04]\0.[\0-\x7f]{4}|APETAGEX|TAG.{125}\Z", re.DOTALL)
_SMALL_CHUNK = re.compile(rb"(?=[A-Za-z_][\w ]{3}(\0|...\0))", re.DOTALL)
_LONGEST_PADDING = 4096
_LONGEST_TRAILER = 1 << 20


def chunks_from(file: IO[bytes], place: int, heads: str) -> Iterator[tuple[bytes, int, int]]:
    """The name, the place and the stated size of each chunk's content."""
    length, end = struct.calcsize(heads), file.seek(0, io.SEEK_END)
    while place + length <= end:
        file.seek(place)
        name, size = struct.unpack(heads, file.read(length))
        yield name, place + length, size
        place += length + _padded(size, heads)


def _padded(size: int, heads: str) -> int:
    return size if heads == CAF else size + size % 2


def true_size(file: IO[bytes], offset: int, stated: int, heads: str) -> int:
    """The bytes of samples from `offset` on, which are `stated` or more unless the file ends first."""
    end = file.seek(0, io.SEEK_END)
    for size in range(stated, end - offset + 1, 1 << 32):
        if any(_is_trailer(file, offset + size + pad, end, heads) for pad in {size % 2, 0}):
            return size
    first = file.seek(max(offset + stated if offset + stated <= end else offset, end - _LONGEST_TRAILER))
    return first + _trailer_start(file.read(), heads) - offset


def _is_trailer(file: IO[bytes], place: int, end: int, heads: str) -> bool:
    """Whether the rest of the file is only chunks, padding and appended tags."""
    for name, offset, size in chunks_from(file, place, heads):
        if name in _COMMON:
            return True
        if not _NAME.fullmatch(name) or offset + size > end:
            break
        place = offset + _padded(size, heads)
    file.seek(place)
    rest = file.read(_LONGEST_PADDING + 1)
    return bool(_APPENDED_TAG.match(rest)) or (len(rest) <= _LONGEST_PADDING and not any(rest))


def _trailer_start(tail: bytes, heads: str) -> int:
    """Where samples give way to chunks, which are known from the end back: each reaches exactly to the next."""
    starts = {len(tail), *(tag.start() for tag in _APPENDED_TAG.finditer(tail))}
    padding, length = range(len(tail.rstrip(b"\0")), len(tail)), struct.calcsize(heads)
    for place in reversed([match.start() for match in _SMALL_CHUNK.finditer(tail)]):
        if place + length > len(tail):
            continue
        name, size = struct.unpack_from(heads, tail, place)
        ends = {place + length + size, place + length + _padded(size, heads)}
        if size and (ends & starts or (name in _COMMON and max(ends) in padding)):
            starts.add(place)
    return min(starts)
