"""Sound files in, through libsndfile."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from .raw import RawReader
from .reader import Chunks, Column, Reader, chunk_rows
from .wav import wav_layout

SUFFIXES = (".wav", ".wave", ".rf64", ".w64", ".flac", ".aif", ".aiff", ".aifc", ".au", ".caf", ".ogg", ".opus", ".mp3")
_SINGLE = ("FLOAT", "VORBIS", "OPUS", "MPEG_LAYER_I", "MPEG_LAYER_II", "MPEG_LAYER_III")
_UNKNOWN_LENGTH = 1 << 62


def open_sound(file: Path) -> Any:
    import soundfile

    # As bytes, because soundfile cannot encode a name that is not valid in the file system's encoding.
    return soundfile.SoundFile(os.fsencode(file) if os.name == "posix" else file)


class SoundReader(Reader):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        try:
            with open_sound(self.file) as sound:
                self._dtype = np.dtype(np.float32 if sound.subtype in _SINGLE else np.float64)
                self.rate, self.length, channels = float(sound.samplerate), sound.frames, sound.channels
                self._exact = sound.subtype not in _SINGLE[1:]
                packed = sound.format in ("FLAC", "OGG", "MP3")
        except RuntimeError as error:
            reason = getattr(error, "error_string", str(error)).rstrip(".")
            raise self.error(f"it is truncated, damaged or no sound file ({reason})") from None
        self.columns = [Column(dtype=self._dtype) for _ in range(channels)]
        if packed and self.length and not self._reaches_its_end():
            promised, self.length = self.length, self._decodable()
            if promised < _UNKNOWN_LENGTH and promised != self.length:
                self.cut_short(self.length, promised)

    def chunks(self, start: int) -> Chunks:
        step = chunk_rows(len(self.columns))
        with open_sound(self.file) as sound:
            # After a seek a lossy decoder gives other values, so it starts from the beginning.
            first = sound.seek(start) if self._exact and start else 0
            while first < self.length:
                chunk = np.empty((min(step, self.length - first), len(self.columns)), self._dtype)
                count = _decode(sound, chunk)
                if count < len(chunk):
                    raise self.error(f"it is damaged or truncated at sample {first + count}")
                if first + count > start:
                    yield self.picked(chunk[max(0, start - first) :])
                first += count

    def _reaches_its_end(self) -> bool:
        with open_sound(self.file) as sound:
            try:
                sound.seek(self.length - 1)
                return len(sound.read(1)) == 1
            except RuntimeError:
                return False

    def _decodable(self) -> int:
        total, chunk = 0, np.empty((4096, len(self.columns)), self._dtype)
        with open_sound(self.file) as sound:
            while (count := _decode(sound, chunk)) == len(chunk):
                total += count
        return total + count


def _decode(sound: Any, out: Any) -> int:
    """Fill `out`, and count the samples. soundfile raises at a fault without saying how many came before it."""
    out[:] = np.nan
    try:
        return len(sound.read(out=out))
    except RuntimeError:
        return int(np.count_nonzero(~np.isnan(out[:, -1])))


def sound_reader(path: Path) -> Reader:
    layout = wav_layout(path)
    if layout is None:
        return SoundReader(path)
    Reader(path).check_width(layout.channels)
    there = path.stat().st_size - layout.offset
    reader: Reader
    # libsndfile reads no integer of more than 32 bits, and nothing where a recorder never wrote the size.
    if layout.kind and (layout.size is None or (layout.kind.kind == "i" and layout.kind.size > 4)):
        reader = RawReader(path, layout.kind, layout.channels, layout.offset, layout.size)
        reader.rate = float(layout.rate) or None
        if layout.size is None and reader.length:
            reader.warn(f"its header gives no length, as if its recorder was cut off; reading {reader.length} samples")
    else:
        reader = SoundReader(path)
    if layout.size is not None and layout.size > there:
        reader.cut_short(
            reader.length, layout.size // layout.row if layout.kind else reader.length * layout.size // max(there, 1)
        )
    return reader
