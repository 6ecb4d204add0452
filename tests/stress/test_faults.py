"""Faults at random moments: no hang, no lost or doubled sample, no thread left behind, no broken file."""

import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import soundfile

from corrflow import blocks
from corrflow.runtime import BlockError, Flowgraph
from rounds import rounds
from toys import Count, Every, FailAt, Hold, Repeat

SEEDS = range(rounds(quick=12, soak=600))
READERS = {
    ".npy": np.load,
    ".csv": lambda path: np.array(path.read_text().split()[1:], float),
    ".wav": lambda path: soundfile.read(path)[0] * 2**24,
    ".f32": lambda path: np.fromfile(path, "<f4"),
}


@pytest.fixture(autouse=True)
def no_thread_left_behind():
    yield
    assert [thread for thread in threading.enumerate() if thread.name == "corrflow"] == []


class Rig:
    """A counter that reaches a file and an array unchanged, by way of branches, a rate change and a loop."""

    def __init__(self, seed, folder, fault=None):
        self.rng = rng = np.random.default_rng(seed)
        self.options = {"frame": int(rng.choice([1, 7, 100, 1000])), "threads": int(rng.integers(1, 5))}
        self.path = folder / f"out{rng.choice(list(READERS))}"
        self.source, self.scaled, self.counted = Count(rate=8000), blocks.VectorSink(), blocks.VectorSink()
        self.gain, loop, difference = blocks.Gain(1), blocks.Add(), blocks.Subtract()
        file = blocks.FileSink(self.path, names=["n"] if self.path.suffix == ".csv" else None)
        scale = blocks.Gain(2.0**-24 if self.path.suffix == ".wav" else 1)
        self.graph = graph = Flowgraph()
        graph.connect(self.source, Repeat(2), Every(2), loop, difference, fault or blocks.Gain(1), scale, file)
        graph.connect(loop, delay := blocks.Delay(64), lambda x: x, loop[1]).connect(delay, difference[1])
        graph.connect(difference, self.counted).connect(self.source, self.gain, Hold(0), self.scaled)

    def written(self):
        return READERS[self.path.suffix](self.path) if self.path.exists() else np.zeros(0)


def counts_up(samples):
    return np.array_equal(samples, np.arange(len(samples)))


@pytest.mark.parametrize("seed", SEEDS)
def test_steering_from_three_threads_and_then_a_stop_lose_nothing(seed, tmp_path):
    rig, done, errors = Rig(seed, tmp_path), threading.Event(), []
    graph = rig.graph

    def meddle(rng):
        moves = [graph.pause, graph.resume, graph.resume, lambda: graph.step(int(rng.integers(200)))]
        moves += [lambda: graph.detach(graph.attach(rig.gain, blocks.NullSink())), graph.timings, graph.progress]
        moves += [lambda: setattr(graph, "pace", [None, 5e4][rng.integers(2)])]
        moves += [lambda: setattr(graph, "frame", int(rng.integers(1, 500)))]
        moves += [lambda: setattr(rig.gain, "k", int(rng.integers(1, 4)))] * 3
        try:
            while not done.wait(rng.uniform(0, 0.002)):
                moves[rng.integers(len(moves))]()
        except Exception as error:
            errors.append(error)

    meddlers = [threading.Thread(target=meddle, args=(rng,), daemon=True) for rng in rig.rng.spawn(3)]
    for meddler in meddlers:
        meddler.start()
    for _ in range(2):
        graph.start(10**5, **rig.options)
        time.sleep(rig.rng.uniform(0, 0.08))
        graph.stop()
        assert graph.wait(0)
    done.set()
    for meddler in meddlers:
        meddler.join()
    made = np.arange(rig.source.position)
    assert errors == []
    np.testing.assert_array_equal(rig.counted.data, made)
    np.testing.assert_array_equal(rig.written(), made)
    assert set(rig.scaled.data[1:] / made[1:]) <= {1, 2, 3}


@pytest.mark.parametrize("seed", SEEDS)
def test_a_block_that_raises_leaves_a_valid_file_with_no_gap(seed, tmp_path):
    at = int(np.random.default_rng(seed).integers(3000))
    rig = Rig(seed, tmp_path, FailAt(at))
    with pytest.raises(BlockError, match="FailAt") as error:
        rig.graph.start(**rig.options).wait() if seed % 2 else rig.graph.run(10**6, **rig.options)
    assert at - rig.options["frame"] < error.value.sample <= at
    assert counts_up(rig.written())
    assert len(rig.written()) <= at
    assert counts_up(rig.counted.data)


# The limit on a file's size binds a whole process, so the disk fills up in a child.
FILL_THE_DISK = """
import resource, signal, sys, threading
from pathlib import Path
sys.path[:0] = {path!r}
from corrflow.runtime import BlockError
from test_faults import Rig, counts_up
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
sys.dont_write_bytecode = True
for seed in {seeds!r}:
    (folder := Path({folder!r}) / str(seed)).mkdir()
    rig = Rig(seed, folder)
    room = int(rig.rng.integers(5000, 40000))
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
    try:
        rig.graph.run(10**5, **rig.options)
    except BlockError as error:
        assert "free some space" in str(error), error
    assert rig.graph.error and threading.active_count() == 1
    assert counts_up(rig.written()) and len(rig.written()) > 0, (seed, rig.path)
print("survived")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_is_reported_and_leaves_a_valid_file(tmp_path, request):
    path = [str(request.path.parent), str(request.path.parents[1] / "support")]
    script = FILL_THE_DISK.format(path=path, seeds=SEEDS, folder=str(tmp_path))
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (result.stdout, result.stderr) == ("survived\n", "")
