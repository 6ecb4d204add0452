"""SigMF recordings in: a pair of files, or an archive.

The sigmf package holds the metadata. The samples are read here: its `read_samples` narrows them to single precision,
and slicing maps the whole file into memory.
"""

from __future__ import annotations

import hashlib
import io
import itertools
import json
import math
import tarfile
from collections.abc import Generator, Mapping
from contextlib import closing
from pathlib import Path, PurePosixPath
from typing import Any

from .raw import RawReader
from .reader import CAPTURE, Note, count_of
from .safety import members
from .samples import SampleType

START, COUNT = "core:sample_start", "core:sample_count"
OFFSET, GLOBAL_INDEX = "core:offset", "core:global_index"
ANNOTATION = "annotation"
OWN_KEY, OWN_VALUE = "corrflow:key", "corrflow:value"
Entries = list[dict[str, Any]]


class Fields(dict[str, Any]):
    """The value of an annotation's or a capture's tag.

    Attributes:
        recording: the global fields of its recording, so that a sink can keep the credit and rescale the count.
    """

    recording: Mapping[str, Any]


class SigmfReader(RawReader):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        try:
            content, offset, size = self._unpack() if path.suffix.lower() == ".sigmf" else self._pair()
            self._describe(content.get("captures") or [], content.get("annotations") or [], offset, size)
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError, tarfile.TarError) as error:
            if str(error).startswith(str(path)):
                raise
            reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error).split("\n")[0]
            raise self.error(f"it is truncated, damaged or not SigMF ({reason})") from None

    def stored(self, start: int) -> Generator[bytes, None, None]:
        stated = self.metadata.get("core:sha512") if not start and self._conforming else None
        digest, left = hashlib.sha512(), self.length * self.row
        with closing(super().stored(start)) as parts:
            for data in parts:
                if stated:
                    digest.update(data)
                    if not (left := left - len(data)) and digest.hexdigest() != str(stated).lower():
                        self.counts["bad_checksum"] = 1
                        self.warn("its samples do not match their checksum; it is truncated or damaged")
                yield data

    def _pair(self) -> tuple[dict[str, Any], int, int]:
        """The metadata, and the place and the size of the samples."""
        meta, data = members(self.file)
        if not meta.is_file():
            raise FileNotFoundError(f"{self.path}: {meta.name} is missing; a SigMF recording needs both of its files")
        content = json.loads(meta.read_bytes())
        self.file = data.with_name(self._dataset(content) or data.name)
        if not self.file.is_file():
            raise FileNotFoundError(f"{self.path}: it is only metadata; its samples, {self.file.name}, are missing")
        return content, 0, self.file.stat().st_size

    def _unpack(self) -> tuple[dict[str, Any], int, int]:
        """The same for an archive. Nothing is extracted."""
        with tarfile.open(self.file, "r:") as archive:
            files = {PurePosixPath(e.name): e for e in archive if e.isfile() and "/._" not in f"/{e.name}"}
            metas = [name for name in files if name.suffix == ".sigmf-meta"]
            if len(metas) != 1:
                listed = "".join(f", {name.stem}" for name in metas[:8])
                what = "is a collection of" if metas else "holds"
                raise self.error(f"it {what} {len(metas)} recordings{listed}; unpack it, and give the name of one")
            content = json.load(archive.extractfile(files[metas[0]]) or io.BytesIO())
            name = metas[0].with_name(self._dataset(content) or f"{metas[0].stem}.sigmf-data")
            if name not in files:
                raise self.error(f"it is only metadata; its samples, {name.name}, are not in the archive")
            if files[name].issparse():
                raise self.error("its samples are a sparse member of the archive; unpack it first")
            return content, files[name].offset_data, files[name].size

    def _dataset(self, content: dict[str, Any]) -> str:
        """Take the global fields. Returns the name of a non-conforming dataset, if it has one."""
        from sigmf import SigMFFile

        recording = SigMFFile({"global": dict(content["global"]), "captures": [], "annotations": []})
        self.metadata = {**recording.get_global_info(), **content["global"]}
        if self.metadata.get("core:metadata_only"):
            raise self.error("it is only metadata (core:metadata_only), and has no samples")
        return Path(self.metadata.get("core:dataset") or "").name

    def _describe(self, captures: Entries, annotations: Entries, offset: int, size: int) -> None:
        fields = self.metadata
        if (kind := SampleType.named(fields["core:datatype"])) is None:
            raise self.error(f"its core:datatype, {fields['core:datatype']!r}, is no SigMF type")
        channels = count_of("core:num_channels", fields.get("core:num_channels", 1), minimum=1)
        if (rate := fields.get("core:sample_rate")) is not None:
            if not 0 < float(rate) < math.inf:
                raise self.error(f"its core:sample_rate is {rate}, which is no rate")
            self.rate = float(rate)
        origin = count_of(OFFSET, fields.get(OFFSET, 0))
        captures, annotations = _from_zero(captures, origin), _from_zero(annotations, origin)
        if not captures or captures[0][START]:  # The global fields travel with a capture.
            captures.insert(0, {START: 0})
        end = offset + size - count_of("core:trailing_bytes", fields.get("core:trailing_bytes", 0))
        pieces, place, first = [], offset, 0
        for capture in captures:
            if header := count_of("core:header_bytes", capture.pop("core:header_bytes", 0)):
                length = (capture[START] - first) * kind.itemsize * channels
                pieces.append((place, min(length, end - place)))
                place, first = place + length + header, capture[START]
        self.lay_out(kind, channels, [*pieces, (place, end - place)])
        self._conforming = self.length * self.row == size
        lost = [(c[START], c[GLOBAL_INDEX] - c[START]) for c in captures if isinstance(c.get(GLOBAL_INDEX), int)]
        self.warn_of_gaps([start for (_, before), (start, now) in itertools.pairwise(lost) if now > before])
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


def collection_error(path: Path) -> ValueError:
    """A collection only lists recordings. Nothing says that they share a clock, so the user picks among them."""
    try:
        streams = json.loads(path.read_bytes())["collection"]["core:streams"]
        names = [stream["name"] if isinstance(stream, dict) else stream[0] for stream in streams]
    except (ValueError, LookupError, TypeError, RecursionError):
        names = []
    listed = "".join(f" {name}.sigmf-meta" for name in names[:16])
    return ValueError(f"{path}: it is a SigMF collection, which has no samples itself; give its recordings{listed}")


def _from_zero(entries: Entries, origin: int) -> Entries:
    """In order, and counted from the file's first sample. Some writers count from there already."""
    starts = [count_of(START, entry.get(START, 0)) for entry in entries]
    origin = origin if min(starts, default=0) >= origin else 0
    moved = [{**entry, START: start - origin} for entry, start in zip(entries, starts, strict=True)]
    return sorted(moved, key=lambda entry: entry[START])
