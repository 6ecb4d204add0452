"""A filter's state goes into a file and comes back exactly; any other file is refused with its cause."""

import json
import pickle
import threading

import numpy as np
import pytest

from corrflow import blocks, dsp
from corrflow.runtime import Flowgraph
from equations import EQUATIONS
from identification import run
from jig import signal

x, d = signal(700), signal(700, seed=1)
COMBINED = dsp.Constraint.linear_phase(20) & dsp.Constraint.frequency(20, 0.2, 0)


@pytest.fixture
def saved(tmp_path):
    block = blocks.CAPMCC(5, constraint=dsp.Constraint.linear_phase(5))
    block(x, d)
    block.save(tmp_path / "state.npz")
    return tmp_path / "state.npz"


def rewrite(path, header=None, **arrays):
    with np.load(path) as old:
        entries = {**old, **arrays}
    text = json.dumps({**json.loads(entries["header"].tobytes()), **(header or {})})
    entries["header"] = np.frombuffer(text.encode(), np.uint8)
    np.savez(path, **{name: array for name, array in entries.items() if array is not None})


@pytest.mark.parametrize("name", blocks.FILTERS)
@pytest.mark.parametrize("automatic", [True, False])
@pytest.mark.parametrize("dtype", [np.float64, np.complex64])
@pytest.mark.parametrize("cut", [0, 3, 333])
def test_a_resumed_filter_gives_the_bits_of_an_unbroken_run(name, automatic, dtype, cut, tmp_path):
    x, d = signal(700, 2, dtype), signal(700, dtype=dtype, seed=1)
    x[332] = np.nan
    settings = {"taps": 10, "constraint": COMBINED, "max_norm": 0.2, "every": 7}
    whole, first = (blocks.FILTERS[name](**settings, **({} if automatic else EQUATIONS[name][1])) for _ in range(2))
    y, e, w = run(whole, x, d)
    first(x[:cut], d[:cut])
    first.save(tmp_path / "state")
    second = blocks.load_filter(tmp_path / "state")
    for result, expected in zip(run(second, x[cut:], d[cut:]), (y[cut:], e[cut:], w[-(-cut // 7) :]), strict=True):
        np.testing.assert_array_equal(result, expected)
    assert (second.skipped, second.outliers) == (whole.skipped, whole.outliers)


def test_load_rewinds_a_filter_that_is_in_use_and_restores_its_settings(tmp_path):
    block = blocks.CMCC(3, step=0.05)
    block(x, d)
    block.save(tmp_path / "state.npz")
    expected = block(d, x)
    block.step = 0.001
    np.testing.assert_array_equal(block.load(tmp_path / "state.npz")(d, x), expected)
    assert block.step == 0.05


def test_a_loaded_filter_shows_its_weights_at_once_and_reset_drops_them(saved):
    block = blocks.load_filter(saved)
    with np.load(saved) as entries:
        np.testing.assert_array_equal(block.weights, entries["weights"][0])
    assert block.weights.any()
    block.reset()
    np.testing.assert_array_equal(block(x, d), blocks.CAPMCC(5, constraint=dsp.Constraint.linear_phase(5))(x, d))


def test_a_filter_can_be_saved_while_its_graph_runs(tmp_path):
    block, graph, started = blocks.CMCC(3), Flowgraph(), threading.Event()
    graph.connect(blocks.VectorSource(x, repeat=True), block["x"])
    graph.connect(blocks.VectorSource(d, repeat=True), block["d"])
    graph.connect(block["e"], lambda e: (block.position and started.set()) or e, blocks.NullSink())
    graph.start(frame=5000)
    started.wait()
    block.save(tmp_path / "state.npz")
    graph.stop()
    graph.wait()
    with np.load(tmp_path / "state.npz") as entries:
        count = entries["count"][0]
    again = blocks.CMCC(3)
    again(np.resize(x, count), np.resize(d, count))
    np.testing.assert_array_equal(blocks.load_filter(tmp_path / "state.npz").weights, again.weights)


def test_a_state_for_another_filter_or_stream_is_refused(saved):
    with pytest.raises(ValueError, match="CAPMCC filter, which CMCC cannot"):
        blocks.CMCC(5).load(saved)
    with pytest.raises(ValueError, match="taps=5"):
        blocks.CAPMCC(6).load(saved)
    for other in (x.astype(np.float32), x + 1j):
        with pytest.raises(ValueError, match="saved state is for float64"):
            blocks.load_filter(saved)(other)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"header": {"version": 2}}, "version 2.*upgrade"),
        ({"header": {"format": "other"}}, "not a filter's state"),
        ({"header": {"kind": "Future"}}, "Future"),
        ({"header": {"settings": {}}}, "damaged.*arguments"),
        ({"header": {"settings": {"arguments": {"taps": -1}}}}, "damaged.*taps"),
        ({"history": None}, "damaged.*history"),
        ({"weights": np.zeros((1, 4))}, "damaged.*weights"),
        ({"weights": np.full((1, 5), np.nan)}, "impossible"),
        ({"slot": np.array([4])}, "impossible"),
        ({"constraint_basis": np.zeros(3)}, "constraint is malformed"),
        ({"history": np.array([print], object)}, "damaged"),
    ],
)
def test_wrong_contents_are_named(saved, changes, message):
    rewrite(saved, **changes)
    with pytest.raises(ValueError, match=f"state.npz.*{message}"):
        blocks.load_filter(saved)


def test_foreign_files_are_refused(tmp_path):
    np.savez(tmp_path / "arrays.npz", a=x)
    np.save(tmp_path / "array.npy", x)
    (tmp_path / "pickle").write_bytes(pickle.dumps(blocks.CMCC()))
    (tmp_path / "empty").touch()
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="not a filter's state file"):
            blocks.load_filter(path)


def test_a_cut_or_corrupted_file_is_refused_or_unharmed(saved):
    good, expected = saved.read_bytes(), blocks.load_filter(saved)(x, d)
    rng = np.random.default_rng(0)
    for place in rng.integers(2, len(good), 60):
        saved.write_bytes(good[:place])
        with pytest.raises(ValueError, match="cut short"):
            blocks.load_filter(saved)
        saved.write_bytes(good[:place] + bytes([good[place] ^ 1 << rng.integers(8)]) + good[place + 1 :])
        try:
            np.testing.assert_array_equal(blocks.load_filter(saved)(x, d), expected)
        except ValueError as error:
            assert "state.npz" in str(error)


def test_a_failed_save_keeps_the_old_file(saved, monkeypatch):
    def full_disk(file, **arrays):
        file.write(b"PK")
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(np, "savez_compressed", full_disk)
    with pytest.raises(OSError, match=r"state\.npz"):
        blocks.CLMS().save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]
