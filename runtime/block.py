"""The base classes of all blocks: what a block declares, and the hooks that it may fill in."""

from __future__ import annotations

import bisect
import copy
import functools
import inspect
import operator
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from types import MappingProxyType
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar, cast

from numpy.typing import ArrayLike, DTypeLike

from .driver import Driver
from .errors import GraphError
from .parameters import Parameter, Tunable, action
from .probe import probe
from .stream import Stream, Tag, whole

T = TypeVar("T")

_LIBRARY = __name__.partition(".")[0] + "."


class State(Generic[T]):
    """An attribute that starts as a copy of `initial`, and returns to it on `reset()`.

    Args:
        per_weight: in an adaptive filter, it has one value for each weight, and each starts as `initial`.
        dtype: the type that a filter's rule sees. By default a number is a float, and one for each weight has the
            weights' type.
    """

    def __init__(self, initial: T, *, per_weight: bool = False, dtype: DTypeLike | None = None) -> None:
        self.initial, self.per_weight, self.dtype = initial, per_weight, dtype

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, instance: Any, owner: type) -> T:
        if instance is None:
            return cast(T, self)
        return cast(T, vars(instance).setdefault(self.name, copy.deepcopy(self.initial)))


class Port(NamedTuple):
    """One port of a block, as given by `block["name"]` or `block[index]`."""

    block: Block
    key: str | int

    def __str__(self) -> str:
        return f"{self.block.name}.{self.key}"


def _tidy_declarations(cls: type[Block]) -> None:
    own = vars(cls)
    for name, member in own.items():
        if isinstance(member, Parameter | State) and (hasattr(Block, name) or name == "name"):
            raise TypeError(f"{cls.__name__}.{name} would hide Block.{name}; give it another name")
    for name in ("inputs", "outputs", "optional_inputs", "optional_outputs"):
        if isinstance(own.get(name), str):
            setattr(cls, name, (own[name],))
    if isinstance(own.get("rate_ratio"), float | Fraction):
        cls.rate_ratio = Fraction(own["rate_ratio"]).limit_denominator(2**20)
        if "multiple" not in own:
            cls.multiple = cls.rate_ratio.denominator


def _kept_by_the_runtime(name: str) -> property:
    def refuse(block: Block, value: Any) -> None:
        raise AttributeError(f"{block.name}.{name} is kept by the runtime; read it, or give your own another name")

    return property(operator.attrgetter(f"_{name}"), refuse)


class Block(Tunable):
    """A step in a flowgraph. Write `work`; its arguments are the input ports.

    `work` gets read-only, contiguous, non-empty frames of equal length and equal precision (None for an input that
    defaults to None and is left open). It returns a frame, or a tuple with one for each output, of any length.

    Attributes:
        inputs: input port names. Taken from `work`; set them yourself if it takes `*frames`.
        outputs: output port names.
        optional_outputs: outputs made only when `connected(name)`; otherwise return None for them.
            A call on arrays leaves them out.
        rate_ratio: output samples for each input sample; None if it varies.
        multiple: `work` gets a multiple of this many samples, except at the very end of a stream. A `rate_ratio`
            declared on the class sets it to its denominator.
        pure_delay: set by a delay that starts with this many zeros. It shifts tags and may close a feedback loop.
        tag_shift: added to the offsets of the tags that pass, before they are rounded up; -n in a block that drops
            its first n samples, and -1/2 to round to the nearest.
        sample_limit: the block takes this many samples in all and then ends its stream.
        longest_frame: bounds the default frame. A slow block lowers it, so that a stop or a new setting acts soon.
        independent: outputs that do not depend on some inputs at the same sample, such as `{"y": "d"}`. Such an
            output may feed those inputs with no delay.
        hoards: it keeps every sample, so `run()` refuses to feed it without end.
        compile_loop: shared by blocks that can be compiled together when they form a feedback loop.
        position: samples taken (by a source: made) before the present frame.
        tags: the tags on the present input frames.
        input_streams, output_streams: the type of each port, once known.
    """

    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ("out",)
    optional_inputs: tuple[str, ...] = ()
    optional_outputs: tuple[str, ...] = ()
    rate_ratio: Fraction | int | None = 1
    multiple: int = 1
    pure_delay: int = 0
    tag_shift: Fraction | int = 0
    sample_limit: int | None = None
    longest_frame: int = 2**18
    hoards: bool = False
    independent: Mapping[str, str | tuple[str, ...]] = MappingProxyType({})
    compile_loop: ClassVar[Callable[..., Any] | None] = None

    position = cast(int, _kept_by_the_runtime("position"))
    tags = cast(Sequence[Tag], _kept_by_the_runtime("tags"))
    input_streams: tuple[Stream | None, ...] = ()
    output_streams: tuple[Stream, ...] = ()

    _position: int = 0
    _tags: Sequence[Tag] = ()
    _driver: Driver
    _wiring: Any = None  # The `Wiring` that a subgraph holds.
    __iter__ = None  # Indexing picks a port; it must not make a block look like a sequence.

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        self = super().__new__(cls, *args, **kwargs)
        self.__dict__["_driver"] = Driver(self)
        return self

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        _tidy_declarations(cls)
        if "work" in vars(cls) and "inputs" not in vars(cls) and not getattr(cls, "_is_source", False):
            cls.inputs, cls.optional_inputs = ports_of(functools.partial(cls.work, cast(Any, None)))
        if "reset" in vars(cls):
            cls.reset = _with_restart(cls.reset)  # type: ignore[method-assign, assignment]

    def setup(self, *streams: Any, **unused: Any) -> Any:
        """Hook: take a `Stream` for each input, make fresh state, and return a `Stream` for each output.

        It runs before the first sample and again on `reset()`. Raise ValueError to refuse the inputs; the graph adds
        the ports and their types to the message. Output rates follow from `rate_ratio`. The default finds the output
        types by trying `work` on a copy of the block.
        """
        return probe(self, streams)

    def work(self, *frames: Any, **unused: Any) -> Any:
        """Hook: turn input frames into output frames."""
        raise NotImplementedError(f"{type(self).__name__} needs a work method")

    def preview(self, output: str, *frames: Any) -> Any:
        """Hook: the next sample of an `independent` output, leaving the state as it is. `work` gets that sample next.

        The inputs that the output does not depend on are zeros. The default tries `work` on a copy, which is slow.
        """
        result = self._stand_in()(*frames)
        return result[self.outputs.index(output)] if isinstance(result, tuple) else result

    def late_inputs(self, output: str) -> tuple[str, ...]:
        """The inputs that this output does not depend on at the same sample."""
        names = self.independent.get(output, ())
        return (names,) if isinstance(names, str) else tuple(names)

    def flush(self) -> Any:
        """Hook: the stream has ended; return the samples still held, as `work` would, or None."""
        return None

    def open(self) -> None:
        """Hook: a run begins. A later run that carries on calls it again."""

    def close(self) -> None:
        """Hook: a run has ended or was stopped."""

    def abort(self) -> None:
        """Hook: called in place of `close` when the run failed or was interrupted."""
        self.close()

    def report(self) -> dict[str, Any]:
        """Hook: counts and conditions that the user should hear about, such as `{"skipped": 3}`; else empty."""
        return {}

    def held_blocks(self) -> Sequence[Block]:
        """Hook: blocks that this one drives, and whose live parameters the graph should offer as this one's."""
        return ()

    def output_ratio(self, name: str) -> Fraction | int | None:
        """Hook: the `rate_ratio` of one output, where the outputs differ."""
        return self.rate_ratio

    @action
    def reset(self) -> None:
        """Start afresh. Parameters keep their values. An override runs first, and need not call this."""
        if not self._driver.resetting:
            self._driver.restart(name for name, member in self._members().items() if isinstance(member, State))

    @property
    def stopping(self) -> bool:
        """Whether a stop, Ctrl-C or a failure is ending the run. A block that waits inside `work` should give up."""
        return self._driver.stopping is not None and self._driver.stopping()

    def connected(self, name: str) -> bool:
        """Whether anything reads this output. It can change between frames."""
        return name in self._driver.connected

    def add_tag(self, index: int, key: str, value: Any = None) -> None:
        """From `work`: tag sample `index` of the frames about to be returned."""
        self._driver.new_tags.append(Tag(self._driver.returned + index, key, value))

    def place_outputs(self, positions: ArrayLike) -> None:
        """From `work` or `flush`, where the rate varies and the block looks ahead: the last input `position` that each
        returned sample stands for, in rising order. A tag moves to the first output whose position is not before it."""
        self._driver.origins.append(positions)

    def set_at(self, sample: int, **values: Any) -> None:
        """Set live parameters at exactly this `position`."""
        sample = whole("sample", sample)
        for name, value in values.items():
            if name not in self.parameters():
                raise ValueError(f"{self.name} has no live parameter {name!r}")
            self.parameters()[name].accept(self, value)
        plan = self._driver.schedule
        self._between_frames(lambda: bisect.insort(plan, (sample, values), key=lambda entry: entry[0]))

    def __call__(self, *arrays: ArrayLike | None, rate: float | None = None, last: bool = False) -> Any:
        """Run the block on arrays, keeping its state. `last=True` ends the stream, so that held samples come out."""
        return self._driver.call(arrays, rate, last)

    def __getitem__(self, key: str | int) -> Port:
        if key not in (*self.inputs, *self.outputs) and key not in range(max(len(self.inputs), len(self.outputs))):
            raise GraphError(
                f"{self.name} has no port {key!r}; its inputs are {list(self.inputs)} "
                f"and its outputs are {list(self.outputs)}"
            )
        return Port(self, key)

    def __setattr__(self, name: str, value: Any) -> None:
        if name[0] != "_" and name not in self.__dict__ and name not in self._members():
            self._new_attribute(name, sys._getframe(1).f_globals.get("__name__", ""))
        object.__setattr__(self, name, value)

    def _new_attribute(self, name: str, setter: str) -> None:
        """A misspelt setting of a library block would do nothing. A user's own class may keep whatever it likes."""
        if type(self).__module__.startswith(_LIBRARY) and not setter.startswith(_LIBRARY):
            known = ", ".join(self.parameters()) or "none"
            message = f"{self.name} has no setting {name!r}, so this changes nothing; its live settings are: {known}"
            parts = {key: part for key, part in vars(self).items() if key[0] != "_" and isinstance(part, Block)}
            if places := [f".{key}.{name}" for key, part in parts.items() if name in part.parameters()]:
                message += f"; did you mean {' or '.join(places)}?"
            warnings.warn(message, stacklevel=3)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r}>"

    def _stand_in(self) -> Callable[..., Any]:
        """Something that works as `work` does, and leaves this block untouched."""
        return copy.deepcopy(self).work

    def _announce(self, name: str) -> None:
        if self._driver.ready:
            self.changed(name)


class Source(Block):
    """A block with no inputs. `work(n)` returns up to n samples, or None when the stream has ended.

    Attributes:
        endless: whether `run(samples=...)` bounds it. Set it to False in a source that ends by itself.
        length: the number of samples that it will make, if known; for progress bars.
        live: the outside world sets its pace. `work` may wait briefly, then return an empty frame.
        rate: samples a second, unless `setup` gives one.
    """

    _is_source = True
    endless: bool = True
    length: int | None = None
    live: bool = False
    rate: float | None = None

    def __call__(self, n: int) -> Any:  # type: ignore[override]
        """Return the next n samples, or as many as are left."""
        return self._driver.call_source(whole("n", n))


class Sink(Block):
    """A block with no outputs."""

    outputs: tuple[str, ...] = ()

    def setup(self, *streams: Any, **unused: Any) -> Any:
        return None


def ports_of(function: Callable[..., Any]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The input ports that a function's signature declares, and the optional ones among them."""
    arguments = [
        argument
        for argument in inspect.signature(function).parameters.values()
        if argument.kind in (argument.POSITIONAL_ONLY, argument.POSITIONAL_OR_KEYWORD)
        and (argument.default is argument.empty or argument.default is None)
    ]
    return tuple(a.name for a in arguments), tuple(a.name for a in arguments if a.default is None)


def _with_restart(override: Callable[[Any], None]) -> Callable[[Any], None]:
    """Make a subclass's `reset` thread-safe, and follow it with the common part exactly once."""

    @action
    @functools.wraps(override)
    def reset(self: Block) -> None:
        nested, self._driver.resetting = self._driver.resetting, True
        try:
            override(self)
        finally:
            self._driver.resetting = nested
        Block.reset(self)

    return reset
