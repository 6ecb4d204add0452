"""The constrained adaptive filters."""

import inspect

from .affine import CAP, CAPMCC
from .archive import PathLike, read_state
from .base import AdaptiveFilter, DivergenceError
from .gradient import CLMS, CMCC
from .recursive import CRLS, CRMCC
from .saving import rebuild

__all__ = [
    "CAP",
    "CAPMCC",
    "CLMS",
    "CMCC",
    "CRLS",
    "CRMCC",
    "FILTERS",
    "AdaptiveFilter",
    "DivergenceError",
    "load_filter",
]

FILTERS: dict[str, type[AdaptiveFilter]] = {
    kind.__name__.lower(): kind for kind in (CLMS, CMCC, CAP, CAPMCC, CRLS, CRMCC)
}


def load_filter(path: PathLike, kind: type[AdaptiveFilter] | None = None) -> AdaptiveFilter:
    """The filter that `save` wrote to this file, ready to carry on exactly where it stopped.

    Args:
        kind: its class, if that is your own. A file holds no code, and nothing is imported for it.
    """
    if kind is not None and not (isinstance(kind, type) and issubclass(kind, AdaptiveFilter)):
        raise ValueError(f"kind must be the filter's class itself, not {kind!r}")
    saved = read_state(path)
    if kind is None and saved.settings.get("own"):
        advice = f"a file holds no code, so give the class too, as in load_filter(path, {saved.kind})"
        raise ValueError(f"{path}: it holds the state of a filter of your own, {saved.kind}; {advice}")
    if kind is None and saved.kind.lower() not in FILTERS:
        raise ValueError(f"{path}: it holds the state of a {saved.kind} filter; make one, and call its load()")
    kind = kind or FILTERS[saved.kind.lower()]
    if "constraint" not in (keywords := inspect.signature(kind).parameters) or "taps" not in keywords:
        raise ValueError(f"{path}: {kind.__name__} has a constructor of its own; make one, and call its load()")
    return rebuild(kind, saved)
