"""Between a state file and a filter. The file names a class, but only the caller can supply one."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...dsp.constraints import Constraint
from ...runtime import Frame, Parameter, Stream
from .archive import SavedState

# The basis and q are kept too: made again from C and f, they could differ in their last bits.
_CONSTRAINT = ("C", "f", "basis", "quiescent")


def kind_of(kind: Any) -> Any:
    """The class that a state file names: the last in the line of descent that changes how the filter learns."""
    for base in kind.__mro__:
        declares = any(isinstance(member, Parameter) for member in vars(base).values())
        if hasattr(base, "_built_in") and (base._built_in() or declares or _rule(base) is not _rule(base.__base__)):
            return base


def contents(block: Any) -> tuple[dict[str, Any], dict[str, Frame]]:
    """The settings and a copy of the arrays that go into an adaptive filter's file."""
    arguments = {name: block._present(name) for name in block.parameters()}
    arguments |= {name: getattr(block, name) for name in block._fixed_settings}
    constraint, engine = arguments.pop("constraint"), block._engine
    arrays = {} if constraint is None else {f"constraint_{name}": getattr(constraint, name) for name in _CONSTRAINT}
    for name, value in list(arguments.items()):
        if not isinstance(value, bool | int | float | str | None):
            arrays[f"parameter_{name}"] = _numbers(block, name, arguments.pop(name))
    arrays |= {f"state_{name}": _numbers(block, name, getattr(block, name)) for name in block._rule_states()}
    if block._first_weights is not None:
        arrays["first_weights"] = block._first_weights
    settings: dict[str, Any] = {"arguments": arguments} | ({} if kind_of(type(block))._built_in() else {"own": True})
    if engine is None or not block._count("count"):
        return settings, arrays
    arrays |= {name: array.copy() for name, array in engine.arrays().items()}
    return settings | {"dtype": engine.dtype.name, "channels": engine.channels}, arrays


def rebuild(kind: Any, saved: SavedState, make: Callable[..., Any] | None = None) -> Any:
    """A new filter of this class that carries on where the saved one stopped. `make` stands in for the constructor."""
    saved.require_kind(kind_of(kind).__name__)
    parameters, states = _named(saved, "parameter_"), _named(saved, "state_")
    try:
        arguments = {**saved.settings["arguments"], **parameters}
        theirs, ours = (
            {*arguments, *states, "constraint"},
            {*kind.parameters(), *kind._fixed_settings, *kind._rule_states()},
        )
        if theirs != ours and saved.settings.get("own"):
            odd = ", ".join(sorted(theirs ^ ours))
            raise LookupError(f"{saved.path}: it was saved by another version of {saved.kind}, which differs in {odd}")
        block = (make or kind)(**arguments, constraint=_constraint(saved))
        vars(block).update({name: states[name] for name in kind._rule_states()})
        if "first_weights" in saved.arrays:
            block.weights = saved.arrays["first_weights"]
        if "dtype" not in saved.settings:
            return block
        block.setup(Stream(saved.settings["dtype"], saved.settings["channels"]), None)
    except KeyError as error:
        raise saved.damaged(f"it lacks {error}") from error
    except LookupError as error:
        raise ValueError(str(error)) from None
    except (TypeError, ValueError) as error:
        raise saved.damaged(error) from error
    saved.copy_into(block._engine.arrays())
    if not block._engine.is_sound():
        raise saved.damaged("it holds impossible values")
    block._resumed = True
    return block


def load_into(block: Any, saved: SavedState) -> None:
    """Give an existing filter the saved state. A stand-in is built first, so that a bad file changes nothing."""
    kind = kind_of(type(block))
    ours = next(base for base in kind.__mro__ if hasattr(base, "_built_in") and base._built_in())
    if not saved.settings.get("own") and _rule(kind) is _rule(ours):
        kind = ours

    def make(**arguments: Any) -> Any:  # By the library's constructor, whatever a subclass's own may ask for.
        ours.__init__(made := kind.__new__(kind), **arguments)
        return made

    other = rebuild(kind, saved, make)
    for name in ("taps", "order"):
        if (theirs := getattr(other, name)) != getattr(block, name):
            raise ValueError(
                f"{saved.path}: it has {name}={theirs}, but {block.name} has {name}={getattr(block, name)}"
            )
    try:
        block._at_rest(lambda: _take_over(block, other))
    except ValueError as error:
        raise ValueError(f"{saved.path}: {error}") from error


def _take_over(block: Any, other: Any) -> None:
    if block.input_streams:
        engine = other._engine_for(*block.input_streams)
        if engine.dtype != block.output_streams[0].dtype:
            raise ValueError(f"the saved state is {engine.dtype}, but {block.name} already gives real samples")
        other._engine = engine
    block._applied.update(other._applied)
    block._newest.update(other._applied)
    for name in ("_engine", "_resumed", "_first_weights", "_delta", *block._rule_states()):
        setattr(block, name, getattr(other, name, None))


def _rule(kind: Any) -> Any:
    return getattr(getattr(kind, "_hook", None), "function", None)


def _numbers(block: Any, name: str, value: Any) -> Frame:
    if (array := np.array(value)).dtype.kind not in "biufc":
        raise ValueError(f"{block.name}.{name} is a {type(value).__name__}; a state file holds only numbers and text")
    return array


def _named(saved: SavedState, prefix: str) -> dict[str, Any]:
    arrays = {key.removeprefix(prefix): array for key, array in saved.arrays.items() if key.startswith(prefix)}
    return {name: array if array.ndim else array.item() for name, array in arrays.items()}


def _constraint(saved: SavedState) -> Constraint | None:
    if "constraint_C" not in saved.arrays:
        return None
    parts = {name: saved.arrays[f"constraint_{name}"] for name in _CONSTRAINT}
    M, K = parts["C"].shape
    shapes_agree = [part.shape for part in parts.values()] == [(M, K), (K,), (M, K), (M,)] and 0 < K <= M
    if not shapes_agree or not all(np.isfinite(part).all() for part in parts.values()):
        raise ValueError("its constraint is malformed")
    constraint = Constraint.__new__(Constraint)
    constraint.__setstate__(parts)
    return constraint
