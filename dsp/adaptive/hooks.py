"""How a filter's `weighting` or `update` reaches the kernels.

The hook is compiled alone, into a C function, and a kernel calls it through its address. So the kernels are compiled
once for all rules, and a user's rule is called exactly as ours are. Its other arguments travel in a record. Only where
the call would cost too much is a kernel compiled around the hook.
"""

from __future__ import annotations

import functools
import math
import numbers
import traceback
from collections.abc import Callable, Mapping
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from ..compiling.rules import COMPILE_ERRORS, RuleError, compiled_rule, explain, fingerprint, generate, place
from ..compiling.substitutes import SUBSTITUTES
from ..compiling.temporaries import StackCompiler
from ..jit import BARE, FAST_MATH
from .instructions import SIZE

FAILED = -1.0  # What the C function returns for an exception.

_WEIGHTING = """def generated(power, sharpness, newest, values):
    try:
        return real(rule(math.sqrt(power), {}))
    except Exception:
        return FAILED"""
_UPDATE = """def generated(room, size, values):
    try:
        both = array(room, (2 * size + 1,), kind)
        nothing(rule(both[:size], both[size:-1], both[-1], {}))
        return 0.0
    except Exception:
        return FAILED"""
_AROUND = """def generated(memory, line, d, y, e, trace):
    settings = memory[0][0]
    frame(hook, array(settings[0].values, (1,), record)[0], memory, line, d, y, e, trace)"""
# With these the compiler sees that error² is the power whose root was just taken, and that 1/σ² is the sharpness.
_ALGEBRA = {*FAST_MATH, "nnan", "nsz", "arcp"}

_LIBRARY = __name__.partition(".")[0] + "."
_known: dict[object, tuple[int, np.dtype[Any], Any]] = {}  # A sweep makes thousands of filters with one rule.


class Rule:
    """A hook, and the present values of its last arguments.

    Args:
        dtype: of w, x and e for an `update`; None for a `weighting`.
        state: the arguments that it changes in place.
        width: the argument, if any, that gets the kernel width σ from the machinery.
    """

    def __init__(
        self, function: Callable[..., Any], dtype: np.dtype[Any] | None, state: frozenset[str], width: str | None
    ) -> None:
        self.function, self._dtype, self._state, self._width = function, dtype, state, width
        self.hook = "weighting" if dtype is None else "update"
        self._layout: object = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_layout": None, "_inside": None}  # An address means nothing to a copy.

    def bind(self, values: Mapping[str, Any]) -> tuple[int, int]:
        """The addresses of the C function and of these values. They hold until the next call."""
        self._values = values = {name: _passed(name, value) for name, value in values.items()}
        layout = [_kind(value) for value in values.values()]
        if layout != self._layout:
            ours = str(self.function.__module__).startswith(_LIBRARY)  # Then nothing that it reads can change.
            key = (
                self.function if ours else fingerprint(self.function),
                self._dtype,
                self._state,
                self._width,
                *values,
                *layout,
            )
            address, fields, self._inside = _known.get(key) or _known.setdefault(key, self._compile(values))
            self._record, self._layout = np.zeros(1, fields), layout
            self._addresses = address, self._record.ctypes.data
        record = self._record
        for name, value in values.items():
            if isinstance(value, np.ndarray):
                record[name] = value.ctypes.data, *value.shape
            elif name in (record.dtype.names or ()):
                record[name] = value
        return self._addresses

    def inside(self, frame: Any) -> Any:
        """The kernel `frame(hook, values, ...)`, with the hook that was last bound compiled into it."""
        return self._inside(frame)

    def failure(self, *first: Any, **known: Any) -> RuleError:
        """Why the hook failed for these first arguments."""
        if error := self._in_python(first, self._values | known):
            return error
        if self.hook == "weighting":
            return RuleError(f"its weighting gave a negative weight for the error {first[0]:g}")
        return RuleError("its update raised an exception once compiled; Numba's NumPy is stricter than NumPy itself")

    def _in_python(self, first: tuple[Any, ...], values: Mapping[str, Any]) -> RuleError | None:
        """The exception, if any, that Python raises for the hook. Unlike Numba's, it has a line and a cause."""
        function = getattr(self.function, "py_func", self.function)
        try:
            with np.errstate(all="ignore"):
                function(*first, *(np.copy(value) if name in self._state else value for name, value in values.items()))
        except Exception as error:
            steps = traceback.walk_tb(error.__traceback__)
            lines = [line for frame, line in steps if frame.f_code is function.__code__]
            where = f" at {place(function, lines[-1])}" if lines else ""
            return RuleError(f"its {self.hook} raised {type(error).__name__}{where}: {error}")
        return None

    def _compile(self, values: Mapping[str, Any]) -> tuple[int, np.dtype[Any], Any]:
        """The C function's address, the type of its record, and what `inside` calls."""
        fields: list[Any] = [("_", "u1")]
        names: dict[str, Any] = {"math": math, "array": _array, "FAILED": FAILED}
        arguments = []
        kinds: tuple[Any, ...]
        for index, (name, value) in enumerate(values.items()):
            if name == self._width:
                text = "1 / math.sqrt(sharpness)"
            elif isinstance(value, np.ndarray):
                fields.append((name, np.intp, (1 + value.ndim,)))
                names[f"kind{index}"] = value.dtype.type
                shape = "".join(f"values[{name!r}][{axis + 1}], " for axis in range(value.ndim))
                text = f"array(values[{name!r}][0], ({shape}), kind{index})"
                if name in self._state and self._dtype is None:
                    text = f"{text} if newest else {text}.copy()"
            elif isinstance(value, np.generic):
                fields.append((name, value.dtype))
                text = f"values[{name!r}]"
            else:
                text = repr(value)
            arguments.append(text)
        layout = np.dtype(fields, align=True)
        record, options = numba.from_dtype(layout), {"boundscheck": True, "forceinline": True}
        if self._dtype is None:
            names |= {"rule": compiled_rule(self.function, SUBSTITUTES, fastmath=_ALGEBRA, **options), "real": _real}
            source, kinds, algebra = _WEIGHTING, (types.float64, types.float64, types.intp, record), _ALGEBRA
        else:
            rule = compiled_rule(
                self.function, SUBSTITUTES, fastmath=FAST_MATH, pipeline_class=StackCompiler, **options
            )
            names |= {"rule": rule, "nothing": _nothing, "kind": self._dtype.type}
            source, kinds, algebra = _UPDATE, (types.intp, types.intp, record), FAST_MATH
        source, title = source.format(", ".join(arguments)), self.function.__qualname__.rpartition("<locals>.")[2]
        try:
            compiled = generate(source, names, title, types.float64(*kinds), fastmath=algebra)
        except RuleError:
            raise
        except COMPILE_ERRORS as error:
            raise explain(error, self.function, self.hook) from error
        except (AttributeError, AssertionError, LookupError) as error:  # Numba trips, as over a real w += 1j * x.
            ones = np.ones(next((len(v) for v in values.values() if np.ndim(v) and len(v) > 1), 2), self._dtype)
            first = (1.0,) if self._dtype is None else (ones, ones.copy(), ones[0])
            raise self._in_python(first, values) or explain(error, self.function, self.hook) from error

        @functools.cache
        def inside(frame: Any) -> Any:
            hook = generate(source, names, None, fastmath=algebra, forceinline=True, no_cpython_wrapper=True)
            parts = {"frame": frame, "hook": hook, "array": _array, "record": record}
            return generate(_AROUND, parts, f"a kernel around {title}", **BARE)

        return compiled.address, layout, inside


def _passed(name: str, value: Any) -> Any:
    """A value as the compiled rule gets it: a NumPy number, an array, or a constant."""
    if value is None or isinstance(value, str):
        return value if value is None else str(value)
    if isinstance(value, float):
        return np.float64(value)
    array = (
        np.asarray(value, order="C")
        if isinstance(value, numbers.Number | np.generic | np.ndarray | list | tuple)
        else None
    )
    if array is None or array.dtype.kind not in "biufc":
        raise RuleError(f"its rule cannot take {name}, a {type(value).__name__}; use numbers, arrays, text or None")
    return array if array.ndim else array[()]


def _kind(value: Any) -> object:
    return (value.dtype.char, value.ndim) if isinstance(value, np.ndarray | np.generic) else value


@intrinsic
def _array(typing: Any, address: Any, shape: Any, like: Any) -> Any:
    """The array at an address."""
    kind = types.Array(like.instance_type, len(shape), "C")

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, item = context.make_array(kind)(context, builder), context.get_data_type(kind.dtype)
        lengths = [builder.extract_value(values[1], axis) for axis in range(kind.ndim)]
        strides = [SIZE(context.get_abi_sizeof(item))]
        for length in lengths[:0:-1]:
            strides.insert(0, builder.mul(strides[0], length))
        data = builder.inttoptr(values[0], item.as_pointer())
        populate_array(array, data=data, shape=lengths, strides=strides, itemsize=strides[-1], meminfo=None)
        return array._getvalue()

    return kind(types.intp, shape, like), emit


@intrinsic
def _real(typing: Any, result: Any) -> Any:
    """What a weighting returns, as a float."""
    if not isinstance(result, types.Float | types.Integer | types.Boolean):
        hint = " (a number that is kept as State is an array of one: use name[0])" if hasattr(result, "ndim") else ""
        raise RuleError(f"its weighting must return one real number on every path, not {result}{hint}")
    return types.float64(types.float64), lambda context, builder, signature, values: values[0]


@intrinsic
def _nothing(typing: Any, result: Any) -> Any:
    """What an update returns."""
    if result != types.none:
        raise RuleError(f"its update must change w in place, as in `w += ...`, and return nothing, not {result}")
    return types.void(result), lambda context, builder, signature, values: context.get_dummy_value()


@intrinsic
def call(typing: Any, address: Any, arguments: Any) -> Any:
    """In a kernel: the result of the C function at this address, for a tuple of floats, integers and addresses."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = [builder.extract_value(values[1], index) for index in range(len(arguments))]
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in given])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), given)

    return types.float64(types.intp, arguments), emit
