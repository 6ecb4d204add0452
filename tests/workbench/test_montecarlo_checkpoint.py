import functools
import json
import os
import signal

import numpy as np
import pytest

from corrflow.flowgraphs import sweep
from corrflow.workbench.montecarlo import engine, results, statistics
from ensembles import assert_same, draws, playing, scaled

GRID = {"gain": [1.0, 2.0, 3.0]}
pytestmark = pytest.mark.filterwarnings("ignore:.*runs diverged")


def awkward(seed, gain):
    """Complex values, and now and then a run that diverges."""
    return playing(draws(seed, (3, 2)) @ [gain, 1j] * (np.nan if seed % 7 == 0 else 1))


class Counted:
    def __init__(self, stop=None):
        self.calls, self.stop = 0, stop

    def __call__(self, **settings):
        self.calls += 1
        if self.calls == self.stop:
            raise KeyboardInterrupt
        return awkward(**settings)


@pytest.mark.parametrize("done", [1, 8, 15, 20, 33, 59])
def test_an_interrupted_sweep_resumes_with_the_same_bits(tmp_path, monkeypatch, done):
    monkeypatch.setattr(statistics, "MOST_KEPT", 8)
    options = {"workers": 1, "checkpoint": tmp_path / "sweep.npz"}
    with pytest.raises(KeyboardInterrupt):
        sweep(Counted(stop=done + 1), GRID, 20, **options)
    rest = Counted()
    assert_same(sweep(rest, GRID, 20, **options), sweep(awkward, GRID, 20, workers=1))
    repeated = -(-done // 20)  # The first run of each point begun, to see that the graph is unchanged.
    assert rest.calls == 60 - done + repeated


def test_a_finished_sweep_is_read_back(tmp_path):
    options = {"measure": lambda graph: {"first": graph["x"].data[0]}, "checkpoint": tmp_path / "new" / "sweep"}
    first, again = sweep(awkward, GRID, 20, **options), Counted()
    assert_same(sweep(again, GRID, 20, **options), first)
    assert again.calls == 3


def test_ctrl_c_while_a_run_is_being_counted_does_not_spoil_the_checkpoint(tmp_path, monkeypatch):
    add = statistics.Accumulator.add

    def interrupted(self, value):
        add(self, value)
        if self.runs == 5:
            signal.raise_signal(signal.SIGINT)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(results.Accumulator, "add", interrupted)
        sweep(scaled, GRID, 10, checkpoint=tmp_path / "sweep.npz", workers=1)
    assert_same(sweep(scaled, GRID, 10, checkpoint=tmp_path / "sweep.npz"), sweep(scaled, GRID, 10))


def test_progress_is_saved_on_the_way_in_case_the_process_is_killed(tmp_path, monkeypatch):
    monkeypatch.setattr(engine, "SAVE_SECONDS", 0)
    monkeypatch.setattr(engine, "SAVE_SHARE", np.inf)
    path, saved = tmp_path / "sweep.npz", []

    def build(seed):
        saved.append(header_of(path)["partial"]["runs"] if path.exists() else 0)
        return scaled(seed)

    sweep(build, {}, 4, checkpoint=path, workers=1)
    assert saved == [0, 1, 2, 3]


def header_of(path):
    with np.load(path) as arrays:
        return json.loads(arrays["header"].tobytes())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"runs": 5}, "runs = 4, not 5"),
        ({"seed": 1}, "seed = 0, not 1"),
        ({"samples": 9}, "samples"),
        ({"quantiles": [0.3]}, "quantiles"),
        ({"grid": {"gain": [1.0, 2.0, 4.0]}}, "grid"),
        ({"build": functools.partial(scaled, offset=1e-12)}, "arguments"),
        ({"build": lambda seed, gain: scaled(seed, min(gain, 2.5))}, "graph or the measure has changed"),
        ({"measure": lambda graph: graph["x"].data ** 2}, "graph or the measure has changed"),
        ({"measure": lambda graph: {"renamed": graph["x"].data}}, "graph or the measure has changed"),
    ],
)
def test_a_checkpoint_of_another_sweep_is_refused_and_kept(tmp_path, change, message):
    path = tmp_path / "sweep.npz"
    arguments = {"build": scaled, "grid": GRID, "runs": 4, "workers": 1, "checkpoint": path}
    sweep(**arguments)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"sweep.npz .*{message}.*delete it"):
        sweep(**arguments | change)
    assert path.read_bytes() == before


class Marker:
    """Unpickling it makes a folder."""

    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


@pytest.mark.parametrize("fault", ["empty", "text", "truncated", "other archive", "pickle", "newer"])
def test_a_file_that_is_no_checkpoint_is_refused_and_kept(tmp_path, fault):
    path = tmp_path / "sweep.npz"
    sweep(scaled, GRID, 2, checkpoint=path, workers=1)
    newer = json.dumps(header_of(path) | {"version": 2}).encode()
    {
        "empty": lambda: path.write_bytes(b""),
        "text": lambda: path.write_text("my notes"),
        "truncated": lambda: path.write_bytes(path.read_bytes()[:-200]),
        "other archive": lambda: np.savez(path, x=[1]),
        "pickle": lambda: np.savez(path, header=np.array([Marker(tmp_path / "unpickled")])),
        "newer": lambda: np.savez(path, header=np.frombuffer(newer, np.uint8)),
    }[fault]()
    before = path.read_bytes()
    with pytest.raises(ValueError, match="version 2" if fault == "newer" else "not a sweep's checkpoint"):
        sweep(scaled, GRID, 2, checkpoint=path)
    assert path.read_bytes() == before
    assert not (tmp_path / "unpickled").exists()
