"""What the window says about a run: a banner for trouble, and a line for its progress."""

from __future__ import annotations

import time
import traceback
from collections import deque

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QHBoxLayout, QLabel, QMessageBox

from . import theme
from .transport import Transport


class Banner(QFrame):
    """A message above the scopes, which stays until it is dismissed or no longer holds."""

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("banner")
        self.label = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self.label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.details = theme.button("Traceback")
        self.details.clicked.connect(self._show_traceback)
        dismiss = theme.button("Dismiss", "close")
        dismiss.clicked.connect(self.hide)
        row = QHBoxLayout(self)
        row.setContentsMargins(14, 5, 6, 5)
        row.addWidget(self.label, 1)
        row.addWidget(self.details)
        row.addWidget(dismiss)
        self._said: tuple[str, BaseException | None] = ("", None)
        self.hide()

    def say(self, words: str, error: BaseException | None = None) -> None:
        """Show these words, in red if an error is behind them. No words clear it."""
        if (words, error) == self._said:
            return
        self._said = (words, error)
        self.label.setText(words if len(words) < 600 else words[:600] + "…")
        self.details.setVisible(error is not None)
        self.setProperty("alarm", error is not None)
        self.style().polish(self)
        self.setVisible(bool(words))

    def _show_traceback(self) -> None:
        if error := self._said[1]:
            box = QMessageBox(self, text="".join(traceback.format_exception(error.__cause__ or error, limit=-6)))
            box.setWindowTitle("Traceback")
            box.setTextFormat(Qt.TextFormat.PlainText)
            box.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
            box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
            box.open()


class Progress(QLabel):
    """The state, the samples so far, and the rate achieved."""

    def __init__(self, transport: Transport) -> None:
        super().__init__(textFormat=Qt.TextFormat.PlainText)
        self.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self._transport = transport
        self._history: deque[tuple[float, int]] = deque(maxlen=8)

    def refresh(self) -> None:
        transport, state = self._transport, self._transport.state
        samples, total = transport.graph.samples, None if transport.busy else transport.graph.progress()
        if state != "running" or (self._history and samples < self._history[-1][1]):
            self._history.clear()
        self._history.append((time.monotonic(), samples))
        parts = [state.capitalize(), f"{samples:,} samples"]
        if total and total[1] and state != "finished":
            parts[-1] += f" ({total[0] / total[1]:.0%})"
        (began, first), (now, _) = self._history[0], self._history[-1]
        if now - began > 0.5 and samples > first:
            parts.append(f"{float(f'{(samples - first) / (now - began):.2g}'):,.10g} a second")
        if (words := "   ·   ".join(parts) + " ") != self.text():
            self.setText(words)
