"""SigMF recordings out, with their metadata made and validated by the sigmf package."""

from __future__ import annotations

import hashlib
import json
import math
import tarfile
import warnings
from collections.abc import Mapping, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from .raw import RawWriter
from .reader import CAPTURE, Note
from .safety import members, replacing
from .samples import Frame
from .sigmf_reader import ANNOTATION, COUNT, GLOBAL_INDEX, OFFSET, OWN_KEY, OWN_VALUE, START, Fields
from .writer import Plan

_RATE = "core:sample_rate"
_TYPES = [f"{kind}{bits}" for kind in ("int", "uint") for bits in (8, 16, 32)] + ["float32", "float64"]
# These describe the layout of one particular dataset, so they are not handed on to another.
_OWN_FIELDS = "datatype sample_rate num_channels sha512 version offset dataset trailing_bytes metadata_only collection"
_NOT_KEPT = {f"core:{name}" for name in (*_OWN_FIELDS.split(), "data_doi", "meta_doi")}


class _SigmfWriter(RawWriter):
    def __init__(self, plan: Plan) -> None:
        plan.refuse("time")
        super().__init__(plan, plan.sample_type(allowed=_TYPES))
        self._captures: dict[int, dict[str, Any]] = {0: {}}
        self._annotations: list[dict[str, Any]] = []
        self._inherited: Mapping[str, Any] = {}
        self._digest: Any = None
        self._hashed = 0
        if plan.metadata and (fault := _fault(self._recording())):
            raise plan.error(f"its metadata is not valid SigMF: {fault}")

    def encode(self, frame: Frame) -> bytes:
        data = super().encode(frame)
        self._digest = self._digest or hashlib.sha512()
        self._digest.update(data)
        self._hashed += len(frame)
        return data

    def write(self, frame: Frame, tags: Sequence[Note]) -> None:
        for tag in tags:
            self._note(tag)
        super().write(frame, tags)

    def meta(self) -> bytes:
        recording = self._recording()
        if (self._annotations or self._inherited or any(self._captures.values())) and (fault := _fault(recording)):
            warnings.warn(f"{self.plan.path}: a tag made its metadata invalid SigMF: {fault}", stacklevel=2)
        return f"{recording.dumps()}\n".encode()

    def _note(self, tag: Note) -> None:
        if tag.key not in (ANNOTATION, CAPTURE) or not isinstance(tag.value, Mapping):
            own = {"core:label": tag.key, OWN_KEY: tag.key, OWN_VALUE: _plain(tag.value)}
            self._annotations.append({**own, START: tag.offset})
            return
        fields = _plain(tag.value)
        if isinstance(tag.value, Fields):
            self._inherited = self._inherited or tag.value.recording
            before, now = tag.value.recording.get(_RATE), self.plan.rate
            for key in (COUNT, GLOBAL_INDEX):
                if before and now and isinstance(fields.get(key), int):
                    fields[key] = math.ceil(fields[key] * (Fraction(now) / Fraction(before)).limit_denominator(10**9))
        if tag.key == CAPTURE:
            self._captures[tag.offset] = {**self._captures.get(tag.offset, {}), **fields}  # Two inputs may have one.
        else:
            self._annotations.append({**fields, START: tag.offset})

    def _recording(self) -> Any:
        from sigmf import SigMFFile

        fields = {key: value for key, value in self._inherited.items() if key not in _NOT_KEPT}
        fields |= {key if ":" in key else f"core:{key}": _plain(v) for key, v in (self.plan.metadata or {}).items()}
        fields |= {"core:datatype": str(self.kind), "core:num_channels": self.plan.width}
        if self.plan.rate:
            fields[_RATE] = self.plan.rate
        if self._digest and self._hashed == self.count:
            fields["core:sha512"] = self._digest.hexdigest()
        captures = [{**self._captures[at], START: at} for at in sorted(self._captures) if at < max(self.count, 1)]
        annotations = [dict(entry) for entry in self._annotations if entry[START] < self.count]
        for entry in annotations:
            if isinstance(entry.get(COUNT), int):
                entry[COUNT] = min(entry[COUNT], self.count - entry[START])
        # All of SigMF's places count from the offset, which does not hold at another rate.
        if OFFSET not in fields and self._inherited.get(OFFSET) and self._inherited.get(_RATE) == self.plan.rate:
            fields[OFFSET] = origin = int(self._inherited[OFFSET])
            for entry in (*captures, *annotations):
                entry[START] += origin
        declared = list(fields.get("core:extensions", []))
        used = {key.split(":")[0] for entry in (fields, *captures, *annotations) for key in entry if ":" in key}
        for name in sorted(used - {"core", *(entry.get("name") for entry in declared if isinstance(entry, dict))}):
            declared.append({"name": name, "version": "1.0.0", "optional": True})
        if declared:
            fields["core:extensions"] = declared
        fields = SigMFFile().get_global_info() | fields
        return SigMFFile({"global": fields, "captures": captures, "annotations": annotations})


class PairWriter(_SigmfWriter):
    def begin(self, file: Path) -> None:
        """The metadata is written first too, without a checksum, so that samples never lie there unexplained."""
        self._meta, data = members(file)
        digest, self._digest = self._digest, None
        try:
            self._write_meta(f"{self._recording().dumps()}\n".encode())
        finally:
            self._digest = digest
        super().begin(data)

    def finish(self) -> None:
        super().finish()
        self._write_meta(self.meta())

    def _write_meta(self, text: bytes) -> None:
        with replacing(self._meta) as temporary:
            temporary.write_bytes(text)


class ArchiveWriter(_SigmfWriter):
    """A tar file whose samples grow in place, with the metadata after them."""

    def header(self) -> bytes:
        folder = tarfile.TarInfo(self.plan.path.stem)
        folder.type, folder.mode = tarfile.DIRTYPE, 0o755
        return folder.tobuf() + self._entry("data", self._size)

    def trailer(self) -> bytes:
        meta = self.meta()
        return bytes(-self._size % 512) + self._entry("meta", len(meta)) + meta + bytes(-len(meta) % 512 + 1024)

    def _entry(self, part: str, size: int) -> bytes:
        stem = self.plan.path.stem
        entry = tarfile.TarInfo(f"{stem}/{stem}.sigmf-{part}")
        # An extended header from the start, as tar needs one past 8 GiB and the length must not change.
        entry.size, entry.pax_headers = size, {"size": str(size)}
        return entry.tobuf(tarfile.PAX_FORMAT)


def _fault(recording: Any) -> str | None:
    try:
        recording.validate()
    except Exception as error:  # The kind belongs to the validator that the sigmf package happens to use.
        return str(getattr(error, "message", error))
    return None


def _plain(value: Any) -> Any:
    """A value as strict JSON holds it: what has no form there becomes text, and what is not finite null."""

    def convert(item: Any) -> Any:
        return item.tolist() if isinstance(item, np.ndarray | np.generic) else str(item)

    return json.loads(json.dumps(value, default=convert, skipkeys=True), parse_constant=lambda _: None)
