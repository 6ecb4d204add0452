"""A ZeroMQ socket as a source."""

from __future__ import annotations

import math
import re
import time
from collections import deque

import numpy as np
from numpy.typing import DTypeLike

from ...runtime import Frame, Source, Stream
from ..basic.device import POLL
from ..basic.zeromq import Socket, checked_seconds
from ..sinks.zmq_sink import _SHORT_LINGER

_KEPT_BYTES = 1 << 26
# What GNU Radio puts first with Pass Tags on: a mark, a version, an offset and a small count of tags.
_TAG_HEADER = re.compile(rb"\xf0\x5f\x01.{8}..\0{6}", re.DOTALL)


class ZMQSource(Socket, Source):
    """Receive raw samples from a ZeroMQ PUSH or PUB socket. It needs the `zmq` extra.

    A message that ends in part of a sample loses that part, and `report()` counts it in `partial_items`.

    Args:
        address: a port on this computer, or an address such as "tcp://127.0.0.1:5555" or "tcp://[::1]:5555".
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
        self.rate, self.idle = self._stream.rate, checked_seconds("idle", idle)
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
