"""The buttons, the speed control and the shortcuts that steer a run."""

from __future__ import annotations

from collections.abc import Callable

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QAction, QKeySequence
from PySide6.QtWidgets import QLabel, QSizePolicy, QSlider, QSpinBox, QToolBar, QWidget

from ..runtime.pacing import Pace
from . import theme
from .transport import State, Transport

_SPEEDS = [lead * 10.0**power for power in range(7) for lead in (1, 2, 5)]


class Toolbar(QToolBar):
    """Run or pause, restart, advance and speed. The window adds its own actions after them.

    Args:
        repeatable: whether the graph may be run again from its start.
    """

    def __init__(self, transport: Transport, repeatable: bool) -> None:
        super().__init__(movable=False, iconSize=QSize(14, 14))
        self.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.PreventContextMenu)
        self.transport, self._repeatable = transport, repeatable
        self.shortcuts: list[QAction] = []
        self._state: State | None = None
        self.run = self.add("Pause", "Run or pause", ["Space"], self._toggle, "pause")
        self.widgetForAction(self.run).setMinimumWidth(self.widgetForAction(self.run).sizeHint().width())
        self.reset = self.add("Restart", "Start again with the present settings", ["R"], transport.reset, "reset")
        self.step = self.add("Advance", "Advance by the samples shown, and pause", ["S", "."], self._step, "step")
        self.stride = QSpinBox(minimum=1, maximum=1_000_000, value=10)
        self.stride.setToolTip("How many samples Advance lets through")
        self.stride.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.stride.editingFinished.connect(self.stride.clearFocus)
        self.stride.setFixedWidth(70)
        self.addWidget(self.stride)
        self.addWidget(QLabel("samples"))
        self.addSeparator()
        real_time = transport.real_time
        by_speed: dict[float, Pace] = {speed: speed for speed in _SPEEDS}
        if real_time:
            by_speed[real_time] = True
        if transport.pace and transport.pace is not True:
            by_speed.setdefault(transport.pace, transport.pace)
        self.paces = [by_speed[speed] for speed in sorted(by_speed)] + [None]
        self.speed = QSlider(Qt.Orientation.Horizontal)
        self.speed.setMaximum(len(self.paces) - 1)
        self.speed.setPageStep(1)
        self.speed.setValue(self._notch(transport.pace))
        self.speed.setFixedWidth(150)
        self.speed.setToolTip("Speed (− and +)")
        self.speed.valueChanged.connect(self._set_speed)
        self.speed_text = QLabel(_speed_words(transport.pace), indent=4)
        for widget in (QLabel("Speed "), self.speed, self.speed_text):
            self.addWidget(widget)
        self.shortcut("Slower", ["-"], lambda: self.speed.setValue(self.speed.value() - 1))
        self.shortcut("Faster", ["+", "="], lambda: self.speed.setValue(self.speed.value() + 1))
        self.shortcut("Full speed", ["F"], lambda: self.speed.setValue(self.speed.maximum()))
        gap = QWidget()
        gap.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        self.addWidget(gap)

    def shortcut(self, words: str, keys: list[str], job: Callable[[], object]) -> QAction:
        """An action for the keyboard. The window lists and owns them."""
        action = QAction(words, self)
        action.setShortcuts([QKeySequence(key) for key in keys])
        action.setWhatsThis(words)
        action.triggered.connect(lambda: job())
        self.shortcuts.append(action)
        return action

    def add(self, title: str, words: str, keys: list[str], job: Callable[[], object], icon: str = "") -> QAction:
        """An action with a button too."""
        action = self.shortcut(words, keys, job)
        action.setText(title)
        key = action.shortcut().toString(QKeySequence.SequenceFormat.NativeText)
        action.setToolTip(theme.tip(f"{words} ({key})"))
        if icon:
            action.setIcon(theme.icon(icon))
        self.addAction(action)
        return action

    def refresh(self) -> None:
        if (state := self.transport.state) == self._state:
            return
        self._state = state
        self.run.setText("Pause" if state == "running" else "Run")
        self.run.setIcon(theme.icon("pause" if state == "running" else "run"))
        under_way = state in ("running", "paused")
        self.run.setEnabled(under_way or self._repeatable)
        self.step.setEnabled(under_way)
        self.reset.setEnabled(self._repeatable)

    def _notch(self, pace: Pace) -> int:
        real = pace is True or (pace is not None and pace == self.transport.real_time)
        return next(i for i, p in enumerate(self.paces) if (p is True if real else p is not True and p == pace))

    def _toggle(self) -> None:
        (self.transport.pause if self.transport.state == "running" else self.transport.run)()
        self.refresh()

    def _step(self) -> None:
        self.transport.step(self.stride.value())
        self.refresh()

    def _set_speed(self, notch: int) -> None:
        self.transport.set_pace(self.paces[notch])
        self.speed_text.setText(_speed_words(self.paces[notch]))


def _speed_words(pace: Pace) -> str:
    return "full speed" if pace is None else "real time" if pace is True else f"{pace:,.10g} samples/s"
