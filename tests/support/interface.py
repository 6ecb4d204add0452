"""What programs can rely on in a release, and what it stored.

Run with a release on the path, `python interface.py FOLDER` writes both into a folder of `tests/released`.
"""

import argparse
import functools
import importlib
import inspect
import json
import sys
from pathlib import Path

import numpy as np

from corrflow import blocks, dsp, flowgraphs, runtime

COMMANDS = ("run", "identify", "cancel", "beamform", "paper", "blocks")


def arguments(function):
    """Each as "name", "*name" if it can only be a keyword, with "=" and its default where that is plain."""
    found = []
    for p in inspect.signature(function).parameters.values():
        lead = {p.KEYWORD_ONLY: "*", p.VAR_POSITIONAL: "...", p.VAR_KEYWORD: "**"}.get(p.kind, "")
        plain = isinstance(p.default, bool | int | float | str | None)
        found.append(lead + p.name + ("" if p.default is p.empty else f"={p.default!r}" if plain else "=?"))
    return found


def describe(value):
    if inspect.isclass(value):
        members = {
            name: inspect.getattr_static(value, name) for name in dir(value) if name[0] != "_" or name == "__init__"
        }
        inherited = {*dir(dict), *dir(tuple), *dir(ValueError)} - {"__init__"}
        return {
            name: describe(getattr(member, "__func__", member))
            for name, member in members.items()
            if name not in inherited
        }
    return arguments(value) if inspect.isfunction(value) else None


def flags(command):
    parser = argparse.ArgumentParser()
    importlib.import_module(f"corrflow.cli.{command}").add_arguments(parser)
    return {flag: list(action.choices or ()) for action in parser._actions for flag in action.option_strings}


def signals():
    rng = np.random.default_rng(6)
    x, v = rng.standard_normal((2, 240, 2)) @ [1, 1j]
    v[::13] *= 100
    return x, np.convolve(x, [0.5j, 1, -0.3])[:240] + 0.1 * v, dsp.Constraint([[1], [1j], [0.5], [2]], [0.7])


def resumable_sweep(path, **options):
    build = functools.partial(
        flowgraphs.sysid, filters="cmcc,crls", noise=dsp.noise.Cauchy(0.1), scopes=False, **options
    )
    return flowgraphs.sweep(
        build, {"step": [0.01, 0.02]}, runs=3, samples=20, workers=1, progress=False, checkpoint=path
    )


def write(folder):
    modules, kinds = {}, {}
    for layer in ("runtime", "dsp", "blocks", "flowgraphs", "gui", "cli"):
        root = Path(importlib.import_module(f"corrflow.{layer}").__file__).parent
        for file in sorted(set(root.rglob("*.py")) - {root / "__main__.py"}):
            path = ".".join(["corrflow", layer, *file.relative_to(root).with_suffix("").parts]).removesuffix(
                ".__init__"
            )
            modules[path] = importlib.import_module(path)
    exported = {id(getattr(m, name)) for m in modules.values() for name in getattr(m, "__all__", ())}
    paths = {}
    for path, module in modules.items():
        own = [
            name
            for name, value in vars(module).items()
            if getattr(value, "__module__", None) == path and name[0] != "_"
        ]
        in_manual = path.endswith("scopes.picture")
        paths[path] = sorted(
            {*getattr(module, "__all__", ()), *(n for n in own if in_manual or id(getattr(module, n)) in exported)}
        )
        for name in paths[path]:
            value = getattr(module, name)
            if callable(value) and not any(value is kind for kind, _ in kinds.values()):
                kinds[f"{path}:{name}"] = value, describe(value)
    common = describe(runtime.Block)
    for key, (value, members) in kinds.items():
        own = inspect.isclass(value) and issubclass(value, runtime.Block) and value is not runtime.Block
        kinds[key] = (
            {name: m for name, m in members.items() if name not in common or name == "__init__"} if own else members
        )
    tables = {"paths": paths, "interfaces": kinds, "flags": {command: flags(command) for command in COMMANDS}}
    rows = {
        title: ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in table.items())
        for title, table in tables.items()
    }
    (folder / "interface.json").write_text(
        "{" + ",\n".join(f'"{title}": {{\n{text}\n}}' for title, text in rows.items()) + "}\n"
    )
    (x, d, constraint), results = signals(), {}
    for name, kind in blocks.FILTERS.items():
        block = kind(taps=4, constraint=constraint)
        first = block(x[:120], d[:120]).y
        block.save(folder / f"{name}.npz")
        results[name] = np.r_[first, block(x[120:], d[120:]).y]
    np.savez_compressed(folder / "outputs.npz", **results)
    resumable_sweep(folder / "sweep.npz")
    resumable_sweep(folder / "sweep_sensors.npz", impulses="sensors")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
