"""What the families of filter share on the Python side: the regressor, the weights and the settings."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ..compiling.beside import compile_beside
from ..compiling.rules import RuleError
from ..constraints import Constraint
from .automatic import FIRST_PACE, WIDTH
from .hooks import Rule
from .instructions import LANES
from .projection import projection
from .records import ANCHOR, ERROR, LAST, LEVEL, QUIESCENT, SETTINGS, STATE, WEIGHTS
from .vectors import Array, joined, padded, planes, split
from .window import lay_out

_PIECE_BYTES = 1 << 17  # A longer frame is taken in pieces, so that its copy stays in the processor's cache.


class Engine:
    """One filter's state, and the way into its kernel.

    Args:
        dtype: the type of y, e and w.
        order: the regressors that an update uses.
    """

    double: ClassVar[bool] = False  # It works in double precision whatever the stream's.

    learn: ClassVar[Any]  # The family's routine for one sample: see `sample.filter_frame`.
    rule: Rule | None = None
    _kernel: Any

    def __init__(self, dtype: np.dtype[Any], taps: int, channels: int, order: int) -> None:
        self.dtype, self.channels, self.size = dtype, channels, taps * channels
        self.inner = np.result_type(dtype, np.float64) if self.double else dtype
        self.constraint: Constraint | None = None
        self.vectors = planes(self.inner, LAST + 1, self.size)
        self.history = np.zeros((taps - 1) * channels, self.inner)
        self.settings = np.frombuffer(bytearray(_fixed_settings(dtype, taps, channels, order)), SETTINGS)
        self.state, self.levels = np.frombuffer(bytearray(_first_state()), STATE), np.zeros(2, LEVEL)
        self._line = np.zeros(0)

    def configure(
        self,
        *,
        frozen: bool,
        max_norm: float | None,
        delta: float | str = 0.0,
        step: float | str = 0.0,
        sigma: float | str | None = None,
        outlier: float = 0.0,
        forgetting: float = 1.0,
        normalized: bool = False,
    ) -> None:
        """Take the settings, where "auto" is the only word. Call it again after each change of constraint."""
        settings = self.settings[0]
        for name, value in (("auto_step", step), ("auto_sigma", sigma), ("auto_delta", delta)):
            settings[name] = value == "auto"
        settings["step"], settings["delta"] = (0.0 if value == "auto" else value for value in (step, delta))
        settings["sharpness"] = min(max(1 / sigma / sigma, 1e-290), 1e290) if isinstance(sigma, float) else 0.0
        settings["outlier"], settings["forgetting"], settings["normalized"] = outlier, forgetting, normalized
        settings["robust"], settings["bounded"] = self.rule is not None, max_norm is not None
        settings["plain"] = not normalized and "auto" not in (step, sigma)
        settings["frozen"] = frozen or not settings["free"]
        if max_norm is not None:
            settings["room"] = max(max_norm * max_norm - float(np.sum(self.vectors[:, QUIESCENT] ** 2.0)), 0.0)

    def constrain(self, constraint: Constraint | None) -> None:
        """Move to a constraint, keeping what was learned."""
        weights = self.weights
        self.adopt(constraint)
        self.weights = weights

    def begin(self, constraint: Constraint | None) -> None:
        """Take the first constraint, and start from its q."""
        self.adopt(constraint)
        if constraint is not None:
            self.vectors[:] = self.vectors[:, QUIESCENT, None]
            self.state["start"] = np.vdot(constraint.quiescent, constraint.quiescent).real

    def adopt(self, constraint: Constraint | None) -> None:
        """Take a constraint, and leave the state as it is."""
        self.constraint, settings = constraint, self.settings[0]
        settings["constrained"] = constraint is not None
        settings["free"] = self.size - (len(constraint.f) if constraint else 0)
        split(np.zeros(self.size) if constraint is None else constraint.quiescent, self.vectors[:, QUIESCENT])

    @property
    def weights(self) -> Array:
        """w, in the engine's own precision. New ones are moved onto the constraint."""
        return joined(self.vectors[:, WEIGHTS], self.size)

    @weights.setter
    def weights(self, w: Array) -> None:
        w = w if self.constraint is None else self.constraint.project(w)
        split(w, self.vectors[:, WEIGHTS])
        self.vectors[:, ANCHOR] = self.vectors[:, LAST] = self.vectors[:, WEIGHTS]
        self.state["updates"] = self.state["walked"] = 0
        self.state["start"] = max(self.state["start"][0], np.vdot(w, w).real)

    def revive(self) -> None:
        """Let a diverged filter adapt again, from the quiescent weights."""
        self.state["diverged_at"], self.state["pace"], self.levels[:] = -1, FIRST_PACE, 0
        self.state["power"] = self.state["averaged"] = 0
        self.state["start"] = self.state["peak"] = self.state["alarm"] = 0
        self.weights = np.zeros(self.size)

    def arrays(self) -> dict[str, Array]:
        """Everything that the samples so far have left behind, as views."""
        return {
            "weights": self.vectors[:, WEIGHTS, : self.size],
            "anchors": self.vectors[:, ANCHOR:, : self.size],
            "history": self.history,
            **{name: self.state[name] for name in STATE.names or ()},
            **{f"level_{name}": self.levels[name] for name in LEVEL.names or ()},
        }

    def is_sound(self) -> bool:
        """Whether `arrays` hold values that the kernels can run on, as they may have come from a file."""
        arrays = self.arrays()
        signed = {"diverged_at", "level_run"}
        scalars = {*(STATE.names or ()), *(f"level_{name}" for name in LEVEL.names or ())} - signed
        return bool(
            all((arrays[name] >= 0).all() for name in scalars)
            and np.isfinite(arrays["weights"]).all()
            and arrays["slot"][0] < self.settings["order"][0]
            and arrays["count"][0] < 2**62
        )

    def automatic(self) -> dict[str, float]:
        """The present values of the settings that are on "auto" and have had samples to go by."""
        settings, state, level = self.settings[0], self.state[0], float(self.levels["value"][ERROR])
        found = {"sigma": WIDTH * math.sqrt(level)} if settings["auto_sigma"] and level else {}
        if settings["auto_step"] and (power := float(state["power"])):
            found["step"] = self._present_step(float(state["pace"]), power)
        return found

    def bind(self, values: Mapping[str, Any]) -> None:
        """Give the hook its last arguments for the coming samples."""
        if self.rule is not None:
            self.settings["rule"], self.settings["values"] = self.rule.bind(values)

    @property
    def memory(self) -> tuple[Any, ...]:
        """What a kernel needs: the arrays that every filter has, for `sample.unpack`, and those of its family."""
        return (self.settings, self.state, self.levels, self.vectors, self.history), self._own()

    def new_trace(self, n: int, every: int) -> Array:
        """Room for the weights after each of the next n samples whose number `every` divides (0: none)."""
        settings, count = self.settings[0], int(self.state["count"][0])
        recorded = range(count + -count % every, count + n, every) if every else range(0)
        settings["every"], settings["due"], settings["row"] = every, recorded.start if every else -1, 0
        return np.empty((len(recorded), self.size), self.inner)

    def run(self, x: Array, d: Array | None, every: int) -> tuple[Array, Array, Array]:
        """Filter a frame. Returns y, e, and the weights as `new_trace` says."""
        n, inner, kernel, memory = len(x), self.inner, self._kernel, self.memory
        x = _read_only(x.reshape(n, self.channels), inner)
        d = _read_only(np.zeros(n, inner) if d is None else d.reshape(n), inner)
        y, e, w = np.empty(n, inner), np.empty(n, inner), self.new_trace(n, every)
        piece = min(n, max(_PIECE_BYTES // (inner.itemsize * self.channels), self.size // self.channels))
        if self._line.shape[-1] < (needed := piece * self.channels + self.size + LANES):
            self._line = np.empty((len(self.vectors), 1, needed), self.vectors.dtype)
        for start in range(0, n, piece):
            part = slice(start, start + piece)
            lay_out(x[part], self.history, self._line)
            kernel(memory, self._line, d[part], y[part], e[part], w)
        if inner == self.dtype:
            return y, e, w
        with np.errstate(over="ignore"):
            return y.astype(self.dtype), e.astype(self.dtype), w.astype(self.dtype)

    def compile_beside(self) -> None:
        """Let another process start on its kernel, if that has never been compiled."""
        frame = np.zeros(0, self.inner)
        line, trace = planes(self.inner, 1, 0), np.zeros((0, self.size), self.inner)
        compile_beside(self._kernel, self.memory, line, _read_only(frame, self.inner), frame, frame, trace)

    def output(self, x: Array) -> Array:
        """y for one regressor, as a frame. As in the kernels, a bad value counts as zero."""
        with np.errstate(over="ignore", invalid="ignore"):
            usable = np.abs(x).astype(float) ** 2 <= self.settings["ceiling"][0]
            return np.array([np.vdot(self.weights, np.where(usable, x, 0))]).astype(self.dtype)

    def check_rule(self, sample: int) -> None:
        """Raise the error of a hook that has failed. The kernel stopped adapting there, as for divergence."""
        if self.settings["failed"][0]:
            self.settings["failed"] = False
            error = self._failure()
            error.sample = sample  # type: ignore[attr-defined]
            raise error

    def _failure(self) -> RuleError:
        assert self.rule is not None
        power, sharpness = float(self.settings["failed_power"][0]), float(self.settings["failed_sharpness"][0])
        return self.rule.failure(math.sqrt(power), **({"sigma": sharpness**-0.5} if sharpness else {}))

    def _own(self) -> Any:
        """The arrays that only this family's `learn` reads."""
        raise NotImplementedError

    def _present_step(self, pace: float, power: float) -> float:
        """η, from the automatic step's pace and the mean of ‖u‖²."""
        raise NotImplementedError


class ProjectingEngine(Engine):
    """An engine that meets its constraint by applying P."""

    def adopt(self, constraint: Constraint | None) -> None:
        super().adopt(constraint)
        self._basis = tuple(projection(constraint, self.inner))

    def _own(self) -> Any:
        return self._basis


@functools.lru_cache(maxsize=64)
def _fixed_settings(dtype: np.dtype[Any], taps: int, channels: int, order: int) -> bytes:
    """Cached, as a Monte Carlo study sets up thousands of equal filters."""
    settings, precision = np.zeros(1, SETTINGS), np.finfo(dtype)
    settings["taps"], settings["channels"], settings["order"] = taps, channels, order
    settings["size"], settings["stride"] = taps * channels, padded(taps * channels)
    settings["rounding"], settings["ceiling"] = (32 * precision.eps) ** 2, 1e60 if precision.bits == 32 else 1e290
    return settings.tobytes()


@functools.cache
def _first_state() -> bytes:
    state = np.zeros(1, STATE)
    state["diverged_at"], state["pace"] = -1, FIRST_PACE
    return state.tobytes()


def _read_only(frame: Array, dtype: np.dtype[Any]) -> Array:
    """Numba would compile a kernel once more for each type of frame, and counts a writable one as a type of its own."""
    if frame.dtype != dtype or frame.flags.writeable or not frame.flags.aligned or not frame.flags.c_contiguous:
        frame = np.require(frame, dtype, ["C", "A"]).view()
        frame.setflags(write=False)
    return frame
