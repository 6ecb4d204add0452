"""What the two ZeroMQ blocks share. As in GNU Radio's own blocks, each message is a run of raw samples."""

from __future__ import annotations

import math
import re
from typing import Any

from ...runtime.stream import whole
from .device import Device, extra


class Socket(Device):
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
            # Only for an IPv6 address: with it on, "localhost" becomes ::1 and misses a peer on 127.0.0.1.
            self._socket.ipv6 = self.address.startswith("tcp://") and self.address.count(":") > 2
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


def checked_seconds(name: str, value: float | None) -> float:
    if value is not None and not value >= 0:
        raise ValueError(f"{name} must be a number of seconds or None, not {value!r}")
    return math.inf if value is None else value
