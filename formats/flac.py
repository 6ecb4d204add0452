"""FLAC out, through libsndfile."""

from __future__ import annotations

import io
import os
import secrets
import shutil
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .audio import open_sound
from .reader import Note, chunk_rows
from .samples import Frame, SampleType
from .wav import sound_channels
from .writer import Plan, Writer

_SUBTYPES = {1: "PCM_S8", 2: "PCM_16", 3: "PCM_24"}
_FRAME_MARK = b"\xff\xf8"


class _Watched(io.FileIO):
    """The file under the encoder. libsndfile loses the cause of a failed write, and how far the file is whole.

    Attributes:
        frames, end: the number of whole FLAC frames, which the encoder writes one at a time, and where they end.
    """

    error: OSError | None = None
    frames = end = 0

    def write(self, data: Any) -> int:
        data, appending = bytes(data), self.tell() >= self.end
        if self.error is None:
            try:
                done = 0
                while done < len(data):
                    done += super().write(data[done:])
            except OSError as error:
                self.error = error
            else:
                self.frames += appending and data.startswith(_FRAME_MARK)
                self.end = max(self.end, self.tell())
        return len(data)


class FlacWriter(Writer):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        plan.refuse("time", "metadata")
        self._kind = plan.sample_type(SampleType("i", 3), ("int8", "int16", "int24"))
        self._channels = sound_channels(plan, "a FLAC file", 8)
        self._rate = plan.whole_rate("a FLAC file", 655350)
        sample = io.BytesIO()
        try:
            with self._encoder(sample) as encoder:
                encoder.write(np.zeros((1, self._channels), np.int32))
        except RuntimeError:
            raise plan.error(f"a FLAC file cannot hold a rate of {self._rate} Hz; write .wav instead") from None
        self._blank = sample.getvalue()[:42]  # The mark and the STREAMINFO block.

    def begin(self, file: Path) -> None:
        """A FLAC file cannot be added to. It is encoded again, and kept aside until the new one holds as much."""
        file = Path(os.path.realpath(file))
        self._earlier, self._aside = self.count, file.with_name(f".corrflow-{secrets.token_hex(4)}.flac")
        if self._earlier:
            file.rename(self._aside)
        try:
            self._file = _Watched(file, "w+")
        except OSError:
            if self._earlier:
                self._aside.rename(file)
            raise
        self._sound, self.count = self._encoder(self._file), 0
        try:
            if self._earlier:
                shutil.copymode(self._aside, file)
                with open_sound(self._aside) as sound:
                    for block in sound.blocks(chunk_rows(self._channels), frames=sound.frames, dtype="int32"):
                        self._put(block)
        except BaseException:
            self.finish()
            raise

    def write(self, frame: Frame, tags: Sequence[Note]) -> None:
        values, clipped = self._kind.quantise(frame)
        self.clipped += clipped
        self._put(values.astype(np.int32) << (32 - 8 * self._kind.size))

    def finish(self) -> None:
        try:
            self._seal()
        finally:
            if self.count < self._earlier:
                self._aside.replace(self._file.name)
                self.count = self._earlier
            self._aside.unlink(missing_ok=True)

    def _seal(self) -> None:
        with self._file as file:
            self._sound.close()
            error, file.error = file.error, None
            if error is None and self.count:
                return
            # Keep the whole frames, and say so in STREAMINFO. A checksum of zeros means that there is none.
            block, fields = struct.unpack_from(">H8xQ", self._blank, 8)
            self.count = file.frames * block
            file.truncate(file.end if self.count else 0)
            file.seek(0)
            first = self._blank[:8] if self.count else b"fLaC\x80\0\0\x22"
            file.write(first + struct.pack(">HH6xQ16x", block, block, fields >> 36 << 36 | self.count))
        if error := error or file.error:
            raise error

    def _encoder(self, file: Any) -> Any:
        import soundfile

        return soundfile.SoundFile(file, "w", self._rate, self._channels, _SUBTYPES[self._kind.size], format="FLAC")

    def _put(self, values: Frame) -> None:
        self._sound.write(values)
        self.count += len(values)
        if self._file.error:
            raise self._file.error
