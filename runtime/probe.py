"""Finds the output types of a block that does not declare them."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Sequence
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

from .stream import Stream, as_frame

Block = Any  # A `block.Block`. That module is built on this one.


def probe(block: Block, streams: Sequence[Stream | None]) -> tuple[Stream, ...]:
    """Try a copy of the block on empty frames, then on short ones. If neither works, outputs are like the inputs."""
    given = [stream for stream in streams if stream is not None]
    like = given[0].replace(dtype=np.result_type(*(s.dtype for s in given))) if given else Stream()
    for n in (0, 16):
        results = _try(block, [None if s is None else s.zeros(n) + 1 for s in streams] if streams else [n])
        if results is not None:
            return tuple(like if result is None else _stream_of(result, like) for result in results)
    if len({stream.channels for stream in given}) > 1:
        raise ValueError("its inputs have different channel counts; select or stack channels so that they match")
    return (like,) * len(block.outputs)


def _try(block: Block, arguments: list[Any]) -> tuple[Any, ...] | None:
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            result = block._stand_in()(*arguments)
        results = result if isinstance(result, tuple) else (result,)
        if result is None or len(results) != len(block.outputs):
            return None
        for frame in results:
            if frame is not None:
                as_frame(frame)
    except Exception:  # If the fault is real, the first real frame reports it properly.
        return None
    return results


def isolated(function: Any, memo: dict[int, Any]) -> Any:
    """A copy of a function that has its own copy of the state that it keeps in closures and globals."""
    if not isinstance(function, FunctionType):
        return copy.deepcopy(function, memo)
    if id(function) not in memo:
        scope = dict(function.__globals__)
        cells = tuple(CellType() for _ in function.__closure__ or ())
        memo[id(function)] = twin = FunctionType(function.__code__, scope, function.__name__, None, cells)

        def own(value: Any) -> Any:
            foreign = isinstance(value, FunctionType) and value.__globals__ is not function.__globals__
            return value if foreign or isinstance(value, ModuleType) else isolated(value, memo)

        scope.update({name: own(scope[name]) for name in function.__code__.co_names if name in scope})
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = own(original.cell_contents)
        twin.__defaults__, twin.__kwdefaults__ = copy.deepcopy((function.__defaults__, function.__kwdefaults__), memo)
    return memo[id(function)]


def _stream_of(result: Any, like: Stream) -> Stream:
    """The result's kind and shape, at no more than the inputs' precision."""
    made = Stream.of(as_frame(result))
    if like.real_dtype == np.float32:
        return made.replace(dtype=like.complex_dtype if made.is_complex else like.real_dtype)
    return made
