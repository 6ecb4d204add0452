"""The constrained adaptive filters."""

from .affine import CAP, CAPMCC
from .base import AdaptiveFilter, DivergenceError
from .gradient import CLMS, CMCC
from .recursive import CRLS, CRMCC

__all__ = ["CAP", "CAPMCC", "CLMS", "CMCC", "CRLS", "CRMCC", "FILTERS", "AdaptiveFilter", "DivergenceError"]

FILTERS: dict[str, type[AdaptiveFilter]] = {
    kind.__name__.lower(): kind for kind in (CLMS, CMCC, CAP, CAPMCC, CRLS, CRMCC)
}
