"""Editors for values that are built: noise laws, constraints, sensor arrays and taps. Each shows what it makes."""

from __future__ import annotations

import ast
import contextlib
import inspect
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from PySide6.QtWidgets import QPushButton, QVBoxLayout, QWidget

from ... import blocks, dsp
from ...blocks.sinks.scopes.picture import Axis, Curve, Picture
from ...runtime.stream import DTYPES
from ...workbench.sketches.catalogue import builders
from ...workbench.sketches.checking import message_of
from ...workbench.sketches.making import evaluate
from ...workbench.sketches.signatures import Setting, by_name, settings_of
from ...workbench.sketches.spelling import Speller, call_text, in_settings_order
from ...workbench.sketches.wrapping import parsed, terms_of, unparsed
from .. import theme
from ..plots.view import PictureView
from .fields import ChoiceField, Context, ControlField, Field, LineField, choice_box, default_text, literal

_TYPED, _COLOUR = "Python expression", "#0072b2"
_TAPS = ("taps", "secondary", "b", "response")
# A new builder's needed arguments start at these. M is the number of the block's weights.
_STARTS = {
    "M": "{M}",
    "taps": "{M}",
    "array": "dsp.SensorArray.linear({M})",
    "C": "np.ones({M})",
    "f": "1",
    "channels": "1",
    "angle": "0",
    "frequency": "0.25",
    "n": "4",
    "radius": "0.5",
    "positions": "[0, 0.5, 1]",
    "alpha": "1.5",
}
_DESIGNS = {
    "Low-pass": "scipy.signal.firwin(31, 0.1, fs=1)",
    "High-pass": 'scipy.signal.firwin(31, 0.1, pass_zero="highpass", fs=1)',
    "Band-pass": 'scipy.signal.firwin(31, [0.1, 0.2], pass_zero="bandpass", fs=1)',
    "Band-stop": 'scipy.signal.firwin(31, [0.1, 0.2], pass_zero="bandstop", fs=1)',
}
_DESIGN_TITLES = {"numtaps": "Length", "cutoff": "Cut-off", "window": "Window", "fs": "Sample rate"}


def field_for(setting: Setting, text: str | None, context: Context, doc: str = "") -> Field:
    """The editor that suits a setting's declaration, its type or its default. `doc` may name words that it takes."""
    annotation, parameter, sketch = setting.annotation, setting.parameter, context.sketch()
    if "Constraint" in annotation or setting.name == "constraint":
        return ConstraintField(setting, text, context)
    if re.search(r"\bLaw\b", annotation) or isinstance(setting.default, dsp.noise.Law):
        return LawField(setting, text, context)
    if "SensorArray" in annotation or setting.name == "array":
        return BuilderField(setting, text, context, builders(dsp.SensorArray))
    if setting.name in _TAPS and ("ArrayLike" in annotation or isinstance(setting.default, tuple | list | np.ndarray)):
        return TapsField(setting, text, context)
    if "DTypeLike" in annotation:
        return ChoiceField(setting, text, {dtype.name: f"np.{dtype.name}" for dtype in DTYPES})
    if "AdaptiveFilter" in annotation and "Sequence" not in annotation:
        kinds = {node: sketch.maker(node) for node in sketch.nodes}
        filters = [n for n, kind in kinds.items() if inspect.isclass(kind) and issubclass(kind, blocks.AdaptiveFilter)]
        return ChoiceField(setting, text, {node.name: node.variable for node in filters})
    if (parameter.kind is not object or parameter.choices) if parameter else isinstance(setting.default, bool):
        with contextlib.suppress(ValueError):  # An expression such as 1 / 3 is kept as it was typed.
            return ControlField(setting, text, context)
    words = list(dict.fromkeys(re.findall(r"""["'](\w[\w-]*)["']""", f"{annotation} {doc}")))
    return LineField(setting, text, context, words if len(words) > 1 else ())


class _Composer(Field):
    """A menu of ways to make the value, the fields of the way that is chosen, and a picture of the result."""

    def __init__(self, setting: Setting, text: str | None, context: Context, ways: list[str]) -> None:
        super().__init__(setting, text)
        self.context, self.fields = context, dict[str, Field]()
        self.menu, self._body, self._view = choice_box(ways), QWidget(), PictureView()
        self.menu.activated.connect(lambda index: self._chosen(ways[index]))
        self.add_row(self.menu)
        self._view.setFixedHeight(130)
        self.column.addWidget(self._body)
        self.column.addWidget(self._view)
        self._lay_out()

    def describe(self, tree: ast.expr | None) -> tuple[str, list[Setting], dict[str, str]]:
        """Hook: the way that an expression is made, that way's settings, and the text of those that are given."""
        raise NotImplementedError

    def start(self, way: str) -> str | None:
        """Hook: the expression with which a way begins."""
        raise NotImplementedError

    def compose(self, values: dict[str, str]) -> str:
        """Hook: the expression for these texts of the present way's settings."""
        raise NotImplementedError

    def picture(self, value: Any) -> Picture | None:
        """Hook: a small picture of the value."""
        return None

    def _chosen(self, way: str) -> None:
        if way != _TYPED:
            self.give(self.start(way))
        self._lay_out(typed=way == _TYPED)

    def _lay_out(self, typed: bool = False) -> None:
        text = self.text or default_text(self.setting)
        way, settings, given = self.describe(parsed(text) if text and len(text) < 100_000 else None)
        self._typed = typed or way == _TYPED or not settings
        if typed or way == _TYPED:
            way, settings, given = _TYPED, [Setting("value", "keyword")], {"value": text} if text else {}
        self.menu.setCurrentText(way)
        self._given, body = given, QWidget()
        self.column.replaceWidget(self._body, body)
        self._body.hide()
        self._body.deleteLater()
        self._body, rows = body, QVBoxLayout(body)
        rows.setContentsMargins(12, 0, 0, 0)
        rows.setSpacing(4)
        self.fields = {setting.name: self.field_of(setting, given.get(setting.name)) for setting in settings}
        previous: QWidget = self.menu
        for field in self.fields.values():
            field.edited.connect(self._edited)
            rows.addWidget(field)
            QWidget.setTabOrder(previous, previous := field.focusProxy() or field)
        self._draw()

    def field_of(self, setting: Setting, text: str | None) -> Field:
        return field_for(setting, text, self.context)

    def _edited(self) -> None:
        values = self._given | {name: field.text for name, field in self.fields.items()}
        given = {name: text for name, text in values.items() if text is not None}
        self.give(given.get("value") if "value" in self.fields else self.compose(given))
        self._draw()

    def _draw(self) -> None:
        picture, text = None, self.text or default_text(self.setting)
        try:
            with warnings.catch_warnings(action="ignore"):
                value = evaluate(self.context.sketch(), text) if text else None
                picture = None if value is None else self.picture(value)
        except Exception as error:  # The expression is the user's own.
            self.refuse(message_of(error))
        if picture:
            self._view.display(picture.for_display(600), settled=True)
        self._view.setVisible(picture is not None)


class BuilderField(_Composer):
    """One call of one of several builders."""

    def __init__(self, setting: Setting, text: str | None, context: Context, ways: dict[str, Callable[..., Any]]):
        self._ways = {name.replace("_", " "): builder for name, builder in ways.items()}
        super().__init__(setting, text, context, [*self._ways, _TYPED])
        for index, builder in enumerate(self._ways.values()):
            self.menu.setItemData(index, theme.tip((inspect.getdoc(builder) or "").partition("\n\n")[0]), 3)

    def describe(self, tree: ast.expr | None) -> tuple[str, list[Setting], dict[str, str]]:
        for way, builder in self._ways.items():
            if isinstance(tree, ast.Call) and unparsed(tree.func) == Speller().name_of(builder):
                with contextlib.suppress(ValueError):
                    return way, list(settings_of(builder).values()), _arguments(builder, tree)
        return _TYPED, [], {}

    def start(self, way: str) -> str:
        return first_call(self._ways[way], self.context)

    def compose(self, values: dict[str, str]) -> str:
        return _call(self._ways[self.menu.currentText()], values)


class LawField(BuilderField):
    def __init__(self, setting: Setting, text: str | None, context: Context) -> None:
        super().__init__(setting, text, context, builders(dsp.noise.Law))

    def describe(self, tree: ast.expr | None) -> tuple[str, list[Setting], dict[str, str]]:
        if isinstance(tree, ast.Constant) and isinstance(tree.value, str):
            with contextlib.suppress(ValueError):
                tree = parsed(Speller()(dsp.noise.parse(tree.value)))
        return super().describe(tree)

    def picture(self, value: Any) -> Picture:
        samples = (dsp.noise.parse(value) if isinstance(value, str) else value).sample(300, 1)
        return Picture(
            "", Axis("300 samples of it", limits=(0, 300)), Axis(), (Curve("x", np.arange(300.0), samples, _COLOUR),)
        )


class TapsField(_Composer):
    """Numbers, or a windowed design, with the frequency response."""

    def __init__(self, setting: Setting, text: str | None, context: Context) -> None:
        super().__init__(setting, text, context, ["Numbers", *_DESIGNS, _TYPED])

    def describe(self, tree: ast.expr | None) -> tuple[str, list[Setting], dict[str, str]]:
        from scipy.signal import firwin

        if isinstance(tree, ast.Call) and unparsed(tree.func) == "scipy.signal.firwin":
            given = _arguments(firwin, tree)
            kind = literal(given.get("pass_zero", '"lowpass"'))
            if way := next((way for way in _DESIGNS if way.replace("-", "").lower() == kind), None):
                return way, [settings_of(firwin)[name] for name in _DESIGN_TITLES], given
        text = self.text or default_text(self.setting)
        if tree is None or isinstance(tree, ast.List | ast.Tuple) or text == "None":
            given = {"value": self.text} if self.text else {}
            return "Numbers", [replace(self.setting, name="value", parameter=None)], given
        return _TYPED, [], {}

    def field_of(self, setting: Setting, text: str | None) -> Field:
        title = _DESIGN_TITLES.get(setting.name) or ("Expression" if self.menu.currentText() == _TYPED else "Values")
        return LineField(replace(setting, name=title), text, self.context)

    def start(self, way: str) -> str:
        if way in _DESIGNS:
            return _DESIGNS[way]
        with contextlib.suppress(Exception):  # Going to numbers keeps the taps that there are.
            return Speller()(np.ravel(evaluate(self.context.sketch(), self.text or "[1.0]")))
        return "[1.0]"

    def compose(self, values: dict[str, str]) -> str:
        from scipy.signal import firwin

        return _call(firwin, values)

    def picture(self, value: Any) -> Picture:
        taps = np.ravel(value)
        size = max(512, 4 * len(taps))
        frequency, gain = np.fft.fftshift(np.fft.fftfreq(size)), np.abs(np.fft.fftshift(np.fft.fft(taps, size)))
        shown = slice(0 if np.iscomplexobj(taps) else size // 2, None)
        level = 20 * np.log10(np.maximum(gain[shown], 1e-5 * gain.max() + 1e-300))
        axes = Axis(f"{len(taps)} taps: frequency", "cycles a sample"), Axis("Gain", "dB")
        return Picture("", *axes, (Curve("x", frequency[shown], level, _COLOUR),))


class ConstraintField(Field):
    """Any number of constraints, all of which must hold."""

    def __init__(self, setting: Setting, text: str | None, context: Context) -> None:
        super().__init__(setting, text)
        self._context, self.terms = context, list[BuilderField]()
        self._ways = builders(dsp.Constraint)
        self.add, self._summary = QPushButton("Add one"), theme.label(wordWrap=True, objectName="faint")
        self.add.clicked.connect(self._add_new)
        self.add_row(self.add)
        self.column.addWidget(self._summary)
        for term in terms_of(parsed(text)) if text and text != "None" else ():
            self._add(unparsed(term))
        self._sum_up()

    def _add_new(self) -> None:
        self._add(first_call(self._ways["frequency" if self.terms else "linear_phase"], self._context)).setFocus()
        self._edited()

    def _add(self, text: str) -> BuilderField:
        term = BuilderField(Setting("and" if self.terms else "kind", "keyword"), text, self._context, self._ways)
        remove = theme.button("Remove this constraint", "close")
        remove.clicked.connect(lambda: self._remove(term))
        term.column.itemAt(0).layout().addWidget(remove)  # type: ignore[union-attr]
        term.setContentsMargins(12, 0, 0, 0)
        term.edited.connect(self._edited)
        self.column.insertWidget(self.column.count() - 1, term)
        self.terms.append(term)
        return term

    def _remove(self, term: BuilderField) -> None:
        self.terms.remove(term)
        term.hide()
        term.deleteLater()
        self._edited()

    def _edited(self) -> None:
        joined = " & ".join(f"({term.text})" for term in self.terms if term.text)
        self.give(unparsed(parsed(joined)) if joined else None)
        self._sum_up()

    def _sum_up(self) -> None:
        words = ""
        with contextlib.suppress(Exception):  # The list of problems says what is wrong.
            rows, columns = evaluate(self._context.sketch(), self.text or "None").C.shape
            words = f"{columns} equation{'s' * (columns != 1)} on {rows} weights"
        self._summary.setText(words)
        self._summary.setVisible(bool(words))
        self.add.setText("Add another" if self.terms else "Add one")


def first_call(builder: Callable[..., Any], context: Context) -> str:
    needed = [name for name, setting in settings_of(builder).items() if setting.required and name in _STARTS]
    return _call(builder, {name: _STARTS[name].format(M=context.weights()) for name in needed})


def _call(builder: Callable[..., Any], values: dict[str, str]) -> str:
    settings = settings_of(builder)
    return call_text(Speller().name_of(builder), settings, in_settings_order(settings, values))


def _arguments(builder: Callable[..., Any], call: ast.Call) -> dict[str, str]:
    trees = by_name(builder, call.args, {str(keyword.arg): keyword.value for keyword in call.keywords}, ast.Tuple)
    return {name: unparsed(tree) for name, tree in trees.items()}
