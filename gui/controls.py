"""One control for one live parameter, made from its declaration."""

from __future__ import annotations

from typing import Any

import numpy as np
from PySide6.QtCore import QEvent, QObject, QSignalBlocker, Qt, Signal
from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QHBoxLayout,
    QLineEdit,
    QPushButton,
    QSlider,
    QVBoxLayout,
    QWidget,
)

from ..runtime import Tunable
from ..workbench.settings import format_value, parse_value
from . import theme
from .knobs import Scale, caption, label_of, option_label, present_value

__all__ = ["Control", "Scale", "caption"]


class Control(QWidget):
    """A name, the widgets that suit the parameter, and below them the reason if a value was refused.

    Attributes:
        box, menu, text, slider: the widgets; None for those that this parameter has no use for.
        words: a button for each word such as "auto".
    """

    edited = Signal()

    def __init__(self, owner: Tunable, name: str) -> None:
        super().__init__()
        self.owner, self.parameter = owner, owner.parameters()[name]
        self.box: QCheckBox | None = None
        self.menu: QComboBox | None = None
        self.text: QLineEdit | None = None
        self.slider: QSlider | None = None
        self.words: dict[str, QPushButton] = {}
        self.refusal = theme.label(wordWrap=True)
        self.refusal.setObjectName("refusal")
        self._shown = getattr(owner, name)
        self._options = [*self.parameter.words, *self.parameter.choices]
        self._scale = Scale.of(self.parameter, self._number(self._shown))
        self.setToolTip(theme.tip(f"{self.parameter.doc}\nIts name in Python and --set: {name}".strip()))
        self._build()
        self._show()

    def submit(self, value: Any) -> bool:
        """Set the parameter, or explain why not."""
        try:
            setattr(self.owner, self.parameter.name, value)
        except Exception as error:  # A user's own `check` or `changed` may raise anything.
            self._show()
            self._refuse(error)
            return False
        self._show()
        self.edited.emit()
        return True

    def follow(self) -> None:
        """Show a change made elsewhere, unless the user is in the middle of one."""
        typing = self.text and self.text.hasFocus() and self.text.isModified()
        if getattr(self.owner, self.parameter.name) is not self._shown and not typing:
            self._show()
        elif self._word:
            self._show_present_value()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        """The wheel scrolls the panel; it turns only a widget that has been clicked."""
        if event.type() == QEvent.Type.Wheel and isinstance(watched, QWidget) and not watched.hasFocus():
            event.ignore()
            return True
        return False

    def _build(self) -> None:
        parameter, column, row = self.parameter, QVBoxLayout(self), QHBoxLayout()
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(2)
        column.addLayout(row)
        row.setSpacing(4)
        title = label_of(parameter)
        numeric = parameter.kind in (int, float, complex) and not parameter.choices
        if parameter.kind is bool:
            self.box = QCheckBox(title.replace("&", "&&"))
            self.box.clicked.connect(self.submit)
            row.addWidget(self.box)
        else:
            row.addWidget(theme.label(title, wordWrap=numeric), int(numeric))
        # Beside a number a word is a mode, and gets a button. Beside anything else the words are presets.
        if self._options and not numeric and not self.box:
            self.menu = QComboBox(minimumContentsLength=8, placeholderText="other")
            self.menu.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
            self.menu.addItems([option_label(parameter, option) for option in self._options])
            self.menu.activated.connect(self._chosen)
            row.addStretch(1)
            row.addWidget(self.menu, 100)
            self.menu.setMaximumWidth(150)
        for word in parameter.words if numeric else ():
            button = self.words[word] = QPushButton(word.replace("&", "&&"))
            button.setObjectName("word")
            button.setCheckable(True)
            button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
            button.clicked.connect(lambda on, word=word: self._toggled(word, on))
            row.addWidget(button)
        if not parameter.choices and not self.box:
            self.text = QLineEdit()
            self.text.editingFinished.connect(self._typed)
            (row if numeric else column).addWidget(self.text)
            if numeric:
                self.text.setFixedWidth(76)
                self.text.setAlignment(Qt.AlignmentFlag.AlignRight)
        if numeric and not isinstance(self._shown, complex):
            self.slider = QSlider(Qt.Orientation.Horizontal)
            self.slider.setMaximum(self._scale.notches)
            self.slider.setSingleStep(max(1, self._scale.notches // 100))
            self.slider.setPageStep(max(1, self._scale.notches // 10))
            self.slider.valueChanged.connect(self._slid)
            column.addWidget(self.slider)
        column.addWidget(self.refusal)
        for widget in filter(None, (self.menu, self.slider, self.text)):
            widget.setAccessibleName(title)
            widget.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        for widget in filter(None, (self.menu, self.slider)):
            widget.installEventFilter(self)

    def _chosen(self, index: int) -> None:
        self.submit(self._options[index])

    def _slid(self, notch: int) -> None:
        self.submit(self._scale.value(notch))

    def _toggled(self, word: str, on: bool) -> None:
        """Leaving "auto" keeps the value that it had reached."""
        if on or not self.slider:
            self.submit(word)
        else:
            self.submit(self._present or self._scale.value(self.slider.value()))

    def _typed(self) -> None:
        if not self.text or not self.text.isModified():
            return
        try:
            value = parse_value(self.parameter, self.text.text())
        except ValueError as error:
            self._show()
            self._refuse(error)
        else:
            self.submit(value)
        self.text.clearFocus()  # Hands the keyboard back to the shortcuts.

    def _refuse(self, error: Exception) -> None:
        self.refusal.setText(str(error).removeprefix(f"{self.owner.name}: "))
        self.refusal.show()

    def _stands_for(self, option: Any, value: Any) -> bool:
        """A block's `check` may store what a word means in place of the word."""
        try:
            return bool(np.array_equal(self.parameter.accept(self.owner, option), value))
        except ValueError:
            return False

    def _number(self, value: Any) -> Any:
        return value if isinstance(value, int | float) else self.parameter.default

    def _show(self) -> None:
        value = self._shown = getattr(self.owner, self.parameter.name)
        word = self._word
        self.refusal.hide()
        if self.box:
            self.box.setChecked(value)
        if self.menu:
            self.menu.setCurrentIndex(next((i for i, o in enumerate(self._options) if self._stands_for(o, value)), -1))
        if self.text:
            spelt = format_value(self.parameter, value)
            self.text.setReadOnly(spelt is None)
            brief = f"{value:.6g}" if isinstance(value, float) else spelt
            self.text.setText("" if word else f"{type(value).__name__}, set in Python" if brief is None else brief)
            self.text.setCursorPosition(0)
        for name, button in self.words.items():
            button.setChecked(name == word)
        if self.slider:
            if isinstance(value, int | float) and not self.slider.isSliderDown():
                with QSignalBlocker(self.slider):
                    self.slider.setValue(self._scale.notch(value))
            elif word and self.slider.property("idle") is None:
                with QSignalBlocker(self.slider):
                    self.slider.setValue(self._scale.notches // 2)
            if self.slider.property("idle") != bool(word):
                self.slider.setProperty("idle", bool(word))
                self.slider.style().polish(self.slider)
        if word:
            self._show_present_value()

    def _show_present_value(self) -> None:
        """In grey, as it is no setting: in the empty box, and by the slider's place."""
        value = self._present
        if self.text:
            self.text.setPlaceholderText("" if value is None else f"{value:.3g}")
        if self.slider and value is not None and not self.slider.isSliderDown():
            with QSignalBlocker(self.slider):
                self.slider.setValue(self._scale.notch(value))

    @property
    def _word(self) -> str | None:
        return self._shown if isinstance(self._shown, str) and self._shown in self.words else None

    @property
    def _present(self) -> float | None:
        value = present_value(self.owner, self.parameter.name)
        return float(f"{value:.3g}") if value is not None and np.isfinite(value) else None
