import threading
import time

import numpy as np
import pytest
from PySide6.QtCore import Qt

from corrflow import blocks, dsp
from corrflow.gui import transport
from corrflow.runtime import Block, Flowgraph
from hands import LEFT, PATIENCE, advance, control, enter, press, settle


def counting(n=10**6, rate=None, repeat=False, through=()):
    sink = blocks.VectorSink()
    return Flowgraph().connect(blocks.VectorSource(np.arange(n), rate, repeat), *through, sink), sink


def test_pause_loses_no_sample(qtbot, open_window):
    graph, sink = counting(through=[blocks.Delay(3)])
    window = open_window(graph, pace=20_000)
    for _ in range(4):
        before = graph.samples
        qtbot.keyClick(window, Qt.Key.Key_Space)
        qtbot.waitUntil(lambda before=before: graph.samples > before)
        qtbot.keyClick(window, Qt.Key.Key_Space)
        settle(qtbot, window)
        held = graph.samples
        qtbot.wait(40)
        assert len(sink.data) == graph.samples == held < 10**6
    qtbot.keyClick(window, Qt.Key.Key_F)
    press(window, window.toolbar.run)
    settle(qtbot, window, "finished")
    np.testing.assert_array_equal(sink.data, np.r_[0, 0, 0, np.arange(10**6 - 3)])
    assert "Finished" in window.progress.text() and "1,000,000" in window.progress.text()


def test_steps_are_exact_and_reset_starts_again_with_the_present_settings(qtbot, open_window):
    graph, sink = counting(100, through=[gain := blocks.Gain(1)])
    window = open_window(graph)
    advance(qtbot, window, 3)
    enter(control(window, gain, "k"), "10")
    qtbot.keyClick(window, Qt.Key.Key_S)
    settle(qtbot, window)
    assert sink.data.tolist() == [0, 1, 2, 30, 40, 50]
    qtbot.keyClick(window, Qt.Key.Key_R)
    settle(qtbot, window)
    assert len(sink.data) == 0
    advance(qtbot, window, 2)
    assert sink.data.tolist() == [0, 10]


def test_the_speed_control_sets_the_pace(qtbot, open_window):
    graph, _ = counting(rate=8000)
    window = open_window(graph, pace="auto")
    assert graph.pace is True and window.toolbar.speed_text.text() == "real time"
    for key, pace in (
        (Qt.Key.Key_Minus, 5000),
        (Qt.Key.Key_Plus, True),
        (Qt.Key.Key_Plus, 10_000),
        (Qt.Key.Key_F, None),
    ):
        qtbot.keyClick(window, key)
        settle(qtbot, window)
        assert graph.pace == pace


def test_the_default_pace_is_the_graphs_own_or_one_fit_to_watch():
    graph, _ = counting(10)
    assert transport.Transport(graph).pace == 1000
    graph.pace = 250
    assert transport.Transport(graph).pace == 250
    with pytest.raises(ValueError, match="needs a sample rate"):
        transport.Transport(graph, pace=True)


@pytest.mark.parametrize(("repeat", "expected"), [(True, [0, 1, 2, 3, 4, 0]), (False, [0, 1, 2, 3, 4])])
def test_run_after_the_end_carries_on_or_starts_again(qtbot, open_window, repeat, expected):
    graph, sink = counting(5, repeat=repeat)
    window = open_window(graph, samples=3, paused=False)
    settle(qtbot, window, "finished")
    press(window, window.toolbar.run)
    settle(qtbot, window, "finished")
    assert sink.data.tolist() == expected


class Stuck(Block):
    def __init__(self):
        self.entered, self.free = threading.Event(), threading.Event()

    def setup(self, x):
        return x

    def work(self, x):
        self.entered.set()
        assert self.free.wait(PATIENCE / 1000)
        return x


def test_a_stuck_block_does_not_freeze_the_window(qtbot, open_window):
    graph, sink = counting(10, through=[stuck := Stuck(), gain := blocks.Gain(1)])
    window = open_window(graph, paused=False)
    assert stuck.entered.wait(10)
    press(window, window.toolbar.run)
    press(window, window.toolbar.reset)
    enter(control(window, gain, "k"), "2")
    assert window.watch(graph.links[0].source)
    window.refresh()
    assert window.transport.busy
    stuck.free.set()
    settle(qtbot, window)
    advance(qtbot, window, 3)
    assert sink.data.tolist() == [0, 2, 4]


def test_time_spent_on_the_first_sample_is_not_made_up_for(qtbot, open_window):
    graph, _ = counting(through=[stuck := Stuck()])
    window = open_window(graph, pace=1000, paused=False)
    qtbot.waitUntil(window.banner.isVisible, timeout=PATIENCE)
    assert "compiles" in window.banner.label.text()
    released = time.monotonic()
    stuck.free.set()
    qtbot.waitUntil(lambda: graph.samples > 20)
    assert graph.samples <= 2 + 1000 * (time.monotonic() - released)


class Fragile(Block):
    def work(self, x):
        if self.position >= 50:
            raise ZeroDivisionError("<no> good")
        return x


def test_a_blocks_error_is_shown_by_name_and_the_scopes_keep_their_picture(qtbot, open_window):
    graph, _ = counting(through=[Fragile().named("mixer")])
    window = open_window(graph)
    advance(qtbot, window, 50)
    press(window, window.toolbar.run)
    settle(qtbot, window, "failed")
    assert window.banner.isVisible()
    assert window.banner.label.text() == "mixer (Fragile) failed at sample 50: ZeroDivisionError: <no> good"
    np.testing.assert_array_equal(window.scopes[0].view.picture.curves[0].y, np.arange(50))
    assert "failed" in [item.text() for item in window.diagram.scene().items() if hasattr(item, "text")]
    qtbot.mouseClick(window.banner.details, LEFT)
    assert any('raise ZeroDivisionError("<no> good")' in getattr(c, "text", str)() for c in window.banner.children())


def test_a_diverged_filter_is_marked_while_the_other_goes_on(qtbot, open_window):
    x = blocks.NoiseSource(dsp.noise.Gaussian(1), seed=1)
    filters = [blocks.CLMS(step=0.05, on_divergence="mark").named(name) for name in ("wild", "calm")]
    graph, scope = Flowgraph(), blocks.WeightScope(filters)
    for block in filters:
        graph.connect(x, block["x"]).connect(x, block["d"]).connect(block["w"], scope[block.name])
    window = open_window(graph)
    enter(control(window, filters[0], "step"), "50")
    advance(qtbot, window, 2000)
    legend = window.scopes[0].view.legend.text()
    assert legend.count("diverged") == 1 and legend.index("wild") < legend.index("diverged") < legend.index("calm")
    assert window.banner.label.text().startswith("wild diverged") and window.banner.isVisible()
    assert filters[1].weights == pytest.approx([1])
    enter(control(window, filters[0], "step"), "0.05")
    press(window, window.toolbar.reset)
    advance(qtbot, window, 2000)
    assert filters[0].weights == pytest.approx([1]) and not window.banner.isVisible()


def test_an_endless_stream_into_a_vector_sink_is_paused_with_a_reason(qtbot, open_window, monkeypatch):
    monkeypatch.setattr(transport, "HOARD_LIMIT_BYTES", 80_000)
    graph, sink = counting(100, repeat=True)
    window = open_window(graph, pace=100_000, paused=False)
    settle(qtbot, window)
    kept = len(sink.data)
    assert kept >= 10_000 and window.banner.isVisible() and "VectorSink" in window.banner.label.text()
    press(window, window.toolbar.run)
    settle(qtbot, window)
    assert len(sink.data) >= 20_000
    np.testing.assert_array_equal(sink.data, np.arange(graph.samples) % 100)
