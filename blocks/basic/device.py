"""What the live blocks share: an optional package, a connection that lasts for a run, and counts of what was lost."""

from __future__ import annotations

import importlib
import warnings
from collections import Counter
from typing import Any, Self

from ...runtime import Block, State

POLL = 0.005  # The seconds that a block may keep the scheduler waiting before it looks up.


def extra(module: str, package: str, name: str) -> Any:
    """Import the package of one of corrflow's extras."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(f"it needs the extra corrflow[{name}]; install that with: pip install {package}") from error


class Device(Block):
    """A graph opens and closes it. For calls on arrays, use it in a `with` statement."""

    _counts: State[Counter[str]] = State(Counter())

    def report(self) -> dict[str, Any]:
        return dict(+self._counts)

    def __enter__(self) -> Self:
        self.open()
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        if kind is None:
            self.close()
        else:
            self.abort()

    def _count(self, what: str, amount: int, warning: str) -> None:
        """Add to the report, and warn the first time."""
        first = amount and not self._counts[what]
        self._counts[what] += amount
        if first:
            warnings.warn(f"{self.name}: {warning}", stacklevel=2)
