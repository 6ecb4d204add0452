"""The ZeroMQ blocks, against plain sockets on loopback."""

import copy
import pickle
import sys
import time
from socket import AF_INET6
from socket import socket as plain_socket

import numpy as np
import pytest

from corrflow.blocks import NullSink, VectorSink, VectorSource, ZMQSink, ZMQSource
from corrflow.runtime import BlockError, Flowgraph
from jig import signal
from needs import missing

try:
    import zmq
except ImportError:
    missing("pyzmq is not installed")

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.timeout(60)]

ANY_PORT = "tcp://127.0.0.1:*"
Z = signal(300, channels=2, dtype=np.complex64)


@pytest.fixture
def peer():
    context, sockets = zmq.Context(), []

    def make(kind, connect=None, **settings):
        sockets.append(socket := context.socket(kind))
        for name, value in settings.items():
            setattr(socket, name, value)
        socket.connect(connect) if connect else socket.bind(ANY_PORT)
        return socket, socket.last_endpoint.decode()

    yield make
    context.destroy(linger=0)


@pytest.mark.parametrize("frame", [1, 7, 65536])
@pytest.mark.parametrize(("pattern", "key"), [("pull", ""), ("sub", ""), ("sub", "iq")])
def test_a_source_gives_the_samples_of_any_messages(frame, pattern, key, peer):
    socket, address = peer(zmq.PUSH if pattern == "pull" else zmq.XPUB)
    source = ZMQSource(address, channels=2, rate=1e6, pattern=pattern, key=key)
    graph = Flowgraph().connect(copy.deepcopy(pickle.loads(pickle.dumps(source))), sink := VectorSink())
    graph.start(samples=300, frame=frame)
    if pattern == "sub":
        assert socket.recv() == b"\1" + key.encode()
    if key:
        socket.send_multipart([b"other", bytes(16)])
    for part in np.split(Z, [1, 1, 20, 200]):
        socket.send_multipart([key.encode(), part.tobytes()] if key else [part.tobytes()])
    graph.wait()
    np.testing.assert_array_equal(sink.data, Z, strict=True)
    assert (sink.input_streams[0].rate, graph.reports()) == (1e6, {})


@pytest.mark.parametrize("frame", [1, 7, 65536])
@pytest.mark.parametrize(("pattern", "key"), [("push", ""), ("pub", ""), ("pub", "iq")])
def test_a_sink_sends_every_sample_to_a_peer_that_comes_late(frame, pattern, key, peer):
    sink = copy.deepcopy(ZMQSink(ANY_PORT, np.complex64, pattern=pattern, key=key))
    graph = Flowgraph().connect(VectorSource(Z.astype(np.complex128)), sink).start(frame=frame)
    while sink.endpoint is None:
        time.sleep(0.002)
    socket, _ = peer(zmq.PULL, sink.endpoint) if pattern == "push" else peer(zmq.SUB, sink.endpoint, subscribe=key)
    received = b""
    while len(received) < Z.nbytes:
        *keys, data = socket.recv_multipart()
        assert keys == [key.encode()] * bool(key)
        received += data
    graph.wait()
    assert (received, sink.report()) == (Z.tobytes(), {})


def test_a_long_stream_crosses_between_two_graphs_and_ends_at_silence():
    samples = signal(500_000, dtype=np.float32)
    with ZMQSource(ANY_PORT, np.float32, bind=True, idle=1.0) as source:
        receiver = Flowgraph().connect(source, sink := VectorSink()).start()
        Flowgraph().connect(VectorSource(samples), ZMQSink(source.endpoint, bind=False)).run()
        receiver.wait()
    np.testing.assert_array_equal(sink.data, samples)


def test_a_partial_item_is_counted_and_does_not_shift_the_samples_after_it(peer):
    socket, address = peer(zmq.PUSH)
    graph = Flowgraph().connect(source := ZMQSource(address, channels=2), sink := VectorSink())
    with pytest.warns(UserWarning, match="part of a sample"):
        graph.start(samples=300)
        for message in (Z[:100].tobytes() + b"abc", b"x", Z[100:].tobytes()):
            socket.send(message)
        graph.wait()
    np.testing.assert_array_equal(sink.data, Z)
    assert source.report() == {"partial_items": 2}


def test_a_second_run_carries_on_with_what_had_arrived(peer):
    socket, address = peer(zmq.PUSH)
    graph = Flowgraph().connect(ZMQSource(address, channels=2), sink := VectorSink()).start(samples=100)
    socket.send(Z.tobytes())
    graph.wait()
    graph.run(samples=200)
    np.testing.assert_array_equal(sink.data, Z)


@pytest.mark.parametrize("pattern", ["push", "pub"])
@pytest.mark.parametrize("abort", [False, True])
def test_a_send_with_no_peer_does_not_hold_up_a_stop(pattern, abort):
    source, sink = VectorSource(Z, repeat=True), ZMQSink(ANY_PORT, pattern=pattern, timeout=None)
    with pytest.warns(UserWarning, match="no peer"):
        graph = Flowgraph().connect(source, sink).start()
        while not source.position:
            time.sleep(0.002)
        graph.stop(abort)
    assert graph.wait(0) and sink.report() == {"dropped": source.position}


@pytest.mark.parametrize("pattern", ["push", "pub"])
def test_samples_that_no_peer_takes_in_time_are_counted(pattern):
    sink = ZMQSink(ANY_PORT, pattern=pattern, timeout=0.02)
    with pytest.warns(UserWarning, match="no peer"):
        Flowgraph().connect(VectorSource(Z), sink).run(frame=1)
    assert sink.report() == {"dropped": 300}


@pytest.mark.parametrize(("pattern", "count"), [("push", "dropped"), ("pub", "overruns")])
def test_a_peer_that_never_reads_is_reported(pattern, count, peer):
    with pytest.warns(UserWarning), ZMQSink(ANY_PORT, pattern=pattern, timeout=1.0) as sink:
        settings = {"subscribe": ""} if pattern == "pub" else {}
        peer(zmq.SUB if settings else zmq.PULL, sink.endpoint, rcvhwm=1, rcvbuf=4096, **settings)
        Flowgraph().connect(VectorSource(Z, repeat=True), sink).run(samples=2_000_000, frame=512)
    assert sink.report()[count] > 0


def test_a_silent_sender_does_not_hold_up_a_stop(peer):
    graph = Flowgraph().connect(ZMQSource(peer(zmq.PUSH)[1]), NullSink()).start()
    assert not graph.wait(0.05)
    graph.stop()
    assert graph.wait(0)


def test_a_port_that_is_taken_is_named(peer):
    address = peer(zmq.PUSH)[1]
    with pytest.raises(BlockError, match=f"cannot bind {address}.*bind=False"):
        Flowgraph().connect(VectorSource(Z), ZMQSink(address)).run()


def test_the_default_is_loopback_and_wrong_arguments_are_refused_at_once():
    assert ZMQSource().address == ZMQSink("5555").address == "tcp://127.0.0.1:5555"
    for wrong in ({"address": "localhost"}, {"address": 70000}, {"pattern": "pull"}, {"key": "a"}, {"timeout": -1}):
        with pytest.raises(ValueError):
            ZMQSink(**wrong)


def test_a_missing_extra_gives_the_pip_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "zmq", None)
    with pytest.raises(BlockError, match="pip install pyzmq"):
        Flowgraph().connect(ZMQSource(ANY_PORT, bind=True), NullSink()).run(10)


def test_an_ipv6_address_works_at_both_ends():
    try:
        with plain_socket(AF_INET6) as probe:
            probe.bind(("::1", 0))
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")
    with ZMQSink("tcp://[::1]:*") as sink, ZMQSource(sink.endpoint, channels=2) as source:
        sink(Z)
        assert sink.endpoint.startswith("tcp://[::1]:")
        np.testing.assert_array_equal(source(len(Z)), Z)
