"""What all adaptive filters have in common: ports, weights, the constraint, and what goes wrong."""

from __future__ import annotations

import inspect
import math
import numbers
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from fractions import Fraction
from typing import Any, ClassVar, Literal, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ...dsp.adaptive import stages
from ...dsp.adaptive.custom import OwnUpdate
from ...dsp.adaptive.engine import Engine
from ...dsp.adaptive.window import close_line, open_line
from ...dsp.constraints import Constraint
from ...dsp.recurrence import Stage
from ...runtime import Frame, Parameter, Stream
from ...runtime.stream import whole
from ..basic.compilable import Compilable
from . import saving
from .archive import PathLike, read_state, write_state
from .hook import Hook, check_names, with_keywords

T = TypeVar("T")
Setting = float | Literal["auto"]

MOST_CHANNELS = 4096
_WORK_A_FRAME = 2**28  # About a tenth of a second.
_OPTIONS = ("every", "max_norm", "frozen", "on_divergence")  # The keywords that every filter takes.
_OWN = ("every", "on_divergence")  # The public attributes that the class does not declare.


class DivergenceError(ArithmeticError):
    """A filter's weights are growing without bound.

    Attributes:
        sample: the input sample at which that became certain.
        suggested_step: a step that should be stable on this input.
    """

    def __init__(self, message: str, sample: int = 0, suggested_step: float = math.nan) -> None:
        super().__init__(message)
        self.sample, self.suggested_step = sample, suggested_step


class _Fixed:
    """A size that is set once. It is 1 until then."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, block: Any, owner: type) -> int:
        return 1 if block is None else block.__dict__.get(self._name, 1)

    def __set__(self, block: Any, value: int) -> None:
        if self._name in block.__dict__:
            raise AttributeError(f"{block.name}.{self._name} is not live; make a new filter to change it")
        block.__dict__[self._name] = value


class AdaptiveFilter(Compilable):
    """The base of the adaptive filters, which learn weights w that make y follow d while Cᴴw = f.

    y = wᴴx, e = d − y

    The regressor x is the newest `taps` samples of every channel, newest first and channels within a tap, with zeros
    before the start. It has M = taps × channels values.

    A subclass gives its rule as a static method `update(w, x, e, ...)`, which changes w in place and is followed by
    w ← Pw + q. A subclass of `CLMS`, `CAP` or `CRLS` gives `weighting(error, ...)`, which turns |e| into g(e). Further
    arguments are named after a `Parameter` or a `State` of the class, and get its value.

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
    independent = {"y": "d"}  # noqa: RUF012

    constraint: Parameter[Constraint | None] = Parameter(
        None, "The equations Cᴴw = f, or None. A change keeps what was learned."
    )
    max_norm: Parameter[float | None] = Parameter(
        None, "A bound on ‖w‖, or None. The constraint still holds.", label="Largest weight norm"
    )
    frozen = Parameter(False, "Hold the weights, and go on filtering.")

    most_weights: ClassVar[int] = 2**20
    _engine_type: ClassVar[type[Engine]] = OwnUpdate
    _fixed_settings: ClassVar[tuple[str, ...]] = ("taps", "every", "on_divergence")
    _hook_name: ClassVar[str] = "update"
    _hook: ClassVar[Hook | None] = None

    taps = _Fixed()
    order = _Fixed()
    _resumed = False  # The engine came from a file, and `setup` must keep it.
    _delta: Setting
    _engine: Engine | None = None
    _first_weights: Frame | None = None

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        check_names(cls, cls._hook_name, cls._fixed_settings)
        cls._hook = Hook(cls, cls._hook_name) if getattr(cls, cls._hook_name, None) else None
        parameters = {name: member for name, member in vars(cls).items() if isinstance(member, Parameter)}
        if parameters and "__init__" not in vars(cls) and not cls._built_in():
            cls.__init__ = with_keywords(cls.__init__, parameters)  # type: ignore[method-assign]

    def __init__(
        self,
        taps: int = 1,
        constraint: Constraint | None = None,
        *,
        every: int = 1,
        max_norm: float | None = None,
        frozen: bool = False,
        on_divergence: str = "raise",
        **parameters: Any,
    ) -> None:
        if unknown := [name for name in parameters if name not in self.parameters()]:
            known = [*list(inspect.signature(type(self)).parameters)[:-1], *_OPTIONS]
            raise TypeError(f"{self.name} has no setting {unknown[0]!r}; it has: {', '.join(dict.fromkeys(known))}")
        if self._engine_type is OwnUpdate and not self._hook:
            advice = "give a subclass an update(w, x, e), or use one of blocks.FILTERS, such as CMCC"
            raise TypeError(f"{self.name} is only a base class; {advice}")
        self.taps = whole(f"{self.name}'s taps", taps, minimum=1, maximum=self.most_weights)
        self.every = whole(f"{self.name}'s every", every, minimum=1, maximum=2**48)
        if on_divergence not in ("raise", "mark"):
            raise ValueError(f"{self.name}: on_divergence must be 'raise' or 'mark', not {on_divergence!r}")
        self.on_divergence = on_divergence
        self.constraint, self.max_norm, self.frozen = constraint, max_norm, frozen
        for name, value in parameters.items():
            setattr(self, name, value)

    def _new_attribute(self, name: str, setter: str) -> None:
        if self._built_in() and name not in _OWN:
            raise AttributeError(f"{self.name} has no setting {name!r}; it has: {', '.join(self.parameters())}")

    @classmethod
    def is_robust(cls) -> bool:
        """Whether it has a `weighting`."""
        return cls._hook is not None and cls._hook.name == "weighting"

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
    def delta(self) -> Setting:
        """The regularisation δ, as given. A filter with an `update` has none, and may use the name."""
        return self._delta

    @property
    def diverged(self) -> bool:
        """Whether it has stopped adapting for that reason. A new `step`, new `weights` or `reset()` restarts it."""
        return self._engine is not None and self._count("diverged_at") >= 0

    @property
    def skipped(self) -> int:
        """The updates left out because a NaN or an infinity was in d or the regressor, or came from a weighting."""
        return self._count("skipped")

    @property
    def outliers(self) -> int:
        """The samples that the weighting cut to less than a tenth."""
        return self._count("outliers")

    def automatic(self) -> dict[str, float]:
        """The present values of `step` and `sigma`, where they are on "auto" and samples have run."""
        return {} if self._engine is None else self._engine.automatic()

    def save(self, path: PathLike) -> None:
        """Write the settings and the whole state to a file, from which `load` or `load_filter` resumes exactly."""
        write_state(path, saving.kind_of(type(self)).__name__, *self._at_rest(lambda: saving.contents(self)))

    def load(self, path: PathLike) -> Self:
        """Take the state and the settings that a filter of this kind and size saved, but for its `every` and
        `on_divergence`. Returns this filter."""
        saving.load_into(self, read_state(path))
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
        if name in ("step", "normalized") or (self._hook and not self._hook.is_ours and name in self._hook.names):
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
        engine.rule = self._hook.rule(engine.inner) if self._hook else None
        engine.begin(constraint)
        if first is not None:
            engine.weights = first
        self._configure(engine)
        return engine

    def work(self, x: Frame, d: Frame | None = None) -> tuple[Frame, Frame, Frame | None]:
        every = self.every if self.connected("w") else 0
        y, e, w = self._begin_frame().run(x, d, every)
        self._end_frame(x, self.position + len(x))
        return y, e, w if every else None

    def preview(self, output: str, x: Frame, d: Frame | None) -> Frame:  # type: ignore[override]
        assert self._engine is not None
        return self._output(x, self._engine.history)

    def _output(self, x: Frame, history: Frame) -> Frame:
        assert self._engine is not None
        return self._engine.output(np.concatenate([x.reshape(-1), history]))

    def _stages(self) -> list[Stage]:
        return [
            Stage(stages.take_x, reads=("x",), eager=True),
            Stage(stages.give_y, writes=("y",)),
            Stage(stages.take_d, reads=("d",), writes=("e",), constants=(self._engine_type.learn,)),
        ]

    def _begin(self, n: int) -> tuple[Any, list[Frame]]:
        memory = self._open(n, n, self.connected("w"))
        return memory, [self._room(n), self._room(n), memory[2]]

    def _end(self, memory: Any, inputs: Sequence[Any], outputs: list[Frame]) -> Sequence[Frame | None]:
        return outputs[0], outputs[1], self._close(memory, inputs[0], self.connected("w"))

    def _open(self, samples: int, updates: int, traced: bool) -> tuple[Any, Any, Frame]:
        """The memory of `stages`: the engine's, the line for x, and room for the record of the weights."""
        engine = self._begin_frame()
        self._until = self.position + updates
        trace = engine.new_trace(updates, self.every if traced else 0)
        return engine.memory, open_line(engine.history, samples, engine.channels), trace

    def _close(self, memory: tuple[Any, Any, Frame], x: Frame, traced: bool) -> Frame | None:
        """Take the state back, and return the record of the weights."""
        assert self._engine is not None
        close_line(memory[1], self._engine.history)
        self._end_frame(x, self._until)
        return memory[2].astype(self._engine.dtype, copy=False) if traced else None

    def _begin_frame(self) -> Engine:
        """The engine, with the hook's present arguments."""
        engine = self._engine
        assert engine is not None
        if self._hook:
            self._values = self._hook.values(self, engine.inner, engine.size)
            engine.bind(self._values)
        return engine

    def _end_frame(self, x: Frame, end: int) -> None:
        """Keep the hook's state, and raise what went wrong in the frame x, which ends at this position."""
        assert self._engine is not None
        self._resumed = False
        if self._hook:
            self._hook.keep(self, self._values)
        if self.diverged:
            sample = end - (self._count("count") - self._count("diverged_at"))
            self._engine.check_rule(sample)
            if self.on_divergence == "raise":
                raise self._divergence(sample, x)

    @classmethod
    def _built_in(cls) -> bool:
        return cls.__module__.startswith(f"{__package__}.")

    @classmethod
    def _rule_states(cls) -> list[str]:
        return list(cls._hook.states) if cls._hook else []

    def _present(self, name: str) -> Any:
        """A parameter's value for the next frame."""
        return self._applied[name] if name in self._applied else self.parameters()[name].default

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

    def _configure(self, engine: Engine) -> None:
        engine.configure(frozen=self._present("frozen"), max_norm=self._present("max_norm"), **self._engine_settings())

    def _engine_settings(self) -> dict[str, Any]:
        """Hook: the keywords of `Engine.configure` that only its family has."""
        return {}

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
            for name in self._rule_states():
                vars(self).pop(name, None)

    def _divergence(self, sample: int, x: Frame) -> DivergenceError:
        assert self._engine is not None
        start = f"{self.name} diverged at sample {sample}"
        if self._engine_type is OwnUpdate:
            return DivergenceError(f"{start}: its update makes the error grow; try a smaller step", sample)
        if (given := self._engine_settings().get("step", "auto")) == "auto":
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
