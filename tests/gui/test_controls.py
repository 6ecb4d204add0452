import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PySide6.QtCore import QPoint, QPointF, Qt
from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import QApplication

from corrflow import blocks, dsp
from corrflow.gui.controls import Scale
from corrflow.runtime import Block, Flowgraph, Parameter, action
from hands import LEFT, advance, choose, control, enter


class Shaper(Block):
    gain = Parameter(1.0, "The gain.", above=0, log=True, span=(1e-3, 1e3), words=("auto",))
    shape = Parameter("plain", choices=("plain", "square"))
    invert = Parameter(False)
    offset = Parameter(0, minimum=-5, maximum=5, unit="V")
    constraint = Parameter(dsp.Constraint.linear_phase(3))

    def work(self, x):
        x = x * (0.25 if self.gain == "auto" else self.gain)
        return (x * x if self.shape == "square" else x) * (-1 if self.invert else 1) + self.offset

    @action
    def centre(self):
        self.offset = 0

    @action
    def explode(self):
        raise RuntimeError("it is jammed")

    @action
    def shift(self, by):
        self.offset += by


@pytest.fixture
def bench(qtbot, open_window):
    shaper, sink = Shaper(), blocks.VectorSink()
    window = open_window(Flowgraph().connect(blocks.VectorSource([2.0], repeat=True), shaper, sink))

    def output():
        advance(qtbot, window, 1)
        return sink.data[-1]

    return shaper, window.panel.reveal(shaper), output


def test_each_kind_of_control_changes_the_data(qtbot, bench):
    _, form, output = bench
    assert output() == 2
    enter(form.controls["gain"], "1.5")
    assert output() == 3
    choose(form.controls["shape"], "square")
    assert output() == 9
    qtbot.keyClick(form.controls["invert"].box, Qt.Key.Key_Select)
    assert output() == -9
    qtbot.keyClick(form.controls["offset"].slider, Qt.Key.Key_Right)
    assert output() == -8
    qtbot.mouseClick(form.buttons["centre"], LEFT)
    assert output() == -9
    assert "shift" not in form.buttons and "constraint" not in form.controls


def test_a_log_slider_moves_by_ratios(qtbot, bench):
    _, form, output = bench
    slider = form.controls["gain"].slider
    qtbot.keyClick(slider, Qt.Key.Key_Home)
    outputs = [output()]
    for _ in range(10):
        qtbot.keyClick(slider, Qt.Key.Key_PageUp)
        outputs.append(output())
    np.testing.assert_allclose(outputs, 2 * np.logspace(-3, 3, 11), rtol=0.01)


def test_auto_goes_on_and_off_and_the_number_is_remembered(qtbot, bench):
    _, form, output = bench
    gain = form.controls["gain"]
    enter(gain, "10")
    qtbot.mouseClick(gain.words["auto"], LEFT)
    assert output() == 0.5
    qtbot.mouseClick(gain.words["auto"], LEFT)
    assert output() == 20
    enter(gain, "auto")
    assert output() == 0.5 and gain.words["auto"].isChecked()


@pytest.mark.parametrize(("text", "reason"), [("-1", "must be above 0"), ("loud", "must be a finite number")])
def test_a_refused_value_is_explained_beside_its_control(bench, text, reason):
    _, form, output = bench
    gain = form.controls["gain"]
    enter(gain, text)
    assert output() == 2 and gain.text.text() == "1"
    assert gain.refusal.isVisible() and reason in gain.refusal.text()
    enter(gain, "2")
    assert output() == 4 and not gain.refusal.isVisible()


def test_a_failing_action_is_explained(qtbot, bench):
    _, form, output = bench
    qtbot.mouseClick(form.buttons["explode"], LEFT)
    assert form.refusal.isVisible() and "it is jammed" in form.refusal.text() and output() == 2


def test_controls_follow_changes_made_elsewhere_but_spare_what_is_being_typed(qtbot, bench):
    shaper, form, output = bench
    offset = form.controls["offset"]
    offset.text.setFocus()
    qtbot.keyClicks(offset.text, "-")
    shaper.set_at(0, gain=1000, shape="square", offset=4)
    output()
    assert form.controls["gain"].text.text() == "1000" and form.controls["gain"].slider.value() == 1000
    assert form.controls["shape"].menu.currentText() == "square" and offset.text.text() == "-0"


def test_scrolling_past_a_slider_does_not_turn_it(bench):
    _, form, output = bench
    spot, modifiers = QPointF(5, 5), Qt.KeyboardModifier.NoModifier
    turn = QPoint(), QPoint(0, 120), Qt.MouseButton.NoButton, modifiers, Qt.ScrollPhase.NoScrollPhase, False
    QApplication.sendEvent(form.controls["gain"].slider, QWheelEvent(spot, spot, *turn))
    assert output() == 2


def test_one_of_many_parameters_can_be_found(qtbot, open_window):
    gains, sink = [blocks.Gain(1).named(f"stage {n}") for n in range(40)], blocks.VectorSink()
    window = open_window(Flowgraph().connect(blocks.VectorSource([1.0], repeat=True), *gains, sink))
    qtbot.keyClicks(window.panel.search, "stage 37 k")
    (section,) = [section for section in window.panel.sections.values() if section.isVisible()]
    assert section.owner is gains[37] and section.form.controls["k"].isVisible()
    enter(section.form.controls["k"], "7")
    enter(control(window, gains[2], "k"), "3")
    advance(qtbot, window, 1)
    assert sink.data.tolist() == [21]


@given(
    low=st.floats(1e-6, 1e3),
    ratio=st.floats(1.01, 1e6),
    log=st.booleans(),
    limit=st.sampled_from(["minimum", "above"]),
    share=st.floats(0, 1),
)
def test_a_slider_offers_only_values_that_are_allowed(low, ratio, log, limit, share):
    parameter = Parameter(low * ratio, maximum=low * ratio, log=log, **{limit: low})
    scale = Scale.of(parameter, parameter.default)
    for notch in (0, round(share * scale.notches), scale.notches):
        value = scale.value(notch)
        assert (value > low if limit == "above" else value >= low) and value <= low * ratio
        assert abs(scale.notch(value) - notch) <= 1
