"""The live window. Importing this package loads no Qt; `show` does."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from ..formats.safety import check_output
from ..runtime import Flowgraph
from ..runtime.pacing import Pace
from ..runtime.stream import whole
from .display import display_problem
from .transport import Transport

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
) -> None:
    """Run a graph in a window with its scopes, diagram and controls. It returns once the window is closed.

    Closing the window stops the graph and closes its files. Ctrl-C does too, and raises KeyboardInterrupt. A block's
    error is shown in the window, and is left in `graph.error`.

    Args:
        samples: how many samples each endless source makes; by default there is no end.
        pace: as for `Flowgraph.run`. "auto" is `graph.pace` if that is set, else real time, else 1000 samples a second.
        screenshot: run to the end (by default at full speed), save a picture of the window here, and close it.
        size: the window's width and height in pixels.
        command: the start of the `corrflow run` line that the window copies.
        job: the graph makes a result. Its error is raised, and closing before the end raises KeyboardInterrupt.
        frame, threads: as for `Flowgraph.run`.

    Raises:
        OSError: no window can open; `display_problem()` says so beforehand.
    """
    if size is not None:
        size = whole("the width", size[0], 640, 16384), whole("the height", size[1], 400, 16384)
    transport = Transport(graph, samples, None if screenshot and pace == "auto" else pace, frame, threads)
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
