import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from corrflow import blocks, flowgraphs
from corrflow.runtime import Flowgraph
from corrflow.workbench.diagram import Diagram, diagram_figure


def check_layout(graph):
    diagram = Diagram(graph)
    boxes = {box.block: box for box in diagram.boxes}
    assert set(boxes) == set(graph.blocks)
    for a, b in itertools.combinations(diagram.boxes, 2):
        assert a.x + a.width < b.x or b.x + b.width < a.x or a.y + a.height < b.y or b.y + b.height < a.y
    for wire in diagram.wires:
        for line in wire.lines:
            for (x0, y0), (x1, y1) in itertools.pairwise(line):
                assert 0 <= x1 <= diagram.width and 0 <= y1 <= diagram.height
                for box in diagram.boxes:
                    across = max(x0, x1) > box.x + 0.01 and min(x0, x1) < box.x + box.width - 0.01
                    assert not (across and max(y0, y1) > box.y and min(y0, y1) < box.y + box.height)
    for link in graph.links:
        box, (wire,) = boxes[link.target.block], [wire for wire in diagram.wires if wire.port == link.source]
        assert any(x == box.x and box.y < y < box.y + box.height for *_, (x, y) in wire.lines)


@pytest.mark.parametrize("name", flowgraphs.SCENARIOS)
def test_a_scenarios_streams_reach_their_blocks_and_cross_none(name):
    check_layout(flowgraphs.SCENARIOS[name]())


@given(st.lists(st.tuples(st.integers(0, 99), st.integers(0, 99), st.booleans()), min_size=1, max_size=10))
def test_a_random_graphs_streams_reach_their_blocks_and_cross_none(steps):
    graph, made = Flowgraph(), [blocks.VectorSource([1.0], rate=8000)]
    for first, second, loop in steps:
        add = blocks.Add()
        graph.connect(made[first % len(made)], add[0])
        graph.connect(*((add, blocks.Delay(1), blocks.Gain(0.5)) if loop else (made[second % len(made)],)), add[1])
        made.append(add)
    check_layout(graph)


def test_the_saved_diagram_has_types_rates_and_shares(tmp_path):
    source = blocks.VectorSource([[1j, 2]] * 100, rate=48000).named("$cost")
    graph = Flowgraph().connect(source, blocks.Decimate(4), blocks.NullSink()).run()
    flowgraphs.save_diagram(graph, tmp_path / "graph.svg")
    text, seconds = (tmp_path / "graph.svg").read_text(encoding="utf-8"), graph.timings()
    for words in ("$cost", "complex128×2", "48 kHz", "12 kHz", f"{seconds['Decimate'] / sum(seconds.values()):.0%}"):
        assert f"<!-- {words} -->" in text
    with pytest.raises(ValueError, match=r"\.png, \.pdf or \.svg"):
        flowgraphs.save_diagram(graph, tmp_path / "graph.txt")


def test_an_unfinished_graph_is_drawn_without_types_and_a_loop_needs_no_delay():
    add, graph = blocks.Add(3), Flowgraph()
    assert diagram_figure(graph).axes
    graph.connect(blocks.VectorSource([1.0]), add, blocks.Gain(0.5), add[1])
    diagram = Diagram(graph)
    assert [box.column for box in diagram.boxes] == [0, 1, 2]
    assert [(len(wire.arrows), wire.texts) for wire in diagram.wires] == [(1, [])] * 3
    assert "Gain" in [text.get_text() for text in diagram_figure(graph).axes[0].texts]
