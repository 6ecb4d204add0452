"""The window says what it shows, in plain words and at one moment."""

import time

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtGui import Qt as GuiQt
from PySide6.QtGui import QTextDocument
from PySide6.QtWidgets import QAbstractButton, QLabel, QWidget

from corrflow import blocks, flowgraphs
from corrflow.gui import theme
from corrflow.gui.moment import Moment
from corrflow.runtime import Block, Flowgraph, Parameter, action
from hands import LEFT, PATIENCE, advance, card_of, control, settle


def words_in(widget):
    return {child.text() for kind in (QLabel, QAbstractButton) for child in widget.findChildren(kind)} - {""}


@pytest.mark.parametrize("build", [flowgraphs.sysid, flowgraphs.beamforming])
def test_a_scenario_explains_itself_and_marks_a_fired_impulse(qtbot, open_window, build):
    graph = build()
    window = open_window(graph)
    assert window.about.isVisible() and window.about.text().count(". ") == 1
    advance(qtbot, window, 700)
    qtbot.mouseClick(window.panel.reveal(graph.controls).buttons["fire_impulse"], LEFT)
    advance(qtbot, window, 300)
    for name in ("Learning", "Impulses"):
        plot = card_of(window, graph[name]).view.plot
        (pin,) = plot.pins
        assert pin.line.line().x1() == pytest.approx(plot.project(np.array([700.0]), np.zeros(1))[0][0])
        assert pin.marker.label == "impulse" and pin.label.patch.isVisible()
    for owner in window.panel.sections:
        window.panel.reveal(owner)
    assert not words_in(window.panel) & words_in(window.toolbar)
    assert not words_in(window) & {"Steady MSD", "Constraint"}
    assert control(window, graph.controls, "impulses").menu.currentText() == "the desired signal"


def test_the_stated_mirror_images_are_nulls_of_the_beam():
    graph = flowgraphs.beamforming(look=10, interferers=[-20], inr=40)
    picture = graph["Beams"].picture()
    assert picture.caption.endswith("mirror image, here at 44°.")
    optimum = picture.curves[-1]
    assert optimum.y[abs(optimum.x - 44) <= 0.5].min() < -45
    assert not flowgraphs.beamforming(constraint="look")["Beams"].picture().caption


class Slow(Block):
    def work(self, x):
        time.sleep(0.004)
        return x


def counted_twice():
    source, scopes = blocks.VectorSource(np.arange(10**6)), [blocks.TimeScope(samples=4), blocks.Readout()]
    return Flowgraph().connect(source, scopes[0]).connect(source, Slow(), Slow(), scopes[1]), scopes


@pytest.mark.parametrize("threads", [1, 3])
def test_scopes_on_both_sides_of_slow_blocks_give_one_moment_and_lose_nothing(threads):
    graph, (near, far) = counted_twice()
    whole = graph.attach(graph.links[0].source, blocks.Histogram(samples=10**6))
    graph.start(frame=50, threads=threads)
    seen = []
    for _ in range(8):
        moment = Moment(graph, [near, far, whole])
        assert moment.held.wait(10)
        held_at = graph.samples
        while graph.samples < held_at + 100:
            time.sleep(0.001)
        time_picture, number, _ = moment.pictures()
        if len(time_picture.curves[0].y):
            seen.append(time_picture.curves[0].y[-1])
            assert number.readings[0].value == seen[-1] < held_at
    Moment(graph, [whole]).held.wait(10)
    graph.stop()
    assert len(set(seen)) >= 7
    np.testing.assert_array_equal(whole.newest()["x"], np.arange(graph.samples))


def test_the_cards_of_a_running_window_show_one_moment(qtbot, open_window):
    graph, (near, far) = counted_twice()
    window, seen = open_window(graph, pace=5000, paused=False), set()

    def look():
        curve, number = card_of(window, near).view.picture.curves[0], card_of(window, far).view.table.values[0]
        if len(curve.y):
            seen.add((float(f"{curve.y[-1]:.4g}"), float(number.text())))
        return len(seen) > 10

    qtbot.waitUntil(look, timeout=PATIENCE)
    assert all(drawn == written for drawn, written in seen)


def test_a_failure_in_a_frame_that_waited_still_fails_the_graph():
    class Picky(blocks.Readout):
        def keep(self, x):
            if self.position:
                raise KeyError("late")

    graph = Flowgraph().connect(blocks.VectorSource(np.arange(9.0), repeat=True), picky := Picky())
    graph.start(paused=True).step(1)
    picky.hold_picture()
    graph.step(1)
    picky.release_picture()
    graph.stop()
    assert "late" in str(graph.error)


def test_a_setting_on_auto_shows_its_present_value_and_keeps_it_when_left(qtbot, open_window):
    graph = flowgraphs.sysid(filters=["cmcc"], sigma="auto", noise="gaussian(3)")
    window = open_window(graph)
    sigma = control(window, graph["CMCC"], "sigma")
    advance(qtbot, window, 2000)
    wide = float(sigma.text.placeholderText())
    graph.controls.noise = "gaussian(0.03)"
    advance(qtbot, window, 5000)
    narrow = float(sigma.text.placeholderText())
    assert wide / narrow == pytest.approx(100, rel=0.4) and graph["CMCC"].sigma == "auto"
    qtbot.mouseClick(sigma.words["auto"], LEFT)
    assert graph["CMCC"].sigma == narrow


def test_users_words_are_never_taken_for_markup(qtbot, open_window):
    tags = "<b>x</b> &amp; y"

    class Marked(blocks.Gain):
        __doc__ = tags
        size = Parameter(1.0, tags, unit=tags)
        mode = Parameter(tags, tags, choices=(tags, "plain"), label=tags)

        @action
        def push(self):
            pass

        push.__doc__ = tags

    source, scope = blocks.VectorSource(np.arange(9.0)), blocks.TimeScope(tags, title=tags, label=tags)
    graph = Flowgraph(tags).connect(source, marked := Marked(1).named(tags), scope)
    graph.connect(source, blocks.Readout(tags, unit=tags))
    graph.about = scope.caption = tags
    window = open_window(graph, paused=False)
    settle(qtbot, window, "finished")
    window.panel.reveal(marked)

    def as_shown(text, form=Qt.TextFormat.AutoText):
        if form == Qt.TextFormat.PlainText:
            return text
        document = QTextDocument()
        document.setHtml(text)
        return document.toPlainText()

    shown = [as_shown(label.text(), label.textFormat()) for label in window.findChildren(QLabel)]
    shown += [as_shown(item.toolTip()) for item in (*window.findChildren(QWidget), *window.diagram.scene().items())]
    assert not any(GuiQt.mightBeRichText(card.windowTitle()) for card in window.scopes)  # A tab's tooltip.
    theirs = [text for text in shown if "y" in text.replace("(", " ").replace(")", " ").replace(".", " ").split()]
    assert len(theirs) >= 12 and all(tags in text for text in theirs), theirs


def test_the_dark_look_reaches_the_plots(qtbot, open_window):
    theme.use(dark=True)
    try:
        window = open_window(Flowgraph().connect(blocks.VectorSource(np.arange(9.0)), blocks.TimeScope()))
        advance(qtbot, window, 9)
        image = window.grab().toImage().scaled(1, 1, mode=Qt.TransformationMode.SmoothTransformation)
        assert image.pixelColor(0, 0).lightness() < 60
    finally:
        theme.use(dark=False)
