import copy
import csv
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from corrflow import blocks, dsp
from corrflow.blocks.sinks.scopes import palette
from corrflow.blocks.sinks.scopes.picture import thin
from corrflow.runtime import Flowgraph, GraphError
from jig import signal

ARRAY = dsp.SensorArray.linear(2)
SCOPES = {
    "time": blocks.TimeScope,
    "triggered": lambda: blocks.TimeScope(samples=16, trigger="rising"),
    "whole": lambda: blocks.TimeScope(samples="all"),
    "spectrum": lambda: blocks.SpectrumScope(size=16, peak_hold=True),
    "waterfall": lambda: blocks.Waterfall(size=16),
    "constellation": blocks.Constellation,
    "histogram": lambda: blocks.Histogram(log=True),
    "readout": lambda: blocks.Readout(db=True),
    "learning": blocks.LearningCurve,
    "weights": lambda: blocks.WeightScope(reference=[1, 2]),
    "beam": lambda: blocks.Beampattern(ARRAY, optimum=[0.5, 0.5], directions=[10]),
    "polar": lambda: blocks.Beampattern(ARRAY, polar=True, directions={"look": 10}),
}


def wild():
    x = signal(300, channels=2)
    x[[250, 260, 270, 280, 299]] = np.array([np.nan, np.inf, -np.inf, 1e308, np.nan])[:, None]
    return x


def assert_drawable(picture):
    for curve in picture.curves:
        assert curve.x.shape == curve.y.shape
        assert not np.isinf(curve.y).any()
    for axis in filter(None, (picture.x, picture.y, picture.image and picture.image.scale)):
        assert axis.label
        assert axis.limits is None or -np.inf < axis.limits[0] < axis.limits[1] < np.inf
    assert all(reading.text for reading in picture.readings)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SCOPES)
def test_a_scope_has_a_picture_before_any_sample_and_after_wild_ones(name):
    scope = pickle.loads(pickle.dumps(copy.deepcopy(SCOPES[name]())))
    assert_drawable(scope.picture())
    for x in (wild()[:1], np.zeros((5000, 2)), wild(), np.full((5000, 2), np.nan)):
        scope(x)
        assert_drawable(scope.picture())


@pytest.mark.filterwarnings("error")
def test_matplotlib_draws_every_scope_with_wild_samples(tmp_path):
    scopes = [make() for make in SCOPES.values()]
    for scope in scopes:
        scope(wild())
    blocks.save_scopes([*scopes, blocks.Waterfall()], tmp_path / "all.png", title="$5 of $^", size=(1000, 700))
    assert imread(tmp_path / "all.png").shape[:2] == (700, 1000)


@given(st.integers(3, 20000), st.integers(2, 300), st.floats(0, 1), st.sampled_from([-99.0, 99.0]))
def test_thinning_never_hides_a_spike(n, points, place, height):
    y, at = signal(n), round(place * (n - 1))
    y[::7], y[at] = np.nan, height
    kept_x, kept_y = thin(np.arange(n), y, points)
    assert len(kept_y) <= points + 3
    assert kept_x[kept_y == height].tolist() == [at]


@given(st.integers(0, 49_999), st.lists(st.integers(0, 50_000), max_size=6))
def test_a_learning_curve_keeps_a_spike_in_its_place_however_the_stream_is_cut(at, cuts):
    power = np.linspace(1, 0.01, 50_000)
    power[at] = 1000
    whole, cut = blocks.LearningCurve(), blocks.LearningCurve()
    whole(power)
    for part in np.split(power, sorted(cuts)):
        cut(part)
    curve = cut.picture(points=100).curves[0]
    assert curve.y.max() == pytest.approx(30)
    assert abs(curve.x[curve.y.argmax()] - at) < 32
    assert (curve.x[0], curve.x[-1]) == (0, 49_999)
    np.testing.assert_array_equal(cut.picture().curves[0].y, whole.picture().curves[0].y)


@pytest.mark.parametrize("name", SCOPES)
def test_memory_does_not_grow_with_the_stream(name):
    scope, x = SCOPES[name](), signal(10_000, channels=2)
    scope(x)
    tracemalloc.start()
    for _ in range(20):
        scope(x.copy())
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < x.nbytes / 2


def test_a_picture_taken_while_the_graph_runs_is_one_unbroken_stretch():
    scope, period = blocks.TimeScope(samples=500), 1009
    graph = Flowgraph().connect(blocks.VectorSource(np.arange(period), repeat=True), scope).start(frame=37)
    try:
        while graph.samples < 50_000:
            curve = scope.picture().curves[0]
            np.testing.assert_array_equal(curve.y, curve.x % period)
            scope.samples = 800 - scope.samples
    finally:
        graph.stop()
    graph.wait()


def test_the_trigger_holds_a_rare_event_and_its_marker_moves_the_level():
    scope, x = blocks.TimeScope(samples=100, trigger="rising", level=5), np.zeros(100_000)
    x[1234] = 9
    scope(x)
    picture = scope.picture()
    assert picture.curves[0].x[picture.curves[0].y == 9].tolist() == [0]
    picture.markers[0].move(2.5)
    assert scope.level == 2.5


@pytest.mark.parametrize(
    ("rate", "time", "end", "frequency", "tone"),
    [(None, "samples", 1023, "cycles/sample", -0.25), (100, "s", 10.23, "Hz", -25), (8000, "ms", 127.875, "kHz", -2)],
)
def test_axes_take_their_units_from_the_rate(rate, time, end, frequency, tone):
    scopes = blocks.TimeScope(), blocks.SpectrumScope()
    for scope in scopes:
        scope(np.exp(-0.5j * np.pi * np.arange(1024)), rate=rate)
    trace, spectrum = (scope.picture() for scope in scopes)
    assert (trace.x.unit, trace.curves[0].x[-1]) == (time, pytest.approx(end))
    assert (spectrum.x.unit, spectrum.curves[0].x[spectrum.curves[0].y.argmax()]) == (frequency, tone)


def test_a_silent_input_has_no_spectrum_to_stretch_the_axis():
    scope = blocks.SpectrumScope(2, size=64)
    scope(np.zeros(640), signal(640))
    silent, other = scope.picture().curves
    assert not np.isfinite(silent.y).any() and np.isfinite(other.y).all()


@pytest.mark.parametrize("gap", [0.0, np.nan])
def test_silence_takes_the_darkest_colour_of_a_waterfall(gap):
    scope = blocks.Waterfall(size=64, rows=10)
    scope(np.append(np.zeros(600), np.full(40, gap)))
    image = scope.picture().image
    assert np.nanmax(image.values) <= image.scale.limits[0]


def test_peak_hold_remembers_a_burst_until_it_is_cleared():
    scope = blocks.SpectrumScope(size=64, averages=1, peak_hold=True)
    scope(np.concatenate([1000 * signal(64), signal(6400)]))
    now, peak = scope.picture().curves
    assert np.median(peak.y - now.y) > 50
    scope.clear_peaks()
    scope(signal(32))
    np.testing.assert_allclose(*(curve.y for curve in scope.picture().curves))


def test_a_histogram_counts_far_outliers_and_keeps_its_bins_for_the_rest():
    scope = blocks.Histogram()
    scope(np.append(signal(5000), [1e6, np.nan]))
    picture = scope.picture()
    assert picture.readings[0].value == 2
    assert picture.curves[0].y.max() == pytest.approx(1 / np.sqrt(2 * np.pi), rel=0.2)


def test_an_algorithm_has_its_colour_in_any_company_and_no_two_curves_share_one():
    names = ["noise", "cmcc error", "CAPMCC", "CMCC σ = 8", "capture"]
    colours = palette.colours(names)
    assert colours[1:3] == [palette.ALGORITHMS["CMCC"], palette.ALGORITHMS["CAPMCC"]]
    assert len(set(colours)) == len(names)
    assert set(palette.ALGORITHMS) == {name.upper() for name in blocks.FILTERS}


def test_a_diverged_filter_is_marked_and_the_others_are_not():
    filters = [blocks.CLMS(2, step=50.0, on_divergence="mark"), blocks.CMCC(2, step=0.01, sigma=2.0)]
    graph, x, scope = Flowgraph(), blocks.VectorSource(signal(2000)), blocks.WeightScope(filters)
    for block in filters:
        graph.connect(x, block["x"]).connect(x, block["d"]).connect(block["w"], scope[block.name])
    graph.run()
    assert [curve.label for curve in scope.picture().curves] == ["CLMS (diverged)", "CMCC"]


def test_a_saved_picture_shows_the_curve_in_its_colour(tmp_path):
    scope = blocks.LearningCurve("CLMS")
    scope(signal() ** 2)
    scope.save(tmp_path / "curve.png")
    pixels = imread(tmp_path / "curve.png")[..., :3]
    assert (abs(pixels - to_rgb(palette.ALGORITHMS["CLMS"])).max(axis=-1) < 0.02).sum() > 1000


def read_csv(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def test_a_csv_holds_every_kept_sample_with_its_time(tmp_path):
    scope, x = blocks.TimeScope(["a", "b"], samples=5000), signal(5000)
    scope(x, -x, rate=100)
    scope.save(tmp_path / "trace.csv")
    head, *rows = read_csv(tmp_path / "trace.csv")
    assert head == ["Time (s)", "a", "b"]
    np.testing.assert_allclose(np.array(rows, float), np.column_stack([np.arange(5000) / 100, x, -x]), rtol=1e-12)


@pytest.mark.parametrize("name", SCOPES)
def test_every_scope_saves_a_table_with_even_rows(name, tmp_path):
    scope = SCOPES[name]()
    scope(signal(1100, channels=2))
    scope.save(tmp_path / "scope.csv")
    rows = read_csv(tmp_path / "scope.csv")
    assert len(rows) > 1
    assert len({len(row) for row in rows}) == 1


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: blocks.TimeScope(["a", "a"]), "different names"),
        (lambda: blocks.TimeScope(samples=10**9), "at most"),
        (lambda: blocks.SpectrumScope(size=1 << 20, averages=100), "limit"),
        (lambda: blocks.Histogram(limits=(1, 1)), "a lower and a higher"),
        (lambda: blocks.Beampattern(ARRAY, limits=(0, -40)), "a lower and a higher"),
        (lambda: blocks.TimeScope().save("picture.bmp"), r"\.png, \.pdf, \.svg or \.csv"),
        (lambda: blocks.save_scopes([blocks.TimeScope()] * 2, "two.csv"), "one scope"),
        (lambda: blocks.save_scopes([], "none.png"), "no scope"),
    ],
)
def test_bad_arguments_are_refused_with_the_cause(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


def test_streams_that_do_not_fit_are_refused_before_any_sample():
    with pytest.raises(GraphError, match="2 sensors, but an input has 3"):
        blocks.Beampattern(ARRAY)(np.ones((1, 3)))
    with pytest.raises(GraphError, match="ErrorPower"):
        blocks.LearningCurve()([1j])
