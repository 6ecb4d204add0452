"""Users' functions, and the code that is generated around them. Both are cached on disk under a digest of their text.

A rule may come from a script, a notebook or another function, so its file says nothing about its age. The digest covers
its bytecode and every value that it reads from outside, which Numba freezes into the machine code.
"""

from __future__ import annotations

import builtins
import contextlib
import dis
import linecache
import re
import secrets
import sys
import threading
import types
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numba
import numpy as np
from numba.core import ccallback, sigutils
from numba.core.errors import NumbaError, NumbaWarning, UnsupportedBytecodeError

from .cache import digest, keep_on_disk, stamp
from .haste import without_collections

COMPILE_ERRORS = (NumbaError, UnsupportedBytecodeError, NotImplementedError)

_PACKAGE = __name__.partition(".")[0]
_LIBRARIES = {"builtins", "cmath", "math", "numba", "numpy", "operator", "_operator", "random"}
_PLAIN = (type(None), bool, int, float, complex, str, bytes, np.generic, np.dtype, type(...), slice, range)
_UNKNOWN = "unknown" + secrets.token_hex(8)  # In the digest of what cannot be described, and so cannot be cached.

_made: dict[str, Any] = {}
_making = threading.RLock()


class RuleError(TypeError, ValueError):
    """A rule cannot be compiled, or has failed."""


def compiled_rule(function: Callable[..., Any], swaps: Mapping[Any, Any] | None = None, **options: Any) -> Any:
    """A Numba function of a user's, for `generate`.

    Args:
        swaps: library functions, and what it is to call in their place. With them, the plain Python functions that
            it calls are compiled too.
        options: as for `numba.njit`.
    """
    function = getattr(function, "py_func", function)
    code = function.__code__
    name = "rule_" + digest(text := fingerprint((function, list((swaps or {}).values()), options)))
    # The place is for messages only. It is not in the name, so that moving a rule does not compile it again.
    key = f"{name} {code.co_filename} {code.co_firstlineno}"
    with _making:
        if key in _made:
            return _made[key]
        # Numba names the machine code after the function, and a cached kernel imports the function's module.
        names = {"__name__": __name__, "__builtins__": vars(builtins)}
        cells = tuple(types.CellType() for _ in code.co_freevars)
        twin = types.FunctionType(code, names, name, function.__defaults__, cells)
        twin.__qualname__ = name
        rule = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)(twin)
        rule.fingerprint = text
        _made[key], used = rule, _names_in(code)  # First, in case it calls itself.
        for outer in used & function.__globals__.keys():
            names[outer] = _swapped(function.__globals__[outer], swaps, used)
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = _swapped(original.cell_contents, swaps, used)
    return rule


def generate(source: str, names: Mapping[str, Any], title: str | None, signature: Any = None, **options: Any) -> Any:
    """Compile the function `generated` of this source, which may use these names.

    Args:
        title: what the log calls it; None for a mere piece of other code, which needs no cache.
        signature: if given, the result is a C function, compiled at once.
    """
    text = fingerprint((source, dict(names), str(signature), options))
    name = "generated_" + digest(text)
    with _making:
        if name not in _made:
            scope = {**names, "__name__": __name__}
            exec(source.replace("def generated(", f"def {name}(", 1), scope)
            options["error_model"] = "numpy"
            if signature is None:
                made = numba.njit(nogil=True, no_cfunc_wrapper=True, **options)(scope[name])
                made.compile = without_collections()(made.compile)
            else:
                made = ccallback.CFunc(scope[name], sigutils.normalize_signature(signature), {}, options)
            if title and _UNKNOWN not in text:
                keep_on_disk(made, generate, name, title)
            if signature is not None:
                with quietly(), without_collections():
                    made.compile()
            made.fingerprint, _made[name] = text, made
        return _made[name]


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Numba warns that a rule with a large constant cannot be cached, and of other things that users cannot act on."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NumbaWarning)
        yield


def fingerprint(value: Any, used: frozenset[str] = frozenset(), within: tuple[int, ...] = ()) -> str:
    """A description that is the same in every process, and differs wherever the compiled code could.

    Args:
        used: the names in the code that reads this value, which say what matters of a module.
    """
    if isinstance(value, (*_PLAIN, numba.types.Type)):
        return repr(value)
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return digest(value.dtype, value.shape, value.tobytes())
    if id(value) in within:
        return "itself"

    def of(*parts: Any, used: frozenset[str] = used) -> str:
        return f"({', '.join(fingerprint(part, used, (*within, id(value))) for part in parts)})"

    if isinstance(value, tuple | list):
        return of(getattr(value, "_fields", None), *value)
    if isinstance(value, set | frozenset):
        return of(*sorted(value, key=repr))
    if isinstance(value, dict):
        return of(*sorted(value.items(), key=lambda item: repr(item[0])))
    if isinstance(value, types.CodeType):
        return of(value.co_code, value.co_exceptiontable, value.co_consts, value.co_names, value.co_varnames)
    if isinstance(value, types.ModuleType):
        own = value.__name__.partition(".")[0] not in _LIBRARIES
        return of(value.__name__, {name: vars(value)[name] for name in used & vars(value).keys() if own})
    if isinstance(value, numba.core.dispatcher.Dispatcher):
        return getattr(value, "fingerprint", None) or of(value.py_func, repr(value.targetoptions.get("fastmath")))
    module = str(value.__module__ if hasattr(value, "__module__") else type(value).__module__)
    name = getattr(value, "__qualname__", None) or getattr(value, "__name__", None) or getattr(value, "name", None)
    if module.startswith(f"{_PACKAGE}.dsp.") and name:
        return of(module, name, stamp(sys.modules[module].__file__))
    if module.partition(".")[0] in _LIBRARIES and name and not hasattr(value, "_dispatcher"):
        return of(module, name)
    if isinstance(value, types.FunctionType):
        used = _names_in(value.__code__)
        outer = {name: value.__globals__[name] for name in used & value.__globals__.keys()}
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return of(value.__code__, value.__defaults__, cells, outer, used=used)
    return f"{_UNKNOWN} {id(value)}"


def rebinds(function: Callable[..., Any], name: str) -> int | None:
    """The line, if any, at which a function gives this argument a new value and does not change it in place."""
    before = None
    for step in dis.get_instructions(getattr(function, "py_func", function)):
        targets = step.argval if isinstance(step.argval, tuple) else (step.argval,)
        stored = step.opname.startswith(("STORE_FAST", "STORE_DEREF")) and name in targets[: step.opname.count("STORE")]
        if stored and not (before and before.opname == "BINARY_OP" and before.argrepr.endswith("=")):
            return step.positions.lineno if step.positions else 0
        before = step
    return None


def explain(error: Exception, function: Callable[..., Any], hook: str) -> RuleError:
    """Why a rule did not compile: one line out of Numba's many, with the user's own line."""
    code = getattr(function, "py_func", function).__code__
    text = re.sub(r"\x1b\[\d+m", "", str(error))
    file = re.escape(re.split(r"[/\\]", code.co_filename)[-1])
    lines = re.findall(rf'File "[^"]*{file}", line (\d+)|{file} \((\d+)\)|[Ll]ine (\d+)\)?\.?$', text)
    own = {line for _, _, line in code.co_lines()}
    line = next((int("".join(found)) for found in lines if int("".join(found)) in own), code.co_firstlineno)
    reason = next((row for row in text.splitlines() if row.strip() and not row.startswith("Failed in")), "")
    if reason.startswith("No implementation") and (call := re.search(r">>> (.+)", text)):
        reason = f"there is no {call[1].strip()}"
    reason = re.sub(r"\s*Raised from .*", "", reason.strip().rstrip(":"))
    advice = "it may use arithmetic, math, NumPy and numba.njit functions"
    return RuleError(f"Numba cannot compile its {hook} at {place(function, line)} ({reason}); {advice}")


def place(function: Callable[..., Any], line: int) -> str:
    """A line of a function's file, with its text if that can be had."""
    file = getattr(function, "py_func", function).__code__.co_filename
    text = linecache.getline(file, line).strip()
    return f"line {line} of {file}" + (f", `{text}`" if text else "")


def _names_in(code: types.CodeType) -> frozenset[str]:
    inner = (_names_in(constant) for constant in code.co_consts if isinstance(constant, types.CodeType))
    return frozenset(code.co_names).union(*inner)


def _swapped(value: Any, swaps: Mapping[Any, Any] | None, used: frozenset[str]) -> Any:
    if not swaps:
        return value
    if isinstance(value, types.ModuleType):
        members = {name: vars(value)[name] for name in used & vars(value).keys()}
        new = {name: _swapped(old, swaps, used) for name, old in members.items() if callable(old)}
        if all(new[name] is members[name] for name in new):
            return value
        module = types.ModuleType(value.__name__)
        vars(module).update(vars(value), **new)
        return module
    if isinstance(value, types.FunctionType) and str(value.__module__).partition(".")[0] not in {*_LIBRARIES, _PACKAGE}:
        return compiled_rule(value, swaps)
    return next((new for old, new in swaps.items() if old is value), value)
