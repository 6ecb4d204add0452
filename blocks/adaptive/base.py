"""What the six adaptive filters have in common: ports, weights, the constraint, and what goes wrong."""

from __future__ import annotations

import inspect
import math
import numbers
from collections.abc import Callable
from concurrent.futures import Future
from fractions import Fraction
from typing import Any, ClassVar, Literal, Self, TypedDict, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ...dsp.adaptive.engine import Engine
from ...dsp.constraints import Constraint
from ...runtime import Block, Frame, Parameter, Stream
from ...runtime.stream import whole
from . import saving
from .archive import PathLike, read_state, write_state

T = TypeVar("T")
Setting = float | Literal["auto"]

MOST_CHANNELS = 4096
_WORK_A_FRAME = 2**28  # About a tenth of a second.
_OWN = ("name", "taps", "every", "on_divergence")  # The public attributes that the class does not declare.
_ENGINE_SETTINGS = frozenset(inspect.signature(Engine.configure).parameters)


class Options(TypedDict, total=False):
    """The keywords that every adaptive filter takes."""

    every: int
    max_norm: float | None
    frozen: bool
    on_divergence: str


class DivergenceError(ArithmeticError):
    """A filter's weights are growing without bound.

    Attributes:
        sample: the input sample at which that became certain.
        suggested_step: a step that should be stable on this input.
    """

    def __init__(self, message: str, sample: int = 0, suggested_step: float = math.nan) -> None:
        super().__init__(message)
        self.sample, self.suggested_step = sample, suggested_step


class AdaptiveFilter(Block):
    """The base of the six adaptive filters, which learn weights w that make y follow d while Cᴴw = f.

    y = wᴴx, e = d − y

    The regressor x is the newest `taps` samples of every channel, newest first and channels within a tap, with zeros
    before the start. It has M = taps × channels values.

    Args:
        taps: samples of each channel in the regressor.
        every: `w` gives the weights after samples 0, every, 2·every, ...
        on_divergence: "raise" a DivergenceError, or "mark" the filter, hold its weights and go on.

    Ports:
        x: any type; d: one channel, or open for zero -> y, e: complex if x, d or the constraint is; w: M channels

    Example:
        >>> x = np.random.default_rng(1).standard_normal(500)
        >>> adaptive = blocks.FILTERS["crls"](taps=2)
        >>> y, e = adaptive(x, np.convolve(x, [2, -1])[:500])
        >>> adaptive.impulse_response.round(2), adaptive.diverged, adaptive.skipped
        (array([ 2., -1.]), False, 0)
    """

    outputs = ("y", "e", "w")
    optional_outputs = ("w",)

    constraint: Parameter[Constraint | None] = Parameter(
        None, "The equations Cᴴw = f, or None. A change keeps what was learned."
    )
    max_norm: Parameter[float | None] = Parameter(None, "A bound on ‖w‖, or None. The constraint still holds.")
    frozen = Parameter(False, "Hold the weights, and go on filtering.")

    most_weights: ClassVar[int] = 2**20
    _engine_type: ClassVar[type[Engine]]
    _fixed_settings: ClassVar[tuple[str, ...]] = ("taps", "delta", "every", "on_divergence")

    order = 1
    _resumed = False  # The engine came from a file, and `setup` must keep it.
    _delta: Setting
    _engine: Engine | None = None
    _first_weights: Frame | None = None

    def __init__(
        self,
        taps: int = 1,
        constraint: Constraint | None = None,
        *,
        every: int = 1,
        max_norm: float | None = None,
        frozen: bool = False,
        on_divergence: str = "raise",
        **unknown: Any,
    ) -> None:
        if unknown:
            known = [*list(inspect.signature(type(self)).parameters)[:-1], *Options.__annotations__]
            raise TypeError(f"{self.name} has no setting {next(iter(unknown))!r}; it has: {', '.join(known)}")
        if not hasattr(self, "_engine_type"):
            raise TypeError("AdaptiveFilter is only a base class; use one of blocks.FILTERS, such as CMCC")
        self.taps = whole(f"{self.name}'s taps", taps, minimum=1, maximum=self.most_weights)
        self.every = whole(f"{self.name}'s every", every, minimum=1, maximum=2**48)
        if on_divergence not in ("raise", "mark"):
            raise ValueError(f"{self.name}: on_divergence must be 'raise' or 'mark', not {on_divergence!r}")
        self.on_divergence = on_divergence
        self.constraint, self.max_norm, self.frozen = constraint, max_norm, frozen

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("taps", "order") and name in vars(self):
            raise AttributeError(f"{self.name}.{name} is not live; make a new filter to change it")
        # A misspelt setting would do nothing. A user's subclass may keep whatever it likes.
        if name[0] != "_" and name not in self._members() and name not in _OWN and type(self) is self._kind():
            raise AttributeError(f"{self.name} has no setting {name!r}; it has: {', '.join(self.parameters())}")
        super().__setattr__(name, value)

    @property
    def weights(self) -> Frame:
        """A copy of w. Weights that are assigned are moved onto the constraint.

        Those assigned before the first sample are the starting point, and `reset()` returns to them.
        """
        if (engine := self._engine) is not None:
            return self._at_rest(lambda: engine.weights).astype(engine.dtype, copy=False)
        constraint, first = self.constraint, self._first_weights
        if constraint is None:
            return np.zeros(self.taps) if first is None else first.copy()
        return constraint.quiescent.copy() if first is None else constraint.project(first)

    @weights.setter
    def weights(self, values: ArrayLike) -> None:
        w = np.array(values)
        try:
            if w.dtype.kind not in "iufc" or w.ndim != 1 or not np.isfinite(w).all():
                raise ValueError("weights must be a vector of finite numbers")
            w = w.astype(complex) if w.imag.any() else w.real.astype(float)
            self._check_fit("the weights", w)
            if self.constraint is not None and len(w) != len(self.constraint.C):
                raise ValueError(f"the constraint is for {len(self.constraint.C)} weights, not {len(w)}")
        except ValueError as error:
            raise ValueError(f"{self.name}: {error}") from error

        def assign() -> None:
            if not self._count("count"):
                self._first_weights = w
            if self._engine is not None:
                self._revive()
                self._engine.weights = w

        self._between_frames(assign)

    @property
    def impulse_response(self) -> Frame:
        """The conjugate of `weights`, as `scipy.signal.lfilter` takes it."""
        return self.weights.conj()

    @property
    def diverged(self) -> bool:
        """Whether it has stopped adapting for that reason. A new `step`, new `weights` or `reset()` restarts it."""
        return self._engine is not None and self._count("diverged_at") >= 0

    @property
    def skipped(self) -> int:
        """The updates left out because a NaN or an infinity was in d or in the regressor."""
        return self._count("skipped")

    @property
    def outliers(self) -> int:
        """The samples that the correntropy weighting cut to less than a tenth."""
        return self._count("outliers")

    def save(self, path: PathLike) -> None:
        """Write the settings and the whole state to a file, from which `load` or `load_filter` resumes exactly."""
        write_state(path, self._kind().__name__, *self._at_rest(lambda: saving.contents(self)))

    def load(self, path: PathLike) -> Self:
        """Take the state and the settings that a filter of this kind and size saved, but for its `every` and
        `on_divergence`. Returns this filter."""
        saved = read_state(path)
        saved.require_kind(self._kind().__name__)
        other = saving.rebuild(self._kind(), saved)
        for name in ("taps", "order"):
            if (theirs := getattr(other, name)) != getattr(self, name):
                raise ValueError(f"{path}: it has {name}={theirs}, but {self.name} has {name}={getattr(self, name)}")
        try:
            self._at_rest(lambda: self._take_over(other))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error
        return self

    def reset(self) -> None:
        """Forget all that was learned."""
        self._resumed = False
        if not self.input_streams:
            self._engine = None

    def report(self) -> dict[str, Any]:
        return {name: value for name in ("diverged", "skipped") if (value := getattr(self, name))}

    def output_ratio(self, name: str) -> Fraction | int:
        return Fraction(1, self.every) if name == "w" and self.every > 1 else 1

    def check(self, name: str, value: Any) -> Any:
        if name == "constraint" and value is not None:
            if not isinstance(value, Constraint):
                raise ValueError(f"constraint must be a dsp.Constraint or None, not {type(value).__name__}")
            self._check_fit("the constraint", value.C)
            _check_norm(value, self.max_norm)
        if name == "max_norm" and value is not None:
            if not isinstance(value, numbers.Real) or isinstance(value, bool) or not 0 < float(value) < math.inf:
                raise ValueError(f"max_norm must be a positive number or None, not {value!r}")
            value = float(value)
            _check_norm(self.constraint, value)
        return value

    def changed(self, name: str) -> None:
        assert self._engine is not None
        if name == "constraint" and self._applied[name] is not self._engine.constraint:
            self._engine.constrain(self._applied[name])
        if name in ("step", "normalized"):
            self._revive()
        self._configure(self._engine)

    def setup(self, x: Stream, d: Stream | None) -> tuple[Stream, Stream, Stream]:
        engine = self._engine = self._engine_for(x, d)
        self.longest_frame = _WORK_A_FRAME // self._work_a_sample(engine.size) + 1
        return (out := Stream(engine.dtype)), out, Stream(engine.dtype, engine.size)

    def _work_a_sample(self, size: int) -> int:
        """Hook: roughly, the multiplications that one sample takes."""
        return size * self.order + self.order**3

    def _engine_for(self, x: Stream, d: Stream | None) -> Engine:
        if d is not None and d.width != 1:
            raise ValueError(f"d must have one channel, not {d.width}; pick one with blocks.Select")
        size, constraint, first = self.taps * x.width, self.constraint, self._first_weights
        shape = f"{self.taps} taps × {x.width} channels make {size} weights"
        if x.width > MOST_CHANNELS:
            raise ValueError(f"x has {x.width} channels, above the limit of {MOST_CHANNELS}; is it transposed?")
        if size > self.most_weights:
            raise ValueError(f"{shape}, above this filter's limit of {self.most_weights}")
        given = {"the constraint": None if constraint is None else constraint.C, "the starting weights": first}
        fixed = {what: values for what, values in given.items() if values is not None}
        for what, values in fixed.items():
            if len(values) != size:
                raise ValueError(f"{shape}, but {what} must then have {size} rows, not {len(values)}")
        is_complex = x.is_complex or (d is not None and d.is_complex) or any(map(np.iscomplexobj, fixed.values()))
        dtype = x.complex_dtype if is_complex else x.dtype
        if self._resumed and (engine := self._engine) is not None:
            precise = x.real_dtype == np.finfo(engine.dtype).dtype
            if x.width != engine.channels or not precise or not np.can_cast(dtype, engine.dtype):
                raise ValueError(f"the saved state is for {Stream(engine.dtype, engine.channels)}; reset() drops it")
            return engine
        engine = self._engine_type(dtype, self.taps, x.width, self.order)
        engine.begin(constraint)
        if first is not None:
            engine.weights = first
        self._configure(engine)
        return engine

    def work(self, x: Frame, d: Frame | None = None) -> tuple[Frame, Frame, Frame | None]:
        assert self._engine is not None
        every, self._resumed = self.every if self.connected("w") else 0, False
        y, e, w = self._engine.run(x, d, every)
        if self.on_divergence == "raise" and self.diverged:
            raise self._divergence(x)
        return y, e, w if every else None

    def _kind(self) -> type[AdaptiveFilter]:
        """The one of the six classes that this filter is, or derives from."""
        return next(kind for kind in type(self).__mro__ if kind.__module__.startswith(f"{__package__}."))

    def _at_rest(self, job: Callable[[], T]) -> T:
        """The result of `job`, which runs as soon as no other thread is inside a frame."""
        result: Future[T] = Future()

        def attempt() -> None:
            try:
                result.set_result(job())
            except Exception as error:
                result.set_exception(error)

        self._between_frames(attempt)
        return result.result()

    def _take_over(self, other: AdaptiveFilter) -> None:
        if self.input_streams:
            engine = other._engine_for(*self.input_streams)  # type: ignore[arg-type]
            if engine.dtype != self.output_streams[0].dtype:
                raise ValueError(f"the saved state is {engine.dtype}, but {self.name} already gives real samples")
            other._engine = engine
        self._applied.update(other._applied)
        self._newest.update(other._applied)
        self._engine, self._resumed = other._engine, other._resumed
        self._first_weights, self._delta = other._first_weights, other._delta

    def _configure(self, engine: Engine) -> None:
        settings = {**self._applied, "delta": self._delta}
        engine.configure(**{name: value for name, value in settings.items() if name in _ENGINE_SETTINGS})

    def _take_delta(self, delta: Setting, zero_allowed: bool) -> None:
        limit = "at least 0" if zero_allowed else "above 0"
        if isinstance(delta, str) and delta == "auto":
            self._delta = delta
        elif isinstance(delta, numbers.Real) and (1e-300 <= float(delta) < math.inf or (zero_allowed and delta == 0)):
            self._delta = float(delta)
        else:
            raise ValueError(f"{self.name}: delta must be a finite number {limit}, or 'auto', not {delta!r}")

    @property
    def delta(self) -> Setting:
        """The regularisation δ, as given."""
        return self._delta

    def _check_fit(self, what: str, values: Frame) -> None:
        """Refuse a constraint's matrix, or weights, that this filter cannot take."""
        engine, size = self._engine, len(values)
        if engine is None:
            if size % self.taps or not size:
                raise ValueError(f"{what} must have taps × channels rows, a multiple of {self.taps}, not {size}")
        elif size != engine.size:
            raise ValueError(f"{what} must have {engine.size} rows, one for each weight, not {size}")
        elif np.iscomplexobj(values) and engine.dtype.kind != "c":
            raise ValueError(
                f"{what} cannot become complex once the output is real; "
                "start with a complex constraint, or make x complex with blocks.Cast"
            )

    def _count(self, name: str) -> int:
        return 0 if self._engine is None else int(self._engine.state[name][0])

    def _revive(self) -> None:
        if self._engine is not None and self.diverged:
            self._engine.revive()

    def _divergence(self, x: Frame) -> DivergenceError:
        assert self._engine is not None
        sample = self.position + len(x) - (self._count("count") - self._count("diverged_at"))
        start = f"{self.name} diverged at sample {sample}"
        if (given := self._applied.get("step", "auto")) == "auto":
            return DivergenceError(f"{start}: its output overflowed; bring x and d nearer to 1 in size", sample)
        step = float(f"{self._stable_step(self._engine, x):.1g}")
        advice = f"step={given:g} is too large for this input; try step={step:g} or step='auto'"
        return DivergenceError(f"{start}: {advice}", sample, step)

    def _stable_step(self, engine: Engine, x: Frame) -> float:
        """Hook: a step well inside the stable range. This one is for the filters whose step is normalised."""
        return 0.5


def _check_norm(constraint: Constraint | None, max_norm: float | None) -> None:
    least = 0.0 if constraint is None or max_norm is None else float(np.linalg.norm(constraint.quiescent))
    if max_norm is not None and max_norm < least * (1 - 1e-12):
        raise ValueError(f"max_norm is {max_norm:g}, but no weights shorter than {least:.6g} meet the constraint")
