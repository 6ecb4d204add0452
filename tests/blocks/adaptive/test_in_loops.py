"""Filters whose y comes back to them at the same sample: decisions, noise control, and the plain path beside both."""

import numpy as np
import pytest
from scipy.signal import lfilter

import equations
from corrflow import Block, Flowgraph, Parameter, State, blocks, dsp
from corrflow.blocks import CLMS, CMCC, FIR, FilteredX, Slicer, VectorSink, VectorSource
from corrflow.runtime import BlockError, GraphError
from corrflow.runtime.driver import Driver
from jig import signal

QPSK = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / np.sqrt(2)
RECEIVED = lfilter([1, 0.25j, -0.1], 1, np.random.default_rng(0).choice(QPSK, 300)) + 0.03 * signal(300, dtype=complex)
RECEIVED[::41] += 5
SPIKE = np.eye(5)[0]
PATH = np.array([0.1j, 0.8, 0.3 - 0.2j])


def tap(graph, port):
    graph.connect(port, sink := VectorSink())
    return sink


def directed(adaptive, decide, x=RECEIVED, tags=()):
    adaptive.weights = np.eye(adaptive.taps * x[0].size)[0]
    graph = Flowgraph().connect(VectorSource(x, tags=tags), adaptive["x"]).connect(adaptive["y"], decide, adaptive["d"])
    return graph, [tap(graph, adaptive[name]) for name in adaptive.outputs]


def in_python(y):
    return equations.nearest(y, QPSK)


@pytest.mark.parametrize("frame", [1, 7, 1000])
@pytest.mark.parametrize("compiled", [True, False])
def test_a_decision_directed_loop_equals_a_numpy_loop(frame, compiled, capsys, monkeypatch):
    fed, feed = set(), Driver.feed
    monkeypatch.setattr(Driver, "feed", lambda self, *args: fed.add(type(self.block)) or feed(self, *args))
    constraint = dsp.Constraint(np.eye(5)[:, 4:] + 0.1j * np.eye(5)[:, 3:4], [0.0])
    graph, (y, e, w) = directed(CMCC(5, 0.03, 0.5, constraint, every=4), Slicer("qpsk") if compiled else in_python)
    graph.run(frame=frame).describe()
    X = equations.regressors(RECEIVED, 5)
    expected = equations.with_target(X, lambda n, y: in_python(y), 0.03, 0.5, SPIKE, constraint)
    np.testing.assert_allclose([y.data, e.data], expected, rtol=0, atol=1e-9)
    np.testing.assert_allclose(np.sum(w.data.conj() * X[1::4], axis=1), y.data[1::4], atol=1e-9)
    assert (CMCC in fed) != compiled
    said = "compiled into one kernel" if compiled else "not compiled, because in_python has no compiled form"
    assert said in capsys.readouterr().out


class Leaky(blocks.AdaptiveFilter):
    step = Parameter(0.01)
    last = State(0.0, per_weight=True)

    @staticmethod
    def update(w, x, e, step, last):
        last[:] = 0.5 * last + step * np.conj(e) * x
        w += last


@pytest.mark.parametrize("kind", [blocks.CAPMCC, blocks.CRMCC, Leaky])
def test_a_compiled_loop_equals_the_plain_path_with_tags_settings_channels_and_nan(kind):
    x = np.column_stack([RECEIVED, np.roll(RECEIVED, 1)])
    x[150, 1], results = np.nan, []
    for decide in (Slicer(), in_python):
        graph, sinks = directed(adaptive := kind(3), decide, x, tags=[(70, "frozen", True), (71, "mark", 1)])
        adaptive.set_at(100, frozen=False)
        graph.run(frame=64)
        assert [[tag.offset for tag in sink.received_tags] for sink in sinks] == [[70, 71]] * 3
        assert adaptive.skipped == 3 and np.ptp(sinks[2].data[69:100].real, axis=0).max() == 0
        results.append(np.column_stack([sink.data for sink in sinks]))
    np.testing.assert_allclose(*results, rtol=0, atol=1e-9, equal_nan=False)


def test_fixed_filters_and_delays_join_the_kernel_in_single_precision(capsys):
    x, add = signal(300, 2, np.complex64), blocks.Add()
    graph = Flowgraph().connect(VectorSource(x), add)
    graph.connect(add, fir := FIR([0.2, -0.1j, 0.3]), blocks.IIR([0.5], [1, -0.4]), blocks.Delay(2), add[1])
    fir.set_at(100, taps=fir.taps)  # One sample takes the plain path, which must find the same state.
    sink = tap(graph, add)
    graph.run(frame=64).describe()
    denominator = np.r_[1, -0.4, 0, 0, 0] - 0.5 * np.r_[0, 0, fir.taps]
    np.testing.assert_allclose(sink.data, lfilter([1, -0.4], denominator, x, axis=0), atol=1e-5)
    assert sink.data.dtype == np.complex64 and "is compiled" in capsys.readouterr().out


class Register(Block):
    """Gives the sample that it took last."""

    independent = {"out": "x"}  # noqa: RUF012
    held = State(0.0)

    def work(self, x):
        out, self.held = np.r_[self.held, x[:-1]], x[-1]
        return out


@pytest.mark.parametrize("frame", [1, 1000])
def test_any_block_can_declare_an_independent_output(frame):
    add, register = blocks.Add(), Register()
    graph = Flowgraph().connect(VectorSource(signal(50)), add, register, add[1])
    sums, held = tap(graph, add), tap(graph, register)
    graph.run(frame=frame)
    np.testing.assert_allclose(sums.data, np.cumsum(signal(50)))
    assert held.data.tolist() == [0, *sums.data[:-1]]


def test_a_loop_through_a_dependent_output_still_needs_a_delay():
    adaptive = CLMS()
    with pytest.raises(GraphError, match="has no delay"):
        Flowgraph().connect(VectorSource(RECEIVED), adaptive).connect(adaptive["e"], Slicer(), adaptive["d"]).check()


def duct(control, x, d, path=PATH, plain=False):
    microphone = blocks.Subtract()
    graph = Flowgraph().connect(VectorSource(d), microphone, control["e"]).connect(VectorSource(x), control["x"])
    graph.connect(control["y"], FIR(path), *[np.positive] * plain, microphone[1])
    return graph, tap(graph, microphone)


def noise(n):
    x = signal(n, dtype=complex)
    return x, lfilter(np.convolve(PATH, [0, 0, 0.5, -0.3j]), 1, x)


@pytest.mark.parametrize(("frame", "plain"), [(1, False), (7, False), (1000, False), (7, True)])
def test_filtered_x_equals_a_numpy_loop(frame, plain):
    (x, d), model = noise(300), 0.9 * PATH
    d[::37] += 10
    control = FilteredX(CMCC(6, step=0.02, sigma=1.0), model)
    control.filter.set_at(200, step=0.01)
    graph, heard = duct(control, x, d, plain=plain)
    graph.run(frame=frame)
    w, y, errors = np.zeros(6), np.zeros(3), []
    for n, (raw, filtered) in enumerate(
        zip(*(equations.regressors(s, 6) for s in (x, lfilter(model, 1, x))), strict=True)
    ):
        y = np.r_[np.vdot(w, raw), y[:-1]]
        errors.append(e := d[n] - PATH @ y)
        w = w + (0.02 if n < 200 else 0.01) * equations.kernel(e, 1.0) * e.conj() * filtered
    np.testing.assert_allclose(heard.data, errors, rtol=0, atol=1e-9)


def test_a_secondary_path_is_identified_first_at_any_frame_size_and_again_after_a_reset():
    (x, d), results = noise(4000), []
    control = FilteredX(CMCC(6), blocks.CRMCC(4, forgetting=1), probe=2000, probe_level=3, compensate=True)
    graph, heard = duct(control, x, d)
    for frame in (77, 10000):
        results.append(graph.run(frame=frame) and heard.data)
        np.testing.assert_allclose(control.secondary, np.r_[PATH, 0], atol=0.02)
        graph.reset()
    np.testing.assert_allclose(*results, rtol=0, atol=1e-9)
    assert np.std(results[0][-500:]) < np.std(d) / 1000


def test_a_probe_that_is_not_heard_gets_a_warning_and_a_wrong_path_an_error():
    x, d = noise(20000)
    with pytest.warns(UserWarning, match="hardly heard its probe"):
        duct(FilteredX(CMCC(6), blocks.CRMCC(4, forgetting=1)), x[:900], d[:900], path=0 * PATH)[0].run()
    with pytest.raises(BlockError, match=r"FilteredX failed at sample .* diverged"):
        duct(FilteredX(CLMS(6, step=0.1), -PATH), x, d)[0].run()


def test_silence_and_nan_leave_noise_control_working():
    x, d = noise(4000)
    x[:500] = d[:500] = 0
    x[900], d[1200] = np.nan, np.inf
    graph, heard = duct(FilteredX(CMCC(6), PATH, compensate=True), x, d)
    graph.run()
    assert np.count_nonzero(~np.isfinite(heard.data)) == 1 and abs(heard.data[-200:]).max() < 1e-3


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: FilteredX(CLMS(4), []), "secondary path is empty"),
        (lambda: FilteredX(CLMS(4), [1, np.nan]), "secondary path"),
        (lambda: FilteredX("cmcc", [1]), "needs an adaptive filter"),
        (lambda: FilteredX(CLMS(4), [1], probe=100), "give a filter as `secondary`"),
        (lambda: Slicer("17qam"), "unknown modulation"),
        (lambda: blocks.Equalizer(CLMS(4), sps=2, feedback=3), "at least sps \\+ feedback = 5"),
    ],
)
def test_a_bad_setting_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("frame", [50, 8000])
@pytest.mark.parametrize("sign", [1, -1])
def test_only_a_loudspeaker_that_makes_the_noise_grow_gets_a_warning(sign, frame, recwarn):
    x = signal(8000) * np.geomspace(1e-5, 1, 8000)  # A fan that starts up, and whose noise arrives late.
    d = lfilter([0, 0, 0, 0.5, 0.3], 1, x) * np.where(np.arange(8000) < 3000, 1e-6, 1)
    control, microphone = FilteredX(CLMS(8, step=0.05, normalized=True), sign * PATH), blocks.Subtract()
    graph = Flowgraph().connect(VectorSource(d), microphone, control["e"])
    graph.connect(VectorSource(x), control, FIR(PATH), microphone[1]).run(frame=frame)
    assert ["makes the noise grow" in str(warning.message) for warning in recwarn] == [True] * (sign < 0)


def test_a_setting_of_the_held_filter_is_pointed_out():
    with pytest.warns(UserWarning, match=r"did you mean \.filter\.step\?"):
        FilteredX(CMCC(8), PATH).step = 0.1
