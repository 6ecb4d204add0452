"""Runs the sketch and shows its scopes, and keeps the run in step with the edits."""

from __future__ import annotations

import threading
from typing import Any, Literal

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtWidgets import QDockWidget, QHBoxLayout, QScrollArea, QVBoxLayout, QWidget

from ... import blocks
from ...runtime import BlockError, GraphError
from ...runtime.pacing import Pace
from ...workbench.sketches.checking import Problem, message_of
from ...workbench.sketches.making import build, live_changes
from ...workbench.sketches.sketch import End, Sketch
from ...workbench.sketches.spelling import Speller
from ..docks import Redrawer, ScopeCard, usual_kind, watcher
from ..knobs import controls_of
from ..status import Banner, Progress
from ..toolbar import Toolbar
from ..transport import Transport
from .undoing import History

_FRAME_MS, _FRAMES_A_GLANCE = 33, 6
_AT_ONCE = 3  # The cards that open with the run. The others follow one a frame, so that a restart is quick.
_CARD_WIDTH = 260
_STOPPING = 0.1  # Seconds that the editor waits for a run to stop, before it goes on and looks again later.


class Runner(QWidget):
    """While it is `on`, a live setting is handed to its block and any other edit restarts the graph.

    While the sketch cannot run, as in the middle of rewiring, the last one that could goes on.

    Args:
        canvas: the keys that steer the run work there too.

    Attributes:
        samples, pace: as for `Transport`.
        made: the running blocks, by their variables.
        failure: the block that ended the run with an error.
    """

    changed = Signal()
    said = Signal(str)

    def __init__(self, history: History, canvas: QWidget) -> None:
        super().__init__(visible=False)
        self._history, self._canvas = history, canvas
        self.on = False
        self.samples: int | None = None
        self.pace: Pace | Literal["auto"] = "auto"
        self.transport: Transport | None = None
        self.toolbar: Toolbar | None = None
        self.failure: Problem | None = None
        self.made: dict[str, Any] = {}
        self.cards: list[ScopeCard] = []
        self.watches: dict[tuple[End, str], ScopeCard | None] = {}
        self._sketch: Sketch | None = None
        self._waiting: list[blocks.Scope] = []
        self._closing = threading.Thread()
        self._frames, self._notice = 0, ""
        self._first_pace: Pace = None
        self.banner, shelf = Banner(), QWidget()
        self._row = QHBoxLayout(shelf)
        self._row.setContentsMargins(0, 0, 0, 0)
        self._scroll = QScrollArea(widgetResizable=True)
        self._scroll.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._scroll.setWidget(shelf)
        self._scroll.setMinimumHeight(150)
        self._column = QVBoxLayout(self)
        self._column.setContentsMargins(0, 0, 0, 0)
        self._column.setSpacing(0)
        self._column.addWidget(self.banner)
        self._column.addWidget(self._scroll, 1)
        self._timer = QTimer(self, interval=_FRAME_MS, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._tick)
        history.changed.connect(self._follow)

    def obstacle(self) -> str:
        """Why the sketch cannot run; empty if it can."""
        if problems := self._history.findings.blocking:
            return problems[0].message
        return "" if self._history.sketch.flow else "nothing is connected yet; drag a wire from a source to a scope"

    def start(self) -> None:
        if not self.on and not self.obstacle():
            self.on = True
            self.show()
            self._timer.start()
            self._follow()
            self.changed.emit()

    def stop(self, wait: bool = False) -> None:
        """End the run, which closes its files."""
        self.on, self.failure = False, None
        self._timer.stop()
        self._end_run()
        self.hide()
        if wait and self._closing.is_alive():
            self._closing.join()
        self.changed.emit()

    def watch(self, output: End, kind: str = "") -> None:
        """Open a scope on an output, starting the graph if need be. It comes back after every restart."""
        output = self._history.sketch.origin(output)
        self.watches.setdefault(key := (output, kind or usual_kind(output)), None)  # type: ignore[arg-type]
        self.start()
        self._attach()
        if card := self.watches.get(key):
            self.bring_up(card.scope)

    def bring_up(self, scope: Any) -> None:
        for card in (card for card in self.cards if card.scope is scope):
            card.show()
            QTimer.singleShot(0, card, lambda card=card: self._scroll.ensureWidgetVisible(card))

    def refresh(self) -> None:
        """Bring everything up to date at once."""
        while self._waiting:
            self._add_card(self._waiting.pop(0))
        for card in self.cards:
            card.refresh(settled=True, force=True)
        self._glance()

    def _follow(self) -> None:
        sketch = self._history.sketch
        if not self.on or sketch is self._sketch or self.obstacle():
            return
        if not self._retune(sketch):
            self._end_run()
            if not self._closing.is_alive():  # Else it is still compiling, say, and a later tick comes back here.
                self._begin_run(sketch)
        self._glance()

    def _retune(self, sketch: Sketch) -> bool:
        """Hand the changes to the running blocks, if they are all live."""
        try:
            changes = live_changes(self._sketch, sketch) if self._sketch and self.transport else None
            for variable, name, value in changes or ():
                setattr(self.made[variable], name, value)
        except Exception:  # A block may refuse in mid-run what it takes at the start, such as complex taps.
            return False
        if changes is None or (changes and self.transport and self.transport.state in ("failed", "finished")):
            return False
        self._sketch = sketch
        return True

    def _begin_run(self, sketch: Sketch) -> None:
        self._sketch, self._notice = sketch, ""
        self._fail(None)
        try:
            graph, self.made = build(sketch)
            transport = Transport(graph, self.samples, "auto" if self.pace is True else self.pace)
            self.transport, self._first_pace = transport, transport.pace
            self._redrawer = Redrawer(transport, self.cards)
            self._waiting = [block for block in graph.blocks if isinstance(block, blocks.Scope)]
            self._add_toolbar(transport)
            for _ in self._waiting[:_AT_ONCE]:
                self._add_card(self._waiting.pop(0))
            if not self.cards and not self.watches:
                self.watches[(last := list(sketch.flow.values())[-1]), usual_kind(last)] = None  # type: ignore[arg-type]
            self._attach()
            transport.begin()
        except Exception as error:  # A file or a device that cannot be opened, or a user's own block.
            self._end_run()
            self._sketch = sketch
            self.banner.say(message_of(error), error)
            self._fail(error)

    def _end_run(self) -> None:
        transport, self.transport, self._sketch, self._waiting, self.made = self.transport, None, None, [], {}
        if transport is None:
            return
        self._redrawer.close()
        if transport.pace != self._first_pace:  # The speed that the user chose outlasts a restart.
            self.pace = transport.pace
        for widget in filter(None, (*self.cards, self.toolbar)):
            widget.hide()
            widget.deleteLater()
        for action in self.toolbar.shortcuts if self.toolbar else ():
            action.setEnabled(False)
        writers = [writer for card in self.cards for writer in card.writers]
        self.cards.clear()
        self.watches, self.toolbar = dict.fromkeys(self.watches), None

        def close() -> None:
            transport.close(abort=False)
            for writer in writers:
                writer.join()

        self._closing = threading.Thread(target=close, name="corrflow-closing")
        self._closing.start()
        self._closing.join(_STOPPING)

    def _add_toolbar(self, transport: Transport) -> None:
        self.toolbar, self._progress = Toolbar(transport, repeatable=True), Progress(transport)
        self.toolbar.addWidget(self._progress)
        for action in self.toolbar.shortcuts:  # Among the settings, Space must still tick a box.
            action.setShortcutContext(Qt.ShortcutContext.WidgetWithChildrenShortcut)
            self.addAction(action)
            self._canvas.addAction(action)
        self._column.insertWidget(0, self.toolbar)

    def _add_card(self, scope: blocks.Scope) -> ScopeCard:
        card = ScopeCard(scope)
        card.setFeatures(QDockWidget.DockWidgetFeature.DockWidgetClosable)
        card.enlarge_button.hide()
        card.setMinimumWidth(_CARD_WIDTH if card.view.plot else card.bar_width)
        card.said.connect(self.said)
        card.edited.connect(lambda: self._copy_settings(scope))
        self._row.addWidget(card, 3 if card.view.plot else 1)
        self.cards.append(card)
        return card

    def _attach(self) -> None:
        for (output, kind), card in list(self.watches.items()):
            if card or not self.transport:
                continue
            try:
                port = self.made[output.variable][output.key]
                port = port.block[port.block.outputs[port.key]] if isinstance(port.key, int) else port
                scope = self.transport.graph.attach(port, watcher(port, kind))
            except (KeyError, IndexError, GraphError) as error:
                del self.watches[output, kind]
                if isinstance(error, GraphError):
                    self.said.emit(str(error))
                continue
            card = self.watches[output, kind] = self._add_card(scope)
            card.closed.connect(lambda key=(output, kind): self._unwatch(key))

    def _unwatch(self, key: tuple[End, str]) -> None:
        if (card := self.watches.pop(key)) and self.transport:
            self._redrawer.close()
            self.transport.graph.detach(card.scope)
            self.cards.remove(card)
            card.deleteLater()

    def _copy_settings(self, scope: blocks.Scope) -> None:
        """A setting that was changed on a scope's card belongs in the sketch too."""
        sketch, checker = self._history.sketch, self._history.checker
        variable = next((variable for variable, block in self.made.items() if block is scope), "")
        if node := sketch.by_variable.get(variable):
            before, settings = checker.block(sketch, node), sketch.settings(node)
            for name in controls_of(scope):
                if before and (text := Speller()(value := getattr(scope, name))) != Speller()(getattr(before, name)):
                    usual = Speller().is_default(settings[name], value)
                    sketch = sketch.with_setting(variable, name, None if usual else text)
            self._history.change(sketch, f"set {node.name}", (variable, "card"))

    def _tick(self) -> None:
        self._frames += 1
        if self._sketch is None:
            self._follow()
        if self.transport:
            self._notice = self.transport.check_memory() or self._notice
            if self._waiting:
                self._add_card(self._waiting.pop(0))
            self._redrawer.tick()
        if self._frames % _FRAMES_A_GLANCE == 0:
            self._glance()

    def _glance(self) -> None:
        if not (transport := self.transport) or not self.toolbar:
            if self._sketch is None:
                self.banner.say("Waiting for the last run to stop.")
            return
        transport.fit_frames()
        self.toolbar.refresh()
        self._progress.refresh()
        error = transport.error if transport.state == "failed" else None
        self._notice = self._notice if transport.state == "paused" else ""
        diverged = [name for name, report in transport.graph.reports().items() if report.get("diverged")]
        self._fail(error)
        if error:
            self.banner.say(str(error), error)
        elif self.obstacle():
            self.banner.say("The graph cannot run as it is drawn, so this is the last one that could.")
        elif transport.slow_to_start:
            self.banner.say("Waiting for the first sample. A first run compiles its filters; later ones start at once.")
        else:
            self.banner.say(self._notice or (f"{', '.join(diverged)} diverged; try a smaller step." * bool(diverged)))

    def _fail(self, error: BaseException | None) -> None:
        name = error.block if isinstance(error, BlockError) else None
        nodes = [node for node in self._history.sketch.nodes if node.name == name]
        failure = Problem(nodes[0].variable, str(error)) if nodes else None
        if failure != self.failure:
            self.failure = failure
            self.changed.emit()
