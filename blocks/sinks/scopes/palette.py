"""One colour for each algorithm, everywhere. The hues are Okabe and Ito's, which colour-blind readers tell apart."""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Sequence

BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
INDIGO, OLIVE, WINE, TEAL = "#332288", "#999933", "#882255", "#44AA99"
REFERENCE = "#555555"  # True weights, optima, theory and markers.

ALGORITHMS = {"CMCC": BLUE, "CLMS": VERMILION, "CRMCC": GREEN, "CRLS": PURPLE, "CAP": ORANGE, "CAPMCC": SKY}
_UNCONSTRAINED = {"LMS": "CLMS", "MCC": "CMCC", "RLS": "CRLS"}
# Other curves begin with four of Paul Tol's muted colours, so that they do not pass for an algorithm.
CYCLE = (INDIGO, OLIVE, WINE, TEAL, *ALGORITHMS.values())


@functools.lru_cache(maxsize=256)
def algorithm_colour(name: str) -> str | None:
    """The colour of the first algorithm that is a word of `name`, as in "CMCC error"."""
    words = [_UNCONSTRAINED.get(word, word) for word in re.findall("[A-Z]+", name.upper())]
    return next((ALGORITHMS[word] for word in words if word in ALGORITHMS), None)


def colours(names: Sequence[str]) -> list[str]:
    """A colour for each curve of one picture. An algorithm's first curve gets its own, and "noise" is grey."""
    owned: list[str | None] = []
    for name in names:
        colour = REFERENCE if name == "noise" else algorithm_colour(name)
        owned.append(None if colour in owned else colour)
    # Indigo is too like CMCC's blue to be the first choice beside it.
    cycle = (*CYCLE[1:4], INDIGO, *CYCLE[4:]) if BLUE in owned else CYCLE
    spare = itertools.cycle([colour for colour in cycle if colour not in owned])
    return [colour or next(spare) for colour in owned]
