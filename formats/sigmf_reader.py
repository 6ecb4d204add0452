"""SigMF recordings in: a pair of files, or an archive.

The sigmf package holds the metadata. The samples are read here, because it narrows all of them to single precision.
"""

from __future__ import annotations

import hashlib
import json
import math
import tarfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .reader import CAPTURE, Chunks, Column, Note, Reader, chunk_rows, count_of
from .safety import members
from .samples import SampleType

START, COUNT = "core:sample_start", "core:sample_count"
ANNOTATION = "annotation"
OWN_KEY, OWN_VALUE = "corrflow:key", "corrflow:value"


class Fields(dict[str, Any]):
    """The value of an annotation's or a capture's tag.

    Attributes:
        recording: the global fields of its recording, so that a sink can keep the credit and rescale the count.
    """

    recording: Mapping[str, Any]


class SigmfReader(Reader):
    def __init__(self, path: Path) -> None:
        from sigmf import SigMFFile

        super().__init__(path)
        archived = path.suffix.lower() == ".sigmf"
        meta = self.file if archived else members(self.file)[0]
        if not meta.is_file():
            raise FileNotFoundError(f"{path}: {meta.name} is missing; a SigMF recording needs both of its files")
        try:
            text, self._offset, size = self._unpack() if archived else (meta.read_bytes(), 0, None)
            content = json.loads(text)
            recording = SigMFFile({"global": dict(content["global"]), "captures": [], "annotations": []})
            self.metadata = {**recording.get_global_info(), **content["global"]}
            self._describe(content.get("captures") or [], content.get("annotations") or [], size)
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError, tarfile.TarError) as error:
            if str(error).startswith(str(path)):
                raise
            reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error).split("\n")[0]
            raise self.error(f"it is truncated, damaged or not SigMF ({reason})") from None

    def chunks(self, start: int) -> Chunks:
        stated = self.metadata.get("core:sha512") if not start and self._conforming else None
        digest, step = hashlib.sha512(), chunk_rows(len(self.columns))
        with self.file.open("rb") as file:
            for (begin, skipped), (end, _) in zip(self._pieces, [*self._pieces[1:], (self.length, 0)], strict=True):
                for first in range(max(begin, start), end := min(end, self.length), step):
                    file.seek(self._offset + skipped + first * self._row)
                    data = file.read(min(step, end - first) * self._row)
                    if stated:
                        digest.update(data)
                        if first + step >= self.length and digest.hexdigest() != str(stated).lower():
                            self.counts["bad_checksum"] = 1
                            self.warn("its samples do not match their checksum; it is truncated or damaged")
                    data = data[: len(data) - len(data) % self._row]
                    yield self.picked(self._kind.decode(data).reshape(-1, len(self.columns)))

    def _unpack(self) -> tuple[bytes, int, int]:
        """An archive's metadata, and the place and size of its samples. Nothing is extracted."""
        with tarfile.open(self.file, "r:") as archive:
            files = {entry.name: entry for entry in archive if entry.isfile() and "/._" not in f"/{entry.name}"}
            metas = [name for name in files if name.endswith(".sigmf-meta")]
            if len(metas) != 1:
                raise self.error(f"it holds {len(metas)} recordings; unpack it, and give the name of one")
            data = files[metas[0].removesuffix("meta") + "data"]
            stream = archive.extractfile(files[metas[0]])
            return stream.read() if stream else b"", data.offset_data, data.size

    def _describe(self, captures: list[dict[str, Any]], annotations: list[dict[str, Any]], size: int | None) -> None:
        fields = self.metadata
        if fields.get("core:metadata_only"):
            raise self.error("it is only metadata, and has no samples")
        if size is None:
            named = fields.get("core:dataset")
            self.file = self.file.with_name(Path(named).name) if named else members(self.file)[1]
            if not self.file.is_file():
                raise FileNotFoundError(f"{self.path}: its samples, {self.file.name}, are missing")
            size = self.file.stat().st_size
        if (kind := SampleType.named(fields["core:datatype"])) is None:
            raise self.error(f"its core:datatype, {fields['core:datatype']!r}, is no SigMF type")
        channels = count_of("core:num_channels", fields.get("core:num_channels", 1), minimum=1)
        self.check_width(channels)
        self.columns = [Column(dtype=kind.dtype) for _ in range(channels)]
        self._kind, self._row = kind, kind.itemsize * channels
        if (rate := fields.get("core:sample_rate")) is not None:
            if not 0 < float(rate) < math.inf:
                raise self.error(f"its core:sample_rate is {rate}, which is no rate")
            self.rate = float(rate)
        origin = count_of("core:offset", fields.get("core:offset", 0))
        captures, annotations = _from_zero(captures, origin), _from_zero(annotations, origin)
        # Each piece is its first sample, and the bytes before it that are not samples.
        self._pieces = [(0, 0)]
        for capture in captures:
            if header := count_of("core:header_bytes", capture.pop("core:header_bytes", 0)):
                self._pieces.append((capture[START], self._pieces[-1][1] + header))
        extra = self._pieces[-1][1] + count_of("core:trailing_bytes", fields.get("core:trailing_bytes", 0))
        self.length, spare = divmod(max(0, size - extra), self._row)
        self._conforming = not extra and not spare
        if spare and self.length:
            self.counts["partial_bytes"] = spare
            self.warn(f"it is truncated: its last {spare} bytes are not a whole sample, and are left out")
        tags = [self._tag(CAPTURE, entry) for entry in captures] + [self._tag(ANNOTATION, e) for e in annotations]
        self.tags = sorted((tag for tag in tags if tag.offset < self.length), key=lambda tag: tag.offset)
        if len(self.tags) < len(tags) and self.length:
            self.warn(f"{len(tags) - len(self.tags)} annotations or captures lie past its end; it may be truncated")

    def _tag(self, key: str, entry: dict[str, Any]) -> Note:
        offset = entry.pop(START)
        if OWN_KEY in entry:
            return Note(offset, str(entry[OWN_KEY]), entry.get(OWN_VALUE))
        value = Fields(entry)
        value.recording = self.metadata
        return Note(offset, key, value)


def _from_zero(entries: list[dict[str, Any]], origin: int) -> list[dict[str, Any]]:
    """In order, and counted from the file's first sample. Some writers count from there already."""
    starts = [count_of(START, entry.get(START, 0)) for entry in entries]
    origin = origin if min(starts, default=0) >= origin else 0
    moved = [{**entry, START: start - origin} for entry, start in zip(entries, starts, strict=True)]
    return sorted(moved, key=lambda entry: entry[START])
