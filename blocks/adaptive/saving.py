"""Between a state file and one of the six filters."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ...dsp.constraints import Constraint
from ...runtime import Frame, Stream
from .archive import SavedState

if TYPE_CHECKING:
    from .base import AdaptiveFilter

Filter = TypeVar("Filter", bound="AdaptiveFilter")

# The basis and q are kept too: made again from C and f, they could differ in their last bits.
_CONSTRAINT = ("C", "f", "basis", "quiescent")


def contents(block: AdaptiveFilter) -> tuple[dict[str, Any], dict[str, Frame]]:
    """The settings and a copy of the arrays that go into a filter's file."""
    arguments = {name: block._applied[name] for name in block.parameters()}
    arguments |= {name: getattr(block, name) for name in block._fixed_settings}
    constraint, engine = arguments.pop("constraint"), block._engine
    arrays = {} if constraint is None else {f"constraint_{name}": getattr(constraint, name) for name in _CONSTRAINT}
    if block._first_weights is not None:
        arrays["first_weights"] = block._first_weights
    if engine is None or not block._count("count"):
        return {"arguments": arguments}, arrays
    arrays |= {name: array.copy() for name, array in engine.arrays().items()}
    return {"arguments": arguments, "dtype": engine.dtype.name, "channels": engine.channels}, arrays


def rebuild(kind: type[Filter], saved: SavedState) -> Filter:
    """A new filter that carries on where the saved one stopped."""
    try:
        block = kind(**saved.settings["arguments"], constraint=_constraint(saved))
        if "first_weights" in saved.arrays:
            block.weights = saved.arrays["first_weights"]
        if "dtype" not in saved.settings:
            return block
        block.setup(Stream(saved.settings["dtype"], saved.settings["channels"]), None)
    except KeyError as error:
        raise saved.damaged(f"it lacks {error}") from error
    except (TypeError, ValueError) as error:
        raise saved.damaged(error) from error
    assert block._engine is not None
    saved.copy_into(block._engine.arrays())
    if not block._engine.is_sound():
        raise saved.damaged("it holds impossible values")
    block._resumed = True
    return block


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
