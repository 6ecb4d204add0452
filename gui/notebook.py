"""A running graph in a Jupyter notebook: its scopes as pictures that refresh, and its controls. It uses no Qt."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from typing import Any

import ipywidgets as widgets
from IPython import get_ipython
from IPython.display import display

from ..blocks import Readout, Scope
from ..blocks.sinks.scopes.saving import png_of
from .knobs import caption, owners
from .moment import Moment
from .notebook_controls import WidgetForm, button, say
from .transport import Transport

_SHORTEST_REST = 0.1  # Seconds between redraws.
_FORMS_AT_ONCE = 12  # The others are made when they are opened, as a graph may have hundreds.
_STEP = 100
_SIZE = (560, 350)
_SCROLLING = {"max_height": "30em", "overflow": "hidden auto", "display": "block"}

_live: list[NotebookView] = []


class NotebookView:
    """What `gui.show` returns in a notebook. The graph runs in the background until `close()`.

    Attributes:
        widget: the whole view, for a layout of one's own.
        images: a picture for each scope.
        forms: the controls, by the name of their block.
        buttons: Run, Pause, Step, Restart and Stop.
    """

    def __init__(self, transport: Transport, size: tuple[int, int] | None = None) -> None:
        self.transport, self.graph, self._size = transport, transport.graph, size or _SIZE
        scopes = [block for block in self.graph.blocks if isinstance(block, Scope)]
        scopes.sort(key=lambda scope: isinstance(scope, Readout))
        self._scopes = scopes
        self._closed, self._stale, self._drawing = threading.Event(), threading.Event(), threading.RLock()
        self._drawn: object = None
        self._cell, self._execution = _present_cell()
        fitting = {"width": f"{self._size[0]}px", "max_width": {1: "100%", 2: "49%"}.get(len(scopes), "32.5%")}
        self.images = {scope.name: widgets.Image(layout=fitting | {"object_fit": "contain"}) for scope in scopes}
        self.buttons = {
            "Run": button("Run", transport.run),
            "Pause": button("Pause", transport.pause),
            "Step": button(f"Step {_STEP} samples", lambda: transport.step(_STEP)),
            "Restart": button("Restart", transport.reset),
            "Stop": button("Stop", self.close),
        }
        about, self.status, self.trouble = widgets.HTML(), widgets.HTML(), widgets.HTML()
        say(about, self.graph.about)
        say(self.trouble, "")
        self._notice = self._undrawable = ""
        self.forms: dict[str, WidgetForm] = {}
        self.widget = widgets.VBox(
            [
                about,
                widgets.HBox([*self.buttons.values(), self.status], layout={"align_items": "center"}),
                self.trouble,
                widgets.HBox(list(self.images.values()), layout={"flex_flow": "row wrap", "align_items": "flex-start"}),
                self._panel(),
            ]
        )
        self._thread = threading.Thread(target=self._keep_fresh, name="corrflow-notebook", daemon=True)

    def begin(self) -> NotebookView:
        """Start the graph and show the view. It takes the place of this graph's earlier view, and of this cell's."""
        for view in list(_live):
            again = self._cell is not None and view._cell == self._cell and view._execution != self._execution
            if view.graph is self.graph or again:
                view.close()
        self.transport.begin()
        _live.append(self)
        self.refresh()
        display(self.widget)
        self._thread.start()
        return self

    def refresh(self) -> None:
        """Bring the pictures, the controls and the status up to date."""
        with self._drawing:
            transport, graph = self.transport, self.graph
            now, failure = (graph.samples, transport.state), transport.error
            if now != self._drawn or self._stale.is_set():
                self._stale.clear()
                self._drawn, self._undrawable = now, ""
                try:
                    pngs = [png_of([picture], size=self._size) for picture in Moment(graph, self._scopes).pictures()]
                    for image, png in zip(self.images.values(), pngs, strict=True):
                        image.value = png
                except Exception as error:  # A user's own scope may raise anything.
                    self._undrawable = f"A scope cannot be drawn: {error}"
            for form in list(self.forms.values()):
                for control in form.controls.values():
                    control.follow()
            state = "stopped" if self._closed.is_set() and not failure else transport.state
            self._notice = transport.check_memory() or self._notice * (state == "paused")
            reports = [f"{name}: {_report_words(report)}" for name, report in graph.reports().items()]
            compiling = ["compiling"] * transport.slow_to_start
            say(self.status, "; ".join([f"{caption(state)}, at sample {now[0]:,}", *compiling, *reports]))
            say(self.trouble, str(failure or "") or self._undrawable or self._notice, trouble=True)

    def close(self) -> None:
        """Stop the graph, which closes its files. The last pictures stay."""
        if self._closed.is_set():
            return
        self._closed.set()
        self.transport.close(abort=False)
        if self._thread.is_alive():
            self._thread.join()
        self.refresh()
        for part in _parts(self.widget):
            if hasattr(part, "disabled"):
                part.disabled = True
        _live.remove(self)

    def _ipython_display_(self) -> None:
        """As the value of the cell that made it, it is on show already."""
        if _present_cell()[1] != self._execution:
            display(self.widget)

    def _panel(self) -> Any:
        graph, members = self.graph, owners(self.graph)
        titles = [caption(graph.name) if owner is graph.controls else owner.name for owner in members]
        panel = widgets.Accordion([widgets.VBox() for _ in members], titles=titles, layout=_SCROLLING)

        def fill(index: int | None) -> None:
            if index is not None and not panel.children[index].children:
                form = self.forms[titles[index]] = WidgetForm(members[index], self._stale.set)
                panel.children[index].children = form.children

        for index in range(min(len(members), _FORMS_AT_ONCE)):
            fill(index)
        panel.observe(lambda change: fill(change.new), "selected_index")
        panel.selected_index = 0 if members else None
        return panel

    def _keep_fresh(self) -> None:
        """Rest after each redraw, so that the graph and the notebook's other cells keep a third of the time."""
        rest = _SHORTEST_REST
        while not self._closed.wait(rest):
            began = time.monotonic()
            self.refresh()
            rest = max((time.monotonic() - began) / 2, _SHORTEST_REST)


def _present_cell() -> tuple[str | None, str | None]:
    """The identity of the cell that is running, where the front end gives one, and that of this execution."""
    shell = get_ipython()
    request = getattr(shell, "parent_header", None) or {}
    return request.get("metadata", {}).get("cellId"), request.get("header", {}).get("msg_id")


def _parts(widget: Any) -> Iterator[Any]:
    yield widget
    for child in getattr(widget, "children", ()):
        yield from _parts(child)


def _report_words(report: dict[str, Any]) -> str:
    return ", ".join(name if value is True else f"{name} {value}" for name, value in report.items())
