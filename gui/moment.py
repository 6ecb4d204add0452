"""One moment of a running graph, at which all its scopes can be drawn. It has no Qt."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence

from ..blocks import Scope
from ..blocks.sinks.scopes.picture import Picture
from ..runtime import Flowgraph


class Moment:
    """Holds scopes still, from the next time that the samples made so far have reached them all, until `release`.

    The graph runs on meanwhile, and the scopes catch up afterwards.

    Args:
        arrived: called on one of the graph's threads once the scopes are held.
    """

    def __init__(self, graph: Flowgraph, scopes: Sequence[Scope], arrived: Callable[[], object] = lambda: None) -> None:
        self._scopes, self._arrived = list(scopes), arrived
        self._lock, self._over = threading.Lock(), False
        self.held = threading.Event()
        if graph.running:
            graph.when_level(self._hold)
        else:
            self._hold()

    def pictures(self, points: int | None = 2000, patience: float = 0.2) -> list[Picture]:
        """Each scope's picture, after which they are released. A graph that is stuck is drawn as it stands."""
        self.held.wait(patience)
        try:
            return [scope.picture(points) for scope in self._scopes]
        finally:
            self.release()

    def release(self) -> None:
        """Let the scopes go on, or give up waiting."""
        with self._lock:
            held, self._over = self.held.is_set() and not self._over, True
        for scope in self._scopes if held else ():
            scope.release_picture()

    def _hold(self) -> None:
        with self._lock:
            if self._over:
                return
            for scope in self._scopes:
                scope.hold_picture()
            self.held.set()
        self._arrived()
