"""HDF5 files in, through h5py, with MATLAB's version 7.3 among them."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .samples import Frame
from .stated import meaning_of
from .variables import ArrayReader, Fetched, Variable, Wanted

SUFFIXES = (".h5", ".hdf5", ".hdf", ".he5")
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")
_PAIRS = (("real", "imag"), ("re", "im"), ("r", "i"))
_MOST_VALUES = 1 << 24  # Held at once, for a file whose compressed blocks are very long.


@dataclass(frozen=True)
class _Place:
    """`fields` are none, one field of a table, or the two parts of a complex number."""

    dataset: str | bytes
    fields: tuple[str, ...]
    blocks: tuple[int, ...] | None


class Hdf5Reader(ArrayReader):
    def scan(self) -> None:
        with self.file.open("rb") as file:
            self.has_row_vectors = self._matlab = file.read(6) == b"MATLAB"
        with self._open() as root:
            self._take_attributes("", root)
            root.visititems(self._visit)
        leaves = {column.group: column.group.rpartition("/")[2] for column in self.columns}
        for column in self.columns:
            column.aliases = (leaves[column.group], f"/{column.group}")

    def rows_at_once(self, wanted: Wanted) -> int:
        """Whole blocks, as each is inflated again for every read that touches it."""
        step, width = super().rows_at_once(wanted), sum(map(len, wanted.values()))
        blocks = [v.place.blocks[v.axes[0]] for v in wanted if v.place.blocks and v.axes[0] is not None]
        block = max(blocks, default=1)
        return min(math.ceil(step / block) * block, max(step, _MOST_VALUES // width))

    def fetch(self, wanted: Wanted, spans: Iterable[range]) -> Fetched:
        with self._open() as root:
            datasets = {variable: root[variable.place.dataset] for variable in wanted}
            for span in spans:
                read: dict[Any, Frame] = {}  # The fields of a table are read together.
                yield {v: _values(datasets[v], v, list(wanted[v]), span, read) for v in wanted}

    @contextlib.contextmanager
    def _open(self) -> Iterator[Any]:
        try:
            import h5py
        except ImportError:
            raise self.error(
                "it is HDF5 or MAT 7.3, which needs the extra corrflow[hdf5]; install that with: pip install h5py"
            ) from None
        try:
            with h5py.File(self.file, "r") as root:
                yield root
        except (KeyError, TypeError, UnicodeError, OverflowError) as error:  # What h5py makes of some damage.
            raise EOFError(error) from None

    def _visit(self, path: str | bytes, node: Any) -> None:
        name = path.decode(errors="replace") if isinstance(path, bytes) else path
        if self._matlab:
            if name.startswith("#") or "MATLAB_sparse" in node.parent.attrs:  # The contents of cells and objects.
                return
            name, kind = name.replace("/", "."), _text(node.attrs.get("MATLAB_class", "double"))
            if kind != "struct" and (not kind.startswith(_MATLAB_NUMBERS) or "MATLAB_sparse" in node.attrs):
                self.unusable.append("text, cell arrays, sparse matrices and objects are not read")
                return
        self._take_attributes(name, node)
        if getattr(node, "shape", None) is None or node.attrs.get("MATLAB_empty"):
            return
        if node.external or node.is_virtual:
            self.unusable.append(f"{name!r} is stored in other files; give one of those")
            return
        fields = node.dtype.names or ()
        if tuple(field.lower() for field in fields) in _PAIRS:
            dtype = np.dtype(np.complex64 if node.dtype[0].char in "ef" else np.complex128)
            self.add(name, dtype, node.shape, _Place(path, fields, node.chunks), self._matlab)
        elif not fields:
            self.add(name, node.dtype, node.shape, _Place(path, (), node.chunks), self._matlab)
        else:
            for field in fields:
                dtype, blocks = node.dtype[field], node.chunks and node.chunks + node.dtype[field].shape
                self.add(f"{name}.{field}", dtype.base, node.shape + dtype.shape, _Place(path, (field,), blocks))

    def _take_attributes(self, name: str, node: Any) -> None:
        for key in node.attrs:
            if isinstance(key, str) and meaning_of(key) and np.size(value := node.attrs[key]) == 1:
                value = np.ravel(value)[0]
                self.settings[name].take(key, _text(value) if isinstance(value, str | bytes) else value)


def _values(dataset: Any, variable: Variable, channels: list[int], span: range, read: dict[Any, Frame]) -> Frame:
    down, across = variable.axes
    ranges = {down: (span.start, span.stop), across: (channels[0], channels[-1] + 1)}
    bounds = tuple(ranges.get(axis, (0, 1)) for axis in range(len(variable.shape)))
    index, key = tuple(slice(*bound) for bound in bounds), (variable.place.dataset, bounds[: dataset.ndim])
    if key not in read:
        read[key] = np.asarray(dataset[index[: dataset.ndim]])
    values, fields = read[key], variable.place.fields
    if len(fields) == 2:
        values = np.array(values[fields[0]], variable.dtype)
        values.imag = read[key][fields[1]]
    elif fields:
        values = values[fields[0]][(..., *index[dataset.ndim :])]
    if down is not None and across is not None and across < down:
        values = values.T
    return values.reshape(len(span), -1)[:, [channel - channels[0] for channel in channels]]


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
