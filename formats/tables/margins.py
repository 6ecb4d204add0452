"""What stands beside a table's samples and is none of them: an instrument's settings, or a column for remarks."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from ..reader import fold
from .cells import MISSING, is_number

Rows = Sequence[Sequence[str]]
_REMARKS = re.compile(r"(comment|remark|note|annotation|marker|event|kommentar)s?\W*")


@dataclass
class Margins:
    """The margins of a table.

    Attributes:
        columns: their indices.
        notes: the cells of each of their rows, such as a setting's name, its value and its unit.
        sources: the names that those settings give to columns of samples.
    """

    columns: set[int] = field(default_factory=set)
    notes: list[list[str]] = field(default_factory=list)
    sources: dict[int, str] = field(default_factory=dict)

    def cleared(self, cells: list[str]) -> list[str]:
        return ["" if index in self.columns else cell for index, cell in enumerate(cells)] if self.columns else cells


def find_margins(rows: Rows, above: Rows, filled: Sequence[bool]) -> Margins:
    """A margin is a run of columns that are empty further down, and whose entries each begin with a label.

    Args:
        rows: the cells of the first rows of samples.
        above: the cells of the last lines before them.
        filled: whether each column has anything in later rows.
    """
    margins, width = Margins(), max(map(len, [*rows, *above, filled]))
    filled = [*filled, *[False] * (width - len(filled))]
    runs = [(used, list(run)) for used, run in itertools.groupby(range(width), filled.__getitem__)]
    for (used, run), (_, following) in zip(runs, [*runs[1:], (True, [])], strict=True):
        if used:
            continue
        margins.columns |= {i for i in run for cells in above if i < len(cells) and _REMARKS.fullmatch(fold(cells[i]))}
        notes = [note for cells in rows if (note := list(filter(None, cells[run[0] : run[-1] + 1])))]
        labelled = not any(is_number(note[0]) or note[0].lower() in MISSING for note in notes)
        if labelled and any(len(note) > 1 for note in notes):
            margins.columns |= set(run)
            margins.notes += notes
            for label, *values in notes:
                if label.lower() == "source" and values and following:
                    margins.sources[following[-1]] = values[0]
    return margins
