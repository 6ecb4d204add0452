"""The live window, and its counterpart in a notebook. Importing this package loads no Qt; opening a window does."""

from __future__ import annotations

import importlib.util
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from ..formats.safety import check_output
from ..runtime import Flowgraph
from ..runtime.pacing import Pace
from ..runtime.stream import whole
from .display import display_problem
from .transport import Transport

if TYPE_CHECKING:
    from .notebook import NotebookView

__all__ = ["display_problem", "show"]


def show(
    graph: Flowgraph,
    *,
    samples: int | None = None,
    pace: Pace | Literal["auto"] = "auto",
    screenshot: str | os.PathLike[str] | None = None,
    size: tuple[int, int] | None = None,
    command: str | Sequence[str] | None = None,
    job: bool = False,
    frame: int | None = None,
    threads: int = 1,
    notebook: bool | None = None,
) -> NotebookView | None:
    """Run a graph in a window with its scopes, diagram and controls. It returns once the window is closed.

    Closing the window stops the graph and closes its files. Ctrl-C does too, and raises KeyboardInterrupt. A block's
    error is shown in the window, and is left in `graph.error`.

    In Jupyter the scopes and controls appear below the cell instead. It then returns their view at once, and the graph
    runs on until the view's Stop button or its `close()`.

    Args:
        samples: how many samples each endless source makes; by default there is no end.
        pace: as for `Flowgraph.run`. "auto" is `graph.pace` if that is set, else real time, else 1000 samples a second.
        screenshot: run to the end (by default at full speed), save a picture of the window here, and close it.
        size: the width and height in pixels, of the window or of each scope in a notebook.
        command: the start of the `corrflow run` line that the window copies.
        job: the graph makes a result. Its error is raised, and closing before the end raises KeyboardInterrupt.
        frame, threads: as for `Flowgraph.run`.
        notebook: False opens a window even from a notebook. A screenshot and a job always do.

    Raises:
        OSError: no window can open; `display_problem()` says so beforehand.
    """
    inline = (_in_notebook() if notebook is None else notebook) and not screenshot and not job
    if size is not None:
        least = (200, 125) if inline else (640, 400)
        size = whole("the width", size[0], least[0], 16384), whole("the height", size[1], least[1], 16384)
    transport = Transport(graph, samples, None if screenshot and pace == "auto" else pace, frame, threads)
    if inline and importlib.util.find_spec("ipywidgets"):
        from .notebook import NotebookView

        return NotebookView(transport, size).begin()
    if inline and (notebook or display_problem()):
        raise OSError('a live view in a notebook needs ipywidgets; install corrflow with its "notebook" extra')
    if screenshot and samples is None and graph.endless:
        raise ValueError(f"{graph.name} never ends, so a screenshot needs a number of samples")
    if screenshot:
        check_output(screenshot)
        if Path(screenshot).suffix.lower() not in (".png", ".jpg", ".jpeg"):
            raise ValueError(f"{screenshot}: a screenshot is a .png or .jpg file; end its name with one of them")
    if problem := display_problem(screenshot=bool(screenshot)):
        raise OSError(f"no window can open: {problem}")
    from .session import run_window

    run_window(transport, Path(screenshot) if screenshot else None, size, command, job)
    return None


def _in_notebook() -> bool:
    """Whether this runs in a Jupyter kernel. Spyder's console has one too, but cannot show widgets."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return getattr(shell, "kernel", None) is not None and "spyder" not in type(shell).__module__
