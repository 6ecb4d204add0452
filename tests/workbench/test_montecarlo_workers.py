import multiprocessing
import multiprocessing.connection
import os
import signal
import socket
import subprocess
import sys
import threading
import time
import types
import weakref

import numpy as np
import pytest

from corrflow import Parameter, blocks, dsp
from corrflow.flowgraphs import monte_carlo, sweep
from corrflow.runtime import Flowgraph
from corrflow.workbench.montecarlo import cluster, local
from ensembles import assert_same, scaled
from needs import missing

GRID = {"gain": [1.0, 2.0, 3.0]}
pytestmark = pytest.mark.skipif(os.name != "posix", reason="these tests send POSIX signals")


def test_any_number_of_workers_gives_the_same_bits():
    assert_same(sweep(scaled, GRID, 30, workers=1), sweep(scaled, GRID, 30, workers=3))
    assert not multiprocessing.active_children()


def test_every_core_is_used_by_default(tmp_path):
    def measure(graph):
        (tmp_path / str(os.getpid())).touch()
        return 0

    monte_carlo(scaled, 4 * local.cores() + 1, measure=measure)
    workers = {int(path.name) for path in tmp_path.iterdir()} - {os.getpid()}
    assert len(workers) == (local.cores() if local.cores() > 1 else 0)


def test_a_killed_worker_is_replaced_and_no_run_is_lost(tmp_path):
    here, flag = os.getpid(), tmp_path / "killed"

    def build(seed, gain):
        if gain == 2 and os.getpid() != here and not flag.exists():
            flag.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return scaled(seed, gain)

    with pytest.warns(RuntimeWarning, match="worker process died"):
        result = sweep(build, GRID, 20, workers=2)
    assert_same(result, sweep(scaled, GRID, 20, workers=1))


def test_a_worker_that_dies_in_the_middle_of_a_result_is_replaced(tmp_path):
    here, flag = os.getpid(), tmp_path / "killed"

    def send_a_part(pipe, data):
        os.write(pipe.fileno(), bytes(data[:20]))
        os._exit(9)

    def build(seed):
        if os.getpid() != here and not flag.exists():
            flag.touch()
            multiprocessing.connection.Connection._send = send_a_part
        return scaled(seed)

    with pytest.warns(RuntimeWarning, match="worker process died"):
        result = sweep(build, {}, 10, workers=2)
    assert_same(result, sweep(scaled, {}, 10, workers=1))


def own_filter_graph():
    """A function that builds a graph round a filter class which no worker can import."""

    class Huber(blocks.CLMS):
        limit = Parameter(1.0, "Errors beyond this count less.", above=0)

        @staticmethod
        def weighting(error, limit):
            return 1.0 if error <= limit else limit / error

    def build(seed, step):
        x = blocks.NoiseSource(dsp.noise.Gaussian(1), seed=seed)
        v = blocks.NoiseSource(dsp.noise.Cauchy(0.1), seed=seed + 1)
        d, huber = blocks.Add(), Huber(taps=2, step=step, limit=0.5)
        graph = Flowgraph().connect(x, d[0]).connect(v, d[1]).connect(x, huber["x"]).connect(d, huber["d"])
        return graph.connect(huber["w"], blocks.MSD([1, 0]), blocks.VectorSink())

    return build


def test_a_filter_class_of_ones_own_reaches_a_fresh_worker(monkeypatch):
    monkeypatch.setattr(local, "can_fork", lambda: False)
    build, grid = own_filter_graph(), {"step": [0.01]}
    assert_same(sweep(build, grid, 4, 200, workers=2), sweep(build, grid, 4, 200, workers=1))


@pytest.mark.filterwarnings("ignore:a worker process died")
@pytest.mark.parametrize("leave", [os._exit, sys.exit])
def test_a_graph_that_kills_every_worker_ends_in_an_error(monkeypatch, leave):
    monkeypatch.setattr(local, "MOST_DEATHS", 2)
    here = os.getpid()
    with pytest.raises(ChildProcessError, match="exit code 7"):
        monte_carlo(lambda seed: scaled(seed) if os.getpid() == here else leave(7), 10, workers=2)
    assert not multiprocessing.active_children()


def test_a_function_that_cannot_travel_says_so(monkeypatch):
    monkeypatch.setattr(local, "can_fork", lambda: False)
    lock = threading.Lock()
    with pytest.raises(ValueError, match=r"cannot be sent.*workers=1"):
        monte_carlo(lambda seed: lock and scaled(seed), 10, workers=2)


def test_a_worker_frees_a_graph_that_outlived_its_run():
    here, newest, references = os.getpid(), {}, []

    def build(seed):
        graph = scaled(seed)
        if os.getpid() != here:  # A graph kept here could not travel to a spawned worker.
            newest["graph"] = graph
            references.append(weakref.ref(graph["x"]))
        return graph

    def alive(graph):
        return {"alive": sum(reference() is not None for reference in references)}

    assert 0 < monte_carlo(build, 100, measure=alive, workers=2)["alive"].mean < 5


def test_a_function_that_a_worker_cannot_import_says_so(monkeypatch):
    monkeypatch.setattr(local, "can_fork", lambda: False)
    module = types.ModuleType("only_here")
    module.scaled = scaled
    exec("def build(seed): return scaled(seed)", vars(module))
    monkeypatch.setitem(sys.modules, "only_here", module)
    with pytest.raises(ChildProcessError, match=r"could not load.*No module named 'only_here'.*workers=1"):
        monte_carlo(module.build, 10, workers=2)
    assert not multiprocessing.active_children()


SCRIPT = """
import os, pathlib, sys, threading, time
from corrflow import blocks, flowgraphs
from corrflow.runtime import Flowgraph

print("started", flush=True)
folder, here = pathlib.Path(sys.argv[1]), os.getpid()
if sys.argv[2] == "threads":  # As in a notebook, where a fork is not safe.
    threading.Thread(target=time.sleep, args=(999,), daemon=True).start()

def build(seed):
    if sys.argv[2] == "stall" and os.getpid() != here:
        (folder / str(os.getpid())).touch()
        time.sleep(999)
    return Flowgraph().connect(blocks.VectorSource([os.getpid() != here]), blocks.VectorSink())

try:
    print(flowgraphs.monte_carlo(build, 10, workers=2)["VectorSink"].mean.round(6))
except KeyboardInterrupt:
    print("interrupted")
"""


def start_script(folder, mode):
    (folder / "script.py").write_text(SCRIPT)
    command = [sys.executable, folder / "script.py", folder, mode]
    return subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def test_a_script_with_threads_needs_no_main_guard(tmp_path):
    assert start_script(tmp_path, "threads").communicate(timeout=200) == ("started\n[0.9]\n", "")


def test_ctrl_c_ends_the_workers_at_once(tmp_path):
    script = start_script(tmp_path, "stall")
    while len(workers := list(tmp_path.glob("[0-9]*"))) < 2 and script.poll() is None:
        time.sleep(0.05)
    os.killpg(script.pid, signal.SIGINT)
    assert script.communicate(timeout=60) == ("started\ninterrupted\n", "")
    for worker in workers:
        with pytest.raises(ProcessLookupError):
            os.kill(int(worker.name), 0)


@pytest.fixture
def distributed():
    try:
        import distributed
    except ImportError:
        missing("Dask is not installed")
    return distributed


def test_a_scheduler_that_does_not_answer_is_named(distributed, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(OSError, match=f"cannot reach a Dask scheduler at {address}"):
            monte_carlo(scaled, 2, scheduler=address)


def test_without_dask_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ValueError, match="`dask` extra"):
        monte_carlo(scaled, 2, scheduler=object())


def test_dask_is_sent_the_job_once_and_gives_the_local_numbers_though_a_worker_is_killed(
    distributed, tmp_path, monkeypatch
):
    here, flag, own = os.getpid(), tmp_path / "killed", own_filter_graph()

    def build(seed, step):
        if step == 0.02 and os.getpid() != here:
            try:
                flag.touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)
            except FileExistsError:
                pass
        return own(seed, step)

    def submit(client, function, *arguments, **options):
        sent.extend(argument for argument in arguments if isinstance(argument, bytes))
        return original(client, function, *arguments, **options)

    sent, original = [], distributed.Client.submit
    monkeypatch.setattr(distributed.Client, "submit", submit)
    grid = {"step": [0.01, 0.02, 0.05]}
    expected = sweep(build, grid, 20, 200, workers=1)
    with distributed.LocalCluster(
        host="127.0.0.1",
        n_workers=2,
        threads_per_worker=1,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path),
    ) as running:
        found = sweep(build, grid, 20, 200, scheduler=running.scheduler_address)
    assert flag.exists() and len(sent) == 1
    assert_same(found, expected)
    assert np.ptp(found.array("VectorSink")[:, -1]) > 0
