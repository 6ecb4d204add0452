"""Imports point down the layers only, and only the window's folder touches Qt."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
BELOW = {
    "runtime": set(),
    "dsp": set(),
    "formats": set(),
    "blocks": {"runtime", "dsp", "formats"},
    "workbench": {"runtime", "dsp", "formats", "blocks"},
    "flowgraphs": {"runtime", "dsp", "formats", "blocks", "workbench"},
    "gui": {"runtime", "dsp", "formats", "blocks", "workbench", "flowgraphs"},
    "cli": {"runtime", "dsp", "formats", "blocks", "workbench", "flowgraphs", "gui"},
}
LIBRARIES = {"runtime": {"numpy"}, "dsp": {"numpy", "scipy", "numba", "llvmlite"}}


def imports(layer):
    """The other layers, and the libraries, that a layer's files import."""
    layers, libraries = set(), set()
    for path in (ROOT / layer).rglob("*.py"):
        depth = len(path.relative_to(ROOT).parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                libraries.update(alias.name.split(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                libraries.add(node.module.split(".")[0])
            elif isinstance(node, ast.ImportFrom) and node.level == depth:
                layers.update([node.module.split(".")[0]] if node.module else (alias.name for alias in node.names))
    return layers - {layer, "_moved", "_display", "__version__"}, libraries - sys.stdlib_module_names


@pytest.mark.parametrize("layer", BELOW)
def test_a_layer_imports_only_what_lies_below_it(layer):
    layers, libraries = imports(layer)
    assert layers <= BELOW[layer]
    assert "corrflow" not in libraries, "imports between folders are relative"
    assert libraries <= LIBRARIES.get(layer, libraries)
    assert bool(libraries & {"PySide6", "pyqtgraph", "shiboken6"}) == (layer == "gui")


def modules_used(path):
    """The files of this project that a file imports, wherever in it the import stands."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for name in (alias.name for alias in node.names):
                candidates = (
                    base / f"{name}.py",
                    base / name / "__init__.py",
                    base.with_suffix(".py"),
                    base / "__init__.py",
                )
                yield from [file for file in candidates if file.is_file()][:1]


def test_no_modules_import_each_other_round_a_circle():
    files = [path for layer in BELOW for path in (ROOT / layer).rglob("*.py")]
    graphlib.TopologicalSorter({path: set(modules_used(path)) for path in files}).prepare()


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [("corrflow", "numpy"), ("corrflow.cli.run", "scipy.fft scipy.linalg scipy.special matplotlib PySide6 h5py")],
)
def test_an_import_stays_light(module, unwanted):
    code = f"import sys, {module}; print(*set({unwanted.split()}) & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []
