"""Sound files in, through libsndfile, which is shown a mended header where the file's own length is wrong."""

from __future__ import annotations

import contextlib
import io
import itertools
import math
import os
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, Self

import numpy as np

from . import mp3, sdr
from .iff import BIG, CAF, chunks_from, true_size
from .raw import RawReader
from .reader import Chunks, Column, Reader, chunk_rows
from .wav import MP3, UNSTATED, WavLayout, wav_layout

SUFFIXES = (".wav", ".wave", ".rf64", ".w64", ".flac", ".aif", ".aiff", ".aifc", ".au", ".caf", ".ogg", ".opus", ".mp3")
_LOSSY = ("VORBIS", "OPUS", "MPEG_LAYER_I", "MPEG_LAYER_II", "MPEG_LAYER_III")
_UNKNOWN_LENGTH = 1 << 62
_LONGEST_OGG_PAGE = 65307
_SAMPLE_CHUNKS = {"AIFF": (b"SSND", 12, BIG), "CAF": (b"data", 8, CAF)}  # With where the chunks begin, and their form.


@dataclass(frozen=True)
class View:
    """The bytes of a file from `start` to `end`, with some replaced by `mends` and with zeros past the file's end."""

    start: int
    end: int
    mends: dict[int, bytes] = field(default_factory=dict)


class _Viewed(io.RawIOBase):
    def __init__(self, file: IO[bytes], view: View) -> None:
        self._file, self._view, self._place = file, view, view.start

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._place = max(self._view.start, offset + (self._view.start, self._place, self._view.end)[whence])
        return self._place - self._view.start

    def readinto(self, buffer: Any) -> int:
        size = max(0, min(len(buffer), self._view.end - self._place))
        self._file.seek(self._place)
        data = bytearray(self._file.read(size).ljust(size, b"\0"))
        for place, mend in self._view.mends.items():
            for index, byte in enumerate(mend, place - self._place):
                if 0 <= index < size:
                    data[index] = byte
        buffer[:size] = data
        self._place += size
        return size


@contextlib.contextmanager
def open_sound(file: Path, view: View | None = None) -> Iterator[Any]:
    import soundfile

    class Forward(soundfile.SoundFile):
        """soundfile seeks after each read if it can, and that makes a lossy decoder lose its state."""

        can_seek = property(soundfile.SoundFile.seekable)

        def seekable(self) -> bool:
            return False

    with contextlib.ExitStack() as stack:
        # As bytes, because soundfile cannot encode a name that is not valid in the file system's encoding.
        name = os.fsencode(file) if os.name == "posix" else file
        yield stack.enter_context(Forward(_Viewed(stack.enter_context(file.open("rb")), view) if view else name))


class SoundReader(Reader):
    """What libsndfile makes of a file. `length` is the header's until `count` is called."""

    def __init__(self, path: Path, view: View | None = None) -> None:
        super().__init__(path)
        self._view = view
        try:
            with open_sound(self.file, view) as sound:
                self._dtype = np.dtype(np.float32 if sound.subtype in ("FLOAT", *_LOSSY) else np.float64)
                self.rate, self.length, channels = float(sound.samplerate), sound.frames, sound.channels
                self.form, self._seeks = sound.format, sound.can_seek and sound.subtype not in _LOSSY
        except RuntimeError as error:
            reason = getattr(error, "error_string", str(error)).rstrip(".")
            raise self.error(f"it is truncated, damaged or no sound file ({reason})") from None
        self.columns = [Column(dtype=self._dtype) for _ in range(channels)]

    def chunks(self, start: int) -> Chunks:
        step = chunk_rows(len(self.columns))
        with open_sound(self.file, self._view) as sound:
            # Some decoders cannot seek, and lossy ones give other values after it, so those start from the beginning.
            first = sound.seek(start) if self._seeks and start else 0
            if self.form == "MP3":
                sound.seek(0)  # As soundfile.read does, which changes how the decoder rounds.
            while first < self.length:
                chunk = np.empty((min(step, self.length - first), len(self.columns)), self._dtype)
                count = _decode(sound, chunk)
                if count < len(chunk):
                    raise self.error(f"it is damaged or truncated at sample {first + count}")
                if first + count > start:
                    yield self.picked(chunk[max(0, start - first) :])
                first += count

    def count(self, promised: int | None = None) -> Self:
        """Make `length` the samples that can be decoded, with a warning if another number was `promised`."""
        self.length, chunk = 0, np.empty((4096, len(self.columns)), self._dtype)
        with open_sound(self.file, self._view) as sound:
            while (count := _decode(sound, chunk)) == len(chunk):
                self.length += count
        self.length += count
        if promised is not None and promised < _UNKNOWN_LENGTH:
            self.compare_length(self.length, promised)
        return self

    def has_sample(self, index: int) -> bool:
        with open_sound(self.file, self._view) as sound:
            try:
                sound.seek(index)
                return len(sound.read(1)) == 1
            except RuntimeError:
                return False


def sound_reader(path: Path) -> Reader:
    with path.open("rb") as file:
        head, end = file.read(26), file.seek(0, io.SEEK_END)
        if layout := wav_layout(file):
            return _wav_reader(path, file, layout)
        reader = SoundReader(path)
        if reader.form == "MP3":
            return _mp3_reader(path, file, View(0, end))
        if reader.form in ("FLAC", "OGG") and reader.length and not reader.has_sample(reader.length - 1):
            reader.count(reader.length)
        elif head.startswith(b"fLaC") and reader.length < UNSTATED:
            longer = SoundReader(path, View(0, end, {22: b"\xff" * 4}))  # The low bytes of its count of samples.
            if longer.has_sample(reader.length):
                return longer.count(reader.length)
        if reader.form == "OGG":
            _check_last_page(reader, file, head)
        elif reader.form in _SAMPLE_CHUNKS:
            wanted, first, heads = _SAMPLE_CHUNKS[reader.form]
            for name, offset, size in chunks_from(file, first, heads):
                if name == wanted and size < UNSTATED:
                    return _resized(reader, offset - 4, ">", offset, size, true_size(file, offset, size, heads))
        elif reader.form == "AU":
            order = ">" if head.startswith(b".snd") else "<"
            offset, size = struct.unpack_from(f"{order}II", head, 4)
            return reader if size == UNSTATED else _resized(reader, 8, order, offset, size, end - offset)
        elif reader.form == "W64" and (size := int.from_bytes(head[16:24], "little")) > end:
            reader.compare_length(reader.length, math.ceil(reader.length * size / end))
        return reader


def _check_last_page(reader: Reader, file: IO[bytes], head: bytes) -> None:
    """An Ogg file states no length, but its last page is marked as such, and names its stream."""
    file.seek(max(0, file.seek(0, io.SEEK_END) - 2 * _LONGEST_OGG_PAGE))
    page = b"OggS\0" + file.read().rpartition(b"OggS\0")[2]
    whole = len(page) > 26 and len(page) >= 27 + page[26] + sum(page[27 : 27 + page[26]])
    if len(page) > 18 and page[14:18] != head[14:18]:
        reader.warn("it is several recordings joined, and only the first is read; convert it to WAV or FLAC")
    elif not (whole and page[5] & 4) and reader.length and not reader.counts:
        reader.counts["truncated"] = 1
        reader.warn(f"it is truncated: its last page is missing; reading the {reader.length} samples that are there")


def _resized(reader: SoundReader, size_at: int, order: str, offset: int, stated: int, size: int) -> Reader:
    """The same file, if the `size` of its samples at `offset` stood in its header in place of the `stated` one."""
    if size == stated:
        return reader
    if size >= UNSTATED:
        raise reader.error("it has outgrown the 4 GiB that its header can describe; convert it to PCM WAV or FLAC")
    mended = SoundReader(reader.path, View(0, offset + size, {size_at: struct.pack(f"{order}I", size)}))
    promised = reader.length if 0 < stated < size else math.ceil(reader.length * stated / max(size, 1))
    mended.compare_length(mended.length, promised)
    return mended


def _wav_reader(path: Path, file: IO[bytes], layout: WavLayout) -> Reader:
    reader = Reader(path)
    reader.check_width(layout.channels)
    stated, size = layout.stated or 0, true_size(file, layout.offset, layout.stated or 0, layout.heads)
    if layout.code == MP3:
        return _mp3_reader(path, file, View(layout.offset, layout.offset + size))
    later = chunks_from(file, layout.offset + size + size % 2, layout.heads)
    extras, split, view = dict(layout.extras), False, None
    for name, offset, length in itertools.islice(later, 16):
        split |= name == b"data"
        if name in sdr.CHUNKS:
            file.seek(offset)
            extras.setdefault(name, file.read(min(length, 1 << 16)))
        elif name == b"RIFF":
            view = View(0, offset - 8)
            reader.warn("it is several recordings joined, and only the first is read; give each as a file of its own")
    # libsndfile reads no integer of more than 32 bits, only the first of several data chunks, and no wrapped size.
    if layout.kind and (size != stated or split or (layout.kind.kind == "i" and layout.kind.size > 4)):
        whole = size - size % layout.row if size < stated else size
        every = (chunk[1:] for chunk in chunks_from(file, layout.offset - 8, layout.heads) if chunk[0] == b"data")
        reader = RawReader(path).lay_out(layout.kind, layout.channels, every if split else [(layout.offset, whole)])
        reader.rate = float(layout.rate) or None
        if size != stated:
            reader.compare_length(reader.length, stated // layout.row)
    else:
        reader = _resized(SoundReader(path, view), layout.size_at, layout.heads[0], layout.offset, stated, size)
    sdr.describe_wav(reader, extras)
    return reader


def _mp3_reader(path: Path, file: IO[bytes], view: View) -> Reader:
    frames = mp3.count_frames(file, view.start, view.end)
    if frames and frames.stated is not None and frames.stated < frames.count:
        return SoundReader(path, View(view.start, view.end, frames.mends)).count(frames.stated * frames.samples)
    reader = SoundReader(path, view if view.start else None)
    if frames is None:
        return reader.count()
    if frames.stated is not None:
        return reader.count(reader.length) if frames.stated > frames.count else reader
    if reader.length < frames.count * frames.samples:
        # libsndfile's guess is the file's size over the first frame's, so zeros at the end make it high enough.
        reader = SoundReader(path, View(view.start, view.end + frames.count * mp3.LONGEST_FRAME))
    reader.length = min(reader.length, frames.count * frames.samples)
    return reader


def _decode(sound: Any, out: Any) -> int:
    """Fill `out`, and count the samples. soundfile raises at a fault without saying how many came before it."""
    out[:] = np.nan
    try:
        return len(sound.read(out=out))
    except RuntimeError:
        return int(np.count_nonzero(~np.isnan(out[:, -1])))
