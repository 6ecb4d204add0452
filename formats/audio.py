"""Sound files in, through libsndfile, which is shown a mended header where the file's own length is wrong."""

from __future__ import annotations

import contextlib
import io
import itertools
import os
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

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
    """What libsndfile makes of a file. `length` is the header's until `check_length` is called."""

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

    def check_length(self, promised: bool = True) -> None:
        """Count the samples that can be decoded. A length that was only a guess may fall short without a warning."""
        total, chunk = 0, np.empty((4096, len(self.columns)), self._dtype)
        with open_sound(self.file, self._view) as sound:
            while (count := _decode(sound, chunk)) == len(chunk):
                total += count
        stated, self.length = self.length, total + count
        if promised and self.length < stated < _UNKNOWN_LENGTH:
            self.cut_short(self.length, stated)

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
            reader.check_length()
        elif head.startswith(b"fLaC") and reader.length < UNSTATED:
            longer = SoundReader(path, View(0, end, {22: b"\xff" * 4}))  # The low bytes of its count of samples.
            if longer.has_sample(reader.length):
                longer.check_length(promised=False)
                longer.outgrown(reader.length)
                return longer
        if reader.form == "OGG":
            file.seek(max(0, end - _LONGEST_OGG_PAGE))
            _, found, page = file.read().rpartition(b"OggS\0")
            if found and len(page) > 13 and page[9:13] != head[14:18]:  # The serial numbers of their streams.
                reader.warn("it is several recordings joined, and only the first is read; convert it to WAV or FLAC")
        elif reader.form == "AIFF":
            for name, offset, size in chunks_from(file, 12, BIG):
                if name == b"SSND":
                    return _resized(reader, offset - 4, ">", size, true_size(file, offset, size, BIG))
        elif reader.form == "CAF":
            for name, offset, size in chunks_from(file, 8, CAF):
                if name == b"data" and size < UNSTATED:
                    return _resized(reader, offset - 4, ">", size, true_size(file, offset, size, CAF))
        elif reader.form == "AU":
            order = ">" if head.startswith(b".snd") else "<"
            offset, size = struct.unpack_from(f"{order}II", head, 4)
            return reader if size == UNSTATED else _resized(reader, 8, order, size, end - offset)
        return reader


def _resized(reader: SoundReader, place: int, order: str, stated: int, size: int) -> Reader:
    """The same file, if the size of its samples stood right in its header at `place`."""
    if size < stated:
        reader.cut_short(reader.length, reader.length * stated // max(size, 1))
    if size <= stated:
        return reader
    mended = SoundReader(reader.path, View(0, reader.file.stat().st_size, {place: _packed(reader, order, size)}))
    mended.outgrown(reader.length)
    return mended


def _packed(reader: Reader, order: str, size: int) -> bytes:
    if size >= UNSTATED:
        raise reader.error("it has outgrown the 4 GiB that its header can describe; convert it to PCM WAV or FLAC")
    return struct.pack(f"{order}I", size)


def _wav_reader(path: Path, file: IO[bytes], layout: WavLayout) -> Reader:
    reader, end = Reader(path), file.seek(0, io.SEEK_END)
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
    if layout.kind and (size > stated or split or (layout.kind.kind == "i" and layout.kind.size > 4)):
        every = (chunk[1:] for chunk in chunks_from(file, layout.offset - 8, layout.heads) if chunk[0] == b"data")
        reader = RawReader(path).lay_out(layout.kind, layout.channels, every if split else [(layout.offset, size)])
        reader.rate = float(layout.rate) or None
    elif size > stated:
        reader = SoundReader(path, View(0, end, {layout.size_at: _packed(reader, layout.heads[0], size)}))
    else:
        reader = SoundReader(path, view)
    promised = stated // layout.row if layout.kind else reader.length * stated // max(size, 1)
    if size < stated:
        reader.cut_short(reader.length, promised)
    elif size > stated:
        reader.outgrown(promised)
    sdr.describe_wav(reader, extras)
    return reader


def _mp3_reader(path: Path, file: IO[bytes], view: View) -> Reader:
    frames = mp3.count_frames(file, view.start, view.end)
    if frames and frames.stated is not None and frames.stated < frames.count:
        reader = SoundReader(path, View(view.start, view.end, frames.mends))
        reader.check_length(promised=False)
        reader.outgrown(frames.stated * frames.samples)
        return reader
    reader = SoundReader(path, view if view.start else None)
    if frames is None or frames.stated is None:
        if frames and reader.length < frames.count * frames.samples:
            # libsndfile's guess is the file's size over the first frame's, so zeros at the end make it high enough.
            reader = SoundReader(path, View(view.start, view.end + frames.count * mp3.LONGEST_FRAME))
        if frames:
            reader.length = min(reader.length, frames.count * frames.samples)
        else:
            reader.check_length(promised=False)
    elif frames.stated > frames.count:
        reader.check_length()
    return reader


def _decode(sound: Any, out: Any) -> int:
    """Fill `out`, and count the samples. soundfile raises at a fault without saying how many came before it."""
    out[:] = np.nan
    try:
        return len(sound.read(out=out))
    except RuntimeError:
        return int(np.count_nonzero(~np.isnan(out[:, -1])))
