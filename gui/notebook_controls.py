"""A notebook's control for one live parameter, made from its declaration with ipywidgets."""

from __future__ import annotations

import contextlib
import html
import math
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import ipywidgets as widgets

from ..runtime import Tunable
from ..workbench.settings import format_value, parse_value
from .knobs import Scale, action_label, buttons_of, controls_of, label_of, option_label, present_value

_LABEL = {"description_width": "13em"}


def say(line: Any, text: str, trouble: bool = False) -> None:
    """Show plain text in an HTML widget, or hide the widget if there is none."""
    colour = "; color: var(--jp-error-color1, #c62828)" * trouble
    line.value = f'<div style="line-height: 1.4; white-space: pre-wrap{colour}">{html.escape(text)}</div>' * bool(text)
    line.layout.display = None if text else "none"


class WidgetControl:
    """The widgets that suit one parameter, and below them the reason if a value was refused.

    Attributes:
        widget: all of them.
        box, menu, slider, text: None for those that this parameter has no use for.
        words: a button for each word such as "auto".
    """

    def __init__(self, owner: Tunable, name: str, edited: Callable[[], None]) -> None:
        self.owner, self.parameter, self._edited = owner, owner.parameters()[name], edited
        parameter, value = self.parameter, getattr(owner, name)
        self.box: Any = None
        self.menu: Any = None
        self.slider: Any = None
        self.text: Any = None
        self.words: dict[str, Any] = {}
        self.refusal = widgets.HTML()
        self._lock, self._showing = threading.RLock(), False
        self._options = [*parameter.words, *parameter.choices]
        label = {"description": label_of(parameter), "tooltip": parameter.doc, "style": _LABEL}
        numeric = parameter.kind in (int, float, complex) and not parameter.choices
        if parameter.kind is bool:
            self.box = self._watched(widgets.Checkbox(layout={"width": "auto"}, **label), self.submit)
        elif self._options and not numeric:
            options = [(option_label(parameter, option), index) for index, option in enumerate(self._options)]
            menu = widgets.Dropdown(options=options, layout={"width": "30em"}, **label)
            self.menu = self._watched(menu, lambda index: self.submit(self._options[index]))
        elif numeric and not isinstance(value, complex):
            self._scale = Scale.of(parameter, value if isinstance(value, int | float) else parameter.default)
            self.slider = self._watched(_slider(self._scale, label), self._slid)
        if not parameter.choices and not self.box:
            named = label if not (self.slider or self.menu) else {}
            layout = {"width": "30em" if named else "7em" if self.slider else "24em", "flex": "none"}
            self.text = self._watched(widgets.Text(continuous_update=False, layout=layout, **named), self._typed)
        for word in parameter.words if numeric else ():
            button = widgets.ToggleButton(description=word, layout={"width": "auto", "flex": "none"})
            self.words[word] = self._watched(button, partial(self._toggled, word))
        row = [part for part in (self.box, self.menu, self.slider, self.text) if part]
        self.widget = widgets.VBox([widgets.HBox([*row, *self.words.values()]), self.refusal])
        self._show("")

    def submit(self, value: Any) -> None:
        """Set the parameter, or explain why not."""
        try:
            setattr(self.owner, self.parameter.name, value)
        except Exception as error:  # A user's own `check` or `changed` may raise anything.
            self._show(str(error))
        else:
            self._show("")
            self._edited()

    def follow(self) -> None:
        """Show a change made elsewhere, and the number that "auto" stands for."""
        if (value := getattr(self.owner, self.parameter.name)) is not self._shown:
            self._show("")
        elif self.text and isinstance(value, str) and value in self.words:
            present = present_value(self.owner, self.parameter.name)
            self.text.placeholder = value if present is None else f"{present:.3g}"

    def _watched(self, widget: Any, act: Callable[[Any], None]) -> Any:
        def changed(change: Any) -> None:
            with self._lock:
                if not self._showing:
                    act(change.new)

        widget.observe(changed, "value")
        return widget

    def _slid(self, value: float) -> None:
        # A browser moves a slider to its nearest step as it draws it, and reports that as a change.
        moved = math.log10(value / self._rest) if self._scale.log else value - self._rest
        if abs(moved) > 0.51 * self.slider.step:
            self.submit(float(f"{value:.3g}" if self._scale.log else f"{value:.10g}"))

    def _toggled(self, word: str, on: bool) -> None:
        present = present_value(self.owner, self.parameter.name)
        self.submit(word if on or not self.slider else float(f"{present:.3g}") if present else self.slider.value)

    def _typed(self, text: str) -> None:
        try:
            value = parse_value(self.parameter, text)
        except ValueError as error:
            self._show(str(error))
        else:
            self.submit(value)

    def _show(self, refusal: str) -> None:
        with self._lock:
            self._showing = True
            try:
                self._set_widgets(getattr(self.owner, self.parameter.name))
                say(self.refusal, refusal, trouble=True)
            finally:
                self._showing = False

    def _means(self, option: Any) -> str | None:
        """A block's `check` may store what a word means in place of the word."""
        with contextlib.suppress(ValueError):
            return str(self.parameter.accept(self.owner, option))
        return None

    def _set_widgets(self, value: Any) -> None:
        self._shown = value
        word = value if isinstance(value, str) and value in self.words else None
        spelt = f"{value:.6g}" if isinstance(value, float) else format_value(self.parameter, value)
        if self.box:
            self.box.value = value
        if self.menu:
            self.menu.value = next(
                (i for i, option in enumerate(self._options) if self._means(option) == str(value)), None
            )
        if self.slider and isinstance(value, int | float):
            self.slider.value = min(max(value, self._scale.low), self._scale.high)
        self._rest = self.slider.value if self.slider else 0.0
        if self.text:
            self.text.value = "" if word else spelt or ""
            self.text.placeholder = word or "set in Python"
        for name, button in self.words.items():
            button.value = name == word


class WidgetForm:
    """The controls and the action buttons of one block, or of a graph."""

    def __init__(self, owner: Tunable, edited: Callable[[], None]) -> None:
        self.owner, self._edited = owner, edited
        self.controls = {name: WidgetControl(owner, name, edited) for name in controls_of(owner)}
        self.buttons = {name: button(action_label(name), partial(self._act, name)) for name in buttons_of(owner)}
        self.refusal = widgets.HTML()
        say(self.refusal, "")
        actions = widgets.HBox(list(self.buttons.values()), layout={"flex_flow": "row wrap"})
        self.children = [actions, self.refusal, *(control.widget for control in self.controls.values())]

    def _act(self, name: str) -> None:
        try:
            getattr(self.owner, name)()
        except Exception as error:
            say(self.refusal, f"{action_label(name)} failed: {error}", trouble=True)
        else:
            say(self.refusal, "")
            self._edited()


def button(label: str, act: Callable[..., object]) -> Any:
    made = widgets.Button(description=label, layout={"width": "auto"})
    made.on_click(lambda _: act())
    return made


def _slider(scale: Scale, label: dict[str, Any]) -> Any:
    looks = {"readout": False, "layout": {"flex": "1 1 auto", "min_width": "21em"}, **label}
    if scale.log:
        low, high = math.log10(scale.low), math.log10(scale.high)
        return widgets.FloatLogSlider(10 ** ((low + high) / 2), min=low, max=high, step=(high - low) / 200, **looks)
    if scale.whole:
        return widgets.IntSlider(min=int(scale.low), max=int(scale.high), **looks)
    step = 10 ** math.floor(math.log10((scale.high - scale.low) / 100 or 1))
    return widgets.FloatSlider(min=scale.low, max=scale.high, step=step, **looks)
