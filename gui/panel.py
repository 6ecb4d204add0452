"""The panel of controls: a folding section for the graph's own, and one for each block that has any."""

from __future__ import annotations

from inspect import getdoc

from PySide6.QtCore import QSize, Qt, QTimer, Signal
from PySide6.QtWidgets import QLineEdit, QPushButton, QScrollArea, QVBoxLayout, QWidget

from ..blocks import Scope
from ..runtime import Block, Flowgraph, Tunable
from . import theme
from .controls import Control
from .knobs import action_label, buttons_of, caption, controls_of, label_of, owners

_AT_A_GLANCE = 10  # With more parameters than this, sections start folded and there is a search box.


class Form(QWidget):
    """The controls and action buttons of one block, or of a graph."""

    edited = Signal()

    def __init__(self, owner: Tunable) -> None:
        super().__init__()
        self.owner = owner
        self.controls = {name: Control(owner, name) for name in controls_of(owner)}
        self.buttons = {name: QPushButton(action_label(name)) for name in buttons_of(owner)}
        self.refusal = theme.label(wordWrap=True)
        self.refusal.setObjectName("refusal")
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 2, 0, 10)
        column.setSpacing(7)
        for name, button in self.buttons.items():
            button.setToolTip(theme.tip((getdoc(getattr(owner, name)) or "").partition("\n")[0]))
            button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
            button.clicked.connect(lambda _=False, name=name: self._act(name))
        for control in self.controls.values():
            control.edited.connect(self.edited)
        # A graph's own actions are its highlights; a block's are housekeeping.
        parts = [list(self.controls.values()), [*self.buttons.values(), self.refusal]]
        for part in parts if isinstance(owner, Block) else parts[::-1]:
            for widget in part:  # type: ignore[attr-defined]
                column.addWidget(widget)
        self.refusal.hide()

    def follow(self) -> None:
        for control in self.controls.values():
            control.follow()

    def _act(self, name: str) -> None:
        try:
            getattr(self.owner, name)()
        except Exception as error:
            self.refusal.setText(f"{action_label(name)} failed: {error}")
            self.refusal.show()
        else:
            self.refusal.hide()


class Section(QWidget):
    """A heading that folds its form away. The form is made when first wanted, as a graph may have hundreds."""

    edited = Signal()

    def __init__(self, owner: Tunable, title: str) -> None:
        super().__init__()
        self.owner, self.title = owner, title
        self._form: Form | None = None
        self.heading = QPushButton(theme.icon("shut"), title.replace("&", "&&"))
        self.heading.setObjectName("section")
        self.heading.setIconSize(QSize(12, 12))
        self.heading.setMinimumWidth(1)
        self.heading.setCheckable(True)
        self.heading.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.heading.toggled.connect(self._unfold)
        self._column = QVBoxLayout(self)
        self._column.setContentsMargins(0, 0, 0, 0)
        self._column.setSpacing(0)
        self._column.addWidget(self.heading)

    @property
    def form(self) -> Form:
        if self._form is None:
            self._form = Form(self.owner)
            self._form.edited.connect(self.edited)
            self._column.addWidget(self._form)
        return self._form

    def narrow(self, words: str) -> None:
        """Show only what has these words in its full name; all of it if there are none."""
        labels = {name: label_of(self.owner.parameters()[name]) for name in controls_of(self.owner)}
        labels |= {name: action_label(name) for name in buttons_of(self.owner)}
        wanted = words.lower().replace(".", " ").split()
        found = {name for name in labels if all(w in f"{self.title} {name} {labels[name]}".lower() for w in wanted)}
        self.setVisible(bool(found))
        if found and (wanted or self._form):
            for name, widget in (*self.form.controls.items(), *self.form.buttons.items()):
                widget.setVisible(name in found)
            self.form.setVisible(bool(wanted) or self.heading.isChecked())

    def follow(self) -> None:
        if self._form and self._form.isVisible():
            self._form.follow()

    def _unfold(self, unfolded: bool) -> None:
        self.heading.setIcon(theme.icon("open" if unfolded else "shut"))
        self.form.setVisible(unfolded)


class Panel(QScrollArea):
    """Every live parameter and action of a graph."""

    edited = Signal()

    def __init__(self, graph: Flowgraph) -> None:
        super().__init__(widgetResizable=True)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        controls, listed = graph.controls, owners(graph)
        first_block = next((owner for owner in listed if owner is not controls), None)
        self.sections = {
            owner: Section(owner, caption(graph.name) if owner is controls else owner.name) for owner in listed
        }
        self.search = QLineEdit(placeholderText="Find a parameter", clearButtonEnabled=True)
        self.search.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.search.textChanged.connect(self._narrow)
        sheet = QWidget()
        sheet.setObjectName("card")
        column = QVBoxLayout(sheet)
        column.setContentsMargins(10, 2, 10, 6)
        column.setSpacing(0)
        column.addWidget(self.search)
        column.addSpacing(6)
        shown = 0
        for owner, section in self.sections.items():
            column.addWidget(section)
            section.edited.connect(self.edited)
            shown += len(controls_of(owner))
            plain = not controls and shown <= _AT_A_GLANCE and not isinstance(owner, Scope)
            section.heading.setChecked(owner is controls or owner is first_block or plain)
        column.addStretch()
        self.search.setVisible(shown > _AT_A_GLANCE)
        self.setWidget(sheet)
        self.setMinimumWidth(230)

    def reveal(self, owner: Tunable) -> Form:
        """Unfold a block's section and scroll to it."""
        section = self.sections[owner]
        self.search.clear()
        section.heading.setChecked(True)
        QTimer.singleShot(30, self, lambda: self.verticalScrollBar().setValue(section.y()))  # Once it is laid out.
        return section.form

    def follow(self) -> None:
        """Show the changes made elsewhere: by a tag, a script, a drag or another control."""
        for section in self.sections.values():
            section.follow()

    def _narrow(self, words: str) -> None:
        for section in self.sections.values():
            section.narrow(words)
