"""From a file's columns to a stream's channels: picking by name or index, and joining I with Q."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .reader import Column, Reader, option

Key = str | int
_PARTS = {"i": "q", "re": "im", "real": "imag"}
_SPELLINGS = {"imaginary": "imag", "inphase": "i", "quadrature": "q"}
_UNIT = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$")
_WORDS = re.compile(r"[A-Z]?[^\W\dA-Z_]+|[A-Z]+(?![a-z])|\d+")


@dataclass(frozen=True)
class Channel:
    """`parts` are the indices of its one column, or of its I and Q columns."""

    name: str
    parts: tuple[int, ...]


def fold(name: str) -> str:
    """A name without the differences that a reader would not notice."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def split_unit(name: str) -> tuple[str, str]:
    """ "Time (ms)" is "Time" in "ms"."""
    match = _UNIT.search(name)
    return (name[: match.start()], match[1].strip()) if match else (name, "")


def names_of(columns: Sequence[Column]) -> list[str]:
    """A distinct name for each column."""
    uses = Counter(column.name for column in columns)
    return [
        f"ch{index}" if not column.name else column.name if uses[column.name] == 1 else f"{column.name}#{index}"
        for index, column in enumerate(columns)
    ]


def find(reader: Reader, key: Key, pairs: Sequence[Channel] = ()) -> list[int]:
    """The columns that a name or an index stands for."""
    columns, names = reader.columns, names_of(reader.columns)
    if isinstance(key, str):
        wanted = fold(key)
        for found in (
            [[index] for index, name in enumerate(names) if name == key],
            [[index] for index, c in enumerate(columns) if wanted in (fold(names[index]), fold(c.name))],
            [list(pair.parts) for pair in pairs if fold(pair.name) == wanted],
            _groups(columns, key),
            [
                [index]
                for index, c in enumerate(columns)
                if _bare(key) in map(_bare, (split_unit(c.name)[0], *c.aliases))
            ],
        ):
            if len(found) > 1:
                places = " and ".join(str(indices[0]) for indices in found)
                raise reader.error(f"{key!r} could mean columns {places}; pick one by its index")
            if found and wanted:
                return found[0]
        if refusal := reader.refusal(key):
            raise refusal
        if wanted.isdecimal():
            key = int(wanted)
    if isinstance(key, int | np.integer) and not isinstance(key, bool) and 0 <= key < len(columns):
        return [int(key)]
    listed = [f"{index} ({column.name})" if column.name else str(index) for index, column in enumerate(columns)]
    shown = ", ".join(listed if len(listed) <= 24 else [*listed[:22], "...", listed[-1]])
    raise reader.error(f"it has no column {key!r}; its columns are {shown}")


def select(reader: Reader, keys: Key | Iterable[Key] | None, iq: bool | None) -> list[Channel]:
    """The channels that `keys` ask for, or else all that the file has."""
    names = names_of(reader.columns)
    picks = [index for index, column in enumerate(reader.columns) if column.signal]
    pairs = [] if iq is False else _named_pairs(reader.columns)
    if iq and not pairs:
        pairs = _neighbours(names, picks)
    if keys is not None:
        listed = list(keys) if isinstance(keys, Iterable) and not isinstance(keys, str) else [keys]
        picks = [index for key in listed for index in find(reader, key, pairs)]
    if not picks:
        raise reader.error("it has no column of samples" if keys is None else "columns picks nothing")
    channels, left = [], list(picks)
    while left:
        pair = next((p for p in pairs if left[0] in p.parts and set(p.parts) <= set(left)), None)
        channels.append(pair or Channel(names[left[0]], (left[0],)))
        for index in channels[-1].parts:
            left.remove(index)
    if iq and any(len(c.parts) == 1 and reader.columns[c.parts[0]].dtype.kind != "c" for c in channels):
        if len(picks) % 2 or any(reader.columns[index].dtype.kind == "c" for index in picks):
            raise reader.error(f"{option('iq', True)} needs real columns in pairs, and there are {len(picks)}")
        return _neighbours(names, picks)
    return channels


def _bare(name: str) -> str:
    return re.sub(r"[ _-]", "", fold(name)) or name


def _groups(columns: Sequence[Column], key: str) -> list[list[int]]:
    groups = dict.fromkeys(column.group for column in columns if fold(column.group) == fold(key))
    return [[i for i, c in enumerate(columns) if c.group == group] for group in ([key] if key in groups else groups)]


def _neighbours(names: Sequence[str], picks: Sequence[int]) -> list[Channel]:
    return [Channel(f"{names[i]}+{names[q]}", (i, q)) for i, q in zip(picks[::2], picks[1::2], strict=False)]


def _named_pairs(columns: Sequence[Column]) -> list[Channel]:
    """Columns whose names differ only in I and Q, re and im, or real and imag."""
    words = [
        list(_WORDS.finditer(re.sub(r"(?i)in-phase", "inphase ", c.name))) if c.signal and c.dtype.kind == "f" else []
        for c in columns
    ]
    keys = [tuple(_SPELLINGS.get(word[0].lower(), word[0].lower()) for word in name) for name in words]
    pairs: list[Channel] = []
    taken: set[int] = set()
    for index, key in enumerate(keys):
        for place, word in enumerate(key):
            if word not in _PARTS or index in taken:
                continue
            twin = (*key[:place], _PARTS[word], *key[place + 1 :])
            other = next((i for i, candidate in enumerate(keys) if candidate == twin and i not in taken), None)
            if other is not None:
                match = words[index][place]
                stem = (match.string[: match.start()].rstrip("_") + match.string[match.end() :]).strip(" _.-:")
                stem = stem[1:-1] if stem[:1] + stem[-1:] in ("()", "[]") else stem
                pairs.append(Channel(stem or "IQ", (index, other)))
                taken |= {index, other}
    uses = Counter([*(pair.name for pair in pairs), *(column.name for column in columns)])
    return [p if uses[p.name] == 1 else _neighbours(names_of(columns), p.parts)[0] for p in pairs]
