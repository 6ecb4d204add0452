"""Which columns are a system's input and its output, from their names."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

_ROLES = {
    **dict.fromkeys(("input", "inputs", "excitation", "stimulus"), "input"),
    **dict.fromkeys(("output", "outputs", "response"), "output"),
}
# These mean something else in a longer name, such as "flow in litres", so they count only at either end of one.
_SHORT_ROLES = {"u": "input", "in": "input", "vin": "input", "y": "output", "out": "output", "vout": "output"}
_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_UNIT = re.compile(r"(?<=\w\w)\s*[(\[].*[)\]]$|\s+[(\[].*[)\]]$|\[.*\]$")  # It leaves a simulator's V(in) whole.


def role_of(name: str) -> str | None:
    """ "input", "output", or None for a name that says neither or both."""
    name = unicodedata.normalize("NFKC", name).strip()
    words = [word.lower() for word in _WORDS.findall(name)]
    roles = {_ROLES[word] for word in words if word in _ROLES}
    if not roles and (bare := [word.lower() for word in _WORDS.findall(_UNIT.sub("", name))]):
        bare = bare[:1] if len(bare) == 2 and bare[1] in ("t", "n", "k") else bare  # As in y(t).
        ends = [bare[-1], *([bare[0]] if len(bare) == 2 else [])]
        roles = {_SHORT_ROLES[word] for word in ends if word in _SHORT_ROLES}
    if len(roles) != 1 or "controller" in words:  # A controller's output is the plant's input.
        return None
    return roles.pop()


def named_for(role: str, names: Sequence[str]) -> list[str]:
    return [name for name in names if role_of(name) == role]


def assign_roles(names: Sequence[str]) -> tuple[list[str], list[str]] | None:
    """The input's columns and the output's, or None if they cannot be told. Of two unnamed ones, the input is first."""
    inputs, outputs = named_for("input", names), named_for("output", names)
    if inputs and len(outputs) == 1:
        return inputs, outputs
    if len(outputs) == 1 and len(names) == 2:
        return [name for name in names if name not in outputs], outputs
    if inputs and len(names) == len(inputs) + 1:
        return inputs, [name for name in names if name not in inputs]
    return ([names[0]], [names[1]]) if len(names) == 2 else None
