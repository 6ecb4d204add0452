"""Every block gives its reference result at any frame size, on arrays, and again after a reset."""

import doctest
import importlib
import inspect
import runpy
from pathlib import Path

import numpy as np
import pytest

from corrflow import blocks
from corrflow.runtime import Block, Flowgraph

FILES = sorted((Path(__file__).parent / "cases").glob("*.py"))
CASES = {f"{path.stem}-{i}": case for path in FILES for i, case in enumerate(runpy.run_path(str(path))["CASES"])}
BLOCKS = [kind for name in blocks.__all__ if inspect.isclass(kind := getattr(blocks, name)) and issubclass(kind, Block)]
# These need a device or a peer, and their own tests give them one at the same three frame sizes.
NEED_A_PEER = {"AudioSink", "AudioSource", "ZMQSink", "ZMQSource"}


def make(case, folder):
    folder.mkdir(exist_ok=True)
    required = [p for p in inspect.signature(case.make).parameters.values() if p.default is p.empty]
    return case.make(folder) if any(p.kind is p.POSITIONAL_OR_KEYWORD for p in required) else case.make()


def wire(case, block):
    graph, sinks = Flowgraph(), [blocks.VectorSink() for _ in block.outputs]
    for name, array in zip(block.inputs, case.inputs, strict=False):
        if array is not None:
            graph.connect(blocks.VectorSource(array, rate=case.rate), block[name])
    for name, sink in zip(block.outputs, sinks, strict=True):
        graph.connect(block[name], sink)
    return graph, lambda: [case.read(block)] if case.read else [sink.data for sink in sinks]


def assert_close(results, wanted, tolerance):
    for result, expected in zip(results, wanted, strict=False):
        expected = np.asarray(expected)
        assert np.shape(result) == expected.shape
        size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
        np.testing.assert_allclose(result, expected, rtol=0, atol=tolerance * size)


def reference(case):
    expected = case.expected(*case.inputs)
    return expected if isinstance(expected, tuple) else (expected,)


@pytest.mark.parametrize("name", CASES)
def test_a_block_matches_its_reference_at_frame_sizes_1_7_and_large(name, tmp_path):
    case, expected = CASES[name], reference(CASES[name])
    for frame in (1, 7, 65536):
        graph, results = wire(case, make(case, tmp_path / str(frame)))
        graph.run(samples=case.samples, frame=frame)
        assert len(results()) >= len(expected)
        assert_close(results(), expected, case.tolerance)
    first = results()
    graph.reset()
    graph.run(samples=case.samples, frame=frame)
    assert_close(results(), first, 0)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if not case.read])
def test_a_block_called_on_arrays_keeps_its_state_and_its_precision(name, tmp_path):
    case = CASES[name]
    block = make(case, tmp_path)
    if case.inputs:
        halves = [[None if a is None else a[cut] for a in case.inputs] for cut in (slice(11), slice(11, None))]
        parts = [block(*halves[0], rate=case.rate), block(*halves[1], rate=case.rate, last=True)]
    else:
        parts = [block(11), block((case.samples or 10**6) - 11)]
    results = [np.concatenate(pair) for pair in zip(*(p if isinstance(p, tuple) else (p,) for p in parts), strict=True)]
    assert_close(results, reference(case), case.tolerance)
    if case.inputs and type(block).__name__ != "Cast":
        given = np.result_type(np.asarray(case.inputs[0]).real, np.float32)
        assert {result.real.dtype for result in results} == {given}


def test_every_block_has_a_case(tmp_path):
    tested = {kind for name, case in CASES.items() for kind in type(make(case, tmp_path / name)).__mro__}
    assert {kind.__name__ for kind in BLOCKS if kind not in tested} <= NEED_A_PEER


@pytest.mark.parametrize("kind", BLOCKS, ids=lambda kind: kind.__name__)
def test_the_example_in_a_docstring_runs(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {
        "np": np,
        "dsp": importlib.import_module("corrflow.dsp"),
        "blocks": blocks,
        "Flowgraph": Flowgraph,
        **vars(blocks),
    }
    test = doctest.DocTestParser().get_doctest(kind.__doc__ or "", names, kind.__name__, None, 0)
    assert test.examples, "the block reference needs an example"
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS).run(test).failed == 0
