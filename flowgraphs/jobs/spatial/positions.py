"""Sensor positions as people give them: numbers, a line of text, or a table."""

from __future__ import annotations

import os
import re
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ....blocks import FileSource
from ....dsp import SensorArray
from ....dsp.checks import count
from ....runtime import Frame

Positions = SensorArray | ArrayLike | str | os.PathLike[str]

MOST_SENSORS = 64
SYNTAX = "X,X,... along a line, X:Y,X:Y,... in a plane, line:N:SPACING, circle:N:RADIUS, or a table with columns x, y"

_SHAPES = {"line": SensorArray.linear, "circle": SensorArray.circular}
_UNITS = {"": 1.0, "m": 1.0, "metres": 1.0, "meters": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}
_AXIS = re.compile(r"(?:pos(?:ition)?[ _]?)?([xyz])(?:[ _]?pos(?:ition)?)?(?:[\s_(\[/]+(\w*)[)\]\s]*)?")


def array_of(positions: Positions) -> SensorArray:
    """The array that `positions` describes. Errors begin with the name of the file, or with "positions"."""
    if isinstance(positions, SensorArray):
        return positions
    path = file_of(positions)
    places = _read(path) if path else positions
    try:
        return _parse(places) if isinstance(places, str) else SensorArray(np.asarray(places))
    except ValueError as error:
        raise ValueError(f"{path or 'positions'}: {error}") from None


def file_of(positions: Positions) -> Path | None:
    """The file that `positions` names, if it does."""
    if isinstance(positions, str):
        return Path(positions).expanduser() if os.path.isfile(os.path.expanduser(positions)) else None
    return Path(positions) if isinstance(positions, os.PathLike) else None


def _parse(text: str) -> SensorArray:
    text = text.strip().replace("−", "-")
    shape, _, sizes = text.lower().partition(":")
    try:
        rows = [[float(part) for part in item.split(":")] for item in (sizes if shape in _SHAPES else text).split(",")]
    except ValueError:
        raise ValueError(f"{text!r:.80} is neither a file nor a list of numbers; give, in metres, {SYNTAX}") from None
    if shape in _SHAPES:
        if len(rows) != 1 or len(rows[0]) != 2:
            raise ValueError(f"{shape} takes a count and a size in metres, as in {shape}:4:0.05, not {text!r}")
        return _SHAPES[shape](count("the number of sensors", rows[0][0], 2, MOST_SENSORS), rows[0][1])
    for index, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise ValueError(f"sensor 0 has {len(rows[0])} coordinates, but sensor {index} has {len(row)}")
    return SensorArray(rows)


def _read(path: Path) -> Frame:
    with FileSource(path, time=False, iq=False) as source:
        if (source.length or 0) > MOST_SENSORS:
            raise ValueError(f"{path}: it has {source.length} rows, above the limit of {MOST_SENSORS} sensors")
        table = source(MOST_SENSORS).reshape(-1, len(source.names))
    named = [(found, i) for i, name in enumerate(source.names) if (found := _AXIS.fullmatch(name.strip().lower()))]
    if named:
        axes = [found[1] for found, _ in named]
        if len(set(axes)) < len(axes):
            raise ValueError(f"{path}: it has two columns for one axis, among {', '.join(source.names)}; remove one")
        places = np.zeros((len(table), 3 if "z" in axes else 2), table.dtype)
        for found, index in named:
            if (unit := found[2] or "") not in _UNITS:
                raise ValueError(f"{path}: column {source.names[index]!r} has an unknown unit; use m, cm or mm")
            places[:, "xyz".index(found[1])] = table[:, index] * _UNITS[unit]
        return places
    if len(table) == 1 or len(table) <= 3 < table.shape[1]:
        return table.T
    if table.shape[1] > 1 and table[0, 0] in (0, 1) and (np.diff(table[:, 0]) == 1).all():
        raise ValueError(f"{path}: its first column may be x or may count the sensors; name the columns, as in x,y")
    return table
