"""Editors for one setting each. A field is made from an expression, and gives another when the user changes it."""

from __future__ import annotations

import ast
import contextlib
import copy
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QApplication, QComboBox, QFileDialog, QHBoxLayout, QLineEdit, QVBoxLayout, QWidget

from ...runtime import Parameter, Tunable
from ...workbench.sketches.signatures import Setting
from ...workbench.sketches.sketch import Sketch
from ...workbench.sketches.spelling import Speller
from ...workbench.sketches.wrapping import parsed, quoted, unparsed
from .. import theme
from ..controls import Control
from ..knobs import caption, label_of

_LONGEST = 20_000  # Letters. A longer value is shown but cannot be typed over in part.
_LABEL_WIDTH = 92
_WORDY = re.compile(r"\b(str|Literal|Setting|Inputs|Key)\b")  # The annotations of settings that may be a word.


@dataclass
class Context:
    """What a field may need to know beyond its own value.

    Attributes:
        sketch: gives the present sketch.
        weights: how many weights the block has, for a new constraint.
        automatic: gives the numbers that the running block's settings on "auto" stand for.
    """

    sketch: Callable[[], Sketch]
    weights: Callable[[], int] = lambda: 4
    automatic: Callable[[], Mapping[str, float]] = dict


class Field(QWidget):
    """The base: a column of widgets, with the reason below them if what was typed is refused.

    Attributes:
        text: the expression; None for the default.
        sliding: the last change was a step of a slider.
    """

    edited = Signal()

    def __init__(self, setting: Setting, text: str | None) -> None:
        super().__init__()
        self.setting, self.text, self.sliding = setting, text, False
        self.title = label_of(setting.parameter) if setting.parameter else caption(setting.name)
        self.refusal = theme.label(wordWrap=True, objectName="refusal", visible=False)
        outer, self.column = QVBoxLayout(self), QVBoxLayout()
        outer.setContentsMargins(0, 0, 0, 0)
        outer.setSpacing(2)
        self.column.setSpacing(4)
        outer.addLayout(self.column)
        outer.addWidget(self.refusal)

    def give(self, text: str | None) -> None:
        self.refuse("")
        text = None if text == default_text(self.setting) else text
        if text != self.text:
            self.text = text
            self.edited.emit()

    def refuse(self, words: str) -> None:
        self.refusal.setText(words)
        self.refusal.setVisible(bool(words))

    def add_row(self, *widgets: QWidget, title: str | None = None) -> None:
        row, label = QHBoxLayout(), theme.label(self.title if title is None else title, wordWrap=True)
        label.setFixedWidth(_LABEL_WIDTH)
        row.addWidget(label)
        for index, widget in enumerate(widgets):
            row.addWidget(widget, int(not index))
            widget.setAccessibleName(widget.accessibleName() or self.title)
        self.column.addLayout(row)
        self.setFocusProxy(self.focusProxy() or widgets[0])


class LineField(Field):
    """A line to type in. For a setting that takes only text it is that text, and otherwise a Python expression."""

    def __init__(self, setting: Setting, text: str | None, context: Context, options: Sequence[str] = ()) -> None:
        super().__init__(setting, text)
        self._context = context
        kinds = set(re.findall(r"\w+", setting.annotation)) - {"None", "os"}
        self._is_path = "PathLike" in kinds or kinds == {"Path"}
        is_text = self._is_path or kinds == {"str"} or (not kinds and isinstance(setting.default, str))
        self._is_text = is_text and (text is None or isinstance(literal(text), str))
        self.line = QLineEdit(maxLength=10 * _LONGEST)
        self.line.setPlaceholderText("needed" if setting.required else self._shown(default_text(setting)))
        self.line.editingFinished.connect(self._typed)
        widgets: list[QWidget] = [self.line]
        if options:
            menu = choice_box(options, editable=True)
            menu.setLineEdit(self.line)
            menu.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
            menu.activated.connect(lambda index: self.enter(options[index]))
            widgets = [menu]
        if self._is_path:
            widgets.append(browse := theme.button("…"))
            browse.setToolTip("Choose a file")
            browse.clicked.connect(self._browse)
        self.add_row(*widgets)
        self._show()

    def enter(self, words: str) -> None:
        try:
            self.give(self._meaning(words) if words.strip() else None)
        except ValueError as error:
            self.refuse(str(error))
        else:
            self._show()

    def _typed(self) -> None:
        if self.line.isModified():
            self.enter(self.line.text())

    def _meaning(self, words: str) -> str:
        """What was typed, as an expression. Quotes round a word and brackets round numbers may be left out."""
        if self._is_text:
            return quoted(words)
        words, sketch, annotation = words.strip(), self._context.sketch(), self.setting.annotation
        if re.fullmatch(r"(float|complex)\d+", words):
            return f"np.{words}"
        if re.fullmatch(r"[-+]?[\d.][\d.e+-]*j?(\s+[-+]?[\d.][\d.e+-]*j?)+", words):
            words = f"[{', '.join(words.split())}]"
        tree = parsed(words)
        if isinstance(tree, ast.Name) and words not in sketch.by_variable and words not in sketch.namespace:
            named = {node.name.lower(): node.variable for node in sketch.nodes}
            takes_text = _WORDY.search(annotation) or isinstance(self.setting.default, str)
            truth = {"none": "None", "true": "True", "false": "False"}.get(words.lower())
            return truth or (quoted(words) if takes_text else named.get(words.lower(), words))
        listed = isinstance(tree, ast.Tuple) and words[0] != "(" and "tuple" not in annotation
        return unparsed(ast.List(tree.elts) if listed and isinstance(tree, ast.Tuple) else tree)

    def _shown(self, text: str | None) -> str:
        return str(literal(text)) if self._is_text and text else text or ""

    def _show(self) -> None:
        words = self._shown(self.text)
        self.line.setText(words if len(words) <= _LONGEST else f"<{len(words):,} letters; type to replace them>")
        self.line.setCursorPosition(0)

    def _browse(self) -> None:
        dialog = QFileDialog(self, f"Choose the {self.title.lower()}", options=QFileDialog.Option.DontConfirmOverwrite)
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.setLabelText(QFileDialog.DialogLabel.Accept, "Choose")
        dialog.fileSelected.connect(lambda name: self.enter(name.removeprefix(os.getcwd() + os.sep)))
        dialog.open()


class ChoiceField(Field):
    """A menu of expressions, by their captions."""

    def __init__(self, setting: Setting, text: str | None, choices: dict[str, str | None]) -> None:
        super().__init__(setting, text)
        present = text or default_text(setting)
        present = text if present not in choices.values() else present
        if present not in choices.values():
            choices = {present or ("choose one" if setting.required else "automatic"): present} | choices
        texts = list(choices.values())
        self.menu = choice_box(list(choices))
        self.menu.setCurrentIndex(texts.index(present))
        self.menu.activated.connect(lambda index: self.give(texts[index]))
        self.add_row(self.menu)


class ControlField(Field):
    """The window's own control, with its slider and its checks. Raises a ValueError if that cannot show the value."""

    def __init__(self, setting: Setting, text: str | None, context: Context) -> None:
        super().__init__(setting, text)
        parameter = copy.copy(setting.parameter or Parameter(setting.default))
        members = {setting.name: parameter, "automatic": staticmethod(context.automatic)}
        self._owner: Tunable = type("Setting", (Tunable,), members)()
        if text is not None or not setting.required:
            setattr(self._owner, setting.name, setting.default if text is None else literal(text))
        self.control = Control(self._owner, setting.name)
        self.control.edited.connect(self._turned)
        if self.control.text:
            self.control.text.editingFinished.connect(self._keep_focus)
        self.column.addWidget(self.control)
        self.setFocusProxy(self.control.text or self.control.menu or self.control.box or self.control)

    def _keep_focus(self) -> None:
        """The control lets go of the keyboard after Enter. Here Tab should lead on to the next setting."""
        if self.control.text and self.isActiveWindow() and QApplication.focusWidget() is None:
            self.control.text.setFocus()

    def _turned(self) -> None:
        slider = self.control.slider
        self.sliding = slider is not None and (slider.isSliderDown() or slider.hasFocus())
        value = getattr(self._owner, self.setting.name)
        self.give(None if Speller().is_default(self.setting, value) else Speller()(value))


class _Menu(QComboBox):
    def wheelEvent(self, event: Any) -> None:
        event.ignore()  # The wheel scrolls the settings, and changes none of them in passing.


def choice_box(captions: Sequence[str], editable: bool = False) -> QComboBox:
    menu = _Menu(minimumContentsLength=6, editable=editable)
    menu.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
    menu.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    menu.addItems(list(captions))
    return menu


def literal(text: str | None) -> Any:
    """The value of a plain number, word or list; otherwise Ellipsis."""
    with contextlib.suppress(ValueError, SyntaxError, TypeError):
        return ast.literal_eval(text or "...")
    return ...


def default_text(setting: Setting) -> str | None:
    with contextlib.suppress(ValueError):
        return None if setting.required or setting.how == "rest" else Speller()(setting.default)
    return None
