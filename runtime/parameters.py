"""Live parameters and actions: declared once, checked at once, applied between frames."""

from __future__ import annotations

import cmath
import functools
import numbers
import threading
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Generic, Self, TypeVar, cast, overload

import numpy as np

from .arguments import kept

T = TypeVar("T")
Method = TypeVar("Method", bound=Callable[..., None])


class Parameter(Generic[T]):
    """A live setting. The one declaration feeds the checks, `--set`, the window's control and the reference.

    Args:
        default: the starting value.
        doc: one sentence on what it does.
        minimum, maximum: inclusive limits.
        above: an exclusive lower limit.
        unit: such as "Hz" or "deg".
        log: whether a slider should be logarithmic.
        span: the range that a slider covers, where the limits are wider than is useful.
        choices: the only values allowed. A mapping gives each the words that the window shows for it.
        words: words that are accepted beside numbers, such as "auto".
        kind: bool, int, float, complex, str, or object for anything else; by default the type of `default`.
        label: its name in the window; by default the attribute's name.
    """

    name: str

    def __init__(
        self,
        default: T,
        doc: str = "",
        *,
        minimum: float | None = None,
        maximum: float | None = None,
        above: float | None = None,
        unit: str = "",
        log: bool = False,
        span: tuple[float, float] | None = None,
        choices: Sequence[Any] | Mapping[Any, str] = (),
        words: Sequence[str] = (),
        kind: type | None = None,
        label: str = "",
    ) -> None:
        self.default, self.doc, self.unit, self.log, self.span = default, doc, unit, log, span
        self.minimum, self.maximum, self.above = minimum, maximum, above
        self.choices, self.words = tuple(choices), tuple(words)
        self.label, self.captions = label, dict(choices) if isinstance(choices, Mapping) else {}
        self._others = "".join(f" or {word!r}" for word in self.words)
        if kind is None and isinstance(default, str) and default in self.words:
            kind = float
        self.kind: type = kind or next((k for k in (bool, int, float, complex, str) if isinstance(default, k)), object)

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, instance: None, owner: type) -> Self: ...
    @overload
    def __get__(self, instance: Tunable, owner: type) -> T: ...
    def __get__(self, instance: Tunable | None, owner: type) -> Self | T:
        if instance is None:
            return self
        # Inside `work` a value stays put for the whole frame; everyone else sees the newest.
        values = instance._applied if instance._worker == threading.get_ident() else instance._newest
        return values.get(self.name, self.default)

    def __set__(self, instance: Tunable, value: T) -> None:
        value = self.accept(instance, value)
        with instance._lock:
            if self.name in instance._newest:
                instance.__dict__["_retuned"] = instance._retuned | {self.name}
            instance._newest[self.name] = value
            instance._between_frames(instance._apply, self.name, value)

    def accept(self, instance: Tunable, value: Any) -> Any:
        """Return the value as it would be stored, or raise a ValueError that says what is wrong with it."""
        try:
            return instance.check(self.name, self._validate(value))
        except ValueError as error:
            raise ValueError(f"{instance.name}: {error}") from error

    def _validate(self, value: Any) -> Any:
        if (self.kind is object and not self.choices) or (isinstance(value, str) and value in self.words):
            return value
        if self.choices:
            if value not in self.choices:
                raise ValueError(f"{self.name} must be one of {', '.join(map(str, self.choices))}, not {value!r}")
            return value
        if self.kind is bool:
            if not isinstance(value, numbers.Real | np.bool_) or value not in (0, 1):
                raise ValueError(f"{self.name} must be True or False, not {value!r}")
            return bool(value)
        if self.kind is str and not isinstance(value, str):
            raise ValueError(f"{self.name} must be text, not {value!r}")
        return self._validate_number(value) if self.kind in (int, float, complex) else value

    def _validate_number(self, value: Any) -> Any:
        others = self._others
        allowed = (float, int, numbers.Complex if self.kind is complex else numbers.Real)
        if not isinstance(value, allowed) or isinstance(value, bool) or not cmath.isfinite(value):
            raise ValueError(f"{self.name} must be a finite number{others}, not {value!r}")
        number: Any = float(value) if isinstance(value, float | int | numbers.Real) else complex(value)
        size = abs(number) if isinstance(number, complex) else number
        if self.above is not None and size <= self.above:
            raise ValueError(f"{self.name} must be above {self.above:g}{others}, not {value}")
        if self.minimum is not None and size < self.minimum:
            raise ValueError(f"{self.name} must be at least {self.minimum:g}{others}, not {value}")
        if self.maximum is not None and size > self.maximum:
            raise ValueError(f"{self.name} must be at most {self.maximum:g}{others}, not {value}")
        if self.kind is int and number % 1:
            raise ValueError(f"{self.name} must be a whole number, as it is declared with an int, not {value}")
        return int(cast(Any, value)) if self.kind is int else number


def action(method: Method) -> Method:
    """Mark a method as safe from any thread: it runs between frames, and the window gives it a button."""

    @functools.wraps(method)
    def deferred(self: Tunable, *args: Any, **kwargs: Any) -> None:
        self._between_frames(lambda: method(self, *args, **kwargs))

    deferred.is_action = True  # type: ignore[attr-defined]
    return cast(Method, deferred)


class Tunable:
    """Anything with live parameters and actions: a block, or the controls of a whole graph.

    A subclass need not call `super().__init__()`.
    """

    name: str
    _applied: dict[str, Any]
    _newest: dict[str, Any]
    _waiting: list[Callable[[], None]]
    _worker: int | None
    _lock: threading.RLock
    _recipe: tuple[Any, ...] = ()  # The class, "", and the constructor's arguments and keywords.
    _retuned: frozenset[str] = frozenset()  # The parameters that have been set more than once.

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        self = super().__new__(cls)
        # Here and wherever else it counts, `__dict__` spares a block's check for misspelt names.
        self.__dict__.update(name=cls.__name__, _recipe=(cls, "", args and kept(args), kwargs and kept(kwargs)))
        self.__dict__.update(_applied={}, _newest={}, _waiting=[], _worker=None, _lock=threading.RLock())
        return self

    def __init__(self, *in_order: Any, **values: Any) -> None:
        if len(in_order) > len(self.parameters()):
            raise TypeError(f"{self.name} got {len(in_order)} values for its parameters {list(self.parameters())}")
        for name, value in [*zip(self.parameters(), in_order, strict=False), *values.items()]:
            if name not in self.parameters():
                known = ", ".join(self.parameters()) or "none"
                raise TypeError(f"{self.name} has no parameter {name!r}; it has: {known}")
            setattr(self, name, value)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("_lock", "_worker", "_waiting")}

    def named(self, name: str) -> Self:
        """Set the name that messages, `--set` and the window use, and return the object."""
        self.name = name
        return self

    @classmethod
    @functools.cache
    def parameters(cls) -> Mapping[str, Parameter[Any]]:
        """The live parameters, in the order of their declaration."""
        return MappingProxyType({name: m for name, m in cls._members().items() if isinstance(m, Parameter)})

    @classmethod
    def actions(cls) -> list[str]:
        """The names of the methods marked with `action`."""
        return [name for name, member in cls._members().items() if getattr(member, "is_action", False)]

    def check(self, name: str, value: Any) -> Any:
        """Hook: return the value to store or raise ValueError. It runs at once, on the caller's thread."""
        return value

    def changed(self, name: str) -> None:
        """Hook: a parameter has its new value. In a block it runs between frames, and never before `setup`."""

    @classmethod
    @functools.cache
    def _members(cls) -> dict[str, Any]:
        return {name: member for base in reversed(cls.__mro__) for name, member in vars(base).items()}

    def _apply(self, name: str, value: Any) -> None:
        self._applied[name] = value
        self._announce(name)

    def _announce(self, name: str) -> None:
        self.changed(name)

    def _between_frames(self, job: Callable[..., None], *arguments: Any) -> None:
        """Run `job` now if no other thread is inside a frame, or else as soon as that frame ends."""
        with self._lock:
            if self._worker is None or self._worker == threading.get_ident():
                job(*arguments)
            else:
                self._waiting.append(functools.partial(job, *arguments))

    def _enter(self) -> None:
        self._lock.acquire()  # Cheaper than `with`, and this runs for every frame.
        self.__dict__["_worker"] = threading.get_ident()
        self._lock.release()

    def _leave(self) -> None:
        self._lock.acquire()
        try:
            while self._waiting:
                self._waiting.pop(0)()
        finally:
            self.__dict__["_worker"] = None
            self._lock.release()
