"""Dockable cards, and the card that shows one scope."""

from __future__ import annotations

import re
import threading
import time
from collections.abc import Sequence
from pathlib import Path

from PySide6.QtCore import QBuffer, QObject, QSize, Qt, Signal
from PySide6.QtGui import QImage, QPixmap
from PySide6.QtWidgets import (
    QDockWidget,
    QFileDialog,
    QHBoxLayout,
    QLabel,
    QMenu,
    QSizePolicy,
    QToolButton,
    QVBoxLayout,
    QWidget,
    QWidgetAction,
)

from .. import blocks
from ..blocks import Scope
from ..blocks.sinks.scopes.palette import algorithm_colour
from ..blocks.sinks.scopes.picture import Picture
from ..blocks.sinks.scopes.saving import save_pictures
from ..formats.safety import replacing
from ..runtime import Port
from . import theme
from .moment import Moment
from .panel import Form
from .plots.view import PictureView
from .transport import Transport

SCOPE_KINDS: dict[str, type[blocks.Scope]] = {
    "time": blocks.TimeScope,
    "spectrum": blocks.SpectrumScope,
    "waterfall": blocks.Waterfall,
    "constellation": blocks.Constellation,
    "histogram": blocks.Histogram,
    "learning curve": blocks.LearningCurve,
    "weights": blocks.WeightScope,
    "number": blocks.Readout,
}
_FORMATS = {"PNG picture (*.png)": "png", "CSV numbers (*.csv)": "csv", "PDF (*.pdf)": "pdf", "SVG (*.svg)": "svg"}
_REST = 2  # The next pictures wait this many times as long as the last ones took, so costly ones drop frames.
_PATIENCE = 0.25  # Seconds, after which a moment is asked for again; a restart drops the request.
_GLANCE = 0.2  # Seconds between pictures of a scope with no new samples.


class _Title(QLabel):
    """Ends in an ellipsis where it does not fit."""

    def __init__(self, words: str) -> None:
        super().__init__(words, textFormat=Qt.TextFormat.PlainText)
        self._words = words
        self.setObjectName("title")
        self.setToolTip(theme.tip(words))
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)

    def sizeHint(self) -> QSize:
        return QSize(self.fontMetrics().horizontalAdvance(self._words) + 2, super().sizeHint().height())

    def resizeEvent(self, event: object) -> None:
        self.setText(self.fontMetrics().elidedText(self._words, Qt.TextElideMode.ElideRight, self.width()))


class Card(QDockWidget):
    """A dock with a quiet title bar. Dragging the bar moves it."""

    enlarge_clicked = Signal()
    closed = Signal()

    def __init__(self, title: str) -> None:
        # Qt makes a tab's tooltip of this title. A space of no width keeps it from finding markup there.
        super().__init__(title.replace("&", "&&\u200b").replace("<", "<\u200b"))
        self.bar = QWidget()
        self.bar.setObjectName("titlebar")
        self.heading = _Title(title)
        self._row = QHBoxLayout(self.bar)
        self._row.setContentsMargins(10, 5, 4, 2)
        self._row.setSpacing(0)
        self._row.addWidget(self.heading, 1)
        self._buttons = QHBoxLayout()
        self._row.addLayout(self._buttons)
        self.close_button = self.add_button("close", "Close")
        self.close_button.clicked.connect(self._close)
        self.enlarge_button = self.add_button("enlarge", "Fill the window, or go back")
        self.enlarge_button.clicked.connect(self.enlarge_clicked)
        self.setTitleBarWidget(self.bar)
        body = QWidget()
        body.setObjectName("card")
        self.column = QVBoxLayout(body)
        self.column.setContentsMargins(0, 0, 0, 0)
        self.column.setSpacing(0)
        self.setWidget(body)

    @property
    def bar_width(self) -> int:
        """What the whole title and the buttons need."""
        return self.heading.sizeHint().width() + self._buttons.sizeHint().width() + 16

    def add_button(self, icon: str, tip: str) -> QToolButton:
        button = theme.button(tip, icon)
        self._buttons.insertWidget(0, button)
        return button

    def _close(self) -> None:
        self.close()
        self.closed.emit()


class ScopeCard(Card):
    """Shows one scope, and offers its settings and saving.

    Attributes:
        shown: how many of the scope's samples the picture covers.

    Signals:
        said: a line for the status bar.
        edited: a setting was changed here, or a marker dragged.
    """

    said = Signal(str)
    edited = Signal()

    def __init__(self, scope: Scope) -> None:
        super().__init__(scope.title)
        self.scope, self.view = scope, PictureView()
        self.trouble = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText, margin=6)
        self.trouble.setObjectName("refusal")
        self.column.addWidget(self.trouble)
        self.column.addWidget(self.view, 1)
        self.trouble.hide()
        self.view.dragged.connect(self._dragged)
        self.add_button("save", "Save as a picture or as CSV").clicked.connect(self.ask_to_save)
        self.form = Form(scope) if scope.parameters() else None
        if self.form:
            self._add_settings(self.form)
        self.redraws = 0
        self.writers: list[threading.Thread] = []
        self.shown, self._glanced, self._complaint = -1, 0.0, ""
        self.refresh(settled=True, force=True)
        self.enlarge_button.setVisible(self.view.plot is not None)

    def refresh(self, settled: bool, force: bool = False) -> None:
        """Draw the scope's picture, if it can be seen and may differ. `settled` says that the graph is at rest."""
        now, shown = time.monotonic(), self.scope.samples_shown
        glance, fresh = force or now >= self._glanced + _GLANCE, shown != self.shown
        if not force and (not (glance or fresh) or self.visibleRegion().isEmpty()):
            return
        self.shown = shown
        try:
            picture = self.scope.picture(self.view.plot.detail if self.view.plot else 2048)
            self.view.display(picture, settled and not fresh)
        except Exception as error:  # A user's own `draw` may raise anything; the last picture stays.
            self._complain(f"{self.scope.name} cannot draw: {type(error).__name__}: {error}")
        else:
            self.redraws += 1
            if self._complaint.startswith(f"{self.scope.name} cannot draw"):
                self._complain("")
        if glance:
            self._glanced = now
            self._place_legend()
            if self.form and self.form.isVisible():
                self.form.follow()

    def ask_to_save(self) -> None:
        """Ask for a name, and save what is shown at this moment."""
        moment = self._moment()
        dialog = QFileDialog(self, f"Save {self.scope.title}", filter=";;".join(_FORMATS))
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix("png")
        dialog.selectFile(re.sub(r"\W+", "_", self.scope.title).strip("_").lower())
        dialog.filterSelected.connect(lambda chosen: dialog.setDefaultSuffix(_FORMATS[chosen]))
        dialog.fileSelected.connect(lambda name: self._write(Path(name), *moment))
        dialog.open()

    def _place_legend(self) -> None:
        """Beside the title if there is room, which leaves the plot a line taller."""
        legend, title = self.view.legend, self.heading.sizeHint().width()
        room = self.width() - self.bar_width - 32
        if (fits := 0 < self.view.legend_width < room) != (legend.parent() is self.bar):
            if fits:
                self._row.insertWidget(1, legend, 1000)
            else:
                self.view.column.insertWidget(0, legend)
            legend.setWordWrap(not fits)
            legend.setVisible(bool(legend.text()))
        self.heading.setMinimumWidth(title + 8 if fits else 0)

    def _moment(self) -> tuple[QPixmap, Picture]:
        return self.grab(), self.scope.picture(points=None)

    def _write(self, path: Path, seen: QPixmap, picture: Picture) -> None:
        image = seen.toImage()

        def write() -> None:
            try:
                if path.suffix.lower() == ".png":
                    save_image(image, path)
                else:
                    save_pictures([picture], path)
            except (OSError, ValueError) as error:
                self.said.emit(f"Not saved: {error}")
            else:
                self.said.emit(f"Saved {path}")

        self.writers.append(threading.Thread(target=write, name="corrflow-save"))
        self.writers[-1].start()

    def _add_settings(self, form: Form) -> None:
        menu, holder = QMenu(self), QWidgetAction(self)
        form.setContentsMargins(10, 8, 10, 0)
        form.setMinimumWidth(240)
        form.edited.connect(self.edited)
        holder.setDefaultWidget(form)
        menu.addAction(holder)
        menu.aboutToShow.connect(form.follow)
        button = self.add_button("settings", "Settings of this scope")
        button.setMenu(menu)
        button.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)

    def _dragged(self, refusal: str) -> None:
        self._complain(refusal)
        self.shown = -1  # The marker has moved, even if the graph is paused.
        self.edited.emit()

    def _complain(self, words: str) -> None:
        if words != self._complaint:
            self._complaint = words
            self.trouble.setText(words)
            self.trouble.setVisible(bool(words))


class Redrawer(QObject):
    """Redraws cards so that they all show one moment of the graph.

    Args:
        cards: read anew for each redraw, so the caller may add to the list and take from it.
    """

    _levelled = Signal()

    def __init__(self, transport: Transport, cards: Sequence[ScopeCard]) -> None:
        super().__init__()
        self._transport, self._cards = transport, cards
        self._moment: Moment | None = None
        self._ticked = self._due = 0.0
        self._levelled.connect(self._draw_moment, Qt.ConnectionType.QueuedConnection)

    def tick(self) -> None:
        """Call it from a timer. It never waits for the graph: the cards are drawn when the moment has come."""
        now, transport = time.monotonic(), self._transport
        if now < self._due:
            return
        if transport.state != "running" and not transport.busy:
            self.close()
            self._ticked = now
            self._draw()
        elif self._moment and self._moment.held.is_set():
            self._draw_moment()
        elif not self._moment or now > self._ticked + _PATIENCE:
            self.close()
            self._ticked = now
            self._moment = Moment(transport.graph, [card.scope for card in self._cards], self._levelled.emit)

    def close(self) -> None:
        """Let go of the scopes. Call it when the timer stops."""
        if moment := self._moment:
            self._moment = None
            moment.release()

    def _draw_moment(self) -> None:
        if self._moment and self._moment.held.is_set():
            try:
                self._draw()
            finally:
                self.close()

    def _draw(self) -> None:
        began, settled = time.thread_time(), self._transport.state != "running"
        for card in self._cards:
            card.refresh(settled)
        self._due = self._ticked + (1 + _REST) * (time.thread_time() - began)


def watcher(port: Port, kind: str = "") -> Scope:
    """A scope of one of `SCOPE_KINDS`, to attach to an output. By default it suits the stream."""
    kind = kind or usual_kind(port)
    name = str(port) if len(port.block.outputs) > 1 else port.block.name
    title = name if kind == "time" else f"{name} {kind}"
    # An algorithm's name gives the curve its colour.
    inputs = {"inputs": name} if algorithm_colour(name) and kind != "waterfall" else {}
    return SCOPE_KINDS[kind](title=title, **inputs).named(title)  # type: ignore[arg-type]


def usual_kind(port: Port) -> str:
    return "weights" if port.key == "w" else "time"


def save_image(image: QImage, path: Path) -> None:
    """Write a picture in the format that its name gives. An existing file is replaced only by a whole one."""
    data = QBuffer()
    if not image.save(data, path.suffix[1:].lower()):  # type: ignore[call-overload]
        raise OSError(f"{path}: Qt could not encode the picture; try a name that ends with .png")
    with replacing(path) as temporary:
        temporary.write_bytes(data.data().data())
