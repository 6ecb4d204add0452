"""ZeroMQ in and out, in the form that GNU Radio's own blocks use: each message is a run of raw samples."""

from __future__ import annotations

import math
import re
import time
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ...runtime import Frame, Sink, Source, Stream
from ...runtime.stream import whole
from .device import POLL, Device, extra

_MESSAGE_BYTES = 1 << 16
_KEPT_BYTES = 1 << 26
_SHORT_LINGER = 0.2
# What GNU Radio puts first with Pass Tags on: a mark, a version, an offset and a small count of tags.
_TAG_HEADER = re.compile(rb"\xf0\x5f\x01.{8}..\0{6}", re.DOTALL)


class _Socket(Device):
    """One end of a connection.

    Attributes:
        endpoint: the address in use once it is open, with the port filled in where `*` was given.
    """

    endpoint: str | None = None
    _socket: Any = None

    def _configure(self, address: int | str, pattern: str, patterns: tuple[str, str], bind: bool, key: str) -> None:
        if not isinstance(address, str) or address.isdecimal():
            port = whole("the port", int(address) if isinstance(address, str) else address, 1, 65535)
            address = f"tcp://127.0.0.1:{port}"
        if not re.fullmatch(r"tcp://.+:(\d+|\*)|ipc://.+", address):
            raise ValueError(f"address must be a port, or like 'tcp://127.0.0.1:5555' or 'ipc://NAME', not {address!r}")
        if pattern.lower() not in patterns:
            raise ValueError(
                f"{type(self).__name__}'s pattern must be {patterns[0]!r} or {patterns[1]!r}, not {pattern!r}"
            )
        self.address, self.pattern, self.bind, self._key = address, pattern.lower(), bind, key.encode()
        if key and self.pattern != patterns[1]:
            raise ValueError(f"a key needs pattern={patterns[1]!r}")

    def _connect(self, kind: str, **settings: Any) -> None:
        zmq = self._zmq = extra("zmq", "pyzmq", "zmq")
        self._socket = zmq.Context().socket(getattr(zmq, kind))
        try:
            for name, value in settings.items():
                setattr(self._socket, name, value)
            # A port that was chosen for the first run is kept, so that the peer finds the next one.
            (self._socket.bind if self.bind else self._socket.connect)(self.endpoint or self.address)
        except zmq.ZMQError as error:
            self._disconnect(0)
            taken = "; only one end may bind, so pass bind=False or use another port" * (error.errno == zmq.EADDRINUSE)
            action = "bind" if self.bind else "connect to"
            raise OSError(f"cannot {action} {self.address}: {zmq.strerror(error.errno)}{taken}") from error
        self.endpoint = self._socket.last_endpoint.decode() if self.bind else self.address

    def _disconnect(self, linger: float) -> None:
        socket, self._socket = self._socket, None
        if socket is not None:
            socket.close(linger=round(1000 * linger))
            socket.context.term()


class ZMQSource(_Socket, Source):
    """Receive raw samples from a ZeroMQ PUSH or PUB socket. It needs the `zmq` extra.

    A message that ends in part of a sample loses that part, and `report()` counts it in `partial_items`.

    Args:
        address: a port on this computer, or an address such as "tcp://127.0.0.1:5555".
        dtype: the sender's type. GNU Radio's complex is complex64, and its float is float32.
        channels: the sender's vector length; None for frames of shape `(n,)`.
        rate: samples a second, which the messages do not say.
        pattern: "pull" or "sub".
        bind: listen at the address instead of connecting to it.
        key: with "sub", take only the messages with this key.
        idle: end the stream after this many seconds of silence, once a sample has come.

    Ports:
        -> out: `dtype`

    Example:
        >>> ZMQSource(5555, rate=2e6, pattern="sub").address  # It connects when a run begins.
        'tcp://127.0.0.1:5555'
    """

    live = True

    def __init__(
        self,
        address: int | str = 5555,
        dtype: DTypeLike = np.complex64,
        *,
        channels: int | None = None,
        rate: float | None = None,
        pattern: str = "pull",
        bind: bool = False,
        key: str = "",
        idle: float | None = None,
    ) -> None:
        self._configure(address, pattern, ("pull", "sub"), bind, key)
        self._stream = Stream(dtype, channels, rate)
        self.rate, self.idle = self._stream.rate, _seconds("idle", idle)
        self.setup()

    def setup(self) -> Stream:
        self._frames: deque[Frame] = deque()
        self._heard = math.inf
        return self._stream

    def open(self) -> None:
        if self._socket is None:
            self._connect(self.pattern.upper(), **({"subscribe": self._key} if self.pattern == "sub" else {}))
            self._heard = math.inf if self._heard == math.inf else time.monotonic()

    def work(self, n: int) -> Frame | None:
        self.open()
        parts, made = [self._stream.zeros(0)], 0
        while made < n and (self._frames or self._receive(0 if made else POLL)):
            frame = self._frames.popleft()
            if len(frame) > n - made:
                self._frames.appendleft(frame[n - made :])
            parts.append(frame[: n - made])
            made += len(parts[-1])
        if not made and time.monotonic() - self._heard > self.idle:
            return None
        return np.concatenate(parts)

    def close(self) -> None:
        """What has already arrived is kept for the next run."""
        try:
            kept = sum(frame.nbytes for frame in self._frames)
            deadline = time.monotonic() + _SHORT_LINGER
            while self._socket and kept < _KEPT_BYTES and time.monotonic() < deadline and self._receive(0):
                kept += self._frames[-1].nbytes
        finally:
            self.abort()

    def abort(self) -> None:
        self._disconnect(0)

    def _receive(self, wait: float) -> bool:
        """Queue one message, if one with a whole sample comes in time."""
        if not self._socket.poll(round(1000 * wait)):
            return False
        parts = self._socket.recv_multipart()
        data = parts[-1] if len(parts) > 1 else parts[0][len(self._key) :]
        if self._heard == math.inf and _TAG_HEADER.match(data):
            raise ValueError("the sender puts tags before its samples; set Pass Tags to No in its GNU Radio block")
        stream = self._stream
        count, spare = divmod(len(data), stream.width * stream.dtype.itemsize)
        self._count(
            "partial_items",
            bool(spare),
            f"a message of {len(data)} bytes ends in part of a sample, which is dropped; check that the sender's type "
            f"and vector length are {stream.dtype} and {stream.width}",
        )
        if count:
            self._heard = time.monotonic()
            values = np.frombuffer(data, stream.dtype, count * stream.width)
            self._frames.append(values.reshape(count, -1) if stream.channels else values)
        return count > 0


class ZMQSink(_Socket, Sink):
    """Send raw samples to a ZeroMQ PULL or SUB socket. It needs the `zmq` extra.

    "push" holds the graph back for a slow or absent peer. "pub" waits for its first subscriber, and then for nobody.
    `report()` counts the samples `dropped` for want of a peer, and the `overruns` of a subscriber that fell behind.

    Args:
        address: a port on this computer, or an address such as "tcp://127.0.0.1:5555".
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
        self.timeout = _seconds("timeout", timeout)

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


def _seconds(name: str, value: float | None) -> float:
    if value is not None and not value >= 0:
        raise ValueError(f"{name} must be a number of seconds or None, not {value!r}")
    return math.inf if value is None else value
