"""A written module makes the same graph again, and what cannot be written is refused by name."""

import copy
import gc
import importlib.util
import inspect
import pickle
import sys
import threading
import weakref
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from corrflow import Block, Flowgraph, Parameter, blocks, dsp, flowgraphs
from corrflow.runtime import Subgraph, Tunable
from corrflow.workbench.sketches.from_graph import to_python
from corrflow.workbench.sketches.likeness import alike


def cases_in(path):
    """As a module with a name, from which a case's own classes can be imported."""
    spec = importlib.util.spec_from_file_location(f"cases_{path.stem}", path)
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.CASES


FILES = sorted((Path(__file__).parents[1] / "blocks" / "cases").glob("*.py"))
CASES = {f"{path.stem}-{i}": case for path in FILES for i, case in enumerate(cases_in(path))}


def rebuilt(graph):
    """The graph that the text builds, once that has been seen to give the same text."""
    names, text = {}, to_python(graph)
    exec(text, names)
    again = names["build"]()
    assert to_python(again) == text
    assert [block.name for block in again.blocks] == [block.name for block in graph.blocks]
    return again


def results(graph, samples=300):
    graph.reset()
    graph.run(samples=samples)
    return [block.data for block in graph.blocks if isinstance(block, blocks.VectorSink)]


def assert_same_bits(graph, samples=300):
    again = rebuilt(graph)
    assert (ours := results(graph, samples)) and alike(results(again, samples), ours)
    return to_python(graph)


def through(*chain):
    return Flowgraph().connect(blocks.NoiseSource(seed=1), *chain, blocks.VectorSink())


class Scale(Block):
    factor = Parameter(1.0)
    offset = 0.0

    def work(self, x):
        return self.factor * x + self.offset


@dataclass(frozen=True)
class Shape:
    power: int
    weights: np.ndarray


class Shaper(Block):
    made = 0
    gain = Parameter(1.0)

    def __init__(self, shape, gain=1.0, note=""):
        Shaper.made += 1
        self.shape, self.gain = shape, 2 * gain

    def work(self, x):
        return self.gain * x**self.shape.power * self.shape.weights.sum()


class Pair(Subgraph):
    def __init__(self, k):
        super().__init__(blocks.Gain(k).named("first"), blocks.Delay(2))


class Equalised(Subgraph):
    def __init__(self):
        super().__init__(blocks.Equalizer(blocks.CLMS(taps=3)))


class Steps(dsp.noise.Law):
    def __init__(self, count):
        self._top = count

    def draw(self, n, rng):
        return np.floor(self._top * rng.random(n))


class Level(Tunable):
    level = Parameter(1.0)

    def __init__(self, gain):
        self.gain = gain

    def changed(self, name):
        self.gain.k = self.level


def clip(x):
    return np.clip(x, -1, 1)


@pytest.mark.parametrize("name", CASES)
def test_every_blocks_case_comes_back_with_the_same_bits(name, tmp_path):
    case = CASES[name]
    required = [p for p in inspect.signature(case.make).parameters.values() if p.default is p.empty]
    block = case.make(tmp_path) if any(p.kind is p.POSITIONAL_OR_KEYWORD for p in required) else case.make()
    graph = Flowgraph()
    for port, array in zip(block.named("tested").inputs, case.inputs, strict=False):
        if array is not None:
            graph.connect(blocks.VectorSource(array, rate=case.rate), block[port])
    for port in block.outputs:
        graph.connect(block[port], blocks.VectorSink())
    text, again = to_python(graph), rebuilt(graph)
    ours, theirs = results(graph, case.samples), results(again, case.samples)
    if case.read:
        ours, theirs = [*ours, case.read(block)], [*theirs, case.read(again["tested"])]
    assert ours and alike(ours, theirs)
    assert to_python(graph) == text, "running it must not change how it is written"


def test_the_text_is_what_a_person_would_type():
    x = blocks.NoiseSource(dsp.noise.Gaussian(std=1.0), seed=1, dtype="float64")
    spikes = blocks.NoiseSource(dsp.noise.AlphaStable(alpha=1.5, gamma=0.4), seed=2).named("Spikes")
    symmetric = dsp.Constraint.linear_phase(5) & dsp.Constraint.frequency(5, 0.25, 0)
    plant, measured = blocks.FIR(np.array([0.1, 0.5, 1.0])), blocks.Add(2)
    cmcc = blocks.CMCC(5, "auto", constraint=symmetric)
    graph = Flowgraph().connect(x, plant, measured[0], cmcc["d"]).connect(spikes, measured[1]).connect(x, cmcc["x"])
    graph.connect(cmcc["w"], blocks.WeightScope([cmcc]))
    cmcc.step = 0.02
    assert (
        to_python(graph)
        == inspect.cleandoc("""
        from corrflow import Flowgraph, blocks, dsp


        def build() -> Flowgraph:
            noise_source = blocks.NoiseSource(seed=1)
            fir = blocks.FIR([0.1, 0.5, 1.0])
            add = blocks.Add()
            cmcc = blocks.CMCC(
                taps=5, step=0.02, constraint=dsp.Constraint.linear_phase(5) & dsp.Constraint.frequency(5, 0.25, gain=0)
            )
            spikes = blocks.NoiseSource(dsp.noise.AlphaStable(1.5, gamma=0.4), seed=2).named("Spikes")
            weight_scope = blocks.WeightScope([cmcc])

            graph = Flowgraph()
            graph.connect(noise_source, fir, add[0], cmcc["d"])
            graph.connect(spikes, add[1])
            graph.connect(noise_source, cmcc["x"])
            graph.connect(cmcc["w"], weight_scope)
            return graph
    """)
        + "\n"
    )


@pytest.mark.parametrize("name", flowgraphs.SCENARIOS)
def test_a_scenario_is_written_without_its_controls(name):
    graph = flowgraphs.SCENARIOS[name]()
    with pytest.warns(UserWarning, match="controls of .* are left out") if graph.controls else nullcontext():
        again = rebuilt(graph)
    sinks = [[g.attach(block, blocks.VectorSink()) for block in g.blocks if block.outputs] for g in (graph, again)]
    graph.run(samples=200), again.run(samples=200)
    assert any(len(sink.data) for sink in sinks[0]) and alike(*([sink.data for sink in group] for group in sinks))


def test_what_is_set_after_a_block_is_made_is_written():
    source, lms, scale = blocks.ConstantSource(1j), blocks.CLMS(taps=2, step=0.1), Scale()
    graph = Flowgraph().connect(source, scale, blocks.VectorSink())
    graph.connect(noise := blocks.NoiseSource(seed=1), lms, blocks.VectorSink()).connect(noise, lms["d"])
    source.value, noise.seed, noise.law, lms.weights = 2.0, 7, Steps(3), [0.5, 0.25]
    scale.factor, scale.offset = 3, 0.5
    lms.set_at(100, step=0.01)
    text = assert_same_bits(graph)
    assert "ConstantSource(value=1j)" in text and "seed=7" in text and "Scale(factor=3.0)" in text


def test_the_settings_of_a_filter_deep_inside_a_block_are_written():
    graph = through(Equalised())
    graph.set("Equalizer.step", 0.25)
    again = rebuilt(graph)
    assert again["Equalizer"].filter.step == 0.25


def test_a_users_constructor_is_not_run_and_gets_the_same_types():
    shaper = Shaper(Shape(2, np.array([1.0, 2.0])), 3)
    graph, before = through(shaper, clip, np.tanh), Shaper.made
    to_python(graph)
    assert Shaper.made == before
    assert_same_bits(graph)
    shaper.gain = 5
    assert_same_bits(graph)


def test_subgraphs_and_controls_are_written():
    add, gain, delay = blocks.Add(), blocks.Gain(0.5), blocks.Delay()
    loop = Subgraph().connect(add, delay, gain, add[1]).expose_input("x", add[0]).expose_output("sum", add)
    graph = through(Subgraph(blocks.Gain(2), Subgraph(blocks.Delay(3), clip)), loop, Pair(3), blocks.Gain(4))
    graph.controls, graph["first"].k = Level(gain), 7
    text = assert_same_bits(graph)
    assert "Subgraph(delay, " in text and "Pair(3)" in text
    again = rebuilt(graph)
    again.set("level", 0.25)
    assert again[gain.name].k == 0.25


@pytest.mark.parametrize(
    "words", ['a"); import os; ("', "it's\n# \\", "class", "graph", "2 µ", '"""', "blocks", "\ud800"]
)
def test_names_and_paths_stay_text(words, tmp_path):
    path = tmp_path / (words.encode(errors="replace").decode() + ".npy")
    graph = through(blocks.Gain().named(words))
    graph.connect(graph[words], blocks.FileSink(path)).connect(graph[words], blocks.TimeScope([words], title=words))
    graph.name = words
    again = rebuilt(graph)
    assert (again.name, again["FileSink"].path, again["TimeScope"].title) == (words, path, words)


def test_what_cannot_be_written_is_refused_by_name(tmp_path):
    class Local(Scale):
        pass

    lms = blocks.CLMS(step=0.1)
    lms([1.0], [1.0]), lms.save(tmp_path / "state.npz")
    refusals = {
        "double.*function.*lambda": blocks.Apply(lambda x: 2 * x).named("double"),
        "Local.*inside a function": Local(),
        "Shaper.*shape.*lock": Shaper(lock := threading.Lock()),
        "CLMS.*loaded from a file": blocks.load_filter(tmp_path / "state.npz"),
        "Subgraph.*lambda": Subgraph(blocks.Gain(), lambda x: x),
    }
    for words, block in refusals.items():
        with pytest.raises(ValueError, match=f"cannot write {words}"):
            to_python(through(block))
    assert lock


def test_a_block_keeps_no_large_argument_alive_and_ignores_later_changes_to_a_small_one():
    data, b = np.arange(200_000.0), [1.0, 2.0]
    source, iir, watch = blocks.VectorSource(data), blocks.IIR(b, [1, -0.5]), weakref.ref(data)
    data[0] = b[0] = 9
    del data
    gc.collect()
    assert watch() is None
    text = assert_same_bits(Flowgraph().connect(source, iir, blocks.VectorSink()))
    assert max(map(len, text.splitlines())) <= 120


def test_remembering_its_arguments_does_not_keep_a_block_from_being_copied():
    block = Shaper(Shape(1, np.ones(1)), note=threading.Lock())
    assert pickle.loads(pickle.dumps(block)).gain == copy.deepcopy(block).gain == 2


@given(st.sampled_from(["f4", "f8", "c8", "c16"]).flatmap(lambda dtype: arrays(dtype, (3, 2))))
def test_any_samples_come_back_to_the_bit(data):
    data = np.where(np.isnan(data), np.nan, data)  # A NaN's payload is not kept.
    assert_same_bits(Flowgraph().connect(blocks.VectorSource(data), blocks.VectorSink()))


numbers = st.floats(-2, 2)
STEPS = st.one_of(
    st.builds(blocks.Gain, numbers),
    st.builds(blocks.Delay, st.integers(0, 5)),
    st.builds(blocks.FIR, st.lists(numbers, min_size=1, max_size=30)),
    st.builds(blocks.Add, st.integers(2, 3)),
    st.builds(Scale, factor=numbers),
    st.builds(Pair, numbers),
    st.builds(lambda k: Subgraph(blocks.Gain(k), blocks.Magnitude()), numbers),
    st.builds(lambda n: blocks.CMCC(n, constraint=dsp.Constraint.linear_phase(n)), st.integers(2, 5)),
)


@settings(phases=[Phase.generate])
@given(st.lists(st.tuples(STEPS, st.none() | st.text(min_size=1, max_size=5)), max_size=8), st.randoms())
def test_a_random_graph_comes_back_with_the_same_bits(steps, random):
    laws = [dsp.noise.Laplace(random.random()), dsp.noise.GaussianMixture(theta=random.random()), "binary(2)"]
    made = [blocks.NoiseSource(random.choice(laws), seed=seed) for seed in range(2)]
    links = [(source, blocks.VectorSink()) for source in made]
    for block, name in steps:
        links += [(random.choice(made), block[port]) for port in block.inputs] + [(block, blocks.VectorSink())]
        made.append(block.named(name) if name else block)
    graph = Flowgraph()
    for link in random.sample(links, len(links)):
        graph.connect(*link)
    assert_same_bits(graph, 50)
