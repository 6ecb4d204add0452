"""Filters written with the two hooks: their results, their state, their files and their faults."""

import copy
import inspect
import math
import os
import runpy
import subprocess
import sys
from pathlib import Path

import cloudpickle
import numpy as np
import pytest

import equations
from corrflow import Flowgraph, Parameter, State, blocks, dsp, flowgraphs
from corrflow.runtime import BlockError
from jig import signal

OWN = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "own_filters.py"))
Huber, Momentum = OWN["Huber"], OWN["Momentum"]


def huber(size):
    return min(1, 0.5 / size) if size else 1


def proportionate(w, x, e):
    shares = np.maximum(abs(w), 0.05 * max(*abs(w), 0.01))
    shares /= np.mean(shares)
    return 0.3 * e.conj() * shares * x / (np.vdot(x, shares * x).real + 1e-6)


def momentum():
    moves = [0]
    return lambda w, x, e: moves.append(0.7 * moves[-1] + 0.01 * e.conj() * x) or moves[-1]


EXAMPLES = {
    "SignError": ({"step": 0.02}, lambda: lambda w, x, e: 0.02 * e.conj() / abs(e) * x),
    "Huber": ({"step": 0.02, "limit": 0.5}, lambda: lambda w, x, e: 0.02 * huber(abs(e)) * e.conj() * x),
    "ZeroAttracting": (
        {"step": 0.02, "pull": 1e-3},
        lambda: lambda w, x, e: 0.02 * e.conj() * x - 1e-3 * w / np.where(w, abs(w), 1),
    ),
    "Proportionate": ({"step": 0.3}, lambda: proportionate),
    "Momentum": ({"step": 0.01, "inertia": 0.7}, momentum),
}


def problem(dtype, taps=7, channels=None, n=200):
    x, size = signal(n, channels, dtype), taps * (channels or 1)
    d = equations.regressors(x, taps) @ signal(size, dtype=dtype, seed=1) + 0.1 * signal(n, dtype=dtype, seed=2)
    d[::17] += 20
    wide = np.result_type(dtype, float)
    return x, d.astype(dtype), dsp.Constraint(signal(size, 2, wide, seed=3), signal(2, dtype=wide, seed=4))


def in_graph(block, x, d, frame):
    graph, sinks = Flowgraph(), [blocks.VectorSink() for _ in block.outputs]
    graph.connect(blocks.VectorSource(x), block["x"]).connect(blocks.VectorSource(d), block["d"])
    for name, sink in zip(block.outputs, sinks, strict=True):
        graph.connect(block[name], sink)
    graph.run(frame=frame)
    return [sink.data for sink in sinks]


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_filter_equals_a_numpy_loop_under_a_constraint_at_any_frame_size(name, dtype):
    (x, d, constraint), (settings, change) = problem(dtype), EXAMPLES[name]
    expected = equations.own_update(x, d, 7, change(), constraint)
    for frame in (1, 7, 1000):
        results = in_graph(OWN[name](taps=7, constraint=constraint, **settings), x, d, frame)
        for result, wanted in zip(results, expected, strict=True):
            np.testing.assert_allclose(result, wanted, rtol=0, atol=1e-9)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("family", ["clms", "cap", "crls"])
def test_one_weighting_serves_every_family(family, dtype):
    class Robust(blocks.FILTERS[family]):
        limit = Parameter(1.0)
        weighting = staticmethod(Huber.weighting)

    (x, d, constraint), (equation, settings) = problem(dtype, 4, 3), equations.EQUATIONS[family]
    block = Robust(taps=4, limit=0.5, constraint=constraint, **settings)
    _, e, w = equation(x, d, 4, sigma=huber, constraint=constraint, **settings)
    np.testing.assert_allclose(in_graph(block, x, d, 64)[2], w, rtol=0, atol=1e-9)
    assert block.is_robust() and block.outliers == np.count_nonzero(abs(e) > 5)


@pytest.mark.parametrize("taps", [3, 3000])  # The temporary arrays of the long one do not fit on the stack.
def test_an_update_keeps_single_precision_and_meets_its_bound(taps):
    x, d, _ = problem(np.complex64, 3, 2)
    block = Momentum(taps, step=0.01 / taps, max_norm=0.01)
    y, _, w = in_graph(block, x, d, 50)
    assert y.dtype == w.dtype == np.complex64 and block.velocity.shape == (2 * taps,)
    assert np.linalg.norm(w, axis=1).max() <= 0.01 * (1 + 1e-5)
    free = Momentum(taps, step=0.01 / taps, inertia=0.0)
    np.testing.assert_allclose(free(x, d).y, blocks.CLMS(taps, step=0.01 / taps)(x, d).y, atol=1e-4)


class Annealed(blocks.CAP):
    """Its limit follows the size of the errors."""

    level = State(1)
    calls = State(0)

    @staticmethod
    def weighting(error, level, calls):
        calls += 1
        level[0] += 0.05 * (min(error, 3 * level[0]) - level[0])
        return math.exp(-error / (3 * level[0]))


def test_a_number_kept_as_state_moves_once_for_each_sample_and_returns_on_reset():
    x, d, _ = problem(float)
    block = Annealed(7, step=0.2, delta=0.01)
    e, level = block(x, d).e, 1.0
    for size in abs(e):
        level += 0.05 * (min(size, 3 * level) - level)
    assert (block.calls, block.level) == (len(x), pytest.approx(level))
    block.reset()
    assert block.level == 1
    np.testing.assert_array_equal(np.concatenate([block(x[:9], d[:9]).e, block(x[9:], d[9:]).e]), e)


def test_parameters_are_keywords_with_their_own_defaults_and_act_at_their_sample():
    assert inspect.signature(Huber).parameters["limit"].default == 1.0
    assert (OWN["SignError"]().step, OWN["SignError"](7, 0.5).step) == (0.003, 0.5)
    with pytest.raises(TypeError, match=r"no setting 'limt'.*limit"):
        Huber(limt=2)
    x, d, _ = problem(float)
    block = Momentum(7, inertia=0.0)
    block.set_at(100, step=0.02)
    steps = iter([0.005] * 100 + [0.02] * 100)
    expected = equations.own_update(x, d, 7, lambda w, x, e: next(steps) * e * x)
    np.testing.assert_allclose(block(x, d).y, expected[0], atol=1e-9)


@pytest.mark.parametrize("dtype", [np.float32, complex])
def test_a_rule_may_call_plain_functions_and_mix_types_in_a_dot_product(dtype):
    def shares(w):
        return np.abs(w) + 0.1

    def change(w, x, e):
        return 0.1 * np.conj(e) * x / (np.vdot(x, shares(w) * x).real + abs(np.dot(shares(w), x)))

    class Mixed(blocks.AdaptiveFilter):
        @staticmethod
        def update(w, x, e):
            w += change(w, x, e)

    x, d, _ = problem(dtype)
    np.testing.assert_allclose(Mixed(7)(x, d).y, equations.own_update(x, d, 7, change)[0], atol=1e-4)


def test_a_parameter_may_be_an_array_text_or_a_whole_number_and_may_be_called_delta():
    class Odd(blocks.AdaptiveFilter):
        steps, form, power, delta = Parameter((0.01, 0.02)), Parameter("plain"), Parameter(2), Parameter(0.5)

        @staticmethod
        def update(w, x, e, steps, form, power, delta):
            for k in range(power):
                w[k] += steps[k] * e * x[k] * (delta if form == "half" else 1.0)

    x, d, _ = problem(float)
    expected = equations.own_update(x, d, 2, lambda w, x, e: np.array([0.015, 0.01]) * e * x)
    np.testing.assert_allclose(Odd(2, steps=[0.03, 0.02], form="half")(x, d).y, expected[0], atol=1e-9)


@pytest.mark.parametrize("kind", [Huber, Momentum])
def test_nan_is_skipped_and_divergence_is_noticed(kind):
    x, d, _ = problem(float, n=2000)
    x[50], d[100] = np.nan, np.inf
    block = kind(7, step=0.01)
    block(x, d)
    assert block.skipped == 8 and np.isfinite(block.weights).all()
    wild = {"step": 3.0, "limit": 1e300} if kind is Huber else {"step": 3.0}
    with pytest.raises(blocks.DivergenceError, match="step"):
        kind(7, **wild)(x[200:], d[200:])
    marked = kind(7, on_divergence="mark", **wild)
    marked(x[200:], d[200:])
    assert marked.diverged
    marked.step = 0.01
    assert np.median(abs(marked(x[200:], d[200:]).e[-500:])) < 2 and not marked.diverged


@pytest.mark.parametrize("make", [lambda c: Momentum(7, c, inertia=0.8), lambda c: Annealed(7, 0.2, constraint=c)])
def test_a_saved_or_copied_filter_resumes_exactly_and_loading_needs_its_class(make, tmp_path):
    x, d, constraint = problem(complex)
    block = make(constraint)
    block(x[:90], d[:90])
    block.save(path := tmp_path / "own.npz")
    with pytest.raises(ValueError, match=f"of your own, {block.name}.*load_filter\\(path, {block.name}\\)"):
        blocks.load_filter(path)
    with pytest.raises(ValueError, match="which CAP cannot take"):
        blocks.CAP(7).load(path)
    twins = [blocks.load_filter(path, type(block)), type(block)(7).load(path), copy.deepcopy(block)]
    twins.append(cloudpickle.loads(cloudpickle.dumps(block)))
    expected = block(x[90:], d[90:]).y
    for twin in twins:
        np.testing.assert_array_equal(twin(x[90:], d[90:]).y, expected)


def test_a_file_of_an_earlier_version_of_the_class_is_refused_by_what_differs(tmp_path):
    Huber(3).save(tmp_path / "own.npz")
    later = type("Huber", (blocks.CLMS,), {"knee": Parameter(1.0), "weighting": staticmethod(lambda error, knee: 1.0)})
    with pytest.raises(ValueError, match="another version of Huber, which differs in knee, limit"):
        later(3).load(tmp_path / "own.npz")


def test_a_filter_defined_in_a_function_runs_in_the_workers_of_a_sweep():
    class Cut(blocks.CMCC):
        limit = Parameter(1.0)

        @staticmethod
        def weighting(error, limit):
            return 1.0 if error <= limit else limit / error

    def build(seed, limit):
        return flowgraphs.sysid(filters=[Cut(step=0.01, sigma=1, limit=limit), "clms"], seed=seed, scopes=False)

    sharp, blunt = flowgraphs.sweep(build, {"limit": [0.3, 1e9]}, runs=4, samples=1500, workers=2, progress=False)
    np.testing.assert_allclose(blunt["Cut MSD"].mean, blunt["CLMS MSD"].mean, rtol=1e-9)
    assert sharp["Cut MSD"].mean[-300:].mean() < sharp["CLMS MSD"].mean[-300:].mean() / 10


def uses_a_dictionary(error):
    size = error * 2
    return os.environ.get("GAIN", size)


def turns_real_weights(w, x, e):
    w += 1j * e * x


def reads_past_the_end(w, x, e):
    w[len(x)] = e


@pytest.mark.parametrize(
    ("hook", "rule", "message"),
    [
        ("weighting", uses_a_dictionary, r"cannot compile its weighting at line \d+ of .*`return os.environ.get"),
        ("weighting", lambda error: 1j * error, "must return one real number"),
        ("weighting", lambda error: -error, "at sample 0: .*gave a negative weight for the error 1"),
        ("update", lambda w, x, e: w + e * x, "must change w in place"),
        ("update", turns_real_weights, r"at line \d+ of .*`w \+= 1j.*complex"),
        ("update", reads_past_the_end, r"raised IndexError at line \d+ of .*`w\[len\(x\)\] = e`"),
    ],
)
def test_a_faulty_rule_gives_one_line_with_the_place_and_the_cause(hook, rule, message):
    base = blocks.CLMS if hook == "weighting" else blocks.AdaptiveFilter
    block = type("Faulty", (base,), {hook: staticmethod(rule)})(taps=2)
    with pytest.raises(BlockError, match=message) as caught:
        in_graph(block, np.ones(9), np.ones(9), None)
    assert caught.value.block == "Faulty" and str(caught.value).isprintable()


def loses_its_result(w, x, e):
    w = w + e * x


@pytest.mark.parametrize(
    ("base", "members", "message"),
    [
        (blocks.AdaptiveFilter, {"update": staticmethod(loses_its_result)}, r"`w = w \+ e \* x`.*in place"),
        (blocks.AdaptiveFilter, {"update": lambda self, w, x, e: None}, "must be a @staticmethod"),
        (blocks.AdaptiveFilter, {"update": staticmethod(lambda w, x: None)}, "must take w, x, e first"),
        (blocks.AdaptiveFilter, {"weighting": staticmethod(lambda error: 1)}, "never be called"),
        (blocks.CLMS, {"update": staticmethod(lambda w, x, e: None)}, "never be called"),
        (blocks.CLMS, {"weighting": staticmethod(lambda error, knee: 1)}, "'knee', which is no Parameter or State"),
        (blocks.CLMS, {"delta": Parameter(1.0)}, "would hide the filter's own delta"),
    ],
)
def test_a_faulty_declaration_is_refused_at_once(base, members, message):
    with pytest.raises(TypeError, match=message):
        type("Faulty", (base,), members)


def test_a_misspelt_hook_gets_a_warning():
    with pytest.warns(UserWarning, match="weigthing is never called; did you mean weighting"):
        type("Faulty", (blocks.CLMS,), {"weigthing": staticmethod(lambda error: 1)})


SCRIPT = """
import logging, numpy as np
from corrflow import blocks
logging.basicConfig(format="%(message)s"), logging.getLogger("corrflow").setLevel("INFO")
SHARE = {}
def make():
    class Scaled(blocks.CLMS):
        @staticmethod
        def weighting(error):
            return SHARE * {}
    return Scaled(step=1.0)
print(make()([1.0, 1.0], [1.0, 1.0]).y[1])
"""


def test_a_rule_is_loaded_from_disk_until_it_or_what_it_reads_changes():
    salt = np.random.default_rng().random()  # Or an earlier run of this test would have compiled it.

    def run(share, factor):
        done = subprocess.run([sys.executable, "-c", SCRIPT.format(share, factor)], capture_output=True, text=True)
        return pytest.approx(float(done.stdout)), "compiling Scaled.weighting" in done.stderr

    assert [run(salt, 1), run(salt, 1), run(salt / 2, 1)] == [(salt, True), (salt, False), (salt / 2, True)]
