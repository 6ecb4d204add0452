"""A ZeroMQ socket as a sink."""

from __future__ import annotations

import time

from numpy.typing import DTypeLike

from ...runtime import Frame, Sink, Stream
from ..basic.device import POLL
from ..basic.zeromq import Socket, checked_seconds

_MESSAGE_BYTES = 1 << 16
_SHORT_LINGER = 0.2


class ZMQSink(Socket, Sink):
    """Send raw samples to a ZeroMQ PULL or SUB socket. It needs the `zmq` extra.

    "push" holds the graph back for a slow or absent peer. "pub" waits for its first subscriber, and then for nobody.
    `report()` counts the samples `dropped` for want of a peer, and the `overruns` of a subscriber that fell behind.

    Args:
        address: a port on this computer, or an address such as "tcp://127.0.0.1:5555" or "tcp://[::1]:5555".
        dtype: the type to send; by default the stream's. GNU Radio takes complex64 and float32.
        pattern: "push" or "pub".
        bind: listen at the address; False connects to it.
        key: with "pub", the key sent before each message.
        timeout: the seconds to wait for a peer before samples are dropped; None waits until the run is stopped.

    Ports:
        x: any type; its channels are the peer's vector length ->

    Example:
        >>> ZMQSink(5556, np.complex64).address  # It binds when a run begins.
        'tcp://127.0.0.1:5556'
    """

    def __init__(
        self,
        address: int | str = 5555,
        dtype: DTypeLike | None = None,
        *,
        pattern: str = "push",
        bind: bool = True,
        key: str = "",
        timeout: float | None = 10.0,
    ) -> None:
        self._configure(address, pattern, ("push", "pub"), bind, key)
        self.dtype = None if dtype is None else Stream(dtype).dtype
        self.timeout = checked_seconds("timeout", timeout)

    def setup(self, x: Stream) -> None:
        if x.is_complex and self.dtype is not None and self.dtype.kind != "c":
            raise ValueError(f"complex samples cannot be sent as {self.dtype}; ask for a complex dtype")

    def open(self) -> None:
        if self._socket is None:
            # XPUB is PUB to the peer, but tells of subscribers and of a full queue.
            self._connect("PUSH" if self.pattern == "push" else "XPUB", immediate=1)
            self._patient, self._topics = True, set[bytes]()

    def work(self, x: Frame) -> None:
        self.open()
        x = x if self.dtype is None else x.astype(self.dtype, copy=False)
        step = max(1, _MESSAGE_BYTES // x[0].nbytes)
        for first in range(0, len(x), step):
            piece = x[first : first + step]
            if not self._deliver(piece.tobytes()):
                self._count("dropped", len(piece), f"no peer is taking samples at {self.endpoint}, so they are dropped")

    def close(self) -> None:
        """Give what is queued time to leave."""
        waits = self._socket is not None and self.pattern == "push" and self._patient and not self.stopping
        linger, began = max(_SHORT_LINGER, min(self.timeout, 60.0) if waits else 0), time.monotonic()
        self._disconnect(linger)
        self._count("unsent", time.monotonic() - began >= linger, "the peer did not take the last samples in time")

    def abort(self) -> None:
        self._disconnect(_SHORT_LINGER)

    def _deliver(self, data: bytes) -> bool:
        send = self._push if self.pattern == "push" else self._publish
        deadline = time.monotonic() + (self.timeout if self._patient else 0)
        while not send(data):
            if self.stopping:
                deadline = min(deadline, time.monotonic() + _SHORT_LINGER)
            if time.monotonic() >= deadline:
                self._patient = False  # One wait is enough, until a peer is back.
                return False
            self._socket.poll(1000 * POLL, self._zmq.POLLOUT if self.pattern == "push" else self._zmq.POLLIN)
        self._patient = self.pattern == "push"
        return True

    def _push(self, data: bytes) -> bool:
        try:
            self._socket.send_multipart([self._key, data] if self._key else [data], self._zmq.DONTWAIT)
        except self._zmq.Again:
            return False
        return True

    def _publish(self, data: bytes) -> bool:
        while self._socket.poll(0):
            note = self._socket.recv()
            (self._topics.add if note[:1] == b"\1" else self._topics.discard)(note[1:])
        if not any((self._key or data).startswith(topic) for topic in self._topics):
            return False
        self._socket.xpub_nodrop = 1
        if not self._push(data):
            self._count("overruns", 1, "a subscriber fell behind and lost samples; pace the run, or use 'push'")
            self._socket.xpub_nodrop = 0  # The other subscribers still get them.
            self._push(data)
        return True
