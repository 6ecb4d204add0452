"""A filter whose rule is its own `update`: the hook changes w, and then w ← Pw + q."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..compiling.routines import routine
from ..compiling.rules import RuleError
from ..jit import bare_kernel
from .engine import ProjectingEngine
from .guards import confine
from .hooks import call
from .projection import reproject
from .sample import Filter, filter_frame
from .vectors import address, dot, energy, get, pointer, put, squared


@routine
def learn(f: Filter, own: Any, x: Any, d: Any, e: Any, sample: int, usable: bool) -> None:
    if not usable:
        return
    settings, state, size = f.settings, f.state, f.size
    basis, arrays = own
    room = pointer(arrays)  # The hook gets w, x and e as ordinary arrays, side by side.
    for i in range(size):
        room[i], room[size + i] = get(f.w, i), get(x, i)
    room[2 * size] = e
    if call(settings.rule, (address(arrays), size, settings.values)) < 0:
        state.diverged_at, settings.failed = sample, True
        return
    for i in range(size):
        put(f.w, i, room[i])
    if settings.constrained:
        reproject(f.w, f.q, f.scratch, basis, size, f.stride)
    if settings.bounded:
        confine(settings, f.w, f.q, f.scratch)
    # Nothing is known of the rule's step, so see what it did to the error.
    if squared(e) > state.alarm and not squared(d - dot(f.w, x, size)) <= squared(e):
        state.diverged_at, state.power = sample, energy(x, size)


@bare_kernel
def own_update(memory: Any, line: Any, d: Any, y: Any, e: Any, trace: Any) -> None:
    filter_frame(learn, memory, line, d, y, e, trace)


class OwnUpdate(ProjectingEngine):
    """The engine around an `update` hook, which sees double precision whatever the stream's."""

    double, learn, _kernel = True, staticmethod(learn), staticmethod(own_update)

    def __init__(self, dtype: np.dtype[Any], taps: int, channels: int, order: int) -> None:
        super().__init__(dtype, taps, channels, order)
        self._room = np.zeros(2 * self.size + 1, self.inner)

    def _own(self) -> Any:
        return self._basis, self._room

    def _failure(self) -> RuleError:
        assert self.rule is not None
        return self.rule.failure(self.weights, self._room[self.size : -1].copy(), self._room[-1])
