"""Signal-flow graphs with adaptive filters that keep working in impulsive noise.

Importing this package loads nothing else: each name below is imported when it is first used.
"""

import importlib
import os
from typing import TYPE_CHECKING

from . import _display, _moved

if TYPE_CHECKING:
    from . import blocks, dsp, flowgraphs, gui
    from .runtime import Block, Flowgraph, Parameter, State

__all__ = ["Block", "Flowgraph", "Parameter", "State", "blocks", "dsp", "flowgraphs", "gui"]
__version__ = "0.2.0"

_LAYERS = ("blocks", "cli", "dsp", "flowgraphs", "formats", "gui", "runtime", "workbench")

# In a checkout the layers lie beside this folder; in an installed package they lie inside it.
_parent = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))
if all(os.path.exists(os.path.join(_parent, name)) for name in ("pyproject.toml", *_LAYERS)):
    __path__.insert(0, _parent)

_moved.install()


def _paint_graph(graph: object) -> bytes:
    return importlib.import_module(".workbench.rich", __name__).diagram_png(graph)


_display.painters["Flowgraph"] = _paint_graph

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _LAYERS:
            return importlib.import_module(f".{name}", __name__)
        if name in __all__:
            return getattr(importlib.import_module(".runtime", __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
