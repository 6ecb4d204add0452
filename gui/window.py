"""The window: scopes, the diagram and the controls of one graph, redrawn by a timer."""

from __future__ import annotations

import functools
import html
from collections.abc import Sequence
from typing import Any

from PySide6.QtCore import QPoint, QSize, Qt, QTimer, Signal
from PySide6.QtGui import QKeySequence
from PySide6.QtWidgets import QApplication, QLabel, QMainWindow, QMenu, QMessageBox, QToolButton, QVBoxLayout, QWidget

from .. import blocks
from ..runtime import Block, BlockError, GraphError, Port
from . import theme
from .command import CommandLine
from .desk import Desk
from .diagram import DiagramView
from .docks import SCOPE_KINDS, Card, Redrawer, ScopeCard, usual_kind, watcher
from .moment import Moment
from .panel import Panel
from .status import Banner, Progress
from .toolbar import Toolbar
from .transport import Transport

_FRAME_MS = 32
_FRAMES_A_GLANCE = 8  # Text, controls and the diagram are looked over once in this many frames.
_MESSAGE_MS = 8000
_PANEL_WIDTH = 256
_STAND_INS = 3  # The most scopes that are opened for a graph that has none.


class Window(QMainWindow):
    """Shows the graph of a transport, which the caller begins and closes.

    Args:
        command: the start of the line that "Copy command" copies.
        job: the graph writes a result once, so it is not offered to run again.
    """

    closed = Signal()

    def __init__(self, transport: Transport, command: str | Sequence[str] | None = None, job: bool = False) -> None:
        super().__init__()
        self.transport, self.graph = transport, transport.graph
        self.setWindowTitle(f"{self.graph.name} – corrflow")
        self.setMinimumSize(640, 400)
        self.setPalette(theme.palette())
        self.setStyleSheet(theme.STYLE)
        self.command = CommandLine(self.graph, command)
        self._blocks = self.graph.blocks
        self.scopes = [self._card_for(block) for block in self._blocks if isinstance(block, blocks.Scope)]
        self._redrawer = Redrawer(transport, self.scopes)
        self._watching: dict[tuple[Port, str], ScopeCard] = {}
        self._job, self._frames, self._notice = job, 0, ""
        self._build_desk()
        self._build_panel()
        self._build_toolbar(job, copyable=not job or command is not None)
        self.progress, self.hint = Progress(transport), QLabel(textFormat=Qt.TextFormat.PlainText, indent=6)
        self.hint.setMinimumWidth(1)
        self.statusBar().setSizeGripEnabled(False)
        self.statusBar().addWidget(self.hint, 1)
        self.statusBar().addPermanentWidget(self.progress)
        if not any(card.view.plot for card in self.scopes):
            for port in (ports := self._last_streams()):
                self.watch(port)
            if len(ports) == 1 and ports[0].key != "w":
                self.watch(ports[0], "spectrum")
        self._timer = QTimer(self, interval=_FRAME_MS, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._tick)
        self.setFocus()

    def sizeHint(self) -> QSize:
        room = self.screen().availableSize()
        wanted = QSize(max(1280, room.width() * 5 // 6), max(720, room.height() * 5 // 6))
        return wanted.boundedTo(room).boundedTo(QSize(1920, 1080))

    def watch(self, port: Port, kind: str = "") -> ScopeCard | None:
        """Open a scope of one of `SCOPE_KINDS` on an output, or say why not. By default it suits the stream."""
        kind = kind or usual_kind(port)
        if card := self._watching.get((port, kind)):
            self.desk.bring_up(card)
            return card
        scope = watcher(port, kind)
        try:
            self.graph.attach(port, scope)
        except GraphError as error:
            self.say(str(error))
            return None
        card = self._watching[port, kind] = self._card_for(scope)
        card.closed.connect(lambda: self._unwatch(port, kind))
        self.scopes.append(card)
        self.desk.add(card)
        if self.isVisible() and self.transport.state != "running":
            self.say(f"{scope.title} will show the samples that pass from now on")
        return card

    def copy_command(self) -> None:
        line, left_out = self.command.text()
        QApplication.clipboard().setText(line)
        self.say((f"Copied without {', '.join(left_out)}, which text cannot give: " if left_out else "Copied: ") + line)

    def say(self, words: str) -> None:
        self.statusBar().showMessage(words, _MESSAGE_MS)

    def refresh(self) -> None:
        """Bring everything up to date at once."""
        self._redrawer.close()
        moment = Moment(self.graph, [card.scope for card in self.scopes])
        moment.held.wait(0.2)
        for card in self.scopes:
            card.refresh(self.transport.state != "running", force=True)
        moment.release()
        self._glance()

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        if not self._timer.isActive():
            self.resizeDocks([self.panel_card], [max(_PANEL_WIDTH, self.width() // 6)], Qt.Orientation.Horizontal)
            QTimer.singleShot(0, self, self.desk.share_out)
            self._timer.start()
            self._glance()

    def closeEvent(self, event: Any) -> None:
        self._timer.stop()
        self._redrawer.close()
        for card in (*self.desk.cards, self.panel_card):
            if card.isFloating():
                card.hide()
        while self._watching:
            self.graph.detach(self._watching.popitem()[1].scope)
        super().closeEvent(event)
        self.closed.emit()

    def _tick(self) -> None:
        self._frames += 1
        self._notice = self.transport.check_memory() or self._notice
        if not self.isMinimized():
            self._redrawer.tick()
        if self._frames % _FRAMES_A_GLANCE == 0:
            self._glance()

    def _glance(self) -> None:
        self.transport.fit_frames()
        state, error = self.transport.state, self.transport.error
        reports = {block.name: report for block in self._blocks if (report := block.report())}
        troubled = {name: "diverged" for name, report in reports.items() if report.get("diverged")}
        if state != "paused":
            self._notice = ""
        if state == "failed":
            self.banner.say("\n".join([str(error), *getattr(error, "__notes__", ())]), error)
            troubled |= {error.block: "failed"} if isinstance(error, BlockError) else {}
        elif self.transport.slow_to_start:
            self.banner.say("Waiting for the first sample. A first run compiles its filters; later ones start at once.")
        elif troubled and not self._notice:
            self.banner.say(f"{', '.join(troubled)} diverged; the rest go on. A smaller step starts it again.")
        else:
            self.banner.say(self._notice)
        counts = [
            f"{name}: {key} {value}" for name, r in reports.items() for key, value in r.items() if key != "diverged"
        ]
        if (hint := "   ·   ".join(counts) or self._hint()) != self.hint.text():
            self.hint.setText(hint)
        self.toolbar.refresh()
        self.diagram_action.setChecked(not self.diagram_card.isHidden())
        self.progress.refresh()
        self.panel.follow()
        self.command.note()
        if not self.transport.busy and not self.diagram.visibleRegion().isEmpty():
            self.diagram.refresh(troubled)

    def _hint(self) -> str:
        if self._job and self.transport.state == "finished":
            return "The job is done. Close the window to see its report."
        if not self.diagram.visibleRegion().isEmpty():
            return "Click a stream to watch it; right-click for other scopes. Percentages are shares of recent time."
        if any(pin.marker.move for card in self.scopes if card.view.plot for pin in card.view.plot.pins):
            return "Drag a dot to move its marker. Click a name in a legend to hide its curve."
        return "Drag to pan a plot, scroll to zoom, and double-click to go back."

    def _card_for(self, scope: blocks.Scope) -> ScopeCard:
        card = ScopeCard(scope)
        card.said.connect(self.say)
        card.edited.connect(self._edited)
        return card

    def _edited(self) -> None:
        self.command.note()

    def _unwatch(self, port: Port, kind: str) -> None:
        card = self._watching.pop((port, kind))
        self.graph.detach(card.scope)
        self.scopes.remove(card)
        self.desk.remove(card)

    def _last_streams(self) -> list[Port]:
        """The streams that feed the sinks, or if there is no sink, those that nothing reads."""
        links = self.graph.links
        ports = [link.source for link in links if not link.target.block.outputs]
        read = {link.source.block for link in links}
        ports += [Port(block, block.outputs[0]) for block in self._blocks if block.outputs and block not in read]
        return list(dict.fromkeys(ports))[:_STAND_INS]

    def _build_desk(self) -> None:
        self.diagram, self.diagram_card, self.banner = DiagramView(self.graph), Card("Diagram"), Banner()
        self.diagram_card.column.addWidget(self.diagram)
        self.diagram.stream_clicked.connect(self.watch)
        self.diagram.stream_menu.connect(self._offer_scopes)
        self.diagram.block_clicked.connect(self._reveal)
        self.desk, centre = Desk(self.diagram_card, self.scopes), QWidget()
        column = QVBoxLayout(centre)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(0)
        self.about = theme.label(self.graph.about, wordWrap=True, objectName="about")
        column.addWidget(self.about)
        self.about.setVisible(bool(self.graph.about))
        column.addWidget(self.banner)
        column.addWidget(self.desk, 1)
        self.setCentralWidget(centre)

    def _build_panel(self) -> None:
        self.panel, self.panel_card = Panel(self.graph), Card("Controls")
        self.panel_card.enlarge_button.hide()
        self.panel.edited.connect(self._edited)
        self.panel_card.column.addWidget(self.panel)
        self.panel_card.setAllowedAreas(Qt.DockWidgetArea.LeftDockWidgetArea | Qt.DockWidgetArea.RightDockWidgetArea)
        self.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self.panel_card)
        if not self.panel.sections:
            self.panel_card.hide()
            self.desk.setContentsMargins(8, 8, 8, 0)

    def _build_toolbar(self, job: bool, copyable: bool) -> None:
        bar = self.toolbar = Toolbar(self.transport, repeatable=not job)
        self.diagram_action = bar.add("Diagram", "Show or hide the diagram", ["D"], self._toggle_diagram)
        self.diagram_action.setCheckable(True)
        if copyable:
            bar.add("Copy command", "Copy the settings as a command line", ["Ctrl+Shift+C", "C"], self.copy_command)
        self.view_menu = QMenu(self)
        self.view_menu.aboutToShow.connect(self._list_cards)
        view = theme.button("View")
        view.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        view.setMenu(self.view_menu)
        bar.addWidget(view)
        bar.shortcut("Save the scope under the pointer", ["Ctrl+S"], self._save_scope)
        bar.shortcut("Close", ["Ctrl+Q", "Ctrl+W"], self.close)
        bar.add("Keys", "List the keyboard shortcuts", ["F1", "?"], self._list_keys)
        self.addActions(bar.shortcuts)
        self.addToolBar(bar)

    def _toggle_diagram(self) -> None:
        self.desk.show_diagram(self.diagram_card.isHidden())

    def _offer_scopes(self, port: Port, where: QPoint) -> None:
        menu = QMenu(self)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        for kind in SCOPE_KINDS:
            menu.addAction(kind.capitalize(), functools.partial(self.watch, port, kind))
        menu.popup(where)

    def _reveal(self, block: Block) -> None:
        if block in self.panel.sections:
            self.panel_card.show()
            self.panel.reveal(block)
        for card in self.scopes:
            if card.scope is block:
                self.desk.bring_up(card)

    def _list_cards(self) -> None:
        self.view_menu.clear()
        cards = (*self.desk.cards, self.panel_card)
        self.view_menu.addActions([card.toggleViewAction() for card in cards if card is not self.diagram_card])

    def _save_scope(self) -> None:
        seen = [card for card in self.scopes if not card.visibleRegion().isEmpty()]
        if seen:
            next((card for card in seen if card.underMouse()), seen[0]).ask_to_save()

    def _list_keys(self) -> None:
        rows = [
            (" or ".join(key.toString(QKeySequence.SequenceFormat.NativeText) for key in a.shortcuts()), a.whatsThis())
            for a in self.toolbar.shortcuts
        ]
        table = "".join(
            f"<tr><td><nobr><b>{html.escape(keys)}</b></nobr><td><nobr>{html.escape(job)}</nobr>" for keys, job in rows
        )
        box = QMessageBox(self, text=f'<table cellpadding="3">{table}</table>')
        box.setWindowTitle("Keyboard shortcuts")
        box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        box.open()
