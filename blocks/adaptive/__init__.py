"""The constrained adaptive filters."""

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


def load_filter(path: PathLike) -> AdaptiveFilter:
    """The filter that `save` wrote to this file, ready to carry on exactly where it stopped."""
    saved = read_state(path)
    if saved.kind.lower() not in FILTERS:
        raise ValueError(f"{path}: it holds the state of a {saved.kind} filter; make one, and call its load()")
    return rebuild(FILTERS[saved.kind.lower()], saved)
