"""The notebook's live view, driven through its widgets. It needs neither a kernel nor Qt."""

import time

import pytest

from corrflow import Block, Flowgraph, Parameter, blocks, dsp, gui
from corrflow.runtime import action


class Knobs(Block):
    gain = Parameter(1.0, "How loud.", minimum=0, maximum=4)
    width = Parameter("auto", "How wide.", above=0, log=True, span=(0.01, 100), words=("auto",))
    count = Parameter(2, minimum=1, maximum=9)
    mode = Parameter("up", choices=("up", "down"))
    broken = Parameter(False)
    kicks = 0

    def work(self, x):
        if self.broken:
            raise RuntimeError("<b>snapped</b>")
        return self.gain * x

    @action
    def kick(self):
        self.kicks += 1


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def view():
    graph = Flowgraph().connect(blocks.NoiseSource(dsp.noise.Gaussian(1), seed=1), Knobs(), blocks.TimeScope())
    view = gui.show(graph, notebook=True, size=(200, 125))
    yield view
    view.close()


def test_each_kind_of_control_sets_its_parameter_and_follows_it(view):
    knobs, form = view.graph["Knobs"], view.forms["Knobs"]
    controls = form.controls
    controls["gain"].slider.value, controls["count"].slider.value, controls["mode"].menu.label = 2.5, 7, "down"
    controls["width"].text.value = "500"  # Beyond the slider, which must not pull it back.
    form.buttons["kick"].click()
    assert (knobs.gain, knobs.count, knobs.mode, knobs.width) == (2.5, 7, "down", 500)
    eventually(lambda: knobs.kicks == 1)
    controls["width"].words["auto"].value = True
    assert knobs.width == "auto"
    knobs.gain = 0.5
    eventually(lambda: (controls["gain"].slider.value, controls["gain"].text.value) == (0.5, "0.5"))


def test_a_slider_that_the_browser_snaps_to_its_step_changes_nothing(view):
    controls = view.forms["Knobs"].controls
    controls["width"].slider.value *= 1.01
    controls["gain"].slider.value += 0.004
    assert (view.graph["Knobs"].width, view.graph["Knobs"].gain) == ("auto", 1)


def test_a_refused_value_is_explained_as_plain_text_and_changes_nothing(view):
    control = view.forms["Knobs"].controls["gain"]
    control.text.value = "<i>loud"
    assert "&lt;i&gt;loud" in control.refusal.value
    assert (view.graph["Knobs"].gain, control.text.value) == (1, "1")


def test_the_buttons_pause_step_restart_and_stop(view):
    def press(name):
        view.buttons[name].click()
        eventually(lambda: not view.transport.busy)
        return view.graph.samples

    paused = press("Pause")
    assert press("Step") == paused + 100
    assert press("Restart") == 0
    press("Run")
    eventually(lambda: view.graph.samples > 0)
    view.buttons["Stop"].click()
    assert not view.graph.running
    assert "Stopped" in view.status.value


def test_a_failure_is_shown_and_a_second_view_takes_the_graph_over(view):
    view.forms["Knobs"].controls["broken"].box.value = True
    eventually(lambda: "&lt;b&gt;snapped" in view.trouble.value)
    view.graph["Knobs"].broken = False
    view.graph.reset()
    second = gui.show(view.graph, notebook=True, size=(200, 125))
    assert view.buttons["Run"].disabled
    assert second.graph.running
    second.close()
