"""Samples go to real GNU Radio and come back bit for bit, over loopback and through raw files."""

import contextlib
import json
import os
import subprocess
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from corrflow.blocks import NullSink, VectorSink, VectorSource, ZMQSink, ZMQSource, read_file, write_file
from corrflow.runtime import BlockError, Flowgraph
from jig import signal
from needs import missing

pytestmark = pytest.mark.timeout(120)

DEBIAN_PYTHON = Path("/usr/bin/python3")
PEER = Path(__file__).parents[2] / "support" / "gnuradio_peer.py"

Z, X = signal(100_000, dtype=np.complex64), signal(30_000, channels=3, dtype=np.float32)
X[1] = -0.0, np.inf, np.nan
LINKS = {
    "push complex": (Z, "push", ""),
    "push vectors": (X, "push", ""),
    "pub complex": (Z, "pub", ""),
    "pub vectors with a key": (X, "pub", "left"),
    "tagged": (Z[:100], "push", ""),
}


@pytest.fixture(scope="module")
def radio(tmp_path_factory):
    """GNU Radio, sending back whatever one of `sinks` sends it."""
    folder = tmp_path_factory.mktemp("gnuradio")
    environment = {"PATH": os.defpath, "HOME": str(folder)}
    probe = [DEBIAN_PYTHON, "-c", "import gnuradio"]
    if not DEBIAN_PYTHON.exists() or subprocess.run(probe, env=environment, capture_output=True).returncode:
        missing("Debian's gnuradio package is not installed")
    write_file(folder / "ours.cf32", Z)
    write_file(folder / "ours.f32", X)
    with contextlib.ExitStack() as stack:
        sinks, links = {}, {}
        for name, (samples, pattern, key) in LINKS.items():
            sinks[name] = stack.enter_context(ZMQSink("tcp://127.0.0.1:*", pattern=pattern, key=key, timeout=60))
            shape = {"size": samples.itemsize, "width": samples[0].size}
            links[name] = {"address": sinks[name].endpoint, "pattern": pattern, "key": key, **shape}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        process = stack.enter_context(subprocess.Popen([DEBIAN_PYTHON, PEER], cwd=folder, env=environment, **pipes))
        stack.callback(process.kill)
        print(json.dumps(links), file=process.stdin, flush=True)
        addresses = json.loads(next(line for line in process.stdout if line.startswith("{")))
        yield SimpleNamespace(folder=folder, sinks=sinks, addresses=addresses)


@pytest.mark.parametrize("name", [name for name in LINKS if name != "tagged"])
def test_samples_cross_zeromq_in_both_directions_bit_for_bit(name, radio):
    samples, pattern, key = LINKS[name]
    channels = samples.shape[1] if samples.ndim == 2 else None
    taking = {"push": "pull", "pub": "sub"}[pattern]
    with ZMQSource(radio.addresses[name], samples.dtype, channels=channels, pattern=taking, key=key) as source:
        # GNU Radio publishes to nobody until the subscription arrives, so zeros go round until some come back.
        while not len(source(1)):
            radio.sinks[name](np.zeros_like(samples[:1]))
        radio.sinks[name](np.ones_like(samples[:1]))
        while not source(1).any():
            pass
        graph = Flowgraph().connect(source, back := VectorSink()).start(samples=len(samples))
        Flowgraph().connect(VectorSource(samples), radio.sinks[name]).run()
        graph.wait()
    assert back.data.tobytes() == samples.tobytes()
    assert source.report() == radio.sinks[name].report() == {}


def test_a_sender_that_passes_tags_is_refused_with_the_fix(radio):
    graph = Flowgraph().connect(ZMQSource(radio.addresses["tagged"]), NullSink()).start(samples=100)
    radio.sinks["tagged"](Z[:100])
    with pytest.raises(BlockError, match="Pass Tags"):
        graph.wait()


def test_raw_files_cross_in_both_directions_bit_for_bit(radio):
    assert read_file(radio.folder / "copied.cf32")[0].tobytes() == Z.tobytes()
    assert read_file(radio.folder / "copied.f32", channels=3)[0].tobytes() == X.tobytes()
    assert read_file(radio.folder / "theirs.cfile")[0].tolist() == [1 + 2j, -0.5j]
    np.testing.assert_array_equal(read_file(radio.folder / "imaginary.f32")[0], Z.imag)
