"""The names that a written module may use, and where each comes from."""

from __future__ import annotations

import builtins
import functools
import importlib
import itertools
import keyword
import re
import sys
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..scripts import script_of


@dataclass(frozen=True)
class Import:
    """`from module import member as name`; with no member, `import module as name`.

    Attributes:
        file: the user's file that the module is, if Python would not find it by itself.
    """

    name: str
    module: str
    member: str = ""
    file: Path | None = None
    value: Any = field(default=None, compare=False, repr=False)


STANDARD = {
    entry.name: entry
    for entry in (
        *(Import(name, name) for name in ("base64", "functools", "math", "scipy", "sys")),
        Import("np", "numpy"),
        Import("Fraction", "fractions", "Fraction"),
        Import("Path", "pathlib", "Path"),
        *(Import(name, "corrflow", name) for name in ("Flowgraph", "blocks", "dsp")),
        *(Import(name, "corrflow.runtime", name) for name in ("Subgraph", "Tag")),
    )
}
RESERVED = frozenset({*STANDARD, *keyword.kwlist, *vars(builtins), "graph", "build"})
_PACKAGES = {"numpy": "np", "scipy": "scipy", "corrflow.blocks": "blocks", "corrflow.dsp": "dsp"}


@functools.cache
def standard_values() -> dict[str, Any]:
    modules = {entry: importlib.import_module(entry.module) for entry in STANDARD.values()}
    return {entry.name: getattr(module, entry.member) if entry.member else module for entry, module in modules.items()}


def refer_to(thing: Any, imports: list[Import], taken: Collection[str] = ()) -> str:
    """The expression for a class or a function. An import that it needs is added to `imports`."""
    path = getattr(thing, "__qualname__", None) or getattr(thing, "__name__", "")
    if "<lambda>" in path:
        raise ValueError("it is a lambda; define a function with def, at the top level of a module")
    if "<" in path:
        raise ValueError(f"{thing.__name__} is defined inside a function; move it to the top level of a module")
    if getattr(builtins, path, None) is thing:
        return path
    top, dot, rest = path.partition(".")
    module, value, file = _home(thing, path)
    if standard_values().get(top) is value:
        return path
    for package, name in _PACKAGES.items():
        if module == package or (module.startswith(f"{package}.") and _is_public(module, package)):
            return f"{name}{module.removeprefix(package)}.{path}"
    entry = next((entry for entry in imports if entry.value is value), None)
    if entry is None:
        name = unused(top, {*RESERVED, *taken, *(entry.name for entry in imports)})
        imports.append(entry := Import(name, module, top, file, value))
    return entry.name + dot + rest


def statements(imports: Iterable[Import]) -> list[list[str]]:
    """Import statements in their usual groups: Python's own, NumPy's and SciPy's, corrflow's, the rest."""
    groups: list[list[str]] = [[], [], [], []]
    for (member, module), entries in itertools.groupby(sorted(imports, key=_order), key=lambda e: _order(e)[:2]):
        names = [(e.member or module) + (f" as {e.name}" if e.name != (e.member or module) else "") for e in entries]
        package = module.partition(".")[0]
        group = 0 if package in sys.stdlib_module_names else {"numpy": 1, "scipy": 1, "corrflow": 2}.get(package, 3)
        groups[group] += [f"from {module} import {', '.join(names)}"] if member else [f"import {n}" for n in names]
    return groups


def variable_for(name: str, taken: Collection[str]) -> str:
    """A variable's name for a block of this name: NoiseSource becomes noise_source."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", unicodedata.normalize("NFKD", name)).lower()
    stem = "_".join(re.findall("[a-z0-9]+", words))[:40]
    stem = f"block_{stem}".rstrip("_") if not stem[:1].isalpha() else f"{stem}_block" if stem in RESERVED else stem
    return unused(stem, taken)


def unused(name: str, taken: Collection[str]) -> str:
    """The name, or the first of name_2, name_3, ... that is free."""
    return next(free for n in itertools.count(1) if (free := name if n == 1 else f"{name}_{n}") not in taken)


def _order(entry: Import) -> tuple[bool, str, str]:
    return bool(entry.member), entry.module, entry.name


def _is_public(module: str, package: str) -> bool:
    """Whether importing the package is sure to give this module as an attribute."""
    return module == "corrflow.dsp.noise" or (package in ("numpy", "scipy") and "._" not in module)


def _home(thing: Any, path: str) -> tuple[str, Any, Path | None]:
    """The outermost module that offers it, the object to import from there, and the file if that is a script."""
    declared, top = getattr(thing, "__module__", None), path.partition(".")[0]
    if file := script_of(thing):
        if "." in path:
            raise ValueError(f"{path} is defined inside a class; move it to the top level of {file.name}")
        if not file.stem.isidentifier():
            raise ValueError(f"{path} is in {file.name}, a name that Python cannot import; rename the file")
        return file.stem, thing, file
    if declared == "__main__":
        raise ValueError(f"{path} is not in a file; move it to a module, and import it from there")
    parts = (declared or "").split(".")
    # A NumPy or SciPy ufunc may not say where it is from.
    for name in [".".join(parts[:n]) for n in range(1, len(parts) + 1)] + ["numpy", "scipy.special"]:
        names = getattr(sys.modules.get(name), "__dict__", {})
        if (
            top in names
            and functools.reduce(lambda a, b: getattr(a, b, None), path.split(".")[1:], names[top]) == thing
        ):
            return name, names[top], None
    raise ValueError(f"{path or thing} cannot be imported by its name; define it at the top level of a module")
