"""Results as rows for pandas, as plots, and as a notebook shows them."""

import numpy as np
import pandas
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from corrflow import Flowgraph, blocks, dsp, flowgraphs
from jig import signal

NASTY = "<script>$\\nope$"


def build(seed, std=1.0, kind="plain"):
    source = blocks.NoiseSource(dsp.noise.Gaussian(std), seed=seed)
    return Flowgraph().connect(source, blocks.VectorSink().named("kept"))


def measure(graph):
    data = graph["kept"].data
    return {"power": data**2, NASTY: data.var(), "phase": data[0] * 1j, "square": np.outer(data[:2], data[:2])}


@pytest.fixture(scope="module")
def sweep():
    grid = {"std": [10, 0.1, 1], "kind": ["plain", NASTY]}
    return flowgraphs.sweep(build, grid, runs=5, samples=20, measure=measure, workers=1)


def test_pandas_takes_the_rows_of_a_sweep_and_of_an_ensemble(sweep):
    table = pandas.DataFrame(sweep.rows())
    assert table["std"].tolist() == [10, 10, 0.1, 0.1, 1, 1]
    np.testing.assert_allclose(table[f"{NASTY} median"], sweep.array(NASTY, "median").ravel())
    np.testing.assert_allclose(table["power mean"], sweep.array("power")[..., -2:].mean(axis=-1).ravel())
    assert pandas.DataFrame(sweep[0].rows())["measure"].tolist() == ["power", NASTY, "phase", "square"]
    np.testing.assert_array_equal(pandas.DataFrame(sweep[0].rows("power"))["90%"], sweep[0]["power"].quantiles[0.9])
    assert len(sweep.rows("square")) == 6 * 4


def test_plots_hold_the_medians_and_go_on_the_given_axes(sweep):
    left, right = Figure().subplots(1, 2)
    assert sweep.plot(left, measure=NASTY, db=False) is left
    assert (len(left.lines), left.get_xlabel(), left.get_xscale()) == (2, "std", "log")
    np.testing.assert_allclose(left.lines[0].get_xydata().T, [[0.1, 1, 10], sweep.array(NASTY, "median")[[1, 2, 0], 0]])
    sweep[0].plot(right, db=True)
    np.testing.assert_allclose(right.lines[0].get_ydata(), 10 * np.log10(sweep[0]["power"].median))
    made = sweep[0].plot(measure=NASTY)
    assert made.figure is pyplot.gcf()
    pyplot.close(made.figure)


def test_a_users_names_stay_text_in_a_table_and_a_picture(sweep):
    for result in (sweep, sweep[1]):
        page = result._repr_mimebundle_()["text/html"]
        assert "<script>" not in page
        assert "&lt;script&gt;<span>$</span>" in page


def test_settings_that_are_not_numbers_label_the_axis():
    words = flowgraphs.sweep(build, {"kind": ["a", blocks.CMCC]}, runs=2, samples=5, workers=1)
    assert [label.get_text() for label in words.plot(Figure().subplots()).get_xticklabels()] == ["a", "CMCC"]


def test_an_identification_gives_rows_a_plot_and_its_warnings():
    x = signal(500)
    with pytest.warns(UserWarning, match="longer"):
        found = flowgraphs.identify(blocks.VectorSource(x, 100), np.convolve(x, [1, 0.5, 0.5])[:500], 2)
    np.testing.assert_allclose(pandas.DataFrame(found.rows()), np.c_[[0, 1], [0, 0.01], found.impulse_response])
    np.testing.assert_array_equal(found.plot(Figure().subplots()).lines[0].get_ydata(), found.impulse_response)
    assert "longer than 2 taps" in found._repr_mimebundle_()["text/html"]


def test_showing_an_unfinished_graph_leaves_it_free_to_be_finished():
    graph, add, kept = Flowgraph(), blocks.Add(), blocks.VectorSink()
    assert graph.connect(blocks.VectorSource([1, 2]), add[0])._repr_png_().startswith(b"\x89PNG")
    graph.connect(blocks.VectorSource([1j, 2j]), add[1]).connect(add, kept).run()
    assert kept.data.tolist() == [1 + 1j, 2 + 2j]
