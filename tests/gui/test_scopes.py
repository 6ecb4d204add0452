import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PySide6.QtCore import QPoint
from PySide6.QtGui import QColor, QContextMenuEvent, QImage
from PySide6.QtWidgets import QApplication, QFileDialog

from corrflow import blocks, dsp
from corrflow.gui.plots.ranges import Range, ticks
from corrflow.gui.window import SCOPE_KINDS
from corrflow.runtime import Flowgraph
from hands import LEFT, advance, card_of, drag, knob, pixel, press, settle, stream


def pixels(plot):
    image = plot.viewport().grab().toImage().convertToFormat(QImage.Format.Format_RGBX8888)
    return np.array(image.constBits()).reshape(image.height(), image.width(), 4)[..., :3].astype(int)


def inked(plot, colour):
    """Rows and columns of the pixels that have this colour, or half of it on white."""
    depth = 255 - np.array(QColor(colour).getRgb()[:3])
    seen = 255 - pixels(plot)
    seen[:, : int(plot.area.left()) + 1] = seen[int(plot.area.bottom()) + 1 :] = 0  # The axes' labels.
    share = seen @ depth / (depth @ depth)
    return np.nonzero((share > 0.3) & (np.abs(seen - share[..., None] * depth).max(axis=2) < 15))


def watch(qtbot, open_window, data, scope, rate=None):
    window = open_window(Flowgraph().connect(blocks.VectorSource(data, rate), scope), paused=False)
    settle(qtbot, window, "finished")
    qtbot.wait(10)
    window.refresh()
    return window, card_of(window, scope)


@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
def test_a_one_sample_spike_in_a_million_is_drawn_where_it_belongs(qtbot, open_window, size):
    data = np.zeros(10**6)
    data[750_001] = size
    _, card = watch(qtbot, open_window, data, blocks.TimeScope(samples=10**6), rate=1e5)
    plot = card.view.plot
    rows, columns = inked(plot, card.view.picture.curves[0].colour)
    assert columns[rows.argmin()] == pytest.approx(plot.area.left() + 0.75 * plot.area.width(), abs=2)
    low, high = plot.box.viewRange()[1]
    assert rows.min() == pytest.approx(plot.area.bottom() - plot.area.height() * (size - low) / (high - low), abs=3)
    assert size < high < 1.5 * size and plot.item.getAxis("bottom").labelText == "Time (s)"


def test_a_constellation_is_round_dots_in_their_places(qtbot, open_window):
    _, card = watch(
        qtbot, open_window, np.tile([1 + 1j, -1 - 0.5j, np.nan, 1e9], 100), blocks.Constellation(limits=(-2, 2))
    )
    plot = card.view.plot
    rows, columns = inked(plot, card.view.picture.curves[0].colour)
    for dot, place in ((rows < rows.mean(), pixel(plot, 1, 1)), (rows > rows.mean(), pixel(plot, -1, -0.5))):
        assert (columns[dot].mean(), rows[dot].mean()) == pytest.approx(place.toTuple(), abs=1.5)
        assert np.ptp(rows[dot]) == np.ptp(columns[dot]) >= 3


def test_a_polar_beam_points_where_it_is_steered(qtbot, open_window):
    array = dsp.SensorArray.linear(16)
    scope = blocks.Beampattern(array, "CMCC", polar=True, limits=(-20, 0))
    _, card = watch(qtbot, open_window, [array.steering(40.0) / 16], scope)
    rows, columns = inked(card.view.plot, "#0072B2")
    centre = card.view.plot.base()
    reach = (centre.y() - rows) + 1j * (columns - centre.x())
    assert np.angle(reach[np.abs(reach).argmax()], deg=True) == pytest.approx(40, abs=1)
    scope.polar = False
    qtbot.waitUntil(lambda: hasattr(card.view.plot, "box"))
    assert card.view.plot.box.viewRange() == [[-90, 90], [-20, 0]]


def test_a_waterfall_has_its_newest_row_on_top_and_frequency_to_the_right(qtbot, open_window):
    tone = np.exp(2j * np.pi * np.cumsum(np.repeat([-0.25, 0.25], 1616)))
    _, card = watch(qtbot, open_window, tone, blocks.Waterfall(size=64, rows=100))
    plot = card.view.plot
    rows, columns = inked(plot, "#fde725")
    assert card.view.caption.text().startswith("Spans 3,200 samples")
    upper = rows < plot.area.center().y()
    for half, share in ((upper, 0.75), (~upper, 0.25)):
        assert np.median(columns[half]) == pytest.approx(plot.area.left() + share * plot.area.width(), abs=10)


@pytest.mark.parametrize("kind", SCOPE_KINDS)
def test_every_kind_of_scope_draws_nothing_zeros_and_wild_values(qtbot, open_window, kind):
    wild = np.r_[np.zeros(2048), np.tile([np.nan, np.inf, -np.inf, 1e308, -1e308, 1e-320, 0, 1], 256)]
    graph = Flowgraph().connect(blocks.VectorSource(wild, repeat=True), blocks.NullSink())
    window = open_window(graph)
    card = window.watch(graph.links[0].source, kind)
    for _ in range(2):
        advance(qtbot, window, 2048)
        assert not card.grab().isNull() and card.trouble.text() == ""


def test_clicking_a_stream_opens_a_scope_on_it_while_the_graph_runs(qtbot, open_window):
    gain, sink = blocks.Gain(3), blocks.VectorSink()
    graph = Flowgraph().connect(blocks.VectorSource(np.arange(10**6)), gain, blocks.Gain(-1), sink)
    window = open_window(graph, pace=5000, paused=False)
    qtbot.mouseClick(window.diagram.viewport(), LEFT, pos=stream(window.diagram, gain["out"]))
    card = window.scopes[-1]
    qtbot.waitUntil(lambda: len(card.view.picture.curves[0].y) > 50)
    assert card.scope.title == "Gain" and set(np.diff(card.view.picture.curves[0].y)) == {3}
    assert graph.running and not graph.paused
    card.close_button.click()
    press(window, window.toolbar.run)
    settle(qtbot, window)
    seen = card.scope.position
    advance(qtbot, window, 10)
    assert card.scope.position == seen and card not in window.scopes
    np.testing.assert_array_equal(sink.data, -3 * np.arange(graph.samples))
    shares = [item.text() for item in window.diagram.scene().items() if getattr(item, "text", str)().endswith("%")]
    assert len(shares) == 4 and sum(int(share[:-1]) for share in shares) == pytest.approx(100, abs=2)


def test_a_right_click_offers_other_scopes(qtbot, open_window):
    source = blocks.VectorSource([1j, -1], repeat=True)
    window = open_window(Flowgraph().connect(source, blocks.NullSink()))
    spot = stream(window.diagram, source["out"])
    QApplication.sendEvent(window.diagram.viewport(), QContextMenuEvent(QContextMenuEvent.Reason.Mouse, spot, spot))
    menu = QApplication.activePopupWidget()
    (choice,) = [action for action in menu.actions() if action.text() == "Constellation"]
    qtbot.mouseClick(menu, LEFT, pos=menu.actionGeometry(choice).center())
    advance(qtbot, window, 2)
    curve = window.scopes[-1].view.picture.curves[0]
    assert (curve.x.tolist(), curve.y.tolist()) == ([0, -1], [1, 0])


def test_a_scope_that_refuses_a_stream_says_why(open_window):
    graph = Flowgraph().connect(blocks.VectorSource([1j]), blocks.NullSink())
    window = open_window(graph)
    assert window.watch(graph.links[0].source, "learning curve") is None
    assert "powers, which are real" in window.statusBar().currentMessage()


def test_the_trigger_level_can_be_dragged(qtbot, open_window):
    scope = blocks.TimeScope(samples=100, trigger="rising", level=10, limits=(0, 100))
    window = open_window(Flowgraph().connect(blocks.VectorSource(np.arange(100), repeat=True), scope))
    advance(qtbot, window, 300)
    plot = window.scopes[0].view.plot
    drag(plot, knob(plot, "trigger"), pixel(plot, 50, 69.5))
    advance(qtbot, window, 300)
    curve = window.scopes[0].view.picture.curves[0]
    assert curve.y[curve.x == 0] == 70


def test_a_panned_view_stays_until_a_double_click(qtbot, open_window):
    window, card = watch(qtbot, open_window, np.arange(101), blocks.TimeScope(samples=101))
    plot = card.view.plot
    drag(plot, pixel(plot, 60, 50), pixel(plot, 40, 50))
    window.refresh()
    assert plot.box.viewRange()[0] == pytest.approx([20, 120], abs=1)
    assert inked(plot, card.view.picture.curves[0].colour)[1].max() == pytest.approx(pixel(plot, 100, 0).x(), abs=2)
    qtbot.mouseDClick(plot.viewport(), LEFT, pos=pixel(plot, 50, 50))
    assert plot.box.viewRange()[0] == [0, 100]


def test_clicking_a_name_in_the_legend_hides_its_curve(qtbot, open_window):
    _, card = watch(qtbot, open_window, np.exp(0.1j * np.arange(99)), blocks.TimeScope(samples=99))
    legend, (real, imaginary) = card.view.legend, card.view.picture.curves
    assert len(inked(card.view.plot, real.colour)[0])
    qtbot.mouseClick(legend, LEFT, pos=QPoint(20, legend.height() // 2))
    assert not len(inked(card.view.plot, real.colour)[0]) and len(inked(card.view.plot, imaginary.colour)[0])


def test_a_scope_that_cannot_draw_says_so_and_the_graph_goes_on(qtbot, open_window):
    class Broken(blocks.Scope):
        def draw(self):
            raise KeyError("oops")

    window, card = watch(qtbot, open_window, np.arange(9), Broken())
    assert "Broken cannot draw: KeyError" in card.trouble.text() and window.graph.samples == 9


def test_a_scope_is_saved_as_png_or_csv(qtbot, open_window, tmp_path):
    data = np.random.default_rng(0).standard_normal(5000)
    window, card = watch(qtbot, open_window, data, blocks.TimeScope(samples=5000))

    def save(name):
        card.ask_to_save()
        (dialog,) = [dialog for dialog in card.findChildren(QFileDialog) if dialog.isVisible()]
        with qtbot.waitSignal(card.said, timeout=30_000):
            dialog.fileSelected.emit(str(tmp_path / name))
        dialog.close()
        qtbot.wait(10)
        return window.statusBar().currentMessage()

    assert save("scope.png").startswith("Saved") and QImage(str(tmp_path / "scope.png")).size() == card.size()
    assert save("scope.csv").startswith("Saved")
    np.testing.assert_array_equal(np.loadtxt(tmp_path / "scope.csv", delimiter=",", skiprows=1)[:, -1], data)
    assert "does not exist" in save("nowhere/scope.png")


def test_scrolling_and_growing_axes_hold_still():
    scrolling, growing, spans = Range(), Range(), set()
    scrolling.take_time((0, 100), exact=False)
    for end in range(107, 10_000, 13):
        scrolling.take_time((end - 100, end), exact=False)
        growing.take_time((0, end), exact=False)
        assert (scrolling.span, scrolling.shift) == ((-100, 0), end) and end <= growing.span[1] <= 1.5 * end
        spans.add(growing.span)
    assert len(spans) < 20


@given(st.lists(st.tuples(st.floats(-1e30, 1e30), st.floats(-1e30, 1e30)), min_size=1, max_size=5))
def test_a_fitted_axis_covers_the_data_and_has_distinct_labels(pairs):
    axis = Range()
    for pair in pairs:
        axis.fit(*sorted(pair))
        assert axis.span[0] <= min(pair) and max(pair) <= axis.span[1] and axis.span[0] < axis.span[1]
        labels = [label for _, label in ticks(axis.span, 8)]
        assert 2 <= len(labels) == len(set(labels))
