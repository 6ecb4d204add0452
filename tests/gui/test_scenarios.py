import json
import shlex

import numpy as np
import pytest
from PySide6.QtCore import QPoint, QRect, Qt
from PySide6.QtWidgets import QApplication, QLabel

from corrflow import blocks, dsp, flowgraphs
from corrflow.cli.main import main
from hands import LEFT, advance, card_of, choose, control, drag, enter, knob, pixel, press, settle

PAIR = ("clms", "cmcc")


def gain_db(block, degrees):
    """Seven sensors half a wavelength apart, worked out afresh."""
    a = np.exp(1j * np.pi * (np.arange(7) - 3) * np.sin(np.radians(degrees)))
    return 20 * np.log10(abs(np.vdot(block.weights, a)))


def null_near(block):
    """The deepest direction beyond the second interferer."""
    return min(range(38, 81), key=lambda degrees: gain_db(block, degrees))


def drag_marker(window, scope, label, degrees):
    plot = card_of(window, window.graph[scope]).view.plot
    drag(plot, knob(plot, label), pixel(plot, degrees, 0))


@pytest.mark.parametrize("scope", ["Beams", "Patterns"])
def test_dragging_an_interferer_moves_the_null(qtbot, open_window, scope):
    graph = flowgraphs.beamforming(filters=PAIR)
    window, cmcc = open_window(graph), graph["CMCC"]
    advance(qtbot, window, 6000)
    assert null_near(cmcc) == pytest.approx(60, abs=6) and gain_db(cmcc, 43) > -20
    drag_marker(window, scope, "interferer 3", 43)
    advance(qtbot, window, 6000)
    assert null_near(cmcc) == pytest.approx(43, abs=6) and gain_db(cmcc, 43) < -20
    assert float(control(window, graph.controls, "interferer3").text.text()) == pytest.approx(43, abs=1)


def test_dragging_the_look_direction_turns_the_beam(qtbot, open_window):
    graph = flowgraphs.beamforming(filters=PAIR)
    window = open_window(graph)
    drag_marker(window, "Beams", "look", -50)
    advance(qtbot, window, 3000)
    assert gain_db(graph["CMCC"], -50) == pytest.approx(0, abs=0.2) and gain_db(graph["CMCC"], 0) < -6


def test_one_impulse_shatters_clms_and_spares_cmcc(qtbot, open_window):
    graph = flowgraphs.beamforming(filters=PAIR)
    window = open_window(graph)
    choose(control(window, graph.controls, "noise"), "gaussian")
    advance(qtbot, window, 3000)
    before = {name: graph[name].weights.copy() for name in PAIR}
    qtbot.mouseClick(window.panel.reveal(graph.controls).buttons["fire_impulse"], LEFT)
    advance(qtbot, window, 1)
    moved = {name: np.linalg.norm(graph[name].weights - before[name]) for name in PAIR}
    assert moved["clms"] > 0.1 and moved["cmcc"] < 1e-6


def test_the_impulses_can_be_moved_to_the_sensors(qtbot, open_window):
    graph = flowgraphs.beamforming(filters=PAIR)
    inputs = {link.target.key: link.source for link in graph.links if link.target.block is graph["CLMS"]}
    x, d = (graph.attach(inputs[port], blocks.VectorSink()) for port in "xd")
    window = open_window(graph)
    advance(qtbot, window, 2000)
    choose(control(window, graph.controls, "impulses"), "the sensors")
    advance(qtbot, window, 2000)
    assert abs(x.data[:2000]).max() < 40 < abs(d.data[:2000]).max()
    assert abs(d.data[2000:]).max() < 40 < abs(x.data[2000:]).max()


def test_the_filters_track_a_changed_system_in_another_noise(qtbot, open_window):
    graph = flowgraphs.sysid(filters=PAIR)
    noise = graph.attach(graph["Noise"], blocks.VectorSink())
    window, first = open_window(graph), graph["System"].weights.copy()
    choose(control(window, graph.controls, "noise"), "binary")
    advance(qtbot, window, 100)
    assert set(noise.data) == {-1, 1}
    enter(control(window, graph.controls, "noise"), "laplace(0.01)")
    qtbot.mouseClick(window.panel.reveal(graph.controls).buttons["change_system"], LEFT)
    advance(qtbot, window, 5000)
    second = graph["System"].weights
    assert np.linalg.norm(graph["CMCC"].weights - second) < 0.02 and np.linalg.norm(first - second) > 0.2


@pytest.mark.parametrize("name", ["sysid", "beamforming"])
def test_a_graph_gives_the_same_bits_live_as_headless(qtbot, open_window, name):
    graphs = [flowgraphs.SCENARIOS[name](seed=3) for _ in range(2)]
    filters = [[block for block in graph.blocks if isinstance(block, blocks.AdaptiveFilter)] for graph in graphs]
    errors = [[g.attach(f["e"], blocks.VectorSink()) for f in made] for g, made in zip(graphs, filters, strict=True)]
    graphs[0].run(3000)
    window = open_window(graphs[1], samples=3000, pace=2000)
    advance(qtbot, window, 123)
    press(window, window.toolbar.reset)
    advance(qtbot, window, 7)
    press(window, window.toolbar.run)
    qtbot.waitUntil(lambda: graphs[1].samples > 300, timeout=30_000)
    window.watch(graphs[1]["CMCC"]["y"], "spectrum")
    qtbot.keyClick(window, Qt.Key.Key_F)
    settle(qtbot, window, "finished")
    for headless, live in zip(*errors, strict=True):
        assert len(live.data) == 3000 and live.data.tobytes() == headless.data.tobytes()


def test_the_copied_line_reproduces_the_run(qtbot, open_window, capsys):
    graph = flowgraphs.beamforming(seed=5)
    graph["Noise"].law = dsp.noise.Binary(2)
    window = open_window(graph, command="corrflow run beamforming --seed 5 --set 'Noise.law=binary(2)'")
    choose(control(window, graph.controls, "noise"), "mixture")
    drag_marker(window, "Beams", "look", 12)
    enter(control(window, graph["Steer"], "angles"), "[12, -40, 35, 70]")
    enter(control(window, graph["CMCC"], "sigma"), "auto")
    qtbot.keyClick(control(window, graph["CLMS"], "step").slider, Qt.Key.Key_Left)
    window.setFocus()
    qtbot.keyClick(window, Qt.Key.Key_C)
    line = QApplication.clipboard().text()
    names = [word.partition("=")[0] for word in shlex.split(line) if "=" in word]
    assert {"CMCC.sigma", "look"} < set(names) and not {"CMCC MSD.reference", "CAP.step"} & set(names)
    press(window, window.toolbar.reset)
    advance(qtbot, window, 1000)
    assert main([*shlex.split(line)[1:], "--headless", "--json", "--samples", "1000"]) == 0
    rerun = json.loads(capsys.readouterr().out)["filters"]
    for name, figures in graph.controls.figures().items():
        assert rerun[name]["msd_db"] == figures["msd_db"]


@pytest.mark.parametrize("size", [(1280, 720), (1920, 1080)])
@pytest.mark.parametrize("name", flowgraphs.SCENARIOS)
def test_nothing_is_clipped_or_overlapping(qtbot, open_window, name, size):
    window = open_window(flowgraphs.SCENARIOS[name](), size=size)
    advance(qtbot, window, 3000)
    qtbot.wait(20)
    window.refresh()
    assert window.size().toTuple() == size
    places = [QRect(card.mapTo(window, QPoint()), card.size()) for card in (*window.scopes, window.panel_card)]
    for index, place in enumerate(places):
        assert window.rect().contains(place) and not any(place.intersects(other) for other in places[:index])
    assert window.panel.widget().width() <= window.panel.viewport().width()
    for card in window.scopes:
        assert card.heading.text() == card.scope.title
        for label in filter(QLabel.isVisible, card.findChildren(QLabel)):
            assert label.height() >= label.heightForWidth(label.width())
        if plot := card.view.plot:
            areas = [pin.label.area for pin in plot.pins]
            assert plot.area.height() > 100 and all(plot.area.contains(area) for area in areas)
            assert not any(one.intersects(other) for index, one in enumerate(areas) for other in areas[:index])
