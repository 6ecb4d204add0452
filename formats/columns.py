"""From a file's columns to a stream's channels: picking by name or index, and joining I with Q."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .reader import Column, Reader, fold, option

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
    return _Index(reader, pairs).find(key)


class _Index:
    """The ways to name a file's columns, from the strictest to the loosest."""

    def __init__(self, reader: Reader, pairs: Sequence[Channel]) -> None:
        self._reader, groups = reader, defaultdict[str, list[int]](list)
        self._ways: list[defaultdict[str, list[list[int]]]] = [defaultdict(list) for _ in range(6)]
        exact, folded, paired, exact_group, folded_group, loose = self._ways
        for index, (name, column) in enumerate(zip(names_of(reader.columns), reader.columns, strict=True)):
            exact[name].append([index])
            groups[column.group].append(index)
            for key in {fold(name), fold(column.name)}:
                folded[key].append([index])
            for key in set(map(_bare, (split_unit(column.name)[0], *column.aliases))):
                loose[key].append([index])
        for pair in pairs:
            paired[fold(pair.name)].append(list(pair.parts))
        for group, indices in groups.items():
            exact_group[group].append(indices)
            folded_group[fold(group)].append(indices)

    def find(self, key: Key) -> list[int]:
        reader, columns = self._reader, self._reader.columns
        if isinstance(key, str) and (wanted := fold(key)):
            for way, spelling in zip(self._ways, (key, wanted, wanted, key, wanted, _bare(key)), strict=True):
                found = way.get(spelling, [])
                if len(found) > 1 and len({columns[indices[0]].group or indices[0] for indices in found}) > 1:
                    places = " and ".join(str(indices[0]) for indices in found)
                    raise reader.error(f"{key!r} could mean columns {places}; pick one by its index")
                if found:
                    return [index for indices in found for index in indices]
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
        picks = [index for found in map(_Index(reader, pairs).find, listed) for index in found]
    if not picks:
        raise reader.error("it has no column of samples" if keys is None else "columns picks nothing")
    channels, left, used = [], Counter(picks), Counter[int]()
    pair_of = {index: pair for pair in pairs for index in pair.parts}
    for index in picks:
        if used[index]:  # It went into a pair with an earlier pick.
            used[index] -= 1
            continue
        pair = pair_of.get(index)
        channels.append(pair if pair and all(left[part] for part in pair.parts) else Channel(names[index], (index,)))
        left.subtract(channels[-1].parts)
        used.update(part for part in channels[-1].parts if part != index)
    if iq and any(len(c.parts) == 1 and reader.columns[c.parts[0]].dtype.kind != "c" for c in channels):
        if len(picks) % 2 or any(reader.columns[index].dtype.kind == "c" for index in picks):
            raise reader.error(f"{option('iq', True)} needs real columns in pairs, and there are {len(picks)}")
        return _neighbours(names, picks)
    return channels


def _bare(name: str) -> str:
    return re.sub(r"[ _-]", "", fold(name)) or name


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
    places = defaultdict[tuple[str, ...], list[int]](list)
    for index, key in enumerate(keys):
        places[key].append(index)
    for index, key in enumerate(keys):
        for place, word in enumerate(key):
            if word not in _PARTS or index in taken:
                continue
            twin = (*key[:place], _PARTS[word], *key[place + 1 :])
            other = next((i for i in places.get(twin, ()) if i not in taken), None)
            if other is not None:
                match = words[index][place]
                stem = (match.string[: match.start()].rstrip("_") + match.string[match.end() :]).strip(" _.-:")
                stem = stem[1:-1] if stem[:1] + stem[-1:] in ("()", "[]") else stem
                pairs.append(Channel(stem or "IQ", (index, other)))
                taken |= {index, other}
    uses = Counter([*(pair.name for pair in pairs), *(column.name for column in columns)])
    names = names_of(columns)
    return [pair if uses[pair.name] == 1 else _neighbours(names, pair.parts)[0] for pair in pairs]
