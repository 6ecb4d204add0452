"""Values as Python expressions that give the same bits."""

from __future__ import annotations

import ast
import base64
import dataclasses
import enum
import functools
import inspect
import math
import os
from collections.abc import Callable, Collection
from fractions import Fraction
from typing import Any

import numpy as np

from ... import dsp
from ...dsp.provenance import Recipe
from ...runtime import Port, Tunable
from ...runtime.arguments import Unkept
from .imports import Import, refer_to, standard_values
from .signatures import REQUIRED, Setting, by_name, in_order, is_library, settings_of
from .wrapping import names_in, parsed, quoted, unparsed

MOST_NUMBERS = 4096  # A longer array is written as its bytes, which Python reads a hundred times as fast.
_USUAL = tuple(map(np.dtype, (bool, int, float, complex)))


class Speller:
    """Writes values, and collects the imports that they need. What it cannot write raises a ValueError.

    The library takes a list for an array, and a float for a NumPy float. A user's code or a plain record may
    not, so for those `exact` keeps the types.

    Args:
        variable_of: gives the variable that holds a block.
        taken: names that an import must not hide.
        source: Python in which to look for a lambda's text.
    """

    def __init__(
        self,
        imports: Collection[Import] = (),
        variable_of: Callable[[Tunable], str] | None = None,
        taken: Collection[str] = (),
        source: bytes = b"",
    ) -> None:
        self.imports, self._variable_of, self._taken = list(imports), variable_of, taken
        self._source = source

    def __call__(self, value: Any, exact: bool = False) -> str:
        def each(items: Any) -> str:
            return ", ".join(self(item, exact) for item in items)

        if isinstance(value, Unkept):
            if value.value is None:
                raise ValueError(f"it was a {value.kind}, which the block did not keep and which cannot be written")
            value = value.value
        if isinstance(value, enum.Enum):
            return f"{self.name_of(type(value))}.{value.name}"
        if isinstance(value, np.generic) and value.dtype.kind in "biufc":
            plain = self(value.item())
            return plain if value.dtype in _USUAL and not exact else f"np.{value.dtype.name}({plain})"
        if value is None or isinstance(value, int | bytes | range):
            return unparsed(parsed(repr(value)))
        if isinstance(value, float | complex):
            return _number(value)
        if isinstance(value, str | os.PathLike):
            words = quoted(os.fsdecode(value))
            return f"Path({words})" if exact and not isinstance(value, str) else words
        if type(value) in (list, tuple):
            if len(value) > MOST_NUMBERS and not exact and all(isinstance(v, int | float | complex) for v in value):
                return self(np.array(value))
            return f"[{each(value)}]" if type(value) is list else f"({each(value)}{',' * (len(value) == 1)})"
        if type(value) in (set, frozenset):
            items = "{" + ", ".join(sorted(self(item, exact) for item in value)) + "}" if value else ""
            return items if items and type(value) is set else f"{type(value).__name__}({items})"
        if type(value) is dict:
            return "{" + ", ".join(f"{self(key, exact)}: {self(item, exact)}" for key, item in value.items()) + "}"
        if isinstance(value, np.ndarray):
            return _array(value, exact)
        if isinstance(value, np.dtype):
            return f"np.{value.name}" if value.kind in "iufc" and not exact else f"np.dtype({quoted(str(value))})"
        if isinstance(value, Tunable | Port) and self._variable_of:
            if isinstance(value, Port):
                return f"{self._variable_of(value.block)}[{self(value.key)}]"
            return self._variable_of(value)
        return self._built(value, exact)

    def name_of(self, thing: Any) -> str:
        """A class, a function or a class method."""
        if inspect.ismethod(thing) and inspect.isclass(thing.__self__):
            return f"{self.name_of(thing.__self__)}.{thing.__name__}"
        return refer_to(thing, self.imports, self._taken)

    def arguments(self, maker: Callable[..., Any], values: dict[str, Any]) -> dict[str, str]:
        """The text of each argument that is not at its default, in the order of the settings."""
        settings, exact = settings_of(maker), not is_library(maker) or dataclasses.is_dataclass(maker)
        forced = list(settings)[: in_order(settings, values)]
        texts = {}
        for name in [*(name for name in settings if name in values or name in forced), *values.keys() - settings]:
            setting = settings.get(name) or Setting(name, "keyword")
            try:
                if name in forced or not self.is_default(setting, values[name], exact):
                    texts[name] = self(values.get(name, setting.default), exact)
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        return in_settings_order(settings, texts)

    def is_default(self, setting: Setting, value: Any, exact: bool = False) -> bool:
        default = setting.default
        if value is default or default is REQUIRED or value is None or default is None:
            return value is default
        if not exact and {type(value), type(default)} <= {int, float}:
            return value == default and math.copysign(1, value) == math.copysign(1, default)
        if not exact and isinstance(value, str) and inspect.isclass(default) and issubclass(default, np.generic):
            return value == np.dtype(default).name
        if np.size(value) > 64 if isinstance(value, np.ndarray) else False:
            return False
        try:
            return Speller()(value, exact) == Speller()(default, exact)
        except ValueError:
            return False

    def _built(self, value: Any, exact: bool) -> str:
        """An object, as the call that makes it."""
        kind: Any = type(value)
        if text := _lambda_text(value, self._source):
            return text
        if inspect.isclass(value) or inspect.isroutine(value) or (callable(value) and hasattr(value, "__name__")):
            return self.name_of(value)
        if isinstance(recipe := value if kind is Recipe else getattr(value, "_recipe", None), Recipe):
            if recipe.method == "__and__":
                left, right = self(recipe.owner), self(recipe.args[0])
                return unparsed(ast.BinOp(parsed(left), ast.BitAnd(), parsed(right)))
            if inspect.isclass(recipe.owner):
                maker = getattr(recipe.owner, recipe.method) if recipe.method else recipe.owner
                return self._call(maker, by_name(maker, recipe.args, recipe.kwargs))
            return f"{self(recipe.owner)}.{recipe.method}({self._listed(recipe.args, recipe.kwargs, exact)})"
        if isinstance(value, np.random.SeedSequence):
            extras = {"spawn_key": (value.spawn_key, ()), "pool_size": (value.pool_size, 4)}
            named = {name: given for name, (given, default) in extras.items() if given != default}
            return f"np.random.SeedSequence({self._listed([value.entropy], named, False)})"
        if isinstance(value, Fraction):
            return f"Fraction({value.numerator}, {value.denominator})"
        if isinstance(value, slice):
            return f"slice({self._listed([value.start, value.stop, value.step], {}, exact)})"
        if isinstance(value, functools.partial):
            return f"functools.partial({self._listed([value.func, *value.args], value.keywords, True)})"
        if dataclasses.is_dataclass(value):
            return self._call(kind, {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init})
        if isinstance(value, tuple) and hasattr(value, "_asdict"):
            return f"{self.name_of(kind)}({self._listed([], value._asdict(), True)})"
        if kind in (dsp.Constraint, dsp.SensorArray):
            if kind is dsp.Constraint and not np.array_equal(kind(value.C, value.f).basis, value.basis):
                raise ValueError("this constraint does not remember how it was built; build it again")
            return self._call(kind, {name: getattr(value, name) for name in settings_of(kind)})
        raise ValueError(f"a {kind.__name__} has no spelling in Python; give numbers, text, arrays or a dataclass")

    def _call(self, maker: Callable[..., Any], values: dict[str, Any]) -> str:
        return call_text(self.name_of(maker), settings_of(maker), self.arguments(maker, values))

    def _listed(self, args: Any, kwargs: dict[str, Any], exact: bool) -> str:
        return ", ".join([*(self(a, exact) for a in args), *(f"{k}={self(v, exact)}" for k, v in kwargs.items())])


def in_settings_order(settings: dict[str, Setting], texts: dict[str, str]) -> dict[str, str]:
    return {name: texts[name] for name in (*settings, *sorted(texts)) if name in texts}


def call_text(maker: str, settings: dict[str, Setting], arguments: dict[str, str]) -> str:
    """A call as a person would type it: arguments have their names, but for those at the start that are plain."""
    rest, parts, forced = dict(arguments), list[str](), in_order(settings, arguments)
    for index, setting in enumerate(settings.values()):
        if index < forced:
            text = rest.pop(setting.name, None) or Speller()(setting.default)
            items = parsed(text)
            spread = map(unparsed, items.elts) if isinstance(items, ast.Tuple | ast.List) else [f"*{text}"]
            parts += spread if setting.how == "rest" else [text]
            continue
        text = rest.get(setting.name, "")
        obvious = not index and (len(setting.name) == 1 or text.endswith((")", "]")))
        if not text or setting.how != "position" or not (setting.required or obvious):
            break
        parts.append(rest.pop(setting.name))
    named = [
        f"{name}={text}" if name.isidentifier() else f"**{{{quoted(name)}: {text}}}" for name, text in rest.items()
    ]
    return f"{maker}({', '.join(parts + named)})"


def _lambda_text(function: Any, source: bytes) -> str | None:
    """The text of a lambda in this source, if it needs nothing but its arguments and the usual modules."""
    if not source or not inspect.isfunction(function) or function.__name__ != "<lambda>":
        return None
    if function.__closure__ or function.__defaults__ or function.__kwdefaults__:
        return None
    code, usual, names = function.__code__, standard_values(), function.__globals__
    spans = [span for span in code.co_positions() if span[2] or span[3]]  # Of its steps: lines, then columns.
    for tree in ast.walk(ast.parse(source)):
        if isinstance(tree, ast.Lambda):
            body = tree.body
            if (body.lineno, body.end_lineno, body.col_offset, body.end_col_offset) in spans:
                outer = (names_in(text := unparsed(tree)) - set(code.co_varnames)) & names.keys()
                return text if all(names[name] is usual.get(name) for name in outer) else None
    return None


def _number(value: float | complex) -> str:
    if isinstance(value, float):
        return repr(value) if math.isfinite(value) else repr(value).replace("inf", "np.inf").replace("nan", "np.nan")
    imaginary = f"{abs(value.imag)!r}".removesuffix(".0") + "j"
    usual = f"{value.real!r}".removesuffix(".0") + (" - " if value.imag < 0 else " + ") + imaginary
    for text in (imaginary, usual) if math.isfinite(abs(value.real) + abs(value.imag)) else ():
        if repr(ast.literal_eval(text)) == repr(value):  # Even the sign of a zero must come back.
            return unparsed(parsed(text))
    return f"complex({_number(value.real)}, {_number(value.imag)})"


def _array(array: np.ndarray[Any, Any], exact: bool) -> str:
    if array.dtype.kind not in "biufc" or array.dtype.char in "gG":
        raise ValueError(f"an array of {array.dtype} cannot be written")
    dtype = f"np.{array.dtype.name}"
    if not array.size:
        return f"np.zeros({array.shape}, {dtype})"
    if array.size > MOST_NUMBERS:
        little = array.dtype.newbyteorder("<")
        data = base64.b64encode(array.astype(little).tobytes()).decode()
        shape = f".reshape{array.shape}" if array.ndim > 1 else ""
        return f'np.frombuffer(base64.b64decode(b"{data}"), "{little.str}"){shape}' + ".copy()" * exact
    values = array
    if array.dtype.kind in "fc" and array.dtype not in _USUAL:  # Single precision needs only half of the digits.
        short = np.array([complex(str(value)) for value in array.flat]).reshape(array.shape)
        short = short if array.dtype.kind == "c" else short.real
        values = short if short.astype(array.dtype).tobytes() == array.tobytes() else array
    text = Speller()(values.tolist())
    if array.dtype not in _USUAL:
        return f"np.array({text}, {dtype})"
    return f"np.array({text})" if exact else text
